"""Means over runs, and differences between plans, with 95% intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from gridsim.results.ensemble import wilson_interval

_UPPER = 0.975


class Interval(NamedTuple):
    """The ends are NaN where there is only one run."""

    value: float
    lower: float = math.nan
    upper: float = math.nan


def mean_of(values: np.ndarray, is_chance: bool) -> Interval:
    """Student's interval or, for a chance, Wilson's."""
    runs = len(values)
    if runs < 2:
        return Interval(float(values[0]) if runs else math.nan)
    mean = float(values.mean())
    if is_chance:
        return Interval(mean, *map(float, wilson_interval(np.float64(mean), runs)))
    return _around(mean, stdtrit(runs - 1, _UPPER) * values.std(ddof=1) / math.sqrt(runs))


def paired_difference(gains: np.ndarray, is_chance: bool) -> Interval:
    """Of runs that met the same luck. For a chance it is Agresti and Min's interval, which adds
    half a run of each kind, so that it has a width even where no pair differed."""
    if not is_chance or len(gains) < 2:
        return mean_of(gains, is_chance=False)
    more, fewer, runs = (gains > 0).sum() + 0.5, (gains < 0).sum() + 0.5, len(gains) + 2
    reach = ndtri(_UPPER) * math.sqrt(more + fewer - (more - fewer) ** 2 / runs) / runs
    _, lower, upper = _around((more - fewer) / runs, reach)
    return Interval(float(gains.mean()), max(lower, -1.0), min(upper, 1.0))


def unpaired_difference(plan: Interval, first: Interval) -> Interval:
    """The two intervals, added in quadrature. One run counts as exact beside an ensemble."""
    difference = plan.value - first.value
    if math.isnan(plan.lower) and math.isnan(first.lower):
        return Interval(difference)
    down = np.nan_to_num([plan.value - plan.lower, first.upper - first.value])
    up = np.nan_to_num([plan.upper - plan.value, first.value - first.lower])
    return Interval(difference, difference - math.hypot(*down), difference + math.hypot(*up))


def _around(value: float, reach: float) -> Interval:
    return Interval(float(value), float(value - reach), float(value + reach))
