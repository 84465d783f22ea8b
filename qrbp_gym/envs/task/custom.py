"""A user's own reward or ending: a function of named symbols, checked once and compiled into the step."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.errors import InputError, unknown_name
from qrbp_gym.kernels.language.graph import OPERATIONS
from qrbp_gym.kernels.llvm.operations import COMPILED

SYMBOLS = {
    **dict.fromkeys(("position", "velocity", "body_rates", "nose", "wind"), 3),
    **dict.fromkeys(("position_error", "velocity_error", "reference_position", "reference_velocity"), 3),
    **dict.fromkeys(("attitude", "rotor_speeds", "action", "action_change"), 4),
    **dict.fromkeys(("time", "progress", "thrust", "shaft_power", "clearance", "on_feet"), 1),
}
"""What an ending may use, with their sizes. docs/environments.md says what each holds."""
REWARD_SYMBOLS = SYMBOLS | dict.fromkeys(("failed", "succeeded", "reward"), 1)
_ENDINGS = ("ended", "success", "lost")
_USABLE = (
    "arithmetic, whole powers, comparisons, logic, if_else, fmin, fmax, fabs, sign, floor, sqrt, exp, log, sin, cos, "
    "tanh and atan2"
)

Rule = Callable[[Any], Any]


class _Symbols:
    def __init__(self, symbols: dict[str, Expr]) -> None:
        vars(self).update(symbols)

    def __getattr__(self, name: str) -> Expr:
        raise (AttributeError(name) if name.startswith("__") else unknown_name("symbol", name, vars(self)))

    def __getitem__(self, name: str) -> Expr:
        return getattr(self, name)


@dataclass(frozen=True)
class TracedFunction:
    """It holds no Python function, so it pickles, and two are equal when their expressions are."""

    names: tuple[str, ...]
    inputs: tuple[str, ...]
    serialised: str

    @classmethod
    def reward(cls, rule: Rule | Self | None) -> Self | None:
        return cls._of("reward", rule, REWARD_SYMBOLS, "own")

    @classmethod
    def ending(cls, rule: Rule | Self | None) -> Self | None:
        traced = cls._of("ending", rule, SYMBOLS, "ended")
        for name in traced.names if traced else ():
            if name not in _ENDINGS:
                raise unknown_name("ending", name, _ENDINGS)
        return traced

    @classmethod
    def _of(cls, keyword: str, rule: Any, sizes: dict[str, int], alone: str) -> Self | None:
        if rule is None or isinstance(rule, cls):
            return rule
        if not callable(rule):
            raise InputError(f"{keyword} should be a function of the named symbols, not {type(rule).__name__}")
        flat = ca.SX.sym("truth", sum(sizes.values()))
        parts = ca.vertsplit(flat, [0, *itertools.accumulate(sizes.values())])
        try:
            result = rule(_Symbols(dict(zip(sizes, parts, strict=True))))
        except InputError as error:
            raise InputError(f"{keyword}: {error}") from None
        except Exception as error:  # CasADi raises plain ones
            hint = "It is given CasADi symbols, so use casadi.if_else and the like in place of Python's if, and, or"
            said = f"{type(error).__name__}: {error}".strip().splitlines()[-1]
            raise InputError(f"{keyword}: {said.rstrip('.')}. {hint}") from error
        terms = dict(result) if isinstance(result, Mapping) and result else {alone: result}
        values = ca.vertcat(*(_scalar(keyword, value) for value in terms.values()))
        function = ca.Function(keyword, [flat], [ca.densify(values)], {"allow_free": True})
        if function.has_free():
            raise InputError(f"{keyword}: it uses a symbol of its own, {function.get_free()[0]}")
        return cls(tuple(map(str, terms)), tuple(sizes), _compilable(keyword, function).serialize())

    def __call__(self, truth: Mapping[str, Expr]) -> dict[str, Expr]:
        values = ca.Function.deserialize(self.serialised)(ca.vertcat(*(truth[name] for name in self.inputs)))
        return dict(zip(self.names, ca.vertsplit(values), strict=True))


def _scalar(keyword: str, value: Any) -> Expr:
    try:
        scalar = ca.SX(float(value) if isinstance(value, bool) else value)
    except (NotImplementedError, RuntimeError, TypeError):
        scalar = ca.SX(0, 1)
    if scalar.shape != (1, 1):
        raise InputError(f"{keyword} should return one value, or a dict of them, not {value!r:.60}")
    return scalar


def _compilable(keyword: str, function: Expr) -> Expr:
    """The same, made safe where our own equations never go: the kernels' `log` and `sqrt` assume a positive number."""
    flat, results = ca.SX.sym("truth", function.numel_in(0)), ca.SX.zeros(function.numel_out(0))
    work: dict[int, Expr] = {}
    for index in range(function.n_instructions()):
        code = function.instruction_id(index)
        inputs, outputs = function.instruction_input(index), function.instruction_output(index)
        if code == ca.OP_OUTPUT:
            results[outputs[1]] = work[inputs[0]]
        elif code == ca.OP_INPUT:
            work[outputs[0]] = flat[inputs[1]]
        elif code == ca.OP_CONST:
            if math.isnan(value := function.instruction_constant(index)):
                raise InputError(
                    f"{keyword}: it holds NaN, as float() and math's functions give for a symbol; use casadi's"
                )
            work[outputs[0]] = ca.SX(value)
        elif OPERATIONS[code] not in COMPILED:
            name = OPERATIONS[code].removeprefix("const")
            raise InputError(f"{keyword}: {name} cannot be compiled. These can: {_USABLE}")
        else:
            work[outputs[0]] = _applied(code, [work[each] for each in inputs])
    return ca.Function(keyword, [flat], [results])


def _applied(code: int, operands: list[Expr]) -> Expr:
    if len(operands) == 2:
        return ca.SX.binary(code, *operands)
    (value,) = operands
    if code == ca.OP_LOG:
        return ca.if_else(value > 0, ca.log(value), ca.if_else(value == 0, -math.inf, math.nan))
    return ca.if_else(value == 0, 0, ca.sqrt(value + 1e-30)) if code == ca.OP_SQRT else ca.SX.unary(code, value)
