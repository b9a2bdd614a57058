"""The parameters, habitat and cover that are in force at one time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from gridsim.model import Model
from gridsim.model.evaluation import evaluator
from gridsim.model.expression import parse
from gridsim.scenario.following import Following

Field = float | np.ndarray  # one number for every tile, a map, or either for each packed run
LAND = "cover", "habitat"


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
    # Of the values at the start, those that go on to other frames.
    following: Mapping[str, Following] = field(default_factory=dict)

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
        return {*LAND}.union(*map(self.model.capacities, self.model.species))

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
            # Packed runs may differ in their capacities, but not in where those are 0.
            masks[species] = np.broadcast_to(
                np.asarray(mask)[(0,) * (np.ndim(mask) > 2)], self.shape
            )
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


def parameter_limits(model: Model, name: str) -> tuple[float, float]:
    of_land = {"habitat": (0.0, np.inf), "cover": (0.0, 1.0)}
    return of_land.get(name) or model.parameters[name].limits


def trial_parameters(
    base: Conditions, changes: Sequence[Mapping[str, Field]]
) -> list[dict[str, float]]:
    """All at their lowest in the run, all at their highest, and each lowest in turn."""
    model = base.model
    lowest, highest = {}, {}
    for name in model.parameters:
        given = [base.values[name], *(each[name] for each in changes if name in each)]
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
