"""What the passes in float32 share: its safe range, and rounding that does not add up."""

from typing import Any

import numpy as np

from gridsim.engine.simd.lanes import bits_of, ceil, from_bits, to_float32, to_whole, where
from gridsim.engine.simd.rows import row_minimum
from gridsim.engine.simd.tracing import traced

# A product that underflows is then under 1e-13 of whatever it would be added to.
SMALLEST, LARGEST = 1e-25, 1e9

_LOST_BITS, _HALF_OF_LOST_BITS = 2.0**29, np.uint64(2**28)  # float32 has 29 bits fewer


@traced
def rounded(numbers: Any, span: Any, limits: Any) -> Any:
    """To float32: up in some spans and down in others, so that the errors cancel over a run.

    Rounded the same way every time, a rate would shift a slow front by a thousandth of an animal.
    """
    turns = span.start * limits.dither
    nudge = to_whole((turns + ceil(-turns)) * _LOST_BITS)  # by the fraction of `turns`
    centred = from_bits(bits_of(numbers) + nudge - _HALF_OF_LOST_BITS)
    return to_float32(where(numbers == 0.0, 0.0, centred))


@traced
def least_but_zero(numbers: Any) -> Any:
    return row_minimum(where(numbers == 0.0, 1.0, numbers))
