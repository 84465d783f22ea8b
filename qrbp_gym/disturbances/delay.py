"""A signal's past values, from which a delay of any length reads."""

import itertools
import math

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.language.program import Program


class DelayLine:
    """Values are kept in groups that end at `ages`. A group that the delay does not reach costs nothing."""

    def __init__(self, program: Program, name: str, size: int, most_steps: float, ages: tuple[int, ...]) -> None:
        self._program, oldest = program, math.ceil(most_steps - 1e-9)
        self._groups = list(itertools.pairwise([*(age for age in ages if age < oldest), oldest]))
        self._line = ca.vertsplit(program.state(name, size * oldest), size)

    def fill(self, value: Expr, age: Expr) -> None:
        for newest, oldest in self._groups:
            with self._program.when(age > newest):
                self._program.assign(*((slot, value) for slot in self._line[newest:oldest]))

    def advance(self, value: Expr, age: Expr, total: Expr, *, after: bool = False) -> None:
        """Take in `value`, and add to the field `total` the kept values' share of the signal `age` steps ago.

        That is as they were before, or else `after`. An age that is no whole number blends the values either side.
        """
        history = [value, *self._line]
        for newest, oldest in reversed(self._groups):
            with self._program.when(age > newest):
                ages = range(newest + 1, oldest + 1)
                blend = sum(ca.fmax(1 - ca.fabs(age - each), 0) * history[each - after] for each in ages)
                shifted = zip(self._line[newest:oldest], history[newest:], strict=False)
                self._program.assign((total, total + blend), *shifted)
