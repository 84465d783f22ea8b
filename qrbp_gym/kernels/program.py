"""A program: a short list of stages over named fields, the same for every vehicle of a batch.

Fields and constants are CasADi symbols, so the expressions between them are ordinary CasADi. Constants
and tables are inputs of the compiled code: changing their values compiles nothing.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr

T = TypeVar("T")
DataType: TypeAlias = Literal["float64", "float32", "int8"]


@dataclass(frozen=True)
class Slot:
    """Where one number lives: with its vehicle, in scratch for one call, or among the shared constants."""

    space: Literal["state", "scratch", "constant"]
    index: int


@dataclass(frozen=True)
class Port:
    """An array of the caller's, with one row a vehicle."""

    name: str
    columns: int
    dtype: DataType


@dataclass(frozen=True)
class Assign:
    targets: list[Slot]
    sources: list[Slot]
    function: Any


@dataclass(frozen=True)
class Read:
    targets: list[Slot]
    port: Port


@dataclass(frozen=True)
class Write:
    sources: list[Slot]
    port: Port


@dataclass(frozen=True)
class Lookup:
    targets: list[Slot]
    table: Port
    row: Slot


@dataclass(frozen=True)
class Prefetch:
    table: Port
    row: Slot


@dataclass(frozen=True)
class Draw:
    targets: list[Slot]
    keys: list[Slot]


@dataclass(frozen=True)
class Repeat:
    times: Slot
    body: list["Stage"]


@dataclass(frozen=True)
class When:
    mask: Slot
    body: list["Stage"]


Stage: TypeAlias = Assign | Read | Write | Lookup | Prefetch | Draw | Repeat | When


@dataclass(frozen=True, eq=False)
class Listing:
    """A finished program. It holds nothing of a processor, so it may be stored and built elsewhere."""

    entries: dict[str, list[Stage]]
    states: dict[str, slice]
    ports: dict[str, Port]
    tables: dict[str, Array]
    constants: list[float]
    sizes: dict[str, int]
    used: set[Slot]


class Program:
    def __init__(self) -> None:
        self.entries: dict[str, list[Stage]] = {}
        self.states: dict[str, slice] = {}
        self.ports: dict[str, Port] = {}
        self.tables: dict[str, Array] = {}
        self.constants: list[float] = []
        self.sizes = {"state": 0, "scratch": 0, "constant": 0}
        self.used: set[Slot] = set()
        # Holding each symbol keeps its hash from being reused.
        self._slots: dict[int, tuple[Slot, Expr]] = {}
        self._body: list[Stage] = []
        self._mask: Expr = None

    def listing(self) -> Listing:
        return Listing(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Listing)})

    def state(self, name: str, size: int = 1) -> Expr:
        """A field that each vehicle keeps between calls. It starts at zero."""
        self.states[name] = slice(self.sizes["state"], self.sizes["state"] + size)
        return self._declare("state", size)

    def constant(self, value: T) -> T:
        """Symbols standing for a number, an array, or a dataclass or tuple of them.

        None, truth values and whole numbers shape the program, and stay as they are.
        """
        symbols: Any
        if value is None or isinstance(value, int):
            symbols = value
        elif dataclasses.is_dataclass(value) and not isinstance(value, type):
            fields = {field.name: self.constant(getattr(value, field.name)) for field in dataclasses.fields(value)}
            symbols = dataclasses.replace(value, **fields)
        elif isinstance(value, tuple):
            symbols = tuple(self.constant(item) for item in value)
        else:
            matrix = ca.DM(value)
            self.constants.extend(matrix.full().ravel(order="F").tolist())
            symbols = ca.reshape(self._declare("constant", matrix.numel()), matrix.shape)
        result: T = symbols
        return result

    @contextlib.contextmanager
    def entry(self, name: str) -> Iterator[None]:
        """The stages added inside make up the callable `name`."""
        self._body = self.entries[name] = []
        yield

    def assign(self, *pairs: tuple[Expr, Expr]) -> None:
        """Set each field to its expression, all at once. A scalar fills a whole field."""
        targets = ca.vertcat(*(target for target, _ in pairs))
        values = ca.vertcat(*(ca.SX(value) + ca.SX.zeros(target.shape) for target, value in pairs))
        if not targets.numel():
            return
        if self._mask is not None:
            values = ca.if_else(self._mask, values, targets)
        self._add_assign(targets, values)

    def let(self, value: Expr) -> Expr:
        """A scratch field holding `value` as it is now."""
        value = ca.SX(value)
        target = self._declare("scratch", value.numel())
        self._add_assign(target, value)
        return target

    def read(self, name: str, columns: int, dtype: DataType) -> Expr:
        target = self._declare("scratch", columns)
        self._body.append(Read(self._find(target), self._port(name, columns, dtype)))
        return target

    def write(self, name: str, value: Expr, dtype: DataType) -> None:
        """Write every vehicle's row; inside `when`, only the chosen vehicles' rows mean anything."""
        self._body.append(Write(self._hold(value), self._port(name, value.numel(), dtype)))

    def lookup(self, name: str, table: Array, row: Expr) -> Expr:
        """Each vehicle's own row of a shared table. Rows outside it, and NaN, are clamped."""
        port, index = self._table_row(name, table, row)
        target = self._declare("scratch", table.shape[1])
        self._body.append(Lookup(self._find(target), port, index))
        return target

    def prefetch(self, name: str, table: Array, row: Expr) -> None:
        """Have the row of a large table brought into the cache, while the stages before its `lookup` run."""
        self._body.append(Prefetch(*self._table_row(name, table, row)))

    def _table_row(self, name: str, table: Array, row: Expr) -> tuple[Port, Slot]:
        self.tables[name] = np.ascontiguousarray(table, dtype=np.float64)
        last = self.constant(len(table) - 1.0)
        return self._port(name, table.shape[1], "float64"), self._hold(ca.fmin(ca.if_else(row > 0, row, 0), last))[0]

    def uniform(self, count: int, keys: Expr) -> Expr:
        """Numbers in (0, 1) that depend on `keys` alone, so no vehicle's draws can disturb another's."""
        held = self._hold(keys)
        target = self._declare("scratch", count)
        self._body.append(Draw(self._find(target), held))
        return target

    def normal(self, count: int, keys: Expr) -> Expr:
        """Standard normal numbers, by the Box-Muller transform."""
        pairs = (count + 1) // 2
        drawn = self.uniform(2 * pairs, keys)
        radius, angle = ca.sqrt(-2 * ca.log(drawn[:pairs])), 2 * np.pi * drawn[pairs:]
        return self.let(ca.vertcat(radius * ca.cos(angle), radius * ca.sin(angle))[:count])

    @contextlib.contextmanager
    def repeat(self, times: int | Expr) -> Iterator[Expr]:
        """Run the stages inside `times` times, which is alike for every vehicle. Yields the count of rounds done."""
        (limit,) = self._hold(times if isinstance(times, ca.SX) else self.constant(float(times)))
        done = self.let(0)
        with self._nested(Repeat(limit, [])):
            yield done
            self._add_assign(done, done + 1)

    @contextlib.contextmanager
    def when(self, condition: Expr) -> Iterator[None]:
        """Assignments inside reach only the vehicles where `condition` holds.

        A block with no such vehicle skips them, so rare work costs next to nothing.
        """
        outer = self._mask
        self._mask = self.let(condition if outer is None else ca.logic_and(outer, condition))
        with self._nested(When(self._hold(self._mask)[0], [])):
            yield
        self._mask = outer

    @contextlib.contextmanager
    def _nested(self, stage: Repeat | When) -> Iterator[None]:
        outer = self._body
        outer.append(stage)
        self._body = stage.body
        yield
        self._body = outer

    def _declare(self, space: Literal["state", "scratch", "constant"], size: int) -> Expr:
        symbols = ca.SX.sym(space, size)
        for offset, element in enumerate(symbols.elements()):
            self._slots[element.element_hash()] = Slot(space, self.sizes[space] + offset), element
        self.sizes[space] += size
        return symbols

    def _find(self, symbols: Expr) -> list[Slot]:
        return [self._slots[element.element_hash()][0] for element in symbols.elements()]

    def _hold(self, value: Expr) -> list[Slot]:
        slots = self._find(value if value.is_symbolic() else self.let(value))
        self.used.update(slots)
        return slots

    def _add_assign(self, targets: Expr, values: Expr) -> None:
        values = ca.cse(ca.densify(values))
        symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(values))
        function = ca.Function("stage", [symbols], [values], {"live_variables": False})
        self._body.append(Assign(self._find(targets), self._hold(symbols), function))

    def _port(self, name: str, columns: int, dtype: DataType) -> Port:
        return self.ports.setdefault(name, Port(name, columns, dtype))
