"""An ensemble's chance of extinction or of arrival, by year."""

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from gridsim.errors import InputError
from gridsim.plot import style
from gridsim.plot.figures import drawing
from gridsim.plot.opening import names_of, opened, require_one_run
from gridsim.plot.style import MUTED, axes_or_new, colours_of, figure_of, plain
from gridsim.results import ResultSource
from gridsim.results.measures import Measure, measure_in
from gridsim.wording import capitalised


@drawing
def extinction_probability(
    *results: ResultSource,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The chance that `species` has died out by each year, with its 95% interval.

    Parameters
    ----------
    *results : xarray.Dataset, str or path
        One or more ensembles, which `gridsim.sweep` makes with `replicates`, or their files.
    species : str, optional
        By default red or, if the model has none, its first species. It may be "infected".
    zone : str, optional
        A named zone to ask about, in place of the whole map.
    measure : str, optional
        "arrival_probability" gives the chance that it has reached the zone.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> import gridsim
    >>> short = {"run.duration": 15, "run.seed": 1}
    >>> ensemble = gridsim.sweep("single-square", replicates=10, set=short)
    >>> figure = gridsim.plot.extinction_probability(ensemble)
    >>> figure.axes[0].get_ylabel()
    'Chance that red squirrels die out'
    """
    if not results:
        raise InputError("Give the result of at least one ensemble.")
    with opened(*results) as data:
        wanted = [measure_in(each, species, zone, measure, "extinction_time") for each in data]
        chances = [each.as_chance() for each in wanted]
        return draw_chances(axes_or_new(ax), names_of(data), data, chances)


def draw_chances(
    ax: Axes, names: list[str], results: list[xr.Dataset], chances: list[Measure]
) -> Figure:
    several, entries = len(results) > 1, list[Artist]()
    for at, (name, result, chance) in enumerate(zip(names, results, chances, strict=True)):
        require_one_run(result)
        colour = style.nth_colour(at) if several else colours_of(chance.model)[chance.subject]
        time, values = result["time"], chance.series(result)
        label = plain(name, 24) if several else f"{result.sizes.get('replicate', 1):,} runs"
        low, high = chance.band(result)
        ax.fill_between(time, low, high, color=colour, alpha=0.2, linewidth=0)
        entries += ax.plot(time, values, color=colour, label=label, ls=style.nth_dashes(at))
        if absence := chance.absence_beside([result]):
            label = plain(f"{name}: " * several + "absent in that year, as some came back", 24)
            entries += ax.plot(time, absence.series(result), ".-", c=colour, lw=0.6, label=label)
    style.tidy(ax, "Year", plain(capitalised(chances[0].label()), 36))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(-0.01, 1.01)
    ax.margins(x=0)
    band = Patch(color=MUTED, alpha=0.25, linewidth=0, label="95% interval")
    style.legend_beside(ax, [*entries, band])
    if not several:
        style.set_title(ax, names[0])
    return figure_of(ax)
