"""Random draws for kernels, from streams keyed by seed, replicate, tile and time.

A stream is SplitMix64, kept in a one-element array. Starting one is a single hash, so every tile
can have a new one for every interval, and no draw depends on the order in which tiles are run.
NumPy's generators are too slow to start for that.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from gridsim.engine.kernels.jit import compiled, inlined
from gridsim.engine.simd.functions import ONE_BITS
from gridsim.engine.simd.lanes import from_bits

EVENTS, DISPERSAL, ROUNDING, SURVEYING, INSTANTS = range(5)
INVERTED_BELOW = 30  # the mean of a binomial draw

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_U = np.uint64


@register_jitable
def _scramble(bits: Any) -> Any:
    bits = (bits ^ (bits >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U(27))) * _U(0x94D049BB133111EB)
    return bits ^ (bits >> _U(31))


@register_jitable
def subkey(key: Any, label: Any) -> Any:
    """An unrelated key for each label. Takes unsigned 64-bit numbers, or arrays of them."""
    return _scramble(_scramble(key + GOLDEN) ^ label)


@register_jitable
def as_uniform(bits: Any) -> Any:
    """Strictly between 0 and 1."""
    return (np.int64(bits >> _U(12)) + 0.5) * 2.0**-52


def streams_for(keys: np.ndarray, purpose: int) -> np.ndarray:
    """As much of `subkey(subkey(keys, purpose), time)` as can be done before the time is known."""
    return _scramble(subkey(keys, _U(purpose)) + GOLDEN)


@inlined
def stream_of(streams: Any, time: float) -> Any:
    """Its first state, for one tile or for lanes. Each draw adds GOLDEN, and scrambles the sum."""
    return _scramble(streams ^ np.float64(time).view(np.uint64))


@inlined
def uniform_lanes(state: Any) -> Any:
    """What `uniform` gives at this state, with no conversion from integers."""
    return from_bits((_scramble(state) >> _U(12)) | ONE_BITS) - (1 - 2.0**-53)


@inlined
def uniform(stream: Any) -> float:
    stream[0] += GOLDEN
    return as_uniform(_scramble(stream[0]))


@inlined
def one_trial(draw: Any, chance: Any) -> Any:
    """What `binomial` makes of that draw, for a single trial."""
    return ((chance > 0.5) & (draw <= chance)) | ((chance <= 0.5) & (draw > 1.0 - chance))


@inlined
def exponential(stream: Any) -> float:
    return -math.log(uniform(stream))


@compiled
def poisson(stream: Any, mean: float) -> float:
    """By inversion when small, else by Hörmann's transformed rejection (1993)."""
    if mean < 12:
        count, chance = 0.0, math.exp(-mean)
        left = uniform(stream) - chance
        while left > 0 and chance > 0:
            count += 1
            chance *= mean / count
            left -= chance
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if count >= 0 and math.log(height) <= count * math.log(mean) - mean - math.lgamma(
            count + 1
        ):
            return count


@compiled
def binomial(stream: Any, trials: float, chance: float) -> float:
    if chance <= 0 or trials <= 0:
        return 0.0
    if chance >= 1:
        return trials
    if chance > 0.5:
        return trials - _binomial_up_to_a_half(stream, trials, 1 - chance)
    return _binomial_up_to_a_half(stream, trials, chance)


@compiled
def _binomial_up_to_a_half(stream: Any, trials: float, chance: float) -> float:
    """By inversion when small, else by Hörmann's transformed rejection (1993)."""
    odds = chance / (1 - chance)
    if trials * chance < INVERTED_BELOW:
        count, mass = 0.0, math.exp(trials * math.log1p(-chance))
        left = uniform(stream) - mass
        while left > 0 and count < trials and mass > 0:
            mass *= odds * (trials - count) / (count + 1)
            count += 1
            left -= mass
        return count
    deviation = math.sqrt(trials * chance * (1 - chance))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    mode = np.floor((trials + 1) * chance)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + trials * chance + 0.5)
        if not 0 <= count <= trials:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return count
        height = v * (2.83 + 5.1 / b) * deviation / (a / (edge * edge) + b)
        at_mode = math.lgamma(mode + 1) + math.lgamma(trials - mode + 1)
        at_count = math.lgamma(count + 1) + math.lgamma(trials - count + 1)
        if math.log(height) <= at_mode - at_count + (count - mode) * math.log(odds):
            return count
