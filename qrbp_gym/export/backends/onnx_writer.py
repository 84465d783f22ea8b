"""From a program with one entry to an ONNX graph in float32. Each field is a column, with a row for each vehicle."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from qrbp_gym.aliases import Array
from qrbp_gym.export.backends.pruning import Pruned
from qrbp_gym.kernels.language import stages
from qrbp_gym.kernels.language.graph import Node, in_order
from qrbp_gym.kernels.language.stages import Slot, Stage

MEMORY, NEXT = "memory", "next_"
_ON_NUMBERS = {
    **{name: name.title() for name in ("add", "sub", "mul", "div", "neg", "sqrt", "floor", "sign", "exp", "log")},
    **{"sin": "Sin", "cos": "Cos", "tanh": "Tanh", "fabs": "Abs", "inv": "Reciprocal", "fmin": "Min", "fmax": "Max"},
}
_COMPARISONS = {"lt": "Less", "le": "LessOrEqual", "eq": "Equal"}
# So many like operations on fields, as in a layer of a network, become one.
_WORTH_JOINING = 16
_INTEGER = TensorProto.INT64


@dataclass(frozen=True)
class _Column:
    tensor: str
    index: int = 0
    width: int = 1
    is_truth: bool = False


_Value = _Column | float


def write_graph(pruned: Pruned, names: Mapping[str, str], memory: Sequence[Slot]) -> Any:
    """`names` holds each port's name in the graph. Fields in `memory` are carried; the others begin at 0."""
    (body,), writer = pruned.listing.entries.values(), _Writer(pruned, names)
    writer.fields.update(zip(memory, _columns(MEMORY, len(memory)), strict=True))
    writer.body(body)
    if memory:
        writer.inputs[MEMORY] = len(memory)
        writer.output(NEXT + MEMORY, memory)
    ends = [[_table(name, width) for name, width in each.items()] for each in (writer.inputs, writer.outputs)]
    return helper.make_graph(writer.nodes, "policy", *ends, list(writer.constants.values()))


class _Writer:
    def __init__(self, pruned: Pruned, names: Mapping[str, str]) -> None:
        self._pruned, self._names, self._count = pruned, names, itertools.count()
        self.nodes: list[Any] = []
        self.constants: dict[object, Any] = {}
        self.inputs: dict[str, int] = {}
        self.outputs: dict[str, int] = {}
        self.fields: dict[Slot, _Value] = {}
        self._made: dict[object, str] = {}

    def body(self, body: Sequence[Stage]) -> None:
        for stage in self._pruned.needed(body):
            match stage:
                case stages.Assign():
                    self._assign(self._pruned.graph(stage))
                case stages.Read(targets, port, None):
                    self.inputs[self._names[port.name]] = port.columns
                    self._set(targets, self._names[port.name])
                case stages.Write(sources, port, None):
                    self.output(self._names[port.name], sources)
                case stages.Lookup(targets, port, row):
                    kept = self._pruned.columns(port.name)
                    rows = self._op("Cast", self._op("Reshape", self._fields([row]), self._whole([-1])), to=_INTEGER)
                    stored = self._constant(self._pruned.listing.tables[port.name][:, kept], port.name)
                    self._set([targets[column] for column in kept], self._op("Gather", stored, rows))
                case stages.Product(targets, sources, port, transposed):
                    table = self._pruned.listing.tables[port.name]
                    weights = self._constant(table.T if transposed else table, port.name + "_t" * transposed)
                    self._set(targets, self._op("MatMul", self._fields(sources), weights))
                case stages.When():
                    self._when(stage)
                case stages.Repeat():
                    self._repeat(stage)
                case _:
                    raise NotImplementedError(f"there is no ONNX for this {type(stage).__name__}")

    def output(self, name: str, slots: Sequence[Slot]) -> None:
        self.outputs[name] = len(slots)
        self.nodes.append(helper.make_node("Identity", [self._fields(slots)], [name]))

    def _when(self, stage: stages.When) -> None:
        """Its assignments carry their own masks, so only a loop is worth skipping."""
        if not any(isinstance(each, stages.Repeat) for each in stages.all_stages(stage.body)):
            self.body(stage.body)
            return
        changed, branches = self._changed(stage), {}
        for name, body in (("then_branch", stage.body), ("else_branch", [])):
            with self._inner() as nodes:
                self.body(body)
                branches[name] = helper.make_graph(nodes, name, [], [self._result(changed)])
        most = self._op("ReduceMax", self._op("Abs", self._fields([stage.mask])), keepdims=0)
        self._set(changed, self._emit("If", [self._op("Greater", most, self._number(0.0))], **branches))

    def _repeat(self, stage: stages.Repeat) -> None:
        changed, (turn, going, carried) = self._changed(stage), (self._name() for _ in range(3))
        times = self._op("Cast", self._op("ReduceMax", self._fields([stage.times]), keepdims=0), to=_INTEGER)
        before = self._fields(changed)
        with self._inner() as nodes:
            self._set(changed, carried)
            self.body(stage.body)
            outputs = [_single(self._emit("Identity", [going]), TensorProto.BOOL), self._result(changed)]
        inputs = [_single(turn, _INTEGER), _single(going, TensorProto.BOOL), _table(carried, len(changed))]
        body = helper.make_graph(nodes, "round", inputs, outputs)
        self._set(changed, self._emit("Loop", [times, self._constant(np.array(True)), before], body=body))

    def _changed(self, stage: stages.When | stages.Repeat) -> list[Slot]:
        targets = (slot for each in stages.all_stages(stage.body) for slot in stages.targets_of(each))
        return list(dict.fromkeys(slot for slot in targets if slot in self._pruned.live))

    @contextlib.contextmanager
    def _inner(self) -> Iterator[list[Any]]:
        """What is made in a subgraph is not seen outside it."""
        outer = self.nodes, self.fields, self._made
        self.nodes, self.fields, self._made = [], dict(self.fields), dict(self._made)
        yield self.nodes
        self.nodes, self.fields, self._made = outer

    def _result(self, slots: list[Slot]) -> Any:
        return _table(self._emit("Identity", [self._fields(slots)]), len(slots))

    def _assign(self, graph: dict[Slot, Node]) -> None:
        nodes = in_order(list(graph.values()))
        values: dict[Node, _Value] = {
            node: node.value if node.slot is None else self._field(node.slot) for node in nodes if not node.operands
        }
        alike: dict[str, list[Node]] = {}
        for node in nodes:
            if node.operation in _ON_NUMBERS and all(operand in values for operand in node.operands):
                alike.setdefault(node.operation, []).append(node)
        for operation, group in alike.items():
            if len(group) >= _WORTH_JOINING:
                sides = zip(*([values[operand] for operand in node.operands] for node in group), strict=True)
                joined = self._op(_ON_NUMBERS[operation], *map(self._joined, sides))
                values.update(zip(group, _columns(joined, len(group)), strict=True))
        for node in nodes:
            if node not in values:
                operands = [values[operand] for operand in node.operands]
                if not any(isinstance(each, _Column) for each in operands):
                    operands[0] = _Column(self._joined(operands[:1]))
                values[node] = self._apply(node.operation, operands)
        self.fields.update({slot: values[root] for slot, root in graph.items()})

    def _apply(self, operation: str, operands: Sequence[_Value]) -> _Column:
        op, number = self._op, self._number
        if operation in ("and", "or", "not"):
            return _Column(op(operation.title(), *map(self._truth, operands)), is_truth=True)
        if operation in ("select", "if_else_zero"):
            return _Column(op("Where", self._truth(operands[0]), *map(number, [*operands, 0.0][1:3])))
        x, *others = map(number, operands)
        if operation in _ON_NUMBERS:
            return _Column(op(_ON_NUMBERS[operation], x, *others))
        if operation in _COMPARISONS:
            return _Column(op(_COMPARISONS[operation], x, *others), is_truth=True)
        match operation:
            case "ne":
                return _Column(op("Not", op("Equal", x, *others)), is_truth=True)
            case "fused":
                return _Column(op("Add", op("Mul", x, others[0]), others[1]))
            case "twice":
                return _Column(op("Add", x, x))
            case "rsqrt":
                return _Column(op("Reciprocal", op("Sqrt", x)))
            case "copysign":
                return _Column(self._signed(op("Abs", x), *others))
            case "atan2":
                return _Column(self._atan2(x, *others))
        raise NotImplementedError(f"there is no ONNX for CasADi's {operation}")

    def _signed(self, size: str, like: str) -> str:
        return self._op("Where", self._op("Less", like, self._number(0.0)), self._op("Neg", size), size)

    def _atan2(self, y: str, x: str) -> str:
        op, number = self._op, self._number
        angle = op("Atan", op("Div", op("Abs", y), op("Max", op("Abs", x), number(1e-30))))
        return self._signed(op("Where", op("Less", x, number(0.0)), op("Sub", number(math.pi), angle), angle), y)

    def _set(self, slots: Sequence[Slot], tensor: str) -> None:
        self.fields.update(zip(slots, _columns(tensor, len(slots)), strict=True))

    def _field(self, slot: Slot) -> _Value:
        return self._pruned.listing.constants[slot.index] if slot.space == "constant" else self.fields.get(slot, 0.0)

    def _fields(self, slots: Sequence[Slot]) -> str:
        return self._joined([*map(self._field, slots)])

    def _joined(self, values: Sequence[_Value]) -> str:
        """A tensor of these columns, with every vehicle's row."""
        parts = []
        for tensor, group in itertools.groupby(values, lambda each: getattr(each, "tensor", None)):
            run: list[Any] = list(group)
            if tensor is None:
                rows = self._op("Shape", next(iter(self.inputs)), end=1)
                shape = self._op("Concat", rows, self._whole([1]), axis=0)
                parts.append(self._op("Expand", self._constant(np.array([run], dtype=float)), shape))
                continue
            tensor = self._op("Cast", tensor, to=TensorProto.FLOAT) if run[0].is_truth else tensor
            indices = [each.index for each in run]
            whole = indices == list(range(run[0].width))
            parts.append(tensor if whole else self._op("Gather", tensor, self._whole(indices), axis=1))
        return self._op("Concat", *parts, axis=1) if len(parts) > 1 else parts[0]

    def _number(self, value: _Value) -> str:
        return self._joined([value]) if isinstance(value, _Column) else self._constant(np.array(float(value)))

    def _truth(self, value: _Value) -> str:
        if isinstance(value, _Column) and value.is_truth:
            return value.tensor
        return self._op("Cast", self._number(value), to=TensorProto.BOOL)

    def _whole(self, numbers: list[int]) -> str:
        return self._constant(np.array(numbers, dtype=np.int64))

    def _constant(self, array: Array, name: str | None = None) -> str:
        key = name or (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            with np.errstate(over="ignore"):
                stored = array.astype(np.float32) if array.dtype.kind == "f" else array
            self.constants[key] = numpy_helper.from_array(stored, f"{name}_table" if name else self._name())
        return str(self.constants[key].name)

    def _op(self, kind: str, *inputs: str, **attributes: int) -> str:
        key = kind, inputs, *attributes.items()
        if key not in self._made:
            self._made[key] = self._emit(kind, inputs, **attributes)
        return self._made[key]

    def _emit(self, kind: str, inputs: Sequence[str], **attributes: Any) -> str:
        # Some runtimes' optimisers fail on nodes with no name.
        self.nodes.append(helper.make_node(kind, inputs, [name := self._name()], name, **attributes))
        return name

    def _name(self) -> str:
        return f"t{next(self._count)}"


def _columns(tensor: str, width: int) -> list[_Column]:
    return [_Column(tensor, index, width) for index in range(width)]


def _table(name: str, width: int) -> Any:
    return helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", width])


def _single(name: str, kind: int) -> Any:
    return helper.make_tensor_value_info(name, kind, [])
