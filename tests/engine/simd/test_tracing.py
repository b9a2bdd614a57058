from typing import NamedTuple

import numba
import numpy as np
import pytest

from gridsim.engine.simd.lanes import maximum, minimum
from gridsim.engine.simd.memory import load, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import stack
from gridsim.engine.simd.tracing import traced


class Line(NamedTuple):
    slope: float
    height: float


@traced
def both_ways(x, line):
    return (3 - x) / line.slope, line.height / (x - 0.5)


@traced
def fill(numbers, line):
    x = load(numbers, 0, 1, 0)
    for row in range(2):
        store(numbers, 1 + row, 0, both_ways(x, line)[row])
    store(numbers, 3, 0, stack((maximum(x, 0.0), minimum(x, 0.0))))


def test_a_traced_function_gives_what_numpy_does():
    numbers = np.zeros((5, WIDTH))
    x = numbers[0] = np.resize([-1.5, 2.0, np.nan, 7.0], WIDTH)
    numba.njit(lambda numbers, line: fill(numbers, line))(numbers, Line(0.3, 11.0))
    expected = (3 - x) / 0.3, 11 / (x - 0.5), np.fmax(x, 0), np.fmin(x, 0)
    np.testing.assert_array_equal(numbers[1:], expected)


def test_a_branch_on_an_argument_is_refused_rather_than_taken_one_way():
    @traced
    def clipped(x):
        return x if x > 0 else 0.0

    with pytest.raises(TypeError, match="cannot branch"):
        numba.njit(lambda x: clipped(x))(1.0)
