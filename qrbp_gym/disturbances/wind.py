"""The wind at each vehicle: steady wind, Dryden turbulence and discrete gusts."""

import math
from types import SimpleNamespace

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.disturbances.conditions import MAX_GUSTS
from qrbp_gym.disturbances.rng import CounterRng, Stream
from qrbp_gym.disturbances.settings import Settings, given_or
from qrbp_gym.kernels.language.program import Program
from qrbp_gym.plant.airframe import POSITION, VELOCITY
from qrbp_gym.plant.symbolic import clip

_FOOT = 0.3048
# The time constant L / V would be endless in a hover with no wind.
_LEAST_AIRSPEED = 1.0


class WindModel:
    def __init__(
        self, program: Program, rng: CounterRng, settings: Settings, duration: Expr, forecast: Expr = None
    ) -> None:
        """A gust with no `start` is drawn within `duration`. A mission's `forecast` adds to the steady wind."""
        self._program, self._rng, self._settings, self._duration = program, rng, settings, duration
        self._forecast = ca.SX.zeros(3) if forecast is None else forecast
        self.wind = program.state("wind", 3) if settings.varied else self._forecast
        if settings.varied:
            self._steady, self._turbulence = settings.parameter("wind", 3), settings.parameter("turbulence")
            self._has_gusts, self._downwind = program.state("has_gusts"), program.state("downwind", 2)
            self._filters = program.state("dryden_filters", 5)
            self._steady = self._steady + self._forecast

    def begin(self, given: SimpleNamespace, state: Expr) -> None:
        program = self._program
        downwind = program.let(_direction(given.wind_heading, self._rng.uniform(Stream.WIND, 1)))
        self._settings.draw(wind=ca.vertcat(given.wind_speed * downwind, 0), turbulence=given.turbulence)
        program.assign((self._downwind, downwind), (self._has_gusts, given.gusts), (self._filters, 0))
        program.assign((self.wind, self._steady))
        with program.when(self._turbulence > 0):
            # From the filters' stationary distribution, so the first second is as rough as any other.
            drawn = self._rng.normal(Stream.TURBULENCE, 5)
            program.assign((self._filters, ca.vertcat(drawn[:3], (drawn[1:3] + drawn[3:]) / 2)))
            self._add_turbulence(state)
        self._add_gusts(0)

    def advance(self, state: Expr, time: Expr, dt: Expr) -> None:
        if not self._settings.varied:
            return
        self._program.assign((self.wind, self._steady))
        with self._program.when(self._turbulence > 0):
            first, second = self._filters[:3], self._filters[3:]
            airspeed = ca.sqrt(ca.fmax(ca.sumsqr(state[VELOCITY] - self._steady), _LEAST_AIRSPEED**2))
            half_step = ca.fmin(airspeed * dt / 2 / _dryden_scales(state)[0], 1)
            decay = (1 - half_step) / (1 + half_step)
            driven = decay * first + ca.sqrt(1 - decay**2) * self._rng.normal(Stream.TURBULENCE, 3)
            lagged = decay[1:] * second + (1 - decay[1:]) * (first[1:] + driven[1:]) / 2
            self._program.assign((self._filters, ca.vertcat(driven, lagged)))
            self._add_turbulence(state)
        self._add_gusts(time)

    def _add_turbulence(self, state: Expr) -> None:
        # Across the wind, Dryden's (1 + √3 T s) / (1 + T s)² is this blend of one lag and two.
        across = (math.sqrt(3) * self._filters[1:3] + (1 - math.sqrt(3)) * self._filters[3:]) / math.sqrt(2)
        u, v, w = ca.vertsplit(self._turbulence * _dryden_scales(state)[1] * ca.vertcat(self._filters[0], across))
        # The steady wind may have been set since it was drawn.
        level = self._steady[:2] + 1e-9 * self._downwind
        cos, sin = ca.vertsplit(level / ca.norm_2(level))
        self._program.assign((self.wind, self.wind + ca.vertcat(u * cos - v * sin, u * sin + v * cos, w)))

    def _add_gusts(self, time: Expr) -> None:
        program = self._program
        with program.when(self._has_gusts):
            drawn = self._rng.uniform(Stream.GUSTS, 2 * MAX_GUSTS)
            with program.repeat(self._settings.gust(ca.SX(0))[0], MAX_GUSTS) as index:
                _, speed, updraft, duration, start, heading = self._settings.gust(index)
                phase = clip(
                    (time - given_or(start, drawn[0] * ca.fmax(self._duration - duration, 0))) / duration, 0, 1
                )
                gust = (
                    (1 - ca.cos(2 * math.pi * phase)) / 2 * ca.vertcat(speed * _direction(heading, drawn[1]), updraft)
                )
                program.assign((self.wind, self.wind + gust), (drawn[:-2], drawn[2:]))


def _direction(heading: Expr, drawn: Expr) -> Expr:
    angle = given_or(heading, 2 * math.pi * drawn)
    return ca.vertcat(ca.cos(angle), ca.sin(angle))


def _dryden_scales(state: Expr) -> tuple[Expr, Expr]:
    """Scale lengths in metres, and intensities over W20, from MIL-F-8785C between 10 and 1,000 ft."""
    feet = clip(state[POSITION][2] / _FOOT, 10, 1000)
    widening = ca.exp(-0.4 * ca.log(0.177 + 0.000823 * feet))
    stretching = widening * widening**2
    return feet * _FOOT * ca.vertcat(stretching, stretching, 1), 0.1 * ca.vertcat(widening, widening, 1)
