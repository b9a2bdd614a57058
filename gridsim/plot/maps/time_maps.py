"""Maps of when a species arrives in each tile, and when it is lost from it."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.errors import InputError, option
from gridsim.model.naming import subject_of
from gridsim.plot.figures import drawing
from gridsim.plot.maps.basemap import TILES_ACROSS, Basemap, axes_for, draw_values, finish
from gridsim.plot.maps.woodland import swatch
from gridsim.plot.opening import opened, require_one_run, zoomed
from gridsim.plot.style import HALO, INK, NEVER_THERE, figure_of, plain, plain_number
from gridsim.results import ResultSource, model_of, scenario_in
from gridsim.results.measures import choose_species
from gridsim.results.outcomes import median_of_runs
from gridsim.results.variables import (
    ARRIVAL_TIME,
    FAILED,
    LOCAL_EXTINCTION_TIME,
    OCCUPANCY,
    Variable,
)
from gridsim.wording import date

# The years darken from yellow to purple, and these two are neither.
KEPT, TOO_FEW = "#7fb2d9", "#ffffff"
YEARS = ListedColormap(colormaps["plasma"](np.linspace(0.05, 0.86, 256)))
_SHORTEST_CONTOUR = 0.12  # of the map's length

_FEW = 20  # times the tile threshold. Chance, or dispersal, can empty a tile that has fewer.


@drawing
def arrival_map(
    result: ResultSource,
    species: str | None = None,
    *,
    zone: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """When a species first holds each tile, with contours.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble with maps shows the median of its runs.
    species : str, optional
        By default grey or, if the model has none, its first species. It may be "infected".
    zone : str, optional
        A named zone to zoom to.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes. Where it has not come by the end, the woodland shows.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 10})
    >>> figure = gridsim.plot.arrival_map(result, "grey")
    >>> gridsim.plot.save(figure, "arrival.png").name
    'arrival.png'
    """
    return _time_map(result, species, zone, ARRIVAL_TIME, ax)


@drawing
def extinction_map(
    result: ResultSource,
    species: str | None = None,
    *,
    zone: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """When a species is lost for good from each tile, with contours.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble with maps shows the median of its runs.
    species : str, optional
        By default red or, if the model has none, its first species. It may be "infected".
    zone : str, optional
        A named zone to zoom to.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes. Tiles that it holds at the end are grey.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 20})
    >>> figure = gridsim.plot.extinction_map(result, "red")
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['there at the end', 'land', 'release']
    """
    return _time_map(result, species, zone, LOCAL_EXTINCTION_TIME, ax)


def _time_map(
    source: ResultSource, species: str | None, zone: str | None, event: Variable, ax: Axes | None
) -> Figure:
    arriving = event == ARRIVAL_TIME
    with opened(source) as (result,):
        require_one_run(result)
        species = choose_species(model_of(result), species, "invader" if arriving else "resident")
        if event.of(species) not in result:
            raise InputError(
                "This result has no times for each tile. Give that of a single run, or sweep "
                f"again with {option('maps', True)}."
            )
        result = zoomed(result, zone)
        basemap = Basemap.at_most(result, TILES_ACROSS)
        ax = axes_for(basemap, ax)
        finish(
            ax, basemap, result.attrs["title"], draw_years(ax, basemap, result, species, arriving)
        )
    return figure_of(ax)


def draw_years(
    ax: Axes,
    basemap: Basemap,
    result: xr.Dataset,
    species: str,
    arriving: bool,
    period: tuple[float, float] | None = None,
) -> list[Artist]:
    """Gives its legend's entries. `period` fixes the scale."""
    under, entries = basemap.ground, list[Artist]()
    if arriving:
        times = tile_years(result, ARRIVAL_TIME.of(species), basemap.stride)
    else:
        times, is_kept, are_too_few = losses_of(result, species, basemap.stride)
        for label, colour, tiles in (
            ("there at the end", KEPT, is_kept),
            ("too few to last", TOO_FEW, are_too_few),
            ("never there", NEVER_THERE, np.isnan(times) & ~(is_kept | are_too_few | basemap.sea)),
        ):
            under[tiles] = to_rgb(colour)
            entries += [swatch(label, colour)] if tiles.any() else []
    basemap.show(ax, under)
    if np.isnan(times).all():
        if arriving:
            words = f"no {subject_of(model_of(result), species).words} by {date(basemap.time)}"
            entries.append(Line2D([], [], linestyle="", label=plain(words, 30)))
        return entries
    first, last = period or (float(np.nanmin(times)), float(np.nanmax(times)))
    locator = MaxNLocator(10, steps=[1, 2, 5, 10])
    levels = np.asarray(locator.tick_values(first, last if last > first + 1e-3 else first + 1))
    colours = YEARS.resampled(len(levels) - 1)
    when = "Median year" if "replicate" in result.dims else "Year"
    label = (
        f"{when} {subject_of(model_of(result), species).does('arrives' if arriving else 'is lost')}"
    )
    scale = colours, BoundaryNorm(levels, colours.N, clip=True)
    draw_values(ax, basemap, times, scale, label, FuncFormatter(plain_number))
    draw_contours(ax, times, levels[1:-1], basemap.stride)
    return entries


def draw_contours(ax: Axes, times: np.ndarray, levels: np.ndarray, stride: int) -> None:
    """Only long fronts get a line. The colours show the odd tile well enough."""
    if min(times.shape) < 2:
        return
    y, x = ((np.arange(length) + 0.5) * stride for length in times.shape)
    tracer, length = contour_generator(x, y, np.ma.masked_invalid(times)), max(y[-1], x[-1])
    labelled = np.zeros((0, 2))
    for level in levels:
        lines = [np.asarray(each) for each in tracer.lines(level)]
        fronts = [each for each in lines if _is_a_front(each, length, stride)]
        ax.add_collection(LineCollection(fronts, colors=INK, linewidths=0.5), autolim=False)
        longest = max(fronts, key=len, default=None)
        if longest is not None:
            middle = longest[len(longest) // 2]
            if (abs(labelled - middle).max(axis=1) > length / 12).all():
                labelled = np.vstack([labelled, middle])
                words = plain_number(level)
                ax.annotate(
                    words, tuple(middle), ha="center", va="center", size=8, path_effects=HALO
                )


def _is_a_front(line: np.ndarray, length: float, stride: int) -> bool:
    """It is long, and not a scribble: taking every fourth point shortens it little."""

    def extent(points: np.ndarray) -> float:
        return float(np.hypot(*np.diff(points, axis=0).T).sum())

    is_long = extent(line) > max(_SHORTEST_CONTOUR * length, 6 * stride)
    return is_long and extent(np.vstack([line[::4], line[-1]])) > 0.85 * extent(line)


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
    model, limits = model_of(result), scenario_in(result).extinction
    years = tile_years(result, LOCAL_EXTINCTION_TIME.of(species), stride)
    was_held = ~np.isnan(tile_years(result, ARRIVAL_TIME.of(species), stride))
    counted = limits.counted(species, model)
    threshold = (limits.tile_threshold or limits.threshold) * (1 - 1e-6)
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
