"""The time loop."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from gridsim.engine.dispersal import Disperser, RuleMaps, disperser_for
from gridsim.engine.founders import Founders
from gridsim.engine.interventions import LOST, Interventions
from gridsim.engine.kernels.interface import State
from gridsim.engine.methods import suits_float32
from gridsim.engine.neighbourhoods import Neighbourhoods, with_coupled_model
from gridsim.engine.regions import TOTAL, Regions
from gridsim.engine.stepper import Stepper, copy_overlap
from gridsim.engine.workers import Workers, default_threads
from gridsim.scenario.conditions import ChangingConditions, Field
from gridsim.scenario.setup import Setup
from gridsim.scenario.spending import Spending

Save = Callable[[float, State], None]
COUNTERS = NEXT_STOP, NEXT_FRAME, FINISHED = range(3)


class Snapshot(NamedTuple):
    """All that a run needs to go on from where it was."""

    arrays: dict[str, np.ndarray]
    paused_at: float
    failures: dict[int, str]
    rates_of_spending: dict[float, np.ndarray]


class Simulation:
    """A run in progress. Call `step` until `finished`; between steps, `arrays` is all its state."""

    def __init__(self, setup: Setup, threads: int | None = None) -> None:
        self.setup = setup
        self._workers = Workers(threads or default_threads())
        weakref.finalize(self, self._workers.close)
        self.stepper = Stepper(with_coupled_model(setup), self._workers)
        self.regions = Regions(self.stepper)
        self.interventions = Interventions(self.stepper)
        self.founders = Founders(self.stepper)
        self.spending = Spending(setup)
        self._counters = np.zeros(len(COUNTERS), np.int64)
        self._paused_at = 0.0  # years since the start, which need not be a stop
        self._conditions = ChangingConditions(setup.base, setup.changes, setup.timeline)
        self._open_to: list[np.ndarray] = []
        self.in_force = setup.base
        self._disperser: Disperser | None = None
        self._rules = RuleMaps(setup.movement, self.stepper) if setup.movement else None
        self._neighbourhoods = Neighbourhoods(self.stepper) if setup.neighbourhoods else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends its threads. They start again if it goes on."""
        self._workers.close()

    def free_memory(self) -> None:
        """Of a run that will go no further."""
        self._disperser, self.stepper.after = None, self.stepper.before

    @property
    def finished(self) -> bool:
        return bool(self._counters[FINISHED])

    @property
    def last_stop(self) -> int:
        return max(int(self._counters[NEXT_STOP]) - 1, 0)

    @property
    def elapsed(self) -> float:
        return max(float(self.setup.timeline.stops[self.last_stop]), self._paused_at)

    def has_a_stop_by(self, elapsed: float) -> bool:
        return not self.finished and self.setup.timeline.stops[self._counters[NEXT_STOP]] <= elapsed

    def arrays(self, copies: int | slice = 0) -> dict[str, np.ndarray]:
        """The live arrays that a checkpoint must hold. Fill them in, and call `take_up`."""
        per_tile = self.stepper.before._asdict() | self.stepper.watch._asdict()
        del per_tile["weights"], per_tile["thresholds"]
        taken = self.interventions.taken
        return {
            "counters": self._counters,
            "ledger": self.interventions.ledger[copies],
            **{name: self.stepper.on_grid(array)[:, copies] for name, array in per_tile.items()},
            "regions_above": self.regions.above[copies],
            "regions_returned": self.regions.returned[copies],
            "regions_extinction": self.regions.extinction[copies],
            "regions_arrival": self.regions.arrival[copies],
            **{f"taken_{name}": each[copies] for name, each in taken.items()},
            **self.later_arrays(copies),
        }

    def later_arrays(self, copies: int | slice = 0) -> dict[str, np.ndarray]:
        """Those that an older checkpoint may lack, and a run can be taken up without."""
        neighbourhoods = self._neighbourhoods.arrays() if self._neighbourhoods else {}
        return self.founders.arrays(copies) | neighbourhoods

    def take_up(self) -> None:
        """Works out what a checkpoint does not hold."""
        timeline = self.setup.timeline
        for stop in sorted(each for each in timeline.switches if each <= self.last_stop):
            self.spending.note(float(timeline.stops[stop]), self._conditions.at(stop))
        self._switch_to(self.last_stop)

    def _all_arrays(self) -> dict[str, np.ndarray]:
        return self.arrays(slice(None)) | {"unplaced": self.interventions.unplaced}

    def snapshot(self) -> Snapshot:
        arrays = {name: each.copy() for name, each in self._all_arrays().items()}
        return Snapshot(arrays, self._paused_at, {**self.stepper.failures}, {**self.spending.rates})

    def restore(self, snapshot: Snapshot) -> None:
        """It may be of a run that had fewer tallies or open tiles."""
        arrays, saved = self._all_arrays(), snapshot.arrays
        for name in arrays.keys() & saved.keys() - {"carried"}:
            copy_overlap(arrays[name], saved[name])
        copy_overlap(arrays["carried"], saved["carried"][:-1])
        arrays["carried"][-1] = saved["carried"][-1]
        self._paused_at, self.spending.rates = snapshot.paused_at, {**snapshot.rates_of_spending}
        if not self._open_to or self.stepper.failures != snapshot.failures:
            self.stepper.failures = {**snapshot.failures}
            self._switch_to(self.last_stop)

    def pause_at(self, elapsed: float, save: Save) -> None:
        """Make a stop, at which nothing happens, before the timeline's next."""
        if elapsed > self.elapsed:
            self._integrate(self.elapsed, elapsed, self.stepper.all_copies, save)
            self._paused_at = elapsed
            if self.setup.timeline.frames[self._counters[NEXT_FRAME]] == elapsed:
                self._save(save, elapsed, self.stepper.before)

    def can_follow(self, setup: Setup) -> bool:
        """Whether a setup with other changes needs only the kernels and the tiles that it has."""

        def needs(each: Setup) -> tuple[object, ...]:
            return each.tallies, each.open_tiles, each.pulse_width, suits_float32(each)

        return needs(setup) == needs(self.setup)

    def follow(self, setup: Setup) -> None:
        """Go on under its changes, from now."""
        self.setup = setup
        self._conditions = ChangingConditions(setup.base, setup.changes, setup.timeline)
        self._change(self.last_stop, self.elapsed)

    def put(self, animals: Mapping[str, Field]) -> None:
        """Each compartment's numbers, by copy, row and column."""
        with self.founders.intervening(self.last_stop):
            for name, numbers in animals.items():
                self.interventions.put(name, numbers, self.in_force, self.elapsed)

    def note_jumps(self) -> None:
        """A span of no length notices what has just jumped across a threshold."""
        self.regions.advance(self.setup.run.start + self.elapsed, 0.0, self.stepper.all_copies)

    def warnings(self) -> list[str]:
        """Of what has been seen as it ran."""
        neighbourhoods = self._neighbourhoods.warnings() if self._neighbourhoods else []
        return self.interventions.warnings() + self.founders.warnings() + neighbourhoods

    def step(self, save: Save) -> None:
        """Go to the next stop: integrate, apply changes, disperse, remove, release, and save."""
        timeline, stop = self.setup.timeline, int(self._counters[NEXT_STOP])
        now = float(timeline.stops[stop])
        sums = None  # of each group over the map, while they are known
        if stop == 0:
            self.interventions.populate()
        else:
            sums = self._integrate(self.elapsed, now, self.stepper.all_copies, save)
        if stop in timeline.switches:
            self._change(stop, now)
            sums = None
        if timeline.disperses[stop]:
            with self.founders.dispersing(stop, sums):
                self._disperse(now)
        else:
            self.founders.look(stop)
        if stop in timeline.removals or stop in timeline.releases:
            with self.founders.intervening(stop):
                for index in timeline.removals.get(stop, ()):
                    self.interventions.remove(index, self.in_force, now)
                for index in timeline.releases.get(stop, ()):
                    self.interventions.release(index, self.in_force, now)

        last = stop == len(timeline.stops) - 1 or self._stop_asked()
        if last or timeline.frames[self._counters[NEXT_FRAME]] == now:
            self._save(save, now, self.stepper.before)
        self._counters[NEXT_STOP], self._counters[FINISHED] = stop + 1, last
        if last:
            self.note_jumps()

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

    def _change(self, stop: int, now: float) -> None:
        self._switch_to(stop)
        self.spending.note(now, self.in_force)
        self.interventions.evict(self.in_force)

    def _switch_to(self, stop: int) -> None:
        setup, stepper = self.setup, self.stepper
        conditions = self._conditions.at(stop)
        if self._neighbourhoods:
            conditions = self._neighbourhoods.added_to(conditions)
        stepper.use(conditions, live=self._neighbourhoods.others if self._neighbourhoods else ())
        self.in_force = conditions
        self.regions.use(conditions)
        open_to = [conditions.open_to[species] for species in setup.model.species_of.values()]
        if setup.movement and not (
            self._disperser and all(map(np.array_equal, open_to, self._open_to))
        ):
            assert self._rules
            self._disperser = disperser_for(setup.movement, open_to, stepper, self._rules.maps)
        self._open_to = open_to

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
        self._rules.update(self.in_force, time, live)

    def _stop_asked(self) -> bool:
        species = self.setup.run.stop_at_extinction
        if species is None:
            return False
        times = self.regions.extinction[:, TOTAL, list(self.setup.model.groups).index(species)]
        return not np.isnan(times).any()

    def _save(self, save: Save, elapsed: float, state: State) -> None:
        save(round(self.setup.run.start + elapsed, 9), state)
        self._counters[NEXT_FRAME] += 1
