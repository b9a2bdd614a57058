"""A report's still maps. Each is a small picture of its own, so that they stack on a phone."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsim.model.naming import noun, subject_of
from gridsim.plot import style
from gridsim.plot.charts.plans import draw_effort, draw_returns, draw_rule
from gridsim.plot.maps.basemap import Basemap, axes_for, finish
from gridsim.plot.maps.risks import (
    draw_amounts,
    draw_risk,
    removal_label,
    removals_of,
    removed_species,
    spreads,
)
from gridsim.plot.maps.time_maps import draw_years
from gridsim.results import model_of
from gridsim.results.reading import species_in
from gridsim.results.variables import ARRIVAL_TIME, FATE, LOCAL_FINDS, OCCUPANCY, YEARS_WORKED
from gridsim.wording import money

if TYPE_CHECKING:
    from gridsim.study.optimising.optimisation import Optimisation

_TILES_ACROSS, _INCHES, _SMALL_INCHES, _MOST_NEWCOMERS, _DPI = 500, 3.2, 2.4, 2, 150

Drawing = Callable[[Axes, Basemap], Sequence[Artist] | None]  # gives entries for the legend


class Picture(NamedTuple):
    words: str
    address: str


class Gallery(NamedTuple):
    title: str
    pictures: list[Picture]


def picture(figure: Figure, words: str) -> Picture:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=_DPI, bbox_inches="tight")
    return Picture(words, f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}")


def _has_a_map(result: xr.Dataset) -> bool:
    return result.sizes.get("x", 1) * result.sizes.get("y", 1) > 1


def place_map(result: xr.Dataset, plan: str = "") -> Picture | None:
    """The woodland at the start, with its zones named. If a plan is named, its work is hatched."""
    if not _has_a_map(result):
        return None
    basemap = Basemap.at_most(result, _TILES_ACROSS)
    if not (plan and any(each.kind == "change" for each in basemap.features)):
        basemap, plan = basemap.without("change"), ""
    basemap.time = float(result["time"][0])
    if is_tall := basemap.aspect > 1:
        ax = style.axes_or_new(None, (_SMALL_INCHES / basemap.aspect + 1.8, _SMALL_INCHES + 0.5))
    else:
        ax = axes_for(basemap, None, _SMALL_INCHES)
    basemap.show(ax, basemap.ground)
    finish(ax, basemap, "", named=True, legend_beside=is_tall)
    return picture(style.figure_of(ax), f"Hatching shows the work of “{plan}”." if plan else "")


def risk_maps(results: Mapping[str, xr.Dataset], species: str) -> list[Gallery]:
    """Those of that species come first."""
    mapped = {name: each for name, each in results.items() if _has_a_map(each)}
    basemaps = {name: Basemap.at_most(each, _TILES_ACROSS) for name, each in mapped.items()}
    return [
        Gallery(title, [_map(basemaps[name], name, title, draw) for name, draw in drawings.items()])
        for title, drawings in (_drawings(mapped, species) if mapped else ())
        if drawings
    ]


def optimisation_figures(found: "Optimisation") -> Gallery:
    budgets, table, pictures = found.effort["budget"].values, found.comparison._table, []
    for budget in budgets:
        title = f"Best plan for {money(budget, table.currency)} a year"
        if not found._maps:
            ax = style.axes_or_new(None, (_INCHES + 1.8, _INCHES + 1))
            draw_rule(ax, found, budget, title)
            pictures.append(picture(style.figure_of(ax), f"{title}: the numbers of its rule"))
        for key in found._maps:
            whole = Basemap.at_most(found.comparison.outcomes[-1].result, _TILES_ACROSS)
            ax = axes_for(whole, None, _INCHES)
            finish(ax, draw_effort(ax, found, key, budget), title, columns=2)
            pictures.append(picture(style.figure_of(ax), f"{title}: a map of its effort"))
    if len(budgets) > 1:
        ax = style.axes_or_new(None, (_INCHES + 1.4, _INCHES + 1))
        draw_returns(ax, found)
        pictures.insert(0, picture(style.figure_of(ax), "What each budget buys"))
    heading = "Where to spend" if found._maps else "How to spend"
    return Gallery(heading, pictures)


def _map(basemap: Basemap, plan: str, title: str, draw: Drawing) -> Picture:
    ax = axes_for(basemap, None, _INCHES)
    finish(ax, basemap.without("change"), plan, draw(ax, basemap) or (), columns=2)
    return picture(style.figure_of(ax), f"{title}: {plan}")


def _drawings(
    results: Mapping[str, xr.Dataset], species: str
) -> Iterator[tuple[str, dict[str, Drawing]]]:
    first = next(iter(results.values()))
    model = model_of(first)
    others = [n for n in species_in(first) if n != species and (first[FATE.of(n)] > 0).any()]
    period = float(first["time"][0]), float(first["time"][-1])
    for name in [species, *others[:_MOST_NEWCOMERS]]:
        is_new, drawings = spreads(first, name), dict[str, Drawing]()
        for plan, result in results.items():
            if "replicate" in result.dims and OCCUPANCY.of(name) in result:
                drawings[plan] = partial(draw_risk, ensemble=result, species=name, arriving=is_new)
            elif ARRIVAL_TIME.of(name) in result:
                drawings[plan] = partial(
                    draw_years, result=result, species=name, arriving=is_new, period=period
                )
        yield f"Where {subject_of(model, name).does('spreads' if is_new else 'is lost')}", drawings
    for name in model.species:
        removed = {
            p: removals_of(r, name) for p, r in results.items() if name in removed_species(r)
        }
        removed = {plan: each for plan, each in removed.items() if np.nansum(each) > 0}
        most = max(map(np.nanmax, removed.values()), default=0)
        drawings = {
            p: partial(draw_amounts, amounts=n, label=removal_label(results[p], name), most=most)
            for p, n in removed.items()
        }
        yield f"Where {noun(model, name)} are removed", drawings
    for title, variable, label in (
        ("Where surveys find animals", LOCAL_FINDS, "Finds in all"),
        ("Where finds keep work going", YEARS_WORKED, "Years of work"),
    ):
        maps = {p: r[variable.name] for p, r in results.items() if variable.name in r}
        amounts = {p: _one_map(each) for p, each in maps.items() if (each > 0).any()}
        most = max(map(np.nanmax, amounts.values()), default=0)
        yield (
            title,
            {
                plan: partial(
                    draw_amounts,
                    amounts=each,
                    label=label + ", in the average run" * ("replicate" in results[plan].dims),
                    most=most,
                )
                for plan, each in amounts.items()
            },
        )


def _one_map(amounts: xr.DataArray) -> np.ndarray:
    amounts = amounts.sum("survey", min_count=1) if "survey" in amounts.dims else amounts
    return (amounts.mean("replicate") if "replicate" in amounts.dims else amounts).values
