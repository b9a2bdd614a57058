"""Maps of when a species arrives in each tile, and when it is lost from it."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridsim.errors import InputError, option
from gridsim.plot.arguments import require_axes, require_name, require_results
from gridsim.plot.maps.basemap import STACK_BELOW, Basemap
from gridsim.plot.opening import opened, require_one_run
from gridsim.plot.style import (
    COAST,
    EMPTY_LAND,
    HALO,
    INK,
    axes_or_new,
    figure_of,
    plain,
    set_title,
    styled,
)
from gridsim.results import ResultSource, model_of
from gridsim.results.measures import choose_species
from gridsim.results.outcomes import median_of_runs
from gridsim.results.variables import ARRIVAL_TIME, FAILED, LOCAL_EXTINCTION_TIME, Variable

_SURVIVED = "#c9ced4"
_TILES_ACROSS = 1500
_TALL_ASPECT = 4


@styled
def arrival_map(
    result: ResultSource, species: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """When a species first holds each tile, with contours.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble with maps shows the median of its runs.
    species : str, optional
        By default grey or, if the model has none, its first species.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes. Tiles that are never reached are left as empty land.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 10})
    >>> figure = gridsim.plot.arrival_map(result, "grey")
    >>> gridsim.plot.save(figure, "arrival.png").name
    'arrival.png'
    """
    return _time_map(result, species, ARRIVAL_TIME, ax)


@styled
def extinction_map(
    result: ResultSource, species: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """When a species is first lost from each tile, with contours.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        The result of a run, or its file. An ensemble with maps shows the median of its runs.
    species : str, optional
        By default red or, if the model has none, its first species.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes. Tiles where the species is never lost are grey.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("grid-11x11", set={"run.duration": 20})
    >>> figure = gridsim.plot.extinction_map(result, "red")
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['never lost', 'never present', 'release']
    """
    return _time_map(result, species, LOCAL_EXTINCTION_TIME, ax)


def _time_map(
    source: ResultSource, species: str | None, event: Variable, ax: Axes | None
) -> Figure:
    require_results("result", source)
    require_name("species", species)
    require_axes(ax)
    arriving = event == ARRIVAL_TIME
    with opened(source) as (result,):
        require_one_run(result)
        species = choose_species(model_of(result), species, "grey" if arriving else "red")
        if event.of(species) not in result:
            raise InputError(
                "This result has no times for each tile. Give that of a single run, or sweep "
                f"again with {option('maps', True)}."
            )
        basemap, title = Basemap.at_most(result, _TILES_ACROSS), result.attrs["title"]
        times = _years(result, event.of(species), basemap.stride)
        survived = np.isnan(times) & ~np.isnan(
            _years(result, ARRIVAL_TIME.of(species), basemap.stride)
        )
        year = "Median year" if "replicate" in result.dims else "Year"
    width = min(6.0, 5.6 / basemap.aspect)
    ax = axes_or_new(ax, (max(width, 3.8) + 1.4, max(width * basemap.aspect, 1.2) + 1.6))
    under = np.zeros((*times.shape, 4))
    under[~basemap.sea], under[survived] = to_rgba(EMPTY_LAND), to_rgba(_SURVIVED)
    basemap.show(ax, under)
    what = f"{year} {species} {'arrives' if arriving else 'is lost'}"
    if not np.isnan(times).all():
        _draw_bands(ax, basemap, times, plain(what, 40))
    basemap.draw_features(ax, named=False)
    basemap.draw_scale(ax)
    handles = basemap.legend("never reached" if arriving else "never present")
    if survived.any():
        handles.insert(0, Patch(fc=_SURVIVED, ec=COAST, lw=0.5, label="never lost"))
    # The legend hangs a fixed distance below the scale bar, whatever the map's size.
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4 if basemap.aspect < STACK_BELOW else 2,
        ncols=3,
        columnspacing=1.2,
        handlelength=1.4,
    )
    set_title(ax, title, "center")
    return figure_of(ax)


def _years(result: xr.Dataset, name: str, stride: int) -> np.ndarray:
    times = result[name]
    if "replicate" in times.dims:
        times = median_of_runs(times, result[FAILED.name] > 0)
    return times.values[::stride, ::stride]


def _draw_bands(ax: Axes, basemap: Basemap, times: np.ndarray, label: str) -> None:
    first, last = float(np.nanmin(times)), float(np.nanmax(times))
    locator = MaxNLocator(10, steps=[1, 2, 5, 10])
    levels = np.asarray(locator.tick_values(first, last if last > first + 1e-3 else first + 1))
    colours = ListedColormap(colormaps["viridis"](np.linspace(0.1, 0.95, len(levels) - 1)))
    image = basemap.show(ax, times, cmap=colours, norm=BoundaryNorm(levels, colours.N, clip=True))
    # The colour bar's left, bottom, width and height, as shares of the map.
    if basemap.aspect < STACK_BELOW:
        place = (1.03, -0.5, 0.025, 2.0)
    elif basemap.aspect > _TALL_ASPECT:
        place = (1.25, 0.2, 0.3, 0.6)
    else:
        place = (1.03, 0.15, 0.035, 0.7)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes(place), label=label, format="%g")
    bar.ax.tick_params(labelsize=9)
    inner = levels[(levels > first) & (levels < last)]
    if min(times.shape) > 1 and inner.size:
        y, x = ((np.arange(length) + 0.5) * basemap.stride for length in times.shape)
        lines = ax.contour(x, y, times, inner, colors=INK, linewidths=0.5, linestyles="solid")
        # One label for each level, on its longest stretch: islands would otherwise each get one.
        for level, stretches in zip(inner, lines.allsegs, strict=True):
            longest = max(stretches, key=len, default=())
            if len(longest) > max(times.shape) / 8:
                middle = tuple(longest[len(longest) // 2])
                ax.annotate(
                    f"{level:g}", middle, ha="center", va="center", size=8, path_effects=HALO
                )
