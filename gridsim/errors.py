"""The errors and the warning that users see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_on_command_line = False
_is_silent: ContextVar[bool] = ContextVar("is_silent", default=False)
_noting: ContextVar[tuple[list["Notice"], ...]] = ContextVar("noting", default=())


class GridsimError(Exception):
    """Anything gridsim reports in plain words."""


class InputError(GridsimError, ValueError):
    """Something given to gridsim cannot be used. The command line exits with 2."""


class RunError(GridsimError, RuntimeError):
    """A run started and could not finish. The command line exits with 1."""


class MachineError(RunError):
    """The machine is at fault and not the scenario, so the work so far is worth keeping."""


class Notice(str):
    """The text of a warning. Its `code` says which warning it is, and its `fields` of what."""

    code: str
    fields: dict[str, Any]

    def __new__(cls, text: str, code: str = "", fields: Mapping[str, Any] = {}) -> "Notice":
        found = super().__new__(cls, text)
        found.code, found.fields = code, dict(fields)
        return found

    def reworded(self, text: str) -> "Notice":
        return Notice(text, self.code, self.fields)


def by_kind(notices: Iterable[Notice]) -> dict[tuple[object, ...], Notice]:
    """Under keys that are the same for runs that differ only in their numbers."""
    found: dict[tuple[object, ...], Notice] = {}
    for each in dict.fromkeys(notices):
        kind = each.code, *(text for text in each.fields.values() if isinstance(text, str))
        found[kind, sum(earlier == kind for earlier, _ in found)] = each
    return found


class GridsimWarning(UserWarning):
    """The run goes on, but may not be what was meant.

    Attributes
    ----------
    code : str
        Which warning it is, such as "too-few-animals". Its wording may change, and this will not.
    fields : dict
        What it concerns, such as the key or file that it is `about`, the `species` or the `year`.
    """

    code = ""
    fields: Mapping[str, Any] = {}


def notice(code: str, text: str, about: object = None, **fields: Any) -> Notice:
    """`about` is a key or a file, with which the text will start."""
    if about is None:
        return Notice(text, code, fields)
    return Notice(f"{about}: {text}", code, {"about": str(about), **fields})


def warn(code: str, text: str, about: object = None, **fields: Any) -> None:
    give([notice(code, text, about, **fields)])


def give(notices: Iterable[Notice]) -> None:
    for each in notices:
        for noted in _noting.get():
            noted.append(each)
        if _is_silent.get():
            continue
        warning = GridsimWarning(str(each))
        warning.code, warning.fields = each.code, each.fields
        warnings.warn(warning, stacklevel=3)


@contextmanager
def noting_warnings(alone: bool = False) -> Iterator[list[Notice]]:
    """List the warnings as they are given. If `alone`, no enclosing block hears of them."""
    notices: list[Notice] = []
    token = _noting.set((notices,) if alone else (*_noting.get(), notices))
    try:
        yield notices
    finally:
        _noting.reset(token)


@contextmanager
def collecting_warnings() -> Iterator[list[Notice]]:
    """List gridsim's own warnings, and hold them back."""
    with silently(), noting_warnings(alone=True) as notices:
        yield notices


@contextmanager
def silently() -> Iterator[None]:
    """Warnings are only noted. Unlike Python's own filters, this holds for one thread alone."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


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
