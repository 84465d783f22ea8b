"""Least squares over several tracks, with a prior on each unknown, in air whose motion is unknown too."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import optimize

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.flight import selection
from qrbp_gym.fitting.flight.equations import FORCES, MOMENTS, PITOT, Equations, Samples
from qrbp_gym.fitting.flight.parameters import OF_THE_LOG, TOLD_BY_MOMENTS, Unknown, log_unknowns
from qrbp_gym.fitting.flight.preparation.resampling import STEP, ResampledLog
from qrbp_gym.fitting.flight.residuals import Noise, NormalEquations, Residuals, is_resolved
from qrbp_gym.fitting.flight.wind import Gusts

# Neighbouring rows of smoothed signals say the same, so a long log is thinned to this many in all.
_MOST_ROWS, _LEAST_STRIDE, _MOST_STRIDE, _WINDOW = 4000, 5, 10, 1500
_MOST_STEPS = 8
# In rows. The start's errors are large and slow, and would count for nothing against the prior.
_FIRST_CORRELATION = 3
# Another round is made while the errors left would count this many times as much as they did.
_MOST_ROUNDS, _REWEIGHING = 4, 4.0
_GUSTY_ROUNDS = 3
_GOOD_MOMENTS = 0.25
# The share of the slow errors' square that may lie along any one unknown, where no length of log averages it out.
_MODEL_FORM = 0.01
# A steady wind counts from so many m/s, and standard deviations.
LEAST_WIND, _SURE_WIND = 0.5, 4.0
_LEAST_GUSTS = 0.08
# With no steady wind, gusts count if they leave this share of a wing's error and are this light beside the airspeed.
_LEFT_BY_GUSTS, _LIGHT_GUSTS = 0.25, 0.08


@dataclass(frozen=True, eq=False)
class ParameterEstimate:
    values: dict[str, float]
    """Those that the flights did not move are at their start."""
    likeliest: dict[str, float]
    deviations: dict[str, float]
    """About the likeliest."""
    left_alone: set[str]


@dataclass(frozen=True, eq=False)
class LogEstimate:
    """`values` are those of `OF_THE_LOG`; `gusts`, where there are any, has a row for each of the track's."""

    values: dict[str, float]
    gusts: Array | None
    intensity: float

    @property
    def windy(self) -> bool:
        return self.gusts is not None or bool(self.values["wind_x"] or self.values["wind_y"])


class Estimation:
    """`unknowns` are the keys of `equations`, then `OF_THE_SENSOR`. One whose bounds meet is held."""

    def __init__(
        self,
        equations: Equations,
        tracks: Sequence[ResampledLog],
        unknowns: Mapping[str, Unknown],
        stepped: Callable[[], None] = lambda: None,
        *,
        held: tuple[str, ...] = (),
    ) -> None:
        """`stepped` is called after each step. `held` is how the names begin of the logs' values that stay."""
        self._vehicle, self._keys, self._stepped = equations.vehicle, list(unknowns), stepped
        every = [*unknowns.items(), *(pair for track in tracks for pair in log_unknowns(track).items())]
        self._names = np.array([name for name, _ in every])
        self._start, self._doubt, self._low, self._high = np.array([astuple(each) for _, each in every], dtype=float).T
        shared, own = np.arange(len(unknowns)), len(unknowns) + np.arange(len(OF_THE_LOG))
        self._logs = [
            Residuals(
                equations,
                Samples(equations, track, picks, smooth=True),
                np.append(shared, own + len(own) * index),
            )
            for index, (track, picks) in enumerate(zip(tracks, _picks(tracks), strict=True))
        ]
        self._free = (self._low < self._high) & [not name.startswith(held) for name, _ in every]
        self._turning = np.array([name.startswith(TOLD_BY_MOMENTS) for name, _ in every])
        self._values, self._lean = self._start.copy(), np.zeros(len(every))
        self._choose_lags()
        self._noise = Noise.of(self._logs, _FIRST_CORRELATION)

    def of_logs(self) -> list[LogEstimate]:
        return [
            LogEstimate(
                dict(zip(OF_THE_LOG, self._values[log.places[len(self._keys) :]].tolist(), strict=True)),
                log.gusts_throughout(),
                0.0 if log.gusts is None else log.gusts.intensity,
            )
            for log in self._logs
        ]

    def solve(self, *, still: Sequence[bool] = (), gusty: Sequence[float] = (), least_wind: float = LEAST_WIND) -> None:
        """For each log, if it is known already: whether its air is still, and its gusts' intensity."""
        for log, calm in zip(self._logs, still, strict=False):
            self._free[log.wind_places] &= not calm
        self._rounds(_MOST_ROUNDS)
        if not still:
            gusty = self._choose_winds(least_wind)
        if any(gusty):
            for log, intensity in zip(self._logs, gusty, strict=True):
                log.gusts = self._gusts(log, intensity) if intensity else None
            self._gusty_rounds(tuned=not still)

    def conclude(self) -> ParameterEstimate:
        """The intervals; and each key that the flights do not move is put back to its start."""
        free, likeliest, deviations = np.flatnonzero(self._free), self._values.copy(), np.zeros(len(self._values))
        formal, covariance = self._covariances()
        deviations[free] = np.sqrt(np.diag(covariance)) * self._doubt[free]
        moves = (self._values - self._start)[free] / self._doubt[free]
        of_vehicle = free < len(self._keys)
        untold, (kept, moves) = (
            selection.untold(formal, moves, of_vehicle),
            selection.unmoved(formal, moves, of_vehicle),
        )
        if self._start_will_do():
            kept = of_vehicle
        else:
            self._free[free[kept]] = False
            self._values[free] = self._start[free] + np.where(kept, 0, moves) * self._doubt[free]
            self._values = np.clip(self._values, self._low, self._high)
            self._evaluate()
            self._in_stages(last=True)
        values, likely, spreads = (
            dict(zip(self._keys, each.tolist(), strict=False)) for each in (self._values, likeliest, deviations)
        )
        return ParameterEstimate(values, likely, spreads, set(self._names[free[untold & kept]].tolist()))

    def _start_will_do(self) -> bool:
        """Whether its errors are no more than smoothing and differencing make of a perfect log. If so, it is kept."""
        if not is_resolved(self._logs) or any(log.gusts for log in self._logs):
            return False
        fitted, of_logs = self._values, np.arange(len(self._values)) >= len(self._keys)
        self._values = np.where(of_logs, fitted, self._start)
        self._evaluate()
        self._descend(self._free & of_logs, self._noise)
        if is_resolved(self._logs):
            return True
        self._values = fitted
        return False

    def _choose_lags(self) -> None:
        """A lag that the rotors' signal seems to have is only a guess: in smooth flight the air can mimic one."""
        for log in self._logs:
            place, roughness = log.places[self._names[log.places] == "lag"][0], {}
            for lag in {0.0, log.samples.track.likely_lag}:
                self._values[place] = lag
                roughness[lag] = np.log(np.diff(log.evaluate(self._values), axis=0)[:, [0, 4, 5]].var(axis=0) + 1e-4)
            self._values[place] = min(roughness, key=lambda lag: roughness[lag].sum())
        self._evaluate()

    def _rounds(self, most: int) -> None:
        for done in range(1, most + 1):
            self._in_stages()
            before, self._noise = self._noise, Noise.of(self._logs, np.inf)
            if done > 1 and np.max(self._noise.weights / before.weights) < _REWEIGHING:
                break

    def _choose_winds(self, least: float) -> list[float]:
        """Stills the air of each log that needs no wind, and gives the others' intensities of gusts."""
        asked = [log for log in self._logs if self._free[log.wind_places].all()]
        if not asked:
            return []
        covariance, free, found, stilled = self._covariances()[1], np.flatnonzero(self._free), {}, False
        for log in asked:
            wind, places = self._values[log.wind_places], np.searchsorted(free, log.wind_places)
            scaled = wind / self._doubt[log.wind_places]
            sureness = np.sqrt(scaled @ np.linalg.solve(covariance[np.ix_(places, places)], scaled))
            before, log.gusts = log.errors[:, 2].std(), self._gusts(log, 0.3)
            linearised = log.linearised(self._values)
            left = Noise.tuned([log], [linearised], 1).scatter[2] / (before + 1e-9)
            intensity, log.gusts = log.gusts.intensity, None
            airspeed = np.sqrt(np.mean(self._airspeed(log) ** 2))
            light = (
                self._vehicle.wings.number
                and left < _LEFT_BY_GUSTS
                and _LEAST_GUSTS < intensity < _LIGHT_GUSTS * airspeed
            )
            if light or (np.hypot(*wind) > least and sureness > _SURE_WIND):
                found[log] = intensity if intensity > _LEAST_GUSTS else 0.0
            else:
                self._free[log.wind_places], self._values[log.wind_places], stilled = False, 0, True
        self._evaluate()
        if stilled and not any(found.values()):
            self._rounds(1)
        return [found.get(log, 0.0) for log in self._logs]

    def _airspeed(self, log: Residuals) -> Array:
        velocity = log.samples.track.series["velocity"][log.samples.picks]
        return np.asarray(np.linalg.norm(velocity - [*self._values[log.wind_places], 0], axis=1))

    def _gusts(self, log: Residuals, intensity: float) -> Gusts:
        return Gusts(log.samples.track.time[log.samples.picks], self._airspeed(log), intensity)

    def _gusty_rounds(self, *, tuned: bool) -> None:
        fitting = self._free[: len(self._keys)].any()
        for done in range(_GUSTY_ROUNDS if tuned else 2):
            self._lean[:] = 0
            for log in self._logs:
                if fitting and log.gusts is not None:
                    log.hold_response(self._values)
                    self._lean[log.places] += log.feedback(self._values)
            linearised = [log.linearised(self._values) for log in self._logs]
            self._noise = Noise.tuned(self._logs, linearised, np.inf if done else _FIRST_CORRELATION, intensities=tuned)
            self._in_stages()

    def _evaluate(self) -> None:
        for log in self._logs:
            log.evaluate(self._values)

    def _in_stages(self, *, last: bool = False) -> None:
        """The forces first and alone, unless the moments fit well: bad ones are met most cheaply by no thrust."""
        pitching = np.concatenate([log.samples.measured[:, 4] for log in self._logs])
        if self._noise.scatter[4] < _GOOD_MOMENTS * pitching.std():
            self._descend(self._free, self._noise)
            return
        stages = [(~self._turning, (FORCES, PITOT), True), (self._turning, (MOMENTS,), False)]
        for chosen, kinds, with_gusts in stages + stages[:last]:
            if (self._free & chosen).any():
                self._descend(self._free & chosen, self._noise.only(kinds), with_gusts=with_gusts)

    def _descend(self, free: Array, noise: Noise, *, with_gusts: bool = True) -> None:
        """Damped Gauss-Newton steps within the bounds, in units of each doubt."""

        def cost() -> float:
            moved = self._values - self._start
            prior = np.sum((moved / self._doubt) ** 2) + 2 * self._lean @ moved
            return float(sum(log.cost(noise) for log in self._logs) + prior)

        doubt, damping, now = self._doubt[free], 1.0, cost()
        for _ in range(_MOST_STEPS):
            values, parts = self._values, self._linearised(noise, with_gusts)
            curvature, gradient = self._normal_equations(parts, free)
            bounds = ((self._low - values)[free] / doubt, (self._high - values)[free] / doubt)
            self._stepped()
            for attempt in range(6):
                root, step = np.linalg.cholesky(curvature + damping * np.eye(len(curvature))), np.zeros(len(values))
                step[free] = optimize.lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, method="bvls").x
                share = 0.6**attempt
                self._values = np.clip(values + share * step * self._doubt, self._low, self._high)
                for log, part in zip(self._logs, parts, strict=True):
                    log.move_gusts(part, (step * self._doubt)[log.places], share)
                self._evaluate()
                if (then := cost()) < now:
                    break
                damping *= 4
            else:
                self._values = values
                for log, part in zip(self._logs, parts, strict=True):
                    log.move_gusts(part, step[log.places], 0)
                self._evaluate()
                return
            gained, now, damping = now - then, then, damping / 8
            if gained < 1 + 2e-3 * sum(log.cost(noise) for log in self._logs if log.gusts is None):
                return

    def _linearised(self, noise: Noise, with_gusts: bool = True) -> list[NormalEquations]:
        return [
            log.linearised(self._values).weighted(noise.within(log), log.gusts if with_gusts else None)
            for log in self._logs
        ]

    def _normal_equations(self, parts: list[NormalEquations], free: Array) -> tuple[Array, Array]:
        doubt = self._doubt
        curvature, gradient = np.diag(doubt**-2), (self._values - self._start) / doubt**2 + self._lean
        for log, part in zip(self._logs, parts, strict=True):
            curvature[np.ix_(log.places, log.places)] += part.curvature
            gradient[log.places] += part.gradient
        return (curvature * np.outer(doubt, doubt))[np.ix_(free, free)], (gradient * doubt)[free]

    def _covariances(self) -> tuple[Array, Array]:
        """In units of the doubts: the formal one, and one that allows for a model of the wrong form.

        The second counts the flights' information for less, by the slow errors that are left; and adds how much
        stretches of some seconds disagree with each other, as in White's sandwich.
        """
        parts = self._linearised(self._noise)
        curvature = self._normal_equations(parts, self._free)[0]
        formal, unit = np.linalg.inv(curvature), np.eye(len(curvature))
        slow = sum(self._noise.slow_share @ np.sum(part.errors**2, axis=0) for part in parts)
        disagreement = np.zeros((len(self._values),) * 2)
        for log, part in zip(self._logs, parts, strict=True):
            scores = part.scores(log.samples.picks * STEP) * self._doubt[log.places]
            disagreement[np.ix_(log.places, log.places)] += scores.T @ scores
        scattered = disagreement[np.ix_(self._free, self._free)] + _MODEL_FORM * slow * (curvature - unit)
        return formal, formal + formal @ scattered @ formal


def _picks(tracks: Sequence[ResampledLog]) -> list[Array]:
    """Gusts can only be followed from rows that are near each other, so of very long logs only stretches are used."""
    thinning = sum(int(track.usable.sum()) for track in tracks) // _MOST_ROWS + 1
    stride, skipped = int(np.clip(thinning, _LEAST_STRIDE, _MOST_STRIDE)), -(-thinning // _MOST_STRIDE)
    usable = [np.flatnonzero(track.usable) for track in tracks]
    return [rows[np.arange(len(rows)) // _WINDOW % skipped == 0][::stride] for rows in usable]
