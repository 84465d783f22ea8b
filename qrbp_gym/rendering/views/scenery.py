"""What stands still in the side and top views: scales, ground, limits and obstacles."""

import numpy as np

from qrbp_gym.planning import shapes
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.canvas import Box, Canvas
from qrbp_gym.rendering.draw.palette import blend
from qrbp_gym.rendering.scene import Scene
from qrbp_gym.rendering.views.camera import Camera

_ROOM_FOR_A_KEY = 400
_BODY = blend(palette.OBSTACLE, palette.PANEL, 0.4)


def side_scenery(canvas: Canvas, camera: Camera, scene: Scene) -> None:
    mission, box = scene.mission, camera.box
    table, margin = mission.obstacle_table(), mission.margin_for(scene.vehicle) * camera.scale
    circles = zip(camera.pixels(table[:, :2]), table[:, 2] * camera.scale, strict=True)
    seen = [(centre, radius) for centre, radius in circles if box.touches(centre, radius + margin)]
    _grid(canvas, camera)
    # One layer at a time, so that margins that overlap have one outline.
    for colour, extra in (
        (palette.MARGIN_EDGE, margin),
        (palette.MARGIN, margin - 1),
        (palette.OBSTACLE, 0),
        (_BODY, -2),
    ):
        for centre, radius in seen:
            canvas.disc(centre, max(radius + extra, 1 if extra >= 0 else 0), colour)
    _shapes(canvas, camera, scene)
    for name, altitude, side in (("floor", mission.floor, 1), ("ceiling", mission.ceiling, -1)):
        if altitude is not None and box.top < (y := _level(camera, altitude)) < box.bottom:
            canvas.fill(Box(box.left, y - 0.5, box.width, 1), palette.OBSTACLE)
            for x in np.arange(camera.pixels(np.zeros(2))[0] % 14 + box.left // 14 * 14 - 14, box.right + 14, 14):
                canvas.line([(x, y), (x - 6, y + 6 * side)], palette.MARGIN_EDGE, 1)
            canvas.text(name, box.right - 10, y - 10 * side, palette.OBSTACLE, 11, align=1)
    if (y := max(_level(camera, 0), box.top - 2)) < box.bottom:
        canvas.fill(Box(box.left, y, box.width, box.bottom - y), palette.GROUND)
        canvas.fill(Box(box.left, y, box.width, 1.5), palette.GRASS)


def top_scenery(canvas: Canvas, camera: Camera, scene: Scene) -> None:
    """Seen from above, a cylinder is a band across the heading, which the flight passes over or under."""
    for x, _, radius in scene.mission.obstacle_table():
        left, right = (_across(camera, x + side * radius) for side in (-1, 1))
        canvas.fill(Box(left, camera.box.top, max(right - left, 1), camera.box.height), palette.MARGIN)
    _grid(canvas, camera)
    _shapes(canvas, camera, scene)


def _shapes(canvas: Canvas, camera: Camera, scene: Scene) -> None:
    margin, pixel = scene.mission.margin_for(scene.vehicle), 1 / camera.scale
    reaches = (shapes.half_sizes(scene.shapes).max(axis=1) + margin) * camera.scale
    seen = [
        solid
        for solid, reach in zip(scene.shapes, reaches, strict=True)
        if camera.box.touches(camera.place(solid), reach)
    ]
    for colour, extra in (
        (palette.MARGIN_EDGE, margin),
        (palette.MARGIN, margin - pixel),
        (palette.OBSTACLE, pixel),
        (_BODY, 0),
    ):
        for solid in seen:
            canvas.polygon(camera.pixels(shapes.outline(solid, camera.axes, extra)), colour)


def scales(canvas: Canvas, camera: Camera, title: str) -> None:
    box = camera.box
    for value in camera.ticks(0):
        if box.left + 56 < (x := _across(camera, value)) < box.right - 24:
            canvas.text(_metres(value), x, box.bottom - 9, palette.MUTED, 10, align=0.5)
    for value in camera.ticks(1):
        if box.top + 7 < (y := _level(camera, value)) < box.bottom - 12:
            canvas.text(_metres(value), box.left + 5, y, palette.MUTED, 10)
    canvas.text(title, box.left + 52, box.top + 13, palette.MUTED, 10, bold=True)


def key(canvas: Canvas, box: Box, scene: Scene) -> None:
    x, y = box.left + 104, box.top + 13
    canvas.dots([(x, y), (x + 22, y)], palette.PLAN)
    x += canvas.text("plan", x + 28, y, palette.MUTED, 11) + 50
    if scene.mission.obstacles and box.width > _ROOM_FOR_A_KEY:
        for radius, colour in ((7, palette.MARGIN_EDGE), (6, palette.MARGIN), (3, palette.OBSTACLE)):
            canvas.disc((x, y), radius, colour)
        canvas.text("obstacle, with the planner's margin", x + 13, y, palette.MUTED, 11)


def _grid(canvas: Canvas, camera: Camera) -> None:
    box = camera.box
    for value in camera.ticks(0):
        canvas.fill(Box(_across(camera, value) - 0.5, box.top, 1, box.height), palette.GRID)
    for value in camera.ticks(1):
        canvas.fill(Box(box.left, _level(camera, value) - 0.5, box.width, 1), palette.GRID)


def _across(camera: Camera, value: float) -> float:
    return float(camera.pixels(np.array([value, 0]))[0])


def _level(camera: Camera, value: float) -> float:
    return float(camera.pixels(np.array([0, value]))[1])


def _metres(value: float) -> str:
    return f"{value:g} m".replace("-", "−")
