"""A program: a short list of stages over named fields, the same for every vehicle of a batch.

Fields and constants are CasADi symbols, so the expressions between them are ordinary CasADi. Constants
and tables are inputs of the compiled code: changing their values compiles nothing.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Literal, TypeVar

import casadi as ca
import numpy as np

from qrbp_gym.aliases import Array, Expr
from qrbp_gym.kernels.language.stages import (
    Assign,
    Call,
    DataType,
    Draw,
    Listing,
    Lookup,
    Port,
    Precision,
    Prefetch,
    Product,
    Read,
    Repeat,
    Slot,
    Stage,
    Taped,
    When,
    Write,
)

T = TypeVar("T")
Key = Sequence[tuple[Expr, float]]
"""A whole number below 2⁵³, as digits and their weights, since one float32 could not hold it."""


class Program:
    def __init__(self, precision: Precision = "float64") -> None:
        self.precision = precision
        self.entries: dict[str, list[Stage]] = {}
        self.routines: dict[str, list[Stage]] = {}
        self.states: dict[str, slice] = {}
        self.ports: dict[str, Port] = {}
        self.tables: dict[str, Array] = {}
        self.constants: list[float] = []
        self.sizes = {"state": 0, "scratch": 0, "constant": 0}
        self.used: set[Slot] = set()
        self._slots: dict[int, Slot] = {}
        # Holding each symbol keeps its hash from being reused.
        self._symbols: dict[Slot, Expr] = {}
        self._body: list[Stage] = []
        self._mask: Expr = None

    def listing(self) -> Listing:
        return Listing(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Listing)})

    def state(self, name: str, size: int = 1) -> Expr:
        """A field that each vehicle keeps between calls. It starts at zero."""
        self.states[name] = slice(self.sizes["state"], self.sizes["state"] + size)
        return self._declare("state", size)

    def field(self, name: str) -> Expr:
        """One that `state` has declared."""
        return self.symbols([Slot("state", index) for index in range(self.sizes["state"])[self.states[name]]])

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

    def routine(self, name: str) -> contextlib.AbstractContextManager[None]:
        """The stages added inside are compiled once, for any entry to `call`."""
        return self.into(self.routines.setdefault(name, []))

    def call(self, routine: str) -> None:
        self.add(Call(routine))

    def assign(self, *pairs: tuple[Expr, Expr]) -> None:
        """Set each field to its expression, all at once. A scalar fills a whole field."""
        targets = ca.vertcat(ca.SX(0, 1), *(target for target, _ in pairs))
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

    def scratch(self, size: int) -> Expr:
        """A field for one call, with no value yet."""
        return self._declare("scratch", size)

    def read(self, name: str, columns: int, dtype: DataType, layer: Expr = None) -> Expr:
        """With a `layer`, which is alike for every vehicle, the array is a stack of tables."""
        target = self.scratch(columns)
        self.add(Read(self.slots(target), self._port(name, columns, dtype), self._layer(layer)))
        return target

    def write(self, name: str, value: Expr, dtype: DataType, layer: Expr = None) -> None:
        """Write every vehicle's row; inside `when`, only the chosen vehicles' rows mean anything."""
        self.add(Write(self._hold(value), self._port(name, value.numel(), dtype), self._layer(layer)))

    def product(self, name: str, table: Array, value: Expr, *, transposed: bool = False) -> Expr:
        """`value @ table`, or `table @ value`."""
        self.tables[name] = np.ascontiguousarray(table, dtype=self.precision)
        sources, target = self._hold(self.let(value)), self.scratch(table.shape[0 if transposed else 1])
        self.add(Product(self.slots(target), sources, self._port(name, table.shape[1], self.precision), transposed))
        return target

    def lookup(self, name: str, table: Array, row: Expr, *, alike: bool = False) -> Expr:
        """Each vehicle's row of a shared table, quicker if that is `alike` for all. Rows outside it are clamped."""
        port, index = self._table_row(name, table, row)
        target = self._declare("scratch", table.shape[1])
        self.add(Lookup(self.slots(target), port, index, alike))
        return target

    def prefetch(self, name: str, table: Array, row: Expr) -> None:
        """Have the row of a large table brought into the cache, while the stages before its `lookup` run."""
        self.add(Prefetch(*self._table_row(name, table, row)))

    def _table_row(self, name: str, table: Array, row: Expr) -> tuple[Port, Slot]:
        self.tables[name] = np.ascontiguousarray(table, dtype=self.precision)
        last = self.constant(len(table) - 1.0)
        return self._port(name, table.shape[1], self.precision), self._hold(ca.fmin(ca.if_else(row > 0, row, 0), last))[
            0
        ]

    def uniform(self, count: int, keys: Sequence[Key]) -> Expr:
        """Numbers in (0, 1) that depend on `keys` alone, so no vehicle's draws can disturb another's."""
        held = [[(self._hold(ca.SX(digit))[0], weight) for digit, weight in key] for key in keys]
        target = self._declare("scratch", count)
        self.add(Draw(self.slots(target), held))
        return target

    def normal(self, count: int, keys: Sequence[Key]) -> Expr:
        """Standard normal numbers, by the Box-Muller transform."""
        pairs = (count + 1) // 2
        drawn = self.uniform(2 * pairs, keys)
        radius, angle = ca.sqrt(-2 * ca.log(drawn[:pairs])), 2 * np.pi * drawn[pairs:]
        return self.let(ca.vertcat(radius * ca.cos(angle), radius * ca.sin(angle))[:count])

    @contextlib.contextmanager
    def repeat(self, times: int | Expr, most: int | None = None) -> Iterator[Expr]:
        """Run the stages inside `times` times, which is alike for every vehicle. Yields the count of rounds done."""
        (limit,) = self._hold(times if isinstance(times, ca.SX) else self.constant(float(times)))
        done = self.let(0)
        with self.nested(Repeat(limit, [], most)):
            yield done
            self._add_assign(done, done + 1)

    @contextlib.contextmanager
    def when(self, condition: Expr) -> Iterator[None]:
        """Assignments inside reach only the vehicles where `condition` holds.

        A block with no such vehicle skips them, so rare work costs next to nothing.
        """
        outer = self._mask
        self._mask = self.let(condition if outer is None else ca.logic_and(outer, condition))
        with self.nested(When(self._hold(self._mask)[0], [])):
            yield
        self._mask = outer

    @contextlib.contextmanager
    def nested(self, stage: Repeat | When | Taped) -> Iterator[None]:
        self.add(stage)
        with self.into(stage.body):
            yield

    @contextlib.contextmanager
    def into(self, body: list[Stage]) -> Iterator[None]:
        """The stages added inside go to this list."""
        outer, self._body = self._body, body
        yield
        self._body = outer

    def add(self, stage: Stage) -> None:
        self._body.append(stage)

    def symbols(self, slots: Sequence[Slot]) -> Expr:
        return ca.vertcat(ca.SX(0, 1), *(self._symbols[slot] for slot in slots))

    def _layer(self, layer: Expr) -> Slot | None:
        return None if layer is None else self._hold(ca.SX(layer))[0]

    def _declare(self, space: Literal["state", "scratch", "constant"], size: int) -> Expr:
        symbols = ca.SX.sym(space, size)
        for offset, element in enumerate(symbols.elements()):
            slot = self._slots[element.element_hash()] = Slot(space, self.sizes[space] + offset)
            self._symbols[slot] = element
        self.sizes[space] += size
        return symbols

    def slots(self, symbols: Expr) -> list[Slot]:
        return [self._slots[element.element_hash()] for element in symbols.elements()]

    def _hold(self, value: Expr) -> list[Slot]:
        slots = self.slots(value if value.is_symbolic() else self.let(value))
        self.used.update(slots)
        return slots

    def _add_assign(self, targets: Expr, values: Expr) -> None:
        values = ca.cse(ca.densify(values))
        symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(values))
        function = ca.Function("stage", [symbols], [values], {"live_variables": False})
        self.add(Assign(self.slots(targets), self._hold(symbols), function))

    def _port(self, name: str, columns: int, dtype: DataType) -> Port:
        return self.ports.setdefault(name, Port(name, columns, dtype))
