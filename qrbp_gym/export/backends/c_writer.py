"""From a program to C99 in float32, for one vehicle.

Each entry becomes `static void <entry>_entry(memory *m, <its ports>)`. The caller's `memory` has two arrays of floats:
`state`, which is kept from call to call, and `work`.
"""

import itertools
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qrbp_gym.aliases import Array
from qrbp_gym.export.backends.pruning import Pruned
from qrbp_gym.kernels.language import stages
from qrbp_gym.kernels.language.graph import Node, in_order
from qrbp_gym.kernels.language.stages import Slot, Stage

_CHOICE, _LOGIC, _COMPARISON, _SUM, _PRODUCT, _SIGN, _ATOM = range(7)
_INFIX = {
    **{"add": ("+", _SUM), "sub": ("-", _SUM), "mul": ("*", _PRODUCT), "div": ("/", _PRODUCT)},
    **{name: (sign, _COMPARISON) for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}.items()},
}
_CALLS = {
    **{name: f"{name}f" for name in ("fabs", "sqrt", "floor", "copysign", "exp", "log", "sin", "cos", "tanh", "atan2")},
    **{"fmin": "minimum", "fmax": "maximum", "sign": "sign_of", "rsqrt": "over_sqrt"},
}
_LONGEST_EXPRESSION, _WIDTH = 60, 116
_LANES = 8
# A Cortex-M4 has no instruction for fminf or fmaxf, and those would hide a NaN.
_HELPERS = {
    "minimum": "static inline float minimum(float a, float b) { return a > b ? b : a; }",
    "maximum": "static inline float maximum(float a, float b) { return a < b ? b : a; }",
    "sign_of": "static inline float sign_of(float a) { return a > 0.0f ? 1.0f : a < 0.0f ? -1.0f : a; }",
    "over_sqrt": "static inline float over_sqrt(float a) { return 1.0f / sqrtf(a); }",
    "row_of": "static inline long row_of(float a, long last) { return (long)a < 0 ? 0 : (long)a > last ? last : (long)a; }",  # noqa: E501
    "multiply": """#ifdef __FP_FAST_FMAF
#define TIMES_PLUS(a, b, c) fmaf(a, b, c)
#else
#define TIMES_PLUS(a, b, c) ((a) * (b) + (c))
#endif

/* A layer's sums, eight at a time so that they stay in registers. Its weights are stored in that order. */
static void multiply(float *sums, int outputs, const float *x, int inputs, const float *w)
{
    for (int first = 0; first < outputs; first += 8) {
        float s0 = 0.0f, s1 = 0.0f, s2 = 0.0f, s3 = 0.0f, s4 = 0.0f, s5 = 0.0f, s6 = 0.0f, s7 = 0.0f;
        for (int i = 0; i < inputs; i++, w += 8) {
            const float v = x[i];
            s0 = TIMES_PLUS(v, w[0], s0), s1 = TIMES_PLUS(v, w[1], s1), s2 = TIMES_PLUS(v, w[2], s2);
            s3 = TIMES_PLUS(v, w[3], s3), s4 = TIMES_PLUS(v, w[4], s4), s5 = TIMES_PLUS(v, w[5], s5);
            s6 = TIMES_PLUS(v, w[6], s6), s7 = TIMES_PLUS(v, w[7], s7);
        }
        const volatile float block[8] = {s0, s1, s2, s3, s4, s5, s6, s7};
        for (int k = 0; k < 8 && first + k < outputs; k++) sums[first + k] = block[k];
    }
}""",
}


@dataclass(frozen=True)
class Code:
    text: str
    state_size: int
    work_size: int


@dataclass(frozen=True)
class _Term:
    text: str
    binding: int = _ATOM
    is_truth: bool = False

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def number(self) -> "_Term":
        return _Term(f"(float){self.within(_SIGN)}", _SIGN) if self.is_truth else self

    def truth(self) -> "_Term":
        return self if self.is_truth else _Term(f"{self.within(_SUM)} != 0.0f", _COMPARISON, True)


def literal(value: float) -> str:
    """The shortest text that reads back as the same float32."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    return (
        f"{single!s}f" if np.isfinite(single) else {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}[str(single)]
    )


def initialiser(items: Iterable[str]) -> str:
    lines = textwrap.wrap(", ".join(items), _WIDTH, break_long_words=False, break_on_hyphens=False)
    return "{\n" + "".join(f"    {line}\n" for line in lines) + "}"


def float_array(name: str, values: Array) -> str:
    return f"static const float {name}[{values.size}] = {initialiser(map(literal, values.ravel()))};"


def write_c(pruned: Pruned, origins: Mapping[int, tuple[str, str]], columns: Mapping[tuple[str, int], str]) -> Code:
    """`origins` holds the module and function that each stage came from, by its id.

    `columns` holds, for a table and column that the caller stores in its own way, the C that reads it at `row`.
    """
    writer = _Writer(pruned, origins, columns)
    for name, body in pruned.listing.entries.items():
        writer.entry(name, body)
    functions = "\n\n".join(writer.functions)
    helpers = [text for name, text in _HELPERS.items() if re.search(rf"\b{name}\(", functions)]
    offsets = initialiser(f"{name}={offset}" for name, offset in writer.offsets.items()).replace("=", " = ")
    fields = [f"/* Where each field begins in `state`. */\nenum {offsets};"] if writer.offsets else []
    text = "\n\n".join([*fields, *writer.tables.values(), "\n".join(helpers), functions])
    return Code(text, writer.state_size, writer.work_size)


class _Writer:
    def __init__(
        self, pruned: Pruned, origins: Mapping[int, tuple[str, str]], columns: Mapping[tuple[str, int], str]
    ) -> None:
        self._pruned, self._origins, self._columns = pruned, origins, columns
        self.functions: list[str] = []
        self.tables: dict[str, str] = {}
        self.offsets: dict[str, int] = {}
        self._named: Counter[str] = Counter()
        scratch = sorted((slot for slot in pruned.live if slot.space == "scratch"), key=lambda slot: slot.index)
        self._places = {slot: f"m->work[{place}]" for place, slot in enumerate(scratch)}
        self.work_size, self.state_size = len(scratch), 0
        for name, slots in pruned.states().items():
            field = _identifier(name).upper()
            self.offsets[field] = self.state_size
            self.state_size += len(slots)
            for part, slot in enumerate(slots):
                self._places[slot] = f"m->state[{field} + {part}]" if len(slots) > 1 else f"m->state[{field}]"

    def entry(self, name: str, body: list[Stage]) -> None:
        """Stages that one Python function added in a row become one function of that name."""
        ports = {
            f"{'const ' * isinstance(stage, stages.Read)}float *{_identifier(stage.port.name)}": None
            for stage in body
            if isinstance(stage, stages.Read | stages.Write)
        }
        calls = []
        for origin, group in itertools.groupby(self._pruned.needed(body), self._origin):
            lines = list(self._body(list(group)))
            if origin is None:
                calls += lines
                continue
            stem = _identifier(f"{origin[0].rpartition('.')[2]}_{origin[1].strip('_')}")
            self._named[stem] += 1
            function = f"{stem}_{self._named[stem]}" if self._named[stem] > 1 else stem
            self.functions.append(f"/* From {'.'.join(origin)}. */\n" + _function(function, [], lines))
            calls.append(f"{function}(m);")
        self.functions.append(_function(f"{name}_entry", ports, calls))

    def _origin(self, stage: Stage) -> tuple[str, str] | None:
        inner = stages.all_stages([stage])
        return None if any(isinstance(each, stages.Read | stages.Write) for each in inner) else self._origins[id(stage)]

    def _body(self, body: Sequence[Stage]) -> Iterator[str]:
        for stage in self._pruned.needed(body):
            match stage:
                case stages.Assign():
                    yield from self._assign(stage)
                case stages.Read(targets, port, None):
                    yield from (f"{place} = {_identifier(port.name)}[{k}];" for k, place in self._live(targets))
                case stages.Write(sources, port, None):
                    yield from (f"{_identifier(port.name)}[{k}] = {self._load(x)};" for k, x in enumerate(sources))
                case stages.Lookup():
                    yield from _block("", self._lookup(stage))
                case stages.Product():
                    yield self._product(stage)
                case stages.When(mask, inner):
                    yield from _block(f"if ({self._load(mask)} != 0.0f) ", self._body(inner))
                case stages.Repeat(times, inner):
                    count = self._load(times)
                    count = str(int(float(count[:-1]))) if times.space == "constant" else f"(long){count}"
                    yield from _block(f"for (long left = {count}; left > 0; left--) ", self._body(inner))
                case stages.Call(routine):
                    yield from self._body(self._pruned.listing.routines[routine])
                case _:
                    raise NotImplementedError(f"there is no C for this {type(stage).__name__}")

    def _live(self, slots: list[Slot]) -> list[tuple[int, str]]:
        return [(index, self._places[slot]) for index, slot in enumerate(slots) if slot in self._pruned.live]

    def _load(self, slot: Slot) -> str:
        return literal(self._pruned.listing.constants[slot.index]) if slot.space == "constant" else self._places[slot]

    def _lookup(self, stage: stages.Lookup) -> Iterator[str]:
        name = stage.table.name
        table, kept, array = self._pruned.listing.tables[name], self._pruned.columns(name), f"{_identifier(name)}_table"
        yield f"const long row = row_of({self._load(stage.row)}, {len(table) - 1});"
        for column, place in self._live(stage.targets):
            if (name, column) in self._columns:
                yield f"{place} = {self._columns[name, column]};"
                continue
            if array not in self.tables:
                self.tables[array] = float_array(array, table[:, kept])
            yield f"{place} = {array}[{len(kept)} * row + {kept.index(column)}];"

    def _product(self, stage: stages.Product) -> str:
        table, name = self._pruned.listing.tables[stage.table.name], _identifier(stage.table.name)
        table, name = (table.T, f"{name}_transposed") if stage.transposed else (table, f"{name}_weights")
        padded = np.pad(table, ((0, 0), (0, -table.shape[1] % _LANES)))
        self.tables[name] = float_array(name, padded.reshape(len(table), -1, _LANES).swapaxes(0, 1))
        sums, inputs = (f"&{self._places[slots[0]]}, {len(slots)}" for slots in (stage.targets, stage.sources))
        return f"multiply({sums}, {inputs}, {name});"

    def _assign(self, stage: stages.Assign) -> list[str]:
        graph = self._pruned.graph(stage)
        nodes = in_order(list(graph.values()))
        targets: dict[Node, list[Slot]] = {}
        for slot, root in graph.items():
            targets.setdefault(root, []).append(slot)
        uses = Counter([*graph.values(), *(operand for node in nodes for operand in node.operands)])
        read, names = {node.slot for node in nodes}, (f"t{count}" for count in itertools.count())
        terms: dict[Node, _Term] = {}
        lines: list[str] = []
        last: list[str] = []
        for node in nodes:
            term = self._term(node, [terms[operand] for operand in node.operands])
            stores = targets.get(node, [])
            # A field that the stage also reads must keep its old value until the end.
            waits = not read.isdisjoint(stores)
            long = len(term.text) > _LONGEST_EXPRESSION and not stores
            if waits or (node.operands and (uses[node] > 1 or long)):
                lines.append(f"const {'int' if term.is_truth else 'float'} {(name := next(names))} = {term.text};")
                term = _Term(name, _ATOM, term.is_truth)
            terms[node] = term
            for slot in stores:
                (last if slot in read else lines).append(f"{self._places[slot]} = {term.number().text};")
        return lines if next(names) == "t0" else _block("", [*lines, *last])

    def _term(self, node: Node, operands: list[_Term]) -> _Term:
        operation, numbers = node.operation, [each.number() for each in operands]
        if node.slot is not None:
            return _Term(self._load(node.slot))
        if operation in _INFIX:
            return _infix(operation, *numbers)
        if operation in _CALLS:
            return _Term(f"{_CALLS[operation]}({', '.join(each.text for each in numbers)})")
        match operation:
            case "literal":
                return _Term(literal(node.value), _SIGN if np.signbit(node.value) else _ATOM)
            case "fused":
                return _infix("add", _infix("mul", *numbers[:2]), numbers[2])
            case "twice" | "inv":
                return _infix(*(("mul", _Term("2.0f")) if operation == "twice" else ("div", _Term("1.0f"))), *numbers)
            case "neg":
                return _Term(f"-{numbers[0].within(_ATOM)}", _SIGN)
            case "not":
                return _Term(f"!{operands[0].truth().within(_ATOM)}", _SIGN, True)
            case "and" | "or":
                sign = " && " if operation == "and" else " || "
                return _Term(sign.join(each.truth().within(_COMPARISON) for each in operands), _LOGIC, True)
            case "select" | "if_else_zero":
                chosen, otherwise, *_ = (each.within(_SUM) for each in (*numbers[1:], _Term("0.0f")))
                return _Term(f"{operands[0].truth().within(_LOGIC)} ? {chosen} : {otherwise}", _CHOICE)
        raise NotImplementedError(f"there is no C for CasADi's {operation}")


def _infix(operation: str, *operands: _Term) -> _Term:
    """Brackets keep the graph's order of rounding."""
    (sign, binding), (left, right) = _INFIX[operation], operands
    if operation == "add" and right.binding == _SIGN and right.text.startswith("-"):
        sign, right = "-", _Term(right.text[1:])
    return _Term(f"{left.within(max(binding, _SUM))} {sign} {right.within(binding + 1)}", binding, binding < _SUM)


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"{head}{{", *(f"    {line}" for line in lines), "}"]


def _function(name: str, parameters: Iterable[str], lines: list[str]) -> str:
    return "\n".join([f"static void {name}({', '.join(['memory *m', *parameters])})", *_block("", lines)])


def _identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name, flags=re.ASCII)
