"""Least squares over several tracks, with a prior on each unknown and an honest count of independent samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.flight.equations import OF_THE_LOG, OF_THE_SENSOR, Equations, log_unknowns
from qrbp_gym.fitting.flight.parameters import TOLD_BY_MOMENTS, Unknown
from qrbp_gym.fitting.flight.resampling import ResampledLog

# Neighbouring rows of smoothed signals say the same, so a long log is thinned to this many in all.
_MOST_ROWS, _LEAST_STRIDE = 5000, 3
_MOST_STEPS = 10
# In rows: the longest in the first round, and the least that a slow error is ever taken for.
_FIRST_CORRELATION, _LEAST_CORRELATION = 5, 10
# Another round is made while the errors left would count this many times as much as they did.
_MOST_ROUNDS, _REWEIGHING = 4, 15.0
# Standard deviations past which an error counts for less, as in Huber's loss.
_OUTLIER = 3.0
# The least scatter believed of the model, as a share of each signal's own.
_LEAST_SCATTER = 0.01
# The model's moments are small differences of large ones, and their errors are less like noise.
_TRUST = np.repeat([1, 0.25], 3)
_GOOD_MOMENTS = 0.25
_FORCES = np.repeat([True, False], 3)
# A key is left alone if the flights take less than this share off its doubt.
_LEARNED = 0.3


@dataclass(frozen=True, eq=False)
class ParameterEstimate:
    values: dict[str, float]
    deviations: dict[str, float]
    left_alone: set[str]
    of_logs: list[dict[str, float]]
    """For each track, the values of `OF_THE_LOG`."""


class Estimation:
    """`unknowns` are the keys of `equations`, then `OF_THE_SENSOR`. One whose bounds meet is held."""

    def __init__(self, equations: Equations, tracks: Sequence[ResampledLog], unknowns: Mapping[str, Unknown]) -> None:
        self._equations, self._keys = equations, list(unknowns)
        stride = max(sum(track.usable.sum() for track in tracks) // _MOST_ROWS + 1, _LEAST_STRIDE)
        self._rows = [equations.rows(track, smooth=True)[track.usable][::stride].copy() for track in tracks]
        every = [*unknowns.values(), *OF_THE_LOG.values()] + [*OF_THE_LOG.values()] * (len(tracks) - 1)
        self._start, self._doubt, self._low, self._high = np.array(
            [[*vars(each).values()] for each in every], dtype=float
        ).T
        shared, own = len(unknowns), len(OF_THE_LOG)
        self._places = [
            np.append(np.arange(shared), shared + own * index + np.arange(own)) for index in range(len(tracks))
        ]
        self._free = np.array(
            [True] * shared + [name in log_unknowns(track) for track in tracks for name in OF_THE_LOG]
        )
        self._turning = np.array(
            [name.startswith(TOLD_BY_MOMENTS) for name in [*unknowns, *list(OF_THE_LOG) * len(tracks)]]
        )
        self._free &= self._low < self._high
        self._wakes: list[tuple[Array, Array] | None] = [None] * len(tracks)

    def solve(self, stepped: Callable[[], None]) -> ParameterEstimate:
        """`stepped` is called after each step."""
        values, free = self._start.copy(), self._free.copy()
        # The start's errors are large and slow, and would count for nothing against the prior. So at first they count
        # in full.
        weights = self._weights(self._errors(values), _FIRST_CORRELATION)
        for done in range(1, _MOST_ROUNDS + 1):
            values = self._in_two_stages(values, free, weights, stepped)
            fresh = self._weights(self._errors(values), np.inf)
            growth = fresh[1] / weights[1] * (weights[0] / fresh[0]) ** 2
            if done == _MOST_ROUNDS or (done > 1 and growth.max() < _REWEIGHING):
                break
            weights = fresh
        curvature, _ = self._linearised(values, self._errors(values), free, *weights)
        deviations = np.zeros(len(values))
        deviations[free] = np.sqrt(np.diag(np.linalg.inv(curvature))) * self._doubt[free]
        if (alone := self._untold(curvature, free, values)).any():
            values, free = np.where(alone, self._start, values), free & ~alone
            values = self._in_two_stages(values, free, weights, stepped)
        return ParameterEstimate(
            dict(zip(self._keys, values.tolist(), strict=False)),
            dict(zip(self._keys, deviations.tolist(), strict=False)),
            {key for key, moved in zip(self._keys, free, strict=False) if not moved},
            [dict(zip(OF_THE_LOG, values[places[len(self._keys) :]].tolist(), strict=True)) for places in self._places],
        )

    def _untold(self, curvature: Array, free: Array, values: Array) -> Array:
        """One at a time, since of two keys that only act together, either can stand for both."""
        kept, places = np.ones(len(curvature), dtype=bool), np.flatnonzero(free)
        settled = (places < len(self._keys) - len(OF_THE_SENSOR)) & (np.abs(values - self._start) < self._doubt)[places]
        while True:
            doubts = np.zeros(len(kept))
            doubts[kept] = np.sqrt(np.diag(np.linalg.inv(curvature[np.ix_(kept, kept)])))
            if (doubts * settled).max() < 1 - _LEARNED:
                return np.isin(np.arange(len(free)), places[~kept])
            kept[(doubts * settled).argmax()] = False

    def _errors(self, values: Array) -> list[Array]:
        errors = []
        for index, (rows, places) in enumerate(zip(self._rows, self._places, strict=True)):
            before = self._wakes[index]
            wakes = self._wakes[index] = self._equations.settle(values[places], rows, before and before[0])
            errors.append(np.nan_to_num(self._equations.errors(values[places], rows, wakes), nan=1e6))
        return errors

    def _in_two_stages(
        self, values: Array, free: Array, weights: tuple[Array, Array], stepped: Callable[[], None]
    ) -> Array:
        """The forces first and alone, unless the moments fit well: bad ones are met most cheaply by no thrust."""
        scatter, independent = weights
        pitching = np.concatenate([self._equations.measured(rows)[:, 4] for rows in self._rows])
        if scatter[4] < _GOOD_MOMENTS * pitching.std():
            return self._descend(values, free, weights, stepped)
        for chosen, kinds in ((~self._turning, _FORCES), (self._turning, ~_FORCES)):
            if (free & chosen).any():
                values = self._descend(values, free & chosen, (scatter, independent * kinds), stepped)
        return values

    def _descend(self, values: Array, free: Array, weights: tuple[Array, Array], stepped: Callable[[], None]) -> Array:
        """Damped Gauss-Newton steps within the bounds, in units of each doubt."""
        errors, doubt = self._errors(values), self._doubt[free]
        scatter, independent = weights

        def cost(tried: Array, found: list[Array]) -> float:
            sizes = np.abs(np.vstack(found)) / scatter
            huber = np.where(sizes < _OUTLIER, sizes**2, _OUTLIER * (2 * sizes - _OUTLIER))
            return float(np.sum(huber * independent) + np.sum(((tried - self._start) / self._doubt) ** 2))

        damping, now = 1.0, cost(values, errors)
        for _ in range(_MOST_STEPS):
            curvature, gradient = self._linearised(values, errors, free, scatter, independent)
            stepped()
            for _ in range(8):
                root = np.linalg.cholesky(curvature + damping * np.eye(len(curvature)))
                bounds = ((self._low - values)[free] / doubt, (self._high - values)[free] / doubt)
                tried = values.copy()
                tried[free] += (
                    doubt * optimize.lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, method="bvls").x
                )
                tried = np.clip(tried, self._low, self._high)
                if (then := cost(tried, found := self._errors(tried))) < now:
                    break
                damping *= 8
            else:
                self._errors(values)
                break
            gained, values, errors, now, damping = now - then, tried, found, then, damping / 8
            if gained < max(0.3, 2e-3 * now):
                break
        return values

    def _linearised(
        self, values: Array, errors: list[Array], free: Array, scatter: Array, independent: Array
    ) -> tuple[Array, Array]:
        curvature, gradient = np.eye(len(values)), (values - self._start) / self._doubt
        for rows, places, wakes, error in zip(self._rows, self._places, self._wakes, errors, strict=True):
            assert wakes is not None
            weights = np.sqrt(independent / np.maximum(np.abs(error) / scatter / _OUTLIER, 1)) / scatter
            slopes = np.nan_to_num(self._equations.slopes(values[places], rows, wakes)) * self._doubt[places]
            weighted = (slopes * weights[..., None]).reshape(-1, len(places))
            curvature[np.ix_(places, places)] += weighted.T @ weighted
            gradient[places] += weighted.T @ (error * weights).ravel()
        return curvature[np.ix_(free, free)], gradient[free]

    def _weights(self, errors: list[Array], longest: float) -> tuple[Array, Array]:
        """For each kind of error: its scatter, and the share of its rows that count as independent."""
        most = np.quantile(np.abs(np.vstack(errors)), 0.99, axis=0)
        every = np.clip(np.vstack(errors), -most, most)
        felt = np.vstack([self._equations.measured(rows) for rows in self._rows])
        found = np.sqrt(np.mean(every**2, axis=0))
        scatter = np.maximum(found, _LEAST_SCATTER * felt.std(axis=0) + 1e-6)
        lengths = []
        for column in every.T:
            echo = signal.correlate(column, column)[len(column) - 1 :] / (column @ column + 1e-30)
            lengths.append(max(2 * echo[: int(np.argmax(np.append(echo, -1) < 0.05))].sum() - 1, 1))
        # A slow error far under the least scatter, such as an accelerometer's bias, is only as bad as its own size.
        weighed = np.maximum(np.multiply(lengths, (found / scatter) ** 2), np.minimum(lengths, _LEAST_CORRELATION))
        return scatter, _TRUST / np.minimum(weighed, longest)
