"""What became of a species. Every run, study, summary and plot judges it here."""

import json
import warnings
from enum import IntEnum
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from gridsim.results.stored import paths_of, scenario_in
from gridsim.results.variables import EXTINCTION_TIME, FATE_OF, TOTAL, ZONE_TOTAL, Variable
from gridsim.scenario.settings import Extinction

if TYPE_CHECKING:
    import xarray as xr

_Totals = TypeVar("_Totals", np.ndarray, "xr.DataArray")


class Fate(IntEnum):
    NEVER_REACHED_THRESHOLD = 0
    SURVIVED = 1
    EXTINCT = 2
    EXTINCT_THEN_RETURNED = 3

    @property
    def word(self) -> str:
        return self.name.lower()


def fate_of(above: np.ndarray, returned: np.ndarray, extinction: np.ndarray) -> np.ndarray:
    """From whether it ends above the threshold, whether it came back, and when it first fell."""
    if_it_fell = np.where(returned, Fate.EXTINCT_THEN_RETURNED, Fate.EXTINCT)
    if_not = np.where(above, Fate.SURVIVED, Fate.NEVER_REACHED_THRESHOLD)
    return np.where(np.isnan(extinction), if_not, if_it_fell).astype(np.int8)


def extinct_since(time: np.ndarray, fate: np.ndarray, start: np.ndarray | float) -> np.ndarray:
    """The year from which a study counts a run as extinct, or NaN if it does not.

    That is when the species first fell below the threshold, even if it came back. One that never
    reached the threshold did not survive either, and counts as extinct from the start.
    """
    return np.where(fate == Fate.NEVER_REACHED_THRESHOLD, start, time)


def when_in(study: "xr.Dataset", species: str, time: Variable = EXTINCTION_TIME) -> "xr.DataArray":
    """The year of an event in each run, or NaN. For an extinction, it is `extinct_since`."""
    if time not in FATE_OF:
        return study[time.of(species)]
    times, fates = study[time.of(species)], study[FATE_OF[time].of(species)]
    saved = study.variables[TOTAL.of(species)].transpose(..., "time").notnull()
    first = np.where(saved.values, study.variables["time"].values, np.inf).min(axis=-1)
    starts = saved[..., 0].copy(data=first).set_dims(dict(times.sizes))
    return times.copy(data=extinct_since(times.values, fates.values, starts.values))


def is_absent(totals: _Totals, threshold: "float | xr.DataArray") -> _Totals:
    """As the engine judges it, which allows for rounding."""
    return totals < threshold * (1 - 1e-9)


def threshold_in(result: "xr.Dataset") -> "float | xr.DataArray":
    """Each run's own, if a sweep varied it."""
    for key, path in (paths_of(result, "varied") | paths_of(result, "drawn")).items():
        if key in result.coords and path == ("extinction", "threshold"):
            return result[key].reset_coords(drop=True)
        if key in result.coords and path == ("extinction",):  # A table is labelled with its JSON.
            labels = result[key].reset_coords(drop=True)
            each = [Extinction(**json.loads(text)).threshold for text in labels.values.flat]
            return labels.copy(data=np.reshape(each, labels.shape))
    return scenario_in(result).extinction.threshold


def return_in(result: "xr.Dataset", species: str, time: Variable) -> "xr.DataArray":
    """The first saved year in which each run has it back after that extinction, or NaN."""
    came_back = result[FATE_OF[time].of(species)] == Fate.EXTINCT_THEN_RETURNED
    if not came_back.any():
        return came_back * np.nan
    totals = result[(ZONE_TOTAL if "zone" in time.dims else TOTAL).of(species)]
    years = result["time"]
    is_there = totals.notnull() & ~is_absent(totals, threshold_in(result))
    is_back = came_back & is_there & (years >= result[time.of(species)])
    first = years.where(is_back, np.inf).min("time").transpose(*came_back.dims, ...)
    return first.where(first < np.inf)


def quantile_of_runs(values: "xr.DataArray", share: float) -> "xr.DataArray":
    """Always one run's own value: the least that this share of runs is at or below. Skips NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of settings at which every run failed
        return values.quantile(share, "replicate", method="inverted_cdf").drop_vars("quantile")


def median_of_runs(values: "xr.DataArray", failed: "xr.DataArray") -> "xr.DataArray":
    """Over the replicates that finished. NaN stands for "not by the end", which is the latest."""
    median = quantile_of_runs(values.fillna(np.inf).where(~failed), 0.5)
    return median.where(np.isfinite(median))
