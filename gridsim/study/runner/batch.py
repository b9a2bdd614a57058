"""A batch: some of a study's runs that share a setup. It is what a worker is sent."""

from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from threading import Event

import numpy as np
from scipy import sparse

from gridsim.engine.interrupts import giving_up_on
from gridsim.engine.kernels.interface import State
from gridsim.engine.loop import Engine, Observer
from gridsim.errors import Notice
from gridsim.results.dataset import Attributes, describe, variables_of
from gridsim.results.frames import Frames, MemoryFrames
from gridsim.results.record import record_of, recorded
from gridsim.results.variables import Detail, Variable
from gridsim.scenario import Setup
from gridsim.scenario.advice.requirements import unmet_requirements
from gridsim.scenario.initial import impossible_starts
from gridsim.scenario.keys import KeyPath
from gridsim.study.runner.leg import Leg
from gridsim.study.runner.packing import pack

REACHED = "reached by infection"  # in `occupancy`, beside the species
SUM_OF = "sum of {}"  # likewise: each group's animals, added up over the runs
SAMPLED = "sampled"  # among the values: by run, compartment, and row of all the `sums` in turn


@dataclass(frozen=True, eq=False)
class Batch:
    setup: Setup
    replicates: np.ndarray
    packed_values: dict[KeyPath, np.ndarray] | None  # those that differ; None for a run on its own
    detail: Detail
    threads: int | None = 1
    sums: Sequence[sparse.csr_array] = ()  # for the first frames: sums of tiles to keep
    leg: Leg | None = None  # the part of its runs to make, if not the whole

    def of_its_runs(self) -> Setup:
        if self.packed_values is None:
            return self.setup.with_run(replicate=int(self.replicates[0]))
        return pack(self.setup, self.packed_values, self.replicates)

    def engine(self, setup: Setup, refused: Mapping[int, str]) -> Engine:
        averages_tallies = setup.mapped and Detail.OCCUPANCY in self.detail
        kind = MemoryFrames if Detail.MAPS in self.detail or averages_tallies else Frames
        frames = partial(kind, brief=True, occupancy=Detail.OCCUPANCY in self.detail)
        means = [_Means] * (Detail.MEANS in self.detail)
        engine = recorded(setup, self.threads, frames, partial(_Samples, sums=self.sums), *means)
        engine.stepper.failures |= refused
        return engine


def refused_runs(setup: Setup) -> dict[int, str]:
    """Those that would be refused on their own, for their values together, and why."""
    refused = unmet_requirements(setup)
    if setup.is_packed:  # Otherwise `resolve` has checked its start.
        refused |= impossible_starts(setup.initial, setup.base, len(setup.replicates))
    return refused


class _Samples(Observer):
    def __init__(self, engine: Engine, sums: Sequence[sparse.csr_array]) -> None:
        self._stepper, self._sums, self.taken = engine.stepper, sums, list[np.ndarray]()

    def at_frame(self, time: float, state: State) -> None:
        if len(self.taken) < len(self._sums):
            by_cell = self._stepper.by_copy(state.animals).T.reshape(self._stepper.map_cells, -1)
            self.taken.append(self._sums[len(self.taken)] @ by_cell)


class _Means(Observer):
    """Of the runs that have not failed: by group, frame, row and column."""

    def __init__(self, engine: Engine) -> None:
        self._engine, model = engine, engine.setup.model
        self._members = np.array([np.isin(model.compartments, n) for n in model.groups.values()])
        frames = len(engine.setup.timeline.frames)
        self.maps = np.zeros((len(model.groups), frames, *engine.setup.grid.shape))

    def at_frame(self, time: float, state: State) -> None:
        stepper = self._engine.stepper
        sound = max(stepper.copies - len(stepper.failures), 1)
        sums = np.einsum("gc,cyx->gyx", self._members, stepper.on_grid(state.animals).sum(axis=1))
        self.maps[:, self._engine.frames_taken] = sums / sound


@dataclass
class BatchResult:
    """`values` has a row for each run; `occupancy` counts the runs in which each tile is held."""

    time: np.ndarray
    values: dict[str, np.ndarray] = field(default_factory=dict)
    occupancy: dict[str, np.ndarray] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    attributes: dict[str, Attributes] = field(default_factory=dict)  # of each of `values`
    warnings: list[Notice] = field(default_factory=list)


def kept_variables(setup: Setup, detail: Detail) -> dict[str, tuple[Variable, str]]:
    return {name: each for name, each in variables_of(setup).items() if each[0].kept & detail}


def run_batch(batch: Batch, abandoned: Event | None) -> BatchResult:
    """It gives up soon after `abandoned` is set, as a thread cannot be stopped from outside."""
    setup = batch.of_its_runs()
    refused = {} if batch.leg and batch.leg.state else refused_runs(setup)
    if len(refused) == len(batch.replicates) or (refused and batch.leg):
        return BatchResult(np.zeros(0), failures=refused)
    if batch.leg:
        with giving_up_on(abandoned):
            values, failures = batch.leg.run(setup, batch.threads, abandoned)
        return BatchResult(np.zeros(0), values, failures=failures)
    with giving_up_on(abandoned), batch.engine(setup, refused) as engine:
        while not engine.finished:
            if abandoned and abandoned.is_set():
                raise CancelledError
            engine.step()
        engine.free_memory()
    return result_of_batch(batch, engine, (setup.run.start + setup.timeline.frames).round(9))


def result_of_batch(batch: Batch, engine: Engine, times: np.ndarray) -> BatchResult:
    setup, stepper, record = engine.setup, engine.stepper, record_of(engine)
    frames = engine.observer(Frames)
    result = BatchResult(times, failures={**stepper.failures}, warnings=record.warnings)
    # Runs that stop at an extinction have fewer frames, and their series are not used.
    stopped_early = frames.saved < len(times)
    for name, (variable, subject) in kept_variables(setup, batch.detail).items():
        result.attributes[name] = describe(variable, subject, batch.setup)
        if not (stopped_early and "time" in variable.dims):
            values = record.values(variable, subject)
            result.values[name] = values if setup.is_packed else values[None]
    if sampled := engine.observer(_Samples).taken:
        by_row = np.vstack(sampled).reshape(-1, stepper.copies, len(setup.model.compartments))
        result.values[SAMPLED] = by_row.transpose(1, 2, 0)
    sound = [copy for copy in range(stepper.copies) if copy not in result.failures]
    if frames.held.size and sound:
        kind = np.min_scalar_type(len(sound))
        counts = [each[:, sound].sum(axis=1, dtype=kind) for each in frames.held[: frames.saved]]
        result.occupancy = dict(zip(setup.model.groups, np.stack(counts, 1), strict=True))
        if setup.infected_row is not None:
            arrival = stepper.on_grid(stepper.watch.arrival[setup.infected_row])[sound]
            reached = [(arrival <= time + 1e-9).sum(axis=0, dtype=kind) for time in times]
            result.occupancy[REACHED] = np.array(reached)
        if Detail.MEANS in batch.detail:
            sums = engine.observer(_Means).maps * len(sound)
            result.occupancy |= zip(map(SUM_OF.format, setup.model.groups), sums, strict=True)
    return result
