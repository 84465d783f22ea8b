"""What an autopilot did, for the terminal."""

import math
from typing import Any

from qrbp_gym.cli.support import console

_MOST_LISTED = 12


def print_counts(summary: dict[str, Any]) -> None:
    dropped = ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in summary["dropped"].items())
    console.say("Frames: {frames:,}. Resends: {resends:,}. Restarts: {restarts:,}.".format(**summary))
    console.say(f"Packets dropped: {dropped or 'none'}.")


def print_flight(summary: dict[str, Any]) -> None:
    """A scripted flight's, or what a policy's has besides its scores."""
    rows = []
    if summary.get("hover_error") is not None:
        turned = math.degrees(summary["heading_error"])
        rows.append(("hover", f"within {summary['hover_error']:.2f} m and {turned:.1f}°"))
    for way in ("out", "back"):
        if heights := summary.get(f"transition_{way}"):
            gained = "{height_gained:.1f} m gained, {height_lost:.1f} m lost"
            rows.append((f"transition {way}", gained.format(**heights)))
    if distances := summary.get("waypoint_distances"):
        listed = ", ".join(f"{each:.0f}" for each in distances)
        many = f"{len(distances)}, passed within {max(distances):.0f} m"
        rows.append(("waypoints", many if len(distances) > _MOST_LISTED else f"passed at {listed} m"))
    if summary.get("landing_error") is not None:
        landing = "{landing_error:.2f} m off, at {touchdown_speed:.2f} m/s, after {flight_time:.0f} s"
        rows += [("landing", landing.format(**summary)), ("at rest", f"{summary['resting_error']:.2f} m off")]
    costs = {name: round(1e6 * seconds) for name, seconds in summary["processor_time_a_frame"].items()}
    rows.append(("speed", f"{summary['real_time_multiple']:.1f} times real time"))
    rows.append(("a frame costs", "{bridge} µs here, {autopilot} µs in the autopilot".format(**costs)))
    console.print_table(f"Outcome: {summary['outcome']}", ("Part", "Result"), rows, text_columns=2)
    for fault in summary["faults"]:
        console.say(f"{fault[0].upper()}{fault[1:]}.")
