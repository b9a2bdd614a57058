"""The animals as actions meet them: their numbers, what is in force, and a ledger."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from gridsim.engine.dispersal import Dispersing
from gridsim.engine.fieldwork import Fieldwork
from gridsim.engine.kernels.random_draws import ROUNDING, as_uniform, subkey
from gridsim.engine.luck import Luck
from gridsim.engine.neighbourhoods import Neighbourhoods
from gridsim.engine.stepper import Stepper
from gridsim.model.evaluation import evaluator
from gridsim.model.expression import Expression
from gridsim.scenario import Setup
from gridsim.scenario.actions.action import LEDGER, LOST, Where
from gridsim.scenario.actions.budget import Allowance
from gridsim.scenario.actions.change import Change
from gridsim.scenario.actions.dispersal import CONSERVING_EDGES
from gridsim.scenario.actions.response import Triggered
from gridsim.scenario.actions.when import occasion
from gridsim.scenario.conditions import Field
from gridsim.scenario.noise import NoiseFields


class Population:
    """`actions.action.Population` says what its members mean. A run is a copy of the map."""

    def __init__(self, setup: Setup, stepper: Stepper) -> None:
        self._setup, self._stepper = setup, stepper
        self.model, self.run, self.ever_open = setup.model, setup.run, setup.ever_open
        self.elapsed, self.conditions, self.changes = 0.0, setup.base, setup.conditions()
        self.planned = setup.base  # the conditions before any noise
        self.noise = NoiseFields(setup.noise, setup.grid, setup.run, setup.replicates)
        self.is_settled = False  # whether `conditions` are those of the changes in force
        self.ledger = np.zeros((stepper.copies, len(LEDGER), len(self.model.compartments)))
        shape = stepper.copies, stepper.map_cells
        self.taken = {name: np.zeros(shape) for name in setup.taken_at_once}
        self.unplaced = np.full(1, np.inf)  # when animals first found their place closed
        self.fieldwork, self.prices = Fieldwork(stepper), setup.prices
        self.allowances = {
            key: Allowance(action.budget, when.times, stepper.copies)
            for key, (action, when) in setup.budgeted.items()
            if action.budget is not None and not isinstance(action, Change)
        }
        self.neighbourhoods = Neighbourhoods(stepper) if setup.neighbourhoods else None
        self.grid, self.luck = setup.grid, Luck(stepper)
        self._dispersing = setup.movement and Dispersing(setup.movement, stepper, self.luck)

    @property
    def animals(self) -> np.ndarray:
        return self._stepper.by_copy(self._stepper.before.animals)

    def runs_in(self, where: Where, cells: np.ndarray) -> np.ndarray:
        everywhere = np.broadcast_to(where, (self._stepper.copies, *self.ever_open.shape))
        return everywhere[:, *np.divmod(cells, self.ever_open.shape[1])]

    def has_room(self, cells: np.ndarray, names: Iterable[str]) -> bool:
        masks = (self.conditions.open_to[each] for each in self.model.species_among(names))
        has_room = all(np.any(mask.flat[cells]) for mask in masks)
        if not has_room:
            self.unplaced[0] = min(self.unplaced[0], self.elapsed)
        return has_room

    def generator(self, run: int, *labels: int) -> np.random.Generator:
        return np.random.default_rng(
            [self.run.seed or 0, int(self._setup.replicates[run]), *labels]
        )

    def rounded(self, numbers: np.ndarray, cells: np.ndarray, *labels: int) -> np.ndarray:
        return self._whole(numbers, self._stepper.in_copies(cells), *labels)

    def put_in_force(self, at: int, where: Where) -> None:
        self.changes.put(at, where)
        self.is_settled = False

    def evaluator(self, formulas: Iterable[Expression]) -> Callable[[Expression], np.ndarray]:
        stepper, time, terms = self._stepper, self.run.start + self.elapsed, self.neighbourhoods
        model = stepper.setup.model  # which has the other tiles' part in any neighbourhood
        inputs = set[str]().union(*map(model.inputs_of, formulas))
        if terms and not inputs.isdisjoint(terms.others):
            terms.refresh(time, 0.0, stepper.all_copies)
        maps, animals = stepper.on_grid(stepper.tiles.maps), stepper.on_grid(stepper.before.animals)
        size = np.where(np.asarray(self.conditions.size) > 0, self.conditions.size, np.inf)
        values = {**self.conditions.formula_values(), "t": time}
        values |= {name: maps[row] for name, row in stepper.map_rows.items()}
        values |= {n: animals[at] / size for at, n in enumerate(model.compartments) if n in inputs}
        return evaluator(model, values)

    def tally(self, flow: str, animals: np.ndarray) -> None:
        if flow in self._setup.tallies:
            tallies = self._stepper.by_copy(self._stepper.before.tallies)
            tallies[self._setup.tallies.index(flow)] += animals

    def fail(self, run: int, cell: int, why: str) -> None:
        self._stepper.fail_in_tile(run, cell, self.run.start + self.elapsed, why)

    def keep_time(self) -> None:
        """Bring up to date the values that move with it."""
        if self.changes.turn_to(self.elapsed):
            self.is_settled = False
        if self.elapsed in self.noise.turns:
            self.noise.turn_year(self.elapsed)
            self.is_settled = False

    def disperse(self) -> None:
        assert self._dispersing and self._setup.movement
        stepper, dispersing = self._stepper, self._dispersing
        if dispersing.rules_are_stale:
            evaluate = self.evaluator(dispersing.formulas.values())
            dispersing.work_out_rules(evaluate, self.run.start + self.elapsed)
        dispersing(self.elapsed)
        if self._setup.movement.edges not in CONSERVING_EDGES:
            old, new = stepper.before.animals, stepper.after.animals
            before, after = (stepper.by_copy(each).sum(axis=-1).T for each in (old, new))
            self.ledger[:, LOST] += np.maximum(before - after, 0)
        stepper.swap(carried_too=False)

    def survey(self, at: int) -> None:
        self.fieldwork.surveys[at].make(self._stepper.before, self.conditions)

    def alerted(self, when: Triggered) -> Where:
        return self.fieldwork.alerted(when, self.elapsed)

    def settle(self) -> None:
        """Tell the kernels what is now in force. Animals in a tile that has closed are lost."""
        self.planned, terms = self.changes.now(), self.neighbourhoods
        conditions = self.noise.applied_to(self.planned)
        self.conditions = conditions = terms.added_to(conditions) if terms else conditions
        self.is_settled = True
        self._stepper.use(conditions, live=terms.others if terms else ())
        if self._dispersing:
            self._dispersing.use(conditions, self.elapsed)
        animals = self._stepper.on_grid(self._stepper.before.animals)
        for row, species in enumerate(self.model.species_of.values()):
            if (closed := self.ever_open & ~conditions.open_to[species]).any():
                self.ledger[:, LOST, row] += animals[row][:, closed].sum(axis=1)
                animals[row][:, closed] = 0

    def populate(self) -> None:
        start, replicates = self._setup.start, self._setup.replicates
        self.noise.begin(
            {n: v[start.rows(replicates)] for n, v in start.fields.items()} if start else {}
        )
        base, stepper = self.noise.applied_to(self._setup.base), self._stepper
        for name, value in self._setup.initial.items():
            row, numbers = self.model.compartments.index(name), base.animals(value)
            wanted = base.open_to[self.model.species_of[name]] & (numbers > 0)
            np.copyto(
                stepper.on_grid(stepper.before.animals[row]), numbers, where=wanted & self.ever_open
            )
            self.animals[row, list(stepper.failures)] = 0
            self._make_whole(row, 0)
            if (never_open := wanted & ~self.ever_open).any():
                self.ledger[:, LOST, row] += np.sum(
                    numbers * never_open, axis=(-2, -1), where=wanted
                )

    def put(self, animals: Mapping[str, Field]) -> None:
        """In place of those that are there. The ledger is not told, as their cause is unknown."""
        for name, numbers in animals.items():
            row, stepper = self.model.compartments.index(name), self._stepper
            is_open = self.conditions.open_to[self.model.species_of[name]]
            stepper.on_grid(stepper.before.animals[row])[:] = np.where(is_open, numbers, 0)
            self.animals[row, list(stepper.failures)] = 0
            self._make_whole(row, 0, occasion(self.elapsed))

    def free_memory(self) -> None:
        self._dispersing = None

    def _make_whole(self, row: int, *labels: int) -> None:
        if self.run.stochastic:
            numbers = self._stepper.before.animals[row]
            cells = np.flatnonzero(numbers)
            numbers[cells] = self._whole(numbers[cells], cells, *labels, row)

    def _whole(self, numbers: np.ndarray, cells: np.ndarray, *labels: int) -> np.ndarray:
        keys = self._stepper.streams(cells)
        for label in (ROUNDING, *labels):
            keys = subkey(keys, np.uint64(label))
        return np.floor(numbers) + (as_uniform(keys) < numbers % 1)
