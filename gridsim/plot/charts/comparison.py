"""The figure of a comparison: a grid against its single square, or several plans."""

import math
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsim.arguments import wrong_argument
from gridsim.model.naming import noun, subject_of
from gridsim.plot import style
from gridsim.plot.charts.curves import draw_level, limit_numbers
from gridsim.plot.charts.plans import draw_plans
from gridsim.plot.figures import drawing
from gridsim.plot.style import DASHED, INK, MUTED, SOLID, Options, colours_of, figure_of, plain
from gridsim.results import model_of, scenario_in
from gridsim.results.outcomes import Fate
from gridsim.results.variables import FATE, FATE_OF, MEAN_FATE, Variable, total_of
from gridsim.wording import capitalised, year

if TYPE_CHECKING:
    from gridsim.study.comparison import Comparison


@drawing
def comparison(comparison: "Comparison", *, figure: Figure | None = None) -> Figure:
    """What `gridsim.compare` found, with the times of extinction marked.

    Parameters
    ----------
    comparison : Comparison
        What `gridsim.compare` returned.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        For a grid and its single square, the animals per tile on a plain and a log scale. For
        several plans, the totals of two species, and the outcome in question.

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.compare("grid-11x11", set={"run.duration": 15})
    >>> figure = gridsim.plot.comparison(found)
    >>> [ax.get_title("left") for ax in figure.axes]
    ['Mean numbers', 'When are red squirrels gone?']
    """
    from gridsim.study.comparison import Comparison

    if not isinstance(comparison, Comparison):
        raise wrong_argument("comparison", comparison, "what gridsim.compare returned")
    figure = (
        style.new_figure((10 if comparison.against_square else 12, 4.9))
        if figure is None
        else figure
    )
    if comparison.against_square:
        _grid_against_square(figure, comparison)
    else:
        draw_plans(figure, comparison._table, comparison.species)
    return figure_of(figure)


def _grid_against_square(figure: Figure, found: "Comparison") -> None:
    grid, square = found.outcomes
    linear_ax, log_ax = figure.subplots(1, 2)
    model, species = model_of(grid.result), found.species
    colours, tiles = colours_of(model), max(int(grid.result.attrs["open_tiles"]), 1)
    for outcome, count, dashes in ((grid, tiles, SOLID), (square, 1, DASHED)):
        time = outcome.result["time"].values - found.origin
        for name in model.species:
            values = outcome.result[total_of(name)].values / count
            linear_ax.plot(time, values, color=colours[name], linestyle=dashes)
            if name == species:
                log_ax.plot(time, values, color=colours[name], linestyle=dashes)
    threshold = scenario_in(grid.result).extinction.threshold
    returns = [
        _year_back(each.result, species, fate, level)
        for each, fate, level in (
            (square, FATE, threshold),
            (grid, MEAN_FATE, threshold * tiles),
            (grid, FATE, threshold),
        )
    ]
    released = scenario_in(grid.result).actions["release"]
    for ax in (linear_ax, log_ax):
        style.tidy(ax, f"Years since the {'first release' if released else 'start'}", "")
        ax.margins(x=0)
    linear_ax.set(ylabel="Animals per tile", title="Mean numbers")
    who, gone = subject_of(model, species), "first lost" if np.isfinite(returns).any() else "gone"
    log_ax.set(
        ylabel=plain(f"{capitalised(noun(model, species))} per tile (log scale)", 44),
        title=plain(f"When {who.verb('is', 'are')} {who.words} {gone}?", 45),
    )
    draw_level(log_ax, threshold, f"{threshold:g} per tile", along=0.55)
    if tiles > 1:
        draw_level(log_ax, threshold / tiles, f"{threshold:g} in all {tiles:,} tiles", along=0.55)
    limit_numbers(linear_ax, log=False)
    limit_numbers(log_ax, log=True, floor=threshold / tiles / 10)
    extinctions = [
        ("Single square", square.extinction_time, threshold, "o", "white"),
        ("Grid, by its mean", grid.mean_extinction_time, threshold, "o", INK),
        ("Grid, by its total", grid.extinction_time, threshold / tiles, "s", INK),
    ]
    points = []
    end = float(grid.result["time"][-1])
    for (name, lost, level, marker, fill), back in zip(extinctions, returns, strict=True):
        line_style: Options = {"marker": marker, "mfc": fill, "mec": INK, "ls": "", "ms": 7}
        when = f"not by year {year(end)}" if math.isnan(lost) else f"{lost:.1f} years"
        when += "" if math.isnan(back) else f", and back by year {year(back)}"
        points += log_ax.plot([lost], [level], label=f"{name}: {when}", **line_style)
    lines = [
        Line2D([], [], color=colours[n], label=plain(noun(model, n), 20)) for n in model.species
    ]
    lines += [
        Line2D([], [], color=MUTED, linestyle=dashes, label=plain(outcome.name, 24))
        for outcome, dashes in zip(found.outcomes, (SOLID, DASHED), strict=True)
    ]
    _legend_below(linear_ax, lines, columns=2)
    _legend_below(log_ax, points, columns=1)
    title = plain(grid.result.attrs["title"], 90)
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")


def _year_back(result: xr.Dataset, species: str, fate: Variable, level: float) -> float:
    """The frame from which a species that was lost stays above the level to the end, or NaN."""
    is_below = result[total_of(species)].values < level
    if result[fate.of(species)] != Fate.EXTINCT_THEN_RETURNED or is_below[-1]:
        return math.nan
    lost = next(time for time, each in FATE_OF.items() if each == fate)
    times = result["time"].values
    return float(times[times > times[is_below].max(initial=float(result[lost.of(species)]))][0])


def _legend_below(ax: Axes, handles: list[Line2D], columns: int) -> None:
    labels = [str(each.get_label()) for each in handles]
    ax.legend(
        handles, labels, ncols=columns, borderaxespad=0, loc="upper left", bbox_to_anchor=(0, -0.16)
    )
