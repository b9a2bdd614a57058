"""The errors and the warning that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = False
_noting: ContextVar[tuple[list[str], ...]] = ContextVar("noting", default=())


class GridsimError(Exception):
    """Anything gridsim reports in plain words."""


class InputError(GridsimError, ValueError):
    """Something given to gridsim cannot be used. The command line exits with 2."""


class RunError(GridsimError, RuntimeError):
    """A run started and could not finish. The command line exits with 1."""


class MachineError(RunError):
    """The machine is at fault and not the scenario, so the work so far is worth keeping."""


class GridsimWarning(UserWarning):
    """The run goes on, but may not be what was meant."""


def warn(message: str) -> None:
    for messages in _noting.get():
        messages.append(message)
    warnings.warn(message, GridsimWarning, stacklevel=2)


@contextmanager
def noting_warnings(alone: bool = False) -> Iterator[list[str]]:
    """List the warnings as they are given. If `alone`, no enclosing block hears of them."""
    messages: list[str] = []
    token = _noting.set((messages,) if alone else (*_noting.get(), messages))
    try:
        yield messages
    finally:
        _noting.reset(token)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Hold back gridsim's own warnings. The list has their messages once the block has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught, noting_warnings(alone=True):
        warnings.simplefilter("always", GridsimWarning)
        yield messages
    for each in caught:
        if each.category is GridsimWarning:
            messages.append(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def option(name: str, value: object = None) -> str:
    """An argument as this user would type it: `resume=True` in Python, `--resume` in a command."""
    flag = "--" + name.replace("_", "-")
    if value is None:
        return flag if _on_command_line else f"`{name}`"
    if not _on_command_line:
        return f"{name}={value!r}"
    if value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {key}={_as_typed(each)}" for key, each in value.items())
    return f"{flag} {_as_typed(value)}"


def _as_typed(value: object) -> str:
    """A tuple is a range, and a list is a choice of values."""
    if isinstance(value, tuple | list):
        return (":" if isinstance(value, tuple) else ",").join(map(str, value))
    return str(value)


@contextmanager
def on_command_line() -> Iterator[None]:
    """Inside it, messages name flags."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def how_many(count: float, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or else all of them."""
    names = list(known)
    same_letters = [each for each in names if each.lower() == name.lower()]
    by_lower = {each.lower(): each for each in names}
    near = difflib.get_close_matches(name.lower()[:100], by_lower, n=1)
    if same_letters or near:
        return f"Did you mean '{same_letters[0] if same_letters else by_lower[near[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."


@contextmanager
def blame(place: object) -> Iterator[None]:
    """Start any InputError raised inside with `place`: a file or a key. None adds nothing."""
    try:
        yield
    except InputError as error:
        if place is None or str(error).startswith(f"{place}:"):
            raise
        raise InputError(f"{place}: {error}") from None
