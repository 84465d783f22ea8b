"""The cost of where a flight goes: obstacles, floor, ceiling, waypoints, and the lines of straight legs."""

from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.planning import shapes
from qrbp_gym.planning.spatial.cost import barrier
from qrbp_gym.planning.spatial.problem import PLACE, SpatialProblem
from qrbp_gym.planning.spatial.spline import PACE, SplineFlight, basis, windows

_SAMPLES = 10
_PLACED = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
_BASIS = basis(_PLACED)
# Metres: within which a margin begins to push, so that room is kept where it is cheap; and added for between samples.
_REACH, _SPARE = 4.0, 0.04
_NEARBY = 60.0  # m
_WEIGHT, _WAYPOINT_WEIGHT = 50.0, 4.0
# Metres of a waypoint's radius that are left for the controller's error, at most.
_TRACKING = 0.5
# Seconds a second, for each square metre off a straight leg's line: level, and in height.
_OFF_LINE = np.array([0.03, 0.03, 0.3])
_LINE_SAMPLES = [2, 7]


@dataclass(frozen=True, eq=False)
class PenaltyRows:
    """One row for each thing that is near a sample: its span, the sample's basis, and slopes by its position."""

    cost: float
    spans: Array
    basis: Array
    gradient: Array
    curvature: Array


class PathConstraints:
    def __init__(self, problem: SpatialProblem, first: SplineFlight) -> None:
        self._problem = problem
        self._weights = _WEIGHT / _SAMPLES * windows(first.coefficients)[..., PACE] @ _BASIS.T
        self._passing = np.minimum(first.passing.astype(int), first.spans - 1)
        self._passing_basis = basis(first.passing - self._passing)
        # The ground and the sky are two more boxes, which need no margin.
        levels = [
            (problem.airspace.floor - shapes.ENDLESS + _SPARE),
            (min(problem.airspace.ceiling, 1e4) + shapes.ENDLESS - _SPARE),
        ]
        slabs = [[0, 0, level, *[shapes.ENDLESS] * 3, 0, -problem.airspace.margin] for level in levels]
        solids = problem.airspace.solids
        if problem.legs is not None:  # one stretch of a long flight is far from most of them
            solids = solids[shapes.distances(solids, first.coefficients[::3, None, PLACE]).min(axis=0) < _NEARBY]
        self._solids = np.vstack([solids, slabs])
        self._lines = None
        if problem.legs is not None and problem.legs.lines.any():
            self._lines = problem.legs.lines[first.legs_at(_PLACED[_LINE_SAMPLES])].reshape(-1, 6)

    def penalties(self, coefficients: Array, barrier_weight: float) -> PenaltyRows:
        places = windows(coefficients)[..., PLACE]
        parts = [self._of_solids(places, barrier_weight)]
        if len(self._passing):
            parts.append(self._of_waypoints(places, barrier_weight))
        if self._lines is not None:
            parts.append(self._of_lines(places, self._lines))
        cost, *rows = zip(*parts, strict=True)
        return PenaltyRows(sum(cost), *map(np.concatenate, rows))

    def _of_solids(self, places: Array, barrier_weight: float) -> tuple[float, Array, Array, Array, Array]:
        points, margin = _BASIS @ places, self._problem.airspace.margin + _SPARE
        middle = points[:, _SAMPLES // 2, None]
        length = np.sqrt(np.sum((points[:, :1] - middle) ** 2, axis=2))
        spans, solids = np.nonzero(shapes.distances(self._solids, middle) < margin + _REACH + 1.3 * length)
        slack = (shapes.distances(self._solids[solids, None], points[spans]) - margin) / _REACH
        pairs, samples = np.nonzero(slack < 1)
        spans, solids = spans[pairs], solids[pairs]
        cost, slope, curvature = self._weights[spans, samples] * barrier(slack[pairs, samples], barrier_weight, np)
        away = shapes.outward(self._solids[solids], points[spans, samples]) / _REACH
        return cost.sum(), spans, _BASIS[samples], slope[:, None] * away, curvature[:, None, None] * _outer(away)

    def _of_lines(self, places: Array, lines: Array) -> tuple[float, Array, Array, Array, Array]:
        seconds = self._weights[:, _LINE_SAMPLES].ravel() * (_SAMPLES / _WEIGHT / len(_LINE_SAMPLES))
        across = (np.eye(3) - _outer(lines[:, 3:])) * np.sum(lines[:, 3:] ** 2, axis=1)[:, None, None]
        curvature = 2 * seconds[:, None, None] * (across * _OFF_LINE) @ across
        offsets = (_BASIS[_LINE_SAMPLES] @ places).reshape(-1, 3) - lines[:, :3]
        gradient = np.einsum("nij,nj->ni", curvature, offsets)
        spans = np.arange(len(places)).repeat(len(_LINE_SAMPLES))
        return (
            np.sum(gradient * offsets) / 2,
            spans,
            np.tile(_BASIS[_LINE_SAMPLES], (len(places), 1)),
            gradient,
            curvature,
        )

    def _of_waypoints(self, places: Array, barrier_weight: float) -> tuple[float, Array, Array, Array, Array]:
        radius = self._problem.waypoints[:, 3:]
        radius = radius - np.minimum(radius / 2, _TRACKING)
        offsets = (
            (self._passing_basis[:, None] @ places[self._passing])[:, 0] - self._problem.waypoints[:, :3]
        ) / radius
        size = np.sqrt(np.sum(offsets**2, axis=1, keepdims=True) + 1e-9)
        cost, slope, curvature = _WAYPOINT_WEIGHT * np.array(barrier(1 - size, barrier_weight, np))
        across, radial = -slope / size, _outer(offsets / size)
        bending = (curvature[..., None] * radial + across[..., None] * (np.eye(3) - radial)) / radius[..., None] ** 2
        return cost.sum(), self._passing, self._passing_basis, across * offsets / radius, bending


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None])
