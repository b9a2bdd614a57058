"""Running batches on a Dask cluster, whose workers must have this very version of gridsim."""

import hashlib
import pickle
import pkgutil
import time
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from threading import Event
from typing import TYPE_CHECKING

from gridsim.errors import GridsimError, InputError, RunError, option, warn
from gridsim.study.runner.batch import Batch, BatchResult, run_batch

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as Task

_VERSION = "gridsim:__version__"
_POLL_SECONDS = 0.005
_LARGE = 2**20  # bytes of an array that is sent once, and not with every batch


class Cluster:
    local = False

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._tasks: dict[Future[BatchResult], Task] = {}
        self._arrays: dict[bytes, Task] = {}  # those of the last batch, by their hashes
        with self._reporting_its_loss():
            threads = sum(client.nthreads().values())
            self._check_workers()
        if not threads:
            warn(
                "no-workers",
                "The cluster has no workers yet. The study waits for one: `dask worker ADDRESS`.",
            )
        self.width = max(threads, 4)

    def submit(self, batch: Batch, abandoned: Event) -> Future[BatchResult]:
        import dask

        future: Future[BatchResult] = Future()
        arrays: list[pickle.PickleBuffer] = []
        order = pickle.dumps(_Order(batch), protocol=5, buffer_callback=arrays.append)
        # Dask would advise scattering, but what is scattered is lost with its worker.
        quiet = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"})
        with quiet, self._reporting_its_loss():
            self._tasks[future] = self._client.submit(
                pickle.loads, order, buffers=self._on_the_cluster(arrays), pure=False
            )
        return future

    def _on_the_cluster(self, arrays: list[pickle.PickleBuffer]) -> list["Task"]:
        """Batches mostly share their maps, so only those that the last one lacked are sent."""
        hashes = [hashlib.sha256(each.raw()).digest() for each in arrays]
        self._arrays = {key: self._arrays[key] for key in hashes if key in self._arrays}
        for key, each in zip(hashes, arrays, strict=True):
            if key not in self._arrays:
                self._arrays[key] = self._client.submit(bytes, bytes(each.raw()), pure=False)
        return [self._arrays[key] for key in hashes]

    def next_done(self, futures: Collection[Future[BatchResult]]) -> Future[BatchResult]:
        """It polls, so as to notice at once if the scheduler is lost."""
        while True:
            with self._reporting_its_loss():
                for future in futures:
                    if future in self._tasks and self._tasks[future].done():
                        self._collect(future, self._tasks.pop(future))
                    if future.done():
                        return future
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        self._arrays.clear()
        if self._tasks:
            with suppress(RunError), self._reporting_its_loss():
                self._client.cancel(list(self._tasks.values()))

    def _collect(self, future: Future[BatchResult], task: "Task") -> None:
        if task.status == "error":
            self._check_workers()  # One that joined late may be too old to read its order.
            future.set_exception(task.exception())
            return
        version, result = task.result()
        _check_version(version, "A Dask worker")
        future.set_result(result)

    def _check_workers(self) -> None:
        # The standard library does the asking, so that any worker can answer.
        answers = self._client.run(pkgutil.resolve_name, _VERSION, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, str):
                _check_version(answer, f"The Dask worker at {address}")
            elif isinstance(answer, ImportError | AttributeError):
                _check_version(None, f"The Dask worker at {address}")

    @contextmanager
    def _reporting_its_loss(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError
            yield
        except GridsimError:
            raise
        except Exception as error:  # Dask raises many kinds, and they vary with its version.
            raise RunError(
                "The cluster went away: its Dask scheduler no longer answers. Start it again, and "
                f"repeat the study. For a sweep to a file, add {option('resume', True)} to keep "
                "its finished runs."
            ) from error


class _Order:
    """Unpickling it runs the batch.

    So the scheduler sees only bytes, and a worker that cannot read them fails just that task.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def __reduce__(self) -> tuple[object, ...]:
        large: list[pickle.PickleBuffer] = []

        def stays_inside(array: pickle.PickleBuffer) -> bool:
            if is_large := array.raw().nbytes >= _LARGE:
                large.append(array)
            return not is_large

        batch = pickle.dumps(self._batch, protocol=5, buffer_callback=stays_inside)
        return run_if_same_version, (pkgutil.resolve_name(_VERSION), batch, *large)


def run_if_same_version(
    wanted: str, batch: bytes, *arrays: bytes
) -> tuple[str, BatchResult | None]:
    """Run on a worker, which may have joined since the study began. Gives its version too."""
    version = pkgutil.resolve_name(_VERSION)
    if version != wanted:
        return version, None
    return version, run_batch(pickle.loads(batch, buffers=map(bytearray, arrays)), None)


def _check_version(theirs: str | None, worker: str) -> None:
    ours = pkgutil.resolve_name(_VERSION)
    if theirs != ours:
        has = f"gridsim {theirs}" if theirs else "no gridsim"
        raise InputError(
            f"{worker} has {has}, and this machine has gridsim {ours}. Install {ours} there and "
            "restart the worker, or stop it."
        )
