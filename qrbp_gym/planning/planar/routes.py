"""Candidate routes round the obstacles, one for each way of passing them. They seed the optimiser."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from qrbp_gym.aliases import Array
from qrbp_gym.errors import PlanningError
from qrbp_gym.planning.airspace import trail
from qrbp_gym.planning.planar.point_mass import THRUST, VX, VZ, X, Z
from qrbp_gym.planning.planar.problem import PlanarProblem
from qrbp_gym.plant.airframe import GRAVITY

_CORNERS = 12
# Flying backwards is slow, so such a leg counts as this much longer.
_BACKWARDS_PENALTY = 2.0
_LONGEST_DETOUR = 1.5


def typical_acceleration(problem: PlanarProblem) -> float:
    return 0.28 * GRAVITY * min(1.0, (problem.max_thrust - min(problem.start[THRUST], 0.95)) / 0.4 + 0.2)


def candidate_routes(problem: PlanarProblem, most: int) -> list[Array]:
    """Polylines from start to goal, shortest first: paths on the visibility graph through each waypoint."""
    points = np.vstack([problem.start[[X, Z]], _goal_point(problem), _waypoints(problem)])
    # The polygons' edges dip into their circles a little, which leaves narrow gaps open.
    lengths = _leg_lengths(points, problem.circles * [1, 1, np.cos(np.pi / _CORNERS)])
    (from_start,), (previous,) = dijkstra(lengths, indices=[0], return_predecessors=True)
    (to_goal,), (following,) = dijkstra(lengths.T, indices=[1], return_predecessors=True)
    through = from_start + to_goal
    if not np.isfinite(through[1]):
        raise PlanningError("no clear route: the obstacles, with their margins, wall off the goal")
    routes: dict[bytes, Array] = {}
    for via in np.argsort(through, kind="stable"):
        if through[via] > _LONGEST_DETOUR * through[1] + 1 or len(routes) == most:
            break
        order = [*reversed(trail(previous, via)), *trail(following, via)[1:]]
        routes.setdefault(_windings(points[order], problem.circles), points[order])
    return list(routes.values())


def _goal_point(problem: PlanarProblem) -> Array:
    start, goal = problem.start, problem.goal
    if not np.isnan(goal[X]):
        return goal[[X, Z]]
    change = np.hypot(*(goal - start)[[VX, VZ]])
    seconds = max(change / typical_acceleration(problem), np.sqrt(abs(goal[Z] - start[Z])), 1.0)
    point = np.array([start[X] + seconds * (start[VX] + goal[VX] + 2 * problem.tailwind) / 2, goal[Z]])
    while not _outside(point[None], problem.circles)[0]:
        point[0] += 0.5
    return point


def _waypoints(problem: PlanarProblem) -> Array:
    angles = np.arange(_CORNERS) * 2 * np.pi / _CORNERS
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) * 1.001
    points = (problem.circles[:, None, :2] + problem.circles[:, None, 2:] * ring).reshape(-1, 2)
    between = (points[:, 1] >= problem.airspace.floor) & (points[:, 1] <= problem.airspace.ceiling)
    return np.asarray(points[between & _outside(points, problem.circles)])


def _outside(points: Array, circles: Array) -> Array:
    return np.asarray(np.all(np.linalg.norm(points[:, None] - circles[:, :2], axis=2) >= circles[:, 2], axis=1))


def _leg_lengths(points: Array, circles: Array) -> Array:
    """From each point (a row) to each other (a column); zero where a circle blocks the way."""
    dx, dz = (points[None, :, axis] - points[:, None, axis] for axis in range(2))
    squared = dx**2 + dz**2 + 1e-12
    clear = np.ones(squared.shape, dtype=bool)
    for x, z, radius in circles:
        to_x, to_z = x - points[:, :1], z - points[:, 1:]
        along = np.clip((to_x * dx + to_z * dz) / squared, 0, 1)
        clear &= (to_x - along * dx) ** 2 + (to_z - along * dz) ** 2 >= radius**2
    backwards = np.maximum(-dx * np.sign(points[1, 0] - points[0, 0]), 0)
    return np.where(clear, np.sqrt(squared) + _BACKWARDS_PENALTY * backwards, 0)


def _windings(route: Array, circles: Array) -> bytes:
    """Equal for two routes that pass every obstacle on the same side."""
    offsets = route[:, None] - circles[:, :2]
    bearings = np.arctan2(offsets[..., 1], offsets[..., 0])
    return bytes(np.round((np.unwrap(bearings, axis=0)[-1] - bearings[-1]) / (2 * np.pi)).astype(np.int8))
