"""A batch: some of a study's runs that share a setup. It is what a worker is sent."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from gridsim.engine.kernels.interface import State
from gridsim.engine.regions import FIRST_ZONE
from gridsim.engine.simulation import Save, Simulation
from gridsim.errors import GridsimError, MachineError
from gridsim.results.dataset import Attributes, describe, variables_of
from gridsim.results.frames import Frames, MemoryFrames
from gridsim.results.outcomes import fate_of
from gridsim.results.record import Record, record_of
from gridsim.results.variables import Detail, Variable
from gridsim.scenario import Setup
from gridsim.scenario.keys import KeyPath
from gridsim.study.runner.packing import pack


@dataclass(frozen=True, eq=False)
class Batch:
    setup: Setup
    replicates: np.ndarray
    packed_values: dict[KeyPath, np.ndarray] | None  # None if the runs cannot be packed
    detail: Detail
    threads: int = 1


@dataclass
class BatchResult:
    """`values` has a row for each run; `occupancy` counts the runs in which each tile is held."""

    time: np.ndarray
    values: dict[str, np.ndarray] = field(default_factory=dict)
    occupancy: dict[str, np.ndarray] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    attributes: dict[str, Attributes] = field(default_factory=dict)  # of each of `values`


def kept_variables(setup: Setup, detail: Detail) -> dict[str, tuple[Variable, str]]:
    return {name: each for name, each in variables_of(setup).items() if each[0].kept & detail}


def run_batch(batch: Batch, abandoned: Event | None) -> BatchResult:
    """It gives up soon after `abandoned` is set, as a thread cannot be stopped from outside."""
    setup = batch.setup
    result = BatchResult((setup.run.start + setup.timeline.frames).round(9))
    if batch.packed_values is None:
        _run_one_by_one(batch, result, abandoned)
    else:
        _run_packed(batch, pack(setup, batch.packed_values, batch.replicates), result, abandoned)
    for name, (variable, subject) in kept_variables(setup, batch.detail).items():
        result.attributes[name] = describe(variable, subject, setup)
    return result


def _finish(simulation: Simulation, save: Save, abandoned: Event | None) -> None:
    while not simulation.finished:
        if abandoned and abandoned.is_set():
            raise CancelledError
        simulation.step(save)


def _run_one_by_one(batch: Batch, result: BatchResult, abandoned: Event | None) -> None:
    for at, replicate in enumerate(batch.replicates.tolist()):
        try:
            record, held = _run_one(batch, batch.setup.with_run(replicate=replicate), abandoned)
        except MachineError:
            raise
        except GridsimError as error:
            result.failures[at] = str(error)
            continue
        # A run that stops at an extinction has fewer frames, and its series are not used.
        stopped_early = len(record.series["time"]) < len(result.time)
        for name, (variable, subject) in kept_variables(batch.setup, batch.detail).items():
            values = record.values(variable, subject)
            if "time" in variable.dims and stopped_early:
                continue
            if name not in result.values:
                shape = len(batch.replicates), *values.shape
                result.values[name] = np.zeros(shape, values.dtype)
            result.values[name][at] = values
        for species, maps in held.items():
            so_far = result.occupancy.get(species, np.uint8(0))
            result.occupancy[species] = so_far + maps.astype(np.uint8)


def _run_one(
    batch: Batch, setup: Setup, abandoned: Event | None
) -> tuple[Record, dict[str, np.ndarray]]:
    """With, for each species, whether it holds each tile in each frame, if that is wanted."""
    with Simulation(setup, batch.threads) as simulation:
        frames = MemoryFrames(simulation) if Detail.MAPS in batch.detail else Frames(simulation)
        watch, species = simulation.stepper.watch, len(setup.model.species)
        held = []

        def save(time: float, state: State) -> None:
            frames.save(time, state)
            if Detail.OCCUPANCY in batch.detail:
                levels = watch.weights[:species] @ state.animals
                held.append(simulation.stepper.on_grid(levels >= watch.thresholds[:species, None]))

        _finish(simulation, save, abandoned)
    by_species = zip(setup.model.species, np.stack(held, 1), strict=True) if held else ()
    return record_of(simulation, frames), dict(by_species)


def _run_packed(batch: Batch, setup: Setup, result: BatchResult, abandoned: Event | None) -> None:
    """Gives what `_run_one_by_one` would, taking each tile's numbers for the regional ones."""
    runs, frames = len(batch.replicates), len(result.time)
    totals = np.zeros((runs, frames, len(setup.model.compartments)))
    tallies = np.zeros((runs, frames, len(setup.tallies)))
    frame_numbers = iter(range(frames))

    def save(time: float, state: State) -> None:
        frame = next(frame_numbers)
        totals[:, frame] = state.animals[:, :runs].T
        tallies[:, frame] = state.tallies[:, :runs].T

    with Simulation(setup, batch.threads) as simulation:
        _finish(simulation, save, abandoned)
    watch, species = simulation.stepper.watch, len(setup.model.species)

    def by_region(rows: np.ndarray) -> np.ndarray:
        regional = rows[-species:, :runs].T
        return np.repeat(regional[:, None], FIRST_ZONE + len(setup.zones), axis=1)

    zones = np.repeat(totals[:, :, None], len(setup.zones), axis=2)
    record = Record(
        setup,
        {"totals": totals, "tallies": tallies, "zones": zones},
        by_region(watch.extinction),
        by_region(fate_of(watch.above, watch.returned, watch.extinction)),
    )
    for name, (variable, subject) in kept_variables(setup, batch.detail).items():
        result.values[name] = record.values(variable, subject)
    result.failures = simulation.stepper.failures
