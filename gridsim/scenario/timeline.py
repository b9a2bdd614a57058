"""The instants at which a run stops integrating to do something."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.scenario import events, schema
from gridsim.scenario.draws import years_in_force
from gridsim.scenario.scenario import Scenario

MAX_STOPS = 10_000_000
MAX_FRAMES = 1_000_000
MAX_FIXED_STEPS = 1_000_000_000
MAX_SEASONS = MAX_REPEATS = 100_000
_DECIMALS = 9
_DISPERSALS_TO_SPARE_ONE = 20


@dataclass(frozen=True, eq=False)
class Timeline:
    """Times are years since the start. Frames are not stops: saving never alters a run."""

    stops: np.ndarray
    frames: np.ndarray
    disperses: np.ndarray
    switches: dict[int, set[int]]  # the changes that start or end at a stop. Stop 0 is always here.
    releases: dict[int, list[int]]
    removals: dict[int, list[int]]


def season_length(season: tuple[float, float] | None) -> float:
    return 1.0 if season is None else (season[1] - season[0]) % 1 or 1.0


def lay_timeline(scenario: Scenario, interval: float | None, refresh: float | None) -> Timeline:
    """The intervals are those between dispersals, and between refreshes of neighbourhoods."""
    run = scenario.run
    duration = round(run.duration, _DECIMALS)
    if run.step and duration / run.step > MAX_FIXED_STEPS:
        raise InputError(
            f"run.step: that is {duration / run.step:.3g} steps, and the limit is "
            f"{MAX_FIXED_STEPS:,}. Take longer steps, or shorten the run."
        )
    frames = _every(run.save_every, duration, MAX_FRAMES, "run.save_every", "frames")
    dispersals = checks = np.zeros(0)
    season = scenario.dispersal.season if scenario.dispersal else None
    if interval and season:
        dispersals = _in_season(interval, season, run)
    elif interval:
        dispersals = _every(interval, duration, MAX_STOPS, "dispersal", "dispersals")[1:]
        _warn_of_lost_dispersal(interval, len(dispersals), run)
    if refresh:
        checks = _every(refresh, duration, MAX_STOPS, "neighbourhood", "refreshes")
    elif not interval or interval > 1 or season:
        # Extinction is looked for once a year, or as near to that as whole fixed steps allow.
        year = run.step * max(math.floor(1 / run.step + 1e-9), 1) if run.step else 1.0
        checks = _every(year, duration, MAX_STOPS, "run.duration", "years")
    releases = _times(scenario.release, run, "release")
    removals = _times(scenario.removal, run, "removal")
    periods = [_periods(scenario, at) for at in range(len(scenario.change))]
    switch_times = [each.ravel() for each in periods]
    others = [[0.0, duration], *releases.values(), *removals.values(), *switch_times]
    stops = np.unique(np.concatenate([dispersals, checks, *others]))
    stops = stops[stops <= duration]

    def by_stop(times: dict[int, np.ndarray]) -> dict[int, list[int]]:
        found = defaultdict(list)
        for index, own in times.items():
            for stop in np.searchsorted(stops, own).tolist():
                found[stop].append(index)
        return dict(found)

    switches: dict[int, set[int]] = {0: set()}
    for index, times in enumerate(switch_times):
        for stop in np.searchsorted(stops, times[times <= duration]).tolist():
            # Where one period ends as the next starts, the two cancel.
            switches.setdefault(stop, set()).symmetric_difference_update([index])
    frames = np.unique(np.append(frames, duration))
    disperses = np.isin(stops, dispersals)
    return Timeline(stops, frames, disperses, switches, by_stop(releases), by_stop(removals))


def _every(period: float, duration: float, limit: int, key: str, what: str) -> np.ndarray:
    count = math.floor(duration / period + 1e-9)
    if count > limit:
        raise InputError(
            f"{key}: one every {period:.3g} years makes {count:,} {what}, and the limit is "
            f"{limit:,}. Space them further apart (larger tiles do that for a diffusivity), or "
            "shorten the run."
        )
    return np.minimum((np.arange(count + 1) * period).round(_DECIMALS), duration)


def _warn_of_lost_dispersal(interval: float, count: int, run: schema.Run) -> None:
    """Intervals count from the start, so a run that is taken in pieces loses what is left over."""
    first, last = (math.floor(t / interval + 1e-6) for t in (run.start, run.start + run.duration))
    fits_a_year = round(1 / interval, 6).is_integer()
    if count == 0 or (fits_a_year and count < min(last - first, _DISPERSALS_TO_SPARE_ONE)):
        found = f"only {count} of the {last - first} dispersals" if count else "no dispersal"
        warn(
            f"dispersal: its interval of {interval:.4g} counts from the run's start, so a duration "
            f"of {run.duration:g} holds {found}. Run a whole number of intervals, or "
            + (
                "add dispersal.season = [0, 1] to keep it to the calendar."
                if interval <= 1
                else "shorten dispersal.interval."
            )
        )


def _in_season(interval: float, season: tuple[float, float], run: schema.Run) -> np.ndarray:
    """At the end of each of the season's intervals, in each calendar year."""
    length = season_length(season)
    _every(interval / length, run.duration, MAX_STOPS, "dispersal", "dispersals")
    years = np.arange(math.floor(run.start) - 1, math.floor(run.start + run.duration) + 1)
    within = season[0] + interval * np.arange(1, round(length / interval) + 1)
    times = (np.add.outer(years - run.start, within)).ravel().round(_DECIMALS)
    return times[times > 0]


def _since_start(time: float, run: schema.Run) -> float:
    return float(np.round(time - run.start, _DECIMALS))


def _times(
    entries: Sequence[events.Release | events.Removal], run: schema.Run, table: str
) -> dict[int, np.ndarray]:
    times = {}
    for at, entry in enumerate(entries):
        time = _since_start(run.start if entry.time is None else entry.time, run)
        if time < 0:
            raise InputError(
                f"{table}.{at}.time: {entry.time:g} is before the run starts ({run.start:g}). "
                "Times are on the run's own clock: change it, or run.start."
            )
        if time > round(run.duration, _DECIMALS):
            warn(f"{table}.{at}: its time, {entry.time:g}, is after the run ends, so it is unused.")
        elif entry.every is None:
            times[at] = np.array([time])
        else:
            last = min(
                _since_start(math.inf if entry.until is None else entry.until, run), run.duration
            )
            if last < time:
                raise InputError(f"{table}.{at}.until: it is before the first time. Make it later.")
            repeats = _every(
                entry.every, last - time, MAX_REPEATS, f"{table}.{at}.every", "repeats"
            )
            times[at] = np.minimum(time + repeats, run.duration).round(_DECIMALS)
            _warn_of_last_repeat(f"{table}.{at}", entry, times[at], run)
    return times


def _warn_of_last_repeat(
    key: str, entry: events.Repeating, times: np.ndarray, run: schema.Run
) -> None:
    """There may be one more than was meant, or one fewer."""
    assert entry.every
    last, end = round(run.start + times[-1], _DECIMALS), round(run.start + run.duration, _DECIMALS)
    following, until = round(last + entry.every, _DECIMALS), entry.until
    if last == end and until != end and len(times) > 1:
        warn(
            f"{key}: its last repeat falls on the run's last instant, {end:.10g}, so it counts in "
            f"the final numbers and in any costs. To leave it out, set until = "
            f"{last - entry.every:.10g}. To keep it, set until = {end:.10g}."
        )
    elif until is not None and until % 1 == 0 and last < until < following < min(until + 1, end):
        warn(
            f"{key}.until: {until:.10g} is the instant at which that year starts, so the last "
            f"repeat is at {last:.10g}. For one in that year too, set until = {following:.10g}. "
            f"Otherwise set until = {last:.10g}."
        )


def _periods(scenario: Scenario, at: int) -> np.ndarray:
    """Rows of start and end, in order."""
    change, run, key = scenario.change[at], scenario.run, f"change.{at}"
    last = run.start + run.duration
    start = run.start if change.start is None else max(change.start, run.start)
    end = math.inf if change.end is None else change.end
    if start > last or end <= start:
        warn(f"{key}: its period has no time within the run ({run.start:g} to {last:g}).")
        return np.zeros((0, 2))
    periods = np.array([[start, end]])
    if change.season or change.chance is not None:
        opens, closes = change.season or (0, 1)
        years = np.arange(math.floor(start) - 1, math.floor(min(end, last)) + 1)
        if len(years) > MAX_SEASONS:
            raise InputError(f"{key}: the limit is {MAX_SEASONS:,} years. Give it an end.")
        if change.chance is not None:
            years = years[years_in_force(scenario, at, years)]
        if closes < opens:  # The season runs over the new year.
            closes += 1
        periods = years[:, None] + np.array([opens, closes])
        periods = periods.clip(start, end)
    periods = (periods - run.start).round(_DECIMALS)
    starts, ends = periods.T
    return periods[starts < ends]
