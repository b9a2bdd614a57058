"""Where a study's batches run: on this machine's cores, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gridsim.engine.workers import default_threads
from gridsim.errors import InputError, warn

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Pool:
    executor: Executor
    width: int  # how many batches can run at once
    local: bool


@contextmanager
def open_pool(scheduler: str | None, client: Any) -> Iterator[Pool]:
    if scheduler is not None and client is not None:
        raise InputError("Give a scheduler's address or a client, not both.")
    if scheduler is not None:
        with _connect(scheduler) as own, open_pool(None, own) as pool:
            yield pool
        return
    if client is None:
        # Kernels release the GIL, so threads share one compilation and need no set-up.
        pool = Pool(ThreadPoolExecutor(default_threads()), default_threads(), local=True)
    else:
        width = sum(client.nthreads().values())
        if not width:
            warn("The cluster has no workers yet. The study waits for one: `dask worker ADDRESS`.")
        pool = Pool(client.get_executor(pure=False), max(width, 4), local=False)
    try:
        yield pool
    finally:
        pool.executor.shutdown(wait=False)


def _connect(address: str) -> Any:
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
