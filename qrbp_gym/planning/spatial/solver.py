"""Improving a flight on fixed spans, by damped Gauss-Newton steps on a banded matrix."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg.lapack import dpbsv

from qrbp_gym.aliases import Array
from qrbp_gym.planning.plan import PLAN_STEP
from qrbp_gym.planning.spatial.cost import JET, SETTINGS, running_cost
from qrbp_gym.planning.spatial.path_constraints import PathConstraints, PenaltyRows
from qrbp_gym.planning.spatial.problem import HEADING, SpatialProblem
from qrbp_gym.planning.spatial.spline import CHANNELS, PACE, WIDTH, SplineFlight, basis, windows

# A little wider than Gauss's points, so that little of a flight's two ends goes unseen.
_PLACED = np.array([0.1, 0.5, 0.9])
_SAMPLES = len(_PLACED)
_LOCAL = WIDTH * CHANNELS
_UNITS = np.eye(CHANNELS)
# From a span's coefficients to the jet at each of its samples.
_TO_JETS = np.stack([np.kron(basis(_PLACED, order), _UNITS[channel]) for channel, order in JET], axis=1)
# The same with a last column that carries each row's residual along.
_TO_ROWS = np.pad(_TO_JETS, ((0, 0), (0, 1), (0, 1)))
_TO_ROWS[:, -1, -1] = 1
_PLACES = (CHANNELS * np.arange(WIDTH)[:, None] + np.arange(3)).ravel()
_AT_THE_ENDS = np.stack([basis(np.array([0.0, 1.0]), order) for order in (0, 1)], axis=1)
# Times the penalty weight: on an end's values, and on its rates.
_BOUNDARY_WEIGHTS = np.array([[3, 3, 3, 10, 10, 10, 3], [3, 3, 3, 1, 1, 1, 0.02]])
_SOFT_BOUNDARY_WEIGHTS = np.array([[0, 0, 0, 0, 3, 0, 0.3], [0, 0, 0, 0, 0.3, 0, 0.01]])
# No sample sees the accelerations at the very ends. So they have weights of their own, per m/s² and per rad/s², times
# the root of the penalty weight.
_END_ACCELERATIONS = np.stack([np.kron(basis(np.array([0.0, 1.0]), 2), unit) for unit in _UNITS[:6]], axis=1)
_EASING = np.repeat([0.03, 0.025], 3)
_LINE_SEARCH = (1, 0.4, 0.15, 0.04)


@dataclass(frozen=True)
class SolverPhase:
    """The weight on missing force, the barriers' weight, the most steps, and the relative gain that is worth one."""

    penalty_weight: float
    barrier_weight: float
    steps: int
    tolerance: float


class Solver:
    def __init__(self, problem: SpatialProblem, first: SplineFlight) -> None:
        self._passing, self._spans = first.passing, first.spans
        self._path_constraints = PathConstraints(problem, first)
        self._instants = running_cost(problem.model, bool(problem.wind.any())).sized(_SAMPLES * first.spans)
        self._rows = np.empty((_SAMPLES * first.spans, len(JET) + SETTINGS))
        pace, slope = self._jets(first.coefficients)[:, -2:].T
        self._rows[:, len(JET) : len(JET) + 2] = np.column_stack([pace, slope / pace])
        self._rows[:, len(JET) + 4 :] = problem.saves_energy, *problem.wind[:2], *astuple(problem.envelope)
        if problem.legs is not None:  # the first limit is the speed
            self._rows[:, len(JET) + 7] = problem.legs.top_speeds[first.legs_at(_PLACED)].ravel()
        self._metric = _metric(first.coefficients[:, PACE])
        last = _AT_THE_ENDS[1, 0] @ first.coefficients[-WIDTH:, HEADING]
        self._targets = np.array([[end.values, end.rates] for end in (problem.start, problem.goal)])
        self._targets[1, 0, HEADING] += 2 * np.pi * np.round((last - self._targets[1, 0, HEADING]) / (2 * np.pi))
        self._loose = np.array(
            [(_SOFT_BOUNDARY_WEIGHTS > 0) & (not end.settled) for end in (problem.start, problem.goal)]
        )
        self._end_paces = pace[[0, -1]]
        self._joins, self._damping = problem.checks_joins, 1.0
        self._steady = [end.settled and np.abs(end.rates[3:]).max() < 1e-3 for end in (problem.start, problem.goal)]

    def improve(self, flight: SplineFlight, stage: SolverPhase) -> SplineFlight:
        self._rows[:, len(JET) + 2 : len(JET) + 4] = stage.penalty_weight, stage.barrier_weight
        pins = np.sqrt(2 * np.where(self._loose, _SOFT_BOUNDARY_WEIGHTS, stage.penalty_weight * _BOUNDARY_WEIGHTS))
        pins[:, 1] /= self._end_paces[:, None]
        pins[np.isnan(self._targets)] = 0
        pinned = self._boundary_rows(pins, stage.penalty_weight)
        best = flight.coefficients
        cost, parts = self._cost(best, stage, *pinned)
        small = 0
        for _ in range(stage.steps):
            band, gradient = self._normal_equations(*parts, pinned[0])
            step = dpbsv((band + self._damping * self._metric).T, -gradient, lower=1, overwrite_ab=1)[1]
            for share in _LINE_SEARCH:
                tried = best + share * step.reshape(best.shape)
                lower, parts = self._cost(tried, stage, *pinned)
                if lower < cost:
                    break
            else:
                self._damping *= 30
                if self._damping > 1e7:
                    break
                cost, parts = self._cost(best, stage, *pinned)
                continue
            self._damping = max(self._damping * (0.3 if share == 1 else 0.7 / share), 1e-3)
            small = small + 1 if cost - lower < stage.tolerance * lower else 0
            best, cost = tried, lower
            if small >= 3:
                break
        self._damping = min(self._damping, 10.0)
        return SplineFlight(best, self._passing)

    def finished(self, flight: SplineFlight) -> SplineFlight:
        """Lasting a whole number of rows, and with what little its ends miss made good."""
        coefficients = flight.coefficients.copy()
        coefficients[:, PACE] *= max(round(flight.duration / PLAN_STEP), 2) * PLAN_STEP / flight.duration
        for side in (0, 1):
            span = coefficients[-WIDTH:] if side else coefficients[:WIDTH]
            there = _AT_THE_ENDS[side] @ span
            misses = np.nan_to_num(self._targets[side] * [[1], [there[0, PACE]]] - there[:, :PACE])
            misses[1, 3:] = misses[self._loose[side]] = 0
            if np.abs(misses).max() < 0.1:
                # Spread over seconds, so that it asks for no acceleration to speak of.
                reach = np.cumsum(coefficients[:: -1 if side else 1, PACE])
                fading = np.exp(-((np.maximum(reach - reach[1], 0) / min(1.0, flight.duration / 3)) ** 2))
                shapes = np.column_stack([fading, fading * reach])[:: -1 if side else 1]
                local = _AT_THE_ENDS[side] @ (shapes[-WIDTH:] if side else shapes[:WIDTH])
                coefficients[:, :PACE] += shapes @ np.linalg.solve(local, misses)
        return SplineFlight(coefficients, self._passing)

    def _boundary_rows(self, weights: Array, penalty_weight: float) -> tuple[Array, Array]:
        """For each end, `rows @ coefficients = wanted`. A rate is wanted times the pace, which keeps it linear."""
        targets = np.nan_to_num(self._targets)
        rows = np.einsum("eow,cd->eocwd", _AT_THE_ENDS, _UNITS[:PACE])
        rows[:, 1, :, :, PACE] -= targets[:, 1, :, None] * _AT_THE_ENDS[:, 0, None]
        wanted = weights * targets * [[1], [0]]
        rows, wanted = (rows * weights[..., None, None]).reshape(2, -1, _LOCAL), wanted.reshape(2, -1)
        if not self._joins:
            return rows, wanted
        easing = _END_ACCELERATIONS.copy()
        easing[:, :3, PACE::CHANNELS] -= targets[:, 1, :3, None] * _AT_THE_ENDS[:, 1, None]
        easing[np.logical_not(self._steady), :3] = 0
        easing *= (_EASING * np.sqrt(max(penalty_weight, 100)) / self._end_paces[:, None] ** 2)[..., None]
        return np.concatenate([rows, easing], axis=1), np.pad(wanted, ((0, 0), (0, 6)))

    def _jets(self, coefficients: Array) -> Array:
        return np.reshape(windows(coefficients).reshape(-1, _LOCAL) @ _TO_JETS.reshape(-1, _LOCAL).T, (-1, len(JET)))

    def _cost(
        self, coefficients: Array, stage: SolverPhase, pins: Array, wanted: Array
    ) -> tuple[float, tuple[Array, PenaltyRows, Array]]:
        self._rows[:, : len(JET)] = self._jets(coefficients)
        instants, penalties = (
            self._instants(self._rows),
            self._path_constraints.penalties(coefficients, stage.barrier_weight),
        )
        misses = np.array([pins[0] @ coefficients[:WIDTH].ravel(), pins[1] @ coefficients[-WIDTH:].ravel()]) - wanted
        return float(instants[:, 0].sum() + penalties.cost + np.sum(misses**2) / 2), (instants, penalties, misses)

    def _normal_equations(
        self, instants: Array, penalties: PenaltyRows, misses: Array, pins: Array
    ) -> tuple[Array, Array]:
        """The matrix has a row for each unknown, holding its diagonal entry and those below."""
        count = self._spans
        rows = (instants[:, 1:].reshape(count, _SAMPLES, -1, len(JET) + 1) @ _TO_ROWS).reshape(count, -1, _LOCAL + 1)
        local = np.zeros((count, _LOCAL + 1, 2 * _LOCAL))
        np.matmul(rows.swapaxes(1, 2), rows[..., :_LOCAL], out=local[..., :_LOCAL])
        slopes = local[:, _LOCAL, :_LOCAL]
        for span, pin, miss in zip((0, -1), pins, misses, strict=True):
            local[span, :_LOCAL, :_LOCAL] += pin.T @ pin
            slopes[span] += miss @ pin
        if len(penalties.spans):
            order = np.argsort(penalties.spans, kind="stable")
            spans, firsts = np.unique(penalties.spans[order], return_index=True)
            weights = penalties.basis[order, :, None]
            pulls = (weights * penalties.gradient[order, None]).reshape(len(order), -1)
            slopes[np.ix_(spans, _PLACES)] += np.add.reduceat(pulls, firsts)
            bends = (weights * weights.swapaxes(1, 2))[:, :, None, :, None] * penalties.curvature[order, None, :, None]
            local[np.ix_(spans, _PLACES, _PLACES)] += np.add.reduceat(bends, firsts).reshape(len(spans), 3 * WIDTH, -1)
        by_span, by_row, by_column = local.strides
        skewed = np.lib.stride_tricks.as_strided(
            local, (count, _LOCAL, _LOCAL), (by_span, by_row + by_column, by_column)
        )
        band, gradient = np.zeros((count + WIDTH - 1, CHANNELS, _LOCAL)), np.zeros((count + WIDTH - 1, CHANNELS))
        for shift in range(WIDTH):
            own = slice(CHANNELS * shift, CHANNELS * (shift + 1))
            band[shift : shift + count] += skewed[:, own]
            gradient[shift : shift + count] += slopes[:, own]
        return band.reshape(-1, _LOCAL), gradient.ravel()


def _metric(pace: Array) -> Array:
    """What the damping holds back: the attitude, the thrust, the pace, and the velocity rather than the place."""
    band = np.zeros((len(pace), CHANNELS, _LOCAL))
    band[:, 3:PACE, 0], band[:, PACE, 0] = pace[:, None], 1 / pace
    links = 0.01 / pace[1:, None]
    band[:, :3, 0] = 1e-5
    band[1:, :3, 0] += links
    band[:-1, :3, 0] += links
    band[:-1, :3, CHANNELS] = -links
    return band.reshape(-1, _LOCAL)
