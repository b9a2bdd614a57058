"""The woodland that lies under every map, and how a result's changes alter it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from gridsim.errors import collecting_warnings, warn
from gridsim.plot.style import COAST, EMPTY_LAND, SEA, WOOD
from gridsim.results.reading import steering_of
from gridsim.results.stored import number_in, paths_of, scenario_in
from gridsim.scenario.actions.action import Scheduled, StoredMap
from gridsim.scenario.actions.change import ChangingConditions, turns_of
from gridsim.scenario.actions.when import Periods
from gridsim.scenario.conditions import LAND, Conditions, Field
from gridsim.scenario.following import Following

TINT = np.subtract(to_rgb(WOOD), to_rgb(EMPTY_LAND))


Period = tuple[float, float]


def woods_in(quality: np.ndarray, best: float | None = None) -> np.ndarray:
    """From cover times habitat: 0 to 1 for the best, and NaN at sea. The root shows thin woods."""
    best = _best_of(quality) if best is None else best
    return np.sqrt(quality / max(best, 1e-12)).astype(np.float32)


def _best_of(quality: np.ndarray) -> float:
    """If it is 1 on all the land, no map of woods was given, and none is drawn."""
    is_blank = not ((quality < 1) | (quality > 1)).any()
    return math.inf if is_blank else float(np.nanmax(quality, initial=0))


def ground_of(woods: np.ndarray) -> np.ndarray:
    """As RGB."""
    land = to_rgb(EMPTY_LAND) + woods[..., None] * TINT
    return np.where(np.isnan(land), to_rgb(SEA), land)


def ground_words(woods: np.ndarray) -> tuple[str, str]:
    """For the green and for the bare. Cover that is solid is as likely to be an outline of land."""
    if not (woods > 0).any():
        return "", "land"
    is_solid = np.median(woods[woods > 0]) > 0.999
    return ("habitat", "little or no habitat") if is_solid else ("woodland", "little or no wood")


def ground_legend(woods: np.ndarray, when: str = "") -> list[Artist]:
    wood, bare = ground_words(woods)
    shown = {
        f"{wood} {when}".strip(): (WOOD, (woods > 0).any()),
        bare: (EMPTY_LAND, (woods < 0.7).any()),
        "sea or no data": (SEA, np.isnan(woods).any()),
    }
    return [swatch(label, colour) for label, (colour, is_there) in shown.items() if is_there]


def swatch(label: str, colour: str) -> Patch:
    return Patch(fc=colour, ec=COAST, lw=0.5, label=label)


def _when(result: xr.Dataset, at: int, seasons: bool) -> Periods:
    """Of that change. For an ensemble, it is in force if it is so in most runs."""
    stored = scenario_in(result)
    change = stored.changes[at]
    changed: dict[str, object] = {} if seasons else {"season": None}
    if "replicate" in result.dims and change.chance is not None:
        changed["chance"] = float(change.chance >= 0.5)
    with collecting_warnings():  # The run gave them.
        return change.model_copy(update=changed).timing("", stored.run, stored.changes[:at])


def periods_of(result: xr.Dataset, table: str, at: int) -> list[Period]:
    """When an action is drawn. One with a season counts all year, as most frames would miss it."""
    stored = scenario_in(result)
    keys = vars(stored.actions[table][at])
    if table != "change" or keys["chance"] is None:
        return [period(keys.get("start", keys.get("time")), keys.get("end"))]
    when = _when(result, at, seasons=False)
    times = when.times[when.times <= stored.run.duration + 1e-9]
    is_on = [np.any(when.at(each)) for each in times]
    switches = times[np.diff([False, *is_on])] + stored.run.start
    return list(zip(switches[::2], [*switches[1::2], math.inf], strict=False))


def period(start: float | None, end: float | None = None) -> Period:
    return -math.inf if start is None else start, math.inf if end is None else end


def warn_if_runs_differ(result: xr.Dataset) -> None:
    """A study keeps one run's outlines and changes, and the others' only if they are numbers."""
    if land := [name for name in LAND if name in steering_of(result)]:
        text = f"{land[0]} was steered as it ran, and the woodland drawn is the scenario's own."
        warn("drawn-unsteered", text)
    if any(
        n in LAND and each.name not in result for n, each in scenario_in(result).following.items()
    ):
        text = "the woodland follows a map too large to keep, so it is drawn as it was at first."
        warn("drawn-as-at-first", text)
    if any(each.when and each.set.keys() & {*LAND} for each in scenario_in(result).changes):
        text = (
            "a change to the woodland follows a survey's finds, and the woodland is drawn "
            "without it."
        )
        warn("drawn-without-responses", text)
    changes = enumerate(scenario_in(result).changes)
    of_land = [("change", str(at)) for at, each in changes if each.set.keys() & {*LAND}]
    for key, path in (paths_of(result, "varied") | paths_of(result, "drawn")).items():
        is_outline = path[0] == "zones" or not {"zone", "line"}.isdisjoint(path)
        is_land = path[:2] in of_land and path[2:] and ("set" not in path[:-1] or {*LAND} & {*path})
        is_known = (
            path[-1] in (*LAND, "start", "end", "chance") and number_in(result, key) is not None
        )
        if is_outline or (is_land and not is_known):
            text = (
                f"{key} differs among the runs of this study, and the outlines and woodland drawn "
                "are those of its first. To see another run's, run it alone."
            )
            warn("drawn-from-first-run", text, key=key)


class Woodland:
    """From 0 to 1 for the best that there is in any frame. `read` gives a stored map by name."""

    def __init__(self, result: xr.Dataset, read: Callable[..., np.ndarray]) -> None:
        stored, changes = scenario_in(result), []
        self._times, self._start = result["time"].values, stored.run.start
        self._first = {name: read(name) for name in LAND}
        for at, each in enumerate(stored.changes):
            land = {name: each.set[name] for name in LAND if name in each.set}
            if land and not each.when:
                zone = read(each.zone.name) > 0 if isinstance(each.zone, StoredMap) else None
                maps = {n: read(v.name) if isinstance(v, StoredMap) else v for n, v in land.items()}
                placed = each.model_copy(update={"zone": zone, "set": maps})
                changes.append(Scheduled(placed, _when(result, at, seasons=True)))
        following = {}
        for name, (stack,) in stored.following.items():
            if name in LAND and stack in result:
                times = (result[f"{stack}_time"].values - self._start).round(9)
                frames = [(time, (stack, at)) for at, time in enumerate(times)]
                following[name] = Following(frames, lambda own: read(*cast(Any, own)))
        base = Conditions(stored.model, self._first["cover"].shape, {**self._first}, 1, following)
        self._conditions = ChangingConditions(base, changes) if changes or following else None
        switches = [turns_of(base, changes), *(when.times for _, when in changes)]
        self._switches = np.unique(np.concatenate(switches))

    def at(self, time: float) -> np.ndarray:
        if self._conditions is None:
            return self.extremes[0]
        return woods_in(self._quality(time), self._best)

    @cached_property
    def extremes(self) -> np.ndarray:
        """The least and the most that each tile has."""
        return woods_in(self._range, self._best)

    @cached_property
    def varies(self) -> bool:
        return bool((self._range[0] < self._range[1]).any())

    @cached_property
    def _best(self) -> float:
        return _best_of(self._range)

    @cached_property
    def _range(self) -> np.ndarray:
        least = most = self._quality(self._times[0])
        passed = np.searchsorted(self._start + self._switches, self._times + 1e-9)
        for quality in map(self._quality, self._times[1:][np.diff(passed) != 0]):
            least, most = np.minimum(least, quality), np.maximum(most, quality)
        return np.stack([least, most])

    def _quality(self, time: float) -> np.ndarray:
        land: dict[str, Field] = {**self._first}
        if self._conditions:
            land = self._conditions.at(round(time - self._start, 9)).values
        return np.multiply(land["cover"], land["habitat"], dtype=np.float32)
