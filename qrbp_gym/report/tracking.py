"""Tracking under the three feedforwards, and what each departure from the printed law buys."""

import itertools
from dataclasses import fields
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qrbp_gym.aliases import Progress
from qrbp_gym.analysis.subject import ends_near_plan, flown_rows
from qrbp_gym.controllers.cascade.departures import Departures
from qrbp_gym.envs.policies import SideBySide, make_policy
from qrbp_gym.planning.plan import Plan
from qrbp_gym.report import drawing
from qrbp_gym.report.findings import ResultTable
from qrbp_gym.scoring.evaluation import evaluate
from qrbp_gym.scoring.score import Score
from qrbp_gym.vehicle.description import Vehicle

# Some departures act only off the plan, so each is also flown from 1 m away along each axis, both ways.
_STARTS = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


def tracking_figure(plan: Plan, vehicle: Vehicle, scores: list[Score]) -> Figure:
    layout = [["path"] * 3, ["position 0", "position 1", "position"], ["velocity 0", "velocity 1", "velocity"]]
    figure, axes = drawing.panels(layout, 8.6, height_ratios=[4, 2, 2])
    flights: list[tuple[Any, int, dict[str, Any]]] = [
        (score.logs[0], flown_rows(score.logs[0]), {"color": colour, "label": drawing.literal(score.policy)})
        for score, colour in zip(scores, itertools.cycle(drawing.COLOURS))
    ]
    planned = (plan, len(plan.time), {"color": drawing.INK, "label": "plan", "linestyle": "--", "linewidth": 1})
    for flight, rows, style in [*flights, planned]:
        axes["path"].plot(*drawing.side_view(plan.mission, flight.position[:rows]), **style)
        for name in ("position", "velocity"):
            for index, part in enumerate(drawing.side_view(plan.mission, getattr(flight, name)[:rows])):
                axes[f"{name} {index}"].plot(flight.time[:rows], part, **style)
            if flight is not plan:
                error = np.linalg.norm(getattr(flight, f"{name}_error")[:rows], axis=1)
                axes[name].plot(flight.time[:rows], error, **style)
    labels = ("distance, m", "altitude, m", "‖e‖, m", "forward speed, m/s", "climb rate, m/s", "‖ė‖, m/s")
    for name, label in zip(layout[1] + layout[2], labels, strict=True):
        axes[name].set(xlabel="time, s", ylabel=label, xlim=(0, plan.duration))
    drawing.draw_surroundings(axes["path"], plan.mission, plan.mission.margin_for(vehicle))
    drawing.legend_below(figure, axes["path"])
    return figure


def tracking_table(scores: list[Score]) -> ResultTable:
    header = ["policy", "outcome", "largest ‖e‖, m", "RMS ‖e‖, m", "largest ‖ė‖, m/s", "RMS ‖ė‖, m/s", "saturated, s"]
    metrics = ("max_position_error", "rms_position_error", "max_velocity_error", "rms_velocity_error")
    rows = [
        [
            score.policy,
            score.outcomes[0],
            *(f"{getattr(score, metric)[0]:.3f}" for metric in metrics),
            f"{score.saturated_time[0]:.2f}",
        ]
        for score in scores
    ]
    return ResultTable("Tracking errors", header, rows, text_columns=2)


def departures_table(plan: Plan, vehicle: Vehicle, plant: str, progress: Progress) -> ResultTable:
    """`feedforward` with each departure switched off in turn, and then with all of them off."""
    names = [each.name for each in fields(Departures)]
    cases = {"nothing: our cascade": [], **{name: [name] for name in names}, "all: the law as printed": names}
    starts = _STARTS[plan.position[0, 2] + _STARTS[:, 2] >= min(plan.position[0, 2], vehicle.frame.tail_length)]
    options = [Departures(**dict.fromkeys(off, False)) for off in cases.values()]
    count = len(starts) * len(cases)
    members = np.arange(count).reshape(len(cases), -1).tolist()
    score = evaluate(
        scenario=plan,
        factory=lambda env: SideBySide([make_policy("feedforward", env, departures=each) for each in options], members),
        name="each departure",
        episodes=count,
        options={"position_offset": np.tile(starts, (len(cases), 1))},
        logs=count,
        progress=progress,
        vehicle=vehicle,
        plant=plant,
    )
    rows = []
    for label, first in zip(cases, range(0, count, len(starts)), strict=True):
        others = slice(first + 1, first + len(starts))
        rows.append(
            [
                label,
                score.outcomes[first],
                f"{score.max_position_error[first]:.3f}",
                f"{score.max_velocity_error[first]:.3f}",
                f"{score.rms_position_error[others].mean():.3f}",
                f"{sum(map(ends_near_plan, score.logs[others]))} of {len(starts) - 1}",
            ]
        )
    header = ["switched off", "outcome", "largest ‖e‖, m", "largest ‖ė‖, m/s", "from 1 m off:\nRMS ‖e‖, m"]
    return ResultTable(plan.mission.name, [*header, "from 1 m off:\nrecovered"], rows, text_columns=2)
