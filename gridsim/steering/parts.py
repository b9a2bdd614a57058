"""The engines of a Simulation: one, or several where its replicates cannot all be packed together.

Looking between two stops of the timeline is a trial that is then undone, so it changes nothing.
Altering makes a real stop. The parameters that have been set are one more change, after the
scenario's own, so they mean just what a [[change]] means.
"""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from gridsim.engine.simulation import Simulation as Engine
from gridsim.errors import InputError
from gridsim.results.estimate import estimate, require_memory
from gridsim.results.frames import Frames
from gridsim.scenario import Setup
from gridsim.scenario.advice.requirements import unmet_requirements
from gridsim.scenario.conditions import Change, Field
from gridsim.scenario.places import Openings
from gridsim.scenario.pulses import narrowest_pulse
from gridsim.study.runner.batch import Batch, BatchResult, frames_for, result_of_batch
from gridsim.study.runner.members import Members


@dataclass(eq=False)
class Part:
    """The runs that are packed into one engine."""

    runs: np.ndarray  # their places among all the replicates
    threads: int | None
    engine: Engine
    frames: Frames
    batch: Batch | None = None
    unmet: dict[int, str] = field(default_factory=dict)  # runs whose draws make no sense

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.runs), *self.engine.setup.grid.shape

    @property
    def failed(self) -> list[int]:
        return [*self.engine.stepper.failures, *self.unmet]

    def own(self, values: Field) -> Field:
        """Of a map for each replicate, those of its runs."""
        if np.ndim(values) < 3:
            return values
        return np.asarray(values)[self.runs if len(self.runs) > 1 else self.runs[0]]

    def has_a_frame_at(self, time: float) -> bool:
        return bool(self.frames.series["time"][0, -1] == time)

    def animals_at(self, elapsed: float) -> np.ndarray:
        """By compartment, run, row and column."""
        with self._trial(elapsed > self.engine.elapsed):
            self.engine.pause_at(elapsed, lambda *_: None)
            stepper = self.engine.stepper
            animals = stepper.on_grid(stepper.before.animals)
            animals = np.where(self.engine.setup.ever_open, animals, np.nan)
            animals[:, self.failed] = np.nan
        return animals

    @contextmanager
    def ending_at(self, elapsed: float) -> Iterator[tuple[Engine, Frames]]:
        engine, frames = self.engine, self.frames
        with self._trial():
            engine.pause_at(elapsed, frames.save)
            if not self.has_a_frame_at(time := round(engine.setup.run.start + elapsed, 9)):
                frames.save(time, engine.stepper.before)
            engine.note_jumps()
            yield engine, frames

    def of_batch(self, elapsed: float) -> BatchResult:
        assert self.batch
        with self.ending_at(elapsed) as (engine, frames):
            times = frames.series["time"][0]
            return copy.deepcopy(result_of_batch(self.batch, engine, frames, times, self.unmet))

    @contextmanager
    def _trial(self, is_needed: bool = True) -> Iterator[None]:
        snapshot, saved = self.engine.snapshot() if is_needed else None, self.frames.saved
        try:
            yield
        finally:
            if snapshot:
                self.engine.restore(snapshot)
                self.frames.saved = saved

    def under(self, setup: Setup) -> "Part":
        """A copy, in an engine of its own."""
        engine = Engine(setup, self.threads)
        engine.restore(self.engine.snapshot())
        return replace(self, engine=engine, frames=self.frames.continued_by(engine))

    def steered(self, fields: Mapping[str, Field]) -> Setup:
        values = {name: self.own(each) for name, each in fields.items()}
        return _with_values_from(self.engine.last_stop, self.engine.setup, values)

    def follow(self, setup: Setup) -> None:
        if not self.engine.can_follow(setup):
            larger = self.under(setup)
            self.engine.close()
            self.engine, self.frames = larger.engine, larger.frames
        self.engine.follow(setup)


def parts_of(members: Members, threads: int | None) -> list[Part]:
    setup, groups = members.setup, members.divide(range(len(members)), 1)
    held = len(setup.timeline.frames) * len(setup.model.groups) * setup.ever_open.size
    needed = len(members) * (estimate(setup, 1).memory + held)
    require_memory(needed, "Use fewer replicates, larger tiles, or fewer frames.")
    parts, threads = [], threads if len(groups) == 1 else 1
    for runs in groups:
        batch = members.batch(runs, 1)
        # Even a run on its own is packed, so that its failure leaves the others going.
        engine = Engine(replace(batch.of_its_runs(), packed_replicates=batch.replicates), threads)
        frames, unmet = frames_for(engine, members.detail), unmet_requirements(engine.setup)
        parts.append(Part(runs, threads, engine, frames, batch, unmet))
    return parts


def _with_values_from(stop: int, setup: Setup, values: Mapping[str, Field]) -> Setup:
    """With these values in force from that stop, over all others."""
    at = len(setup.changes) if setup.steered_change is None else setup.steered_change
    merged = {} if setup.steered_change is None else dict(setup.changes[at].values)
    for name, new in values.items():
        has_gaps = name in merged and np.isnan(new).any()
        merged[name] = np.where(np.isnan(new), merged[name], new) if has_gaps else new
    changes = [*setup.changes[:at], Change(None, merged)]
    switches = {each: own - {at} for each, own in setup.timeline.switches.items()}
    switches = {each: own for each, own in switches.items() if own or each == 0}
    switches[stop] = switches.get(stop, set()) | {at}
    timeline = replace(setup.timeline, switches=switches)
    pulse_width = min(setup.pulse_width, narrowest_pulse(setup.base, changes, setup.run))
    steered = replace(
        setup, changes=changes, timeline=timeline, steered_change=at, pulse_width=pulse_width
    )
    if not setup.base.opening_names.isdisjoint(values):
        steered = _with_tiles_opened(steered)
    # New tallies come after the old, whose numbers so far are kept by their places.
    tallies = list(dict.fromkeys([*setup.tallies, *steered.tallies]))
    return steered if tallies == steered.tallies else steered.with_run(tally=tallies)


def _with_tiles_opened(setup: Setup) -> Setup:
    no_luck = [False] * len(setup.changes)
    openings = Openings(setup.base, setup.changes, setup.timeline, no_luck, setup.run.start)
    ever_open = setup.ever_open | openings.ever_open
    for name in setup.model.parameters:
        gaps = np.isnan(setup.base.values[name]) & ever_open & ~setup.ever_open
        if gaps.any() and not setup.model.parameters[name].capacity:
            place = setup.grid.describe_tile(*np.argwhere(gaps)[0][-2:])
            raise InputError(f"That would open {place}, where the scenario has no {name}. Add it.")

    def cells(zone: np.ndarray | None) -> np.ndarray:
        return np.flatnonzero(ever_open if zone is None else ever_open & zone)

    releases = [
        each if each.zone is None else each._replace(cells=cells(each.zone))
        for each in setup.releases
    ]
    removals = [each._replace(cells=cells(each.zone)) for each in setup.removals]
    return replace(setup, ever_open=ever_open, releases=releases, removals=removals)
