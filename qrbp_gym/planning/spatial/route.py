"""A clear line of straight legs between two places: A* over points round the obstacles that it finds in the way."""

import heapq
import itertools

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning import shapes
from qrbp_gym.planning.airspace import Airspace, trail

# Metres beyond the margin at which it turns: with room to spare, and where a gap leaves none.
_ROOMY, _TIGHT = 1.5, 0.1
# A metre of height counts for more than one along. A greedy search is quicker, and the solver shortens its route.
_EFFORT, _HEURISTIC_WEIGHT = np.array([1, 1, 1.5]), 1.2
_MOST_LEGS_TRIED = 6000
_SIDES = np.array([signs for signs in itertools.product((-1, 0, 1), repeat=3) if any(signs)])
_GRID = np.linspace(0, 1, 17)


def clear_route(airspace: Airspace, start: Array, goal: Array) -> Array | None:
    """The corners between the two, one a row. None where it finds no way."""
    # An end that lies within a margin may be left.
    least = (
        np.minimum(airspace.margin, shapes.distances(airspace.solids, np.array([start, goal])[:, None]).min(axis=0))
        - 0.02
    )
    points, reached, met = [start, goal], {0: (0.0, -1)}, set[int]()
    queue: list[tuple[float, int, int]] = []
    reach, nearest = np.linalg.norm(shapes.half_sizes(airspace.solids), axis=1) + least, np.empty((len(least), 3))

    def offer(sources: list[int], targets: list[int]) -> None:
        table = np.array(points) * _EFFORT
        left = _HEURISTIC_WEIGHT * np.linalg.norm(table[targets] - table[1], axis=1)
        for source in sources:
            totals = reached[source][0] + np.linalg.norm(table[targets] - table[source], axis=1) + left
            for entry in zip(totals.tolist(), targets, itertools.repeat(source)):
                heapq.heappush(queue, entry)

    offer([0], [1])
    tried = 0
    while queue and tried < _MOST_LEGS_TRIED and 1 not in reached:
        _, target, source = heapq.heappop(queue)
        if target in reached:
            continue
        tried += 1
        near = np.flatnonzero(_from_leg(airspace.solids[:, :3], points[source], points[target]) < reach)
        distances, nearest[near] = _nearest(airspace.solids[near], points[source], points[target])
        if not len(blocking := near[distances < least[near]]):
            length = float(np.linalg.norm((points[target] - points[source]) * _EFFORT))
            reached[target] = reached[source][0] + length, source
            offer([target], [each for each in range(len(points)) if each not in reached])
        for solid in set(blocking.tolist()) - met:
            met.add(solid)
            known = len(points)
            points += list(_round(airspace, airspace.solids[solid], nearest[solid]))
            offer(list(reached), list(range(known, len(points))))
    if 1 not in reached:
        return None
    return np.array(points)[trail({node: source for node, (_, source) in reached.items()}, 1)[-2:0:-1]]


def _from_leg(points: Array, start: Array, end: Array) -> Array:
    move, offsets = end - start, points - start
    shares = np.clip(offsets @ move / (move @ move + 1e-12), 0, 1)
    return np.asarray(np.linalg.norm(offsets - shares[:, None] * move, axis=1))


def _nearest(solids: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """A leg's least distance from each solid, and where. That distance is convex, so a grid can close in on it."""
    length, rows = float(np.linalg.norm(end - start)), np.arange(len(solids))
    low, width = np.zeros(len(solids)), 1.0
    while True:
        shares = np.minimum(low[:, None] + width * _GRID, 1)
        points = start + shares[..., None] * (end - start)
        distances = shapes.distances(solids[:, None], points)
        best, width = distances.argmin(axis=1), width / 8
        if width * length < 0.4:
            return distances[rows, best], points[rows, best]
        low = np.maximum(shares[rows, best] - width / 2, 0)


def _round(airspace: Airspace, solid: Array, near: Array) -> Array:
    """Clear points off a solid's faces, edges and corners, as close to `near` as each of those allows."""
    core = solid[:3] + np.where(_SIDES, _SIDES * solid[3:6], np.clip(near - solid[:3], -solid[3:6], solid[3:6]))
    sideways = _SIDES * [1, 1, 0] / np.maximum(np.hypot(*_SIDES.T[:2]), 1)[:, None]
    away = _SIDES / np.linalg.norm(_SIDES, axis=1, keepdims=True)
    # Eight points round a circle stand this much farther out, for the legs between them to clear it.
    roomy, tight = (
        core + 1.09 * (solid[6] * sideways + (solid[7] + airspace.margin + spare) * away) for spare in (_ROOMY, _TIGHT)
    )
    points = np.where(airspace.room(roomy)[:, None] > _ROOMY / 2, roomy, tight)
    return np.asarray(points[(airspace.room(points) >= 0) & (np.abs(points).max(axis=1) < 0.9 * shapes.ENDLESS)])
