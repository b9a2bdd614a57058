"""Notices when the equations grow a population from a fraction of an animal.

A region's founders are the fewest animals that its present ones can descend from: its lowest
number so far, plus all that have arrived since. Behind an ordinary front they are soon more than
one. Beyond a cull or a barrier, or between two outbreaks, they can stay far below.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from gridsim.engine.loop import Engine, Observer
from gridsim.errors import Notice, notice
from gridsim.model.evaluation import needs, rates_of_change
from gridsim.model.naming import noun
from gridsim.scenario.actions.barrier import EAST, SOUTH
from gridsim.scenario.conditions import typical_parameters
from gridsim.scenario.setup import Setup
from gridsim.wording import date, number, the

_FEW = 0.1  # of an animal
_GROWN = 100  # times the founders
_LOOKS_A_YEAR = 12
_MOST_REGIONS = 20  # of those cut off, the largest
_OUTBREAK, _POPULATION = "an outbreak", "the population of "
_BRING_NONE = "change", "yearly"
_NOTES = "founders", "grown_from", "grown_at"


class Region(NamedTuple):
    words: str
    cells: np.ndarray | None  # None for the whole map


class Founders(Observer):
    """Each array is by copy of the map, region and group: the species, and then the infected."""

    def __init__(self, engine: Engine) -> None:
        self._engine, stepper, setup = engine, engine.stepper, engine.setup
        self._groups = _groups(setup)
        self._regions = _regions(setup) if self._groups else []
        self._one = min(setup.extinction.threshold, 1.0)
        shape = stepper.copies, len(self._regions), len(self._groups)
        self.founders, self.grown_from, self.grown_at = (np.full(shape, np.inf) for _ in _NOTES)
        self._weights = np.array(
            [np.isin(setup.model.compartments, names) for names in self._groups.values()], float
        )
        summed = stepper.watch.weights[: len(setup.model.groups)]
        watched = {tuple(each): row for row, each in enumerate(summed)}
        self._watched_rows = [watched.get(tuple(each), -1) for each in self._weights]
        self._looks = _stops_to_look_at(setup) if self._groups else {}
        self._last_look = -1
        self._before: np.ndarray | None = None

    def arrays(self, copies: int | slice) -> dict[str, np.ndarray]:
        return {name: getattr(self, name)[copies] for name in _NOTES if self._groups}

    def before(self, table: str) -> None:
        is_wanted = (
            self._engine.stop in self._looks if table == "dispersal" else table not in _BRING_NONE
        )
        self._before = self._note() if is_wanted and self._groups else None

    def after(self, table: str) -> None:
        if self._before is None or (table == "dispersal" and len(self._regions) == 1):
            return
        # Where dispersals are frequent, one stands for all those since the last look.
        times = self._looks[self._engine.stop] if table == "dispersal" else 1
        self.founders += times * np.maximum(self._totals() - self._before, 0)

    def at_stop(self) -> None:
        if self._last_look != self._engine.stop and self._engine.stop in self._looks:
            self._note()

    def _totals(self) -> np.ndarray:
        """The kernel's sums, while they hold, spare a pass over a large map."""
        animals, sums = self._engine.population.animals, self._engine.sums
        totals = np.empty(self.founders.shape)
        for at, (_, cells) in enumerate(self._regions):
            if cells is not None:
                totals[:, at] = animals.take(cells, axis=-1).sum(axis=-1).T @ self._weights.T
            elif sums is None or len(totals) > 1 or -1 in self._watched_rows:
                totals[:, at] = animals.sum(axis=-1).T @ self._weights.T
            else:
                totals[:, at] = sums[self._watched_rows]
        return totals

    def _note(self) -> np.ndarray:
        totals, engine, self._last_look = self._totals(), self._engine, self._engine.stop
        np.minimum(self.founders, totals, out=self.founders)
        are_few = (self.founders > 0) & (self.founders < _FEW * self._one)
        has_grown = are_few & (totals >= np.maximum(_GROWN * self.founders, self._one))
        is_news = has_grown & np.isinf(self.grown_at)
        self.grown_from[is_news] = self.founders[is_news]
        self.grown_at[is_news] = engine.setup.run.start + engine.elapsed
        return totals

    def warnings(self) -> list[Notice]:
        """For each group, the first time that it happened."""
        setup, found = self._engine.setup, []
        for group, name in enumerate(self._groups):
            times = self.grown_at[..., group].copy()
            times[list(self._engine.stepper.failures)] = np.inf
            if name == _OUTBREAK and setup.infects_over_a_distance:
                times[:, 1:] = np.inf  # It enters a region with no animal moving.
            if np.isinf(times).all():
                continue
            copy, region = np.unravel_index(times.argmin(), times.shape)
            species = name.removeprefix(_POPULATION)
            who = name if name == _OUTBREAK else f"the {noun(setup.model, species)}"
            text = (
                f"By {date(times[copy, region])}, {who} {self._regions[region].words} had grown "
                f"from {number(self.grown_from[copy, region, group], 1)} of an animal. The "
                "equations allow that, but real animals would seldom be there at all. Use whole "
                "animals: set run.stochastic = true, and run an ensemble."
            )
            fields = {"of": name, "year": float(times[copy, region])}
            found.append(notice("grown-from-a-fraction", text, None, **fields, copy=int(copy)))
        return found


def _groups(setup: Setup) -> dict[str, list[str]]:
    """Less those that can arise from none. On an abstract grid, an animal is only a unit."""
    model = setup.model
    if setup.run.stochastic or setup.grid.tile_size is None:
        return {}
    groups = {_POPULATION + name: names for name, names in model.species.items()}
    groups |= {_OUTBREAK: model.infected} if model.infected else {}
    parameters = model.defaults | typical_parameters(setup.base) | {"t": setup.run.start + 0.3}

    def needs_parents(names: list[str]) -> bool:
        state = {name: float(name not in names) for name in model.compartments}
        rates = rates_of_change(model, parameters | state)
        steps = [each for own in model.steps.values() for each in own if each.to in names]
        arrive = any(not (each.source in names or needs(model, each.rate, names)) for each in steps)
        return not (arrive or rates[np.isin(model.compartments, names)].any())

    return {name: names for name, names in groups.items() if needs_parents(names)}


def _stops_to_look_at(setup: Setup) -> dict[int, int]:
    """About monthly at most, each with the number of dispersals since the last."""
    timeline = setup.timeline
    _, firsts = np.unique(np.floor(timeline.stops * _LOOKS_A_YEAR), return_index=True)
    times = [when.times for _, when in setup.actions["dispersal"]]
    dispersals = timeline.stops.searchsorted(np.concatenate([[], *times]))
    months = np.floor(timeline.stops[dispersals] * _LOOKS_A_YEAR)
    _, first_of_month, counts = np.unique(months, return_index=True, return_counts=True)
    looks = dict.fromkeys(np.setdiff1d(firsts, dispersals).tolist(), 0)
    return looks | dict(zip(dispersals[first_of_month].tolist(), counts.tolist(), strict=True))


def _regions(setup: Setup) -> list[Region]:
    zones = [
        Region(f"in {the(name)}", np.flatnonzero(mask & setup.ever_open))
        for name, mask in setup.zones.items()
    ]
    return [Region("on the whole map", None), *zones, *_cut_off(setup)]


def _cut_off(setup: Setup) -> Iterator[Region]:
    """The stretches of woodland that lie against a barrier or a cull."""
    walls = _culled(setup)
    links = reduce(
        np.bitwise_or, (np.asarray(each.links) for each in setup.barriers), np.zeros((), np.int8)
    )
    if not (setup.exchanges_animals and (walls.any() or links.any())):
        return
    from scipy.ndimage import binary_dilation, label

    # Tiles and the links between them, as the squares of a finer grid.
    rows, cols = setup.grid.shape
    joined = np.zeros((2 * rows, 2 * cols), bool)
    joined[::2, ::2] = setup.ever_open & ~walls
    joined[::2, 1::2], joined[1::2, ::2] = links & EAST == 0, links & SOUTH == 0
    labels = label(joined)[0][::2, ::2]
    beside = np.setdiff1d(labels[binary_dilation(walls | (links > 0))], 0)
    tiles = np.bincount(labels.ravel())[beside]
    for each in beside[np.argsort(-tiles, kind="stable")][:_MOST_REGIONS]:
        cells = np.flatnonzero(labels == each)
        place = setup.grid.describe_tile(*divmod(int(cells[len(cells) // 2]), setup.grid.cols))
        yield Region(f"beyond a barrier or cull, in the {len(cells):,} tiles round {place},", cells)


def _culled(setup: Setup) -> np.ndarray:
    model = setup.model
    removals = [each.rate for each in model.all_transfers if each.is_removal]
    efforts = {name for rate in removals for name in model.inputs_of(rate)} & {*model.parameters}
    culled = np.zeros(setup.grid.shape, bool)
    for name in efforts:
        everywhere = np.where(setup.ever_open, setup.base.values[name], np.inf)
        usual = np.fmin.reduce(everywhere, axis=(-2, -1), keepdims=True)  # in each copy
        culled = culled | (setup.base.values[name] > usual)
        for change, _ in setup.changes:
            if name in change.set:
                culled = culled | ((change.values()[name] > usual) & change.inside())
    for removal, _ in setup.removals:
        if removal.every and removal.zone is not None:
            culled = culled | np.asarray(removal.zone)
    return np.logical_or.reduce(culled.reshape(-1, *setup.grid.shape))
