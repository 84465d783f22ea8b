"""LLVM IR as text, with every value a vector of one number a vehicle."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass


class Builder:
    def __init__(self, lanes: int, *, has_avx512: bool) -> None:
        self.lanes, self.has_avx512 = lanes, has_avx512
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.real_type = f"<{lanes} x double>"
        self.bits_type = f"<{lanes} x i64>"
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
        return Real(self, f"splat (double 0x{struct.pack('>d', value).hex()})")

    def bits(self, value: "Bits | int") -> "Bits":
        if isinstance(value, Bits):
            return value
        return Bits(self, f"splat (i64 {(value + 2**63) % 2**64 - 2**63})")

    def call(self, intrinsic: str, *arguments: "Real | float") -> "Real":
        kind = self.real_type
        name = f"{kind} @llvm.{intrinsic}.v{self.lanes}f64"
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
        return Bits(builder, builder.emit(f"bitcast {builder.real_type} {self.name} to {builder.bits_type}"))


@dataclass(frozen=True)
class Bits:
    builder: Builder
    name: str

    def _binary(self, opcode: str, other: "Bits | int") -> "Bits":
        builder = self.builder
        operands = f"{builder.bits_type} {self.name}, {builder.bits(other).name}"
        return Bits(builder, builder.emit(f"{opcode} {operands}"))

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
        builder = self.builder
        return Real(builder, builder.emit(f"bitcast {builder.bits_type} {self.name} to {builder.real_type}"))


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
