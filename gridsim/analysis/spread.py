"""How fast a species spreads."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsim.analysis.species import choose_species
from gridsim.errors import InputError
from gridsim.results import ResultSource, model_of, open_result

_LEAST_REACH = 2
_YEARS_SPANNED = 4
_MOST_TILES_ACROSS = 1500


class Spread(NamedTuple):
    species: str
    occupied_area: xr.DataArray  # over time; its units are in its attributes
    front_speed: float  # NaN if there was no front to time
    speed_units: str


def spread(
    result: ResultSource,
    species: str | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
) -> Spread:
    """The area that a species holds over time, and the speed of its front from `start` to `end`."""
    result = open_result(result)
    species = choose_species(model_of(result), species, usual="grey")
    arrival = result.get(f"{species}_arrival_time")
    if arrival is None or arrival.ndim != 2 or f"{species}_occupied_area" not in result:
        raise InputError("Spread is measured on the result of one run, not on a sweep.")
    if start is not None and end is not None and end <= start:
        raise InputError(f"The end ({end:g}) must come after the start ({start:g}).")
    thin = -(-min(arrival.shape) // _MOST_TILES_ACROSS)
    speed = thin * _tiles_a_year(arrival.values[::thin, ::thin], start, end)
    size = result.attrs.get("tile_size")
    return Spread(
        species,
        result[f"{species}_occupied_area"].load(),
        speed * size / 1000 if size else speed,
        "km a year" if size else "tiles a year",
    )


def _tiles_a_year(arrival: np.ndarray, start: float | None, end: float | None) -> float:
    """One over the median steepness of the arrival map.

    Being local, it is not fooled by later releases, or by a front that has to go round a bay.
    """
    wanted = (arrival >= (-np.inf if start is None else start)) & (
        arrival <= (np.inf if end is None else end)
    )
    steepness = _steepness(arrival, _LEAST_REACH)[wanted]
    if not (steepness > 0).any():
        return np.nan
    # Arrivals come in bands, one for each dispersal event, so look across a few years' travel.
    reach = np.clip(_YEARS_SPANNED / 2 / np.nanmean(steepness), _LEAST_REACH, max(arrival.shape))
    wider = _steepness(arrival, int(reach))[wanted]
    typical = np.nanmedian(wider if (wider > 0).any() else steepness)
    return float(1 / typical) if typical > 0 else np.nan


def _steepness(arrival: np.ndarray, reach: int) -> np.ndarray:
    squares = np.zeros(arrival.shape)
    for axis, length in enumerate(arrival.shape):
        behind, ahead = (np.clip(np.arange(length) + way, 0, length - 1) for way in (-reach, reach))
        apart = np.expand_dims(np.maximum(ahead - behind, 1), 1 - axis)
        squares += ((arrival.take(ahead, axis) - arrival.take(behind, axis)) / apart) ** 2
    return np.sqrt(squares)
