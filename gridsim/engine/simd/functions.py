"""The functions that rates may use, on lanes. The C library's would take one tile at a time."""

import math
from typing import Any

import numpy as np
from llvmlite import ir

from gridsim.engine.simd.lanes import (
    absolute,
    bits_of,
    element_of,
    elementwise,
    filled,
    from_bits,
    maximum,
    minimum,
    nearest,
    shaped_like,
    spread,
    where,
)
from gridsim.engine.simd.lanes import sqrt as sqrt
from gridsim.engine.simd.tracing import traced

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_EVEN_ATANH = tuple(2 / n for n in range(17, 0, -4))
_ODD_ATANH = tuple(2 / n for n in range(19, 0, -4))
_SINE_SERIES = tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(21, 0, -2))
_LN2 = math.log(2)

# A whole number added to 2**52 lies in the low bits. That converts both ways on any processor.
_SHIFTER = 2.0**52
_SHIFTER_BITS, ONE_BITS, _ROOT_HALF_BITS = np.array([_SHIFTER, 1, 0.5**0.5]).view(np.uint64)
_FRACTION_BITS, _FRACTION_WIDTH = np.uint64(2**52 - 1), np.uint64(52)


def _emit_rough_log2(builder: Any, x: Any) -> Any:
    """A number's leading bits, read as an integer, rise nearly as its logarithm."""
    if isinstance(element_of(x), ir.FloatType):
        leading = builder.sitofp(builder.bitcast(x, shaped_like(x, ir.IntType(32))), x.type)
        scale, bias = 2.0**-23, 127.0
    else:
        bits = builder.bitcast(x, shaped_like(x, ir.IntType(64)))
        high = builder.lshr(bits, filled(bits.type, 32))
        leading = builder.bitcast(builder.or_(high, filled(bits.type, int(_SHIFTER_BITS))), x.type)
        scale, bias = 2.0**-20, 1023.0 + _SHIFTER * 2.0**-20
    return builder.fsub(builder.fmul(leading, filled(x.type, scale)), filled(x.type, bias))


def _emit_rough_exp2(builder: Any, y: Any) -> Any:
    if isinstance(element_of(y), ir.FloatType):
        leading = builder.fmul(builder.fadd(y, filled(y.type, 127.0)), filled(y.type, 2.0**23))
        return builder.bitcast(builder.fptosi(leading, shaped_like(y, ir.IntType(32))), y.type)
    scaled = builder.fmul(y, filled(y.type, 2.0**20))
    shifted = builder.fadd(scaled, filled(y.type, 1023 * 2.0**20 + _SHIFTER))
    bits = builder.bitcast(shifted, shaped_like(y, ir.IntType(64)))
    return builder.bitcast(builder.shl(bits, filled(bits.type, 32)), y.type)


def _emit_rough_reciprocal(builder: Any, x: Any) -> Any:
    """Taking the bits from a constant negates the exponent, and roughly inverts the rest."""
    is_single = isinstance(element_of(x), ir.FloatType)
    width, constant = (32, 0x7EF311C7) if is_single else (64, 0x7FDE6238E0000000)
    bits = builder.bitcast(x, shaped_like(x, ir.IntType(width)))
    return builder.bitcast(builder.sub(filled(bits.type, constant), bits), x.type)


def _emit_share(builder: Any, part: Any, whole: Any) -> Any:
    zero = filled(part.type, 0.0)
    return builder.select(builder.fcmp_ordered("==", part, zero), zero, builder.fdiv(part, whole))


def _emit_times(builder: Any, left: Any, right: Any) -> Any:
    zero = filled(left.type, 0.0)
    either = builder.or_(*(builder.fcmp_ordered("==", each, zero) for each in (left, right)))
    return builder.select(either, zero, builder.fmul(left, right))


# Within 0.09 for positive numbers, exact at powers of two, and large for infinity and NaN.
rough_log2 = elementwise(_emit_rough_log2)
# Within 6% where the result is in range, and exact at whole numbers.
rough_exp2 = elementwise(_emit_rough_exp2)
# Within 6% for positive numbers, and hugely negative for infinity.
rough_reciprocal = elementwise(_emit_rough_reciprocal)
# Division in which 0/0 is 0, so that a rate like S * I / N holds in an empty tile.
share = elementwise(_emit_share)
# A product in which 0 times infinity is 0, so that N * log(K / N) does too.
times = elementwise(_emit_times)


@traced
def _polynomial(series: Any, x: Any) -> Any:
    total = spread(series[0], x)
    for index in range(1, len(series)):
        total = total * x + series[index]
    return total


@traced
def exp(x: Any) -> Any:
    doublings = nearest(minimum(maximum(x / _LN2, -1022.0), 1023.0))
    value = _polynomial(_EXP_SERIES, x - doublings * _LN2) * rough_exp2(doublings)
    return where(x < -708.0, 0.0, where(x > 709.4, math.inf, value))


@traced
def log_of_positive(x: Any) -> Any:
    """`x` is split into a power of two and a number within a factor of √2 of 1."""
    bits = bits_of(x) + (ONE_BITS - _ROOT_HALF_BITS)
    doublings = from_bits((bits >> _FRACTION_WIDTH) | _SHIFTER_BITS) - (_SHIFTER + 1023.0)
    near_one = from_bits((bits & _FRACTION_BITS) + _ROOT_HALF_BITS)
    z = (near_one - 1.0) / (near_one + 1.0)
    # Two series in the fourth power, side by side, take half the time of one in the square.
    square = z * z
    even, odd = _polynomial(_EVEN_ATANH, square * square), _polynomial(_ODD_ATANH, square * square)
    return doublings * _LN2 + z * (even + square * odd)


@traced
def log(x: Any) -> Any:
    finite = where(x > 0.0, log_of_positive(x), where(x == 0.0, -math.inf, math.nan))
    return where(x == math.inf, x, finite)


@traced
def _is_even(whole: Any) -> Any:
    return nearest(whole * 0.5) == whole * 0.5


@traced
def _sine_of_half_turns(half_turns: Any) -> Any:
    whole = nearest(half_turns)
    rest = half_turns - whole
    value = rest * _polynomial(_SINE_SERIES, rest * rest)
    return where(_is_even(whole), value, -value)


@traced
def sin(x: Any) -> Any:
    return _sine_of_half_turns(x * (1 / math.pi))


@traced
def cos(x: Any) -> Any:
    return _sine_of_half_turns(x * (1 / math.pi) + 0.5)


@traced
def power(base: Any, exponent: Any) -> Any:
    size = where(exponent == 0.0, 1.0, exp(exponent * log(absolute(base))))
    signed = where(_is_even(exponent), size, -size)
    return where(base < 0.0, where(nearest(exponent) == exponent, signed, math.nan), size)
