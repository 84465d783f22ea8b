"""From a program's `Listing` to an LLVM module.

Each entry becomes `void entry(i64 *frame, i64 first)`, which runs one share of the vehicles; with one lane
there is no `first`. The frame holds the words named below, then one address a port. Vehicles are stored
in blocks of `lanes`, as `state[block][field][lane]`.
"""

from dataclasses import dataclass

from qrbp_gym.kernels import elementary, jit, operations, rows
from qrbp_gym.kernels import program as stages
from qrbp_gym.kernels.graph import Node, build_graph, in_order
from qrbp_gym.kernels.ir import Builder, Mask, Real
from qrbp_gym.kernels.program import Listing, Port, Slot
from qrbp_gym.kernels.threads import VEHICLES_A_SHARE

STATE_ADDRESS, SHARED_ADDRESS, VEHICLES, FIRST_PORT = range(4)


@dataclass(frozen=True)
class Module:
    text: str
    shared: list[float]


def emit_module(program: Listing, lanes: int) -> Module:
    """With one lane the code serves exactly one vehicle."""
    emitter = _Emitter(program, lanes)
    for name, body in program.entries.items():
        emitter.function(name, body)
    return Module("\n".join([*emitter.builder.declarations, *emitter.builder.lines]), emitter.shared)


class _Emitter:
    def __init__(self, program: Listing, lanes: int) -> None:
        self.program = program
        self.builder = Builder(lanes, has_avx512=jit.has_avx512())
        self.shared: list[float] = []
        self.addresses: dict[str, str] = {}
        self.first_vehicle = "0"
        self.last_vehicle = "0"

    def function(self, name: str, body: list[stages.Stage]) -> None:
        builder = self.builder
        parameters = "ptr %frame" if builder.lanes == 1 else "ptr %frame, i64 %first"
        builder.do(f"define void @{name}({parameters}) nounwind {{")
        scratch_size = self.program.sizes["scratch"]
        self.addresses = {
            "scratch": builder.emit(f"alloca {builder.real_type}, i64 {scratch_size}, align 64"),
            "state": self._word("ptr", STATE_ADDRESS),
            "shared": self._word("ptr", SHARED_ADDRESS),
        }
        if builder.lanes == 1:
            self._stages(body)
        else:
            self._for_blocks(body)
        builder.do("ret void\n}")

    def _for_blocks(self, body: list[stages.Stage]) -> None:
        builder = self.builder
        begin, check, work, advance, finish = (builder.name() for _ in range(5))
        state, following = self.addresses["state"], f"%{builder.name()}"
        self.last_vehicle = builder.emit(f"sub i64 {self._word('i64', VEHICLES)}, 1")
        builder.do(f"br label %{begin}\n{begin}:")
        end = builder.emit(f"add i64 %first, {VEHICLES_A_SHARE}")
        builder.do(f"br label %{check}\n{check}:")
        first = self.first_vehicle = builder.emit(f"phi i64 [%first, %{begin}], [{following}, %{advance}]")
        self._branch(builder.emit(f"icmp sle i64 {first}, {self.last_vehicle}"), work, finish)
        offset = builder.emit(f"mul i64 {first}, {self.program.sizes['state']}")
        self.addresses["state"] = builder.emit(f"getelementptr double, ptr {state}, i64 {offset}")
        self._stages(body)
        builder.do(f"br label %{advance}\n{advance}:\n{following} = add i64 {first}, {builder.lanes}")
        more = builder.emit(f"icmp slt i64 {following}, {end}")
        builder.do(f"br i1 {more}, label %{check}, label %{finish}\n{finish}:")

    def _stages(self, body: list[stages.Stage]) -> None:
        builder = self.builder
        for stage in body:
            match stage:
                case stages.Assign():
                    self._assign(stage)
                case stages.Read(targets, port):
                    self._load_rows(targets, port, self._own_rows(clamped=True))
                case stages.Lookup(targets, table, row):
                    self._load_rows(targets, table, self._indices(row))
                case stages.Prefetch(table, row):
                    for pointer in self._row_pointers(table, self._indices(row)):
                        rows.prefetch(builder, pointer, table)
                case stages.Write(sources, port):
                    pointers = self._row_pointers(port, self._own_rows(clamped=False))
                    rows.store_columns(builder, pointers, port.dtype, map(self._load, sources), len(sources))
                case stages.Draw(targets, keys):
                    drawn = elementary.uniform([self._load(key) for key in keys], len(targets))
                    for target, value in zip(targets, drawn, strict=True):
                        self._store(target, value)
                case stages.When():
                    self._when(stage)
                case stages.Repeat():
                    self._repeat(stage)

    def _assign(self, stage: stages.Assign) -> None:
        roots = build_graph(stage, self.program.constants)
        targets: dict[Node, list[Slot]] = {}
        for root, target in zip(roots, stage.targets, strict=True):
            targets.setdefault(root, []).append(target)
        sources = set(stage.sources)
        values: dict[Node, Real | Mask] = {}
        postponed = []
        for node in in_order(roots):
            values[node] = self._evaluate(node, [values[operand] for operand in node.operands])
            for target in targets.get(node, ()):
                # A field that the stage also reads must keep its old value until the end.
                if target in sources:
                    postponed.append((target, values[node]))
                else:
                    self._store(target, values[node])
        for target, value in postponed:
            self._store(target, value)

    def _evaluate(self, node: Node, operands: list[Real | Mask]) -> Real | Mask:
        if node.slot is not None:
            return self._load(node.slot)
        if node.operation == "literal":
            return self.builder.real(node.value)
        if node.operation == "shared":
            return self._share(node.value)
        return operations.apply(node.operation, operands)

    def _when(self, stage: stages.When) -> None:
        builder = self.builder
        inside, after = builder.name(), builder.name()
        mask = operations.as_truth(self._load(stage.mask))
        packed = builder.emit(f"bitcast {builder.mask_type} {mask.name} to i{builder.lanes}")
        self._branch(builder.emit(f"icmp ne i{builder.lanes} {packed}, 0"), inside, after)
        self._stages(stage.body)
        builder.do(f"br label %{after}\n{after}:")

    def _repeat(self, stage: stages.Repeat) -> None:
        builder = self.builder
        before, check, inside, advance, after = (builder.name() for _ in range(5))
        following = f"%{builder.name()}"
        limit = builder.emit(f"extractelement {builder.real_type} {self._load(stage.times).name}, i32 0")
        times = builder.emit(f"fptosi double {limit} to i64")
        builder.do(f"br label %{before}\n{before}:\nbr label %{check}\n{check}:")
        done = builder.emit(f"phi i64 [0, %{before}], [{following}, %{advance}]")
        self._branch(builder.emit(f"icmp slt i64 {done}, {times}"), inside, after)
        self._stages(stage.body)
        builder.do(f"br label %{advance}\n{advance}:\n{following} = add i64 {done}, 1")
        builder.do(f"br label %{check}\n{after}:")

    def _branch(self, condition: str, taken: str, otherwise: str) -> None:
        self.builder.do(f"br i1 {condition}, label %{taken}, label %{otherwise}\n{taken}:")

    def _indices(self, row: Slot) -> list[str]:
        builder, whole = self.builder, f"<{self.builder.lanes} x i32>"
        indices = builder.emit(f"fptosi {builder.real_type} {self._load(row).name} to {whole}")
        picked = [builder.emit(f"extractelement {whole} {indices}, i32 {lane}") for lane in range(builder.lanes)]
        return [builder.emit(f"zext i32 {pick} to i64") for pick in picked]

    def _own_rows(self, *, clamped: bool) -> list[str]:
        """Output arrays are padded to whole blocks. Inputs are not, so spare lanes repeat the last row."""
        builder = self.builder
        indices = [builder.emit(f"add i64 {self.first_vehicle}, {lane}") for lane in range(builder.lanes)]
        if not clamped:
            return indices
        builder.declarations["declare i64 @llvm.smin.i64(i64, i64)"] = None
        return [builder.emit(f"call i64 @llvm.smin.i64(i64 {row}, i64 {self.last_vehicle})") for row in indices]

    def _row_pointers(self, port: Port, indices: list[str]) -> list[str]:
        base = self._word("ptr", FIRST_PORT + list(self.program.ports).index(port.name))
        row = f"[{port.columns} x {rows.ELEMENT[port.dtype]}]"
        return [self.builder.emit(f"getelementptr {row}, ptr {base}, i64 {index}") for index in indices]

    def _load_rows(self, targets: list[Slot], port: Port, indices: list[str]) -> None:
        wanted = [target in self.program.used for target in targets]
        for column, value in rows.load_columns(self.builder, self._row_pointers(port, indices), port.dtype, wanted):
            self._store(targets[column], value)

    def _word(self, kind: str, index: int) -> str:
        pointer = self.builder.emit(f"getelementptr i64, ptr %frame, i64 {index}")
        return self.builder.emit(f"load {kind}, ptr {pointer}")

    def _share(self, value: float) -> Real:
        builder = self.builder
        pointer = builder.emit(f"getelementptr double, ptr {self.addresses['shared']}, i64 {len(self.shared)}")
        self.shared.append(value)
        single = builder.emit(f"load <1 x double>, ptr {pointer}, align 8")
        return Real(builder, builder.shuffle("<1 x double>", single, "poison", [0] * builder.lanes))

    def _pointer(self, slot: Slot) -> str:
        base = self.addresses[slot.space]
        return self.builder.emit(f"getelementptr {self.builder.real_type}, ptr {base}, i64 {slot.index}")

    def _load(self, slot: Slot) -> Real:
        if slot.space == "constant":
            return self._share(self.program.constants[slot.index])
        builder = self.builder
        return Real(builder, builder.emit(f"load {builder.real_type}, ptr {self._pointer(slot)}, align 8"))

    def _store(self, slot: Slot, value: Real | Mask) -> None:
        number = operations.as_number(value)
        self.builder.do(f"store {self.builder.real_type} {number.name}, ptr {self._pointer(slot)}, align 8")
