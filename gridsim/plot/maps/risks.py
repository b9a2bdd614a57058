"""Maps of the chance of loss or invasion, and of where animals were removed."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize, PowerNorm, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from gridsim.errors import InputError, option
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import noun, subject_of
from gridsim.plot.figures import drawing
from gridsim.plot.maps.basemap import TILES_ACROSS, Basemap, axes_for, draw_values, finish
from gridsim.plot.maps.time_maps import KEPT, draw_contours
from gridsim.plot.maps.woodland import swatch
from gridsim.plot.opening import frame_at, opened, require_one_run, zoomed
from gridsim.plot.style import INK, NEVER_THERE, figure_of, short_number
from gridsim.results import ResultSource, model_of, scenario_in
from gridsim.results.measures import choose_species
from gridsim.results.variables import INFECTION_REACHED, LOCAL_REMOVED, OCCUPANCY, TOTAL
from gridsim.wording import capitalised, date

# It darkens steadily, and even its pale end is darker than the woodland.
HEAT = ListedColormap(colormaps["inferno"](np.linspace(0.92, 0.25, 256)))
RISK = ListedColormap(colormaps["inferno"](np.linspace(0.88, 0.42, 256)))  # Lines show over it.
LEAST_CHANCE, _SURE = 0.05, 0.95
_LEAST_OF_MOST, _GROWN = 1e-3, 1.05


@drawing
def risk_map(
    result: ResultSource,
    species: str | None = None,
    *,
    time: float | None = None,
    zone: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """An ensemble's chance that a species is gone from each tile or, if it spreads, is there.

    For "infected", it is the chance that infection has reached the tile at any time so far.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        An ensemble, which `gridsim.sweep` makes with `replicates`, or its file.
    species : str, optional
        By default red or, if the model has none, its first species. It may be "infected".
    time : float, optional
        The year. By default, the last.
    zone : str, optional
        A named zone to zoom to.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes. A chance of under 5% is not coloured.

    Examples
    --------
    >>> import gridsim
    >>> healthy = {"run.duration": 10, "release.0.animals": {"S_G": 20}}
    >>> ensemble = gridsim.sweep("grid-11x11", replicates=10, set=healthy)
    >>> gridsim.plot.save(gridsim.plot.risk_map(ensemble, "grey"), "risk.png").name
    'risk.png'
    """
    with opened(result) as (data,):
        require_one_run(data)
        species = choose_species(model_of(data), species)
        if OCCUPANCY.of(species) not in data:
            raise InputError(
                f"A map of risk needs a grid's ensemble. Sweep with {option('replicates', 100)}."
            )
        arriving, data = spreads(data, species), zoomed(data, zone)
        at = -1 if time is None else frame_at(data, time)
        basemap = Basemap.at_most(data, TILES_ACROSS).up_to(float(data["time"][at]))
        ax = axes_for(basemap, ax)
        entries = draw_risk(ax, basemap, data, species, arriving, at)
        finish(ax, basemap, data.attrs["title"], entries)
    return figure_of(ax)


@drawing
def removal_map(
    result: ResultSource,
    species: str | None = None,
    *,
    zone: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """How many animals were removed from each tile, by culling and by one-off removals.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble shows the mean of its runs.
    species : str, optional
        By default, the first that is removed.
    zone : str, optional
        A named zone to zoom to.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"cull_G": 0.2, "run.duration": 10})
    >>> gridsim.plot.save(gridsim.plot.removal_map(result), "culled.png").name
    'culled.png'
    """
    with opened(result) as (data,):
        require_one_run(data)
        removed = removed_species(data)
        asked = next(iter(removed), None) if species is None else species
        species = choose_species(model_of(data), asked, "invader")
        if species not in removed:
            raise InputError(
                f"This result has no map of {species} removed. Give a run or an ensemble of a "
                "scenario that culls or removes them."
            )
        data = zoomed(data, zone)
        basemap = Basemap.at_most(data, TILES_ACROSS)
        ax = axes_for(basemap, ax)
        draw_amounts(ax, basemap, removals_of(data, species), removal_label(data, species))
        finish(ax, basemap.without("change"), data.attrs["title"])
    return figure_of(ax)


def removed_species(result: xr.Dataset) -> list[str]:
    return [name for name in model_of(result).species if LOCAL_REMOVED.of(name) in result]


def removal_label(result: xr.Dataset, species: str) -> str:
    mean = " (mean of runs)" if "replicate" in result.dims else ""
    return capitalised(f"{noun(model_of(result), species)} removed from each tile{mean}")


def removals_of(result: xr.Dataset, species: str) -> np.ndarray:
    removed = result[LOCAL_REMOVED.of(species)]
    return (removed.mean("replicate") if "replicate" in removed.dims else removed).values


def spreads(result: xr.Dataset, species: str) -> bool:
    """Whether the question is where it gets to, and not where it is lost."""
    if species == INFECTED or scenario_in(result).starts_without(species):
        return True
    if OCCUPANCY.of(species) in result:
        first, last = (result[OCCUPANCY.of(species)][at].sum() for at in (0, -1))
    else:
        first, last = (result[TOTAL.of(species)].isel(time=at).mean() for at in (0, -1))
    return bool(last > _GROWN * first)


def risk_of(
    ensemble: xr.Dataset, species: str, arriving: bool, at: int = -1
) -> tuple[np.ndarray, str]:
    """The chance in each tile, and what it is of. It is NaN where there were none to lose."""
    held, year = ensemble[OCCUPANCY.of(species)], date(ensemble["time"][at])
    if species == INFECTED and INFECTION_REACHED.name in ensemble:
        chance, event = ensemble[INFECTION_REACHED.name][at].values, f"has come by {year}"
    elif arriving:
        chance, event = held[at].values, f"is there in {year}"
    else:
        chance, event = np.where(held[0] >= 0.5, 1 - held[at], np.nan), f"is gone in {year}"
    return chance, f"Chance that {subject_of(model_of(ensemble), species).does(event)}"


def draw_risk(
    ax: Axes, basemap: Basemap, ensemble: xr.Dataset, species: str, arriving: bool, at: int = -1
) -> list[Artist]:
    """Gives its legend's entries."""
    chance, label = risk_of(ensemble, species, arriving, at)
    chance, under, entries = (
        chance[:: basemap.stride, :: basemap.stride],
        basemap.ground,
        list[Artist](),
    )
    for words, colour, tiles in (
        ("there, and at little risk", KEPT, chance < LEAST_CHANCE - 1e-6),
        ("none at the start", NEVER_THERE, np.isnan(chance) & ~basemap.sea),
    ):
        if not arriving and tiles.any():
            under[tiles] = to_rgb(colour)
            entries.append(swatch(words, colour))
    basemap.show(ax, under)
    shown = np.where(chance >= LEAST_CHANCE - 1e-6, chance, np.nan)
    draw_values(ax, basemap, shown, (RISK, Normalize(LEAST_CHANCE, 1)), label, PercentFormatter(1))
    if not arriving and (chance > _SURE).sum() > (chance > 0).sum() / 2:
        entries += _draw_years_of_loss(ax, basemap, ensemble[OCCUPANCY.of(species)], chance > 0.5)
    return entries


def _draw_years_of_loss(
    ax: Axes, basemap: Basemap, held: xr.DataArray, is_lost: np.ndarray
) -> list[Artist]:
    """Where loss is all but sure, what is left to tell is when half the runs have lost it."""
    is_gone = held.values[:, :: basemap.stride, :: basemap.stride] < 0.5
    years = np.where(is_lost, held["time"].values[is_gone.argmax(axis=0)], np.nan)
    drawn = len(ax.texts)
    levels = MaxNLocator(5).tick_values(np.nanmin(years), np.nanmax(years) + 1)
    draw_contours(ax, years, np.asarray(levels)[1:-1], basemap.stride)
    return [Line2D([], [], color=INK, lw=0.5, label="typical year of loss")] * (
        len(ax.texts) > drawn
    )


def draw_amounts(
    ax: Axes, basemap: Basemap, amounts: np.ndarray, label: str, most: float | None = None
) -> None:
    amounts = amounts[:: basemap.stride, :: basemap.stride]
    most = most or float(np.nanmax(amounts, initial=0)) or 1.0
    basemap.show(ax, basemap.ground)
    shown = np.where(amounts > _LEAST_OF_MOST * most, amounts, np.nan)
    scale = HEAT, PowerNorm(0.7, 0, most)
    draw_values(ax, basemap, shown, scale, label, FuncFormatter(short_number))
