"""Writing a large expression once a process, however many programs hold it.

Python takes some 50 µs over each operation that it hands to CasADi, and CasADi copies a finished graph far sooner.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ParamSpec, TypeVar

import casadi as ca

from qrbp_gym.aliases import Expr

P = ParamSpec("P")
T = TypeVar("T")
_MOST_KEPT = 64


def traced(function: Callable[P, T]) -> Callable[P, T]:
    """For a pure function of dataclasses, tuples and expressions.

    It takes effect where the first argument holds symbols, as a kernel's model does. A model of numbers would need a
    trace for each vehicle.
    """
    traces: dict[Hashable, tuple[ca.Function, Any]] = {}

    @functools.wraps(function)
    def inlined(*arguments: P.args, **keywords: P.kwargs) -> T:
        leaves: list[Expr] = []
        form = _form(arguments[0], leaves)
        if keywords or not leaves:
            return function(*arguments, **keywords)
        key = form, _form(arguments[1:], leaves)
        if (trace := traces.get(key)) is None:
            symbols = [ca.SX.sym("leaf", leaf.sparsity()) for leaf in leaves]
            results: list[Expr] = []
            _form(example := function(*_filled(arguments, iter(symbols)), **keywords), results)
            if len(traces) == _MOST_KEPT:
                traces.clear()
            trace = traces[key] = ca.Function("traced", symbols, results, {"cse": True}), example
        result: T = _filled(trace[1], iter(trace[0].call(leaves)))
        return result

    return inlined


def _form(value: Any, leaves: list[Expr]) -> Any:
    """A key for all of `value` but its symbolic parts, which are added to `leaves`."""
    if isinstance(value, ca.SX):
        leaves.append(value)
        return value.dim(True)
    if dataclasses.is_dataclass(value):
        return type(value), _form(tuple(getattr(value, field.name) for field in dataclasses.fields(value)), leaves)
    if isinstance(value, tuple):
        return tuple(_form(each, leaves) for each in value)
    return value if isinstance(value, int | float | ca.MX | None) else ca.DM(value).serialize()


def _filled(value: Any, leaves: Iterator[Expr]) -> Any:
    """`value` with the next `leaves` for its symbolic parts."""
    if isinstance(value, ca.SX):
        return next(leaves)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: _filled(getattr(value, field.name), leaves) for field in dataclasses.fields(value)}
        return dataclasses.replace(value, **fields)
    return tuple(_filled(each, leaves) for each in value) if isinstance(value, tuple) else value
