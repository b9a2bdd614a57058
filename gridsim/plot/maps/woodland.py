"""The woodland that lies under every map, and how a result's changes alter it."""

import json
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from gridsim.errors import collecting_warnings, warn
from gridsim.plot.style import COAST, EMPTY_LAND, SEA, WOOD
from gridsim.results import model_of
from gridsim.results.reading import steering_of
from gridsim.scenario import Scenario
from gridsim.scenario.conditions import Change, ChangingConditions, Conditions, Field
from gridsim.scenario.timeline import Timeline, lay_timeline
from gridsim.schema import Keys

TINT = np.subtract(to_rgb(WOOD), to_rgb(EMPTY_LAND))


LAND = "cover", "habitat"

Period = tuple[float, float]


def woods_in(quality: np.ndarray, best: float | None = None) -> np.ndarray:
    """From cover times habitat: 0 to 1 for the best, and NaN at sea. The root shows thin woods."""
    best = float(np.nanmax(quality, initial=0)) if best is None else best
    return np.sqrt(quality / max(best, 1e-12)).astype(np.float32)


def ground_of(woods: np.ndarray) -> np.ndarray:
    """As RGB."""
    land = to_rgb(EMPTY_LAND) + woods[..., None] * TINT
    return np.where(np.isnan(land), to_rgb(SEA), land)


def ground_legend(woods: np.ndarray, when: str = "") -> list[Artist]:
    shown = {
        f"woodland {when}".strip(): (WOOD, (woods > 0).any()),
        "little or no wood": (EMPTY_LAND, (woods < 0.7).any()),
        "sea or no data": (SEA, np.isnan(woods).any()),
    }
    return [swatch(label, colour) for label, (colour, is_there) in shown.items() if is_there]


def swatch(label: str, colour: str) -> Patch:
    return Patch(fc=colour, ec=COAST, lw=0.5, label=label)


def _timeline(result: xr.Dataset, keys: Keys, seasons: bool) -> Timeline:
    """The run's own. For an ensemble, a change is in force if it is so in most runs."""
    run = {key: keys["run"].get(key) for key in ("start", "duration", "seed", "replicate")}
    timing = ("name", "start", "end", "chance", *["season"] * seasons)
    changes = [{key: each.get(key) for key in timing} for each in keys["change"]]
    for each in changes:
        if "replicate" in result.dims and each["chance"] is not None:
            each["chance"] = float(each["chance"] >= 0.5)
    with collecting_warnings():  # The run gave them.
        scenario = Scenario(
            model=model_of(result),
            run={key: value for key, value in run.items() if value is not None}
            | {"save_every": run["duration"]},
            change=[each | {"set": {"habitat": 1}} for each in changes],
        )
        return lay_timeline(scenario, None, None)


def periods_of(result: xr.Dataset, keys: Keys) -> list[list[Period]]:
    """Of each change. One with a season counts all year, as most frames would miss it."""
    if all(each.get("chance") is None for each in keys["change"]):
        return [[period(each["start"], each["end"])] for each in keys["change"]]
    timeline = _timeline(result, keys, seasons=False)
    switches: list[list[float]] = [[] for _ in keys["change"]]
    for stop in sorted(timeline.switches):
        for at in timeline.switches[stop]:
            switches[at].append(keys["run"]["start"] + float(timeline.stops[stop]))
    return [list(zip(each[::2], [*each[1::2], math.inf], strict=False)) for each in switches]


def period(start: float | None, end: float | None = None) -> Period:
    return -math.inf if start is None else start, math.inf if end is None else end


def warn_if_runs_differ(result: xr.Dataset, keys: Keys) -> None:
    """A study keeps one run's outlines and changes, and the others' only if they are numbers."""
    if land := [name for name in LAND if name in steering_of(result)]:
        warn(f"{land[0]} was steered as it ran, and the woodland drawn is the scenario's own.")
    swept, drawn = (json.loads(result.attrs.get(each, "[]")) for each in ("varied", "drawn"))
    of_land = tuple(
        f"change.{at}." for at, each in enumerate(keys["change"]) if each["set"].keys() & {*LAND}
    )
    for key in (*swept, *drawn):
        *tables, last = parts = key.split(".")
        is_outline = parts[0] == "zones" or not {"zone", "line"}.isdisjoint(parts)
        is_land = key.startswith(of_land) and ("set" not in tables or {*LAND} & {*parts})
        is_known = key in result.coords and result[key].ndim == 0 and result[key].dtype.kind in "if"
        if is_outline or (is_land and not (is_known and last in (*LAND, "start", "end", "chance"))):
            warn(
                f"{key} differs among the runs of this study, and the outlines and woodland drawn "
                "are those of its first. To see another run's, run it alone."
            )


class Woodland:
    """From 0 to 1 for the best that there is in any frame. `read` gives a stored map by name."""

    def __init__(self, result: xr.Dataset, keys: Keys, read: Callable[[str], np.ndarray]) -> None:
        def values(given: float | Keys) -> Field:
            return read(given["stored"]) if isinstance(given, dict) else given

        self._times, self._start = result["time"].values, keys["run"]["start"]
        self._first = {name: read(name) for name in LAND}
        self._conditions: ChangingConditions | None = None
        changes = []
        for each in keys["change"]:
            land = {name: values(each["set"][name]) for name in LAND if name in each["set"]}
            zone = np.asarray(values(each["zone"])) > 0 if land and each["zone"] else None
            changes.append(Change(zone, land))
        if any(each.values for each in changes):
            self._timeline = _timeline(result, keys, seasons=True)
            base = Conditions(model_of(result), self._first["cover"].shape, {**self._first}, 1)
            self._conditions = ChangingConditions(base, changes, self._timeline)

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
        return float(np.nanmax(self._range, initial=0))

    @cached_property
    def _range(self) -> np.ndarray:
        least = most = self._quality(self._times[0])
        if self._conditions:
            switches = self._start + self._timeline.stops[sorted(self._timeline.switches)]
            passed = np.searchsorted(switches, self._times + 1e-9)
            for quality in map(self._quality, self._times[1:][np.diff(passed) != 0]):
                least, most = np.minimum(least, quality), np.maximum(most, quality)
        return np.stack([least, most])

    def _quality(self, time: float) -> np.ndarray:
        land: dict[str, Field] = {**self._first}
        if self._conditions:
            stop = np.searchsorted(self._timeline.stops, time - self._start + 1e-9) - 1
            land = self._conditions.at(max(int(stop), 0)).values
        return np.multiply(land["cover"], land["habitat"], dtype=np.float32)
