"""The picture's words and figures: the heading, the instruments and the legend."""

import math
from collections.abc import Sequence

import numpy as np

from qrbp_gym.envs.task.outcomes import FLYING, OUTCOMES, SUCCESS
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.canvas import Box, Canvas, shortened
from qrbp_gym.rendering.scene import Scene, VehicleInstant

LEGEND_COLUMNS, LEGEND_ROW = 3, 22
_RPM = 60 / (2 * math.pi)


def heading(canvas: Canvas, box: Box, scene: Scene, time: float, note: str) -> None:
    y = box.centre[1] - 2
    title = shortened(scene.mission.name, 0.28 * box.width, 18, True)
    used = canvas.text(title, box.left, y, palette.TEXT, 18, bold=True) + 14
    canvas.text(shortened(scene.caption, box.width - used - 310), box.left + used, y + 2, palette.MUTED)
    canvas.text(note, box.right - 84, y + 2, palette.MUTED, 11, align=1)
    canvas.text(f"{time:.2f} s", box.right, y, palette.TEXT, 16, align=1)
    _bar(canvas, Box(box.left, box.bottom - 2, box.width, 2), time / scene.duration, palette.MUTED)


def instruments(canvas: Canvas, box: Box, scene: Scene, moment: VehicleInstant) -> None:
    angle = moment.angle_of_attack
    figures = (
        ("speed", f"{np.linalg.norm(moment.velocity):.1f} m/s"),
        ("angle of attack", "–" if angle is None else f"{round(math.degrees(angle))}°".replace("-", "−")),
        ("error", _distance(moment.error)),
    )
    with canvas.panel(box):
        for (name, figure), share in zip(figures, (0, 0.35, 0.71), strict=True):
            x = box.left + 12 + share * (box.width - 12)
            canvas.text(name, x, box.top + 16, palette.MUTED, 11)
            canvas.text(figure, x, box.top + 37, palette.TEXT, 17)
        for rotor, speed in enumerate(moment.rotor_speeds):
            y = box.top + 66 + 16 * rotor
            canvas.text(f"rotor {rotor + 1}", box.left + 12, y, palette.MUTED, 11)
            share = speed / scene.vehicle.motor.max_speed
            _bar(canvas, Box(box.left + 62, y - 3, box.width - 142, 6), share, palette.FLIGHTS[0])
            canvas.text(f"{round(speed * _RPM, -1):.0f} rpm", box.right - 12, y, palette.TEXT, 11, align=1)


def legend(canvas: Canvas, box: Box, moments: Sequence[VehicleInstant]) -> None:
    """Each flight's name, its distance from the reference, and its outcome once that is known."""
    width = box.width / LEGEND_COLUMNS
    for index, (moment, colour) in enumerate(zip(moments, palette.FLIGHTS, strict=False)):
        row, column = divmod(index, LEGEND_COLUMNS)
        x, y = box.left + column * width, box.top + (row + 0.5) * LEGEND_ROW
        canvas.disc((x + 5, y), 5, colour)
        x += canvas.text(shortened(moment.label, width - 168), x + 16, y, palette.TEXT) + 24
        x += canvas.text(_distance(moment.error), x, y, palette.MUTED) + 8
        if moment.outcome != OUTCOMES[FLYING]:
            verdict = palette.GOOD if moment.outcome == OUTCOMES[SUCCESS] else palette.BAD
            canvas.text(shortened(moment.outcome, 80), x, y, verdict)


def _distance(metres: float) -> str:
    if math.isnan(metres):  # there is no reference to be far from
        return "–"
    return f"{metres:.2f} m" if metres < 10 else f"{metres:.0f} m"


def _bar(canvas: Canvas, box: Box, share: float, colour: palette.Colour) -> None:
    canvas.fill(box, palette.GRID)
    canvas.fill(box._replace(width=box.width * min(max(share, 0), 1)), colour)
