"""From a program's `Listing` to an LLVM module.

Each entry becomes `void entry(i64 *frame, i64 first)`, which runs one share of the vehicles; with one lane
there is no `first`. The frame holds the words named below, then one address a port. Vehicles are stored
in blocks of `lanes`, as `state[block][field][lane]`.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from qrbp_gym.kernels.language import stages
from qrbp_gym.kernels.language.constant_folding import ConstantFolder, Steps
from qrbp_gym.kernels.language.graph import Node, build_graph, in_order
from qrbp_gym.kernels.language.stages import Listing, Port, Slot
from qrbp_gym.kernels.llvm import elementary, jit, operations, rows
from qrbp_gym.kernels.llvm.ir import Builder, Mask, Real

VEHICLES_A_SHARE = 64
"""One call of a kernel steps so many."""
STATE_ADDRESS, SHARED_ADDRESS, VEHICLES, REFUSED_BYTES, FIRST_PORT = range(5)
_FEW_COLUMNS = 4
_FLUSH_TO_ZERO = 0x8040


@dataclass(frozen=True)
class Module:
    text: str
    recipe: Steps
    shared: list[int]
    """The places in the recipe of the numbers that the code loads."""


def emit_module(program: Listing, lanes: int) -> Module:
    """With one lane the code serves exactly one vehicle. It depends on no constant's value."""
    emitter = _Emitter(program, lanes)
    for name, body in program.routines.items():
        emitter.routine(name, body)
    for name, body in program.entries.items():
        emitter.function(name, body)
    text = "\n".join([*emitter.builder.declarations, *emitter.builder.lines])
    return Module(text, list(emitter.recipe.steps), list(emitter.shared))


@dataclass(frozen=True)
class _Loop:
    changing: set[Slot]
    before: list[str]
    """The lines that work out, once, what no round changes."""


class _Emitter:
    def __init__(self, program: Listing, lanes: int) -> None:
        self.program = program
        self.builder = Builder(lanes, 64 if program.precision == "float64" else 32, has_avx512=jit.has_avx512())
        self.recipe = ConstantFolder()
        self.shared: dict[int, int] = {}
        self.addresses: dict[str, str] = {}
        self.first_vehicle = "0"
        self.last_vehicle = "0"

    def routine(self, name: str, body: list[stages.Stage]) -> None:
        parameters = "ptr %frame, ptr noalias %scratch, ptr noalias %state, i64 %first, i64 %last"
        self.builder.do(f"define internal void @{name}({parameters}) nounwind {{")
        self.addresses = {"scratch": "%scratch", "state": "%state", "shared": self._word("ptr", SHARED_ADDRESS)}
        self.first_vehicle, self.last_vehicle = "%first", "%last"
        self._stages(body)
        self.builder.do("ret void\n}")

    def function(self, name: str, body: list[stages.Stage]) -> None:
        builder = self.builder
        parameters = "ptr %frame" if builder.lanes == 1 else "ptr %frame, i64 %first"
        builder.do(f"define void @{name}({parameters}) nounwind {{")
        self.first_vehicle = self.last_vehicle = "0"
        scratch_size = self.program.sizes["scratch"]
        self.addresses = {
            "scratch": builder.emit(f"alloca {builder.real_type}, i64 {scratch_size}, align 64"),
            "state": self._word("ptr", STATE_ADDRESS),
            "shared": self._word("ptr", SHARED_ADDRESS),
        }
        self.addresses["top"] = builder.emit("alloca ptr")
        with self._without_subnormals():
            (self._stages if builder.lanes == 1 else self._for_blocks)(body)
        builder.do("ret void\n}")

    @contextlib.contextmanager
    def _without_subnormals(self) -> Iterator[None]:
        """A float32 that decays reaches them within seconds, and some x86 processors are very slow on them."""
        builder = self.builder
        if builder.width == 64 or not jit.is_x86():
            yield
            return
        save, load = (f"void @llvm.x86.sse.{name}" for name in ("stmxcsr", "ldmxcsr"))
        builder.declarations |= {f"declare {name}(ptr)": None for name in (save, load)}
        before, during = builder.emit("alloca i32"), builder.emit("alloca i32")
        builder.do(f"call {save}(ptr {before})")
        flushing = builder.emit(f"or i32 {builder.emit(f'load i32, ptr {before}')}, {_FLUSH_TO_ZERO}")
        builder.do(f"store i32 {flushing}, ptr {during}\ncall {load}(ptr {during})")
        yield
        builder.do(f"call {load}(ptr {before})")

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
        self.addresses["state"] = builder.emit(f"getelementptr {builder.element}, ptr {state}, i64 {offset}")
        self._stages(body)
        builder.do(f"br label %{advance}\n{advance}:\n{following} = add i64 {first}, {builder.lanes}")
        more = builder.emit(f"icmp slt i64 {following}, {end}")
        builder.do(f"br i1 {more}, label %{check}, label %{finish}\n{finish}:")

    def _stages(self, body: list[stages.Stage], loop: _Loop | None = None) -> None:
        builder = self.builder
        for stage in body:
            match stage:
                case stages.Assign():
                    self._assign(stage, loop)
                case stages.Read(targets, port, layer):
                    self._expect_next_block(port, layer)
                    self._load_rows(targets, port, self._own_rows(layer, clamped=True))
                case stages.Lookup(targets, table, row, True):
                    (pointer,) = self._row_pointers(table, [self._whole(row)])
                    for column, target in enumerate(targets):
                        if target in self.program.used:
                            self._store(target, self._splat(pointer, column))
                case stages.Lookup(targets, table, row):
                    self._load_rows(targets, table, self._indices(row))
                case stages.Prefetch(table, row):
                    for pointer in self._row_pointers(table, self._indices(row)):
                        rows.prefetch(builder, pointer, table)
                case stages.Write():
                    self._write(stage)
                case stages.Product():
                    self._product(stage)
                case stages.Push(sources):
                    for slot, place in zip(sources, self._move_top(len(sources)), strict=True):
                        builder.do(f"store {builder.real_type} {self._load(slot).name}, ptr {place}, align 4")
                case stages.Pop(targets):
                    for slot, place in zip(targets, self._move_top(-len(targets)), strict=True):
                        self._store(
                            slot, Real(builder, builder.emit(f"load {builder.real_type}, ptr {place}, align 4"))
                        )
                case stages.Taped():
                    self._taped(stage)
                case stages.Draw(targets, keys):
                    digits = [[(self._load(slot), weight) for slot, weight in key] for key in keys]
                    drawn = elementary.uniform(digits, len(targets))
                    for target, value in zip(targets, drawn, strict=True):
                        self._store(target, value)
                case stages.Call(routine):
                    memory = f"ptr %frame, ptr {self.addresses['scratch']}, ptr {self.addresses['state']}"
                    builder.do(f"call void @{routine}({memory}, i64 {self.first_vehicle}, i64 {self.last_vehicle})")
                case stages.When():
                    self._when(stage)
                case stages.Repeat():
                    self._repeat(stage)

    def _assign(self, stage: stages.Assign, loop: _Loop | None) -> None:
        roots = build_graph(stage, self.recipe)
        targets: dict[Node, list[Slot]] = {}
        for root, target in zip(roots, stage.targets, strict=True):
            targets.setdefault(root, []).append(target)
        sources = set(stage.sources)
        values = {} if loop is None else self._hoisted(roots, loop)
        postponed = []
        for node in in_order(roots):
            if node not in values:
                values[node] = self._evaluate(node, [values[operand] for operand in node.operands])
            for target in targets.get(node, ()):
                # A field that the stage also reads must keep its old value until the end.
                if target in sources:
                    postponed.append((target, values[node]))
                else:
                    self._store(target, values[node])
        for target, value in postponed:
            # Otherwise LLVM turns a choice between the old value and a new one into a masked store, which AMD's
            # processors take ten times as long over.
            self._store(target, value, "volatile ")

    def _hoisted(self, roots: list[Node], loop: _Loop) -> dict[Node, Real | Mask]:
        """Loads and negations stay inside, where they fold into other instructions."""
        values: dict[Node, Real | Mask] = {}
        inside, self.builder.lines = self.builder.lines, loop.before
        for node in in_order(roots):
            if node.slot not in loop.changing and all(operand in values for operand in node.operands):
                values[node] = self._evaluate(node, [values[operand] for operand in node.operands])
        self.builder.lines = inside
        return {node: value for node, value in values.items() if node.operands and node.operation != "neg"}

    def _repeat(self, stage: stages.Repeat) -> None:
        builder, times = self.builder, self._whole(stage.times)
        loop = _Loop({slot for each in stages.all_stages(stage.body) for slot in stages.targets_of(each)}, [])
        place = len(builder.lines)
        with builder.loop(times, []):
            self._stages(stage.body, loop)
        builder.lines[place:place] = loop.before

    def _evaluate(self, node: Node, operands: list[Real | Mask]) -> Real | Mask:
        if node.slot is not None:
            return self._load(node.slot)
        if node.operation == "literal":
            return self.builder.real(node.value)
        if node.operation == "shared":
            return self._share(int(node.value))
        return operations.apply(node.operation, operands)

    def _when(self, stage: stages.When) -> None:
        builder = self.builder
        inside, after = builder.name(), builder.name()
        mask = operations.as_truth(self._load(stage.mask))
        packed = builder.emit(f"bitcast {builder.mask_type} {mask.name} to i{builder.lanes}")
        self._branch(builder.emit(f"icmp ne i{builder.lanes} {packed}, 0"), inside, after)
        self._stages(stage.body)
        builder.do(f"br label %{after}\n{after}:")

    def _write(self, stage: stages.Write) -> None:
        builder, (sources, port, layer) = self.builder, (stage.sources, stage.port, stage.layer)
        self._expect_next_block(port, layer)
        indices = self._own_rows(layer, clamped=layer is not None)
        if layer is None and len(sources) <= _FEW_COLUMNS:
            rows.store_block(builder, self._row_pointers(port, indices[:1])[0], port.dtype, [*map(self._load, sources)])
        else:
            pointers = self._row_pointers(port, indices)
            rows.store_columns(builder, pointers, port.dtype, lambda column: self._load(sources[column]), len(sources))

    def _expect_next_block(self, port: Port, layer: Slot | None) -> None:
        """A block leaps from layer to layer, which the processor does not foresee."""
        if layer is not None and (lanes := self.builder.lanes) > 1:
            (first,) = self._row_pointers(port, self._own_rows(layer, clamped=False)[:1])
            rows.prefetch(self.builder, first, port, range(lanes, 2 * lanes))

    def _product(self, stage: stages.Product) -> None:
        """As many sums at once as stay in registers."""
        builder, columns = self.builder, stage.table.columns
        along, across = (1, columns) if stage.transposed else (columns, 1)
        table, first, held = (
            self._port_address(stage.table),
            self._pointer(stage.sources[0]),
            16 if builder.has_avx512 else 8,
        )
        for start in range(0, len(stage.targets), held):
            targets = stage.targets[start : start + held]
            sums = [builder.real(0.0) for _ in targets]
            with builder.loop(len(stage.sources), sums) as index:
                place = builder.emit(f"getelementptr {builder.real_type}, ptr {first}, i64 {index}")
                value = Real(builder, builder.emit(f"load {builder.real_type}, ptr {place}, align 4"))
                line = builder.emit(f"getelementptr [{along} x {builder.element}], ptr {table}, i64 {index}")
                sums[:] = [
                    value.times_plus(self._splat(line, across * each), total) for each, total in enumerate(sums, start)
                ]
            for target, total in zip(targets, sums, strict=True):
                self._store(target, total)

    def _taped(self, stage: stages.Taped) -> None:
        """Each thread has a tape of its own, which stays in its core's cache from block to block."""
        builder = self.builder
        builder.declarations |= {"declare ptr @malloc(i64)": None, "declare void @free(ptr)": None}
        # A float32 size may be rounded down a little.
        size = builder.emit(f"mul i64 {self._whole(stage.size)}, {builder.lanes * builder.width // 8 + 1}")
        size = builder.emit(f"add i64 {size}, {rows.CACHE_LINE}")
        tape = builder.emit(f"call ptr @malloc(i64 {size})")
        refused, granted, after = builder.name(), builder.name(), builder.name()
        self._branch(builder.emit(f"icmp eq ptr {tape}, null"), refused, granted)
        word = builder.emit(f"getelementptr i64, ptr %frame, i64 {REFUSED_BYTES}")
        builder.do(f"store atomic i64 {size}, ptr {word} monotonic, align 8\nbr label %{after}\n{granted}:")
        spare = builder.emit(f"sub i64 0, {builder.emit(f'ptrtoint ptr {tape} to i64')}")
        aligned = builder.emit(
            f"getelementptr i8, ptr {tape}, i64 {builder.emit(f'and i64 {spare}, {rows.CACHE_LINE - 1}')}"
        )
        builder.do(f"store ptr {aligned}, ptr {self.addresses['top']}")
        self._stages(stage.body)
        builder.do(f"call void @free(ptr {tape})\nbr label %{after}\n{after}:")

    def _move_top(self, count: int) -> list[str]:
        """Moves the tape's top up or down, and returns the places passed."""
        builder = self.builder
        top = builder.emit(f"load ptr, ptr {self.addresses['top']}")
        offsets = count, *(range(count) if count > 0 else range(count, 0))
        moved, *places = (builder.emit(f"getelementptr {builder.real_type}, ptr {top}, i64 {each}") for each in offsets)
        builder.do(f"store ptr {moved}, ptr {self.addresses['top']}")
        return places

    def _whole(self, slot: Slot) -> str:
        """Of a number that is alike in every lane."""
        builder = self.builder
        first = builder.emit(f"extractelement {builder.real_type} {self._load(slot).name}, i32 0")
        return builder.emit(f"fptosi {builder.element} {first} to i64")

    def _branch(self, condition: str, taken: str, otherwise: str) -> None:
        self.builder.do(f"br i1 {condition}, label %{taken}, label %{otherwise}\n{taken}:")

    def _indices(self, row: Slot) -> list[str]:
        builder, whole = self.builder, f"<{self.builder.lanes} x i32>"
        indices = builder.emit(f"fptosi {builder.real_type} {self._load(row).name} to {whole}")
        picked = [builder.emit(f"extractelement {whole} {indices}, i32 {lane}") for lane in range(builder.lanes)]
        return [builder.emit(f"zext i32 {pick} to i64") for pick in picked]

    def _own_rows(self, layer: Slot | None, *, clamped: bool) -> list[str]:
        """Output tables are padded to whole blocks. Inputs and stacks are not, so spare lanes repeat the last row."""
        builder = self.builder
        indices = [builder.emit(f"add i64 {self.first_vehicle}, {lane}") for lane in range(builder.lanes)]
        if clamped:
            builder.declarations["declare i64 @llvm.smin.i64(i64, i64)"] = None
            indices = [builder.emit(f"call i64 @llvm.smin.i64(i64 {row}, i64 {self.last_vehicle})") for row in indices]
        if layer is not None:
            below = builder.emit(f"mul i64 {self._whole(layer)}, {self._word('i64', VEHICLES)}")
            indices = [builder.emit(f"add i64 {row}, {below}") for row in indices]
        return indices

    def _port_address(self, port: Port) -> str:
        return self._word("ptr", FIRST_PORT + list(self.program.ports).index(port.name))

    def _row_pointers(self, port: Port, indices: list[str]) -> list[str]:
        base = self._port_address(port)
        row = f"[{port.columns} x {rows.ELEMENT[port.dtype]}]"
        return [self.builder.emit(f"getelementptr {row}, ptr {base}, i64 {index}") for index in indices]

    def _load_rows(self, targets: list[Slot], port: Port, indices: list[str]) -> None:
        wanted = [target in self.program.used for target in targets]
        for column, value in rows.load_columns(self.builder, self._row_pointers(port, indices), port.dtype, wanted):
            self._store(targets[column], value)

    def _word(self, kind: str, index: int) -> str:
        pointer = self.builder.emit(f"getelementptr i64, ptr %frame, i64 {index}")
        return self.builder.emit(f"load {kind}, ptr {pointer}")

    def _share(self, place: int) -> Real:
        return self._splat(self.addresses["shared"], self.shared.setdefault(place, len(self.shared)))

    def _splat(self, base: str, index: int) -> Real:
        builder, one = self.builder, f"<1 x {self.builder.element}>"
        pointer = builder.emit(f"getelementptr {builder.element}, ptr {base}, i64 {index}")
        single = builder.emit(f"load {one}, ptr {pointer}, align 4")
        return Real(builder, builder.shuffle(one, single, "poison", [0] * builder.lanes))

    def _pointer(self, slot: Slot) -> str:
        base = self.addresses[slot.space]
        return self.builder.emit(f"getelementptr {self.builder.real_type}, ptr {base}, i64 {slot.index}")

    def _load(self, slot: Slot) -> Real:
        if slot.space == "constant":
            return self._share(self.recipe.constant(slot.index))
        builder = self.builder
        return Real(builder, builder.emit(f"load {builder.real_type}, ptr {self._pointer(slot)}, align 4"))

    def _store(self, slot: Slot, value: Real | Mask, manner: str = "") -> None:
        number = operations.as_number(value)
        self.builder.do(f"store {manner}{self.builder.real_type} {number.name}, ptr {self._pointer(slot)}, align 4")
