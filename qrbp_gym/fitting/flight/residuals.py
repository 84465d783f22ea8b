"""One log's errors, how much each counts, and its share of the normal equations with the gusts eliminated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from qrbp_gym.aliases import Array
from qrbp_gym.fitting.flight.equations import FORCES, KINDS, PITOT, Equations, Samples
from qrbp_gym.fitting.flight.preparation.resampling import STEP
from qrbp_gym.fitting.flight.wind import Gusts
from qrbp_gym.plant.airframe import GRAVITY

# In rows: the least that a slow error is ever taken for.
_LEAST_CORRELATION = 6
# Standard deviations past which an error counts for less, as in Huber's loss.
_OUTLIER = 3.0
# The least scatter believed of the model: a share of each signal's own; and in weights, rad/s² and m/s.
_LEAST_SHARE, _LEAST_SCATTER = 0.01, np.repeat([0.002, 0.02, 0.1], [3, 3, 1])
# The equations' own approximations leave up to so many times that.
_RESOLUTION = 3.5
# The model's moments are small differences of large ones, and their errors are less like noise.
_TRUST = np.repeat([1, 0.25, 0.5], [3, 3, 1])
_TUNING_STEPS, _INTENSITIES = 8, (0.01, 3.0)
_STRETCH_SECONDS = 3.0
# m/s. Far enough past the tolerance to which the wakes are settled.
_PROBE = 0.2


@dataclass(frozen=True, eq=False)
class Noise:
    """For each kind of error: its scatter, the share of its rows that count as independent, and how much is slow."""

    scatter: Array
    independent: Array
    slow_share: Array
    scatter_of: dict["Residuals", Array] = field(default_factory=dict)

    def within(self, log: "Residuals") -> Self:
        """A gentle flight's errors are smaller than a hard one's. Halfway to its own, so that neither rules the fit."""
        return replace(self, scatter=np.sqrt(self.scatter * self.scatter_of.get(log, self.scatter)))

    @property
    def weights(self) -> Array:
        return np.asarray(self.independent / self.scatter**2)

    def only(self, kinds: Sequence[slice | int]) -> Self:
        counted = np.zeros(KINDS)
        for kind in kinds:
            counted[kind] = 1
        return replace(self, independent=self.independent * counted)

    @classmethod
    def of(
        cls, logs: Sequence["Residuals"], longest: float, left: Array | None = None, absorbed: Array | float = 0.0
    ) -> Self:
        """From the logs' errors; or from those `left` by gusts, which have `absorbed` so many degrees of freedom."""
        errors = np.vstack([log.errors for log in logs]) if left is None else left
        measured = np.vstack([log.samples.measured for log in logs])
        counts = np.append(np.full(PITOT, len(errors)), np.count_nonzero(measured[:, PITOT]))
        most = np.quantile(np.abs(errors), 0.99, axis=0)
        errors = np.clip(errors, -most, most)
        found = np.sqrt(np.sum(errors**2, axis=0) / np.maximum(counts - absorbed, 0.1 * counts + 1))
        scatter = np.maximum(found, least := _least_scatter(logs))
        lengths = np.array([_correlation_length(column) if longest > 1 else 1 for column in errors.T])
        # A slow error far under the least scatter, such as an accelerometer's bias, is only as bad as its own size.
        weighed = np.maximum(lengths * (found / scatter) ** 2, np.minimum(lengths, _LEAST_CORRELATION))
        own = {log: np.maximum(np.sqrt(np.mean(log.errors**2, axis=0)), least) for log in logs}
        apart = len(logs) > 1 and left is None and not counts[PITOT]
        return cls(scatter, _TRUST / np.minimum(weighed, longest), 1 - 1 / lengths, own if apart else {})

    @classmethod
    def tuned(
        cls, logs: Sequence["Residuals"], parts: Sequence["Linearised"], longest: float, *, intensities: bool = True
    ) -> Self:
        """The noise beside the gusts, and their intensities, that make the errors likeliest: MacKay's iteration."""
        noise = cls.of(logs, 1)
        noise = replace(noise, scatter=noise.scatter / 3)
        for step in range(1, _TUNING_STEPS + 1):
            left, absorbed = [], np.zeros(KINDS)
            for log, part in zip(logs, parts, strict=True):
                left.append(part.errors)
                if (gusts := log.gusts) is None:
                    continue
                slopes = part.wind_slopes * np.sqrt(noise.weights)[:, None]
                posterior, errors = gusts.posterior(slopes), part.errors * np.sqrt(noise.weights)
                change = -posterior.solved(np.einsum("nkw,nk->nw", slopes, errors) + gusts.pull())
                left[-1] = part.errors + np.einsum("nkw,nw->nk", part.wind_slopes, change)
                taken = np.mean(np.sum(np.einsum("nkw,snw->snk", slopes, posterior.errors()) ** 2, axis=1), axis=0)
                absorbed += taken
                if intensities:
                    growth = np.sum(gusts.innovations(gusts.history + change) ** 2) / (taken.sum() + 1e-9)
                    gusts.intensity = float(np.clip(gusts.intensity * np.sqrt(growth), *_INTENSITIES))
            noise = cls.of(logs, longest if step == _TUNING_STEPS else 1, np.vstack(left), absorbed)
        return noise


def is_resolved(logs: Sequence["Residuals"]) -> bool:
    errors = np.vstack([log.errors for log in logs])
    return bool((np.sqrt(np.mean(errors**2, axis=0)) < _RESOLUTION * _least_scatter(logs)).all())


def _least_scatter(logs: Sequence["Residuals"]) -> Array:
    sizes = np.vstack([log.samples.measured for log in logs]).std(axis=0)
    return np.asarray(np.maximum(_LEAST_SHARE * sizes, _LEAST_SCATTER * np.repeat([logs[0].weight, 1], [3, KINDS - 3])))


def _correlation_length(errors: Array) -> float:
    echo = signal.correlate(errors, errors, method="fft")[len(errors) - 1 :] / (errors @ errors + 1e-30)
    return float(max(2 * echo[: int(np.argmax(np.append(echo, -1) < 0.05))].sum() - 1, 1))


@dataclass(frozen=True, eq=False)
class Linearised:
    """A log's errors, and their slopes by its values and by each row's wind."""

    errors: Array
    slopes: Array
    wind_slopes: Array

    def weighted(self, noise: Noise, gusts: Gusts | None) -> "NormalEquations":
        weights = np.sqrt(noise.weights / np.maximum(np.abs(self.errors) / noise.scatter / _OUTLIER, 1))
        errors, slopes = self.errors * weights, self.slopes * weights[..., None]
        flat = slopes.reshape(-1, slopes.shape[-1])
        curvature, gradient = flat.T @ flat, flat.T @ errors.ravel()
        if gusts is None:
            return NormalEquations(errors, slopes, curvature, gradient)
        wind_slopes = self.wind_slopes * weights[..., None]
        sides = wind_slopes.transpose(0, 2, 1) @ np.concatenate([slopes, errors[..., None]], axis=2)
        sides[..., -1] += gusts.pull()
        following = gusts.posterior(wind_slopes).solved(sides)
        taken = np.tensordot(sides[..., :-1], following, ([0, 1], [0, 1]))
        slopes = slopes - wind_slopes @ following[..., :-1]
        return NormalEquations(
            errors, slopes, curvature - taken[:, :-1], gradient - taken[:, -1], (gusts.history, following)
        )


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """By a log's values alone: its gusts follow them, as Schur's complement has it."""

    errors: Array
    slopes: Array
    curvature: Array
    gradient: Array
    gusts: tuple[Array, Array] | None = None
    """Their history, and how it falls with each value and with none."""

    def scores(self, time: Array) -> Array:
        """Each stretch's share of the gradient. With gusts, their prior's share is left out."""
        firsts = np.unique(time // _STRETCH_SECONDS, return_index=True)[1]
        return np.asarray(np.add.reduceat(np.einsum("nkv,nk->nv", self.slopes, self.errors), firsts))


class Residuals:
    """`places` are those of its values among all the unknowns."""

    def __init__(self, equations: Equations, samples: Samples, places: Array) -> None:
        self._equations, self.samples, self.places = equations, samples, places
        self._wind = slice(first := equations.names.index("wind_x"), first + 3)
        self.wind_places, self.weight = places[self._wind][:2], equations.vehicle.mass * GRAVITY
        self.gusts: Gusts | None = None
        self.errors = self._rows = np.empty((0, KINDS))
        self._wakes: tuple[Array, Array] | None = None
        self._linearised: Linearised | None = None
        self._response: Array | None = None

    def evaluate(self, values: Array) -> Array:
        own = values[self.places]
        gusts = np.zeros((len(self.samples.picks), 3)) if self.gusts is None else self.gusts.history
        self._rows = self.samples.rows(own, gusts if self._response is None else 0.0)
        self._wakes = self._equations.settle(own, self._rows, self._wakes and self._wakes[0])
        self.errors, self._linearised = self._equations.errors(own, self._rows, self._wakes), None
        if self._response is not None:
            self.errors += np.einsum("nkw,nw->nk", self._response, gusts)
        return self.errors

    def hold_response(self, values: Array) -> None:
        """From now on the gusts act linearly, as they would on the vehicle of these values.

        They are then coloured noise, and the fit generalised least squares. Otherwise a wing that feels them more
        would be preferred, since lighter ones would do.
        """
        slopes = self.linearised(values).slopes
        self._response = slopes[..., self._wind].copy()
        self._linearised = Linearised(self.evaluate(values), slopes, self._response)

    def cost(self, noise: Noise) -> float:
        sizes = np.abs(self.errors) / noise.within(self).scatter
        huber = np.where(sizes < _OUTLIER, sizes**2, _OUTLIER * (2 * sizes - _OUTLIER))
        roughness = 0 if self.gusts is None else np.sum(self.gusts.innovations(self.gusts.history) ** 2)
        return float(np.sum(huber * noise.independent) + roughness)

    def linearised(self, values: Array) -> Linearised:
        """At the values last evaluated."""
        if self._linearised is None:
            assert self._wakes is not None
            slopes = self._equations.slopes(values[self.places], self._rows, self._wakes)
            response = slopes[..., self._wind] if self._response is None else self._response
            self._linearised = Linearised(self.errors, slopes, response)
        return self._linearised

    def move_gusts(self, part: NormalEquations, step: Array, share: float) -> None:
        if self.gusts is not None and part.gusts is not None:
            history, following = part.gusts
            self.gusts.history = history - share * following @ np.append(step, 1)

    def feedback(self, values: Array) -> Array:
        """The gradient of Onsager and Machlup's term: less half the time integral of the velocity's damping.

        A gust changes the very velocity that its force is set against. Least squares alone takes that for a weaker
        wing. The damping is a trace, so one probe of random signs for each row finds it.
        """
        track, picks, own = self.samples.track, self.samples.picks, values[self.places]
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(picks), 3))
        probe = Rotation.from_quat(track.series["attitude"][picks], scalar_first=True).apply(_PROBE * signs)
        rows = self.samples.rows(own, probe)
        probed = self._equations.slopes(own, rows, self._equations.settle(own, rows, self._wakes and self._wakes[0]))
        change = (probed - self.linearised(values).slopes)[:, FORCES] / _PROBE
        seconds = STEP * np.median(np.diff(picks))
        return np.asarray(-seconds / 2 * np.tensordot(signs, change, 2) / self._equations.vehicle.mass)

    def gusts_throughout(self) -> Array | None:
        if self.gusts is None:
            return None
        rows = np.arange(len(self.samples.track.time))
        return np.column_stack([np.interp(rows, self.samples.picks, axis) for axis in self.gusts.history.T])
