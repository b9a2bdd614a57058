"""Numbers over time: of runs and of ensembles."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from functools import reduce
from operator import add

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gridsim.analysis.forecasts import notes_of
from gridsim.arguments import require_number, wrong_argument
from gridsim.errors import InputError, option, suggest
from gridsim.model.naming import noun
from gridsim.plot import style
from gridsim.plot.charts.chances import draw_chances
from gridsim.plot.figures import as_names, as_numbers, drawing
from gridsim.plot.opening import names_of, opened, require_one_run
from gridsim.plot.style import DOTTED, MUTED, SOLID, axes_or_new, colours_of, figure_of, plain
from gridsim.results import ResultSource, model_of
from gridsim.results.measures import Measure, measure_in, require_zone
from gridsim.results.outcomes import quantile_of_runs
from gridsim.results.reading import unused_species, zones_in
from gridsim.results.variables import COMPARTMENT_TOTAL, TALLY, TOTAL, ZONE_TOTAL, named, total_of
from gridsim.scenario.forecast_start import FORECAST
from gridsim.wording import capitalised, the

_FEWEST_FOR_TAILS = 20  # runs. With fewer, the 5% and 95% points are the least and the greatest.
_LOG_FLOOR = 1e-2  # animals; the equations go on falling for ever
_MOST_ENTRIES_BY_MAP = 8


@drawing
def series(
    *results: ResultSource,
    show: Sequence[str] | str | None = None,
    labels: Sequence[str] | None = None,
    targets: Mapping[str, float] | Sequence[float] = (),
    zone: str | None = None,
    species: str | None = None,
    measure: str | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Totals over time, with several results overlaid. An ensemble shows its median and a band.

    Parameters
    ----------
    *results : xarray.Dataset, str or path
        One or more results of runs or ensembles, or their files.
    show : str or list of str, optional
        Species, compartments or tallied flows. "compartments" stands for every compartment. By
        default, each species or, where there is only one, its compartments.
    labels : list of str, optional
        A name for each result. By default their titles or, if those are alike, what differs.
    targets : list of float, or dict of str to float, optional
        Numbers of animals to draw a level line at, with or without names.
    zone : str, optional
        Count only the animals in this named zone of the scenario.
    species : str, optional
        One species to show, or "infected".
    measure : str, optional
        A series to draw in place of the totals: "cost", "removed", "occupied_area",
        "extinction_probability", "arrival_probability", or a variable's name.
    log : bool, default False
        Put the numbers on a log scale.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("single-square", set={"run.duration": 15})
    >>> figure = gridsim.plot.series(result, show=["red", "grey"], targets={"viable": 20})
    >>> [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    ['red squirrels', 'grey squirrels']
    """
    if labels is not None and not isinstance(labels, Sized):
        raise wrong_argument("labels", labels, "a list with a name for each result")
    if not results or (labels is not None and len(labels) != len(results)):
        raise InputError("Give at least one result and, if there are labels, one for each.")
    shown, levels = as_names("show", show), _named_levels(targets)
    if shown and (species or measure):
        raise InputError(f"Give {option('show')}, or else a species and a measure, but not both.")
    with opened(*results) as data:
        names = list(labels or names_of(data))
        ylabel = f"Animals in {the(zone)}" if zone else "Animals"
        if measure is None:
            wanted = [_columns(each, shown or as_names("species", species), zone) for each in data]
        else:
            measures = [measure_in(each, species, zone, measure, "total") for each in data]
            if measures[0].form == "chance" and not (log or levels):
                return draw_chances(axes_or_new(ax), names, data, measures)
            wanted = [*map(_measured, data, measures)]
            ylabel = _with_units(measures[0], data[0])
        ax = axes_or_new(ax)
        handles = _draw_lines(ax, list(zip(names, data, strict=True)), wanted)
        for time in {notes_of(each)["time"] for each in data if FORECAST in each.attrs}:
            handles.append(ax.axvline(time, color=MUTED, lw=0.9, ls=DOTTED, label="last records"))
    for name, level in levels:
        if not np.isfinite(level) or (log and level <= 0):
            raise InputError(f"A target of {level:g} cannot be drawn. Give a positive number.")
        draw_level(ax, level, f"{name or 'target'}: {style.short_number(level)}")
    style.tidy(ax, "Year", plain(ylabel, 40))
    limit_numbers(ax, log)
    style.legend_beside(ax, handles)
    if len(names) == 1:
        style.set_title(ax, names[0])
    return figure_of(ax)


def draw_totals(ax: Axes, results: dict[str, xr.Dataset], zone: str | None) -> list[Artist]:
    """The small chart under a map. Gives its legend's entries."""
    wanted = [_columns(each, [], zone) for each in results.values()]
    handles = _draw_lines(ax, list(results.items()), wanted)
    style.tidy(ax, "Year", "")
    ax.set_ylabel(plain(f"In {zone}", 16, 1) if zone else "Animals", fontsize=9, labelpad=2)
    ax.xaxis.label.set_fontsize(9)
    ax.xaxis.labelpad = 2
    ax.yaxis.set_major_locator(MaxNLocator(3))
    limit_numbers(ax, log=False)
    return handles[:_MOST_ENTRIES_BY_MAP]


def usual_series(result: xr.Dataset) -> list[str]:
    """Each species or, where there is only one, its states or else its classes."""
    model = model_of(result)
    parts = len(model.species) == 1 and len(model.compartments) > 1
    kept = total_of(model.compartments[0]) in result
    if parts and kept:
        states = list(dict.fromkeys(each.state for each in model.makeups.values()))
        return states if len(states) > 1 else list(model.compartments)
    return [name for name in model.species if name not in unused_species(result)]


def draw_level(ax: Axes, level: float, label: str, along: float = 1) -> None:
    ax.axhline(level, color=MUTED, linewidth=0.9, linestyle=DOTTED)
    ax.update_datalim([(0, level)], updatex=False)
    ax.annotate(
        plain(label, 60, 1),
        (along, level),
        (-2, 3),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        ha="right",
        fontsize=8.5,
        color=MUTED,
        path_effects=style.HALO,
    )


def limit_numbers(ax: Axes, log: bool, floor: float = _LOG_FLOOR) -> None:
    """Numbers start at zero or, on a log scale, no lower than `floor`."""
    low, high = ax.dataLim.intervaly
    high = high if 0 < high < np.inf else 1.0
    if log:
        low = max(low / 1.5, min(floor, high / 100))
        ax.set_ylim(low, max(high * 1.5, low * 10))
        style.tidy(ax, ax.get_xlabel(), ax.get_ylabel(), log=True)
    else:
        ax.set_ylim(-0.015 * high, 1.06 * high)


def _named_levels(targets: Mapping[str, float] | Sequence[float]) -> list[tuple[str, float]]:
    if not isinstance(targets, Mapping):
        return [("", level) for level in as_numbers("targets", targets)]
    for level in targets.values():
        require_number("targets", level)
    return [(name, float(level)) for name, level in targets.items()]


def _draw_lines(
    ax: Axes, results: list[tuple[str, xr.Dataset]], wanted: list[dict[str, xr.DataArray]]
) -> list[Artist]:
    """Colour tells series apart and dashes results, unless there is only one of either."""
    names = list(dict.fromkeys(name for columns in wanted for name in columns))
    words = {name: noun(model_of(results[0][1]), name) for name in names}
    several = len(results) > 1
    colour_by_result = several and len(names) == 1
    colours = _series_colours(names, [result for _, result in results])
    series_dashes = dict.fromkeys(names, SOLID) if several else style.dashes_for(names, colours)

    result_entries = []
    for at, ((label, _), columns) in enumerate(zip(results, wanted, strict=True)):
        for name, values in columns.items():
            colour = style.nth_colour(at) if colour_by_result else colours[name]
            dashes = style.nth_dashes(at) if several else series_dashes[name]
            draw_line(ax, values, colour, dashes)
        if colour_by_result:
            colour, label = style.nth_colour(at), f"{label}: {words[names[0]]}"
        else:
            colour = MUTED
        entry = Line2D([], [], color=colour, ls=style.nth_dashes(at), label=plain(label, 22, 3))
        result_entries.append(entry)
    ax.margins(x=0)

    entries: list[Artist] = []
    if not colour_by_result:
        for name in names:
            label = plain(words[name], 22)
            entries.append(Line2D([], [], color=colours[name], ls=series_dashes[name], label=label))
    entries += band_entry([values for columns in wanted for values in columns.values()], 18)
    if several:
        entries += result_entries
    return entries


def _series_colours(names: list[str], results: list[xr.Dataset]) -> dict[str, str]:
    from_palette = {name: style.nth_colour(at) for at, name in enumerate(names)}
    colours = dict(from_palette)
    for result in reversed(results):
        colours |= colours_of(model_of(result))
    shared = len({colours[name] for name in names}) < len(names)
    if shared and len(results) > 1:
        # Dashes tell the results apart, so they cannot also tell series of one colour apart.
        return from_palette
    return colours


def spread_of(values: xr.DataArray) -> list[xr.DataArray]:
    """The 5% point, the median and the 95% point of the runs, as the summaries give them."""
    return [quantile_of_runs(values, share) for share in (0.05, 0.5, 0.95)]


def band_words(series: Iterable[xr.DataArray]) -> str:
    """What the bands of `spread_of` hold. Empty if there are no replicates."""
    sizes = {each.sizes["replicate"] for each in series if "replicate" in each.dims}
    if not sizes:
        return ""
    if max(sizes) < _FEWEST_FOR_TAILS:
        return "the range of runs"
    return "90% of runs" if min(sizes) >= _FEWEST_FOR_TAILS else "at least 90% of runs"


def band_entry(series: Iterable[xr.DataArray], letters: int) -> list[Artist]:
    if not (words := band_words(series)):
        return []
    return [
        Patch(color=MUTED, alpha=0.25, lw=0, label=plain(f"{words}, round the median", letters))
    ]


def draw_line(ax: Axes, values: xr.DataArray, colour: str, dashes: style.Dashes) -> None:
    """One series or, over replicates, its median and the band that holds 90% of them."""
    if "replicate" in values.dims:
        low, values, high = spread_of(values.dropna("replicate", how="all").dropna("time"))
        ax.fill_between(values["time"].values, low, high, color=colour, alpha=0.2, linewidth=0)
    time, saved = values["time"].values, ~np.isnan(values.values)
    marker = "o" if saved.sum() == 1 else ""
    ax.plot(time[saved], values.values[saved], color=colour, ls=dashes, marker=marker)


def _measured(result: xr.Dataset, measure: Measure) -> dict[str, xr.DataArray]:
    require_one_run(result)
    if "time" not in measure.shown_as.dims:
        raise InputError(f"'{measure.name}' is one number for a run, so it has no series to draw.")
    return {measure.subject or measure.name: measure.series(result)}


def _with_units(measure: Measure, result: xr.Dataset) -> str:
    about = measure.series(result).attrs
    units = about.get("currency") or ("km²" if about.get("units") == "km2" else "")
    return capitalised(measure.series_label) + (f" ({units})" if units else "")


def _columns(result: xr.Dataset, show: list[str], zone: str | None) -> dict[str, xr.DataArray]:
    require_one_run(result)
    model = model_of(result)
    kinds = (TOTAL, COMPARTMENT_TOTAL, TALLY) if zone is None else (ZONE_TOTAL,)
    offered: dict[str, xr.DataArray] = {}
    for name, (_, subject) in named(kinds, model, model.all_flows).items():
        if name in result:
            offered[subject] = result[name]
    for name in model.sums.keys() & {*show} - offered.keys():
        if offered.keys() >= {*model.sums[name]}:
            offered[name] = reduce(add, (offered[each] for each in model.sums[name]))
    if zone is not None:
        require_zone(zone, zones_in(result))
        if "zone" in result.dims:
            offered = {name: values.sel(zone=zone) for name, values in offered.items()}
    if not show:
        show = usual_series(result) if zone is None else list(model.species)
    names: list[str] = []
    for name in show:
        names += model.compartments if name == "compartments" else [name]
    for name in names:
        if name not in offered:
            raise InputError(f"'{name}' is not a series of this result. {suggest(name, offered)}")
    return {name: offered[name] for name in names}
