"""How surveys, and the work that follows them, served an eradication: as measures and in words."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import xarray as xr

from gridsim.errors import how_many
from gridsim.model.naming import subject_of
from gridsim.results import scenario_in, variables
from gridsim.results.measures import Measure
from gridsim.results.reading import zones_in
from gridsim.wording import count, date, money, percent, rough_duration, the

_OF_RUNS = (
    variables.TOTAL,
    variables.DETECTION_DELAY,
    variables.PREMATURE_STOP_TIME,
)
_OF_ENSEMBLES = (
    variables.ABSENCE_PROBABILITY,
    variables.REINVASION_PROBABILITY,
    variables.DETECTION_DELAY,
    variables.PREMATURE_STOP_PROBABILITY,
)


def _surveyed(results: Collection[xr.Dataset], zones: Sequence[str | None]) -> Iterator[Measure]:
    """The total of each species that a survey seeks, in each of those places."""
    stored = [scenario_in(each) for each in results]
    groups = dict.fromkeys(survey.group(each.model) for each in stored for survey in each.surveys)
    for zone in zones:
        for group in groups:
            yield Measure(stored[0].model, variables.TOTAL, group, zone).but(variables.TOTAL)


def eradication_measures(
    results: Collection[xr.Dataset], zones: Sequence[str]
) -> Iterator[Measure]:
    """In those zones, or else in the whole map. What happened in no run is left out."""
    are_ensembles = all("replicate" in each.dims for each in results)
    for total in _surveyed(results, zones or [None]):
        first, *others = map(total.but, _OF_ENSEMBLES if are_ensembles else _OF_RUNS)
        yield first
        for measure in others:
            found = np.concatenate([[], *(_values(measure, each) for each in results)])
            if found.any() if measure.form == "chance" else found.size:
                yield measure


def _values(measure: Measure, result: xr.Dataset) -> np.ndarray:
    """Of the runs in which it happened."""
    values = measure.of(result).values.ravel() if measure.is_in(result) else np.zeros(0)
    return values[np.isfinite(values)]


def _in_all(so_far: xr.DataArray, survey: int) -> float:
    return float(so_far.isel(survey=survey, missing_dims="ignore").max("time").mean())


def fieldwork_in_words(result: xr.Dataset, most_zones: int) -> list[str]:
    """What was found, how soon, and whether work stopped too early."""
    finds = result.get(variables.SURVEY_FINDS.name)
    if finds is None:
        return []
    runs = int((result[variables.FAILED.name] == 0).sum()) if variables.FAILED.name in result else 0
    lines, costs = [], result.get(variables.SURVEY_COST.name)
    for at, name in enumerate(np.ravel(finds["survey"]).tolist()):
        made = f"{count(found := _in_all(finds, at))} {'find' if found == 1 else 'finds'}"
        if costs is not None and (cost := _in_all(costs, at)) > 0:
            made += f" and cost {money(cost, costs.attrs.get('currency', ''))}"
        lines.append(f"The survey '{name}' made {made}{' in the average run' * (runs > 1)}.")
    for total in _surveyed([result], [*zones_in(result)[:most_zones]] or [None]):
        place = "" if total.zone is None else f" in {the(total.zone)}"
        who = subject_of(total.model, total.subject)
        delays = _values(total.but(variables.DETECTION_DELAY), result)
        stops = _values(total.but(variables.PREMATURE_STOP_TIME), result)
        if delays.size:
            wait = float(np.quantile(delays, 0.5, method="inverted_cdf"))
            how_long = f"was found after {rough_duration(wait)}" if wait else "was found at once"
            if wait and not _values(total.but(variables.ABSENCE_PROBABILITY), result).all():
                how_long = f"went unfound for {rough_duration(wait)}"  # It may be so still.
                end = ", until it was found or the run ended"
                how_long += end if finds.any() else ", and was never found"
            if runs > 1:
                some = how_many(delays.size, "run")
                how_long += f". That is the median of {some}, without arrivals that died unseen"
            lines.append(f"An arrival of {who.words}{place} {how_long}.")
        if stops.size:
            when = f"in {date(stops[0])}"
            if runs > 1:
                when = f"in {stops.size:,} of {runs:,} runs ({percent(stops.size / runs)})"
            lines.append(f"Work{place} stopped while {who.words} {who.was} still there, {when}.")
    return lines
