"""Choosing what the side and top views take in. A view depends on the present alone, so copies draw alike."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.rendering.draw.canvas import Box
from qrbp_gym.rendering.scene import Scene

SIDE, TOP = [0, 2], [0, 1]
# The vehicle's collision radius in pixels: at most, at least, and when the camera follows it.
_LARGEST, _SMALLEST, _FOLLOWED = 28.0, 4.0, 14.0
_KEPT_CLEAR = 0.2


@dataclass(frozen=True, eq=False)
class Camera:
    """Looks at two of the mission's axes, equally scaled. `scale` is in pixels a metre."""

    box: Box
    axes: list[int]
    scale: float
    centre: Array
    travel: Array

    @classmethod
    def on(cls, box: Box, axes: list[int], bounds: Array, scale: float) -> Self:
        low, high = bounds[:, axes]
        travel = np.maximum(high - low - np.array(_clear(box)[2:]) / scale, 0) / 2
        return cls(box, axes, scale, (low + high) / 2, travel)

    @property
    def half_size(self) -> Array:
        return np.array([length / (2 * self.scale) for length in _clear(self.box)[2:]])

    def following(self, position: Array, radius: float) -> Self:
        """Centred on the vehicle as far as the mission reaches, and beyond that just keeping it in sight."""
        point = position[self.axes]
        centre = np.clip(point, self.centre - self.travel, self.centre + self.travel)
        slack = np.maximum(self.half_size - 1.5 * radius, _KEPT_CLEAR * self.half_size)
        return replace(self, centre=np.clip(centre, point - slack, point + slack))

    def place(self, points: Array) -> Array:
        """Mission-frame positions, in pixels."""
        return self.pixels(points[..., self.axes])

    def pixels(self, in_plane: Array) -> Array:
        return np.asarray(_clear(self.box).centre + (in_plane - self.centre) * (self.scale, -self.scale))

    def ticks(self, axis: int) -> Array:
        """Round numbers of metres that cover the picture's first or second axis."""
        least = 44 / self.scale
        power = 10 ** math.floor(math.log10(least))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
        low, high = (self.centre[axis] + sign * (self.half_size[axis] + least) for sign in (-1, 1))
        return np.asarray(np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step)


def cameras(scene: Scene, side: Box, top: Box) -> tuple[Camera, Camera]:
    """The side view holds the whole mission unless the biplane would be a speck. The top view always does."""
    bounds, radius = _bounds(scene), scene.vehicle.collision_radius
    length, width, height = bounds[1] - bounds[0]
    scale = min(_clear(side).width / length, _clear(side).height / height, _LARGEST / radius)
    # A flight that strays sideways moves the top view, sooner than shrink it out of line with the side view.
    overview = (
        min(_clear(top).width / length, _clear(top).height / width, _LARGEST / radius) if is_wide(scene) else scale
    )
    if not is_wide(scene):
        bounds[:, 1] = scene.path[0, 1]
    above = Camera.on(top, TOP, bounds, overview)
    if scale * radius < _SMALLEST:
        scale = _FOLLOWED / radius
        bounds += np.array([[-6, 0, 0], [6, 0, 4]]) * radius
    return Camera.on(side, SIDE, bounds, scale), above


def is_wide(scene: Scene) -> bool:
    """Whether the plan leaves the vertical plane of its heading."""
    return bool(np.ptp(scene.path[:, 1]) > scene.vehicle.collision_radius)


def _clear(box: Box) -> Box:
    """The part of a view that its title and its scales leave free."""
    return Box(box.left + 32, box.top + 16, box.width - 36, box.height - 32)


def _bounds(scene: Scene) -> Array:
    """The lowest and highest corners round the flight, and the obstacles and limits near it."""
    mission, radius = scene.mission, scene.vehicle.collision_radius
    low, high = scene.path.min(axis=0), scene.path.max(axis=0)
    margin = mission.margin_for(scene.vehicle)
    near = max(0.25 * float(np.max(high - low)), 2 * margin, 6 * radius)
    points = [scene.reach]
    for x, altitude, size in mission.obstacle_table():
        if np.hypot(*(scene.path[:, SIDE] - (x, altitude)).T).min() - size < near:
            points.append(np.array([x, low[1], altitude]) + np.outer([-1, 1], [size, 0, size]))
    levels = [level for level in (0, mission.floor, mission.ceiling) if level is not None]
    points += [np.array([[*low[:2], level]]) for level in levels if low[2] - near < level < high[2] + near]
    taken = np.clip(np.vstack(points), low - near, high + near)
    low, high = taken.min(axis=0), taken.max(axis=0)
    padding = 1.5 * radius + 0.01 * (high - low)
    return np.array([low - padding, high + padding])
