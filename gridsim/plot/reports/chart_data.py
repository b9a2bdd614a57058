"""The series in a report's charts, which the page draws at whatever width it has."""

from collections.abc import Iterable, Iterator, Mapping
from typing import cast

import numpy as np
import xarray as xr

from gridsim.analysis.eradication import eradication_measures
from gridsim.model.naming import noun
from gridsim.plot import style
from gridsim.plot.charts.curves import band_words, spread_of, usual_series
from gridsim.plot.opening import spaced
from gridsim.results import model_of, variables
from gridsim.results.measures import Measure
from gridsim.results.reading import species_in, zones_in
from gridsim.wording import capitalised, the

MOST_ZONES = 30
_MOST_POINTS, _MOST_SPECIES, _MOST_LEADING = 1001, 3, 4
_TELLING = 0.1  # of a chart's height, by which plans must differ for it to be shown at first

Chart = dict[str, object]


def charts_data(results: Mapping[str, xr.Dataset], focus: Measure, species: str) -> list[Chart]:
    """The place in question comes first. A few `lead`, and the rest are folded away."""
    first = next(iter(results.values()))
    zones = list(dict.fromkeys([focus.zone, *zones_in(first)[:MOST_ZONES], None]))
    charts: list[Chart] = []
    for zone in zones:
        total = Measure(focus.model, variables.TOTAL, species, zone).but(variables.TOTAL)
        if zone is None and len(results) == 1:
            charts.append(_totals(first) | {"leads": True})
        for chart in _charts_of(results, total):
            is_telling = not chart["chance"]
            if len(results) > 1:
                is_telling = zone == focus.zone and _tells_apart(chart)
            leads = not charts or (
                is_telling and sum(bool(c["leads"]) for c in charts) < _MOST_LEADING
            )
            charts.append(chart | {"leads": leads})
    return charts


def _tells_apart(chart: Chart) -> bool:
    values = np.array([each["values"] for each in cast(list, chart["lines"])], float)
    values = values[:, ~np.isnan(values).any(axis=0)]
    scale = 1 if chart["chance"] else values.max(initial=0)
    return bool(np.ptp(values, axis=0).max(initial=0) > _TELLING * scale)


def _totals(result: xr.Dataset) -> Chart:
    model, times = model_of(result), _times([result])
    colours = style.colours_of(model)
    lines = [
        _line(noun(model, name), colours[name], times, result[variables.total_of(name)])
        for name in usual_series(result)
    ]
    return _chart("Animals on the whole map", times, lines, _spread_note([result]))


def _charts_of(results: Mapping[str, xr.Dataset], total: Measure) -> Iterator[Chart]:
    first, times = next(iter(results.values())), _times(list(results.values()))
    present = [n for n in species_in(first) if (first[variables.FATE.of(n)] > 0).any()]
    names = list(dict.fromkeys([total.subject, *present]))[:_MOST_SPECIES]
    totals = [total.but(variables.TOTAL, name) for name in names]
    note = _spread_note(results.values())
    chances = [total.but(variables.EXTINCTION_PROBABILITY)]
    if all(map(chances[0].is_in, results.values())):
        chances += filter(None, [chances[0].absence_beside(results.values())])
    if total.zone is not None:
        chances += [total.but(variables.ZONE_ARRIVAL_PROBABILITY, name) for name in names[1:]]
    for each in eradication_measures(results.values(), [total.zone] if total.zone else []):
        if (each.is_absence or each.is_premature_stop) and each.form == "chance":
            chances += [each] * (each not in chances)
    if len(results) == 1:
        colours = style.colours_of(total.model)
        lines = [
            _line(noun(n.model, n.subject), colours[n.subject], times, n.series(first))
            for n in totals
        ]
        if total.zone is not None:  # The whole map's go with the map.
            yield _chart(f"Animals in {the(total.zone)}", times, lines, note)
        totals = []
    for measure in [*totals[:1], *chances[:1], *totals[1:2], *chances[1:]]:
        lines, is_chance = [], measure.form == "chance"
        for at, (plan, result) in enumerate(results.items()):
            if measure.is_in(result) and measure.name in result:
                band = measure.band(result) if is_chance else None
                lines.append(
                    _line(plan, style.nth_colour(at), times, measure.series(result), band, at)
                )
        if any(any(cast(list, each["values"])) for each in lines):  # The table tells of zeros.
            own_note = "Bands are 95% intervals." if is_chance else note
            yield _chart(capitalised(measure.series_label), times, lines, own_note, is_chance)


def _spread_note(results: Iterable[xr.Dataset]) -> str:
    words = band_words(each["replicate"] for each in results if "replicate" in each.dims)
    return words and f"Lines are medians, and bands hold {words}."


def _chart(
    title: str, times: np.ndarray, lines: list[Chart], note: str, is_chance: bool = False
) -> Chart:
    return {
        "title": title,
        "times": times.tolist(),
        "lines": lines,
        "chance": is_chance,
        "axis": "Chance" if is_chance else "Animals",
        "note": note,
    }


def _times(results: list[xr.Dataset]) -> np.ndarray:
    times = np.unique(np.concatenate([each["time"].values for each in results]))
    return times[spaced(len(times), _MOST_POINTS)]


def _line(
    name: str,
    colour: str,
    times: np.ndarray,
    values: xr.DataArray,
    band: list[xr.DataArray] | None = None,
    dashes: int | None = None,
) -> Chart:
    if "replicate" in values.dims:
        low, values, high = spread_of(values)
        band = [low, high]

    def short(series: xr.DataArray) -> list[float | None]:
        found = np.interp(times, series["time"], series, left=np.nan, right=np.nan)
        return [None if np.isnan(each) else float(f"{each:.7g}") for each in found]

    line: Chart = {"name": name, "colour": colour, "dashes": dashes, "values": short(values)}
    return line | ({"low": short(band[0]), "high": short(band[1])} if band else {})
