"""The figure of a comparison: a grid against its single square, or several plans."""

import math
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsim.files.arguments import wrong_argument
from gridsim.plot import style
from gridsim.plot.arguments import require_figure
from gridsim.plot.charts.curves import draw_level, limit_numbers
from gridsim.plot.style import (
    DASHED,
    INK,
    MUTED,
    SOLID,
    Options,
    colours_of,
    figure_of,
    plain,
    styled,
)
from gridsim.results import model_of, scenario_keys
from gridsim.results.variables import total_of

if TYPE_CHECKING:
    from gridsim.study.comparison import Comparison, Outcome

_MOST_PANELS = 3


@styled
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
        several plans, a panel of totals for each of up to three species.

    Examples
    --------
    >>> import gridsim
    >>> found = gridsim.compare("grid-11x11", set={"run.duration": 15})
    >>> figure = gridsim.plot.comparison(found)
    >>> [ax.get_title("left") for ax in figure.axes]
    ['Mean numbers', 'When is red extinct?']
    """
    from gridsim.study.comparison import Comparison

    if not isinstance(comparison, Comparison):
        raise wrong_argument("comparison", comparison, "what gridsim.compare returned")
    require_figure(figure)
    figure = style.new_figure((10, 4.9)) if figure is None else figure
    if comparison.against_square:
        _grid_against_square(figure, comparison)
    else:
        _plans(figure, comparison)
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
    released = scenario_keys(grid.result)["release"]
    for ax in (linear_ax, log_ax):
        style.tidy(ax, f"Years since the {'first release' if released else 'start'}", "")
        ax.margins(x=0)
    linear_ax.set(ylabel="Animals per tile", title="Mean numbers")
    log_ax.set(
        ylabel=plain(f"{species} per tile (log scale)", 40),
        title=plain(f"When is {species} extinct?", 45),
    )
    threshold = scenario_keys(grid.result)["extinction"]["threshold"]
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
    for name, year, level, marker, fill in extinctions:
        line_style: Options = {"marker": marker, "mfc": fill, "mec": INK, "ls": "", "ms": 7}
        when = "not in this run" if math.isnan(year) else f"{year:.1f} years"
        points += log_ax.plot([year], [level], label=f"{name}: {when}", **line_style)
    lines = [Line2D([], [], color=colours[name], label=plain(name, 20)) for name in model.species]
    lines += [
        Line2D([], [], color=MUTED, linestyle=dashes, label=plain(outcome.name, 24))
        for outcome, dashes in zip(found.outcomes, (SOLID, DASHED), strict=True)
    ]
    _legend_below(linear_ax, lines, columns=2)
    _legend_below(log_ax, points, columns=1)
    title = plain(grid.result.attrs["title"], 90)
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")


def _plans(figure: Figure, found: "Comparison") -> None:
    first = model_of(found.outcomes[0].result).species
    shared = [name for name in first if all(name in each.at_end for each in found.outcomes)]
    shown = sorted(shared, key=lambda name: name != found.species)[:_MOST_PANELS]
    axes = figure.subplots(1, len(shown), squeeze=False)[0]
    for ax, name in zip(axes, shown, strict=True):
        for at, outcome in enumerate(found.outcomes):
            line_style: Options = {"color": style.nth_colour(at), "linestyle": style.nth_dashes(at)}
            label = plain(f"{outcome.name}: {_ending(outcome, found.species)}", 110)
            ax.plot(
                outcome.result["time"], outcome.result[total_of(name)], label=label, **line_style
            )
            if name == found.species:
                ax.plot(
                    [outcome.extinction_time], [0], "o", color=line_style["color"], clip_on=False
                )
        style.tidy(ax, "Year", "Animals")
        style.set_title(ax, name)
        ax.margins(x=0)
        limit_numbers(ax, log=False)
    lines = axes[0].lines[::2]  # Each plan's curve is followed by its point of extinction.
    figure.legend(lines, [str(each.get_label()) for each in lines], loc="outside lower left")


def _ending(outcome: "Outcome", species: str) -> str:
    if math.isnan(outcome.extinction_time):
        return f"{species} {outcome.fate.replace('_', ' ')}"
    returned = ", then returned" if outcome.fate == "extinct_then_returned" else ""
    return f"{species} extinct at year {outcome.extinction_time:.1f}{returned}"


def _legend_below(ax: Axes, handles: list[Line2D], columns: int) -> None:
    labels = [str(each.get_label()) for each in handles]
    ax.legend(
        handles, labels, ncols=columns, borderaxespad=0, loc="upper left", bbox_to_anchor=(0, -0.16)
    )
