"""Each vehicle's random numbers, a pure function of its seed, its episode and its step."""

import enum

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.program import Key, Program

_BASE, _SEED_DIGITS = 2**20, 3


class Stream(enum.IntEnum):
    """One for each use, so that switching a condition on leaves the others' draws as they were."""

    WIND = 1
    GUSTS = 2
    TURBULENCE = 3
    NOISE = 4
    BIAS = 5
    VEHICLE = 6
    ROTORS = 7
    START = 8
    REFERENCE = 9
    FAILURE = 10
    ACTION_DELAY = 11
    SENSOR_DELAY = 12


class CounterRng:
    """The fields `seed` and `episode` hold digits, lowest first."""

    def __init__(self, program: Program, step: Expr) -> None:
        self._program, self._step = program, step
        self._seed, self._episode = program.state("seed", _SEED_DIGITS), program.state("episode", 2)

    def next_episode(self) -> None:
        carry = self._episode[0] == _BASE - 1
        self._program.assign((self._episode, self._episode + ca.vertcat(1 - _BASE * carry, carry)))

    def uniform(self, stream: Stream, count: int) -> Expr:
        """The same throughout an episode."""
        return self._program.uniform(count, self._keys(stream, 0))

    def between(self, stream: Stream, low: Expr, high: Expr) -> Expr:
        return low + (high - low) * self.uniform(stream, low.numel())

    def normal(self, stream: Stream, count: int) -> Expr:
        """New at each step."""
        return self._program.normal(count, self._keys(stream, self._step))

    def _keys(self, stream: Stream, step: Expr) -> list[Key]:
        numbers = (
            [(digit, _BASE**place) for place, digit in enumerate(each.elements())]
            for each in (self._seed, self._episode)
        )
        return [*numbers, [(step, 64), (int(stream), 1)]]


def seed_digits(seeds: Array) -> Array:
    return np.asarray(seeds[:, None] // _BASE ** np.arange(_SEED_DIGITS) % _BASE)
