"""Checks on the arguments of public functions, so that a wrong type is told in plain words."""

import math
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import SupportsFloat, TypeAlias

from gridsim.errors import InputError, option

Range: TypeAlias = Sequence[float | str]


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


def as_range(key: str, given: Range, argument: str = "vary") -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(given, str) or not -math.inf < low < high < math.inf:
        raise InputError(
            f"{key}: give a range as two numbers, the lower first, as in "
            f"{option(argument, {key: (0, 2)})}."
        )
    return low, high


def as_ranges(vary: Mapping[str, Range]) -> dict[str, tuple[float, float]]:
    if not isinstance(vary, Mapping):
        raise wrong_argument("vary", vary, 'a dict of keys and ranges, such as {"beta": (0.5, 1)}')
    return {key: as_range(key, given) for key, given in vary.items()}
