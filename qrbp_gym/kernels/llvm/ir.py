"""LLVM IR as text, with every value a vector of one number a vehicle."""

import contextlib
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qrbp_gym.aliases import Array


def narrowed(values: ArrayLike) -> Array:
    """In float32, where what is too large is infinite."""
    with np.errstate(over="ignore"):
        return np.asarray(values, dtype=np.float32)


class Builder:
    def __init__(self, lanes: int, width: int, *, has_avx512: bool) -> None:
        """`width` is the bits of one number: 64 or 32."""
        self.lanes, self.width, self.has_avx512 = lanes, width, has_avx512
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.element = "double" if width == 64 else "float"
        self.real_type = f"<{lanes} x {self.element}>"
        self.mask_type = f"<{lanes} x i1>"
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def emit(self, instruction: str) -> str:
        result = f"%{self.name()}"
        self.lines.append(f"{result} = {instruction}")
        return result

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def real(self, value: "Real | float") -> "Real":
        if isinstance(value, Real):
            return value
        rounded = value if self.width == 64 else float(narrowed(value))
        return Real(self, f"splat ({self.element} 0x{struct.pack('>d', rounded).hex()})")

    def bits(self, value: "Bits | int", width: int) -> "Bits":
        if isinstance(value, Bits):
            return value
        half = 2 ** (width - 1)
        return Bits(self, f"splat (i{width} {(value + half) % (2 * half) - half})", width)

    def cast(self, operation: str, value: str, source: str, target: str) -> str:
        """Between vectors of these elements."""
        if source == target:
            return value
        return self.emit(f"{operation} <{self.lanes} x {source}> {value} to <{self.lanes} x {target}>")

    @contextlib.contextmanager
    def loop(self, times: str | int, carried: list["Real"]) -> Iterator[str]:
        """Yields the round's number. Put each next value in its place in `carried`, which at last holds the results."""
        before, check, inside, advance, after = (self.name() for _ in range(5))
        self.do(f"br label %{before}\n{before}:\nbr label %{check}\n{check}:")
        place, done, following = len(self.lines), f"%{self.name()}", f"%{self.name()}"
        firsts, now = list(carried), [Real(self, f"%{self.name()}") for _ in carried]
        self.do(f"br i1 {self.emit(f'icmp slt i64 {done}, {times}')}, label %{inside}, label %{after}\n{inside}:")
        carried[:] = now
        yield done
        self.do(f"br label %{advance}\n{advance}:\n{following} = add i64 {done}, 1\nbr label %{check}\n{after}:")
        rows = [(done, "i64", "0", following)]
        rows += [(a.name, self.real_type, b.name, c.name) for a, b, c in zip(now, firsts, carried, strict=True)]
        self.lines[place:place] = [f"{a} = phi {kind} [{b}, %{before}], [{c}, %{advance}]" for a, kind, b, c in rows]
        carried[:] = now

    def call(self, intrinsic: str, *arguments: "Real | float") -> "Real":
        kind = self.real_type
        name = f"{kind} @llvm.{intrinsic}.v{self.lanes}f{self.width}"
        self.declarations[f"declare {name}({', '.join([kind] * len(arguments))})"] = None
        listed = ", ".join(f"{kind} {self.real(argument).name}" for argument in arguments)
        return Real(self, self.emit(f"call {name}({listed})"))

    def shuffle(self, kind: str, first: str, second: str, order: Sequence[int]) -> str:
        listed = ", ".join(f"i32 {index}" for index in order)
        return self.emit(f"shufflevector {kind} {first}, {kind} {second}, <{len(order)} x i32> <{listed}>")


@dataclass(frozen=True)
class Real:
    builder: Builder
    name: str

    def _binary(self, opcode: str, other: "Real | float") -> str:
        builder = self.builder
        return builder.emit(f"{opcode} {builder.real_type} {self.name}, {builder.real(other).name}")

    def __add__(self, other: "Real | float") -> "Real":
        return Real(self.builder, self._binary("fadd", other))

    def __sub__(self, other: "Real | float") -> "Real":
        return Real(self.builder, self._binary("fsub", other))

    def __rsub__(self, other: float) -> "Real":
        return self.builder.real(other) - self

    def __mul__(self, other: "Real | float") -> "Real":
        return Real(self.builder, self._binary("fmul", other))

    def __truediv__(self, other: "Real | float") -> "Real":
        return Real(self.builder, self._binary("fdiv", other))

    def __rtruediv__(self, other: float) -> "Real":
        return self.builder.real(other) / self

    def __neg__(self) -> "Real":
        return Real(self.builder, self.builder.emit(f"fneg {self.builder.real_type} {self.name}"))

    def __abs__(self) -> "Real":
        return self.builder.call("fabs", self)

    def __lt__(self, other: "Real | float") -> "Mask":
        return self.compare("olt", other)

    def __gt__(self, other: "Real | float") -> "Mask":
        return self.compare("ogt", other)

    def compare(self, predicate: str, other: "Real | float") -> "Mask":
        return Mask(self.builder, self._binary(f"fcmp {predicate}", other))

    def times_plus(self, factor: "Real | float", term: "Real | float") -> "Real":
        return self.builder.call("fmuladd", self, factor, term)

    def as_bits(self) -> "Bits":
        builder = self.builder
        return Bits(builder, builder.cast("bitcast", self.name, builder.element, f"i{builder.width}"), builder.width)


@dataclass(frozen=True)
class Bits:
    builder: Builder
    name: str
    width: int

    def _binary(self, opcode: str, other: "Bits | int") -> "Bits":
        builder = self.builder
        operands = f"<{builder.lanes} x i{self.width}> {self.name}, {builder.bits(other, self.width).name}"
        return Bits(builder, builder.emit(f"{opcode} {operands}"), self.width)

    def __add__(self, other: "Bits | int") -> "Bits":
        return self._binary("add", other)

    def __mul__(self, other: int) -> "Bits":
        return self._binary("mul", other)

    def __and__(self, other: int) -> "Bits":
        return self._binary("and", other)

    def __xor__(self, other: "Bits | int") -> "Bits":
        return self._binary("xor", other)

    def __lshift__(self, other: int) -> "Bits":
        return self._binary("shl", other)

    def __rshift__(self, other: int) -> "Bits":
        return self._binary("lshr", other)

    def as_real(self) -> Real:
        """Of wider bits, the low ones."""
        builder, whole = self.builder, f"i{self.builder.width}"
        low = builder.cast("trunc", self.name, f"i{self.width}", whole)
        return Real(builder, builder.cast("bitcast", low, whole, builder.element))


@dataclass(frozen=True)
class Mask:
    builder: Builder
    name: str

    def _binary(self, opcode: str, other: str) -> "Mask":
        return Mask(self.builder, self.builder.emit(f"{opcode} {self.builder.mask_type} {self.name}, {other}"))

    def __and__(self, other: "Mask") -> "Mask":
        return self._binary("and", other.name)

    def __or__(self, other: "Mask") -> "Mask":
        return self._binary("or", other.name)

    def __invert__(self) -> "Mask":
        return self._binary("xor", "splat (i1 true)")

    def select(self, chosen: Real | float, otherwise: Real | float) -> Real:
        builder = self.builder
        options = ", ".join(f"{builder.real_type} {builder.real(value).name}" for value in (chosen, otherwise))
        return Real(builder, builder.emit(f"select {builder.mask_type} {self.name}, {options}"))
