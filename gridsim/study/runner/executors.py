"""Where a study's batches run: on this machine's cores, or on a Dask cluster."""

import logging
from collections.abc import Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from threading import Event
from typing import TYPE_CHECKING, TypeAlias

from gridsim.engine.workers import default_threads
from gridsim.errors import InputError
from gridsim.files.arguments import as_text, wrong_argument
from gridsim.study.runner.batch import Batch, BatchResult, run_batch
from gridsim.study.runner.cluster import Cluster

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10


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
def open_pool(scheduler: str | None, client: "Client | None") -> Iterator[Pool]:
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
