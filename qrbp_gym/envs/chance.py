"""Each vehicle's random numbers, a pure function of its seed, its episode and its step."""

import enum

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.program import Program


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


class Chance:
    def __init__(self, program: Program, step: Expr) -> None:
        self._program, self._step = program, step
        self._seed, self.episode = program.state("seed"), program.state("episode")

    def uniform(self, stream: Stream, count: int) -> Expr:
        """The same throughout an episode."""
        return self._program.uniform(count, self._keys(stream, 0))

    def normal(self, stream: Stream, count: int) -> Expr:
        """New at each step."""
        return self._program.normal(count, self._keys(stream, self._step))

    def _keys(self, stream: Stream, step: Expr) -> Expr:
        return ca.vertcat(self._seed, self.episode, step * 64 + int(stream))
