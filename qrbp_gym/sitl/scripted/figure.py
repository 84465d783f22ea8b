"""The plots of a flight with an autopilot."""

import numpy as np
from matplotlib.figure import Figure

from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, legend_below, panels
from qrbp_gym.scoring.score import Score
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.scripted.flight import SitlResult
from qrbp_gym.sitl.scripted.route import HOVER_SECONDS, Route
from qrbp_gym.sitl.scripted.score import transitions


def flight_figure(result: SitlResult, aircraft: Aircraft, route: Route, autopilot: str) -> Figure:
    log, events, path = result.log, result.events, route.path
    rows = log.time >= (events.take_off or 0)
    rows[-1] = True
    time, position = log.time[rows], log.position[rows]
    angles = np.degrees(over_rows(lambda attitude: rotations.to_euler(rotations.matrix(attitude)), log.attitude[rows]))
    figure, axes = panels([["map", name] for name in ("height", "speed", "angles")], 5.2, width_ratios=[2, 3])
    figure.suptitle(
        f"{autopilot} flies {aircraft.vehicle.name} in {aircraft.conditions.name} air: {log.outcome}", parse_math=False
    )
    axes["map"].plot(*path[:, :2].T, ":o", color=GREY, label="mission")
    axes["map"].plot(*position[:, :2].T, color=BLUE, label="flown")
    axes["map"].set(xlabel="x (north), m", ylabel="y (west), m")
    axes["map"].set_aspect("equal", adjustable="datalim")
    axes["height"].plot(time, position[:, 2], color=BLUE)
    axes["speed"].plot(time, np.linalg.norm((log.velocity - log.wind)[rows], axis=1), color=BLUE)
    axes["angles"].plot(time, angles[:, 1], color=INK, label="pitch", linewidth=1)
    axes["angles"].plot(time, angles[:, 0], color=RED, label="roll", linewidth=1)
    spans = [(span, ORANGE, "transitions") for span in transitions(events).values() if span]
    if events.hover is not None:
        spans.insert(0, ((events.hover, events.hover + HOVER_SECONDS), GREEN, "scored hover"))
    for name, label in (("height", "altitude, m"), ("speed", "airspeed, m/s"), ("angles", "degrees")):
        axes[name].set(ylabel=label, xlim=(time[0], time[-1] + 1))
        for (start, end), colour, part in spans:
            axes[name].axvspan(start, min(end, time[-1]), color=colour, alpha=0.15, linewidth=0, label=part)
    axes["angles"].set(xlabel="time, s")
    legend_below(figure, axes["map"], axes["angles"])
    return figure


def policy_figure(scores: list[Score]) -> Figure:
    """Through the autopilot, and without it."""
    figure, axes = panels([["height"], ["position"], ["velocity"]], 5.2, sharex=True)
    first = scores[0]
    figure.suptitle(f"{first.scenario}: {first.vehicle} in {first.conditions} air", parse_math=False)
    axes["height"].plot(first.logs[0].time, first.logs[0].reference_position[:, 2], ":", color=GREY, label="plan")
    for score, colour in zip(scores, (BLUE, ORANGE), strict=False):
        log, label = score.logs[0], f"{score.policy}: {score.outcomes[0]}".replace("$", r"\$")
        axes["height"].plot(log.time, log.position[:, 2], color=colour, label=label)
        for name, errors in (("position", log.position_error), ("velocity", log.velocity_error)):
            axes[name].plot(log.time, np.linalg.norm(errors, axis=1), color=colour)
    axes["height"].set(ylabel="altitude, m")
    axes["position"].set(ylabel="position error, m", ylim=0)
    axes["velocity"].set(ylabel="velocity error, m/s", xlabel="time, s", ylim=0)
    legend_below(figure, axes["height"])
    return figure
