"""[[change]]: parameters, habitat or cover that differ for a time, or in a zone."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
import pydantic

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import Grid, MapSource, ZoneSource
from gridsim.model import Model
from gridsim.model.naming import parameter_label
from gridsim.scenario.actions.action import (
    Arrival,
    Keep,
    Names,
    Population,
    Scheduled,
    StoredMap,
    When,
    Where,
    Words,
)
from gridsim.scenario.actions.budget import Effort, thinned, yearly_limit
from gridsim.scenario.actions.places import Place, require_open, tile_of
from gridsim.scenario.actions.response import Responsive
from gridsim.scenario.actions.when import DECIMALS, Lasting, Periods
from gridsim.scenario.conditions import Conditions, Field
from gridsim.scenario.costs import wood_km2
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.settings import Period, Run
from gridsim.schema import Keys
from gridsim.wording import duration, listed

# A gradual change takes a step each month, within these limits. Each has the value at its middle.
_FEWEST_STEPS, _MOST_STEPS = 48, 1200


class Change(Responsive, Lasting):
    _differs_by_run: ClassVar = "set"

    zone: ZoneSource | None = pydantic.Field(
        default=None,
        description="Where it applies: a name from [zones], or any zone. By default, everywhere.",
    )
    set: dict[str, MapSource] = pydantic.Field(
        description="New values for any parameters, habitat or cover, each a number or a map. "
        "Where changes overlap, the later in the file wins."
    )
    over: Period | None = pydantic.Field(
        default=None,
        description="The years, from its start, over which the values move evenly to the new "
        "ones. By default they change at once.",
    )

    @pydantic.model_validator(mode="after")
    def _check_over(self) -> Self:
        if self.over is not None and (self.when or self.budget is not None):
            raise ValueError("over is for a change with a date, and no when or budget. Remove it.")
        return self

    def timing(self, key: str, run: Run, earlier: Sequence[Self]) -> Periods:
        when = super().timing(key, run, earlier)
        if self.over:
            count = math.ceil(np.clip(12 * self.over, _FEWEST_STEPS, _MOST_STEPS))
            first = 0.0 if self.start is None else self.start - run.start
            when.ramp = np.linspace(first, first + self.over, count + 1).round(DECIMALS)
        return when

    def names(self, model: Model) -> Iterable[Names]:
        return [(".set", self.set, [*model.parameters, "habitat", "cover"])]

    def on_grid(self, key: str, inputs: Inputs) -> Self:
        placed = super().on_grid(key, inputs)
        return placed.model_copy(update={"set": inputs.parameters(f"{key}.set", self.set)})

    def values(self) -> dict[str, Field]:
        """Once it is on the grid."""
        return cast(dict[str, Field], self.set)

    def inside(self) -> Where:
        return True if self.zone is None else np.asarray(self.zone)

    def brings(self, compartment: str) -> float:
        return 0.0

    def act(self, population: Population, at: int, where: Where) -> None:
        population.put_in_force(at, where)

    def paid_by(self, model: Model) -> list[str]:
        return [name for name in self.set if name in model.parameters]

    def stored(self, asked: Self, keep: Keep) -> Keys:
        keys = super().stored(asked, keep)
        if self.over is None:
            del keys["over"]
        return keys | {"set": {n: keep(f".set.{n}", v, asked.set[n]) for n, v in self.set.items()}}

    def in_words(self, words: Words) -> str:
        settings = listed([words.setting(name, each, self.zone) for name, each in self.set.items()])
        has_maps = any(isinstance(each, StoredMap) for each in self.set.values())
        is_timed = (self.start, self.end, self.season, self.chance) != (None,) * 4
        timing = self.when_in_words() if is_timed or not self.when else ""
        timing += f", coming in over {duration(self.over)}" if self.over else ""
        return self.sentence(
            timing, f"{settings} {{}}", "" if has_maps else words.place(self), words
        )

    def marks(self, efforts: Collection[str]) -> Mapping[str, list[Any]]:
        if self.when:  # The result says where it acted.
            return {}
        maps = [self.set[n] for n in sorted(efforts) if isinstance(self.set.get(n), StoredMap)]
        return {"change": [*filter(None, [self.zone]), *maps[:1]]}

    @classmethod
    def meaning(cls, model: Model, path: Sequence[str]) -> str | None:
        if path[0] == "set" and len(path) == 2:
            return parameter_label(model, path[1])
        return super().meaning(model, path)


def values_taken(base: Conditions, changes: Sequence[Scheduled[Change]]) -> list[dict[str, Field]]:
    """Those of each change in turn, and then the extremes of any maps that follow time."""
    extremes: list[dict[str, Field]] = [
        {name: each.extremes} for name, each in base.following.items()
    ]
    return [each.values() for each, _ in changes] + extremes


def turns_of(base: Conditions, changes: Sequence[Scheduled[Change]]) -> np.ndarray:
    """The years into the run at which a map takes its next frame, or a change its next step."""
    ramps, frames = (when.ramp for _, when in changes), (e.times for e in base.following.values())
    times = np.unique(np.concatenate([[], *ramps, *frames]))
    return times[times > 0]


def _share_of(ramp: np.ndarray, elapsed: float) -> float:
    """Of the way that a gradual change has come."""
    return float(np.clip((ramp.searchsorted(elapsed, "right") - 0.5) / (len(ramp) - 1), 0, 1))


def possibilities(
    changes: Sequence[Scheduled[Change]], names: Collection[str]
) -> Iterator[Sequence[Scheduled[Change]]]:
    """As planned; with each response that sets one of `names` at its most; and with all so."""
    yield changes
    responses = [
        at for at, (each, _) in enumerate(changes) if each.when and each.set.keys() & names
    ]
    for chosen in [[at] for at in responses] + [responses] * (len(responses) > 1):
        yield [
            Scheduled(each, when.at_most() if at in chosen else when)
            for at, (each, when) in enumerate(changes)
        ]


class Budgets(NamedTuple):
    """What it takes to price the changes."""

    prices: Mapping[str, float]
    grid: Grid
    ever_open: np.ndarray


class ChangingConditions:
    """The conditions as changes come and go. With `names`, only those values are followed.

    Only the zones of the changes that have switched are worked out anew. Maps are altered in
    place, so the conditions that it gives hold only until the next are asked for.
    """

    def __init__(
        self,
        base: Conditions,
        changes: Sequence[Scheduled[Change]],
        names: Collection[str] | None = None,
        budgets: Budgets | None = None,
    ) -> None:
        self._base, self._values, self._budgets = base, dict(base.values), budgets
        self._beneath = dict(base.values)  # with no change in force
        self._frames = {n: 0 for n in base.following if names is None or n in names}
        self._turned = set[str]()
        self._limits = {
            at: yearly_limit(each.budget, cast(Periods, when).periods)
            for at, (each, when) in enumerate(changes)
            if budgets and each.budget is not None
        }
        self._zones = [each.zone for each, _ in changes]
        self._whens = [when for _, when in changes]
        self._given = [
            {name: v for name, v in each.values().items() if names is None or name in names}
            for each, _ in changes
        ]
        self._boxes = np.array([_box_of(each, base.shape) for each in self._zones]).reshape(-1, 4)
        self._sets: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(changes), bool))
        asked = defaultdict(list)
        for at, given in enumerate(self._given):
            for name in given:
                self._sets[name][at] = True
            for time in self._whens[at].times.tolist() if given else ():
                asked[time].append(at)
        ramps = [at for at, given in enumerate(self._given) if given and self._whens[at].ramp.size]
        self._shares = {at: _share_of(self._whens[at].ramp, 0.0) for at in ramps}
        followed = replace(base, following={name: base.following[name] for name in self._frames})
        turns = turns_of(followed, [changes[at] for at in ramps]).tolist()
        self._asked, self._times, self._passed = asked, sorted({*asked, *turns}), 0
        self._is_on, self._switched = np.zeros(len(changes), bool), set[int]()
        self.in_force: dict[int, Where] = {}

    def put(self, at: int, where: Where) -> None:
        """Say where that change is in force from now on."""
        if isinstance(where, np.ndarray):
            where = where[0] if where.shape[:-2] == (1,) else where  # One run's values stay maps.
            everywhere = np.broadcast_to(where, (*where.shape[:-2], *self._base.shape))
            where = bool(where.all()) or (bool(where.any()) and everywhere)
        if not np.array_equal(where, self.in_force.get(at, False)):
            self._switched.add(at)
            self.in_force[at], self._is_on[at] = where, where is not False
            if where is False:
                del self.in_force[at]

    def turn_to(self, elapsed: float) -> bool:
        """Bring maps that follow time, and gradual changes, to then. Says whether any moved."""
        if not (self._frames or self._shares):
            return False
        before = self.progress
        for name, frame in self._frames.items():
            following = self._base.following[name]
            self._frames[name] = following.frame_at(elapsed)
            if self._frames[name] != frame:
                self._turned.add(name)
        for at, share in self._shares.items():
            self._shares[at] = _share_of(self._whens[at].ramp, elapsed)
            if self._shares[at] != share and self._is_on[at]:
                self._switched.add(at)
        return self.progress != before

    @property
    def progress(self) -> tuple[float, ...]:
        return *self._frames.values(), *self._shares.values()

    def at(self, elapsed: float) -> Conditions:
        """As they are planned to be then."""
        passed = bisect_right(self._times, elapsed)
        between = self._times[min(passed, self._passed) : max(passed, self._passed)]
        for at in {at for time in between for at in self._asked[time]}:
            self.put(at, self._whens[at].at(elapsed))
        self._passed = passed
        self.turn_to(elapsed)
        return self.now()

    def spells(self, end: float, start: float = 0.0) -> Iterator[tuple[float, float, Conditions]]:
        """Those in which nothing changes, each with its start and end. The last may be empty."""
        starts = [start, *(time for time in self._times if start < time <= end)]
        for first, last in zip(starts, [*starts[1:], end], strict=True):
            yield first, last, self.at(first)

    def now(self) -> Conditions:
        switched, self._switched = self._switched, set()
        everywhere = {n for at in switched if self._zones[at] is None for n in self._given[at]}
        while self._turned:
            everywhere.add(name := self._turned.pop())
            self._beneath[name] = self._base.following[name][self._frames[name]]
        for name in everywhere:
            self._values[name] = self._latest(name, np.array([0, 0, *self._base.shape]), True)
        for at in switched:
            for name in self._given[at].keys() - everywhere:
                self._refresh_zone(name, at)
        conditions = replace(self._base, values=dict(self._values))
        if self._limits.keys().isdisjoint(self.in_force):
            return conditions
        return replace(conditions, values=conditions.values | self._within_budgets(conditions))

    def _within_budgets(self, unthinned: Conditions) -> dict[str, Field]:
        assert self._budgets
        prices, grid, ever_open = self._budgets
        names = [
            n for n in prices if prices[n] and any(n in self._given[at] for at in self._limits)
        ]
        efforts = []
        for at, where in sorted(self.in_force.items()):
            applies = where if self._zones[at] is None else where & np.asarray(self._zones[at])
            own = self._given[at]
            if values := {n: np.where(applies, own[n], np.nan) for n in names if n in own}:
                efforts.append(Effort(values, self._limits.get(at)))
        beneath = {name: self._beneath[name] for name in names}
        return thinned(beneath, efforts, prices, wood_km2(unthinned, grid) * ever_open)

    def _refresh_zone(self, name: str, index: int) -> None:
        box, values = self._boxes[index], self._values[name]
        zone = _within(self._zones[index], box)
        latest = self._latest(name, box, zone)
        shape = np.broadcast_shapes(np.shape(values), (*np.shape(latest)[:-2], *self._base.shape))
        if values is self._beneath[name] or np.shape(values) != shape:
            values = self._values[name] = np.broadcast_to(values, shape).copy()
        np.copyto(_within(values, box), latest, where=zone)

    def _latest(
        self, name: str, box: np.ndarray, wanted: np.ndarray | bool, before: int | None = None
    ) -> Field:
        """In the box, where `wanted`: the value from the last change in force that has one."""
        top, left, bottom, right = self._boxes.T
        overlaps = (top < box[2]) & (bottom > box[0]) & (left < box[3]) & (right > box[1])
        found = self._beneath[name]
        if tuple(box) != (0, 0, *self._base.shape):
            found = _within(found, box)
        if name in ("habitat", "cover"):  # No change can plant the sea.
            wanted = wanted & ~np.isnan(found)
        for index in np.flatnonzero((self._is_on & self._sets[name] & overlaps)[:before])[::-1]:
            value = _within(self._given[index][name], box)
            applies = wanted & ~np.isnan(value) & _within(self.in_force[index], box)
            if self._zones[index] is not None:
                applies = applies & _within(self._zones[index], box)
            if (share := self._shares.get(index, 1)) < 1:
                old = np.nan_to_num(self._latest(name, box, applies, index))
                value = old + share * (value - old)
            found, wanted = np.where(applies, value, found), wanted & ~applies
            if not np.any(wanted):
                break
        return found


def _box_of(zone: Any, shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """The top, left, bottom and right of the tiles that it covers."""
    if zone is None or not zone.any():
        return 0, 0, *shape
    rows, cols = np.flatnonzero(zone.any(axis=1)), np.flatnonzero(zone.any(axis=0))
    return rows[0], cols[0], rows[-1] + 1, cols[-1] + 1


def _within(values: object, box: np.ndarray) -> np.ndarray:
    top, left, bottom, right = box
    array = np.asarray(values)
    is_alike_everywhere = array.shape[-2:] in ((), (1, 1))
    return array if is_alike_everywhere else array[..., top:bottom, left:right]


class Openings:
    """Which tiles the changes leave open when, and so where animals can be put.

    A closed place is refused, unless luck has a say in it: a scenario must run with every seed or
    with none. `by_luck` says of each change whether that can differ between replicates.
    """

    def __init__(
        self,
        base: Conditions,
        changes: Sequence[Scheduled[Change]],
        run: Run,
        by_luck: Sequence[bool] = (),
    ) -> None:
        self._model, self._start = base.model, run.start
        self._conditions = ChangingConditions(base, changes, base.opening_names)
        self.ever_open, self._left_to_luck = np.zeros((2, *base.shape), bool)
        starts = set()
        for each in possibilities(changes, base.opening_names):
            changing = ChangingConditions(base, each, base.opening_names)
            for start, _, conditions in changing.spells(round(run.duration, DECIMALS)):
                starts.add(start)
                for mask in conditions.open_to.values():
                    self.ever_open |= mask
        self._starts = sorted(starts)
        for (change, _), is_lucky in zip(changes, by_luck, strict=False):
            if is_lucky and base.opening_names & change.set.keys():
                self._left_to_luck |= change.inside()

    def check(self, key: str, arrival: Arrival, when: When, grid: Grid) -> None:
        key, place = key + arrival.key, arrival.place
        species = sorted(self._model.species_among(arrival.names))
        if isinstance(place, Place):
            is_open = self.ever_open
            for _, _, mask in self._masks(when, species):
                is_open = is_open & mask
            with blame(key):
                require_open(place, grid, is_open | self._left_to_luck, " and ".join(species))
        inside = tile_of(place) if isinstance(place, Place) else place
        for time, who, mask in self._masks(when, species):
            if mask[inside].any():
                continue
            if not self._left_to_luck[inside].any():
                raise InputError(
                    f"{key}: no tile of its zone is open to {who} then. Check the zone."
                )
            warn(
                "closed-by-chance",
                f"a change that is left to chance, or to finds, can close its place, as in year "
                f"{self._start + time:.10g}. Whenever it is closed, no animals are moved or paid "
                "for. If they would go elsewhere, give a place that stays open.",
                key,
            )
            return

    def _masks(self, when: When, species: list[str]) -> Iterator[tuple[float, str, np.ndarray]]:
        """Each species' open tiles, at the first of its times in each spell."""
        _, firsts = np.unique(np.searchsorted(self._starts, when.times, "right"), return_index=True)
        for time in when.times[firsts].tolist():
            open_to = self._conditions.at(time).open_to
            yield from ((time, each, open_to[each]) for each in species)
