"""Figures of several plans: how each goes, and the best that a budget can buy."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsim.analysis.outcome_table import OutcomeTable
from gridsim.arguments import wrong_argument
from gridsim.plot import style
from gridsim.plot.charts.curves import band_entry, draw_line, limit_numbers
from gridsim.plot.figures import drawing
from gridsim.plot.maps.basemap import TILES_ACROSS, Basemap, finish
from gridsim.plot.maps.risks import draw_amounts
from gridsim.plot.opening import key_label
from gridsim.plot.style import MUTED, figure_of, plain
from gridsim.results import variables
from gridsim.results.measures import Measure
from gridsim.wording import capitalised, number

if TYPE_CHECKING:
    from gridsim.study.optimising.optimisation import Optimisation

_MOST_SPECIES = 2


@drawing
def optimisation(optimisation: "Optimisation", *, figure: Figure | None = None) -> Figure:
    """What `gridsim.optimise` found: where the effort goes, and what it gains.

    Parameters
    ----------
    optimisation : Optimisation
        What `gridsim.optimise` returned.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The best plan's map or its rule's numbers, and its outcome beside the plain plans'. With
        several budgets, the outcomes are curves of returns.

    Examples
    --------
    >>> import gridsim
    >>> priced = {"costs.cull_G": 1, "run.duration": 10}
    >>> found = gridsim.optimise("grid-11x11", {"cull_G": (0, 2)}, 5, units=6, runs=50, set=priced)
    >>> gridsim.plot.save(gridsim.plot.optimisation(found), "best.png").name
    'best.png'
    """
    from gridsim.study.optimising.optimisation import Optimisation

    if not isinstance(optimisation, Optimisation):
        raise wrong_argument("optimisation", optimisation, "what gridsim.optimise returned")
    controls, budgets = optimisation._maps, optimisation.effort["budget"].values
    panels = 1 + max(len(controls), 1)
    figure = style.new_figure((5.4 * panels, 5.6)) if figure is None else figure
    *maps, chart = figure.subplots(1, panels)
    if not controls:
        draw_rule(maps[0], optimisation, budgets[-1], optimisation.scenario.title)
    for ax, key in zip(maps, controls, strict=False):
        finish(ax, draw_effort(ax, optimisation, key, budgets[-1]), optimisation.scenario.title)
    if len(budgets) > 1:
        draw_returns(chart, optimisation)
    else:
        draw_outcomes(chart, optimisation.comparison._table)
    chart.set_box_aspect(0.8)
    return figure_of(figure)


def draw_rule(ax: Axes, found: "Optimisation", budget: float, title: str) -> None:
    """Where each of a rule's numbers lies in the range that was searched."""
    numbers = [each for each in found.effort.data_vars.values() if each.ndim]
    best = style.nth_colour(len(found.comparison.outcomes) - 1)
    for at, each in enumerate(numbers):
        (low, high), value = each.attrs["valid_range"], float(each.sel(budget=budget))
        ax.plot([0, 1], [at, at], color=style.RULE, linewidth=5, solid_capstyle="round")
        if low <= each.as_written <= high:
            ax.plot((each.as_written - low) / (high - low), at, "|", color=MUTED, ms=16, mew=2)
        ax.plot((value - low) / (high - low), at, "o", color=best, markersize=9)
        ends = f"{number(low)} ", f" {number(high)}"
        for x, end, side in zip((-0.02, 1.02), ends, ("right", "left"), strict=True):
            ax.text(x, at, end, ha=side, va="center", color=MUTED, fontsize=9)
        words = f"{plain(capitalised(each.long_name), 52, 2)}: {number(value)}"
        ax.annotate(words, (-0.14, at), (0, 12), textcoords="offset points", fontsize=9.5)
    ax.set(xlim=(-0.15, 1.15), ylim=(max(len(numbers), 3), -0.8))
    ax.set_axis_off()
    handles = [
        Line2D([], [], marker="o", color=best, ls="", label="best plan found"),
        Line2D([], [], marker="|", color=MUTED, ls="", ms=12, mew=2, label="as written"),
    ]
    ax.legend(handles=handles, loc="lower left", ncols=2)
    style.set_title(ax, title)


def draw_effort(ax: Axes, found: "Optimisation", key: str, budget: float) -> Basemap:
    basemap = Basemap.at_most(found.comparison.outcomes[-1].result, TILES_ACROSS)
    label = key_label(key, found.scenario.model, dict(found.scenario))
    effort = found.effort[key]
    if sum(each.attrs.get("parameter") == effort.parameter for each in found.effort.values()) > 1:
        label = f"{label}: {key}"
    draw_amounts(ax, basemap, effort.sel(budget=budget).values, label, float(effort.max()))
    return basemap.without("change")


def draw_returns(ax: Axes, found: "Optimisation") -> None:
    table, kinds = found.comparison._table, found.returns.index.unique("plan")
    for at, (kind, name) in enumerate(zip(kinds, table.results, strict=True)):
        rows = found.returns.xs(kind, level="plan").replace(np.inf, np.nan)
        look: style.Options = {"color": style.nth_colour(at), "ls": style.nth_dashes(at)}
        ax.plot(rows.index, rows["value"], marker="o" if at else "", label=plain(name, 26), **look)
        ax.fill_between(
            rows.index, rows["lower"], rows["upper"], color=look["color"], alpha=0.2, lw=0
        )
    currency = f" ({table.currency})" if table.currency else ""
    style.tidy(
        ax, plain(f"Budget for a year{currency}"), plain(capitalised(table.focus.label()), 40)
    )
    ax.xaxis.set_major_formatter(FuncFormatter(style.short_number))
    ax.yaxis.set_major_formatter(style.ticks_for(table.focus))
    ax.set_xlim(left=0)
    band = [Patch(color=MUTED, alpha=0.25, lw=0, label="95% interval")] * table.has_intervals
    ax.legend(handles=[*ax.lines, *band], loc="upper left", bbox_to_anchor=(0, -0.18), ncols=2)
    style.set_title(ax, "What each budget buys")


def draw_outcomes(ax: Axes, table: OutcomeTable) -> None:
    """The first outcome of each plan, with its interval."""
    focus, entries = table.focus, table.entries(table.focus)
    for at, (name, ((value, lower, upper), _)) in enumerate(entries.items()):
        if np.isfinite(value):
            ax.axhline(at, color=style.RULE, linewidth=0.8, zorder=0)  # from its name to its dot
            ax.plot([lower, upper], [at, at], color=style.nth_colour(at), linewidth=2.5)
            ax.plot(value, at, "o", color=style.nth_colour(at), markersize=8, clip_on=False)
        words = plain(f"{name}: {table.shown(focus, value)}", 44, 1)
        ax.text(0.01, at - 0.2, words, transform=ax.get_yaxis_transform(), fontsize=9.5)
    style.tidy(ax, "Mean of runs, and its 95% interval" if table.has_intervals else "", "")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.xaxis.set_major_formatter(style.ticks_for(focus))
    ax.set(yticks=[], ylim=(len(entries) - 0.6, -0.7))
    if focus.is_time:
        ax.set_xlim(*next(iter(table.results.values()))["time"].values[[0, -1]])
    else:
        ax.set_xlim(0, 1.06 * max(ax.dataLim.x1, 1e-9))
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color=style.RULE)
    style.set_title(ax, capitalised(table.label(focus)))


def draw_plans(figure: FigureBase, table: OutcomeTable, species: str) -> None:
    """The species in question and one more, over time, and then the first outcome."""
    focus, results = table.focus, table.results
    names = dict.fromkeys([species, *focus.model.species])
    totals = [
        Measure(focus.model, variables.TOTAL, name, focus.zone).but(variables.TOTAL)
        for name in names
    ]
    shown = [each for each in totals if all(map(each.is_in, results.values()))][:_MOST_SPECIES]
    *axes, last = figure.subplots(1, len(shown) + 1, squeeze=False)[0]
    for ax, total in zip(axes, shown, strict=True):
        for at, result in enumerate(results.values()):
            draw_line(ax, total.series(result), style.nth_colour(at), style.nth_dashes(at))
        style.tidy(ax, "Year", "Animals")
        style.set_title(ax, capitalised(total.series_label))
        ax.margins(x=0)
        limit_numbers(ax, log=False)
    draw_outcomes(last, table)
    handles = [
        Line2D([], [], color=style.nth_colour(at), ls=style.nth_dashes(at), label=plain(name, 40))
        for at, name in enumerate(results)
    ]
    band = band_entry([each[variables.TOTAL.of(species)] for each in results.values()], 60)
    figure.legend(handles=[*handles, *band], loc="outside lower left", ncols=3)
