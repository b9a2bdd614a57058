"""The time loop: integrate to the next stop, let the actions act, and let the observers look.

`run`, the studies and `Simulation` all take an Engine forward. Looking between two stops is a
trial that is then undone, so it changes nothing.
"""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self, TypeVar

import numpy as np

from gridsim.engine.kernels.interface import State
from gridsim.engine.kernels.region_levels import TOTAL
from gridsim.engine.methods import suits_float32
from gridsim.engine.neighbourhoods import with_coupled_model
from gridsim.engine.population import Population
from gridsim.engine.regions import NOTES, Regions
from gridsim.engine.stepper import Stepper, copy_overlap
from gridsim.engine.workers import Workers, default_threads
from gridsim.errors import Notice, notice
from gridsim.scenario.actions.response import Triggered
from gridsim.scenario.conditions import Conditions, Field
from gridsim.scenario.costs import yearly_effort
from gridsim.scenario.setup import Setup
from gridsim.scenario.timeline import Agenda

COUNTERS = NEXT_STOP, NEXT_FRAME, FINISHED = range(3)
STEERING = "steering"  # in place of a table of actions
Kind = TypeVar("Kind", bound="Observer")


class Observer:
    """It looks, and never alters. It overrides those of these calls that it wants."""

    def before(self, table: str) -> None:
        """That table's actions are about to act."""

    def after(self, table: str) -> None:
        """They have."""

    def at_stop(self) -> None:
        """All that was due at this stop has been done."""

    def at_visit(self, elapsed: float, state: State) -> None:
        """Some surveys have just looked, between two stops."""

    def at_frame(self, time: float, state: State) -> None:
        """It is number `frames_taken`, and is taken again if the run is steered then."""

    def arrays(self, copies: int | slice) -> dict[str, np.ndarray]:
        """Its notes, live, for checkpoints and trials to save and put back."""
        return {}

    def go_on_from(self, other: Self) -> None:
        """In a branch, take over whatever is not among its arrays."""

    def warnings(self) -> list[Notice]:
        return []


class Snapshot(NamedTuple):
    """All that a run needs to go on from where it was."""

    arrays: dict[str, np.ndarray]
    elapsed: float
    failures: dict[int, str]
    spending: dict[float, np.ndarray]


def _agendas(setup: Setup) -> Iterator[tuple[str, Agenda]]:
    """In the order of a step. Changes that follow finds wait until the surveys have looked."""
    whens = {
        t: {at: when for at, (_, when) in enumerate(each)} for t, each in setup.actions.items()
    }
    responses = {at: when for at, when in whens["change"].items() if isinstance(when, Triggered)}
    whens["change"] = {at: when for at, when in whens["change"].items() if at not in responses}
    for table, own in whens.items():
        if own:
            yield table, setup.timeline.agenda(own)
        if table == "survey" and responses:
            yield "change", setup.timeline.agenda(responses)


class Engine:
    """A run in progress. Call `step` until `finished`; between steps, `arrays` is all its state."""

    def __init__(
        self, setup: Setup, threads: int | None, observers: Sequence[Callable[["Engine"], Observer]]
    ) -> None:
        self.setup, self._makers = setup, observers
        self._workers = Workers(threads or default_threads())
        weakref.finalize(self, self._workers.close)
        self.stepper = Stepper(with_coupled_model(setup), self._workers)
        self.regions = Regions(self.stepper)
        self.population = Population(setup, self.stepper)
        self.spending: dict[float, np.ndarray] = {}  # each run's yearly cost, from each change on
        self.sums: np.ndarray | None = None  # of each group over the map, until something acts
        self.stop = 0  # the one in hand or, between stops, the last
        self._counters = np.zeros(len(COUNTERS), np.int64)
        self._agendas = list(_agendas(setup))
        # Were they to hold the engine itself, its memory would wait for the garbage collector.
        self.observers = [make(weakref.proxy(self)) for make in observers]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends its threads. They start again if it goes on."""
        self._workers.close()

    def free_memory(self) -> None:
        """Of a run that will go no further."""
        self.population.free_memory()
        self.stepper.after = self.stepper.before

    def observer(self, kind: type[Kind]) -> Kind:
        return next(each for each in self.observers if isinstance(each, kind))

    @property
    def finished(self) -> bool:
        return bool(self._counters[FINISHED])

    @property
    def elapsed(self) -> float:
        """Years since the start, which need not be at a stop."""
        return self.population.elapsed

    @property
    def frames_taken(self) -> int:
        return int(self._counters[NEXT_FRAME])

    def has_a_stop_by(self, elapsed: float) -> bool:
        return not self.finished and self.setup.timeline.stops[self._next_stop] <= elapsed

    @property
    def _next_stop(self) -> int:
        majors = self.setup.timeline.majors
        return int(majors[majors.searchsorted(self._counters[NEXT_STOP])])

    def step(self) -> None:
        """Go to the next stop, and do all that is due there."""
        stop, stops = self._next_stop, self.setup.timeline.stops
        if stop == 0:
            self.population.populate()
        else:
            self._integrate_to(float(stops[stop]))
            self.population.keep_time()
        self.stop = stop
        for table, (firsts, due) in self._agendas:
            if firsts[stop] < firsts[stop + 1]:
                self._act(table, due[firsts[stop] : firsts[stop + 1]].tolist())
        self._settle()
        for observer in self.observers:
            observer.at_stop()
        last = stop == len(stops) - 1 or self._stop_asked()
        if last or self._next_frame == self.elapsed:
            self._take_frame(self.elapsed, self.stepper.before)
        self._counters[NEXT_STOP], self._counters[FINISHED] = stop + 1, last
        if last:
            self._note_jumps()

    def _act(self, table: str, due: list[int]) -> None:
        population, entries = self.population, self.setup.actions[table]
        if table != "change":  # Nothing need be worked out until the last of those has switched.
            self._settle()
        for observer in self.observers:
            observer.before(table)
        for at in due:
            action, when = entries[at]
            action.act(population, at, when.now(population))
        self.sums = None
        for observer in self.observers:
            observer.after(table)

    def _settle(self) -> None:
        """Put in force the changes that have switched."""
        population = self.population
        if population.is_settled:
            return
        population.settle()
        self.regions.use(population.conditions)
        self._note_spending(self.elapsed, population.planned)

    def _note_spending(self, elapsed: float, conditions: Conditions) -> None:
        setup = self.setup
        if setup.prices and setup.prices.efforts:
            by_tile = yearly_effort(conditions, setup.grid, setup.prices.efforts) * setup.ever_open
            rates = np.broadcast_to(by_tile.sum(axis=(-2, -1)), setup.replicates.shape)
            self.spending.pop(elapsed, None)
            # Only changes are noted, so that a resumed run adds up the very same sums.
            if not np.array_equal(rates, next(reversed(self.spending.values()), ())):
                self.spending[elapsed] = rates

    def _integrate_to(self, elapsed: float) -> None:
        self.sums = self._integrate(self.elapsed, elapsed, self.stepper.all_copies)
        self.population.elapsed = elapsed

    def _integrate(
        self,
        since: float,
        until: float,
        copies: np.ndarray,
        under_way: Sequence[tuple[float, np.ndarray]] = (),
    ) -> np.ndarray:
        """Those copies whose neighbourhoods cannot be held for so long take it in halves.

        The rest wait meanwhile: `under_way` has the starts of their longer spans, and the copies.
        """
        stepper, start = self.stepper, self.setup.run.start
        hurried = copies[:0]
        if neighbourhoods := self.population.neighbourhoods:
            hurried = neighbourhoods.refresh(start + since, until - since, copies)
        if len(hurried):
            copies = np.setdiff1d(copies, hurried, assume_unique=True)
        if len(copies):
            under_way = [*under_way, (since, copies)]
        if len(hurried):
            middle = (since + until) / 2
            self._integrate(since, middle, hurried, under_way)
            sums = self._integrate(middle, until, hurried, under_way)
        # A look between stops is a replay, so that neither frames nor surveys can change a run.
        while (look := min(self._next_frame, self.population.fieldwork.next_time)) < until:
            for began, which in under_way:
                stepper.advance(start + began, look - began, False, stepper.tiles_of(which))
            self._look(look, stepper.after)
        if len(copies):
            sums = self.regions.advance(start + since, until - since, copies)
            stepper.move_on(copies)
        return sums

    def _look(self, elapsed: float, state: State) -> None:
        """Make any visits that are due then, and take any frame."""
        population = self.population
        if due := [each for each in population.fieldwork.surveys if each.next_time == elapsed]:
            for visits in due:
                visits.make(state, population.conditions)
            for observer in self.observers:
                observer.at_visit(elapsed, state)
        if self._next_frame == elapsed:
            self._take_frame(elapsed, state)

    def _stop_asked(self) -> bool:
        species = self.setup.run.stop_at_extinction
        if species is None:
            return False
        times = self.regions.extinction[:, TOTAL, list(self.setup.model.groups).index(species)]
        return not np.isnan(times).any()

    @property
    def _next_frame(self) -> float:
        return float(self.setup.timeline.frames[self._counters[NEXT_FRAME]])

    def _take_frame(self, elapsed: float, state: State) -> None:
        for observer in self.observers:
            observer.at_frame(round(self.setup.run.start + elapsed, 9), state)
        self._counters[NEXT_FRAME] += 1

    def _note_jumps(self) -> None:
        """A span of no length notices what has just jumped across a threshold."""
        self.regions.advance(self.setup.run.start + self.elapsed, 0.0, self.stepper.all_copies)

    def warnings(self) -> list[Notice]:
        """Of what has been seen as it ran."""
        found, population = [n for each in self.observers for n in each.warnings()], self.population
        year = self.setup.run.start + float(population.unplaced[0])
        if self.setup.steered_change is not None and year < np.inf:
            text = (
                f"In year {year:.10g}, the place of a release or a translocation had been closed "
                "by steering. While it is, no animals are moved there."
            )
            found.append(notice("closed-by-steering", text, year=year))
        return found + (population.neighbourhoods.warnings() if population.neighbourhoods else [])

    # Checkpoints, trials and branches

    def arrays(self, copies: int | slice = 0) -> dict[str, np.ndarray]:
        """The live arrays that a checkpoint must hold. Fill them in, and call `take_up`."""
        population = self.population
        per_tile = self.stepper.before._asdict() | self.stepper.watch._asdict()
        del per_tile["weights"], per_tile["thresholds"]
        return {
            "counters": self._counters,
            "ledger": population.ledger[copies],
            "unplaced": population.unplaced,
            **{name: self.stepper.on_grid(array)[:, copies] for name, array in per_tile.items()},
            **{f"regions_{name}": getattr(self.regions, name)[copies] for name in NOTES},
            **{f"taken_{name}": each[copies] for name, each in population.taken.items()},
            **{f"spent_{key}": each.spent[copies] for key, each in population.allowances.items()},
            **{f"noise_{name}": each[copies] for name, each in population.noise.fields.items()},
            **population.fieldwork.arrays(copies),
            **(population.neighbourhoods.arrays() if population.neighbourhoods else {}),
            **{n: a for each in self.observers for n, a in each.arrays(copies).items()},
        }

    def take_up(self) -> None:
        """Works out what a checkpoint does not hold."""
        self.stop = max(int(self._counters[NEXT_STOP]) - 1, 0)
        population, reached = self.population, float(self.setup.timeline.stops[self.stop])
        population.elapsed = reached
        self._ask_changes_afresh()
        self.spending.clear()
        changes = self.setup.conditions()
        for population.elapsed, _, _ in changes.spells(reached):
            for at, (_, when) in enumerate(self.setup.changes):
                if isinstance(when, Triggered):
                    changes.put(at, when.now(population))
            self._note_spending(self.elapsed, changes.now())
        population.elapsed = reached

    def _ask_changes_afresh(self) -> None:
        population = self.population
        population.changes, population.is_settled = self.setup.conditions(), False
        population.changes.turn_to(population.elapsed)
        for at, (_, when) in enumerate(self.setup.changes):
            population.put_in_force(at, when.now(population))
        self._settle()

    def _snapshot(self) -> Snapshot:
        arrays = {name: each.copy() for name, each in self.arrays(slice(None)).items()}
        return Snapshot(arrays, self.elapsed, {**self.stepper.failures}, {**self.spending})

    def _restore(self, snapshot: Snapshot) -> None:
        """It may be of a run that had fewer tallies or open tiles."""
        arrays, saved = self.arrays(slice(None)), snapshot.arrays
        for name in arrays.keys() & saved.keys() - {"carried"}:
            copy_overlap(arrays[name], saved[name])
        copy_overlap(arrays["carried"], saved["carried"][:-1])
        arrays["carried"][-1] = saved["carried"][-1]
        self.population.elapsed, self.sums = snapshot.elapsed, None
        if not self.population.is_settled or self.stepper.failures != snapshot.failures:
            self.stepper.failures = {**snapshot.failures}
            self._ask_changes_afresh()
        self.spending = {**snapshot.spending}

    @contextmanager
    def trial(self, elapsed: float, as_the_end: bool = False) -> Iterator[None]:
        """Within it, the run is at that time, which is before its next stop."""
        if self.finished or (elapsed == self.elapsed and not as_the_end):
            yield
            return
        snapshot = self._snapshot()
        try:
            self.pause_at(elapsed)
            if as_the_end:
                if not self._has_a_frame_now:
                    self._take_frame(elapsed, self.stepper.before)
                self._note_jumps()
            yield
        finally:
            self._restore(snapshot)

    def branch(self, setup: Setup) -> "Engine":
        """A copy, for a setup that may have more tallies or open tiles."""
        other = Engine(setup, self._workers.threads, self._makers)
        other.stop = self.stop
        other._restore(self._snapshot())
        for theirs, ours in zip(other.observers, self.observers, strict=True):
            theirs.go_on_from(ours)
        return other

    # Legs, for a forecast

    def state(self) -> dict[str, np.ndarray]:
        """A copy of all that bears on its animals from now on, but not of when they came."""
        dates = {*self.stepper.watch._fields, *(f"regions_{name}" for name in NOTES)}
        state = {n: each.copy() for n, each in self.arrays(slice(None)).items() if n not in dates}
        return state | {"elapsed": np.array(self.elapsed)}

    def go_on_from(self, state: Mapping[str, np.ndarray]) -> None:
        """That of another engine, or none. It then spends no time on dating arrivals and losses."""
        self.regions.arrival[:] = self.regions.extinction[:] = 0
        if state:
            self.stop = max(int(state["counters"][NEXT_STOP]) - 1, 0)
            self._restore(Snapshot({**state}, float(state["elapsed"]), {}, {}))
            self.population.animals[..., ~self.setup.ever_open.ravel()] = 0

    # Steering

    def pause_at(self, elapsed: float) -> None:
        """Make a stop, at which nothing happens, before the timeline's next."""
        if elapsed > self.elapsed:
            self._integrate_to(elapsed)
            self._look(elapsed, self.stepper.before)

    def steered(self, setup: Setup, animals: Mapping[str, Field]) -> "Engine":
        """From now, under that setup's changes, and with these animals. It may be a new engine."""

        def needs(each: Setup) -> tuple[object, ...]:
            return each.tallies, each.open_tiles, each.pulse_width, suits_float32(each)

        engine, has_changed = self, setup.changes is not self.setup.changes
        if has_changed and needs(setup) != needs(self.setup):
            engine = self.branch(setup)
            self.close()
        engine.setup = setup
        if has_changed:
            engine._ask_changes_afresh()
        if animals:
            engine._put(animals)
        if engine._has_a_frame_now:  # A frame shows all that its instant did.
            engine._counters[NEXT_FRAME] -= 1
            engine._take_frame(engine.elapsed, engine.stepper.before)
        if engine.finished:
            engine._note_jumps()
        return engine

    def _put(self, animals: Mapping[str, Field]) -> None:
        self.sums = None
        for observer in self.observers:
            observer.before(STEERING)
        self.population.put(animals)
        for observer in self.observers:
            observer.after(STEERING)

    @property
    def _has_a_frame_now(self) -> bool:
        return self.finished or self.setup.timeline.frames[self.frames_taken - 1] == self.elapsed
