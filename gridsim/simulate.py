"""run(): joins a scenario, the engine and a writer."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import xarray as xr

from gridsim.arguments import wrong_argument
from gridsim.display import progress_bar
from gridsim.engine.interrupts import deferring_interrupt
from gridsim.engine.loop import Engine
from gridsim.errors import InputError, MachineError, RunError, option
from gridsim.files.output import PathLike
from gridsim.loading import ScenarioSource, Settings, load_scenario
from gridsim.results import checkpoint, open_result
from gridsim.results.dataset import build_result
from gridsim.results.estimate import estimate, require_room
from gridsim.results.fingerprint import fingerprint
from gridsim.results.frames import DiskFrames, Frames, MemoryFrames
from gridsim.results.reading import format_of
from gridsim.results.record import record_of, recorded
from gridsim.results.workspace import Workspace
from gridsim.scenario import Scenario, Setup, resolve, with_seed

# Checkpoints are spaced so that they take at most this share of a run's time.
_CHECKPOINT_SHARE = 0.05


def run(
    scenario: ScenarioSource,
    output: PathLike | None = None,
    *,
    set: Settings = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run a scenario.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        A bundled name, a scenario file, a Scenario, or a result to run again.
    output : str or Path, optional
        A NetCDF file to write. Frames then go to the disk as they come, so a large run needs
        little memory and can be resumed. Without it, the result is held in memory.
    set : dict, optional
        Keys to change first, as in {"beta": 0.6, "run.duration": 50}.
    overwrite : bool, optional
        Replace `output`, and any unfinished run of it.
    resume : bool, optional
        Take up an interrupted run of `output`.
    threads : int, optional
        How many cores to use; by default all. The result is the same for any number.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.

    Returns
    -------
    xarray.Dataset
        Each compartment's maps through time, with totals, and times of arrival and extinction.

    Examples
    --------
    >>> import gridsim
    >>> result = gridsim.run("single-square", set={"beta": 0.6})
    >>> round(float(result.red_extinction_time), 1)
    17.9
    """
    scenario = load_scenario(scenario, set)
    require_threads(threads)
    if output is None:
        if resume:
            raise InputError("Only a run that writes to a file can be resumed. Give its output.")
        return run_setup(resolve(scenario), threads, progress)
    with Workspace(output, checkpoint.CHECKPOINT, overwrite, resume) as workspace:
        if finished := workspace.finished_result():
            require_same_work(finished, scenario, lambda s, _: fingerprint(resolve(s)))
        else:
            if workspace.resuming:
                scenario = with_seed(scenario, checkpoint.read_header(workspace.folder)["seed"])
            with workspace.reporting_failed_writes():
                _run_to_file(resolve(scenario), workspace, threads, progress)
        workspace.publish()
    return open_result(workspace.output)


def require_threads(threads: int | None) -> None:
    if threads is not None and threads not in range(1, 1025):
        raise wrong_argument("threads", threads, "a number from 1 to 1024")


def run_setup(
    setup: Setup, threads: int | None = None, progress: bool | None = False, maps: bool = True
) -> xr.Dataset:
    """Run in memory."""
    if maps:
        require_room(estimate(setup, 1), None)
    with recorded(setup, threads, MemoryFrames if maps else Frames) as engine:
        _drive(engine, progress, lambda: None)
        return build_result(record_of(engine))


def require_same_work(
    finished: Path, scenario: Scenario, fingerprint_of: Callable[[Scenario, int], str]
) -> None:
    """Resuming what has already finished gives its result, if it is the same work.

    `fingerprint_of` is told the format of that result too.
    """
    with open_result(finished) as result:
        stored, seed = result.attrs.get("fingerprint"), result.attrs.get("seed")
        version = format_of(result)
    if stored != fingerprint_of(with_seed(scenario, seed), version):
        raise InputError(
            f"{finished}: it is the finished result of a different scenario or inputs, so there is "
            f"nothing to resume. Choose another name, or use {option('overwrite', True)} without "
            f"{option('resume')}."
        )


def _drive(engine: Engine, progress: bool | None, between: Callable[[], None]) -> None:
    with progress_bar(engine.setup.run.duration, "years", progress) as bar:
        while not engine.finished:
            engine.step()
            bar.update(engine.elapsed - bar.n)
            between()
    engine.free_memory()


def _run_to_file(
    setup: Setup, workspace: Workspace, threads: int | None, progress: bool | None
) -> None:
    from gridsim.results.netcdf import add_dataset, add_frames, writing_result

    folder, identity = workspace.folder, fingerprint(setup)
    written = sum(path.stat().st_size for path in folder.iterdir())
    require_room(estimate(setup, 1), workspace.output, written)
    workspace.begin()
    on_disk = partial(DiskFrames, path=folder / checkpoint.FRAMES)
    with (
        recorded(setup, threads, on_disk) as engine,
        closing(engine.observer(DiskFrames)) as frames,
    ):
        if workspace.resuming:
            checkpoint.restore_checkpoint(folder, engine, identity)
        save = partial(checkpoint.save_checkpoint, folder, engine, identity)
        try:
            _drive_with_checkpoints(engine, progress, save)
        except RunError as error:
            if not isinstance(error, MachineError):
                workspace.forget_progress()  # Resumed, it would only fail again at the same place.
            raise
        result = build_result(record_of(engine)).assign_attrs(fingerprint=identity)
        with workspace.drafting() as draft, writing_result(draft) as file:
            add_dataset(file, result)
            add_frames(file, setup, frames)


def _drive_with_checkpoints(
    engine: Engine, progress: bool | None, save: Callable[[], None]
) -> None:
    period = engine.setup.run.checkpoint_seconds
    due = time.monotonic() + period

    def between() -> None:
        nonlocal due
        began = time.monotonic()
        if began >= due or interrupted.is_set():
            save()
            now = time.monotonic()
            pause = max(period, (now - began) / _CHECKPOINT_SHARE)
            due = now + pause if period else now
        if interrupted.is_set():
            raise KeyboardInterrupt

    with deferring_interrupt() as interrupted:
        _drive(engine, progress, between)
