"""The transition corridor: the pitch, thrust and power that hold each level speed."""

import numpy as np
from matplotlib.figure import Figure

from qrbp_gym.analysis.airworthiness import Airworthiness
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.report import drawing


def corridor_figure(found: Airworthiness) -> Figure:
    trims, flyable = found.trims, found.trims.effort <= 1
    electric = found.vehicle.motor.kv is not None
    series = {
        "pitch, degrees": np.degrees(trims.pitch),
        "thrust, in weights": trims.thrust / (found.vehicle.mass * GRAVITY),
        f"{'electrical' if electric else 'shaft'} power, W": trims.electrical_power if electric else trims.shaft_power,
    }
    top = found.figures["top_speed"] or found.speeds[-1]
    shown, step = trims.speed <= 1.15 * top, found.speeds[1]
    figure, axes = drawing.panels([list(series)], 4.0)
    for name, panel in axes.items():
        for chosen, style, colour, meaning in (
            (flyable, "o", drawing.BLUE, "a trim"),
            (~flyable, "x", drawing.RED, "past the rotors' limits"),
        ):
            panel.plot(
                trims.speed[chosen & shown],
                series[name][chosen & shown],
                style,
                color=colour,
                markersize=3,
                label=meaning,
            )
        for low, high in [*found.untrimmed(), (top + step, 1.15 * top)]:
            panel.axvspan(low - step / 2, high + step / 2, color=drawing.RED, alpha=0.1, linewidth=0, label="no trim")
        for key, line, meaning in (("stall_speed", ":", "stall speed"), ("best_range_speed", "--", "best range")):
            if found.figures[key] is not None:
                panel.axvline(found.figures[key], color=drawing.INK, linestyle=line, linewidth=1, label=meaning)
        panel.set(
            xlabel="level speed, m/s", ylabel=name, xlim=(0, 1.15 * top), ylim=(None if "pitch" in name else 0, None)
        )
    figure.suptitle(f"{found.vehicle.name}: the transition corridor", parse_math=False)
    drawing.legend_below(figure, panel)
    return figure
