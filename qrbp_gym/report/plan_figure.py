"""A plan as a figure: its path, its motion and its aerodynamic feedforward."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qrbp_gym.aliases import Array
from qrbp_gym.planning.mission import in_mission_axes
from qrbp_gym.planning.plan import Plan, series_at
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.report import drawing
from qrbp_gym.report.drawing import BLUE, GREEN, INK, ORANGE, RED
from qrbp_gym.vehicle.description import Vehicle

_ARROWS = 16
_PLANAR_WITHIN = 0.05  # m


def plan_figure(plan: Plan, vehicle: Vehicle, title: str = "") -> Figure:
    """A path that leaves its vertical plane is also shown from above."""
    mission = plan.mission
    planar = bool(np.ptp(in_mission_axes(mission, plan.position)[:, 1]) < _PLANAR_WITHIN)
    views = ["side"] * 3 if planar else ["side", "side", "top"]
    figure, axes = drawing.panels([views, ["velocity", "attitude", "force"]], 7.4, height_ratios=[3, 2])
    if title:
        figure.suptitle(textwrap.fill(title, 100), parse_math=False, fontweight="bold")

    times = np.linspace(0, plan.duration, _ARROWS)
    noses = over_rows(lambda attitude: rotations.matrix(attitude)[:, 0], series_at(plan, plan.attitude, times))
    marks = series_at(plan, plan.position, times)
    side = (drawing.side_view(mission, each) for each in (plan.position, marks, noses))
    _draw_path(axes["side"], times[1], *side)
    drawing.draw_surroundings(axes["side"], mission, mission.margin_for(vehicle))
    axes["side"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=7 if planar else 4, frameon=False, fontsize=9)
    if not planar:
        _draw_path(
            axes["top"], times[1], *(in_mission_axes(mission, each)[:, :2].T for each in (plan.position, marks, noses))
        )
        drawing.draw_shapes(axes["top"], mission, mission.margin_for(vehicle), [0, 1])
        axes["top"].set(title="From above", xlabel="along the heading, m", ylabel="to its left, m")
        axes["top"].set_aspect("equal", adjustable="datalim")
    _draw_series(axes, plan, planar)
    return figure


def _draw_path(axes: Axes, interval: float, path: Array, marks: Array, noses: Array) -> None:
    axes.plot(*path, color=BLUE, linewidth=2, label="path")
    axes.quiver(*marks, *noses, color=INK, units="inches", scale=3.2, width=0.018, minlength=0, zorder=3)
    axes.plot([], [], color=INK, marker=r"$\rightarrow$", ms=12, linestyle="", label=f"nose, every {interval:.2g} s")
    axes.plot(*path[:, 0], "o", color=GREEN, ms=10, label="start")
    axes.plot(*path[:, -1], "s", color=RED, ms=6, label="end")
    axes.margins(0.08)


def _draw_series(axes: dict[str, Axes], plan: Plan, planar: bool) -> None:
    directions = [(0, "along", BLUE), (2, "up", ORANGE)] + ([] if planar else [(1, "left", GREEN)])
    velocity, force = (in_mission_axes(plan.mission, each) for each in (plan.velocity, plan.aerodynamic_force))
    for column, name, colour in directions:
        axes["velocity"].plot(plan.time, velocity[:, column], color=colour, label=name)
        axes["force"].plot(plan.time, force[:, column], color=colour, label=f"$F_A^*$ {name}")
    axes["force"].plot(plan.time, plan.thrust, color=INK, label="thrust")
    for column, name, colour in [(1, "pitch", BLUE)] + ([] if planar else [(0, "roll", ORANGE), (2, "heading", GREEN)]):
        axes["attitude"].plot(plan.time, np.degrees(plan.euler_angles[:, column]), color=colour, label=name)
    for name, unit in (("velocity", "m/s"), ("attitude", "degrees"), ("force", "N")):
        axes[name].set(xlabel="time, s", ylabel=f"{name}, {unit}", xlim=(0, plan.duration))
        # Steady flight would otherwise be magnified until its rounding showed.
        low, high = axes[name].get_ylim()
        axes[name].set_ylim(min(low, -0.5), max(1.03 * high, 0.5))
        columns = 2 if len(axes[name].lines) > 3 else 3
        axes[name].legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9, columnspacing=1
        )
