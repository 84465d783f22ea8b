"""A CasADi function's instructions as a simplified graph.

Whatever depends on constants alone is set apart here, to be worked out once and reach the kernel as one
more constant. Multiplications and additions are fused here too, not by LLVM, so that the code for one
vehicle and the code for a batch round alike.
"""

from collections import Counter
from dataclasses import dataclass, field

import casadi as ca

from qrbp_gym.kernels.language.constant_folding import ConstantFolder, applied
from qrbp_gym.kernels.language.stages import Assign, Slot

OPERATIONS = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}


@dataclass(eq=False)
class Node:
    """`operation` is CasADi's name for it, or `literal`, `shared`, `load`, `select`, `fused`, `rsqrt`."""

    operation: str
    operands: list["Node"] = field(default_factory=list)
    value: float = 0.0
    """A literal's number, or where a shared one is in the recipe."""
    slot: Slot | None = None

    @property
    def is_known(self) -> bool:
        return self.operation in ("literal", "shared")


def build_graph(stage: Assign, recipe: ConstantFolder) -> list[Node]:
    """One node for each of the stage's targets."""
    function = stage.function
    nodes: dict[int, Node] = {}
    results: dict[int, Node] = {}
    for index in range(function.n_instructions()):
        code = function.instruction_id(index)
        inputs, outputs = function.instruction_input(index), function.instruction_output(index)
        if code == ca.OP_OUTPUT:
            results[outputs[1]] = nodes[inputs[0]]
        elif code == ca.OP_CONST:
            nodes[outputs[0]] = Node("literal", value=function.instruction_constant(index))
        elif code == ca.OP_INPUT:
            slot = stage.sources[inputs[1]]
            shared = slot.space == "constant"
            nodes[outputs[0]] = Node("shared", value=recipe.constant(slot.index)) if shared else Node("load", slot=slot)
        else:
            nodes[outputs[0]] = _simplified(recipe, code, [nodes[operand] for operand in inputs])
    roots = [results[index] for index in range(len(stage.targets))]
    _share_reciprocals(roots)
    _fuse(roots)
    return roots


def in_order(roots: list[Node]) -> list[Node]:
    """Every node that `roots` need, each after its operands."""
    ordered: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        node, ready = pending.pop()
        if ready:
            ordered[node] = None
        elif node not in ordered:
            pending.append((node, True))
            pending.extend((operand, False) for operand in reversed(node.operands))
    return list(ordered)


def _simplified(recipe: ConstantFolder, code: int, operands: list[Node]) -> Node:
    if all(operand.is_known for operand in operands):
        if all(operand.operation == "literal" for operand in operands):
            return Node("literal", value=applied(code, [operand.value for operand in operands]))
        places = [recipe.literal(each.value) if each.operation == "literal" else int(each.value) for each in operands]
        return Node("shared", value=recipe.step(code, *places))
    first, last = operands[0], operands[-1]
    if code == ca.OP_DIV and last.is_known:
        return Node("mul", [first, _simplified(recipe, ca.OP_INV, [last])])
    if code == ca.OP_SQ:
        return Node("mul", [first, first])
    if code == ca.OP_ADD and first.operation == last.operation == "if_else_zero":
        for chosen, otherwise in ((first, last), (last, first)):
            negated = otherwise.operands[0]
            if negated.operation == "not" and negated.operands[0] is chosen.operands[0]:
                return Node("select", [*chosen.operands, otherwise.operands[1]])
    return Node(OPERATIONS[code], operands)


def _share_reciprocals(roots: list[Node]) -> None:
    """Division and square roots cost ten multiplications each, so take each divisor's reciprocal once."""
    quotients: dict[Node, list[Node]] = {}
    for node in in_order(roots):
        if node.operation in ("div", "inv"):
            quotients.setdefault(node.operands[-1], []).append(node)
    for divisor, users in quotients.items():
        if divisor.operation == "sqrt":
            reciprocal = Node("rsqrt", divisor.operands)
            divisor.operation, divisor.operands = "mul", [*divisor.operands, reciprocal]
        elif len(users) > 1:
            reciprocal = Node("inv", [divisor])
        else:
            continue
        for user in users:
            user.operation, user.operands = (
                "mul" if user.operation == "div" else "assign",
                [*user.operands[:-1], reciprocal],
            )


def _fuse(roots: list[Node]) -> None:
    nodes = in_order(roots)
    uses = Counter([*roots, *(operand for node in nodes for operand in node.operands)])
    for node in nodes:
        if node.operation not in ("add", "sub"):
            continue
        first, second = node.operands
        subtracts = node.operation == "sub"
        if second.operation == "mul" and uses[second] == 1:
            factor, other = second.operands
            node.operands = [Node("neg", [factor]) if subtracts else factor, other, first]
        elif first.operation == "mul" and uses[first] == 1:
            node.operands = [*first.operands, Node("neg", [second]) if subtracts else second]
        else:
            continue
        node.operation = "fused"
