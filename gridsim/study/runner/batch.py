"""A batch: some of a study's runs that share a setup. It is what a worker is sent."""

from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any, Literal

import numpy as np

from gridsim.engine.kernels.interface import State
from gridsim.engine.simulation import Save, Simulation
from gridsim.errors import GridsimError, MachineError
from gridsim.results.dataset import fate, input_variables, result_variables
from gridsim.results.frames import Frames, MemoryFrames
from gridsim.scenario import Setup
from gridsim.study.runner.packing import pack

# totals: of species. compartments: their totals too. occupancy, maps: totals and those.
Detail = Literal["totals", "compartments", "occupancy", "maps"]


@dataclass
class Findings:
    """`values` has a row for each run; `occupancy` counts the runs in which each tile is held."""

    time: np.ndarray
    values: dict[str, np.ndarray] = field(default_factory=dict)
    occupancy: dict[str, np.ndarray] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    layout: dict[str, Any] = field(
        default_factory=dict
    )  # each variable's dimensions and attributes


@dataclass(frozen=True, eq=False)
class Batch:
    setup: Setup
    replicates: np.ndarray
    lanes: dict[tuple[str, ...], np.ndarray] | None  # None if the runs cannot be packed
    detail: Detail
    threads: int = 1


def run_batch(batch: Batch, abandoned: Event | None) -> Findings:
    """It gives up soon after `abandoned` is set, as a thread cannot be stopped from outside."""
    findings = Findings((batch.setup.run.start + batch.setup.timeline.frames).round(9))
    if batch.lanes is not None:
        _run_packed(batch, pack(batch.setup, batch.lanes, batch.replicates), findings, abandoned)
        return findings
    for at, replicate in enumerate(batch.replicates.tolist()):
        setup = replace(
            batch.setup, run=batch.setup.run.model_copy(update={"replicate": replicate})
        )
        try:
            _run_one(batch, setup, at, findings, abandoned)
        except MachineError:
            raise
        except GridsimError as error:
            findings.failures[at] = str(error)
    return findings


def _finish(simulation: Simulation, save: Save, abandoned: Event | None) -> None:
    while not simulation.finished:
        if abandoned and abandoned.is_set():
            raise CancelledError
        simulation.step(save)


def _is_kept(name: str, dims: tuple[str, ...], setup: Setup, detail: Detail) -> bool:
    if name.endswith(("_area", "_released", "_removed", "_lost")):
        return False
    if "x" in dims:
        return detail == "maps"
    whose = name.removesuffix("_total")
    part = whose in setup.model.compartments and whose not in setup.model.species
    return not part or detail in ("compartments", "maps")


def _run_one(
    batch: Batch, setup: Setup, at: int, findings: Findings, abandoned: Event | None
) -> None:
    with Simulation(setup, batch.threads) as simulation:
        frames = MemoryFrames(simulation) if batch.detail == "maps" else Frames(simulation)
        watch, species = simulation.stepper.watch, len(setup.model.species)
        held = []

        def save(time: float, state: State) -> None:
            frames.save(time, state)
            if batch.detail == "occupancy":
                levels = watch.weights[:species] @ state.animals
                held.append(simulation.stepper.on_grid(levels >= watch.thresholds[:species, None]))

        _finish(simulation, save, abandoned)
    land = {
        name: each for name, each in input_variables(setup).items() if name in setup.base.values
    }
    for name, (dims, values, about) in (result_variables(simulation, frames) | land).items():
        if _is_kept(name, dims, setup, batch.detail):
            if name not in findings.values:
                findings.values[name] = np.zeros(
                    (len(batch.replicates), *np.shape(values)), values.dtype
                )
                findings.layout[name] = dims, about
            # A run that stops at an extinction has fewer frames, and its series are not used.
            if np.shape(values) == findings.values[name].shape[1:]:
                findings.values[name][at] = values
    for name, maps in zip(setup.model.species, np.stack(held, 1), strict=True) if held else ():
        findings.occupancy[name] = findings.occupancy.get(name, np.uint8(0)) + maps.astype(np.uint8)


def _run_packed(batch: Batch, setup: Setup, findings: Findings, abandoned: Event | None) -> None:
    """Gives what `_run_one` would, taking each tile's numbers for the regional ones."""
    model, runs = setup.model, len(batch.replicates)
    groups = dict(model.species)
    if batch.detail == "compartments":
        groups |= {name: [name] for name in model.compartments}
    members = np.array([np.isin(model.compartments, names) for names in groups.values()], float)
    names = [*(f"{name}_total" for name in groups), *(f"{flow}_tally" for flow in setup.tallies)]
    series = np.zeros((len(names), len(findings.time), runs))
    frames = iter(series.swapaxes(0, 1))

    def save(time: float, state: State) -> None:
        frame = next(frames)
        frame[: len(groups)] = np.einsum("gc,cr->gr", members, state.animals[:, :runs])
        frame[len(groups) :] = state.carried[:-1, :runs]

    with Simulation(setup, batch.threads) as simulation:
        # One frame through the usual recorder tells each variable's dimensions and attributes.
        example = Frames(simulation)
        example.save(0.0, simulation.stepper.before)
        _finish(simulation, save, abandoned)
    found = dict(zip(names, series.swapaxes(1, 2), strict=True))
    watch = simulation.stepper.watch
    for at, species in enumerate(model.species, -len(model.species)):
        times = watch.extinction[at, :runs]
        fates = fate(watch.above[at, :runs], watch.returned[at, :runs], times)
        for scope in (species, f"{species}_mean"):
            found |= {f"{scope}_extinction_time": times, f"{scope}_fate": fates}
        for ending in ("total", "extinction_time", "fate") if setup.zones else ():
            whole = found[f"{species}_{ending}"]
            found[f"{species}_zone_{ending}"] = np.stack([whole] * len(setup.zones), axis=1)
    variables = result_variables(simulation, example)
    findings.values = found
    findings.layout = {name: (variables[name][0], variables[name][2]) for name in found}
    findings.failures = simulation.stepper.failures
