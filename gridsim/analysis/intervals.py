"""Means over runs, and differences between plans, with their 95% intervals."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from gridsim.results import variables
from gridsim.results.ensemble import wilson_interval
from gridsim.results.measures import Measure

_UPPER = 0.975


class Interval(NamedTuple):
    """The ends are NaN where there is only one run."""

    value: float
    lower: float = math.nan
    upper: float = math.nan


_UNKNOWN = Interval(math.nan)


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


class Entry(NamedTuple):
    mean: Interval
    difference: Interval  # from the first plan

    @property
    def is_within_noise(self) -> bool:
        _, lower, upper = self.difference
        return lower <= 0 <= upper and lower < upper


def entries_for(results: Mapping[str, xr.Dataset], measure: Measure) -> dict[str, Entry]:
    """Plans with one seed and the same replicates are set against each other run by run."""
    is_chance, entries = measure.form == "chance", {}
    by_plan = {
        plan: _of_runs(result, measure) for plan, result in with_shared_failures(results).items()
    }
    first, *_ = results
    for plan, (values, never) in by_plan.items():
        mean = mean_of(values[~np.isnan(values)], is_chance)
        mean = mean._replace(lower=max(mean.lower, 0)) if not measure.is_time else mean
        base, base_never = by_plan[first]
        is_paired = _luck_of(results[plan]) == _luck_of(results[first]) and len(values) == len(base)
        if plan == first or (never and base_never) or (len(values) == 1 and (never or base_never)):
            difference = _UNKNOWN
        elif is_paired and not measure.is_delay:
            gains = values - base
            difference = paired_difference(gains[~np.isnan(gains)], is_chance)
        else:
            difference = unpaired_difference(mean, mean_of(base[~np.isnan(base)], is_chance))
        entries[plan] = Entry(Interval(math.inf) if never else mean, difference)
    return entries


def with_shared_failures(results: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """A run that failed in one plan counts as failed in all that met the same luck.

    Otherwise the means would be of other runs than their differences are.
    """
    shared, name = dict(results), variables.FAILED.name
    for failing in filter(failures_in, results.values()):
        for plan, result in shared.items():
            if _luck_of(result) == _luck_of(failing):
                shared[plan] = result.assign({name: result[name] | failing[name].variable})
    return shared


def failures_in(result: xr.Dataset) -> int:
    return int(result[variables.FAILED.name].sum()) if "replicate" in result.dims else 0


def end_of(result: xr.Dataset) -> float:
    return float(result.variables["time"][-1])


def _of_runs(result: xr.Dataset, measure: Measure) -> tuple[np.ndarray, bool]:
    """With the last year for an event that had not come by then, and whether it came in no run."""
    if not measure.is_in(result):
        none_removed = measure.variable == variables.ALL_REMOVED
        return np.full(result.sizes.get("replicate", 1), 0.0 if none_removed else np.nan), False
    values = measure.of(result).values.ravel().astype(float)
    never = np.isinf(values).any() and not np.isfinite(values).any()
    return np.where(np.isinf(values), end_of(result), values), bool(never)


def _luck_of(result: xr.Dataset) -> tuple[object, object]:
    replicates = result["replicate"].values.tolist() if "replicate" in result.coords else None
    return result.attrs.get("seed"), replicates
