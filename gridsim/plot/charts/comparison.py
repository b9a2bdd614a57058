"""The figure of a comparison: a grid against its single square, or several plans."""

import math
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridsim.plot import style
from gridsim.plot.charts.curves import draw_level, limit_numbers
from gridsim.plot.style import DASHES, INK, MUTED, PALETTE, colours_of, figure_of, plain, styled
from gridsim.results import model_of, scenario_keys

if TYPE_CHECKING:
    from gridsim.analysis.comparison import Comparison, Outcome


@styled
def comparison(comparison: "Comparison", *, figure: Figure | None = None) -> Figure:
    """What `gridsim.compare` found, with the times of extinction marked."""
    figure = style.new_figure((10, 4.9)) if figure is None else figure
    draw = _grid_against_square if comparison.against_square else _setups
    draw(figure, comparison)
    return figure_of(figure)


def _grid_against_square(figure: Figure, found: "Comparison") -> None:
    grid, square = found.outcomes
    everyone, closely = figure.subplots(1, 2)
    model, species = model_of(grid.result), found.species
    colours, tiles = colours_of(model), max(int(grid.result.attrs["open_tiles"]), 1)
    for outcome, count, dashes in ((grid, tiles, DASHES[0]), (square, 1, DASHES[1])):
        time = outcome.result["time"].values - found.origin
        for name in model.species:
            values = outcome.result[f"{name}_total"].values / count
            for ax in (everyone, closely) if name == species else (everyone,):
                ax.plot(time, values, color=colours[name], linestyle=dashes)
    released = scenario_keys(grid.result)["release"]
    for ax in (everyone, closely):
        style.tidy(ax, f"Years since the {'first release' if released else 'start'}", "")
        ax.margins(x=0)
    everyone.set(ylabel="Animals per tile", title="Mean numbers")
    closely.set(
        ylabel=plain(f"{species} per tile (log scale)", 40),
        title=plain(f"When is {species} extinct?", 45),
    )
    threshold = scenario_keys(grid.result)["extinction"]["threshold"]
    draw_level(closely, threshold, f"{threshold:g} per tile", 0.55)
    if tiles > 1:
        draw_level(closely, threshold / tiles, f"{threshold:g} in all {tiles:,} tiles", 0.55)
    limit_numbers(everyone, log=False)
    limit_numbers(closely, log=True, floor=threshold / tiles / 10)
    marks = [
        ("Single square", square.extinction_time, threshold, "o", "white"),
        ("Grid, by its mean", grid.mean_extinction_time, threshold, "o", INK),
        ("Grid, by its total", grid.extinction_time, threshold / tiles, "s", INK),
    ]
    times = []
    for what, when, level, marker, fill in marks:
        look: dict[str, Any] = {"marker": marker, "mfc": fill, "mec": INK, "ls": "", "ms": 7}
        words = "not in this run" if math.isnan(when) else f"{when:.1f} years"
        times += closely.plot([when], [level], label=f"{what}: {words}", **look)
    lines = [Line2D([], [], color=colours[name], label=plain(name, 20)) for name in model.species]
    lines += [
        Line2D([], [], color=MUTED, linestyle=dashes, label=plain(outcome.name, 24))
        for outcome, dashes in zip(found.outcomes, DASHES, strict=False)
    ]
    _legend_below(everyone, lines, 2)
    _legend_below(closely, times, 1)
    title = plain(grid.result.attrs["title"], 90)
    figure.suptitle(title, x=0.01, ha="left", fontsize=13, fontweight="bold")


def _setups(figure: Figure, found: "Comparison") -> None:
    first = model_of(found.outcomes[0].result).species
    shared = [name for name in first if all(name in each.at_end for each in found.outcomes)]
    shown = sorted(shared, key=lambda name: name != found.species)[:3]
    axes = figure.subplots(1, len(shown), squeeze=False)[0]
    for ax, name in zip(axes, shown, strict=True):
        for at, outcome in enumerate(found.outcomes):
            look: dict[str, Any] = {"color": PALETTE[at % 8], "linestyle": DASHES[at % 5]}
            label = plain(f"{outcome.name}: {_ending(outcome, found.species)}", 110)
            ax.plot(outcome.result["time"], outcome.result[f"{name}_total"], label=label, **look)
            if name == found.species:
                ax.plot([outcome.extinction_time], [0], "o", color=look["color"], clip_on=False)
        style.tidy(ax, "Year", "Animals")
        style.set_title(ax, name)
        ax.margins(x=0)
        limit_numbers(ax, log=False)
    lines = axes[0].lines[::2]
    figure.legend(lines, [str(each.get_label()) for each in lines], loc="outside lower left")


def _ending(outcome: "Outcome", species: str) -> str:
    if math.isnan(outcome.extinction_time):
        return f"{species} {outcome.fate.replace('_', ' ')}"
    returned = ", then returned" if outcome.fate == "extinct_then_returned" else ""
    return f"{species} extinct at year {outcome.extinction_time:.1f}{returned}"


def _legend_below(ax: Axes, handles: list[Any], columns: int) -> None:
    labels = [each.get_label() for each in handles]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, -0.16)}
    ax.legend(handles, labels, ncols=columns, borderaxespad=0, **place)
