"""The plot of a scripted flight."""

import numpy as np
from matplotlib.figure import Figure

from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.report.drawing import BLUE, GREEN, GREY, INK, ORANGE, RED, legend_below, panels
from qrbp_gym.sitl.bridge.aircraft import Aircraft
from qrbp_gym.sitl.scripted import circuit
from qrbp_gym.sitl.scripted.flight import SitlResult
from qrbp_gym.sitl.scripted.score import transitions


def flight_figure(result: SitlResult, aircraft: Aircraft) -> Figure:
    log, events, path = result.log, result.events, circuit.path(aircraft.vehicle)
    rows = log.time >= (events.take_off or 0)
    rows[-1] = True
    time, position = log.time[rows], log.position[rows]
    angles = np.degrees(over_rows(lambda attitude: rotations.to_euler(rotations.matrix(attitude)), log.attitude[rows]))
    figure, axes = panels([["map", name] for name in ("height", "speed", "angles")], 5.2, width_ratios=[2, 3])
    figure.suptitle(
        f"ArduPlane flies {aircraft.vehicle.name} in {aircraft.conditions.name} air: {log.outcome}", parse_math=False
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
        spans.insert(0, ((events.hover, events.hover + circuit.HOVER_SECONDS), GREEN, "scored hover"))
    for name, label in (("height", "altitude, m"), ("speed", "airspeed, m/s"), ("angles", "degrees")):
        axes[name].set(ylabel=label, xlim=(time[0], time[-1] + 1))
        for (start, end), colour, part in spans:
            axes[name].axvspan(start, min(end, time[-1]), color=colour, alpha=0.15, linewidth=0, label=part)
    axes["angles"].set(xlabel="time, s")
    legend_below(figure, axes["map"], axes["angles"])
    return figure
