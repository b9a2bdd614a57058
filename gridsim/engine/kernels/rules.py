"""The one place where rules bear on dispersal. Both kinds of dispersal ask these two questions."""

from typing import Any, NamedTuple

import numpy as np

from gridsim.engine.kernels.jit import inlined
from gridsim.engine.simd.lanes import minimum


class Rules(NamedTuple):
    """One for each rule among `Dispersal`'s keys. It is by compartment and cell, or else empty."""

    leaving: np.ndarray
    attraction: np.ndarray


@inlined
def share_leaving(rules: Any, index: int, cell: int, fraction: float) -> float:
    if rules.leaving.size == 0:
        return fraction
    return min(fraction * rules.leaving[index, cell], 1.0)


@inlined
def share_accepting(rules: Any, index: int, cell: int, other: int) -> float:
    """Of those bound from the cell for the other. The rest stay at home.

    This is Metropolis's rule, under which numbers settle in proportion to attraction.
    """
    if rules.attraction.size == 0:
        return 1.0
    here, there = rules.attraction[index, cell], rules.attraction[index, other]
    return minimum(there / here, 1.0)  # which is 1 for 0 / 0 too
