"""Hands a study's batches to a pool, and gathers what comes back."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future

import numpy as np

from gridsim.errors import InputError, MachineError, RunError
from gridsim.files.progress import progress_bar
from gridsim.results.estimate import estimate, require_memory
from gridsim.results.measures import Measure
from gridsim.results.variables import Detail
from gridsim.study.runner.batch import BatchResult
from gridsim.study.runner.executors import Pool
from gridsim.study.runner.members import Members
from gridsim.study.runner.store import BatchFiles

Finished = Iterator[tuple[np.ndarray, BatchResult]]


def run_members(
    members: Members, pool: Pool, progress: bool | None = False, store: BatchFiles | None = None
) -> Finished:
    """Yields each batch's members and result: first those in `store`, then the rest as they end."""
    if pool.local:
        cost = estimate(members.setup, 1)
        each = cost.memory
        if members.detail & (Detail.MAPS | Detail.OCCUPANCY):
            each += cost.result
        require_memory(each * min(pool.width, len(members)), "Use larger tiles, or fewer frames.")
    to_run = np.ones(len(members), bool)
    with progress_bar(len(members), "runs", progress) as bar:
        for indices, result in store.finished() if store else ():
            to_run[indices] = False
            members.pass_on(result.warnings, indices)
            bar.update(len(indices))
            yield indices, result
        batches = members.divide(np.flatnonzero(to_run), pool.width)
        for indices, result in _run(members, batches, pool):
            if store:
                store.save(indices, result)
            members.pass_on(result.warnings, indices)
            bar.update(len(indices))
            yield indices, result


def measure(
    members: Members, pool: Pool, measures: Sequence[Measure], progress: bool | None = False
) -> np.ndarray:
    """By run and measure."""
    found = np.empty((len(members), len(measures)))
    for indices, result in run_members(members, pool, progress):
        for at, message in result.failures.items():
            raise RunError(f"The run with {members.describe(indices[at])} failed. {message}")
        for column, each in enumerate(measures):
            found[indices, column] = each.of_batch(result.values, members.setup)
    return found


def _run(members: Members, batches: list[np.ndarray], pool: Pool) -> Finished:
    threads = pool.width if pool.local and len(batches) == 1 else 1
    waiting = batches[::-1]
    running: dict[Future[BatchResult], np.ndarray] = {}
    abandoned = threading.Event()

    def submit(indices: np.ndarray) -> Future[BatchResult]:
        try:
            batch = members.batch(indices, threads)
        except InputError as error:
            failed: Future[BatchResult] = Future()
            failed.set_exception(error)
            return failed
        return pool.submit(batch, abandoned)

    try:
        while waiting or running:
            if waiting and len(running) < 2 * pool.width:
                indices = waiting.pop()
                running[submit(indices)] = indices
            else:
                future = pool.next_done(running)
                indices = running.pop(future)
                yield indices, _result_of(future, len(indices))
    finally:
        abandoned.set()
        for future in running:
            future.cancel()


def _result_of(future: Future[BatchResult], runs: int) -> BatchResult:
    try:
        return future.result()
    except MachineError:
        raise
    except Exception as error:  # Whatever befell this batch, the others are kept.
        message = str(error) or type(error).__name__
        return BatchResult(np.zeros(0), failures=dict.fromkeys(range(runs), message))
