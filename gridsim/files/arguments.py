"""Checks on the arguments of public functions, so that a wrong type is told in plain words."""

import os
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import SupportsFloat

from gridsim.errors import InputError


def wrong_argument(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name}: it is {reprlib.repr(value)}. Give {wanted}.")


def as_text(name: str, value: object, wanted: str) -> str:
    """Text as it is, or a path as text."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str):
        raise wrong_argument(name, value, wanted)
    return text


def as_texts(name: str, value: object, wanted: str) -> list[str]:
    """One text, or any number of them."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [as_text(name, value, wanted)]
    return [as_text(name, each, wanted) for each in value]


def as_path(name: str, value: object, wanted: str) -> Path:
    return Path(as_text(name, value, wanted))


def require_number(name: str, value: object) -> None:
    """Any one number will do, even one held in an array or a DataArray."""
    if isinstance(value, str | bytes):
        raise wrong_argument(name, value, "a number, with no quotes")
    if not isinstance(value, SupportsFloat):
        raise wrong_argument(name, value, "a number")
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        raise wrong_argument(name, value, "one finite number") from None


def require_whole(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise wrong_argument(name, value, f"a whole number, {least} or more")


def require_settings(name: str, value: object) -> None:
    """A dict of keys to change, or nothing at all."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise wrong_argument(name, value, 'a dict of keys and values, such as {"beta": 0.6}')
