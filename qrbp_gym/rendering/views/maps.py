"""The side and top views: the planned and flown paths, the vehicles at true scale, and the wind."""

import functools
from collections.abc import Sequence

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.biplane import FROM_ABOVE, biplane_sprite, from_the_side
from qrbp_gym.rendering.draw.canvas import Box, Canvas
from qrbp_gym.rendering.draw.mesh import biplane_mesh
from qrbp_gym.rendering.draw.sdl import pygame
from qrbp_gym.rendering.scene import Scene, VehicleInstant, local_rotation
from qrbp_gym.rendering.views import scenery
from qrbp_gym.rendering.views.camera import SIDE, Camera

_SPECK = 5
_GHOST_SPACING = 5.0  # times the vehicle's radius
_GHOSTS = 16


def side_view(canvas: Canvas, camera: Camera, scene: Scene, moments: Sequence[VehicleInstant]) -> None:
    camera = camera.following(moments[0].position, scene.vehicle.collision_radius)
    with canvas.panel(camera.box):
        scenery.side_scenery(canvas, camera, scene)
        scenery.scales(canvas, camera, "SIDE")
        scenery.key(canvas, camera.box, scene)
        _wind(canvas, camera, moments[0].wind)
        _paths(canvas, camera, scene, moments)
        _ghosts(canvas, camera, scene, moments[0])
        _vehicles(canvas, camera, scene, moments)


def top_view(canvas: Canvas, camera: Camera, scene: Scene, moments: Sequence[VehicleInstant]) -> None:
    camera = camera.following(moments[0].position, scene.vehicle.collision_radius)
    with canvas.panel(camera.box):
        scenery.top_scenery(canvas, camera, scene)
        scenery.scales(canvas, camera, "TOP")
        _wind(canvas, camera, moments[0].wind)
        _paths(canvas, camera, scene, moments)
        _vehicles(canvas, camera, scene, moments)


def _last_first(moments: Sequence[VehicleInstant]) -> list[tuple[VehicleInstant, palette.Colour]]:
    return list(zip(moments, palette.FLIGHTS, strict=False))[::-1]


def _paths(canvas: Canvas, camera: Camera, scene: Scene, moments: Sequence[VehicleInstant]) -> None:
    goal = camera.place(scene.path[-1])
    if camera.box.touches(goal, 5):
        canvas.disc(goal, 5, palette.PLAN)
        canvas.disc(goal, 3.5, palette.PANEL)
    canvas.dots(camera.place(scene.path), palette.PLAN)
    for moment, colour in _last_first(moments):
        canvas.line(camera.place(moment.trail), colour, 2 if moment is moments[0] else 1.5)


def _vehicles(canvas: Canvas, camera: Camera, scene: Scene, moments: Sequence[VehicleInstant]) -> None:
    mesh = biplane_mesh(scene.vehicle)
    size = mesh.radius * camera.scale
    for moment, colour in _last_first(moments):
        centre = camera.place(moment.position)
        if not camera.box.touches(centre, size):
            continue
        if size < _SPECK:
            canvas.disc(centre, _SPECK, palette.TEXT)
            canvas.disc(centre, _SPECK - 1.5, colour)
        else:
            lens = from_the_side(moment.rotation) if camera.axes == SIDE else FROM_ABOVE
            canvas.stamp(biplane_sprite(mesh, moment.rotation, lens, camera.scale, colour), centre)


def _ghosts(canvas: Canvas, camera: Camera, scene: Scene, moment: VehicleInstant) -> None:
    """Faint copies at even distances along the trail, which show how the attitude changed."""
    mesh = biplane_mesh(scene.vehicle)
    flown = np.cumsum(np.linalg.norm(np.diff(moment.trail, axis=0, prepend=moment.trail[:1])[:, SIDE], axis=1))
    marks = np.flatnonzero(np.diff(flown // (_GHOST_SPACING * scene.vehicle.collision_radius), prepend=-1))
    for row in marks[-_GHOSTS:]:
        centre = camera.place(moment.trail[row])
        if camera.box.touches(centre, mesh.radius * camera.scale):
            canvas.stamp(_ghost(scene, tuple(moment.attitudes[row]), camera.scale), centre)


@functools.lru_cache(maxsize=4 * _GHOSTS)
def _ghost(scene: Scene, attitude: tuple[float, ...], scale: float) -> pygame.Surface:
    rotation = local_rotation(scene.mission, np.array(attitude))
    sprite = biplane_sprite(biplane_mesh(scene.vehicle), rotation, from_the_side(rotation), scale, palette.FLIGHTS[0])
    sprite.set_alpha(130)
    return sprite


def _wind(canvas: Canvas, camera: Camera, wind: Array) -> None:
    """The arrow is the part of the wind that lies in this view's plane, and the figure is its speed."""
    if not wind.any():
        return
    box, in_plane = camera.box, wind[camera.axes]
    centre = np.array([box.right - 28, box.top + 26])
    canvas.pill(Box(box.right - 116, box.top + 4, 112, 44), palette.PAGE)
    arrow = in_plane * (38, -38) / max(float(np.linalg.norm(wind)), 2)
    canvas.arrow(centre - arrow / 2, arrow, palette.WIND, 2)
    canvas.text("wind", box.right - 108, box.top + 18, palette.MUTED, 11)
    canvas.text(f"{np.hypot(*in_plane):.1f} m/s", box.right - 108, box.top + 34, palette.WIND, 11)
