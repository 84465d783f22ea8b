"""Elementary functions and random bits without branches or library calls, which would stop vectorising.

Each reduces its argument to a short interval and sums a Taylor series there, to about 1e-14.
"""

import math
import struct
from collections.abc import Sequence

from qrbp_gym.kernels.ir import Bits, Real

# Adding this rounds to a whole number, and leaves that number in the sum's low bits.
_ROUNDER = 1.5 * 2**52
_PI_REMAINDER = math.sin(math.pi)
_GOLDEN_GAMMA = 0x9E3779B97F4A7C15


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
    wide, bits = ("<2 x double>", 128) if builder.lanes == 1 else (builder.real_type, 512)
    name = f"{wide} @llvm.x86.avx512.rsqrt14.pd.{bits}"
    builder.declarations[f"declare {name}({wide}, {wide}, i8)"] = None
    argument = builder.shuffle(builder.real_type, x.name, "poison", [0, 0]) if builder.lanes == 1 else x.name
    rough = builder.emit(f"call {name}({wide} {argument}, {wide} zeroinitializer, i8 -1)")
    estimate = Real(builder, builder.shuffle(wide, rough, "poison", range(builder.lanes)))
    shortfall = (-(x * estimate)).times_plus(estimate, 1.0)
    return (estimate * shortfall).times_plus(shortfall.times_plus(0.375, 0.5), estimate)


def exp(x: Real) -> Real:
    x = minimum(maximum(x, -700.0), 700.0)
    shifted = x.times_plus(1 / math.log(2), _ROUNDER)
    rest = (shifted - _ROUNDER).times_plus(-math.log(2), x)
    power = ((shifted.as_bits() + 1023) << 52).as_real()
    return _polynomial(rest, [1 / math.factorial(k) for k in range(13)]) * power


def log(x: Real) -> Real:
    """For positive x."""
    # The offset puts the mantissa between 1/√2 and √2, where the series is short.
    bits = x.as_bits() + (_bits_of(1.0) - _bits_of(math.sqrt(0.5)))
    exponent = ((bits >> 52) + _bits_of(_ROUNDER)).as_real() - (_ROUNDER + 1023)
    mantissa = ((bits & (2**52 - 1)) + _bits_of(math.sqrt(0.5))).as_real()
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = ratio * _polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(9)])
    return exponent.times_plus(math.log(2), series)


def sin(x: Real) -> Real:
    shifted = x.times_plus(1 / math.pi, _ROUNDER)
    half_turns = shifted - _ROUNDER
    rest = half_turns.times_plus(-_PI_REMAINDER, half_turns.times_plus(-math.pi, x))
    series = rest * _polynomial(rest * rest, [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)])
    return (series.as_bits() ^ (shifted.as_bits() << 63)).as_real()


def cos(x: Real) -> Real:
    return sin(x + math.pi / 2)


def tanh(x: Real) -> Real:
    return 1.0 - 2.0 / (exp(x + x) + 1.0)


def atan2(y: Real, x: Real) -> Real:
    steep = abs(y) > abs(x)
    small, large = steep.select(abs(x), abs(y)), steep.select(abs(y), abs(x))
    past_eighth = small > large * math.tan(math.pi / 8)
    ratio = past_eighth.select(small - large, small) / maximum(past_eighth.select(small + large, large), 1e-300)
    series = _polynomial(ratio * ratio, [(-1) ** k / (2 * k + 1) for k in range(16)])
    angle = ratio.times_plus(series, past_eighth.select(math.pi / 4, 0.0))
    angle = steep.select(math.pi / 2 - angle, angle)
    return x.builder.call("copysign", (x < 0.0).select(math.pi - angle, angle), y)


def uniform(keys: Sequence[Real], count: int) -> list[Real]:
    """`count` numbers in (0, 1): the SplitMix64 stream (Steele, Lea and Flood, 2014) that `keys` select."""
    stream = keys[0].builder.bits(0)
    for key in keys:
        stream = _mix((stream ^ key.as_bits()) + _GOLDEN_GAMMA)
    halves = []
    for index in range(1, (count + 1) // 2 + 1):
        word = _mix(stream + index * _GOLDEN_GAMMA)
        halves += [word >> 32, word & (2**32 - 1)]
    return [((half << 20) + _bits_of(1.0)).as_real() - (1 - 2.0**-33) for half in halves[:count]]


def _mix(word: Bits) -> Bits:
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def _polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    total = x.builder.real(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.times_plus(x, coefficient)
    return total


def _bits_of(value: float) -> int:
    return int.from_bytes(struct.pack(">d", value))
