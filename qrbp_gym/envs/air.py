"""The wind at each vehicle: steady wind, Dryden turbulence and discrete gusts."""

import math

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.envs.chance import Chance, Stream
from qrbp_gym.envs.conditions import Conditions
from qrbp_gym.kernels.program import Program
from qrbp_gym.plant.airframe import POSITION, VELOCITY
from qrbp_gym.plant.symbolic import clip

_FOOT = 0.3048
# The time constant L / V would be endless in a hover with no wind.
_LEAST_AIRSPEED = 1.0


class Air:
    def __init__(self, program: Program, chance: Chance, conditions: Conditions, duration: float) -> None:
        self._program, self._chance, self._conditions, self._duration = program, chance, conditions, duration
        self._moves = bool(conditions.wind_speed or conditions.turbulence or conditions.gusts)
        self.wind = program.state("wind", 3) if self._moves else ca.SX.zeros(3)
        if self._moves:
            self._downwind = program.state("downwind", 2)
            self._filters = program.state("dryden_filters", 5 if conditions.turbulence else 0)
            self._gusts = [program.state(f"gust_{index}", 3) for index in range(len(conditions.gusts))]

    def begin(self, state: Expr) -> None:
        if not self._moves:
            return
        program, conditions = self._program, self._conditions
        program.assign((self._downwind, self._direction(conditions.wind_heading, self._chance.uniform(Stream.WIND, 1))))
        if conditions.gusts:
            drawn = self._chance.uniform(Stream.GUSTS, 2 * len(conditions.gusts))
            for index, (gust, field) in enumerate(zip(conditions.gusts, self._gusts, strict=True)):
                latest = program.constant(max(self._duration - gust.duration, 0))
                start = drawn[2 * index] * latest if gust.start is None else program.constant(gust.start)
                program.assign((field, ca.vertcat(start, self._direction(gust.heading, drawn[2 * index + 1]))))
        if conditions.turbulence:
            # From the filters' stationary distribution, so the first second is as rough as any other.
            drawn = self._chance.normal(Stream.TURBULENCE, 5)
            program.assign((self._filters, ca.vertcat(drawn[:3], (drawn[1:3] + drawn[3:]) / 2)))
        self._blow(state, 0)

    def advance(self, state: Expr, time: Expr, dt: Expr) -> None:
        if not self._moves:
            return
        if self._conditions.turbulence:
            first, second = self._filters[:3], self._filters[3:]
            airspeed = ca.fmax(ca.norm_2(state[VELOCITY] - self._mean_wind()), _LEAST_AIRSPEED)
            half_step = ca.fmin(airspeed * dt / 2 / _dryden_scales(state)[0], 1)
            decay = (1 - half_step) / (1 + half_step)
            driven = decay * first + ca.sqrt(1 - decay**2) * self._chance.normal(Stream.TURBULENCE, 3)
            lagged = decay[1:] * second + (1 - decay[1:]) * (first[1:] + driven[1:]) / 2
            self._program.assign((self._filters, ca.vertcat(driven, lagged)))
        self._blow(state, time)

    def _blow(self, state: Expr, time: Expr) -> None:
        program, conditions = self._program, self._conditions
        wind = self._mean_wind()
        if conditions.turbulence:
            # Across the wind, Dryden's (1 + √3 T s) / (1 + T s)² is this blend of one lag and two.
            across = (math.sqrt(3) * self._filters[1:3] + (1 - math.sqrt(3)) * self._filters[3:]) / math.sqrt(2)
            strength = program.constant(conditions.turbulence) * _dryden_scales(state)[1]
            u, v, w = ca.vertsplit(strength * ca.vertcat(self._filters[0], across))
            cos, sin = ca.vertsplit(self._downwind)
            wind += ca.vertcat(u * cos - v * sin, u * sin + v * cos, w)
        for gust, field in zip(conditions.gusts, self._gusts, strict=True):
            speed, updraft, duration = program.constant((gust.speed, gust.updraft, gust.duration))
            phase = clip((time - field[0]) / duration, 0, 1)
            wind += (1 - ca.cos(2 * math.pi * phase)) / 2 * ca.vertcat(speed * field[1:], updraft)
        program.assign((self.wind, wind))

    def _mean_wind(self) -> Expr:
        return ca.vertcat(self._program.constant(self._conditions.wind_speed) * self._downwind, 0)

    def _direction(self, heading: float | None, drawn: Expr) -> Expr:
        angle = 2 * math.pi * drawn if heading is None else self._program.constant(heading)
        return ca.vertcat(ca.cos(angle), ca.sin(angle))


def _dryden_scales(state: Expr) -> tuple[Expr, Expr]:
    """Scale lengths in metres, and intensities over W20, from MIL-F-8785C between 10 and 1,000 ft."""
    feet = clip(state[POSITION][2] / _FOOT, 10, 1000)
    widening = ca.exp(-0.4 * ca.log(0.177 + 0.000823 * feet))
    stretching = widening * widening**2
    return feet * _FOOT * ca.vertcat(stretching, stretching, 1), 0.1 * ca.vertcat(widening, widening, 1)
