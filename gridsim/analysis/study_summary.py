"""What happened in the runs of a sweep or an ensemble, in plain sentences."""

import json

import numpy as np
import xarray as xr

from gridsim.analysis.histories import was_absent
from gridsim.analysis.wording import count, money, percent, year
from gridsim.errors import how_many
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import as_subject
from gridsim.results import model_of, scenario_keys, variables
from gridsim.results.ensemble import QUANTILES, wilson_interval
from gridsim.results.measures import Measure
from gridsim.results.outcomes import Fate
from gridsim.results.reading import species_in, zones_in

_MOST_ZONES = 20
_ENOUGH = 10  # runs, to speak of nine in ten


def summary_of_study(study: xr.Dataset) -> list[str]:
    failed, model, keys = study[variables.FAILED.name], model_of(study), scenario_keys(study)
    parts = [
        how_many(size, "replicate")
        if name == "replicate"
        else f"{how_many(size, 'value')} of {name}"
        for name, size in failed.sizes.items()
    ]
    sizes = "" if failed.dims == ("replicate",) else f" ({' x '.join(parts) or 'one chosen'})"
    lines = [f"{how_many(failed.size, 'run')}{sizes}, to year {float(study['time'][-1]):g}."]
    if "seed" in study.attrs:
        lines.append(f"They are stochastic, with seed {study.attrs['seed']}.")
    names = species_in(study)
    if INFECTED in names and not (study[variables.FATE.of(INFECTED)] > 0).any():
        names.remove(INFECTED)
    runs, zones = _Runs(study, keys["extinction"]["threshold"]), zones_in(study)
    for zone in (None, *zones[:_MOST_ZONES]):
        for name in names:
            total = Measure(model, variables.TOTAL, name, zone).but(variables.TOTAL)
            words = runs.in_words(total, was_absent(model, name, keys))
            opening = f"{as_subject(name)}:" if zone is None else f"In {zone}: {as_subject(name)}"
            lines.append(f"{opening} {words}.")
    if len(zones) > _MOST_ZONES:
        lines.append(f"The file has {len(zones) - _MOST_ZONES:,} more zones.")
    for name in model.species:
        if (removed := Measure(model, variables.ALL_REMOVED, name)).is_in(study):
            lines.append(f"{name} removed: {runs.spread_of(removed)}.")
    if "costs" in keys and study[variables.COST.name].max() > 0:
        lines.append(f"Cost in all: {runs.spread_of(Measure(model, variables.COST, ''))}.")
    if failed.any():
        first = json.loads(study.attrs["failures"])[0]
        lines.append(f"Warning: {how_many(int(failed.sum()), 'run')} failed. The first: {first}")
    return lines


class _Runs:
    """Only the replicates of one scenario have a probability, or a typical run."""

    def __init__(self, study: xr.Dataset, threshold: float) -> None:
        self._study, self._threshold = study, threshold
        self._are_alike = study[variables.FAILED.name].dims == ("replicate",)

    def in_words(self, total: Measure, was_absent: bool) -> str:
        arrival = total.but(variables.ZONE_ARRIVAL_TIME)
        starts_empty = bool(total.series(self._study).isel(time=0).max() < self._threshold)
        if not (was_absent or starts_empty or total.subject == INFECTED):
            text = self._losses(total)
        elif total.zone is not None and starts_empty and arrival.is_in(self._study):
            times = self._values(arrival)
            text = f"arrived in {self._share(np.isfinite(times))}{self._timing(times)}"
        else:
            text = self._persistence(total)
        is_always_gone = not self._values(total).any()
        return text if is_always_gone else f"{text}. At the end: {self.spread_of(total)}"

    def _persistence(self, total: Measure) -> str:
        """Of a newcomer, whose first fall may be only a slow start."""
        is_gone = self._values(total) < self._threshold
        if not is_gone.any():
            return f"was there at the end of all {is_gone.size:,} runs"
        if (self._values(total.but(variables.FATE)) == Fate.NEVER_REACHED_THRESHOLD).all():
            return f"never reached the threshold in any of the {is_gone.size:,} runs"
        text = f"was gone at the end in {self._share(is_gone)}"
        times = self._values(total.but(variables.EXTINCTION_TIME))
        if self._are_alike and np.isfinite(typical := np.quantile(times, 0.5, method="nearest")):
            verb = "faded" if total.subject == INFECTED else "died"
            text += f". It typically first {verb} out in year {year(typical)}"
        return text

    def spread_of(self, measure: Measure) -> str:
        def shown(value: float) -> str:
            if measure.variable == variables.COST:
                return money(value, self._study[measure.name].currency)
            return count(value)

        values = self._values(measure)
        if not len(values):
            return "not known"
        low, median, high = map(shown, np.quantile(values, [0.05, 0.5, 0.95], method="nearest"))
        if not self._are_alike or len(values) < _ENOUGH:
            low, high = shown(values.min()), shown(values.max())
        if low == high:
            return median
        if self._are_alike and len(values) >= _ENOUGH:
            return f"typically {median}, and {low} to {high} in 9 runs of 10"
        return f"from {low} to {high}"

    def _losses(self, total: Measure) -> str:
        times = self._values(total.but(variables.EXTINCTION_TIME))
        text = f"extinct in {self._share(np.isfinite(times))}{self._timing(times)}"
        if absent := int((self._values(total.but(variables.FATE)) == Fate(0)).sum()):
            text += f". In {absent:,} it never reached the threshold, and so counts as extinct"
        first = float(total.series(self._study).isel(time=0).median())
        last = (
            float(np.quantile(self._values(total), 0.5, method="nearest")) if len(times) else np.nan
        )
        if self._are_alike and 0 < last < 0.98 * first:
            text += f". It typically fell by {percent(1 - last / first)}, from {count(first)}"
        return text

    def _values(self, measure: Measure) -> np.ndarray:
        values = measure.of(self._study).values.ravel()
        return values[~np.isnan(values)]

    def _share(self, happened: np.ndarray) -> str:
        text = f"{happened.sum():,} of {happened.size:,} runs"
        if not (self._are_alike and happened.size):
            return text
        low, high = wilson_interval(xr.DataArray(happened.mean()), happened.size)
        if not happened.any():
            return f"none of {happened.size:,} runs, so the chance is under {high:.1%}"
        if happened.all():
            return f"all {happened.size:,} runs, so the chance is over {low:.1%}"
        return f"{text}: probability {happened.mean():.3f} (95% interval {low:.3f} to {high:.3f})"

    def _timing(self, times: np.ndarray) -> str:
        came = times[np.isfinite(times)]
        if not came.size:
            return ""
        if came.min() == came.max():
            return f", in year {year(came[0])}"
        if not self._are_alike:
            return f", between year {year(came.min())} and year {year(came.max())}"
        quantiles = zip(
            QUANTILES, np.quantile(times, QUANTILES, method="inverted_cdf"), strict=True
        )
        shares = [f"{share:.0%} by year {year(time)}" for share, time in quantiles if time < np.inf]
        return f". Of all runs, {', '.join(shares[::2])}" if shares else ""
