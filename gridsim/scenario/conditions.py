"""The parameters, habitat and cover in force, and how changes alter them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from gridsim.model import Model
from gridsim.model.declaration import usual_compartment
from gridsim.model.evaluation import evaluator
from gridsim.model.expression import parse
from gridsim.scenario.timeline import Timeline

Field = float | np.ndarray  # one number for every tile, or a map


class Change(NamedTuple):
    zone: np.ndarray | None
    values: dict[str, Field]


def cut_down(changes: Sequence[Change], names: set[str]) -> list[Change]:
    """Each change with only those of its values."""
    return [
        Change(each.zone, {name: each.values[name] for name in names & each.values.keys()})
        for each in changes
    ]


class Part(NamedTuple):
    """Some of a compartment's starting numbers."""

    value: Field | str
    zone: np.ndarray | None


Starting = Field | str | list[Part]  # text is a formula


@dataclass(frozen=True, eq=False)
class Conditions:
    """The parameters, habitat and cover that hold at one time."""

    model: Model
    shape: tuple[int, int]
    values: dict[str, Field]
    reference_areas: float  # in a tile of full cover

    @property
    def size(self) -> Field:
        """A tile's wooded area in reference areas; 0 where it is closed."""
        cover, habitat = self.values["cover"], self.values["habitat"]
        is_open = (cover > 0) & (habitat > 0)
        if np.all(is_open):  # Then a uniform cover stays a number, and takes no memory.
            return cover * self.reference_areas
        return np.where(is_open, cover * self.reference_areas, 0.0)

    @property
    def opening_names(self) -> set[str]:
        """The values that can open or close a tile."""
        return {"habitat", "cover"}.union(*map(self.model.capacities, self.model.species))

    @cached_property
    def open_to(self) -> dict[str, np.ndarray]:
        values = self.values
        land = (values["cover"] > 0) & (values["habitat"] > 0)
        masks = {}
        for species in self.model.species:
            mask = land
            for name in self.model.capacities(species):
                if not np.all(values[name] > 0):
                    mask = mask & (values[name] > 0)
            masks[species] = np.broadcast_to(mask, self.shape)
        return masks

    def capacity(self, name: str) -> Field:
        """Animals that a tile holds at the capacity parameter `name`."""
        return self.values[name] * self.values["habitat"] * self.size

    def room_for(self, species: str) -> np.ndarray:
        """What each tile holds of it or, if it has no capacity, the tile's size. 0 where closed."""
        capacities = [self.capacity(name) for name in self.model.capacities(species)]
        return np.where(self.open_to[species], reduce(np.minimum, capacities or [self.size]), 0.0)

    def formula_values(self) -> dict[str, Field]:
        """As the model's own formulas see them: for a reference area, with habitat applied."""
        parameters = self.model.parameters.items()
        capacities = [name for name, parameter in parameters if parameter.capacity]
        return self.values | {n: self.values[n] * self.values["habitat"] for n in capacities}

    def animals(self, start: "Starting") -> Field:
        """In each tile. In a formula, a capacity stands for the animals that the tile holds."""
        if isinstance(start, list):
            parts = [(np.nan_to_num(self.animals(each.value)), each.zone) for each in start]
            return sum(part if zone is None else part * zone for part, zone in parts)
        if not isinstance(start, str):
            return start
        tree = parse(start)
        used = self.model.inputs_of(tree) & self.model.parameters.keys()
        held = {name: self.capacity(name) for name in used if self.model.parameters[name].capacity}
        return evaluator(self.model, self.values | held)(tree)


class ChangingConditions:
    """Conditions at any stop. Only the zones of the changes that have switched are worked out anew.

    Maps are altered in place, so what `at` gives holds only until it is next called.
    """

    def __init__(self, base: Conditions, changes: Sequence[Change], timeline: Timeline) -> None:
        self._base, self._changes, self._switches = base, changes, timeline.switches
        self._stops, self._passed = sorted(timeline.switches), 0
        self._values = dict(base.values)
        self._boxes = np.array([_box_of(each.zone, base.shape) for each in changes]).reshape(-1, 4)
        self._sets: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(changes), bool))
        for index, change in enumerate(changes):
            for name in change.values:
                self._sets[name][index] = True
        self.in_force = np.zeros(len(changes), bool)

    def at(self, stop: int) -> Conditions:
        passed, switched = bisect_right(self._stops, stop), set[int]()
        for each in self._stops[min(passed, self._passed) : max(passed, self._passed)]:
            switched ^= self._switches[each]
        self._passed = passed
        self.in_force[list(switched)] ^= True
        everywhere = {
            name
            for at in switched
            if self._changes[at].zone is None
            for name in self._changes[at].values
        }
        for name in everywhere:
            self._values[name] = self._latest(name, np.array([0, 0, *self._base.shape]), True)
        for index in switched:
            for name in self._changes[index].values.keys() - everywhere:
                self._refresh_zone(name, index)
        return replace(self._base, values=dict(self._values))

    def _refresh_zone(self, name: str, index: int) -> None:
        box, values = self._boxes[index], self._values[name]
        zone = _within(self._changes[index].zone, box)
        latest = self._latest(name, box, zone)
        shape = np.broadcast_shapes(np.shape(values), (*np.shape(latest)[:-2], *self._base.shape))
        if values is self._base.values[name] or np.shape(values) != shape:
            values = self._values[name] = np.broadcast_to(values, shape).copy()
        np.copyto(_within(values, box), latest, where=zone)

    def _latest(self, name: str, box: np.ndarray, wanted: np.ndarray | bool) -> Field:
        """In the box, where `wanted`: the value from the last change in force that has one."""
        top, left, bottom, right = self._boxes.T
        overlaps = (top < box[2]) & (bottom > box[0]) & (left < box[3]) & (right > box[1])
        found = self._base.values[name]
        if tuple(box) != (0, 0, *self._base.shape):
            found = _within(found, box)
        if name in ("habitat", "cover"):  # No change can plant the sea.
            wanted = wanted & ~np.isnan(found)
        for index in np.flatnonzero(self.in_force & self._sets[name] & overlaps)[::-1]:
            change = self._changes[index]
            value = _within(change.values[name], box)
            applies = wanted & ~np.isnan(value)
            if change.zone is not None:
                applies = applies & _within(change.zone, box)
            found, wanted = np.where(applies, value, found), wanted & ~applies
            if not np.any(wanted):
                break
        return found


def _box_of(zone: np.ndarray | None, shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """The top, left, bottom and right of the tiles that it covers."""
    if zone is None or not zone.any():
        return 0, 0, *shape
    rows, cols = np.flatnonzero(zone.any(axis=1)), np.flatnonzero(zone.any(axis=0))
    return rows[0], cols[0], rows[-1] + 1, cols[-1] + 1


def _within(values: Field | None, box: np.ndarray) -> np.ndarray:
    top, left, bottom, right = box
    array = np.asarray(values)
    return array[..., top:bottom, left:right] if array.ndim else array


def trial_parameters(base: Conditions, changes: Sequence[Change]) -> list[dict[str, float]]:
    """All at their lowest in the run, all at their highest, and each lowest in turn."""
    model = base.model
    lowest, highest = {}, {}
    for name in model.parameters:
        given = [base.values[name], *(each.values[name] for each in changes if name in each.values)]
        lowest[name] = np.fmin.reduce([np.fmin.reduce(each, axis=None) for each in given])
        highest[name] = np.fmax.reduce([np.fmax.reduce(each, axis=None) for each in given])
    varied = [name for name in model.parameters if lowest[name] != highest[name]]
    trials = [lowest, highest] if varied else [lowest]
    if len(varied) > 1:
        trials += [highest | {name: lowest[name]} for name in varied]
    return trials


def typical_parameters(base: Conditions) -> dict[str, float]:
    """Means over the woodland, with habitat applied to the capacities."""
    size = np.broadcast_to(base.size, base.shape)
    found = {}
    for name, value in base.formula_values().items():
        if np.ndim(value):
            weights = np.where(np.isnan(value), 0, size)
            value = np.sum(np.nan_to_num(value) * weights) / (weights.sum() or 1)
        found[name] = float(value)
    return found


def state_with(model: Model, animals: Mapping[str, float]) -> dict[str, float]:
    """Each species' animals are in its usual compartment."""
    state = dict.fromkeys(model.compartments, 0.0)
    return state | {usual_compartment(model, name): number for name, number in animals.items()}
