"""A fit to flight logs, as tables for the terminal."""

from typing import Any

from qrbp_gym.cli.support.console import print_table, say

_SCORES = {"start": "the start, on {}", "fit": "the fit, on its own logs", "check": "the fit, on the checks"}


def print_flight_fit(summary: dict[str, Any]) -> None:
    rows = [
        (
            key,
            found["status"],
            f"{found['start']:.4g}",
            f"{found['value']:.4g}",
            "{:.3g} to {:.3g}".format(*found["interval"]),
        )
        for key, found in summary["parameters"].items()
        if key not in summary["left_alone"]
    ]
    title = "Parameters. Those known are within 4%; the rough may be right only together with others:"
    print_table(title, ("key", "status", "start", "fitted", "interval"), rows, text_columns=2)
    if summary["left_alone"]:
        say(f"Left alone, as the logs cannot tell them: {', '.join(summary['left_alone'])}.\n")
    scores = [
        (
            label.format("the checks" if summary["check"] else "the logs"),
            f"{found['seconds']:.0f}",
            *(f"{found[name]:.3f}" for name in ("force_along_nose", "force_across_nose")),
            *("-" if found[name] is None else f"{found[name]:.2f}" for name in ("drift", "drift_on_logged_attitude")),
        )
        for key, label in _SCORES.items()
        if (found := summary[key])
    ]
    header = (
        "",
        "flight\ns",
        "force along\nthe nose, N",
        "across it\nN",
        "drift in 1 s\nm",
        "on the logged\nattitude, m",
    )
    print_table(
        "RMS errors from the logged state and rotors, and the median drift of open-loop predictions:", header, scores
    )
    for note in summary["notes"]:
        say(f"Note: {note}")
