"""A flight as quartic B-splines of one parameter: its place, its attitude, its thrust, and its own clock.

The eighth spline is the seconds that a span takes. So a flight can be quickened anywhere by a change that is local,
and the solver's matrices stay banded.
"""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, CubicSpline, make_lsq_spline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.planning.plan import PLAN_STEP, Series
from qrbp_gym.planning.spatial.problem import ANGLES, PLACE, THRUST

DEGREE, CHANNELS, PACE = 4, 8, 7
WIDTH = DEGREE + 1
# Spans a second in steady flight and at the most, and the most metres a span.
_SPARSEST, _DENSEST, _LONGEST_SPAN = 1.1, 4.5, 14.0
_FEWEST_SPANS = 6


@dataclass(frozen=True, eq=False)
class SampledFlight:
    """A table of a flight at even times, and when it passes each waypoint."""

    time: Array
    values: Array
    passing: Array


@dataclass(frozen=True, eq=False)
class SplineFlight:
    coefficients: Array
    passing: Array
    """The parameter at each waypoint."""

    @classmethod
    def through(cls, track: SampledFlight, fineness: float) -> Self:
        """With short spans where the attitude is busy."""
        time, step = track.time, track.time[1]
        rates = np.gradient(track.values, step, axis=0)
        busy = np.sqrt(np.abs(np.gradient(rates[:, 3:], step, axis=0)).sum(axis=1)) + np.abs(rates[:, 4])
        busy[[0, -1]] = np.maximum(busy[[0, -1]], 1.7)
        density = np.clip(_SPARSEST + 2 * busy, np.linalg.norm(rates[:, PLACE], axis=1) / _LONGEST_SPAN, _DENSEST)
        density = gaussian_filter1d(maximum_filter1d(density, math.ceil(1.5 / step)), 0.7 / step, mode="nearest")
        spans = cumulative_trapezoid(density, time, initial=0)
        count = max(math.ceil(fineness * spans[-1]), _FEWEST_SPANS)
        centres = np.arange(count + DEGREE) - (DEGREE - 1) / 2
        pace = np.interp(centres, spans * count / spans[-1], 1 / density)
        samples = np.linspace(0, count, 3 * count + 1)
        clock = _clock(pace, samples)
        pace, clock = (each * time[-1] / clock[-1] for each in (pace, clock))
        fitted = make_lsq_spline(
            samples, CubicSpline(time, track.values)(clock), _knots(count), DEGREE, method="norm-eq"
        )
        return cls(np.column_stack([fitted.c, pace]), np.interp(track.passing, clock, samples))

    @property
    def spans(self) -> int:
        return len(self.coefficients) - DEGREE

    @property
    def duration(self) -> float:
        return float(_clock(self.coefficients[:, PACE], np.array([self.spans]))[0])

    def legs_at(self, places: Array) -> Array:
        """For each span (a row) and each place within it, how many waypoints lie behind."""
        return np.searchsorted(self.passing, np.arange(self.spans)[:, None] + places)

    def track(self) -> SampledFlight:
        time = np.linspace(0, self.duration, max(round(self.duration / 0.05), 8) + 1)
        return SampledFlight(
            time, self._spline(self._parameter(time))[:, :PACE], _clock(self.coefficients[:, PACE], self.passing)
        )

    def series(self, weight: float) -> Series:
        """All but the aerodynamic force. The duration should be a whole number of rows."""
        where = self._parameter(np.arange(round(self.duration / PLAN_STEP) + 1) * PLAN_STEP)
        values, first, second = (self._spline(where, order) for order in range(3))
        velocity, acceleration = by_time(first[:, PLACE], second[:, PLACE], values[:, PACE:], first[:, PACE:])
        motion = {"position": values[:, PLACE], "velocity": velocity, "acceleration": acceleration}
        return motion | {"euler_angles": values[:, ANGLES], "thrust": values[:, THRUST] * weight}

    @functools.cached_property
    def _spline(self) -> BSpline:
        return BSpline(_knots(self.spans), self.coefficients, DEGREE)

    def _parameter(self, time: Array) -> Array:
        pace, samples = self.coefficients[:, PACE], np.linspace(0, self.spans, 16 * self.spans + 1)
        where = np.interp(time, _clock(pace, samples), samples)
        return np.asarray(where - (_clock(pace, where) - time) / BSpline(_knots(self.spans), pace, DEGREE)(where))


def by_time(first: Expr, second: Expr, pace: Expr, pace_slope: Expr) -> tuple[Expr, Expr]:
    """The first two derivatives by time, from those by the parameter."""
    rate = first / pace
    return rate, (second - rate * pace_slope) / pace**2


def basis(places: Array, order: int = 0) -> Array:
    """For places within a span, from 0 to 1: the weights of its coefficients in a derivative of this order."""
    return np.asarray(BSpline(_knots(1), np.eye(WIDTH), DEGREE)(places, order))


def windows(coefficients: Array) -> Array:
    """Each span's own coefficients."""
    return coefficients.take(np.arange(len(coefficients) - DEGREE)[:, None] + np.arange(WIDTH), axis=0)


def _knots(spans: int) -> Array:
    return np.arange(-DEGREE, spans + WIDTH, dtype=float)


def _clock(pace: Array, where: Array) -> Array:
    # The integral of a uniform B-spline is the one of the next degree on its running sums.
    sums = BSpline(np.arange(-WIDTH, len(pace) + 2.0), np.append(0, np.cumsum(pace)), WIDTH)
    return np.asarray(sums(where) - sums(0.0))
