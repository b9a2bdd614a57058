"""run(): joins a scenario, the engine and a writer."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr

from gridsim.engine.simulation import Simulation
from gridsim.engine.workers import default_threads
from gridsim.errors import InputError, MachineError, RunError, blame
from gridsim.files.output import PathLike
from gridsim.files.progress import progress_bar
from gridsim.results import checkpoint, open_result
from gridsim.results.dataset import build_result, fingerprint
from gridsim.results.estimate import Estimate, estimate, require_room
from gridsim.results.frames import DiskFrames, Frames, MemoryFrames
from gridsim.results.reading import scenario_of
from gridsim.results.workspace import Workspace
from gridsim.scenario import Scenario, Setup, find_scenario, resolve

ScenarioSource: TypeAlias = Scenario | xr.Dataset | PathLike

# Checkpoints are spaced so that they take at most this share of a run's time.
_CHECKPOINT_SHARE = 0.05


def load_scenario(source: ScenarioSource, set: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a bundled name, a file or a result, with the keys in `set` changed."""
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, xr.Dataset):
        scenario = scenario_of(open_result(source))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a scenario. Give a name, a file, a result, or "
            "gridsim.Scenario(model=..., ...)."
        )
    elif Path(source).suffix.lower() == ".nc":
        with open_result(source) as result, blame(source):
            scenario = scenario_of(result)
    else:
        scenario = find_scenario(source)
    return scenario.with_values(set or {})


def check(scenario: ScenarioSource, *, set: Mapping[str, Any] | None = None) -> Estimate:
    """Validate a scenario and its inputs without running it, and estimate its time and size."""
    cost = estimate(resolve(load_scenario(scenario, set)), default_threads())
    require_room(cost, Path("outputs"))
    return cost


def run(
    scenario: ScenarioSource,
    output: PathLike | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run a scenario: a bundled name, a file, a Scenario, or a result to run again.

    With `output`, frames stream to disk, and the NetCDF file is returned opened lazily. `resume`
    takes up an interrupted run of it. `set` changes keys first: {"beta": 0.6, "run.duration": 50}.
    """
    scenario = load_scenario(scenario, set)
    if threads is not None and not 1 <= threads <= 1024:
        raise InputError(f"threads: it is {threads}. Give a number from 1 to 1024.")
    if output is None:
        if resume:
            raise InputError("Only a run that writes to a file can be resumed. Give its output.")
        return run_setup(resolve(scenario), threads, progress)
    with Workspace(output, checkpoint.CHECKPOINT, overwrite, resume) as workspace:
        if finished := workspace.finished_result():
            require_same_work(finished, scenario, lambda s: fingerprint(resolve(s)))
        else:
            if workspace.resuming:
                scenario = with_seed(scenario, checkpoint.read_header(workspace.folder)["seed"])
            with workspace.reporting_failed_writes():
                _run_to_file(resolve(scenario), workspace, threads, progress)
        workspace.publish()
    return open_result(workspace.output)


def run_setup(
    setup: Setup, threads: int | None = None, progress: bool | None = False, maps: bool = True
) -> xr.Dataset:
    """Run in memory."""
    if maps:
        require_room(estimate(setup, 1), None)
    with Simulation(setup, threads) as simulation:
        frames = MemoryFrames(simulation) if maps else Frames(simulation)
        _drive(simulation, frames, progress, lambda: None)
        return build_result(simulation, frames)


def with_seed(scenario: Scenario, seed: Any) -> Scenario:
    """Give a scenario that names no seed the one that was chosen for it earlier."""
    unseeded = scenario.run.seed is None and seed is not None
    return scenario.with_values({"run.seed": int(seed)} if unseeded else {})


def require_same_work(finished: Path, scenario: Scenario, mark: Callable[[Scenario], str]) -> None:
    """Resuming what has already finished gives its result, if it is the same work."""
    with open_result(finished) as result:
        stored, seed = result.attrs.get("fingerprint"), result.attrs.get("seed")
    if stored != mark(with_seed(scenario, seed)):
        raise InputError(
            f"{finished}: it is the finished result of a different scenario or inputs, so there is "
            "nothing to resume. Choose another name, or use --overwrite without --resume."
        )


def _drive(
    simulation: Simulation, frames: Frames, progress: bool | None, between: Callable[[], None]
) -> None:
    with progress_bar(simulation.setup.run.duration, "years", progress) as bar:
        while not simulation.finished:
            simulation.step(frames.save)
            bar.update(simulation.elapsed - bar.n)
            between()


def _run_to_file(
    setup: Setup, workspace: Workspace, threads: int | None, progress: bool | None
) -> None:
    from gridsim.results.netcdf import add_dataset, add_frames, writing_result

    folder, mark = workspace.folder, fingerprint(setup)
    written = sum(path.stat().st_size for path in folder.iterdir())
    require_room(estimate(setup, 1), workspace.output, written)
    workspace.begin()
    with (
        Simulation(setup, threads) as simulation,
        closing(DiskFrames(simulation, folder / checkpoint.FRAMES)) as frames,
    ):
        if workspace.resuming:
            checkpoint.restore_checkpoint(folder, simulation, frames, mark)
        save = partial(checkpoint.save_checkpoint, folder, simulation, frames, mark)
        try:
            _drive_with_checkpoints(simulation, frames, progress, save)
        except RunError as error:
            if not isinstance(error, MachineError):
                workspace.forget_progress()  # Resumed, it would only fail again at the same place.
            raise
        result = build_result(simulation, frames).assign_attrs(fingerprint=mark)
        with workspace.drafting() as draft, writing_result(draft) as file:
            add_dataset(file, result)
            add_frames(file, setup, frames)


def _drive_with_checkpoints(
    simulation: Simulation, frames: Frames, progress: bool | None, save: Callable[[], None]
) -> None:
    period = simulation.setup.run.checkpoint_seconds
    due = time.monotonic() + period

    def between() -> None:
        nonlocal due
        began = time.monotonic()
        if began >= due or interrupted.is_set():
            save()
            now = time.monotonic()
            due = now + (period and max(period, (now - began) / _CHECKPOINT_SHARE))
        if interrupted.is_set():
            raise KeyboardInterrupt

    with _deferring_interrupt() as interrupted:
        _drive(simulation, frames, progress, between)


@contextmanager
def _deferring_interrupt() -> Iterator[threading.Event]:
    """Hold the first Ctrl-C until the state is whole enough to save. A second acts at once."""
    interrupted = threading.Event()
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield interrupted
        return

    def note(*_: Any) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
