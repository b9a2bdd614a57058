"""Numbers as a person would write them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_ADJECTIVE = re.compile(r"far|near|inner|outer|upper|lower|central|safe|[a-z]{4,}(ern|ed)")


def count(animals: "float | xr.DataArray") -> str:
    """A number of animals, with no more digits than help."""
    number = float(animals)
    if 0 < number < 0.005:
        return "under 0.01"
    if number >= 1e12:
        return f"{number:.3g}"
    return f"{number:,.0f}" if number >= 10 else f"{round(number, 2):.3g}"


def roughly(value: float, digits: int = 2) -> str:
    """An estimate, to so many figures."""
    return count(float(f"{value:.{digits}g}"))


def number(value: float, digits: int = 4) -> str:
    """With no exponent, unless it is huge or tiny. A whole number is never rounded."""
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def year(time: "float | xr.DataArray", decimals: int = 1) -> str:
    return np.format_float_positional(float(time), decimals, trim="-")


def date(time: "float | xr.DataArray", roughly: bool = False) -> str:
    """ "year 6.6", "2051", or "May 2030". A rough date has no month."""
    time = float(time) + 1e-9
    if time < 1000:
        return f"year {year(time, 1 if roughly or abs(time) >= 10 else 2)}"
    month = "" if roughly or time % 1 < 1e-6 else f"{MONTHS[int(time % 1 * 12)]} "
    return f"{month}{math.floor(time)}"


def the(zone: str) -> str:
    """ "the reserve" and "the northern zone", but "Black Fell"."""
    words = zone.replace("_", " ") + " zone" * bool(_ADJECTIVE.fullmatch(zone))
    is_common = words.replace(" ", "").isalpha() and words.islower()
    return f"the {words.removeprefix('the ')}" if is_common else zone


def duration(years: float) -> str:
    """In months or weeks, if it is a whole number of those and under a year."""
    for unit, in_a_year in (("month", 12), ("week", 52)) if years < 1 else ():
        if (whole := round(years * in_a_year)) and abs(years * in_a_year - whole) < 0.01:
            return f"{whole} {unit}{'s' * (whole > 1)}"
    return "1 year" if number(years, 3) == "1" else f"{number(years, 3)} years"


def rough_duration(years: float) -> str:
    """To the nearest week or month, if it is under a year."""
    in_a_year = 12 if years >= 1 / 6 else 52
    nearest = max(round(years * in_a_year), 1) / in_a_year if years < 1 else round(years, 1)
    return "about " * (abs(nearest - years) > 1e-3) + duration(nearest)


def distance(length: float, in_metres: bool = True) -> str:
    if not in_metres:
        return "1 tile" if length == 1 else f"{number(length, 3)} tiles"
    return f"{number(length / 1000, 3)} km" if length >= 1000 else f"{number(length, 3)} m"


def not_by(end: float) -> str:
    """Of an event that had not happened when the run ended."""
    return f"not by {date(end)}"


def percent(share: float) -> str:
    """What is short of all, or more than none, is never rounded to them."""
    if 0 < share < 0.005:
        return "under 1%"
    # Halves go up, as they do in the report's charts.
    return "over 99%" if 0.995 <= share < 1 else f"{math.floor(100 * share + 0.5 + 1e-9)}%"


def money(amount: float, currency: str) -> str:
    figures = number(amount) if amount < 1 else f"{amount:,.{0 if amount >= 100 else 2}f}"
    figures = figures.removesuffix(".00")
    is_a_word = currency[-1:].isalpha()
    return f"{figures} {currency}" if is_a_word else f"{currency}{figures}"


def rough_money(amount: float, currency: str) -> str:
    if amount < 1e6:
        return money(float(f"{amount:.3g}"), currency)
    figures = f"{number(float(f'{amount:.3g}') / 1e6, 3)} million"
    return f"{figures} {currency}" if currency[-1:].isalpha() else f"{currency}{figures}"


def listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def steering_in_words(steered: Mapping[str, Sequence[float]]) -> list[str]:
    """A sentence, unless nothing was set as it ran."""
    years = sorted({each for own in steered.values() for each in own})
    if not years:
        return []
    when = f"in year {years[0]:g}"
    if years[1:]:
        when = f"at {len(years):,} times, from year {years[0]:g} to year {years[-1]:g}"
    return [f"It was steered from Python, which set {listed(list(steered))} {when}."]
