"""The functions that rates may use, on lanes. The C library's would take one tile at a time."""

import math
from typing import Any

from gridsim.engine.kernels.jit import inlined
from gridsim.engine.simd.lanes import (
    absolute,
    bits_of,
    from_bits,
    maximum,
    minimum,
    nearest,
    spread,
    where,
)

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(23, 0, -2))
_SINE_SERIES = tuple((-1) ** (n // 2) * math.pi**n / math.factorial(n) for n in range(21, 0, -2))
_LN2 = math.log(2)


@inlined
def rough_log2(x: Any) -> Any:
    """Within 0.09 for positive x, exact at powers of two, and above 1000 for infinity."""
    return bits_of(x) * 2.0**-52 - 1023.0


@inlined
def rough_exp2(y: Any) -> Any:
    """Within 6% for y from -1022 to 1023, and exact at whole numbers."""
    return from_bits((y + 1023.0) * 2.0**52)


@inlined
def _polynomial(series: Any, x: Any) -> Any:
    total = spread(0.0)
    for coefficient in series:
        total = total * x + coefficient
    return total


@inlined
def exp(x: Any) -> Any:
    doublings = nearest(minimum(maximum(x / _LN2, -1022.0), 1023.0))
    value = _polynomial(_EXP_SERIES, x - doublings * _LN2) * rough_exp2(doublings)
    return where(x < -708.0, 0.0, where(x > 709.4, math.inf, value))


@inlined
def log(x: Any) -> Any:
    doublings = minimum(maximum(nearest(rough_log2(x)), -1022.0), 1022.0)
    near_one = x * rough_exp2(-doublings)
    z = (near_one - 1.0) / (near_one + 1.0)
    value = doublings * _LN2 + z * _polynomial(_ATANH_SERIES, z * z)
    return where(x > 0.0, value, where(x == 0.0, -math.inf, math.nan))


@inlined
def _is_even(whole: Any) -> Any:
    return nearest(whole * 0.5) == whole * 0.5


@inlined
def _sine_of_half_turns(half_turns: Any) -> Any:
    whole = nearest(half_turns)
    rest = half_turns - whole
    value = rest * _polynomial(_SINE_SERIES, rest * rest)
    return where(_is_even(whole), value, -value)


@inlined
def sin(x: Any) -> Any:
    return _sine_of_half_turns(x * (1 / math.pi))


@inlined
def cos(x: Any) -> Any:
    return _sine_of_half_turns(x * (1 / math.pi) + 0.5)


@inlined
def power(base: Any, exponent: Any) -> Any:
    size = where(exponent == 0.0, 1.0, exp(exponent * log(absolute(base))))
    signed = where(_is_even(exponent), size, -size)
    return where(base < 0.0, where(nearest(exponent) == exponent, signed, math.nan), size)


@inlined
def share(part: Any, whole: Any) -> Any:
    """Division in which 0/0 is 0, so that a rate like S * I / N holds in an empty tile."""
    return where(part == 0.0, 0.0, part / whole)
