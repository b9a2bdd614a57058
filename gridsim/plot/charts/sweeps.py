"""The figure of a sweep."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from gridsim.errors import InputError
from gridsim.plot import style
from gridsim.plot.charts.curves import band_words, limit_numbers, spread_of
from gridsim.plot.figures import drawing
from gridsim.plot.opening import key_label, opened, spaced, varied_keys
from gridsim.plot.style import MUTED, PALETTE, Options, figure_of, plain
from gridsim.results import ResultSource, model_of, scenario_in
from gridsim.results.ensemble import wilson_interval
from gridsim.results.measures import Measure, choose_species, measure_in
from gridsim.results.variables import FAILED, TOTAL
from gridsim.wording import capitalised, year

_NOT_YET_COLOUR, _FAILED_COLOUR = "#dfe2e5", "#c2410c"
_MOST_BANDS, _MOST_LABELLED, _MOST_CURVES = 6, 10, 60
_MOST_LEGEND_ENTRIES, _MOST_MARKERS, _MOST_TICKS = 15, 40, 11
_BOX = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": "none", "alpha": 0.85}
_RAMP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))


@drawing
def sweep(
    result: ResultSource,
    *,
    species: str | None = None,
    zone: str | None = None,
    measure: str | None = None,
    log: bool = False,
    figure: Figure | None = None,
) -> Figure:
    """For one key, the runs' curves and their outcome. For two, a heat map of the outcome.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        A sweep over one or two keys, or its file. Fix any further keys with ``.sel()``.
    species : str, optional
        By default red or, if the model has none, its first species.
    zone : str, optional
        A named zone to ask about, in place of the whole map.
    measure : str, optional
        The outcome, as for `gridsim.compare`. By default it is the chance of extinction if there
        are replicates, else its time or, if it comes in no run, the total.
    log : bool, default False
        Put the curves' numbers on a log scale.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, on which runs that failed are told from those with no extinction.

    Examples
    --------
    >>> import gridsim
    >>> study = gridsim.sweep("single-square", {"beta": [0.5, 0.7]}, set={"run.duration": 20})
    >>> curves, outcomes = gridsim.plot.sweep(study).axes
    >>> outcomes.get_ylabel()
    'Year red squirrels die out'
    """
    with opened(result) as (study,):
        keys = varied_keys(study)
        # A key with one value needs no axis, but one key has to stay.
        fixed = [key for key in keys if study.sizes[key] == 1][: len(keys) - 1]
        study = study.squeeze(fixed)
        keys = [key for key in keys if key not in fixed]
        if not 1 <= len(keys) <= 2:
            raise InputError(
                f"This result varies {len(keys)} keys, and a sweep's figure shows one or two. "
                + ("In Python, fix the others with .sel()." if keys else "Draw its series instead.")
            )
        wanted = _wanted(study, species, zone, measure)
        for key in keys:
            if study[key].dtype.kind in "fiu":
                study = study.sortby(key)
        outcome = _outcome(study, wanted)
        size = (10.0, 4.2) if len(keys) == 1 else (7.0, 5.4)
        figure = style.new_figure(size) if figure is None else figure
        if len(keys) == 1:
            curves, ends = figure.subplots(1, 2, width_ratios=(3, 2))
            _draw_curves(curves, study, keys[0], wanted, log)
            _draw_outcomes(ends, outcome, wanted)
        else:
            _draw_heat_map(figure.add_subplot(), outcome, wanted)
        title = plain(study.attrs["title"], int(size[0] * 9))
        figure.suptitle(title, x=0.008, ha="left", fontsize=12, fontweight="bold")
    return figure_of(figure)


def _wanted(
    study: xr.Dataset, species: str | None, zone: str | None, measure: str | None
) -> Measure:
    wanted = measure_in(study, species, zone, measure, "extinction_time")
    if measure is not None:
        return wanted
    if not np.isfinite(wanted.of(study)).any():
        return wanted.but(TOTAL)
    return wanted.as_chance() if "replicate" in study.dims else wanted


def _outcome(study: xr.Dataset, measure: Measure) -> xr.Dataset:
    """One `value` for each setting, NaN for "not by the end", and whether it `failed`.

    Replicates give it a `lower` and an `upper` end. One that is after the run's `end` is NaN too.
    """
    value, failed, label = measure.of(study), study[FAILED.name] > 0, measure.label()
    lower = upper = value * np.nan
    if "replicate" in value.dims and measure.form == "chance":
        value, runs = value.mean("replicate"), value.count("replicate")
        (lower, upper), band = wilson_interval(value, runs.where(runs > 0)), "95% interval"
    elif "replicate" in value.dims:
        label, band = f"median {label}", band_words([value])
        lower, value, upper = spread_of(value)
    else:
        band = ""
    if "replicate" in failed.dims:
        failed = failed.all("replicate")
    found = {"value": value, "lower": lower, "upper": upper}
    outcome = xr.Dataset({name: each.where(np.isfinite(each)) for name, each in found.items()})
    axes = {key: _meaning(study, str(key)) for key in failed.dims}
    saved = study[TOTAL.of(choose_species(measure.model, None))].notnull()
    end = study["time"].where(saved).max([each for each in saved.dims if each not in failed.dims])
    return outcome.assign(failed=failed, end=end).assign_attrs(
        label=capitalised(label), band=band, axes=axes
    )


def _meaning(study: xr.Dataset, key: str) -> str:
    return key_label(key, model_of(study), scenario_in(study).actions)


def _draw_curves(ax: Axes, study: xr.Dataset, key: str, outcome: Measure, log: bool) -> None:
    species = choose_species(
        outcome.model, outcome.subject if outcome.variable.subject == "species" else None
    )
    total = outcome.but(TOTAL, species)
    totals, values = total.series(study), study[key].values
    repeated, numeric = "replicate" in totals.dims, values.dtype.kind in "fiu"
    scale = None
    if numeric and len(values) > _MOST_LABELLED:
        scale = Normalize(values[0], values[-1])
    handles = []
    for at in spaced(len(values), _MOST_CURVES):
        curve = totals.isel({key: at}).dropna("time", how="all")
        label = _tick(values[at])
        colour = _RAMP(scale(values[at]) if scale else at / max(len(values) - 1, 1))
        if not curve.size:
            label += " (failed)"
        elif repeated:
            low, curve, high = spread_of(curve)
            if len(values) <= _MOST_BANDS:
                ax.fill_between(curve["time"], low, high, color=colour, alpha=0.15, linewidth=0)
        handles += ax.plot(curve["time"], curve.values.ravel(), color=colour, label=label, lw=1.6)
    spread = (
        ": median" + f" and {band_words([totals])}" * (len(values) <= _MOST_BANDS)
        if repeated
        else ""
    )
    style.tidy(ax, "Year", plain(capitalised(total.series_label + spread), 40))
    ax.margins(x=0)
    limit_numbers(ax, log)
    if scale:
        ax.figure.colorbar(
            ScalarMappable(scale, _RAMP),
            ax=ax,
            label=plain(_meaning(study, key), 40),
            format=FuncFormatter(style.plain_number),
        )
    else:
        title = plain(_meaning(study, key), 18, 4)
        style.legend_beside(ax, handles[:_MOST_LEGEND_ENTRIES], title=title)


def _draw_outcomes(ax: Axes, outcome: xr.Dataset, measure: Measure) -> None:
    (key,) = outcome["value"].dims
    settings, values, failed = (outcome[name].values for name in (key, "value", "failed"))
    numeric = settings.dtype.kind in "fiu"
    x = settings if numeric else np.arange(len(settings))
    marker = "o" if len(x) <= _MOST_MARKERS else ""
    ax.plot(x, values, marker=marker, markersize=5, ls="-" if numeric else "", color=PALETTE[0])
    style.tidy(ax, plain(outcome.attrs["axes"][key], 40), plain(outcome.attrs["label"], 40))
    ax.yaxis.set_major_formatter(style.ticks_for(measure))
    handles: list[Artist] = []
    if band := outcome.attrs["band"]:
        upper = outcome["upper"].fillna(outcome["end"]) if measure.is_time else outcome["upper"]
        ends = outcome["lower"].values, upper.values
        handles.append(ax.vlines(x, *ends, color=PALETTE[0], alpha=0.35, linewidth=4, label=band))
    ax.margins(y=0.12)
    if not numeric:
        ax.set_xticks(x, [_tick(each) for each in settings], rotation=30, ha="right")
    for which, height, marker, colour, label in (
        (np.isnan(values) & ~failed, 0.97, "^", MUTED, _not_by_the_end(outcome, measure)),
        (failed, 0.03, "x", _FAILED_COLOUR, "failed"),
    ):
        if which.any():
            heights = np.full(which.sum(), height)
            transform = ax.get_xaxis_transform()
            handles += ax.plot(
                x[which], heights, marker, color=colour, label=label, transform=transform
            )
    if handles:
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)


def _draw_heat_map(ax: Axes, outcome: xr.Dataset, measure: Measure) -> None:
    across, up = outcome["failed"].dims
    values, failed = (outcome[name].transpose(up, across).values for name in ("value", "failed"))
    cells: Options = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    ax.imshow(failed, cmap=ListedColormap([_NOT_YET_COLOUR, "white"]), vmin=0, vmax=1, **cells)
    if not np.isnan(values).all():
        image = ax.imshow(values, cmap="viridis", **cells)
        label = plain(outcome.attrs["label"], 50)
        ax.figure.colorbar(image, ax=ax, label=label, format=style.ticks_for(measure))
        if outcome.attrs["band"] and max(values.shape) <= _MOST_BANDS:
            _write_intervals(ax, outcome.transpose(up, across), measure)
    handles: list[Artist] = []
    not_yet = np.isnan(values) & ~failed
    if not_yet.any():
        # Hatched, so that it cannot be taken for the pale end of the scale in greyscale.
        hatching: Options = {"hatch": "//", "fc": _NOT_YET_COLOUR, "ec": "#9aa1a8", "lw": 0}
        for row, flags in enumerate(not_yet):
            edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
            starts, stops = edges[::2], edges[1::2]
            ax.barh(row, stops - starts, height=1, left=starts - 0.5, **hatching)
        handles.append(Patch(label=_not_by_the_end(outcome, measure), **hatching))
    if failed.any():
        handles += ax.plot(*np.nonzero(failed.T), "x", color=_FAILED_COLOUR, label="failed")
    for axis, key in ((ax.xaxis, across), (ax.yaxis, up)):
        settings = outcome[key].values
        ticks = np.arange(0, len(settings), math.ceil(len(settings) / _MOST_TICKS))
        axis.set_ticks(ticks, [_tick(settings[at]) for at in ticks], fontsize=9)
        axis.set_label_text(plain(outcome.attrs["axes"][key], 50))
    ax.set(xlim=(-0.5, values.shape[1] - 0.5), ylim=(-0.5, values.shape[0] - 0.5))
    if handles:
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)


def _write_intervals(ax: Axes, outcome: xr.Dataset, measure: Measure) -> None:
    def shown(value: float) -> str:
        if measure.form == "chance":
            return f"{value:.0%}"
        return year(value) if measure.is_time else style.short_number(float(f"{value:.2g}"))

    for (row, col), value in np.ndenumerate(outcome["value"].values):
        low, high = (float(outcome[end][row, col]) for end in ("lower", "upper"))
        if not np.isnan(value):
            upper = f"after {year(outcome['end'][row, col])}" if np.isnan(high) else shown(high)
            words = f"{shown(value)}\n{shown(low)} to {upper}"
            ax.text(col, row, words, ha="center", va="center", size=8, bbox=_BOX)
    ax.set_title(f"Under each value: {outcome.attrs['band']}", loc="right", fontsize=9)


def _not_by_the_end(outcome: xr.Dataset, measure: Measure) -> str:
    ends = outcome["end"].where(outcome["value"].isnull() & ~outcome["failed"])
    last = f"year {year(ends.max())}" if ends.min() == ends.max() else "the end of its run"
    return f"not by {last}" if measure.is_time else "no value"


def _tick(value: str | float) -> str:
    return (
        plain(value, 22, 1) if isinstance(value, str) else style.plain_number(float(f"{value:.5g}"))
    )
