"""Numbers over time: of runs, of ensembles, and of a fit beside its observations."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridsim.analysis.species import choose_species
from gridsim.errors import InputError, suggest
from gridsim.plot import style
from gridsim.plot.opening import opened, require_one_run
from gridsim.plot.style import DASHES, MUTED, axes_or_new, colours_of, figure_of, plain, styled
from gridsim.results import ResultSource, model_of, scenario_keys

if TYPE_CHECKING:
    from gridsim.study.fit import Fit

_LOG_FLOOR = 1e-2  # animals; the equations go on falling for ever


@styled
def series(
    *results: ResultSource,
    show: Sequence[str] | str | None = None,
    labels: Sequence[str] | None = None,
    targets: Mapping[str, float] | Sequence[float] = (),
    zone: str | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Totals over time, with several results overlaid. An ensemble shows its median and a band.

    `show` names species, compartments or tallied flows, or is "compartments" for all of those.
    `targets` are levels to mark, with or without names. `zone` counts only a named zone.
    """
    if not results or (labels is not None and len(labels) != len(results)):
        raise InputError("Give at least one result and, if there are labels, one for each.")
    levels = (
        targets.items() if isinstance(targets, Mapping) else [("", t) for t in np.ravel(targets)]
    )
    with opened(*results) as data:
        names = list(labels or names_of(data))
        ax = axes_or_new(ax)
        handles = _draw_lines(ax, list(zip(names, data, strict=True)), show, zone)
    for name, level in levels:
        if not np.isfinite(level) or (log and level <= 0):
            raise InputError(f"A target of {level:g} cannot be drawn. Give a positive number.")
        draw_level(ax, level, f"{name or 'target'}: {style.short_number(level)}")
    style.tidy(ax, "Year", "Animals" if zone is None else plain(f"Animals in {zone}", 40))
    limit_numbers(ax, log)
    style.legend_beside(ax, handles)
    if len(names) == 1:
        style.set_title(ax, names[0])
    return figure_of(ax)


@styled
def extinction_probability(
    *results: ResultSource, species: str | None = None, ax: Axes | None = None
) -> Figure:
    """The chance that `species` has died out by each year, with its 95% interval."""
    if not results:
        raise InputError("Give the result of at least one ensemble.")
    with opened(*results) as data:
        names, ax = names_of(data), axes_or_new(ax)
        for at, (name, result) in enumerate(zip(names, data, strict=True)):
            require_one_run(result)
            species = choose_species(model_of(result), species)
            key = f"{species}_extinction_probability"
            if key not in result:
                raise InputError("A probability needs an ensemble. Sweep with --replicates 100.")
            several = len(data) > 1
            colour = style.PALETTE[at % 8] if several else colours_of(model_of(result))[species]
            time, low, high = result["time"], result[f"{key}_lower"], result[f"{key}_upper"]
            label = plain(name, 24) if several else f"{result.sizes.get('replicate', 1):,} runs"
            ax.fill_between(time, low, high, color=colour, alpha=0.2, linewidth=0)
            ax.plot(time, result[key], color=colour, label=label, linestyle=DASHES[at % 5])
    style.tidy(ax, "Year", plain(f"Chance that {species} is extinct", 40))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(-0.01, 1.01)
    ax.margins(x=0)
    band = Patch(color=MUTED, alpha=0.25, linewidth=0, label="95% interval")
    style.legend_beside(ax, [*ax.lines[-len(names) :], band])
    if len(names) == 1:
        style.set_title(ax, names[0])
    return figure_of(ax)


@styled
def fit(fit: "Fit", *, log: bool = False, ax: Axes | None = None) -> Figure:
    """The observations given to `gridsim.fit`, and the fitted run through them."""
    ax, result = axes_or_new(ax, (8.0, 4.3)), fit.result
    colours, handles = colours_of(model_of(result)), []
    dashes = style.dashes_for(fit.observed, colours)
    for at, (name, seen) in enumerate(fit.observed.items()):
        line: dict[str, Any] = {"color": colours[name], "linestyle": dashes[name]}
        dots: dict[str, Any] = {"marker": "os^Dv"[at % 5], "markersize": 5, "mfc": "white"}
        ax.plot(result["time"], result[f"{name}_total"], **line)
        ax.plot(seen.time, seen.values, linestyle="", color=colours[name], **dots)
        handles.append(Line2D([], [], label=plain(seen.label, 26), **line, **dots))
    for key, value in list(fit.values.items())[:12]:
        error = fit.standard_errors[key]
        margin = f"± {float(f'{error:.2g}'):g}" if np.isfinite(error) else "(undetermined)"
        handles.append(
            Line2D([], [], linestyle="", label=plain(f"{key} = {value:.4g} {margin}", 34))
        )
    style.tidy(ax, "Time", "Observed (points) and fitted (lines)")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    limit_numbers(ax, log)
    style.legend_beside(ax, handles)
    style.set_title(ax, result.attrs["title"])
    return figure_of(ax)


def draw_totals(ax: Axes, results: dict[str, xr.Dataset]) -> list[Any]:
    """The small chart under a map. Gives its legend's entries."""
    handles = _draw_lines(ax, list(results.items()), None, None)
    style.tidy(ax, "Year", "")
    ax.set_ylabel("Animals", fontsize=9, labelpad=2)
    ax.xaxis.label.set_fontsize(9)
    ax.xaxis.labelpad = 2
    ax.yaxis.set_major_locator(MaxNLocator(3))
    limit_numbers(ax, log=False)
    return handles[:8]


def names_of(results: Sequence[xr.Dataset]) -> list[str]:
    """Titles or, where those are alike, the parameters that differ, file names or numbers."""
    titles = [str(each.attrs["title"]) for each in results]
    files = [
        str(each.encoding.get("source", "")).replace("\\", "/").split("/")[-1] for each in results
    ]
    given = [scenario_keys(each)["parameters"] for each in results]
    differing = [key for key in given[0] if any(each.get(key) != given[0][key] for each in given)]
    settings = [
        ", ".join(
            f"{key} = {each[key]:g}" for key in differing[:3] if isinstance(each.get(key), float)
        )
        for each in given
    ]
    numbered = [f"{at}: {title}" for at, title in enumerate(titles, 1)]
    return next(
        n for n in (titles, settings, files, numbered) if len(set(filter(None, n))) == len(results)
    )


def usual_series(result: xr.Dataset) -> list[str]:
    """Each species or, where there is only one, its compartments."""
    model = model_of(result)
    parts = len(model.species) == 1 < len(model.compartments)
    kept = f"{model.compartments[0]}_total" in result
    return list(model.compartments if parts and kept else model.species)


def draw_level(ax: Axes, level: float, label: str, along: float = 1) -> None:
    ax.axhline(level, color=MUTED, linewidth=0.9, linestyle=DASHES[2])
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


def _draw_lines(
    ax: Axes,
    results: list[tuple[str, xr.Dataset]],
    show: Sequence[str] | str | None,
    zone: str | None,
) -> list[Any]:
    """Colour tells series apart and dashes results, unless there is only one of either."""
    wanted = [_columns(result, show, zone) for _, result in results]
    names = list(dict.fromkeys(name for columns in wanted for name in columns))
    colours = {name: style.PALETTE[at % 8] for at, name in enumerate(names)}
    for _, result in reversed(results):
        colours |= colours_of(model_of(result))
    several, by_series = len(results) > 1, style.dashes_for(names, colours)
    if several and len({colours[name] for name in names}) < len(names):
        colours = {name: style.PALETTE[at % 8] for at, name in enumerate(names)}
    runs, band = [], []
    for at, ((label, _), columns) in enumerate(zip(results, wanted, strict=True)):
        own = style.PALETTE[at % 8] if several and len(names) == 1 else None
        for name, values in columns.items():
            colour, time = own or colours[name], values["time"].values
            if "replicate" in values.dims:
                sound = values.dropna("replicate", how="all").dropna("time")
                time = sound["time"].values
                low, values, high = sound.quantile([0.05, 0.5, 0.95], "replicate", skipna=False)
                ax.fill_between(time, low, high, color=colour, alpha=0.2, linewidth=0)
                band = [
                    Patch(color=MUTED, alpha=0.25, lw=0, label="90% of runs,\nround the median")
                ]
            dashes = DASHES[at % len(DASHES)] if several else by_series[name]
            saved = ~np.isnan(values.values)
            marker = "o" if saved.sum() == 1 else ""
            ax.plot(time[saved], values.values[saved], color=colour, ls=dashes, marker=marker)
        label = plain(f"{label}: {names[0]}" if own else label, 22, 3)
        runs.append(Line2D([], [], color=own or MUTED, ls=DASHES[at % len(DASHES)], label=label))
    ax.margins(x=0)
    ax.ticklabel_format(axis="x", useOffset=False)
    keys = [
        Line2D([], [], color=colours[n], ls="-" if several else by_series[n], label=plain(n, 22))
        for n in names
    ]
    return [*(keys if len(names) > 1 or not several else []), *band, *(runs if several else [])]


def _columns(
    result: xr.Dataset, show: Sequence[str] | str | None, zone: str | None
) -> dict[str, xr.DataArray]:
    require_one_run(result)
    model = model_of(result)
    endings = ("_total", "_tally") if zone is None else ("_zone_total",)
    offered = {
        str(name).removesuffix(ending): values
        for ending in endings
        for name, values in result.data_vars.items()
        if str(name).endswith(ending) and (zone is not None or "zone" not in values.dims)
    }
    if zone is not None:
        zones = result["zone"].values.tolist() if "zone" in result.dims else []
        if zone not in zones:
            raise InputError(f"'{zone}' is not a named zone of this run. {suggest(zone, zones)}")
        offered = {name: values.sel(zone=zone) for name, values in offered.items()}
    asked = [show] if isinstance(show, str) else show
    asked = asked or (usual_series(result) if zone is None else list(model.species))
    names = [
        n for each in asked for n in (model.compartments if each == "compartments" else [each])
    ]
    for name in names:
        if name not in offered:
            raise InputError(f"'{name}' is not a series of this result. {suggest(name, offered)}")
    return {name: offered[name] for name in names}
