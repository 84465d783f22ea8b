"""The view from behind the first vehicle, in perspective."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning import shapes
from qrbp_gym.planning.mission import solids
from qrbp_gym.rendering.draw import palette
from qrbp_gym.rendering.draw.biplane import biplane_sprite
from qrbp_gym.rendering.draw.canvas import Box, Canvas, cut_off
from qrbp_gym.rendering.draw.mesh import biplane_mesh
from qrbp_gym.rendering.draw.palette import Colour, blend
from qrbp_gym.rendering.scene import Scene, VehicleInstant

# In the vehicle's radii: behind it, to its right, and above it.
_EYE = np.array([10.0, 2.2, 2.6])
_FOCAL_LENGTH = 1.25  # in heights of the view
# Metres: the nearest and the farthest that it sees, and the side of a field.
_NEAR, _FAR, _FIELD = 0.3, 400.0, 25.0
_MOST_SOLIDS = 40
_SKY, _HAZE = (30, 48, 84), (52, 72, 104)
_SUN = np.array([-0.45, -0.55, 0.7])
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_RING = np.array([[math.cos(angle), math.sin(angle)] for angle in np.linspace(0, 2 * np.pi, 17)])


@dataclass(frozen=True, eq=False)
class _Eye:
    box: Box
    place: Array
    axes: Array
    """Rows: right, down and ahead."""

    @classmethod
    def behind(cls, box: Box, moment: VehicleInstant, radius: float) -> Self:
        # The span stays near level at any pitch, so it gives a heading even in a hover.
        heading = math.atan2(-moment.rotation[0, 1], moment.rotation[1, 1])
        forward, right = np.array(
            [[math.cos(heading), math.sin(heading), 0], [math.sin(heading), -math.cos(heading), 0]]
        )
        place = moment.position + radius * _EYE @ [-forward, right, [0, 0, 1]]
        place[2] = max(place[2], radius)
        ahead = _unit(moment.position + 6 * radius * forward - place)
        right = _unit(np.cross(ahead, [0, 0, 1]))
        return cls(box, place, np.array([right, np.cross(ahead, right), ahead]))

    def seen(self, points: Array) -> Array:
        return np.asarray((points - self.place) @ self.axes.T)

    def scale(self, depth: Array) -> Array:
        return np.asarray(_FOCAL_LENGTH * self.box.height / depth)

    def pixels(self, seen: Array) -> Array:
        return np.asarray(self.box.centre + seen[..., :2] * self.scale(seen[..., 2:]))

    def face(self, canvas: Canvas, corners: Array, colour: Colour) -> None:
        seen = self.seen(corners)
        canvas.polygon(self.pixels(cut_off(seen, seen[:, 2] - _NEAR)), colour)

    def runs(self, points: Array) -> Iterator[Array]:
        """The stretches of a path that lie in view, in pixels."""
        seen = self.seen(points)
        rows = np.flatnonzero((seen[:, 2] > np.abs(seen[:, :2]).max(axis=1) / 2 + _NEAR) & (seen[:, 2] < _FAR))
        yield from (
            self.pixels(seen[run]) for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(run) > 1
        )


def chase_view(canvas: Canvas, box: Box, scene: Scene, moments: Sequence[VehicleInstant]) -> None:
    eye, mesh = _Eye.behind(box, moments[0], scene.vehicle.collision_radius), biplane_mesh(scene.vehicle)
    table = solids(scene.mission)
    distances = shapes.distances(table, eye.place)
    far_first = [index for index in np.argsort(distances)[:_MOST_SOLIDS][::-1] if 0 < distances[index] < _FAR]
    following = np.linalg.norm(moments[0].position - eye.place)
    with canvas.panel(box):
        _ground(canvas, eye)
        eye.face(canvas, np.c_[moments[0].position[:2] + mesh.radius * _RING, 0 * _RING[:, 0]], palette.PAGE)
        for index in (index for index in far_first if distances[index] > following):
            _solid(canvas, eye, table[index], distances[index])
        for run in eye.runs(scene.path):
            canvas.dots(run, palette.PLAN, 9)
        for moment, colour in list(zip(moments, palette.FLIGHTS, strict=False))[::-1]:
            for run in eye.runs(moment.trail):
                canvas.line(run, colour, 1.5)
            seen = eye.seen(moment.position)
            if seen[2] > 4 * mesh.radius and box.touches(eye.pixels(seen), 60):
                sprite = biplane_sprite(mesh, moment.rotation, eye.axes[:2], float(eye.scale(seen[2])), colour)
                canvas.stamp(sprite, eye.pixels(seen))
        for index in (index for index in far_first if distances[index] <= following):
            _solid(canvas, eye, table[index], distances[index])
        canvas.text("CHASE", box.left + 12, box.top + 13, palette.MUTED, 10, bold=True)


def _ground(canvas: Canvas, eye: _Eye) -> None:
    canvas.fill(eye.box, _SKY)
    eye.face(canvas, np.c_[eye.place[:2] + 1e4 * _SQUARE, np.zeros(4)], blend(palette.GROUND, _HAZE, 0.35))
    nearest = np.round((eye.place + 4 * _FIELD * eye.axes[2])[:2] / _FIELD)
    for cell in nearest + np.array(list(itertools.product(range(-5, 6), repeat=2))):
        if cell.sum() % 2:
            fading = min(float(np.linalg.norm(cell * _FIELD - eye.place[:2])) / (8 * _FIELD), 1)
            corners = np.c_[(cell + _SQUARE / 2) * _FIELD, np.zeros(4)]
            eye.face(
                canvas,
                corners,
                blend(blend(palette.GROUND, palette.GRASS, 0.25), blend(palette.GROUND, _HAZE, 0.35), fading),
            )


def _solid(canvas: Canvas, eye: _Eye, solid: Array, distance: float) -> None:
    for corners, normal in _faces(solid, eye.place):
        if normal @ (eye.place - corners[0]) > 0:
            lit = blend(palette.MARGIN_EDGE, palette.OBSTACLE, float(np.clip(0.45 + 0.55 * normal @ _SUN, 0, 1)))
            eye.face(canvas, cut_off(corners, corners[:, 2]), blend(lit, _HAZE, distance / _FAR))


def _faces(solid: Array, viewer: Array) -> Iterator[tuple[Array, Array]]:
    """Each with its outward normal."""
    centre, half = solid[:3].copy(), shapes.half_sizes(solid)
    if not solid[3:6].any():  # a sphere: discs that face the viewer, lighter toward the middle
        toward = _unit(viewer - centre)
        right = _unit(np.cross(toward, [1e-6, 0, 1]))
        for share in (1, 0.85, 0.6):
            yield (
                centre + share * solid[7] * _RING @ [right, np.cross(right, toward)],
                _unit(toward + 3 * (1 - share) * _SUN),
            )
        return
    axis = 1 if solid[7] else 2  # the rest are prisms: a cylinder along y, and a pole or a box upright
    if axis == 1:
        centre[1], half[1] = viewer[1], _FAR
    rim = np.insert(_RING if solid[6:].any() else _SQUARE[[0, 1, 2, 3, 0]], axis, 0, axis=1) * half
    along = np.eye(3)[axis] * half
    for first, second in itertools.pairwise(rim):
        yield centre + np.array([first - along, second - along, second + along, first + along]), _unit(first + second)
    for side in (-1, 1):
        yield centre + rim + side * along, side * np.eye(3)[axis]


def _unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) + 1e-12))
