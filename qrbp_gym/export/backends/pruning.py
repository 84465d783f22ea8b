"""A program with its constants worked in, and without whatever its outputs do not need."""

from collections.abc import Sequence

from qrbp_gym.kernels.language import stages
from qrbp_gym.kernels.language.constant_folding import ConstantFolder, worked_out
from qrbp_gym.kernels.language.graph import Node, build_graph, in_order
from qrbp_gym.kernels.language.stages import Listing, Slot, Stage

_Graph = dict[Slot, Node]


class Pruned:
    """`branches` says that the body of a `When` runs only where it holds, and so needs no masks."""

    def __init__(self, listing: Listing, *, branches: bool) -> None:
        self.listing, self._recipe = listing, ConstantFolder()
        self.live: set[Slot] = set()
        self._graphs: dict[int, _Graph] = {}
        self._masks: dict[int, frozenset[Slot]] = {}
        self._needed: set[int] = set()
        bodies = [*listing.entries.values(), *listing.routines.values()]
        for body in bodies:
            self._build(body, frozenset())
        values = worked_out(list(self._recipe.steps), listing.constants)
        for key, graph in self._graphs.items():
            _simplify(graph, values, self._masks[key] if branches else frozenset())
        seen: set[Node] = set()
        before = None
        while before != (before := (len(self.live), len(self._needed))):
            for body in bodies:
                self._mark(body, seen)

    def needed(self, body: Sequence[Stage]) -> list[Stage]:
        return [stage for stage in body if id(stage) in self._needed]

    def graph(self, stage: stages.Assign) -> _Graph:
        """The value of each target that is needed."""
        return {slot: root for slot, root in self._graphs[id(stage)].items() if slot in self.live}

    def columns(self, table: str) -> list[int]:
        """Those that are looked up."""
        bodies = [*self.listing.entries.values(), *self.listing.routines.values()]
        lookups = (each for body in bodies for each in stages.all_stages(body) if isinstance(each, stages.Lookup))
        reading = (each.targets for each in lookups if each.table.name == table)
        return sorted({column for targets in reading for column, slot in enumerate(targets) if slot in self.live})

    def states(self) -> dict[str, list[Slot]]:
        """The fields of which any part is needed."""
        fields = {
            name: [Slot("state", index) for index in range(span.start, span.stop)]
            for name, span in self.listing.states.items()
        }
        return {name: slots for name, slots in fields.items() if not self.live.isdisjoint(slots)}

    def _build(self, body: Sequence[Stage], masks: frozenset[Slot]) -> None:
        for stage in body:
            if isinstance(stage, stages.Assign):
                self._graphs[id(stage)] = dict(zip(stage.targets, build_graph(stage, self._recipe), strict=True))
                self._masks[id(stage)] = masks
            elif isinstance(stage, stages.When | stages.Repeat):
                self._build(stage.body, masks | {stage.mask} if isinstance(stage, stages.When) else masks)
            elif isinstance(stage, stages.Draw | stages.Taped):
                raise NotImplementedError("random numbers and gradients stay in the simulator")

    def _mark(self, body: Sequence[Stage], seen: set[Node]) -> None:
        for stage in reversed(body):
            if isinstance(stage, stages.When | stages.Repeat):
                self._mark(stage.body, seen)
                needed = bool(self.needed(stage.body))
            else:
                needed = isinstance(stage, stages.Write | stages.Call)
            if not needed and self.live.isdisjoint(stages.targets_of(stage)):
                continue
            self._needed.add(id(stage))
            if isinstance(stage, stages.Assign):
                nodes = in_order([root for root in self.graph(stage).values() if root not in seen])
                seen.update(nodes)
                self.live.update(node.slot for node in nodes if node.slot is not None)
            else:
                self.live.update(stages.sources_of(stage))
                self.live.update(stage.targets if isinstance(stage, stages.Product) else ())


def _simplify(graph: _Graph, values: list[float], true: frozenset[Slot]) -> None:
    same: dict[Node, Node] = {}
    for node in in_order(list(graph.values())):
        node.operands = [same[operand] for operand in node.operands]
        if node.operation == "shared":
            same[node] = Node("literal", value=values[int(node.value)])
        else:
            same[node] = Node("literal", value=1.0) if node.slot in true else _reduced(node)
    graph.update({slot: same[root] for slot, root in graph.items()})


def _reduced(node: Node) -> Node:
    """A vehicle's file leaves many factors at 0 or 1, and many choices made."""
    operands = node.operands
    known = [each.value if each.operation == "literal" else None for each in operands]
    match node.operation:
        case "assign":
            return operands[0]
        case "select" | "if_else_zero" if known[0] is not None:
            return operands[1] if known[0] else [*operands, Node("literal")][2]
        case "mul" if 0 in known:
            return Node("literal")
        case "mul" if 1 in known:
            return operands[1 - known.index(1)]
        case "add" if 0 in known:
            return operands[1 - known.index(0)]
        case "fused" if 0 in known[:2]:
            return operands[2]
        case "fused" if 1 in known[:2]:
            return _reduced(Node("add", [operands[1 - known.index(1)], operands[2]]))
        case "fused" if known[2] == 0:
            return Node("mul", operands[:2])
    return node
