"""Animals put in or taken out at an instant, and the ledger of them."""

from collections.abc import Iterable, Iterator

import numpy as np

from gridsim.engine.kernels.random_draws import REMOVAL, ROUNDING, as_uniform, subkey
from gridsim.engine.stepper import Stepper
from gridsim.scenario.conditions import Conditions, Field

LEDGER = RELEASED, REMOVED, LOST = range(3)


def _repeat(repeats: bool, now: float) -> list[int]:
    """What tells the draws of one repeat from another's."""
    return [1 + round(now * 1e6)] if repeats else []


class Interventions:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._setup = stepper, stepper.setup
        self._model = stepper.setup.model
        self._rows = {name: row for row, name in enumerate(self._model.compartments)}
        self.ledger = np.zeros((stepper.copies, len(LEDGER), len(self._rows)))
        # By species: what one-off removals have taken from each cell of each copy.
        shape = stepper.copies, stepper.map_cells
        self.taken = {name: np.zeros(shape) for name in self._setup.taken_at_once}
        self.unplaced = np.full(1, np.inf)  # when animals first found their place closed

    def populate(self) -> None:
        base, stepper = self._setup.base, self._stepper
        for name, value in self._setup.initial.items():
            numbers = base.animals(value)
            wanted = base.open_to[self._model.species_of[name]] & (numbers > 0)
            row = stepper.before.animals[self._rows[name]]
            np.copyto(stepper.on_grid(row), numbers, where=wanted & self._setup.ever_open)
            if self._setup.run.stochastic:
                cells = np.flatnonzero(row)
                row[cells] = self._whole(row[cells], cells, name, 0)
            if (never_open := wanted & ~self._setup.ever_open).any():
                lost = np.sum(numbers * never_open, axis=(-2, -1), where=wanted)
                self.ledger[:, LOST, self._rows[name]] += lost

    def evict(self, conditions: Conditions) -> None:
        """Animals in a tile that has closed are lost."""
        animals = self._stepper.on_grid(self._stepper.before.animals)
        for name, row in self._rows.items():
            closed = self._setup.ever_open & ~conditions.open_to[self._model.species_of[name]]
            if closed.any():
                self.ledger[:, LOST, row] += animals[row][:, closed].sum(axis=1)
                animals[row][:, closed] = 0

    def put(self, name: str, numbers: Field, conditions: Conditions, now: float) -> None:
        """In place of those that are there. The ledger is not told, as their cause is unknown."""
        stepper, row = self._stepper, self._stepper.before.animals[self._rows[name]]
        is_open = conditions.open_to[self._model.species_of[name]]
        stepper.on_grid(row)[:] = np.where(is_open, numbers, 0)
        stepper.by_copy(row)[list(stepper.failures)] = 0
        if self._setup.run.stochastic:
            cells = np.flatnonzero(row)
            row[cells] = self._whole(row[cells], cells, name, 0, *_repeat(True, now))

    def warnings(self) -> list[str]:
        if np.isinf(self.unplaced[0]):
            return []
        return [
            f"In year {self._setup.run.start + self.unplaced[0]:.10g}, the place of a release or a "
            "translocation had been closed by steering. While it is, no animals are moved there."
        ]

    def _has_room(
        self, cells: np.ndarray | int, names: Iterable[str], conditions: Conditions, now: float
    ) -> bool:
        masks = (conditions.open_to[self._model.species_of.get(name, name)] for name in names)
        has_room = all(np.any(mask.flat[cells]) for mask in masks)
        if not has_room:
            self.unplaced[0] = min(self.unplaced[0], now)
        return has_room

    def release(self, index: int, conditions: Conditions, now: float) -> None:
        release = self._setup.releases[index]
        if not self._has_room(release.cells, release.animals, conditions, now):
            return
        cells, repeat = self._stepper.in_copies(release.cells), _repeat(release.repeats, now)
        for name, given in release.animals.items():
            numbers = np.broadcast_to(given, cells.shape)
            if release.zone is not None:
                room = conditions.room_for(self._model.species_of[name]).ravel()[release.cells]
                numbers = self._shared(
                    numbers, room / room.sum(), [index, self._rows[name], *repeat]
                )
            elif self._setup.run.stochastic:
                numbers = self._whole(numbers, cells, name, 1 + index, *repeat)
            self._stepper.before.animals[self._rows[name], cells] += numbers
            self.ledger[:, RELEASED, self._rows[name]] += numbers.sum(axis=1)

    def _shared(self, totals: np.ndarray, shares: np.ndarray, labels: list[int]) -> np.ndarray:
        """For each copy. Whole animals add up to the number asked for."""
        if not self._setup.run.stochastic:
            return totals * shares
        numbers = np.empty(totals.shape)
        for copy, random in enumerate(self._generators(ROUNDING, *labels)):
            numbers[copy] = random.multinomial(int(totals[copy, 0] + random.random()), shares)
        return numbers

    def _generators(self, *labels: int) -> Iterator[np.random.Generator]:
        for replicate in self._setup.replicates.tolist():
            yield np.random.default_rng([self._setup.run.seed or 0, replicate, *labels])

    def remove(self, index: int, conditions: Conditions, now: float) -> None:
        removal = self._setup.removals[index]
        if not (removal.to is None or self._has_room(removal.to, removal.amounts, conditions, now)):
            return
        repeat = _repeat(removal.repeats, now)
        for copy, random in enumerate(self._generators(REMOVAL, index, *repeat)):
            self._remove_from(copy, index, random)

    def _remove_from(self, copy: int, index: int, random: np.random.Generator) -> None:
        animals = self._stepper.by_copy(self._stepper.before.animals)[:, copy]
        removal = self._setup.removals[index]
        moved: list[tuple[int, float]] = []
        for name, amount in removal.amounts.items():
            rows = np.array([self._rows[each] for each in self._model.members(name)])
            block = np.ix_(rows, removal.cells)
            present = animals[block]
            total = present.sum()
            share = amount if removal.as_fraction else 1.0 if amount >= total else amount / total
            if not self._setup.run.stochastic or share == 1:
                taken = present * share
            elif removal.as_fraction or total >= 1e9:  # past the hypergeometric sampler's range
                taken = random.binomial(present.astype(np.int64), share).astype(float)
            else:
                count = int(amount + random.random())
                drawn = random.multivariate_hypergeometric(present.astype(np.int64).ravel(), count)
                taken = drawn.reshape(present.shape).astype(float)
            animals[block] = present - taken
            if removal.to is None:
                species = self._model.species_of.get(name, name)
                self.taken[species][copy, removal.cells] += taken.sum(axis=0)
            moved += zip(rows, taken.sum(axis=1), strict=True)
        for row, number in moved:
            if removal.to is None:
                self.ledger[copy, REMOVED, row] += number
            else:
                animals[row, removal.to] += number

    def _whole(
        self, numbers: np.ndarray, cells: np.ndarray, name: str, *occasion: int
    ) -> np.ndarray:
        """Round at random, keeping the mean."""
        keys = self._stepper.streams(cells)
        for label in (ROUNDING, *occasion, self._rows[name]):
            keys = subkey(keys, np.uint64(label))
        return np.floor(numbers) + (as_uniform(keys) < numbers % 1)
