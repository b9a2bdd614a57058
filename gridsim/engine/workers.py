"""Runs one kernel on several threads at once."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from gridsim.engine.codegen.cache import Status, load_kernel


def default_threads() -> int:
    """Every core that this process may use, unless NUMBA_NUM_THREADS says fewer."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """Floats that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * columns + 16)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * columns].reshape(rows, columns)


class Workers:
    """Plain threads suffice, as kernels release the GIL, and they work alike on every system."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool = ThreadPoolExecutor(max(threads - 1, 1), "gridsim")

    def run(self, source: str, label: str, calls: Sequence[tuple[object, ...]]) -> list[Status]:
        """Make the calls side by side. Each gets, first, its place in a queue to `claim` from."""
        counters = np.zeros((len(calls), 16), np.int64)  # far enough apart to share no cache line
        first, *rest = (((counters, thread), *call) for thread, call in enumerate(calls))
        kernel = load_kernel(source, first, label)
        others = [self._pool.submit(kernel, *call) for call in rest]
        return [kernel(*first), *(each.result() for each in others)]

    def close(self) -> None:
        self._pool.shutdown()
