"""One sweep of reverse-mode differentiation over a CasADi function's instructions.

CasADi's own gives the same numbers, but divides at every `fmin` and `fmax`, of which the plant has many.
"""

from collections.abc import Callable, Iterator, Sequence

import casadi as ca

from qrbp_gym.aliases import Expr
from qrbp_gym.kernels.language.graph import OPERATIONS


def _share(wins: Expr, ties: Expr, seed: Expr) -> tuple[Expr, Expr]:
    first = ca.if_else(wins, seed, ca.if_else(ties, 0.5 * seed, 0))
    return first, seed - first


# From the seed, the result and the operands, to each operand's share. Any other operation has no slope.
_RULES: dict[str, Callable[..., Sequence[Expr]]] = {
    "assign": lambda seed, f, x: [seed],
    "add": lambda seed, f, x, y: [seed, seed],
    "sub": lambda seed, f, x, y: [seed, -seed],
    "mul": lambda seed, f, x, y: [seed * y, seed * x],
    "div": lambda seed, f, x, y: [(share := seed / y), -(share * f)],
    "neg": lambda seed, f, x: [-seed],
    "twice": lambda seed, f, x: [seed + seed],
    "sq": lambda seed, f, x: [(2 * x) * seed],
    "inv": lambda seed, f, x: [-(seed * f**2)],
    "sqrt": lambda seed, f, x: [0.5 * seed / f],
    "fabs": lambda seed, f, x: [seed * ca.sign(x)],
    "copysign": lambda seed, f, x, y: [seed * ca.sign(x) * ca.copysign(1, y), 0],
    "fmin": lambda seed, f, x, y: _share(x < y, x == y, seed),
    "fmax": lambda seed, f, x, y: _share(y < x, x == y, seed),
    "exp": lambda seed, f, x: [seed * f],
    "log": lambda seed, f, x: [seed / x],
    "sin": lambda seed, f, x: [seed * ca.cos(x)],
    "cos": lambda seed, f, x: [-(seed * ca.sin(x))],
    "tanh": lambda seed, f, x: [seed * (1 - f**2)],
    "atan2": lambda seed, f, y, x: [(share := seed / (x**2 + y**2 + 1e-30)) * x, -(share * y)],
    "if_else_zero": lambda seed, f, condition, x: [0, ca.if_else(condition, seed, 0)],
}
_FLAT_IN = {"if_else_zero": 0, "copysign": 1}


def _instructions(function: Expr) -> Iterator[tuple[int, int, list[int], list[int]]]:
    for index in range(function.n_instructions()):
        yield (
            index,
            function.instruction_id(index),
            function.instruction_input(index),
            function.instruction_output(index),
        )


def _sloping(code: int, operands: list[int]) -> list[tuple[int, int]]:
    name = OPERATIONS[code]
    return [each for each in enumerate(operands) if name in _RULES and each[0] != _FLAT_IN.get(name)]


def influences(function: Expr) -> list[set[int]]:
    """For each result, the inputs by which it has a slope."""
    masks: dict[int, int] = {}
    results = [0] * function.numel_out(0)
    for _, code, inputs, outputs in _instructions(function):
        if code == ca.OP_OUTPUT:
            results[outputs[1]] = masks[inputs[0]]
            continue
        mask = 1 << inputs[1] if code == ca.OP_INPUT else 0
        for _, operand in _sloping(code, inputs):
            mask |= masks[operand]
        masks[outputs[0]] = mask
    return [{bit for bit in range(mask.bit_length()) if mask >> bit & 1} for mask in results]


def pulled_back(function: Expr, arguments: Expr, seeds: dict[int, Expr], wanted: set[int]) -> dict[int, Expr]:
    """The slopes of the results times their `seeds`, by the `wanted` inputs. No work variable may be reused."""
    values: dict[int, Expr] = {}
    owed: dict[int, Expr] = {}
    varied, steps, entries, elements = set(), [], {}, arguments.elements()

    def owe(variable: int, amount: Expr) -> None:
        owed[variable] = owed[variable] + amount if variable in owed else amount

    for index, code, inputs, outputs in _instructions(function):
        if code == ca.OP_OUTPUT:
            if outputs[1] in seeds:
                owe(inputs[0], seeds[outputs[1]])
        elif code == ca.OP_CONST:
            values[outputs[0]] = ca.SX(function.instruction_constant(index))
        elif code == ca.OP_INPUT:
            values[outputs[0]] = elements[inputs[1]]
            if inputs[1] in wanted:
                entries[inputs[1]] = outputs[0]
                varied.add(outputs[0])
        else:
            operands = [values[each] for each in inputs]
            values[outputs[0]] = (ca.SX.binary if len(operands) == 2 else ca.SX.unary)(code, *operands)
            if moving := [each for each in _sloping(code, inputs) if each[1] in varied]:
                varied.add(outputs[0])
                steps.append((outputs[0], _RULES[OPERATIONS[code]], operands, moving))
    for result, rule, operands, moving in reversed(steps):
        if result in owed:
            shares = rule(owed[result], values[result], *operands)
            for place, variable in moving:
                owe(variable, shares[place])
    return {place: owed[variable] for place, variable in entries.items() if variable in owed}
