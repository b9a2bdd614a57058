"""Figures of many runs: sweeps, and Sobol indices."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gridsim.errors import InputError, suggest
from gridsim.plot import style
from gridsim.plot.arguments import require_axes, require_figure, require_name, require_results
from gridsim.plot.charts.curves import limit_numbers
from gridsim.plot.opening import opened, spaced, varied_keys
from gridsim.plot.style import INK, MUTED, PALETTE, Options, figure_of, plain, styled
from gridsim.results import ResultSource, model_of
from gridsim.results.measures import choose_species
from gridsim.results.outcomes import median_of_runs, when_in
from gridsim.results.variables import (
    EXTINCTION_PROBABILITY,
    EXTINCTION_TIME,
    FAILED,
    FATE_OF,
    TOTAL,
    all_named,
)

_NEVER_COLOUR, _FAILED_COLOUR = "#dfe2e5", "#c2410c"
_MOST_LABELLED, _MOST_CURVES = 10, 60
_MOST_LEGEND_ENTRIES, _MOST_MARKERS, _MOST_TICKS = 15, 40, 11
_RAMP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))


@styled
def sweep(
    result: ResultSource,
    *,
    species: str | None = None,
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
    measure : str, optional
        The outcome: a variable of the sweep, taken at the end if it is a series. By default it is
        the chance of extinction if there are replicates, else its time or, if it never comes, the
        total.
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
    'red extinction time (year)'
    """
    require_results("result", result)
    require_name("species", species)
    require_name("measure", measure)
    require_figure(figure)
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
        species = choose_species(model_of(study), species)
        for key in keys:
            if study[key].dtype.kind in "fiu":
                study = study.sortby(key)
        outcome = _outcome(study, species, measure)
        size = (10.0, 4.2) if len(keys) == 1 else (7.0, 5.4)
        figure = style.new_figure(size) if figure is None else figure
        if len(keys) == 1:
            curves, ends = figure.subplots(1, 2, width_ratios=(3, 2))
            _draw_curves(curves, study, keys[0], species, log)
            _draw_outcomes(ends, outcome)
        else:
            _draw_heat_map(figure.add_subplot(), outcome)
        title = plain(study.attrs["title"], int(size[0] * 9))
        figure.suptitle(title, x=0.008, ha="left", fontsize=12, fontweight="bold")
    return figure_of(figure)


@styled
def sensitivity(indices: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """What `gridsim.sensitivity` found: each key's Sobol indices, with 95% intervals.

    Parameters
    ----------
    indices : xarray.Dataset
        What `gridsim.sensitivity` returned.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the axes, with the key that matters most at the top.

    Examples
    --------
    >>> import gridsim
    >>> ranges = {"r": (0.6, 1.0), "K": (50, 150)}
    >>> indices = gridsim.sensitivity("logistic", ranges, measure="population_total", samples=64)
    >>> figure = gridsim.plot.sensitivity(indices)
    >>> print(figure.axes[0].get_yticklabels()[-1].get_text())
    K
    50 to 150
    """
    require_axes(ax)
    if not isinstance(indices, xr.Dataset) or "first_order" not in indices:
        raise InputError("These are not Sobol indices. Give what gridsim.sensitivity returned.")
    indices = indices.sortby("total")
    rows = np.arange(indices.sizes["key"])
    ax = style.axes_or_new(ax, (7.5, 1.7 + 0.5 * len(rows)))
    for name, label, offset, colour in (
        ("total", "with other keys\n(total)", 0.19, PALETTE[0]),
        ("first_order", "alone\n(first order)", -0.19, "#9ccbea"),
    ):
        bars: Options = {"xerr": indices[f"{name}_margin"].values, "color": colour}
        whiskers = {"elinewidth": 1, "capsize": 2, "ecolor": INK}
        ax.barh(rows + offset, indices[name].values, 0.36, label=label, error_kw=whiskers, **bars)
    style.tidy(ax, plain(f"Share of the variance in {indices.attrs['measure']}"), "")
    ranges = zip(*(indices[name].values for name in ("key", "low", "high")), strict=True)
    ax.set_yticks(rows, [f"{plain(key, 28, 1)}\n{low:g} to {high:g}" for key, low, high in ranges])
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=style.RULE)
    style.legend_beside(ax)
    style.set_title(ax, indices.attrs["title"])
    return figure_of(ax)


def _outcome(study: xr.Dataset, species: str, measure: str | None) -> xr.Dataset:
    """One `value` for each setting, and whether it `failed`. It is also NaN for "never"."""
    if measure is None:
        usual = EXTINCTION_PROBABILITY if "replicate" in study.dims else EXTINCTION_TIME
        died = when_in(study, species).notnull().any()
        measure = (usual if died else TOTAL).of(species)
    allowed = {*study[FAILED.name].dims, "time"}
    known = [
        str(name)
        for name, each in study.data_vars.items()
        if each.dims and set(each.dims) <= allowed
    ]
    if measure not in known:
        raise InputError(f"'{measure}' is not a measure of this sweep. {suggest(measure, known)}")
    value, failed, label = study[measure], study[FAILED.name] > 0, measure.replace("_", " ")
    variable, subject = all_named(model_of(study))[measure]
    if variable in FATE_OF:
        value = when_in(study, subject, variable)
    if variable.units == "year":
        label += " (year)"
    if "time" in value.dims:
        last = value.notnull().cumsum("time").argmax("time")
        value, label = value.isel(time=last, drop=True), f"{label} at the end"
    if "replicate" in value.dims:
        value, label = median_of_runs(value, failed), f"median {label}"
    if "replicate" in failed.dims:
        failed = failed.all("replicate")
    return xr.Dataset({"value": value, "failed": failed}, attrs={"label": label})


def _draw_curves(ax: Axes, study: xr.Dataset, key: str, species: str, log: bool) -> None:
    totals, values = study[TOTAL.of(species)], study[key].values
    repeated, numeric = "replicate" in totals.dims, values.dtype.kind in "fiu"
    scale = None
    if numeric and len(values) > _MOST_LABELLED:
        scale = Normalize(values[0], values[-1])
    handles = []
    for at in spaced(len(values), _MOST_CURVES):
        curve = totals.isel({key: at}).dropna("time", how="all")
        label = _tick(values[at])
        if not curve.size:
            label += " (failed)"
        elif repeated:
            curve = curve.median("replicate")
        colour = _RAMP(scale(values[at]) if scale else at / max(len(values) - 1, 1))
        handles += ax.plot(curve["time"], curve.values.ravel(), color=colour, label=label, lw=1.6)
    style.tidy(ax, "Year", plain(f"{species}{', median of runs' if repeated else ' total'}", 40))
    ax.margins(x=0)
    limit_numbers(ax, log)
    if scale:
        ax.figure.colorbar(ScalarMappable(scale, _RAMP), ax=ax, label=plain(key, 40))
    else:
        style.legend_beside(ax, handles[:_MOST_LEGEND_ENTRIES], title=plain(key, 24))


def _draw_outcomes(ax: Axes, outcome: xr.Dataset) -> None:
    (key,) = outcome["value"].dims
    settings, values, failed = (outcome[name].values for name in (key, "value", "failed"))
    numeric = settings.dtype.kind in "fiu"
    x = settings if numeric else np.arange(len(settings))
    marker = "o" if len(x) <= _MOST_MARKERS else ""
    ax.plot(x, values, marker=marker, markersize=5, ls="-" if numeric else "", color=PALETTE[0])
    style.tidy(ax, plain(key, 40), plain(outcome.attrs["label"], 40))
    if outcome.attrs["label"].endswith("(year)"):
        ax.yaxis.set_major_formatter("{x:g}")
    ax.margins(y=0.12)
    if not numeric:
        ax.set_xticks(x, [_tick(each) for each in settings], rotation=30, ha="right")
    handles: list[Line2D] = []
    for which, height, marker, colour, label in (
        (np.isnan(values) & ~failed, 0.97, "^", MUTED, "never extinct"),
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


def _draw_heat_map(ax: Axes, outcome: xr.Dataset) -> None:
    across, up = outcome["failed"].dims
    values, failed = (outcome[name].transpose(up, across).values for name in ("value", "failed"))
    cells: Options = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    ax.imshow(failed, cmap=ListedColormap([_NEVER_COLOUR, "white"]), vmin=0, vmax=1, **cells)
    if not np.isnan(values).all():
        image = ax.imshow(values, cmap="viridis", **cells)
        ax.figure.colorbar(image, ax=ax, label=plain(outcome.attrs["label"], 50))
    handles: list[Artist] = []
    never = np.isnan(values) & ~failed
    if never.any():
        # Hatched, so that it cannot be taken for the pale end of the scale in greyscale.
        hatching: Options = {"hatch": "//", "fc": _NEVER_COLOUR, "ec": "#9aa1a8", "lw": 0}
        for row, flags in enumerate(never):
            edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
            starts, stops = edges[::2], edges[1::2]
            ax.barh(row, stops - starts, height=1, left=starts - 0.5, **hatching)
        handles.append(Patch(label="never extinct", **hatching))
    if failed.any():
        handles += ax.plot(*np.nonzero(failed.T), "x", color=_FAILED_COLOUR, label="failed")
    for axis, key in ((ax.xaxis, across), (ax.yaxis, up)):
        settings = outcome[key].values
        ticks = np.arange(0, len(settings), math.ceil(len(settings) / _MOST_TICKS))
        axis.set_ticks(ticks, [_tick(settings[at]) for at in ticks], fontsize=9)
        axis.set_label_text(plain(key, 50))
    ax.set(xlim=(-0.5, values.shape[1] - 0.5), ylim=(-0.5, values.shape[0] - 0.5))
    if handles:
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderpad=0)


def _tick(value: str | float) -> str:
    return plain(value, 22, 1) if isinstance(value, str) else f"{value:.4g}"
