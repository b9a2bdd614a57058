"""How a scenario goes on from a forecast.

The forecast stands for all that happened up to its last records. So the run begins then, ends when
it would have ended, and leaves out what the forecast has been through.
"""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from gridsim.errors import InputError, Notice, notice, option, warn
from gridsim.model.evaluation import needs
from gridsim.scenario.actions.action import Action, When
from gridsim.scenario.actions.response import Past, Responsive
from gridsim.scenario.actions.when import DECIMALS, Dated, Instant, Periods
from gridsim.scenario.forecast_start import ForecastStart
from gridsim.scenario.keys import without_arrays
from gridsim.scenario.scenario import Scenario, each_action, forecast_of, keys_of, path_of
from gridsim.scenario.settings import Run
from gridsim.scenario.setup import Setup
from gridsim.schema import Keys
from gridsim.wording import year


def history_of(scenario: Scenario) -> Keys:
    """What a forecast notes of its scenario, so that plans can tell its past from their own."""
    earlier = start.notes if (start := forecast_of(scenario)) else {}
    actions = [_signature(key, each, scenario.run.start) for key, each in each_action(scenario)]
    return {
        "began": earlier.get("began", scenario.run.start),
        "actions": actions + earlier.get("actions", []),
        "initial": earlier.get("initial", {}) | _initial_of(scenario),
        "noise": {name: each.model_dump() for name, each in scenario.noise.items() if each.sd},
        "stochastic": scenario.run.stochastic,
    }


def _initial_of(scenario: Scenario) -> Keys:
    given = {key: v for key, v in keys_of(scenario).get("initial", {}).items() if key != "from"}
    return dict(json.loads(json.dumps(without_arrays(given), default=str)))


def _signature(key: str, action: Action, start: float) -> list[object]:
    """It leaves out the action's numbers, so that a study can vary those."""
    keys = vars(action)
    first = keys.get("time", keys.get("start"))
    first = None if _has_no_date(action) else start if first is None else first
    return [key.partition(".")[0], keys.get("name"), first, keys.get("every")]


def _has_no_date(action: Action) -> bool:
    follows_visits = isinstance(action, Responsive) and action.follows_visits
    return follows_visits or not isinstance(action, Instant | Dated)


def going_on(scenario: Scenario) -> Scenario:
    """With its keys made to suit the forecast that it starts from, if any. Twice is as once."""
    start = forecast_of(scenario)
    if start is None:
        return scenario
    values, notes, run = _new_dates(scenario, start), start.notes, scenario.run
    for name, value in _initial_of(scenario).items():
        if notes["initial"].get(name) == value:
            values[f"initial.{name}"] = None
    kept = {
        key: each
        for key, each in scenario.uncertain.items()
        if key == "from" or not is_of_the_past(scenario, key)
    }
    if len(kept) < len(scenario.uncertain):
        scenario = scenario.model_copy(update={"uncertain": kept})
    values |= {f"noise.{n}": own for n, own in notes["noise"].items() if n not in scenario.noise}
    if "stochastic" not in run.model_fields_set and run.method == "adaptive":
        values["run.stochastic"] = notes["stochastic"]
    return scenario.with_values(values) if values else scenario


def is_of_the_past(scenario: Scenario, key: str) -> bool:
    """Whether drawing it would undo the forecast: starting numbers, or the date of what is done."""
    path, start = path_of(scenario, key), forecast_of(scenario)
    assert start is not None
    draws = start.notes["draws"].get(key)
    is_a_past_date = path[-1] in ("time", "start") and draws and max(draws) <= start.time
    return bool(draws) and (path[0] == "initial" or bool(is_a_past_date))


def _new_dates(scenario: Scenario, start: ForecastStart) -> dict[str, object]:
    run = scenario.run
    if run.start == start.time:
        return {}
    has_own_clock = "start" in run.model_fields_set or run.start == start.notes["began"]
    end = run.start + run.duration if has_own_clock else start.time + run.duration
    if round(end - start.time, DECIMALS) <= 0:
        raise InputError(
            f"initial.from: the forecast's records go on to {year(start.time, 3)}, and this run "
            f"ends in {year(end, 3)}. Raise run.duration, which counts from {year(run.start, 3)}."
        )
    values: dict[str, object] = {
        "run.start": start.time,
        "run.duration": round(end - start.time, DECIMALS),
    }
    # What has no date of its own keeps the one that it had, unless that would hide it in the past.
    for key, action in each_action(scenario) if has_own_clock else ():
        date = "time" if isinstance(action, Instant) else "start"
        is_done = _signature(key, action, run.start) in start.notes["actions"]
        takes_the_start = not _has_no_date(action) and vars(action)[date] is None
        if takes_the_start and (is_done or run.start > start.time):
            values[f"{key}.{date}"] = run.start
    return values


def timing_after(
    start: ForecastStart, key: str, action: Action, run: Run, earlier: Sequence[Action]
) -> When:
    """The action's times, less those that the forecast stands for."""
    if isinstance(action, Dated) and action.end is not None and action.end <= run.start:
        return Periods(np.zeros((0, 2)))
    if not isinstance(action, Instant) or _has_no_date(action):
        return action.timing(key, run, earlier)
    past = round(run.start - (run.start if action.time is None else action.time), DECIMALS)
    if past < 0:
        return action.timing(key, run, earlier)  # type: ignore[arg-type]
    whole = run.model_copy(update={"start": run.start - past, "duration": run.duration + past})
    times = (action.timing(key, whole, earlier).times - past).round(DECIMALS)  # type: ignore[arg-type]
    is_done = _signature(key, action, run.start) in start.notes["actions"]
    if past and not is_done:
        warn(
            "before-the-forecast",
            f"it begins in year {year(run.start - past, 3)}, but the forecast stands for all that "
            f"happened up to {year(run.start, 3)}, so only its later times are used. Give it a "
            "later time, or put it in the forecast's own scenario.",
            key,
        )
    return When(times[times > 0 if is_done else times >= 0])


def past_of(start: ForecastStart, key: str, action: Responsive, run: Run) -> Past:
    """The finds that the forecast read, which may still call for this response."""
    assert action.when
    is_done = _signature(key, action, run.start) in start.notes["actions"]
    known = start.notes["finds"].get(action.when.survey)
    was_surveyed = any(
        each[:2] == ["survey", action.when.survey] for each in start.notes["actions"]
    )
    if known is None and was_surveyed and is_done and (action.is_lasting or action.when.delay):
        warn(
            "earlier-finds-unknown",
            f"the forecast was not given the finds of '{action.when.survey}', so any work that "
            f"they called for stops in year {year(run.start, 3)}. To carry it on, make the "
            f"forecast with {option('survey', action.when.survey)}.",
            f"{key}.when",
        )
    finds = []
    for time, total, cells in known or ():
        if total >= action.when.at_least:
            found = np.zeros(start.shape[1:], bool)
            found.flat[cells] = True
            finds.append((round(time - run.start, DECIMALS), found))
    return Past(round(start.notes["began"] - run.start, DECIMALS) * is_done, finds, is_done)


def warnings_about_forecast(setup: Setup) -> Iterator[Notice]:
    """Of what its ranges leave out."""
    start, model = setup.start, setup.model
    if start is None:
        return
    for text, code in start.notes["cautions"]:
        yield notice(code, text)
    has_bad_years = any(each.chance is not None for each, _ in setup.changes)
    if not (start.notes["draws"] or setup.drawn or setup.noise or has_bad_years):
        yield notice(
            "only-luck",
            "This forecast takes every value and every map as known, so its ranges show only the "
            "animals' own luck, and are likely to be far too narrow. Add [noise] or [uncertain].",
        )
    infections = [t.rate for t in model.all_transfers if t.to in model.infected]
    is_there = any(np.any(setup.initial.get(name, 0) != 0) for name in model.infected)
    is_brought = any(
        np.any(a.brings(n)) for a, w in setup.releases if w.times.size for n in model.infected
    )
    needs_cases = all(needs(model, rate, model.infected) for rate in infections)
    if model.infected and needs_cases and not (is_there or is_brought):
        yield notice(
            "no-infection",
            f"No replicate has any infection at the last records, and none is released later, so "
            "this is a forecast without the virus. Sightings do not show it. To allow for it, add "
            f"a [[release]] of {model.infected[0]}.",
        )
