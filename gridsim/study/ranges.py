"""The ranges within which a study varies keys."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from gridsim.errors import InputError, option
from gridsim.files.arguments import wrong_argument

Range: TypeAlias = Sequence[float | str]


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
