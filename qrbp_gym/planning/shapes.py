"""The distance to an obstacle. Every shape is a box with rounded edges, so one formula serves them all.

A solid is a row: its centre, half of its box along each axis, then a radius added sideways and one added all round.
"""

from typing import Any

import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.plant.symbolic import TINY

COLUMNS = 8
ENDLESS, MAX_DISTANCE = 1e5, 80_000.0
"""Metres: half the length of what has no end, and the farthest that a mission may reach along an axis."""
MAX_ALTITUDE = 5000
_OUTLINE_POINTS = 48
_NUDGES = 1e-4 * np.eye(3)


def distance(solid: Expr, point: Expr, lib: Any) -> Expr:
    """Negative inside. `lib` is NumPy or CasADi, and both arguments are indexed by their first axis."""

    def corner(first: Expr, second: Expr) -> Expr:
        outside = lib.sqrt(lib.fmax(first, 0) ** 2 + lib.fmax(second, 0) ** 2 + TINY**2)
        return outside + lib.fmin(lib.fmax(first, second), 0)

    x, y, z = (lib.fabs(point[axis] - solid[axis]) - solid[3 + axis] for axis in range(3))
    return corner(corner(x, y) - solid[6], z) - solid[7]


def distances(solids: Array, points: Array) -> Array:
    """Of rows of points from rows of solids, broadcast against each other."""
    solid, point = ([table[..., column] for column in range(table.shape[-1])] for table in (solids, points))
    return np.asarray(distance(solid, point, np))


def outward(solids: Array, points: Array) -> Array:
    """The direction in which each of `distances` grows."""
    nudged = distances(solids[..., None, :], points[..., None, :] + _NUDGES)
    return np.asarray((nudged - distances(solids, points)[..., None]) / _NUDGES[0, 0])


def half_sizes(solids: Array) -> Array:
    """Of the boxes that just hold them."""
    return np.asarray(solids[..., 3:6] + solids[..., 6:7] * [1, 1, 0] + solids[..., 7:])


def outline(solid: Array, axes: list[int], extra: float = 0.0) -> Array:
    """The polygon that a solid, grown by `extra`, shows along the third axis."""
    from_above = 2 not in axes
    radius = solid[7] + extra + solid[6] * from_above
    angles = (np.arange(_OUTLINE_POINTS) + 0.5) * (2 * np.pi / _OUTLINE_POINTS)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(solid[axes] + np.sign(circle) * (half_sizes(solid)[axes] + extra - radius) + radius * circle)
