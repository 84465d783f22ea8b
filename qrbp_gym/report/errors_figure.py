"""The policies' errors against time, side by side."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qrbp_gym.report import drawing
from qrbp_gym.scoring.score import Score

_QUANTITIES = {"position": "position error, m", "velocity": "velocity error, m/s"}
_SMALLEST, _MOST_POINTS = 1e-3, 2000


def errors_figure(groups: list[list[Score]]) -> Figure:
    """A row for each mission. Of several logged episodes it draws the median, and a band that holds four in five."""
    figure, axes = drawing.panels(
        [[f"{row} {name}" for name in _QUANTITIES] for row in range(len(groups))], 0.6 + 3.1 * len(groups)
    )
    for (row, scores), (name, label) in itertools.product(enumerate(groups), _QUANTITIES.items()):
        panel, first, episodes = axes[f"{row} {name}"], scores[0], max(len(score.logs) for score in scores)
        for score, colour in zip(scores, itertools.cycle(drawing.COLOURS)):
            _draw(panel, score, name, colour)
        over = f": median and 80% band of {episodes} episodes" if episodes > 1 else ""
        panel.set_title(drawing.literal(f"{first.scenario}, {first.conditions}{over}"), loc="left", fontsize=10)
        panel.set(xlabel="time, s", ylabel=label, yscale="log", xlim=(0, None))
        panel.set_ylim(max(panel.get_ylim()[0], _SMALLEST))
    drawing.legend_below(figure, *axes.values(), columns=4)
    return figure


def _draw(axes: Axes, score: Score, name: str, colour: str) -> None:
    time = max((log.time for log in score.logs), key=len)
    errors = np.full((len(score.logs), len(time)), np.nan)
    for row, log in zip(errors, score.logs, strict=True):
        row[: len(log.time)] = np.maximum(np.linalg.norm(getattr(log, f"{name}_error"), axis=1), _SMALLEST / 2)
    shown = slice(None, None, -(-len(time) // _MOST_POINTS))
    low, median, high = np.nanquantile(errors[:, shown], [0.1, 0.5, 0.9], axis=0)
    axes.fill_between(time[shown], low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(time[shown], median, color=colour, label=drawing.literal(score.policy))
    if len(score.logs) == 1 and score.failures:
        when = score.failures[0].time
        axes.plot([], [], "X", color=drawing.INK, label="first failure")
        axes.plot(
            when,
            np.interp(when, time, errors[0]),
            "X",
            color=colour,
            markeredgecolor="white",
            markersize=9,
            clip_on=False,
        )
