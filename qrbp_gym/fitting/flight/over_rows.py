"""Expressions for many rows of numbers: interpreted at first, and compiled once that would have paid."""

import functools
from collections.abc import Callable

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.runtime.mapping import Mapped

# Compiling costs as much as interpreting so many rows. One call foretells so many more of its size.
_WORTH_COMPILING, _CALLS_AHEAD = 25_000, 12
_INTERPRETED_AT_ONCE, _COMPILED_AT_ONCE = 16, 128


class OverRows:
    """The first of `inputs` is shared by all the rows. `output` is only called when it is first needed."""

    def __init__(self, inputs: list[Expr], output: Callable[[], Expr]) -> None:
        self._row, self._output, self._done = ca.vertcat(*inputs), output, 0

    def __call__(self, values: Array, *tables: Array) -> Array:
        count = len(tables[0])
        self._done += count
        if self._done + _CALLS_AHEAD * count > _WORTH_COMPILING:
            self._done = _WORTH_COMPILING + 1
            run, size = self._compiled, _COMPILED_AT_ONCE
        else:
            run, size = self._interpreted, _INTERPRETED_AT_ONCE
        rows = np.hstack([np.broadcast_to(values, (count, len(values))), *tables])
        chunk, results = np.zeros((size, rows.shape[1])), np.empty((count, self._function.nnz_out(0)))
        for first in range(0, count, size):
            filled = min(size, count - first)
            chunk[:filled] = rows[first : first + size]
            results[first : first + size] = run(chunk)[:filled]
        return results

    @functools.cached_property
    def _function(self) -> ca.Function:
        return ca.Function("row", [self._row], [ca.cse(ca.vec(ca.densify(self._output())))])

    @functools.cached_property
    def _compiled(self) -> Callable[[Array], Array]:
        return Mapped(self._row.numel(), lambda _, row: self._function(row)).sized(_COMPILED_AT_ONCE)

    @functools.cached_property
    def _interpreted(self) -> Callable[[Array], Array]:
        buffer, run = self._function.map(_INTERPRETED_AT_ONCE).buffer()
        results = np.empty((_INTERPRETED_AT_ONCE, self._function.nnz_out(0)))
        buffer.set_res(0, results.data)

        def interpreted(rows: Array) -> Array:
            buffer.set_arg(0, rows.data)
            run()
            return results

        return interpreted
