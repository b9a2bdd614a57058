"""Runs one kernel on several threads at once."""

import sys
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from threading import Thread
from time import perf_counter, thread_time

import numba
import numpy as np

from gridsim.engine.codegen.cache import Status, compile_ahead, load_kernel
from gridsim.engine.codegen.source import template
from gridsim.engine.kernels.threads import ASKED, CLAIMED, QUEUE_WIDTH, REACHED

Arguments = tuple[object, ...]

# In seconds. Windows counts a thread's time only in ticks of 16 ms.
_MOST_CREDIT, _MOST_DEBT = (0.2, 0.1) if sys.platform == "win32" else (0.05, 0.01)
_SHORTEST_REST, _LONGEST_REST = 0.1, 2.0
_COST_OF_WAITING = 1.5  # The main thread also spins before it sleeps.


def default_threads() -> int:
    """Every core that this process may use, unless NUMBA_NUM_THREADS says fewer."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """Floats that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * columns + 16)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * columns].reshape(rows, columns)


class _Contention:
    """Whether helpers are worth having just now.

    If another program takes a helper's core, the main thread can wait longer for it than the help
    saves. Helpers then rest for a while. No result hangs on the number of threads.
    """

    def __init__(self) -> None:
        self._credit, self._rest, self._resting_until = 0.0, _SHORTEST_REST, 0.0

    def is_high(self) -> bool:
        return perf_counter() < self._resting_until

    def note(self, helped: float, waited: float) -> None:
        """The seconds of one call: that helpers worked, and that the main thread did not."""
        self._credit = min(self._credit + helped - _COST_OF_WAITING * waited, _MOST_CREDIT)
        if self._credit == _MOST_CREDIT:
            self._rest = _SHORTEST_REST
        elif self._credit < -_MOST_DEBT:
            self._credit, self._resting_until = 0.0, perf_counter() + self._rest
            self._rest = min(2 * self._rest, _LONGEST_REST)


_contention = _Contention()


class Workers:
    """Plain threads suffice, as kernels release the GIL, and they work alike on every system."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._counters = aligned_zeros(threads, QUEUE_WIDTH).view(np.int64)
        self._helpers: list[_Helper] = []
        self._calls_made = 0
        self._gives_way = threads == default_threads()

    def expect(self, source: str, call: Arguments) -> None:
        """A call like this will come later, so a spare core can be compiling for it."""
        if default_threads() > 1:
            compile_ahead(source, ((self._counters, 0), *call))

    def run(self, source: str, label: str, calls: Sequence[Arguments]) -> list[Status]:
        """Make the calls side by side, or as many of them as it takes to do the work.

        Each gets, first, its place in a queue to `claim` from.
        """
        if len(calls) > 1 and self._gives_way and _contention.is_high():
            calls = calls[:1]
        counters = self._counters[: len(calls)]
        first, *rest = (((counters, thread), *call) for thread, call in enumerate(calls))
        kernel = load_kernel(source, first, label)
        while len(self._helpers) < len(rest):
            self._helpers.append(_Helper(self._counters, thread=len(self._helpers) + 1))
        self._calls_made += 1
        counters[:, CLAIMED], counters[0, ASKED] = 0, self._calls_made
        if not rest:
            return [kernel(*first)]
        helpers, idle = self._helpers[: len(rest)], perf_counter() - thread_time()
        for helper, call in zip(helpers, rest, strict=True):
            helper.jobs.put((self._calls_made, kernel, call))
        statuses = [kernel(*first), *(helper.result() for helper in helpers)]
        _contention.note(sum(e.seconds for e in helpers), perf_counter() - thread_time() - idle)
        return statuses

    def close(self) -> None:
        self._counters[0, REACHED] = self._calls_made + 1  # Nobody need linger.
        for helper in self._helpers:
            helper.close()
        self._helpers = []


class _Helper:
    def __init__(self, counters: np.ndarray, thread: int) -> None:
        self.jobs: SimpleQueue[tuple[int, Callable[..., Status], Arguments] | None] = SimpleQueue()
        self.seconds = 0.0  # of the processor's, on its last job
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
            (number, kernel, arguments), began = job, thread_time()
            try:
                found: Status | Exception = kernel(*arguments)
            except Exception as error:
                found = error
            self.seconds = thread_time() - began
            self._results.put(found)
            del job, arguments, found  # They hold the run's arrays.
            self._linger(self._queue, number)
