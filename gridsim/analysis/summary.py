"""What happened in a result, in plain sentences."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gridsim.analysis.eradication import fieldwork_in_words
from gridsim.analysis.forecasts import forecast_in_words, notes_of
from gridsim.analysis.histories import History, history_of, zone_histories
from gridsim.analysis.plan_words import PlanWords
from gridsim.analysis.spread import spread
from gridsim.analysis.study_summary import runs_in_words, summary_of_study
from gridsim.model.declaration import INFECTED
from gridsim.model.naming import called, noun, subject_of
from gridsim.results import ResultSource, is_study, open_result, scenario_in, variables, varied_keys
from gridsim.results.outcomes import Fate
from gridsim.results.reading import species_in, steering_of, unused_species, zones_in
from gridsim.results.selections import in_order_with_time
from gridsim.scenario.forecast_start import FORECAST
from gridsim.wording import capitalised, count, date, money, percent, steering_in_words, the

_MANY = 0.1


def summarise(result: ResultSource) -> list[str]:
    """Say what happened, in plain sentences.

    Parameters
    ----------
    result : Dataset, str or Path
        The result of a run, a sweep or an ensemble, or its NetCDF file.

    Returns
    -------
    list of str
        A sentence or two to a line.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("logistic", set={"initial.N": 5, "K": 80, "run.duration": 30})
    >>> print(*gridsim.summarise(result), sep="\\n")
    Ran the logistic model on one tile, from year 0 to year 30.
    Animals rose from 5 at the start to 80 at the end.
    """
    result = in_order_with_time(open_result(result))
    lines = runs_in_words(result) if is_study(result) else run_in_words(result)
    if not varied_keys(result):  # Otherwise the rules' numbers may be among those varied.
        lines += PlanWords(result).rules()
    return outcomes_in_words(result, lines + steering_in_words(steering_of(result)))


def run_in_words(result: xr.Dataset) -> list[str]:
    stored = scenario_in(result)
    model, run = stored.model, stored.run
    start, end = (float(result["time"][at]) for at in (0, -1))
    tiles, size = result.attrs["open_tiles"], result.attrs.get("tile_size")
    place = "one tile" if tiles == 1 else f"{tiles:,} open tiles"
    place += f" of {size / 1000:.4g} km" if size else ""
    lines = [f"Ran {called(model)} on {place}, from {date(start)} to {date(end)}."]
    if "seed" in result.attrs:
        kind = "run of whole animals" if run.stochastic else "draw of what is left to chance"
        lines.append(f"This is one {kind} (seed {result.attrs['seed']}). Others will differ.")
    if drawn := stored.drawn:
        lines.append(
            f"It drew {', '.join(f'{key} = {value:.3g}' for key, value in drawn.items())}."
        )
    return lines


def outcomes_in_words(result: xr.Dataset, opening: Sequence[str] = ()) -> list[str]:
    """What came of it. Only a forecast's account of today goes before the `opening`."""
    if is_study(result):
        today = forecast_in_words(result) if FORECAST in result.attrs else []
        if today and result["time"][-1] > (now := notes_of(result)["time"]):
            result = result.sel(time=slice(now, None))
        return [*today, *opening, *summary_of_study(result)]
    stored, lines = scenario_in(result), [*opening]
    model, run = stored.model, stored.run
    end, tiles = float(result["time"][-1]), result.attrs["open_tiles"]
    ends_early = end < run.start + run.duration - 1e-6
    if ends_early and run.stop_at_extinction:
        lines.append(
            f"It stopped early, when {subject_of(model, run.stop_at_extinction).words} died out."
        )
    unused = unused_species(result)
    whole = {name: history_of(result, name) for name in species_in(result) if name not in unused}
    if INFECTED in whole and whole[INFECTED].fate == Fate.NEVER_REACHED_THRESHOLD:
        del whole[INFECTED]
    for name, history in whole.items():
        extent = _extent(result, name, history, stored.disperses) if tiles > 1 else ""
        lines.append(capitalised(f"{history.in_words(subject_of(model, name))}.{extent}"))
    if zones := zones_in(result):
        by_species = [zone_histories(result, name) for name in whole]
        for zone, histories in zip(zones, zip(*by_species, strict=True), strict=True):
            for name, history in zip(whole, histories, strict=True):
                lines.append(f"In {the(zone)}, {history.in_words(subject_of(model, name))}.")
    for flow in dict.fromkeys(run.tally):
        tally = result[variables.TALLY.of(flow)][-1]
        lines.append(f"In all, {noun(model, flow)} came to {count(tally)} animals.")
    species = [name for name in model.species if name not in unused]
    lines += fieldwork_in_words(result, len(zones)) + _effort(result, species, end - run.start)
    return lines + [line for name in species for line in _cautions(result, name, tiles)]


def _extent(result: xr.Dataset, name: str, history: History, moves: bool) -> str:
    tiles = result.attrs["open_tiles"]
    is_whole_map = result.sizes.get("x", 0) * result.sizes.get("y", 0) >= tiles
    if name == INFECTED:
        reached = int((result[variables.ARRIVAL_TIME.of(name)] <= history.times[-1]).sum())
        return f" It reached {percent(reached / tiles)} of the tiles." if is_whole_map else ""
    text, mean = "", float(result[variables.MEAN_EXTINCTION_TIME.of(name)])
    if np.isnan(history.arrival) and mean <= history.times[-1]:
        text = f" The average tile had fewer than {history.threshold:g} from {date(mean)}."
    if moves and is_whole_map and history.ends_present:
        _, area, speed, units = spread(result, name)
        if area[0] < 0.5 * area.max() and not np.isnan(speed):
            text += f" While they were spreading, their front moved about {speed:.2g} {units}."
    return text


def _effort(result: xr.Dataset, species: list[str], years: float) -> list[str]:
    lines = []
    for name in species:
        removed = result.get(variables.ALL_REMOVED.of(name))
        if removed is not None and removed[-1] > 0:
            lines.append(f"{_so_many(result, name, float(removed[-1]))} removed in all.")
    cost = result.get(variables.COST.name)
    if cost is not None and "currency" in cost.attrs and years > 0 and cost[-1] > 0:
        total, yearly = (money(float(cost[-1]) / each, cost.currency) for each in (1, years))
        lines.append(f"It cost {total} in all, or {yearly} a year on average.")
    return lines


def _so_many(result: xr.Dataset, name: str, animals: float) -> str:
    who = noun(scenario_in(result).model, name, animals)
    return capitalised(f"{count(animals)} {who} {'was' if animals == 1 else 'were'}")


def _cautions(result: xr.Dataset, name: str, tiles: int) -> list[str]:
    lines = []
    for entry, what in (
        (variables.REMOVED, "taken by removals on set dates"),
        (variables.LOST, "lost, in tiles that closed or over absorbing edges"),
    ):
        if number := float(result[entry.of(name)][-1]):
            lines.append(f"{_so_many(result, name, number)} {what}.")
    small = result[variables.ARRIVAL_TIME.of(name)].attrs.get("tiles_too_small", 0)
    if small > _MANY * tiles:
        who = noun(scenario_in(result).model, name)
        lines.append(
            f"Warning: {small:,} of {tiles:,} tiles are too small for {who} to reach the threshold "
            "even at capacity, so the maps of arrival and extinction are blank there. "
            "Lower extinction.tile_threshold, or use larger tiles."
        )
    return lines
