"""Small tools for writing and evaluating CasADi expressions."""

import contextlib
from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array, Expr

TINY = 1e-12
"""Added under a square root, it keeps derivatives finite at zero speed."""
# From so many rows on, it pays to merge equal subexpressions, and to compile.
_WORTH_MERGING, _WORTH_COMPILING = 2000, 100_000


def clip(value: Expr, low: Expr, high: Expr) -> Expr:
    return ca.fmin(ca.fmax(value, low), high)


def smooth_step(value: Expr, start: Expr, end: Expr) -> Expr:
    """0 up to `start` and 1 from `end`, with a continuous slope."""
    fraction = clip((value - start) / (end - start), 0, 1)
    return fraction * fraction * (3 - 2 * fraction)


def newton(residual: Callable[[Expr], Expr], guess: Expr, iterations: int) -> Expr:
    """A root as an explicit expression: a fixed number of Newton steps, with no loop or branch."""
    unknown = ca.SX.sym("unknown")
    value = residual(unknown)
    step = unknown - value / ca.jacobian(value, unknown)
    for _ in range(iterations):
        guess = ca.substitute(step, unknown, ca.SX(guess))
    return guess


def over_rows(function: Callable[..., Expr], *arguments: ArrayLike) -> Array:
    """`function` applied to each row of the arguments; its results are the rows returned."""
    tables = [np.asarray(argument, dtype=float).reshape(np.shape(argument)[0], -1) for argument in arguments]
    if len(tables[0]) > _WORTH_COMPILING:
        with contextlib.suppress(NotImplementedError):
            return _compiled_over_rows(function, tables)
    symbols = [ca.SX.sym("argument", table.shape[1]) for table in tables]
    result = ca.SX(function(*symbols))
    mapped = ca.Function("rows", symbols, [ca.cse(result) if len(tables[0]) > _WORTH_MERGING else result])
    return np.ascontiguousarray(mapped.map(len(tables[0]))(*(table.T for table in tables)).full().T)


def _compiled_over_rows(function: Callable[..., Expr], tables: list[Array]) -> Array:
    from qrbp_gym.kernels.runtime.mapping import Mapped

    ends = np.cumsum([0, *(table.shape[1] for table in tables)]).tolist()
    return Mapped(ends[-1], lambda _, row: ca.SX(function(*ca.vertsplit(row, ends))))(np.hstack(tables))
