"""What every figure shares: its style, the view of a mission from the side, and its encoding."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from qrbp_gym.aliases import Array
from qrbp_gym.planning import shapes
from qrbp_gym.planning.mission import Mission, in_mission_axes, shaped_solids

# Okabe and Ito's colours, which stay distinct to the colour-blind.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
COLOURS = (BLUE, ORANGE, RED, GREEN, PURPLE, SKY, "#222222")
INK, GREY = "#222222", "#8a8a8a"
_WIDTH, _DOTS_AN_INCH = 11.0, 120


def panels(layout: list[Any], height: float, **options: Any) -> tuple[Figure, dict[Any, Axes]]:
    """A figure as wide as a page, whose axes are named in rows."""
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    named = figure.subplot_mosaic(layout, **options)
    for axes in named.values():
        axes.grid(color="#e6e6e6", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, named


def legend_below(figure: Figure, *sources: Axes, columns: int = 6) -> None:
    """One legend for the figure, where it hides no curve."""
    entries: dict[str, Any] = {}
    for axes in sources:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)


def literal(text: str) -> str:
    """A user's name, which Matplotlib would read as mathematics, or leave out of a legend."""
    return text.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", text.startswith("_"))


def side_view(mission: Mission, vectors: Array) -> Array:
    """Two rows: along the heading, and up."""
    return in_mission_axes(mission, vectors)[:, ::2].T


def draw_surroundings(axes: Axes, mission: Mission, margin: float) -> None:
    """Obstacles, floor, ceiling and ground. Call it last: the view stays on the paths already drawn."""
    left, bottom, right, top = axes.dataLim.extents
    reach = 2 * margin + 0.05 * max(right - left, top - bottom)
    sky = 0.4 * (right - left)  # at equal scales a long flight leaves height to spare, which should not be underground
    axes.update_datalim([(left - 1, bottom - 1), (right + 1, max(top + 1, sky))])
    for x, altitude, radius in mission.obstacle_table():
        # As artists, not patches, so that a huge or distant obstacle does not shrink the path to a dot.
        axes.add_artist(Circle((x, altitude), radius + margin, color="#f6e3d7", linewidth=0, zorder=0.2))
        axes.add_artist(Circle((x, altitude), radius, color=GREY, linewidth=0, zorder=0.8))
        corners = np.array([x, altitude]) + np.array([[-1], [1]]) * (radius + margin)
        axes.update_datalim(np.clip(corners, (left - reach, bottom - reach), (right + reach, top + reach)))
    draw_shapes(axes, mission, margin, [0, 2])
    if mission.obstacles:
        axes.plot([], [], "o", color=GREY, mec="#f6e3d7", mew=3, ms=11, label="obstacle and margin")
    for name, altitude in (("floor", mission.floor), ("ceiling", mission.ceiling)):
        if altitude is not None and bottom - 2 * reach < altitude < top + 2 * reach:
            axes.axhline(altitude, color=GREY, linestyle="-." if name == "floor" else ":", label=name)
    if bottom < reach:
        axes.axhline(0, color="#7a5c3e", linewidth=2, label="ground")
    axes.set(xlabel="distance along the heading, m", ylabel="altitude, m")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()


def draw_shapes(axes: Axes, mission: Mission, margin: float, seen: list[int]) -> None:
    """Poles, spheres and boxes, in the plane of two of the mission's axes."""
    for solid in shaped_solids(mission):
        for extra, colour, layer in ((margin, "#f6e3d7", 0.2), (0, GREY, 0.8)):
            corners = shapes.outline(solid, seen, extra)
            corners[:, 1] = np.maximum(corners[:, 1], 0 if 2 in seen else -np.inf)
            axes.add_artist(Polygon(corners, color=colour, linewidth=0.5, zorder=layer))


def encoded(figure: Figure, kind: str = "png") -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(stream, format=kind, dpi=_DOTS_AN_INCH)
    return stream.getvalue()
