"""Ctrl-C: held back while a step is under way, but not while a kernel is being compiled."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING_THREAD = "gridsim compiler"

_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)


@contextmanager
def giving_up_on(event: threading.Event | None) -> Iterator[None]:
    """Within it, `wait_for` gives up once that is set."""
    token = _unwanted.set(event)
    try:
        yield
    finally:
        _unwanted.reset(token)


def wait_for(thread: threading.Thread) -> None:
    while thread.is_alive():
        thread.join(0.1)
        if thread.is_alive() and (event := _unwanted.get()) and event.is_set():
            raise KeyboardInterrupt


def exit_if_compiling() -> None:
    """The last thing for an interrupted command to do. LLVM may crash if it is unloaded at work."""
    if any(each.name == COMPILING_THREAD for each in threading.enumerate()):
        os._exit(130)


@contextmanager
def deferring_interrupt() -> Iterator[threading.Event]:
    """Hold the first Ctrl-C until the state is whole enough to save. A second acts at once."""
    interrupted = threading.Event()
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield interrupted
        return

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, note)
    try:
        with giving_up_on(interrupted):
            yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
