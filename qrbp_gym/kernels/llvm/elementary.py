"""Elementary functions and random bits without branches or library calls, which would stop vectorising.

Each reduces its argument to a short interval and sums a Taylor series there, to about 1e-14, or in float32 to
about 2e-7.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qrbp_gym.kernels.llvm.ir import Bits, Real

_GOLDEN_GAMMA = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class _Format:
    kind: type[np.floating]
    mantissa: int
    bias: int
    most_exponent: float
    tiny: float
    terms: dict[str, int]

    @property
    def rounder(self) -> float:
        """Adding this rounds to a whole number, and leaves that number in the sum's low bits."""
        return 1.5 * 2.0**self.mantissa

    def bits_of(self, value: float) -> int:
        return int.from_bytes(self.kind(value).tobytes(), sys.byteorder)


_FORMATS = {
    64: _Format(np.float64, 52, 1023, 700.0, 1e-300, {"exp": 13, "log": 9, "sin": 10, "atan": 16}),
    32: _Format(np.float32, 23, 127, 87.0, 1e-37, {"exp": 7, "log": 4, "sin": 6, "atan": 7}),
}


def minimum(first: Real, second: Real | float) -> Real:
    """The smaller; NaN in `first` comes through."""
    return (first > second).select(second, first)


def maximum(first: Real, second: Real | float) -> Real:
    """The larger; NaN in `first` comes through."""
    return (first < second).select(second, first)


def reciprocal_sqrt(x: Real) -> Real:
    """For positive x. AVX-512's 14-bit estimate, refined to about 1e-13, is far quicker than dividing."""
    builder = x.builder
    if not builder.has_avx512:
        return 1.0 / builder.call("sqrt", x)
    estimate = _estimate("rsqrt14", x)
    shortfall = (-(x * estimate)).times_plus(estimate, 1.0)
    return (estimate * shortfall).times_plus(shortfall.times_plus(0.375, 0.5) if builder.width == 64 else 0.5, estimate)


def _estimate(instruction: str, x: Real) -> Real:
    builder = x.builder
    bits = 128 if builder.lanes == 1 else 512
    lanes = bits // builder.width
    wide, mask = f"<{lanes} x {builder.element}>", f"i{max(lanes, 8)}"
    name = f"{wide} @llvm.x86.avx512.{instruction}.p{'d' if builder.width == 64 else 's'}.{bits}"
    builder.declarations[f"declare {name}({wide}, {wide}, {mask})"] = None
    argument = builder.shuffle(builder.real_type, x.name, "poison", [0] * lanes) if builder.lanes == 1 else x.name
    rough = builder.emit(f"call {name}({wide} {argument}, {wide} zeroinitializer, {mask} -1)")
    return Real(builder, builder.shuffle(wide, rough, "poison", range(builder.lanes)))


def exp(x: Real) -> Real:
    form = _FORMATS[x.builder.width]
    x = minimum(maximum(x, -form.most_exponent), form.most_exponent)
    shifted = x.times_plus(1 / math.log(2), form.rounder)
    rest = (shifted - form.rounder).times_plus(-math.log(2), x)
    power = ((shifted.as_bits() + form.bias) << form.mantissa).as_real()
    return _polynomial(rest, [1 / math.factorial(k) for k in range(form.terms["exp"])]) * power


def log(x: Real) -> Real:
    """For positive x."""
    form = _FORMATS[x.builder.width]
    # The offset puts the mantissa between 1/√2 and √2, where the series is short.
    bits = x.as_bits() + (form.bits_of(1.0) - form.bits_of(math.sqrt(0.5)))
    exponent = ((bits >> form.mantissa) + form.bits_of(form.rounder)).as_real() - (form.rounder + form.bias)
    mantissa = ((bits & (2**form.mantissa - 1)) + form.bits_of(math.sqrt(0.5))).as_real()
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * _polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(form.terms["log"])])
    return exponent.times_plus(math.log(2), series)


def sin(x: Real) -> Real:
    form = _FORMATS[x.builder.width]
    shifted, pi = x.times_plus(1 / math.pi, form.rounder), float(form.kind(math.pi))
    half_turns = shifted - form.rounder
    rest = half_turns.times_plus(-math.sin(pi), half_turns.times_plus(-pi, x))
    terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(form.terms["sin"])]
    return ((rest * _polynomial(rest * rest, terms)).as_bits() ^ (shifted.as_bits() << x.builder.width - 1)).as_real()


def cos(x: Real) -> Real:
    return sin(x + math.pi / 2)


def tanh(x: Real) -> Real:
    return 1.0 - 2.0 / (exp(x + x) + 1.0)


def atan2(y: Real, x: Real) -> Real:
    form, steep = _FORMATS[x.builder.width], abs(y) > abs(x)
    small, large = steep.select(abs(x), abs(y)), steep.select(abs(y), abs(x))
    past_eighth = small > large * math.tan(math.pi / 8)
    ratio = past_eighth.select(small - large, small) / maximum(past_eighth.select(small + large, large), form.tiny)
    series = _polynomial(ratio * ratio, [(-1) ** k / (2 * k + 1) for k in range(form.terms["atan"])])
    angle = ratio.times_plus(series, past_eighth.select(math.pi / 4, 0.0))
    angle = steep.select(math.pi / 2 - angle, angle)
    return x.builder.call("copysign", (x < 0.0).select(math.pi - angle, angle), y)


def uniform(keys: Sequence[Sequence[tuple[Real, float]]], count: int) -> list[Real]:
    """`count` numbers in (0, 1): the SplitMix64 stream (Steele, Lea and Flood, 2014) that `keys` select.

    Each key is a sum of digits times their weights, taken in float64, so that both precisions draw alike.
    """
    builder = keys[0][0][0].builder
    form, stream = _FORMATS[builder.width], builder.bits(0, 64)
    for digits in keys:
        total = "zeroinitializer"
        for digit, weight in digits:
            wide, kind = builder.cast("fpext", digit.name, builder.element, "double"), f"<{builder.lanes} x double>"
            total = builder.emit(
                f"fadd {kind} {total}, {builder.emit(f'fmul {kind} {wide}, splat (double {weight:.1f})')}"
            )
        stream = _mix((stream ^ Bits(builder, builder.cast("bitcast", total, "double", "i64"), 64)) + _GOLDEN_GAMMA)
    halves = []
    for index in range(1, (count + 1) // 2 + 1):
        word = _mix(stream + index * _GOLDEN_GAMMA)
        halves += [word >> 32, word & (2**32 - 1)]
    kept = min(form.mantissa, 32)
    mantissas = (half << form.mantissa - 32 if kept == 32 else half >> 32 - kept for half in halves[:count])
    return [(each + form.bits_of(1.0)).as_real() - (1 - 2.0 ** -(kept + 1)) for each in mantissas]


def _mix(word: Bits) -> Bits:
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def _polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    total = x.builder.real(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.times_plus(x, coefficient)
    return total
