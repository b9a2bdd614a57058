"""Hands a study's batches to this machine's cores or to a cluster, and gathers what comes back."""

import logging
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from threading import Event
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gridsim.arguments import as_text, wrong_argument
from gridsim.display import progress_bar
from gridsim.engine.workers import default_threads
from gridsim.errors import InputError, MachineError, RunError
from gridsim.results.estimate import estimate, require_memory
from gridsim.results.measures import Measure
from gridsim.results.variables import Detail
from gridsim.study.runner.batch import Batch, BatchResult, run_batch
from gridsim.study.runner.cluster import Cluster
from gridsim.study.runner.members import Members
from gridsim.study.runner.store import BatchFiles

if TYPE_CHECKING:
    from distributed import Client


CONNECT_SECONDS = 10
Finished = Iterator[tuple[np.ndarray, BatchResult]]


class Cores:
    """Kernels release the GIL, so threads share one compilation and need no set-up."""

    local = True

    def __init__(self) -> None:
        self.width = default_threads()  # how many batches can run at once
        self._executor = ThreadPoolExecutor(self.width)

    def submit(self, batch: Batch, abandoned: Event) -> Future[BatchResult]:
        return self._executor.submit(run_batch, batch, abandoned)

    def next_done(self, futures: Collection[Future[BatchResult]]) -> Future[BatchResult]:
        return wait(futures, return_when=FIRST_COMPLETED).done.pop()

    def close(self) -> None:
        self._executor.shutdown(wait=False)


Pool: TypeAlias = Cores | Cluster


@contextmanager
def open_pool(options: Mapping[str, Any]) -> Iterator[Pool]:
    scheduler, client = options.get("scheduler"), options.get("client")
    if scheduler is not None and client is not None:
        raise InputError("Give a scheduler's address or a client, not both.")
    if scheduler is not None:
        scheduler = as_text("scheduler", scheduler, 'an address, such as "tcp://HOST:8786"')
    if client is not None and not hasattr(client, "nthreads"):
        raise wrong_argument("client", client, "a distributed.Client")
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(_own_client(scheduler))
        pool: Pool = Cores() if client is None else Cluster(client)
        yield stack.enter_context(closing(pool))


@contextmanager
def _own_client(address: str) -> Iterator["Client"]:
    """Dask logs tracebacks when it loses its scheduler, which we report in plain words."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    client = _connect(address)
    with ExitStack() as stack:
        for handler in logging.getLogger("distributed").handlers:
            handler.addFilter(is_plain)
            stack.callback(handler.removeFilter, is_plain)
        yield stack.enter_context(client)


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A cluster needs Dask. In gridsim\'s folder, run: pip install ".[cluster]"'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None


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
