"""Pictures of a forecast: today's map, what is to come, the records, and where to look next."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gridsim.analysis.forecasts import RANGE, animals_now, notes_of, worth_of_a_survey
from gridsim.errors import InputError, option, suggest
from gridsim.model.naming import noun, subject_of
from gridsim.plot import style
from gridsim.plot.charts.curves import series
from gridsim.plot.figures import as_names, drawing
from gridsim.plot.maps.basemap import Basemap, draw_values
from gridsim.plot.maps.risks import LEAST_CHANCE, RISK, draw_amounts
from gridsim.plot.maps.scores import draw_trend
from gridsim.plot.opening import opened, zoomed
from gridsim.plot.style import INK, plain
from gridsim.results import ResultSource, model_of
from gridsim.results.measures import choose_species
from gridsim.results.variables import OCCUPANCY
from gridsim.wording import capitalised, date

_TILES_ACROSS, _WIDTH, _MOST_RECORDS = 600, 12.0, 3
_Row = Callable[[FigureBase, xr.Dataset, str, str | None], None]


@drawing
def forecast(
    result: ResultSource,
    species: str | None = None,
    *,
    zone: str | None = None,
    show: str | Sequence[str] = (),
    figure: Figure | None = None,
) -> Figure:
    """Where a species is now and how sure that is, where it will be, and the records beside it.

    Parameters
    ----------
    result : xarray.Dataset, str or path
        What `gridsim.forecast` gave, or its file.
    species : str, optional
        By default the one that was recorded or, of several, the invader.
    zone : str, optional
        A named zone to zoom to, and to count in.
    show : str or list, optional
        Some of its rows. "now" has today's numbers, their doubt, and where one more survey would
        tell most. "arrival" has the chance that it is there, by year. "records" has its numbers
        through time, and the records against what was predicted. By default, all that apply.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on. By default, a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridsim
    >>> import pandas as pd
    >>> count = {"name": "count", "species": "N", "time": 1, "every": 1, "detection": 0.5}
    >>> deer = {"survey": [count], "noise.K.sd": 0.3, "run.duration": 20, "run.seed": 1}
    >>> finds = pd.DataFrame({"year": range(10, 16), "found": [51, 38, 43, 57, 60, 49]})
    >>> found = gridsim.forecast("logistic", finds, survey="count", set=deer)
    >>> gridsim.plot.forecast(found).axes[1].get_ylabel()
    'Finds'
    """
    with opened(result) as (data,):
        model, notes = model_of(data), notes_of(data)
        recorded = {model.species_of.get(n, n) for each in notes["records"] for n in each["series"]}
        only = recorded.pop() if len(recorded) == 1 and recorded <= {*model.groups} else None
        species = choose_species(model, species or only, "invader")
        is_a_map = data.sizes["x"] * data.sizes["y"] > 1
        rows: dict[str, _Row] = {"now": _now, "arrival": _arrival} if is_a_map else {}
        rows["records"] = _records
        names = as_names("show", show) or list(rows)
        for name in {*names} - rows.keys():
            raise InputError(f"{option('show')}: there is no '{name}'. {suggest(name, rows)}")
        shown = zoomed(data, zone) if is_a_map else data
        aspect = np.clip(shown.sizes["y"] / shown.sizes["x"], 0.4, 1.5)
        heights = [3.2 if name == "records" else 0.9 + 3.0 * aspect for name in names]
        figure = style.new_figure((_WIDTH, sum(heights) + 0.4)) if figure is None else figure
        places = figure.add_gridspec(len(names), height_ratios=heights)
        for at, name in enumerate(names):
            own = data if name == "records" else shown
            rows[name](figure.add_subfigure(places[at]), own, species, zone)
        figure.suptitle(plain(data.attrs["title"], 90), x=0.01, ha="left", fontweight="bold")
    return style.figure_of(figure)


def _maps(
    figure: FigureBase, data: xr.Dataset, titles: Sequence[str]
) -> tuple[Basemap, list[Axes]]:
    basemap = Basemap.at_most(data, _TILES_ACROSS).without("change")
    panels = list(figure.subplots(1, 3))
    for ax, title in zip(panels, titles, strict=False):
        ax.set_title(plain(title, 36), fontsize=10)
    for ax in panels[len(titles) :]:
        ax.set_visible(False)
    return basemap, panels[: len(titles)]


def _finish(basemap: Basemap, panels: Sequence[Axes]) -> None:
    for ax in panels:
        basemap.draw_features(ax, named=False)
    basemap.draw_scale(panels[0])
    below: style.Options = {"loc": "upper right", "bbox_to_anchor": (1, 0), "fontsize": 8}
    panels[-1].legend(handles=basemap.legend(), ncols=2, columnspacing=1, **below)


def _chance(ax: Axes, basemap: Basemap, chance: np.ndarray, label: str) -> None:
    chance = chance[:: basemap.stride, :: basemap.stride]
    basemap.show(ax, basemap.ground)
    shown = np.where(chance >= LEAST_CHANCE - 1e-6, chance, np.nan)
    draw_values(ax, basemap, shown, (RISK, Normalize(LEAST_CHANCE, 1)), label, PercentFormatter(1))


def _now(figure: FigureBase, data: xr.Dataset, species: str, zone: str | None) -> None:
    who = subject_of(model_of(data), species)
    where = f"Where {who.does('is')} in {date(notes_of(data)['time'])}"
    titles = [where, "Where that is least sure", "Where a survey would tell most"]
    basemap, panels = _maps(figure, data, titles)
    animals = animals_now(data, species).transpose("replicate", "y", "x").values
    low, _, high = np.quantile(animals, RANGE, axis=0)
    mean, most = animals.mean(axis=0), float(np.nanmax([animals.mean(axis=0), high - low]))
    draw_amounts(panels[0], basemap, mean, "Animals in a tile", most)
    draw_amounts(panels[1], basemap, high - low, "Width of the 90% range", most)
    _chance(panels[2], basemap, worth_of_a_survey(data, species), "Its worth (the best is 100%)")
    _finish(basemap, panels)


def _arrival(figure: FigureBase, data: xr.Dataset, species: str, zone: str | None) -> None:
    times = data["time"].values
    first = min(int(times.searchsorted(notes_of(data)["time"])), len(times) - 1)
    frames = np.unique(np.linspace(first, len(times) - 1, 3).round().astype(int))
    who = subject_of(model_of(data), species).words
    titles = [f"Chance of {who} in {date(times[at])}" for at in frames]
    basemap, panels = _maps(figure, data, titles)
    for ax, at in zip(panels, frames, strict=True):
        _chance(ax, basemap, data[OCCUPANCY.of(species)][at].values, "")
    _finish(basemap, panels)


def _records(figure: FigureBase, data: xr.Dataset, species: str, zone: str | None) -> None:
    model, notes = model_of(data), notes_of(data)
    tables = [(each, at) for each in notes["records"] for at in range(len(each["series"]))]
    own = [
        (each, at)
        for each, at in tables
        if model.species_of.get(n := each["series"][at], n) == species
    ]
    tables = (own or tables)[:_MOST_RECORDS]
    scored = [row for each in notes.get("scores", [])[:1] for row in each["trend"]]
    trend = pd.DataFrame(
        [row for row in scored if row["species"] in (species, *model.members(species))]
    )
    first, *others = figure.subplots(1, 1 + len(tables) + (not trend.empty))
    series(data, species=species, zone=zone, ax=first)
    first.set_title("")
    first.set_title("Numbers, before and after the last records", fontsize=10)
    colour = style.colours_of(model)[species]
    if not trend.empty:
        draw_trend(ax := others.pop(), trend, colour)
        ax.axvline(notes["time"], color=style.MUTED, lw=0.9, ls=style.DOTTED)
        ax.set_title("Trend, with the records held out", fontsize=10)
    for ax, (table, at) in zip(others, tables, strict=True):
        low, middle, high = table["expected"][at]
        ax.vlines(table["times"], low, high, colour, alpha=0.35, lw=5, label="90% range")
        ax.plot(table["times"], middle, "_", color=colour, ms=9, mew=2, label="predicted")
        ax.plot(
            table["times"], table["seen"][at], "o", color=INK, ms=4, label="seen", clip_on=False
        )
        ax.set_xlim(min(table["times"]) - 0.5, max(table["times"]) + 0.5)
        style.tidy(ax, "Year", capitalised(table["what"]))
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        ax.set_ylim(bottom=0)
        name = noun(model, table["series"][at])
        ax.set_title(plain(f"{capitalised(name)}: seen and predicted", 50), fontsize=10)
        style.legend_beside(ax, ax.get_legend_handles_labels()[0][::-1])
