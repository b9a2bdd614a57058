"""The time loop."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from gridsim.engine.dispersal import Disperser, disperser_for
from gridsim.engine.founders import Founders
from gridsim.engine.interventions import LOST, Interventions
from gridsim.engine.kernels.interface import State
from gridsim.engine.neighbourhoods import Neighbourhoods, with_coupled_model
from gridsim.engine.regions import TOTAL, Regions
from gridsim.engine.rules import RuleMaps
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import Workers, default_threads
from gridsim.scenario.conditions import ChangingConditions, Conditions
from gridsim.scenario.setup import Setup

Save = Callable[[float, State], None]
COUNTERS = NEXT_STOP, NEXT_FRAME, FINISHED = range(3)


class Simulation:
    """A run in progress. Call `step` until `finished`; between steps, `arrays` is all its state."""

    def __init__(self, setup: Setup, threads: int | None = None) -> None:
        self.setup = setup
        self._workers = Workers(threads or default_threads())
        self.stepper = Stepper(with_coupled_model(setup), self._workers)
        self.regions = Regions(self.stepper)
        self.interventions = Interventions(self.stepper)
        self.founders = Founders(self.stepper)
        self._counters = np.zeros(len(COUNTERS), np.int64)
        self._conditions = ChangingConditions(setup.base, setup.changes, setup.timeline)
        self._open_to: list[np.ndarray] = []
        self._in_force = setup.base
        self._disperser: Disperser | None = None
        self._rules = RuleMaps(setup.movement, self.stepper) if setup.movement else None
        self._neighbourhoods = Neighbourhoods(self.stepper) if setup.neighbourhoods else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._workers.close()

    @property
    def finished(self) -> bool:
        return bool(self._counters[FINISHED])

    @property
    def elapsed(self) -> float:
        return float(self.setup.timeline.stops[max(self._counters[NEXT_STOP] - 1, 0)])

    def arrays(self) -> dict[str, np.ndarray]:
        """The live arrays that a run's checkpoint must hold. Filling them in restores the run."""
        per_tile = self.stepper.before._asdict() | self.stepper.watch._asdict()
        del per_tile["weights"], per_tile["thresholds"]
        return {
            "counters": self._counters,
            "ledger": self.interventions.ledger[0],
            **{name: self.stepper.on_grid(array)[:, 0] for name, array in per_tile.items()},
            "regions_above": self.regions.above[0],
            "regions_returned": self.regions.returned[0],
            "regions_extinction": self.regions.extinction[0],
            "regions_arrival": self.regions.arrival[0],
            **{f"taken_{name}": each[0] for name, each in self.interventions.taken.items()},
            **self.later_arrays(),
        }

    def later_arrays(self) -> dict[str, np.ndarray]:
        """Those that an older checkpoint may lack, and a run can be taken up without."""
        neighbourhoods = self._neighbourhoods.arrays() if self._neighbourhoods else {}
        return self.founders.arrays() | neighbourhoods

    def warnings(self) -> list[str]:
        """Of what has been seen as it ran."""
        neighbourhoods = self._neighbourhoods.warnings() if self._neighbourhoods else []
        return self.founders.warnings() + neighbourhoods

    def step(self, save: Save) -> None:
        """Go to the next stop: integrate, apply changes, disperse, remove, release, and save."""
        timeline, stop = self.setup.timeline, int(self._counters[NEXT_STOP])
        now = float(timeline.stops[stop])
        sums = None  # of each group over the map, while they are known
        if stop == 0:
            self.interventions.populate()
        else:
            if not self._open_to:  # just restored
                self._switch_to(stop - 1)
            since = float(timeline.stops[stop - 1])
            sums = self._integrate(since, now, self.stepper.all_copies, save)
        if stop in timeline.switches:
            self.interventions.evict(self._switch_to(stop))
            sums = None
        if timeline.disperses[stop]:
            with self.founders.dispersing(stop, sums):
                self._disperse(now)
        else:
            self.founders.look(stop)
        if stop in timeline.removals or stop in timeline.releases:
            with self.founders.intervening(stop):
                for index in timeline.removals.get(stop, ()):
                    self.interventions.remove(index, now)
                for index in timeline.releases.get(stop, ()):
                    self.interventions.release(index, self._in_force, now)

        last = stop == len(timeline.stops) - 1 or self._stop_asked()
        if last or timeline.frames[self._counters[NEXT_FRAME]] == now:
            self._save(save, now, self.stepper.before)
        if last:
            # A span of no length notices what has just jumped across a threshold.
            self.regions.advance(self.setup.run.start + now, 0.0, self.stepper.all_copies)
            self._disperser, self.stepper.after = None, self.stepper.before  # frees their memory
        self._counters[NEXT_STOP], self._counters[FINISHED] = stop + 1, last

    def _integrate(
        self,
        since: float,
        until: float,
        copies: np.ndarray,
        save: Save,
        under_way: Sequence[tuple[float, np.ndarray]] = (),
    ) -> np.ndarray:
        """Those copies whose neighbourhoods cannot be held for so long take it in halves.

        The rest wait meanwhile: `under_way` has the starts of their longer spans, and the copies.
        """
        stepper, start = self.stepper, self.setup.run.start
        hurried = copies[:0]
        if self._neighbourhoods:
            hurried = self._neighbourhoods.refresh(start + since, until - since, copies)
        if len(hurried):
            copies = np.setdiff1d(copies, hurried, assume_unique=True)
        if len(copies):
            under_way = [*under_way, (since, copies)]
        if len(hurried):
            middle = (since + until) / 2
            self._integrate(since, middle, hurried, save, under_way)
            sums = self._integrate(middle, until, hurried, save, under_way)
        # A frame between stops is a replay, so that how often a run is saved cannot change it.
        while (frame := float(self.setup.timeline.frames[self._counters[NEXT_FRAME]])) < until:
            for began, which in under_way:
                stepper.advance(start + began, frame - began, False, stepper.tiles_of(which))
            self._save(save, frame, stepper.after)
        if len(copies):
            sums = self.regions.advance(start + since, until - since, copies)
            stepper.swap(carried_too=True)
        return sums

    def _switch_to(self, stop: int) -> Conditions:
        setup, stepper = self.setup, self.stepper
        conditions = self._conditions.at(stop)
        if self._neighbourhoods:
            conditions = self._neighbourhoods.added_to(conditions)
        stepper.use(conditions, live=self._neighbourhoods.others if self._neighbourhoods else ())
        self._in_force = conditions
        self.regions.use(conditions)
        open_to = [conditions.open_to[species] for species in setup.model.species_of.values()]
        if setup.movement and not (
            self._disperser and all(map(np.array_equal, open_to, self._open_to))
        ):
            assert self._rules
            self._disperser = disperser_for(setup.movement, open_to, stepper, self._rules.maps)
        self._open_to = open_to
        return conditions

    def _disperse(self, now: float) -> None:
        assert self._disperser and self.setup.movement
        if self.setup.movement.rules:
            self._update_rules(self.setup.run.start + now)
        old, new = self.stepper.before.animals, self.stepper.after.animals
        self._disperser(old, new, self.setup.run.start + now)
        if self.setup.movement.edges == "absorbing":
            before, after = (self.stepper.by_copy(each).sum(axis=-1).T for each in (old, new))
            self.interventions.ledger[:, LOST] += np.maximum(before - after, 0)
        self.stepper.swap(carried_too=False)

    def _update_rules(self, time: float) -> None:
        assert self._rules
        stepper = self.stepper
        if self._neighbourhoods and not self._rules.inputs.isdisjoint(self._neighbourhoods.others):
            self._neighbourhoods.refresh(time, 0.0, stepper.all_copies)
        maps = stepper.on_grid(stepper.tiles.maps)
        live = {name: maps[row] for name, row in stepper.map_rows.items()}
        self._rules.update(self._in_force, time, live)

    def _stop_asked(self) -> bool:
        species = self.setup.run.stop_at_extinction
        if species is None:
            return False
        times = self.regions.extinction[:, TOTAL, list(self.setup.model.groups).index(species)]
        return not np.isnan(times).any()

    def _save(self, save: Save, elapsed: float, state: State) -> None:
        save(round(self.setup.run.start + elapsed, 9), state)
        self._counters[NEXT_FRAME] += 1
