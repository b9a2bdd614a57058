"""The time loop."""

from collections.abc import Callable
from typing import Self

import numpy as np

from gridsim.engine.dispersal import Diffusion, RandomWalk
from gridsim.engine.interventions import LOST, Interventions
from gridsim.engine.kernels.interface import State
from gridsim.engine.regions import TOTAL, Regions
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
        self.stepper = Stepper(setup, self._workers)
        self.regions = Regions(self.stepper)
        self.interventions = Interventions(self.stepper)
        self._counters = np.zeros(len(COUNTERS), np.int64)
        self._conditions = ChangingConditions(setup.base, setup.changes, setup.timeline)
        self._open_to: list[np.ndarray] = []
        self._disperser: Diffusion | RandomWalk | None = None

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
        }

    def step(self, save: Save) -> None:
        """Go to the next stop: integrate, apply changes, disperse, remove, release, and save."""
        timeline, stop = self.setup.timeline, int(self._counters[NEXT_STOP])
        now = float(timeline.stops[stop])
        if stop == 0:
            self.interventions.populate()
        else:
            if not self._open_to:  # just restored
                self._switch_to(stop - 1)
            self._integrate(float(timeline.stops[stop - 1]), now, save)
        if stop in timeline.switches:
            self.interventions.evict(self._switch_to(stop))
        if timeline.disperses[stop]:
            self._disperse(now)
        for index in timeline.removals.get(stop, ()):
            self.interventions.remove(index)
        for index in timeline.releases.get(stop, ()):
            self.interventions.release(index)

        last = stop == len(timeline.stops) - 1 or self._stop_asked()
        if last or timeline.frames[self._counters[NEXT_FRAME]] == now:
            self._save(save, now, self.stepper.before)
        if last:
            # A span of no length notices what has just jumped across a threshold.
            self.regions.advance(self.setup.run.start + now, 0.0)
            self._disperser, self.stepper.after = None, self.stepper.before  # frees their memory
        self._counters[NEXT_STOP], self._counters[FINISHED] = stop + 1, last

    def _integrate(self, since: float, until: float, save: Save) -> None:
        start = self.setup.run.start + since
        # A frame between stops is a replay, so that how often a run is saved cannot change it.
        while (frame := float(self.setup.timeline.frames[self._counters[NEXT_FRAME]])) < until:
            self.stepper.advance(start, frame - since, record=False)
            self._save(save, frame, self.stepper.after)
        self.regions.advance(start, until - since)
        self.stepper.swap(carried_too=True)

    def _switch_to(self, stop: int) -> Conditions:
        setup, stepper = self.setup, self.stepper
        conditions = self._conditions.at(stop)
        stepper.use(conditions)
        self.regions.use(conditions)
        open_to = [conditions.open_to[species] for species in setup.model.species_of.values()]
        if setup.movement and not (
            self._disperser and all(map(np.array_equal, open_to, self._open_to))
        ):
            kind = RandomWalk if setup.run.stochastic else Diffusion
            self._disperser = kind(setup.movement, open_to, stepper)
        self._open_to = open_to
        return conditions

    def _disperse(self, now: float) -> None:
        assert self._disperser and self.setup.movement
        old, new = self.stepper.before.animals, self.stepper.after.animals
        self._disperser(old, new, self.setup.run.start + now)
        if self.setup.movement.edges == "absorbing":
            before, after = (self.stepper.by_copy(each).sum(axis=-1).T for each in (old, new))
            self.interventions.ledger[:, LOST] += np.maximum(before - after, 0)
        self.stepper.swap(carried_too=False)

    def _stop_asked(self) -> bool:
        species = self.setup.run.stop_at_extinction
        if species is None:
            return False
        times = self.regions.extinction[:, TOTAL, list(self.setup.model.species).index(species)]
        return not np.isnan(times).any()

    def _save(self, save: Save, elapsed: float, state: State) -> None:
        save(round(self.setup.run.start + elapsed, 9), state)
        self._counters[NEXT_FRAME] += 1
