"""How a kernel's shared numbers follow from its program's constants."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

Steps = Sequence[Sequence[Any]]
"""Each is CasADi's code for an operation, then a number, a constant's index, or the places of earlier steps."""


class ConstantFolder:
    """Each method returns a step's place."""

    def __init__(self) -> None:
        self.steps: dict[tuple[Any, ...], int] = {}

    def constant(self, index: int) -> int:
        return self.step(ca.OP_INPUT, index)

    def literal(self, value: float) -> int:
        return self.step(ca.OP_CONST, value)

    def step(self, code: int, *operands: float) -> int:
        return self.steps.setdefault((code, *operands), len(self.steps))


def applied(code: int, values: Sequence[float]) -> float:
    operands = map(ca.DM, values)
    return float(ca.DM.binary(code, *operands) if len(values) == 2 else ca.DM.unary(code, *operands))


def worked_out(steps: Steps, constants: Sequence[float]) -> list[float]:
    values: list[float] = []
    for code, *operands in steps:
        if code in (ca.OP_INPUT, ca.OP_CONST):
            values.append(constants[operands[0]] if code == ca.OP_INPUT else operands[0])
        else:
            values.append(applied(code, [values[place] for place in operands]))
    return values
