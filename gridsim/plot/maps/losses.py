"""Which tiles a species has lost for good, and when."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsim.results import model_of, scenario_keys
from gridsim.results.outcomes import median_of_runs
from gridsim.results.variables import ARRIVAL_TIME, FAILED, LOCAL_EXTINCTION_TIME, OCCUPANCY

_FEW = 20  # times the tile threshold. Chance, or dispersal, can empty a tile that has fewer.


class Losses(NamedTuple):
    years: np.ndarray
    is_kept: np.ndarray  # at the end
    are_too_few: np.ndarray  # It went from a small tile that no other species had reached.


def tile_years(result: xr.Dataset, name: str, stride: int) -> np.ndarray:
    times = result[name]
    if "replicate" in times.dims:
        times = median_of_runs(times, result[FAILED.name] > 0)
    return times.values[::stride, ::stride]


def losses_of(result: xr.Dataset, species: str, stride: int) -> Losses:
    """A result dates only a tile's first loss, so its frames tell of any return."""
    model, limits = model_of(result), scenario_keys(result)["extinction"]
    years = tile_years(result, LOCAL_EXTINCTION_TIME.of(species), stride)
    was_held = ~np.isnan(tile_years(result, ARRIVAL_TIME.of(species), stride))
    counted = limits["count"].get(species, model.groups[species])
    threshold = limits.get("tile_threshold", limits["threshold"]) * (1 - 1e-6)
    is_ensemble = "replicate" in result.dims
    names = [OCCUPANCY.of(species)] if is_ensemble else counted
    if not all(name in result for name in names):
        return Losses(years, was_held & np.isnan(years), np.zeros(years.shape, bool))

    times, most = result["time"].values, np.zeros(years.shape)
    for at, time in enumerate(times):
        level = sum(result[name].isel(time=at).values[::stride, ::stride] for name in names)
        is_held = level >= (0.5 if is_ensemble else threshold)
        years = np.where(is_held & (years < time), times[min(at + 1, len(times) - 1)], years)
        most = np.fmax(most, level)
    years = np.where(is_held | (years > times[-1]), np.nan, years)
    others = [ARRIVAL_TIME.of(name) for name in model.species if name != species]
    invaded = np.any([~np.isnan(tile_years(result, name, stride)) for name in others], axis=0)
    are_too_few = ~np.isnan(years) & ~invaded & (most < _FEW * threshold)
    are_too_few &= np.any(invaded) and species in model.species and not is_ensemble
    return Losses(np.where(are_too_few, np.nan, years), was_held & np.isnan(years), are_too_few)
