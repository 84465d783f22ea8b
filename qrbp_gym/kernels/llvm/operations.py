"""The IR for each operation of a graph."""

import operator
from collections.abc import Callable

from qrbp_gym.kernels.llvm import elementary
from qrbp_gym.kernels.llvm.ir import Mask, Real

_ON_NUMBERS: dict[str, Callable[..., Real | Mask]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "fabs": abs,
    "fused": Real.times_plus,
    "twice": lambda x: x + x,
    "inv": lambda x: 1.0 / x,
    "sqrt": lambda x: x.builder.call("sqrt", x),
    "rsqrt": elementary.reciprocal_sqrt,
    "assign": lambda x: x,
    "floor": lambda x: x.builder.call("floor", x),
    "copysign": lambda x, y: x.builder.call("copysign", x, y),
    "sign": lambda x: (x > 0.0).select(1.0, (x < 0.0).select(-1.0, x)),
    "fmin": elementary.minimum,
    "fmax": elementary.maximum,
    "exp": elementary.exp,
    "log": elementary.log,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tanh": elementary.tanh,
    "atan2": elementary.atan2,
    "lt": operator.lt,
    "le": lambda x, y: x.compare("ole", y),
    "eq": lambda x, y: x.compare("oeq", y),
    "ne": lambda x, y: x.compare("une", y),
}
_ON_TRUTHS: dict[str, Callable[..., Mask]] = {"and": operator.and_, "or": operator.or_, "not": operator.invert}

COMPILED = frozenset({*_ON_NUMBERS, *_ON_TRUTHS, "if_else_zero", "sq"} - {"fused", "rsqrt"})
"""CasADi's operations that have a vector form."""


def apply(operation: str, operands: list[Real | Mask]) -> Real | Mask:
    if operation in _ON_NUMBERS:
        return _ON_NUMBERS[operation](*map(as_number, operands))
    if operation in _ON_TRUTHS:
        return _ON_TRUTHS[operation](*map(as_truth, operands))
    if operation == "select":
        return as_truth(operands[0]).select(as_number(operands[1]), as_number(operands[2]))
    if operation == "if_else_zero":
        return as_truth(operands[0]).select(as_number(operands[1]), 0.0)
    raise NotImplementedError(f"the back end has no vector form of CasADi's {operation}")


def as_number(value: Real | Mask) -> Real:
    return value.select(1.0, 0.0) if isinstance(value, Mask) else value


def as_truth(value: Real | Mask) -> Mask:
    return value if isinstance(value, Mask) else value.compare("une", 0.0)
