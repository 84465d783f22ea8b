"""A plan as a figure: its path, its motion and its aerodynamic feedforward."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qrbp_gym.aliases import Array
from qrbp_gym.planning.energy import EnergyBudget
from qrbp_gym.planning.mission import forecast, in_mission_axes
from qrbp_gym.planning.plan import Plan, series_at, stepped
from qrbp_gym.planning.spatial.problem import passing_rows
from qrbp_gym.planning.spatial.setup import waypoint_table
from qrbp_gym.plant import rotations
from qrbp_gym.plant.symbolic import over_rows
from qrbp_gym.report import drawing
from qrbp_gym.report.drawing import BLUE, GREEN, INK, ORANGE, RED, SKY
from qrbp_gym.vehicle.description import Vehicle

_ARROWS, _NUMBERED, _MOST_ROWS = 16, 30, 20_000
_PLANAR_WITHIN, _LONG = 0.05, 500.0  # m


def plan_figure(plan: Plan, vehicle: Vehicle, title: str = "", budget: EnergyBudget | None = None) -> Figure:
    """A path that leaves its vertical plane is also shown from above, and a long one as a profile of its altitude."""
    mission, margin = plan.mission, plan.mission.margin_for(vehicle)
    if len(plan.time) > _MOST_ROWS:
        plan = stepped(plan, plan.duration / _MOST_ROWS)
    path = in_mission_axes(mission, plan.position)
    planar, long = bool(np.ptp(path[:, 1]) < _PLANAR_WITHIN), bool(np.ptp(path[:, :2], axis=0).max() > _LONG)
    views = ["side"] * 3 if planar else ["side", "top", "top"] if long else ["side", "side", "top"]
    layout = [views, ["velocity", "attitude", "force"], *[["power"] * 3] * (budget is not None)]
    figure, axes = drawing.panels(layout, 9.0 if budget else 7.4, height_ratios=[3, 2, 1][: len(layout)])
    if title:
        figure.suptitle(textwrap.fill(title, 100), parse_math=False, fontweight="bold")

    times = np.linspace(0, plan.duration, _ARROWS)
    noses = over_rows(lambda attitude: rotations.matrix(attitude)[:, 0], series_at(plan, plan.attitude, times))
    marks, noses = series_at(plan, path, times), in_mission_axes(mission, noses)
    waypoints = waypoint_table(mission)
    if long:
        _draw_profile(axes["side"], path, waypoints)
    else:
        _draw_path(axes["side"], times[1], *(each[:, ::2].T for each in (path, marks, noses)))
        _draw_waypoints(axes["side"], waypoints[:, [0, 2]])
        drawing.draw_surroundings(axes["side"], mission, margin)
    columns = 7 if planar else 2 if long else 4
    axes["side"].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=9)
    if not planar:
        _draw_path(axes["top"], times[1], *(each[:, :2].T for each in (path, marks, noses)))
        _draw_waypoints(axes["top"], waypoints[:, :2])
        drawing.draw_shapes(axes["top"], mission, margin, [0, 1])
        axes["top"].set(title="From above", xlabel="along the heading, m", ylabel="to its left, m")
        axes["top"].set_aspect("equal", adjustable="datalim")
    _draw_wind(axes["side" if planar else "top"], forecast(mission), planar)
    _draw_series(axes, plan, planar)
    if budget is not None:
        _draw_budget(axes["power"], budget)
    return figure


def _draw_profile(axes: Axes, path: Array, waypoints: Array) -> None:
    flown = np.append(0, np.cumsum(np.linalg.norm(np.diff(path[:, :2], axis=0), axis=1)))
    axes.plot(flown, path[:, 2], color=BLUE, linewidth=2, label="path")
    # The rows here may be metres apart.
    rows = passing_rows(waypoints + np.eye(4)[3] * np.diff(flown).max(), path)
    _draw_waypoints(axes, np.column_stack([flown[rows], waypoints[: len(rows), 2]]))
    axes.set(xlabel="distance over the ground, m", ylabel="altitude, m", ylim=(0, 1.15 * path[:, 2].max()))


def _draw_waypoints(axes: Axes, places: Array) -> None:
    if len(places):
        axes.plot(*places.T, "D", color=ORANGE, ms=6 if len(places) <= _NUMBERED else 2.5, label="waypoints")
    for index, place in enumerate(places if len(places) <= _NUMBERED else ()):
        axes.annotate(str(index), place, xytext=(5, 5), textcoords="offset points", fontsize=8)


def _draw_wind(axes: Axes, wind: Array, planar: bool) -> None:
    if speed := float(np.linalg.norm(wind)):
        arrow = 22 * wind[:2] * [1, not planar] / speed
        corner: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate(
            "", (0.93, 0.88), tuple(-arrow), arrowprops={"arrowstyle": "-|>", "color": SKY, "lw": 2}, **corner
        )
        axes.annotate(f"wind, {speed:.3g} m/s", (0.93, 0.88), (-26, 0), ha="right", va="center", fontsize=9, **corner)


def _draw_budget(axes: Axes, budget: EnergyBudget) -> None:
    axes.plot(budget.time, budget.power, color=BLUE)
    axes.set(xlabel="time, s", ylabel="power, W", xlim=(0, budget.time[-1]), ylim=(0, 1.1 * budget.power.max() + 1))
    if budget.charge is not None:
        charge = axes.twinx()
        charge.plot(budget.time, 100 * budget.charge, color=GREEN)
        charge.set_ylim(0, 105)
        charge.set_ylabel("charge, %", color=GREEN)
        charge.spines["top"].set_visible(False)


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
