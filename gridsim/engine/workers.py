"""Runs one kernel on several threads at once."""

from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Thread

import numba
import numpy as np

from gridsim.engine.codegen.cache import Status, compile_ahead, load_kernel
from gridsim.engine.codegen.source import template
from gridsim.engine.kernels.threads import ASKED, CLAIMED, QUEUE_WIDTH, REACHED

Arguments = tuple[object, ...]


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
        self._counters = aligned_zeros(threads, QUEUE_WIDTH).view(np.int64)
        self._helpers: list[_Helper] = []
        self._calls_made = 0

    def expect(self, source: str, call: Arguments) -> None:
        """A call like this will come later, so a spare core can be compiling for it."""
        if default_threads() > 1:
            compile_ahead(source, ((self._counters, 0), *call))

    def run(self, source: str, label: str, calls: Sequence[Arguments]) -> list[Status]:
        """Make the calls side by side. Each gets, first, its place in a queue to `claim` from."""
        counters = self._counters[: len(calls)]
        first, *rest = (((counters, thread), *call) for thread, call in enumerate(calls))
        kernel = load_kernel(source, first, label)
        while len(self._helpers) < len(rest):
            self._helpers.append(_Helper(self._counters, thread=len(self._helpers) + 1))
        self._calls_made += 1
        counters[:, CLAIMED], counters[0, ASKED] = 0, self._calls_made
        helpers = self._helpers[: len(rest)]
        for helper, call in zip(helpers, rest, strict=True):
            helper.jobs.put((self._calls_made, kernel, call))
        return [kernel(*first), *(helper.result() for helper in helpers)]

    def close(self) -> None:
        self._counters[0, REACHED] = self._calls_made + 1  # Nobody need linger.
        for helper in self._helpers:
            helper.close()
        self._helpers = []


class _Helper:
    def __init__(self, counters: np.ndarray, thread: int) -> None:
        self.jobs: SimpleQueue[tuple[int, Callable[..., Status], Arguments] | None] = SimpleQueue()
        self._results: SimpleQueue[Status | Exception] = SimpleQueue()
        self._queue = counters, thread
        self._linger = load_kernel(template("threads"), (self._queue, 0), "the threads' signals")
        self._thread = Thread(target=self._serve, name="gridsim", daemon=True)
        self._thread.start()

    def result(self) -> Status:
        found = self._results.get()
        if isinstance(found, Exception):
            raise found
        return found

    def close(self) -> None:
        self.jobs.put(None)
        self._thread.join()

    def _serve(self) -> None:
        while job := self.jobs.get():
            number, kernel, arguments = job
            try:
                self._results.put(kernel(*arguments))
            except Exception as error:
                self._results.put(error)
            del job, arguments  # They hold the run's arrays.
            self._linger(self._queue, number)
