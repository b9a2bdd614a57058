"""How fast a species spreads."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from gridsim.arguments import require_number
from gridsim.display import Display, as_html, as_line
from gridsim.errors import InputError
from gridsim.landscape import Grid
from gridsim.results import ResultSource, model_of, open_result
from gridsim.results.measures import choose_species
from gridsim.results.selections import in_order
from gridsim.results.variables import ARRIVAL_TIME, MAP, OCCUPIED_AREA

_LEAST_REACH = 2
_YEARS_SPANNED = 4
_MOST_TILES_ACROSS = 1500


class Spread(NamedTuple):
    """How far and how fast a species spread.

    Attributes
    ----------
    species : str
        The species measured.
    occupied_area : xarray.DataArray
        The area that it holds at each time: in km², or in tiles on a grid with no tile size.
    front_speed : float
        The typical speed of its front. NaN if there was no front to time.
    speed_units : str
        "km a year", or "tiles a year" on a grid with no tile size.
    """

    species: str
    occupied_area: xr.DataArray
    front_speed: float
    speed_units: str

    def __repr__(self) -> str:
        return as_line(self, self._display())

    def _repr_html_(self) -> str:
        return as_html(self, self._display())

    def _display(self) -> Display:
        if math.isnan(self.front_speed):
            headline = f"{self.species}, with no front to time"
        else:
            headline = f"{self.species}, at {self.front_speed:.3g} {self.speed_units}"
        times, areas = self.occupied_area["time"].values, self.occupied_area.values
        units = "km²" if self.occupied_area.attrs.get("units") == "km2" else "tiles"
        rows = [[f"{times[at]:g}", f"{areas[at]:,.6g}"] for at in frames_to_list(len(times))]
        return Display(headline, ["year", f"{units} held"], rows)


def frames_to_list(count: int) -> list[int]:
    """The positions of ten or so evenly spaced frames, with the first and the last."""
    every = max(count // 10, 1)
    return sorted({*range(0, count, every), count - 1})


def spread(
    result: ResultSource,
    species: str | None = None,
    *,
    start: float | None = None,
    end: float | None = None,
) -> Spread:
    """The area that a species holds over time, and the speed of its front.

    The speed is one over the median steepness of the map of arrival times. A tile is held while it
    has the scenario's ``extinction.tile_threshold`` of animals.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of one run, or its NetCDF file.
    species : str, optional
        By default "grey", or the model's first species if it has no greys.
    start, end : float, optional
        The speed is measured among the tiles reached between these years. By default, the whole
        run. They do not shorten the series of areas.

    Returns
    -------
    Spread
        A named tuple of the species, its occupied area, its front's speed, and that speed's units.

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.spread(gridsim.run("grid-11x11"), "grey")
    >>> print(f"{found.front_speed:.2f} {found.speed_units}")
    0.25 tiles a year
    >>> float(found.occupied_area.sel(time=80))
    121.0
    """
    for name, year in (("start", start), ("end", end)):
        if year is not None:
            require_number(name, year)
    result = in_order(open_result(result))
    species = choose_species(model_of(result), species, "invader")
    arrival = result.get(ARRIVAL_TIME.of(species))
    if arrival is None or arrival.dims != MAP or OCCUPIED_AREA.of(species) not in result:
        raise InputError("Spread is measured on the result of one run, not on a sweep.")
    if start is not None and end is not None and end <= start:
        raise InputError(f"The end ({end:g}) must come after the start ({start:g}).")
    stride = math.ceil(min(arrival.shape) / _MOST_TILES_ACROSS)
    speed = stride * _tiles_a_year(arrival.values[::stride, ::stride], start, end)
    area = result[OCCUPIED_AREA.of(species)].load()
    if "time" not in area.dims:
        area = area.expand_dims("time")
    step = Grid.step_of(result)
    if "tile_size" in result.attrs:
        return Spread(species, area, speed * step / 1000, "km a year")
    return Spread(species, area, speed * step, "tiles a year")


def _tiles_a_year(arrival: np.ndarray, start: float | None, end: float | None) -> float:
    """One over the median steepness of the arrival map.

    Being local, it is not fooled by later releases, or by a front that has to go round a bay.
    """
    earliest = -np.inf if start is None else start
    latest = np.inf if end is None else end
    wanted = (arrival >= earliest) & (arrival <= latest)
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
        behind = np.maximum(np.arange(length) - reach, 0)
        ahead = np.minimum(np.arange(length) + reach, length - 1)
        apart = np.expand_dims(np.maximum(ahead - behind, 1), 1 - axis)
        squares += ((arrival.take(ahead, axis) - arrival.take(behind, axis)) / apart) ** 2
    return np.sqrt(squares)
