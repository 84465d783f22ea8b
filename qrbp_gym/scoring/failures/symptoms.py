"""What can be measured in the last seconds before failures. Each symptom has a phrase for each failure, or ""."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.onboard.context import PolicyContext
from qrbp_gym.planning.plan import Plan
from qrbp_gym.plant.airframe import GRAVITY
from qrbp_gym.scoring.failures.black_box import LastSeconds

SATURATION_BAND = 1e-3
"""Of the range of a rotor's speed: a command this near an end is at its limit."""

_LEAST_SATURATED, _LEAST_WIND, _LEAST_TUMBLE = 0.2, 1.0, 60.0
# An oscillation has this many swings, each past this amplitude: in rad/s for a rate, and in weights for the thrust.
_LEAST_SWINGS, _SWING = 4, np.array([0.8, 0.8, 0.8, 0.25], dtype=np.float32)[:, None, None]
_AXES = ("the rate about the nose", "the pitch rate", "the yaw rate")


class Symptoms:
    def __init__(self, last: LastSeconds, context: PolicyContext) -> None:
        self._last, self._past, self._context, self._plan = last, last.before, context, context.plan
        self._rows = context.firsts[last.at.reference_index] + last.before.step
        self._weights = last.flown / last.flown.sum(axis=0).astype(np.float32)
        self._error = last.before.reference_position - last.before.position
        self._distance = np.sqrt(_dot(self._error, self._error))
        self._weight = context.plant.vehicle.mass * GRAVITY

    def phrases(self) -> Iterator[tuple[str, ...]]:
        """For each failure, the most telling first."""
        kinds = (
            self._weak_rotor,
            self._runaway,
            self._oscillation,
            self._thrust,
            self._saturation,
            self._tumble,
            self._steady_error,
        )
        return zip(*(kind() for kind in kinds), strict=True)

    def winds(self) -> list[str]:
        """Against the planned heading."""
        ahead, left = along_heading(self._mean(self._past.wind), self.headings)[:, :2].T
        speeds = np.hypot(ahead, left)
        kinds = np.where(np.abs(left) > np.abs(ahead), "crosswind", np.where(ahead > 0, "tailwind", "headwind"))
        return _where(speeds > _LEAST_WIND, "a {} of {:.1f} m/s".format, kinds, speeds)

    @functools.cached_property
    def headings(self) -> Array:
        return np.asarray(self._plan.euler_angles[self._rows[-1], 2])

    def _weak_rotor(self) -> list[str]:
        """At the very end, since it may have failed only then."""
        recent, top = self._latest(0.4), self._context.model.max_speed
        turning = self._past.rotor_speeds[recent].max(axis=0)
        asked = self._past.command[recent].mean(axis=0, where=self._last.flown[recent, :, None])
        shares = np.where(asked > 0.3 * top, turning / np.maximum(asked, 1e-9), 1)
        weakest, share = shares.argmin(axis=1), shares.min(axis=1)
        # Motors that lag behind a rising command do so together.
        lags = share < 0.7 * np.minimum(np.sort(shares, axis=1)[:, 1], 1)
        return _where(lags, "rotor {} turned at {:.0%} of its commanded speed".format, weakest + 1, share)

    def _runaway(self) -> list[str]:
        """The thrust's departure from the plan's, regressed on the position error, while both were still moderate."""
        past, mass = self._past, self._context.plant.vehicle.mass
        error, distance = self._error, self._distance
        push = past.thrust * _dot(_nose(past.attitude), error) - self._planned_thrust * _dot(
            _nose(self._planned_attitude), error
        )
        push = push / (mass * np.maximum(distance, 1e-6))
        counted = self._last.flown & (distance > 0.05) & (np.abs(push) < GRAVITY) & (self._turned < _LEAST_TUMBLE)
        count = np.maximum(counted.sum(axis=0), 1).astype(np.float32)
        x, y = ((each - np.sum(each * counted, axis=0) / count) * counted for each in (distance, push))
        xx, xy, yy = (np.sum(first * second, axis=0) for first, second in ((x, x), (x, y), (y, y)))
        slope, away = xy / np.maximum(xx, 1e-9), np.sum((push < 0) & counted, axis=0) / count
        runs = (count > 10) & (away > 0.8) & (slope < -0.2) & (xy < -0.8 * np.sqrt(xx * yy))
        phrase = "the thrust pushed it away from the reference, by {:.1f} m/s² more for each metre of error"
        return _where(runs, phrase.format, -slope)

    def _oscillation(self) -> list[str]:
        past, flown = self._past, self._last.flown
        channels = np.stack([*_parts(past.body_rates), (past.thrust - self._planned_thrust) / self._weight])
        signals = (channels - np.sum(channels * self._weights, axis=1, keepdims=True)) * flown
        sides = (signals > _SWING).astype(np.int8) - (signals < -_SWING)
        side, swung = sides[:, 0], np.zeros(sides.shape, dtype=bool)
        for index in range(1, len(flown)):
            now = sides[:, index]
            swung[:, index], side = now * side < 0, now + side * (now == 0)
        swings = swung.sum(axis=1, dtype=np.int16)
        worst, failure = swings.argmax(axis=0), np.arange(swings.shape[1])
        swings, swung, size = (
            swings[worst, failure],
            swung[worst, :, failure].T,
            np.abs(signals).max(axis=1)[worst, failure],
        )
        span = len(swung) - 1 - swung[::-1].argmax(axis=0) - swung.argmax(axis=0)
        frequency = (swings - 1) / (2 * np.maximum(span, 1) * self._last.interval)

        def phrase(channel: int, size: float, frequency: float) -> str:
            if channel < len(_AXES):
                return f"{_AXES[channel]} oscillated at {frequency:.1f} Hz, by up to {size:.1f} rad/s"
            return f"the thrust oscillated at {frequency:.1f} Hz, by up to {size:.0%} of the weight"

        return _where(swings >= _LEAST_SWINGS, phrase, worst, size, frequency)

    def _thrust(self) -> list[str]:
        given, planned = self._mean(self._past.thrust), self._mean(self._planned_thrust)
        offset = self._last.at.position - self._last.at.reference_position
        too_low = -offset[:, 2] > np.maximum(np.hypot(offset[:, 0], offset[:, 1]), 0.5)
        fastest = self._past.command.max(axis=0).max(axis=1) / self._context.model.max_speed

        def phrase(given: float, planned: float, spare: bool, fastest: float) -> str:
            unused = f", and no rotor was commanded past {fastest:.0%} of its top speed" if spare else ""
            return f"the thrust averaged {given:.3g} N, where the plan has {planned:.3g}{unused}"

        differs = np.abs(given - planned) > 0.1 * self._weight
        spare = too_low & (fastest < 0.95)
        return _where(differs | spare, phrase, given, planned, spare, fastest)

    def _steady_error(self) -> list[str]:
        recent = self._latest(1.5)
        low, high = self._distance[recent].min(axis=0), self._distance[recent].max(axis=0)
        steady = self._last.flown[recent][0] & (low > 0.5) & (high < 1.25 * low)
        return _where(steady, "the error stayed between {:.2f} and {:.2f} m for the final 1.5 s".format, low, high)

    def _tumble(self) -> list[str]:
        turned = self._turned.max(axis=0)
        return _where(turned > _LEAST_TUMBLE, "it turned up to {:.0f}° from the planned attitude".format, turned)

    def _saturation(self) -> list[str]:
        shares, flown = self._past.command / self._context.model.max_speed, self._last.flown[..., None]
        ends = (shares > 1 - SATURATION_BAND, shares < SATURATION_BAND)
        seconds = self._last.interval * np.hstack([np.sum(each & flown, axis=0) for each in ends])
        (end, rotor), longest = np.divmod(seconds.argmax(axis=1), 4), seconds.max(axis=1)
        limit = np.where(end, "commanded to stop", "at its upper limit")
        return _where(longest >= _LEAST_SATURATED, "rotor {} was {} for {:.1f} s".format, rotor + 1, limit, longest)

    @functools.cached_property
    def _planned_thrust(self) -> Array:
        return np.asarray(self._plan.thrust[self._rows], dtype=np.float32)

    @functools.cached_property
    def _planned_attitude(self) -> Array:
        return np.moveaxis(_attitudes(self._plan).take(self._rows, axis=1), 0, -1)

    @functools.cached_property
    def _turned(self) -> Array:
        """Degrees from the planned attitude."""
        alike = np.minimum(np.abs(_dot(self._past.attitude, self._planned_attitude)), 1)
        return np.asarray(np.degrees(2 * np.arccos(alike)))

    def _latest(self, seconds: float) -> slice:
        return slice(-max(round(seconds / self._last.interval), 1), None)

    def _mean(self, series: Array) -> Array:
        return np.asarray(np.sum(series.T * self._weights.T, axis=-1).T)


def along_heading(vectors: Array, headings: Array) -> Array:
    """Ahead, to the left, and up."""
    turned = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(-1j * headings)
    return np.column_stack([turned.real, turned.imag, vectors[:, 2]])


def tilts(attitudes: Array) -> Array:
    """Of the nose from the vertical, in degrees."""
    return np.asarray(np.degrees(np.arccos(np.clip(_nose(attitudes)[..., 2], -1, 1))))


@functools.lru_cache(maxsize=1)
def _attitudes(plan: Plan) -> Array:
    """Kept, since a policy that is not batched comes here after each episode."""
    return plan.attitude.T.astype(np.float32, order="C")


def _nose(attitudes: Array) -> Array:
    w, x, y, z = _parts(attitudes)
    return np.moveaxis(np.stack([1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)]), 0, -1)


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(sum(a * b for a, b in zip(_parts(first), _parts(second), strict=True)))


def _parts(vectors: Array) -> Array:
    """One component at a time is how they lie in memory."""
    return np.moveaxis(vectors, -1, 0)


def _where(holds: Array, phrase: Callable[..., str], *figures: Array) -> list[str]:
    rows = zip(holds.tolist(), *(each.tolist() for each in figures), strict=True)
    return [phrase(*values) if held else "" for held, *values in rows]
