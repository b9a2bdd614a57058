import numba
import numpy as np
import pytest

from gridsim.engine.simd import functions
from gridsim.engine.simd.memory import load, store
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.simd.rows import stack


@numba.njit
def evaluate(inputs):
    found = np.empty((5, inputs.shape[1]))
    for at in range(0, inputs.shape[1], WIDTH):
        x, y = load(inputs, 0, 1, at), load(inputs, 1, 1, at)
        values = functions.exp(x), functions.log(x), functions.sin(x), functions.cos(x)
        store(found, 0, at, stack(values + (functions.power(x, y),)))
    return found


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_functions_match_numpy():
    random = np.random.default_rng(0)
    x = np.concatenate(
        [
            random.uniform(-700, 700, 400),
            10 ** random.uniform(-100, 2, 392),
            [0] * 4,
            [-800, 800, 1, -1],
        ]
    )
    y = np.where(np.arange(800) % 2, random.integers(-2, 3, 800), random.uniform(-2, 2, 800))
    exp, log, sin, cos, power = evaluate(np.array([x, y]))
    np.testing.assert_allclose(exp, np.exp(x), rtol=1e-12)
    np.testing.assert_allclose(log, np.log(x), rtol=1e-14)
    np.testing.assert_allclose([sin, cos], [np.sin(x), np.cos(x)], atol=1e-12)
    np.testing.assert_allclose(power, x**y, rtol=1e-12)
