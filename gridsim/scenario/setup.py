"""A scenario resolved to numbers on its grid. It needs no files, so it can run anywhere."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsim.files.schema import Keys
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.scenario.keys import KeyPath
from gridsim.scenario.movement import Movement
from gridsim.scenario.schema import Extinction, Run
from gridsim.scenario.timeline import Timeline

Field = float | np.ndarray  # one number for every tile, or a map


class Change(NamedTuple):
    zone: np.ndarray | None
    values: dict[str, Field]


class Release(NamedTuple):
    cells: np.ndarray  # row * columns + column
    animals: dict[str, Field]


class Removal(NamedTuple):
    zone: np.ndarray | None
    cells: np.ndarray  # those of the zone that are ever open
    amounts: dict[str, float]  # by species or compartment
    as_fraction: bool
    to: int | None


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

    def changed(self, changes: list[Change]) -> "Conditions":
        values = dict(self.values)
        for change in changes:
            for name, value in change.values.items():
                applies = ~np.isnan(value) & (True if change.zone is None else change.zone)
                if name in ("habitat", "cover"):  # No change can plant the sea.
                    applies = applies & ~np.isnan(self.values[name])
                values[name] = np.where(applies, value, values[name])
        return Conditions(self.model, self.shape, values, self.reference_areas) if changes else self


class Provenance(NamedTuple):
    """What a result keeps, to say where it came from and to be run again."""

    asked: Keys  # the scenario as it was given
    derived: list[tuple[KeyPath, object]]  # what stands in for its files, and for an unnamed seed
    resolved: Keys  # every value that the run used, given or not
    maps: dict[str, np.ndarray]  # by the names that `derived` and `resolved` refer to
    checksums: dict[str, str]


NO_PROVENANCE = Provenance({}, [], {}, {}, {})


@dataclass(frozen=True, eq=False)
class Setup:
    title: str
    model: Model
    grid: Grid
    run: Run  # with its seed chosen
    extinction: Extinction
    base: Conditions
    ever_open: np.ndarray
    initial: dict[str, Field | str]
    timeline: Timeline
    movement: Movement | None
    changes: list[Change]
    releases: list[Release]
    removals: list[Removal]
    zones: dict[str, np.ndarray]
    barriers: list[np.ndarray]  # the links that each cuts
    provenance: Provenance = NO_PROVENANCE
    # Set when each tile is a single square of its own: the replicate that each one is.
    packed_replicates: np.ndarray | None = None

    def conditions(self, active: tuple[int, ...]) -> Conditions:
        return self.base.changed([self.changes[index] for index in active])

    def saved_at(self, elapsed: np.ndarray) -> "Setup":
        """The same run with frames at these years since the start, and at the end."""
        end = self.timeline.stops[-1]
        frames = np.unique(np.append(np.minimum(elapsed.round(9), end), end))
        return replace(self, timeline=replace(self.timeline, frames=frames))

    def counted(self, species: str) -> list[str]:
        """The compartments that count towards a species' extinction."""
        return self.extinction.count.get(species, self.model.species[species])

    @property
    def tile_threshold(self) -> float:
        return self.extinction.tile_threshold or self.extinction.threshold

    @property
    def tallies(self) -> list[str]:
        return list(dict.fromkeys(self.run.tally))

    @cached_property
    def open_tiles(self) -> int:
        return int(np.count_nonzero(self.ever_open))

    @property
    def lone_tiles(self) -> bool:
        """Whether a tile is the whole region, so that its own crossings are the regional ones."""
        return self.packed_replicates is not None or (self.open_tiles == 1 and not self.movement)

    def with_run(self, **changes: object) -> "Setup":
        """For keys of [run] that leave the timeline as it is."""
        return replace(self, run=self.run.model_copy(update=changes))
