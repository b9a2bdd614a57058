"""What one cell says: how many animals, or whether there were any."""

import math
import re
from collections.abc import Iterable
from enum import IntEnum

from gridsim.files.tables.numbers import MISSING
from gridsim.files.text import comparable, simplified

_FOUND = "present|found|seen|detected|observed|sighted|heard|caught"
_PRESENT = re.compile(rf"{_FOUND}|presence|positive|recorded|occupied")
_ABSENT = re.compile(
    rf"absent|absence|unoccupied|(not|none|nothing)({_FOUND})|nonerecorded"
    rf"|no(animals|individuals|signs?|sightings?|evidence|detections?)({_FOUND})?"
)
# Under a name such as Status, these may be of something else, such as a test for disease.
NOTHING = {"none", "nothing", "nil", "zero", "negative"}
_NO_SURVEY = re.compile(
    r"(not|un)(surveyed|visited|checked|sampled|searched|done)|no(survey|visit|access|data)"
    r"|nd|ns|missing|missed"
)
_NOT_KNOWN = {"unknown", "notknown", "notrecorded", "uncertain", "doubtful", "excluded"}
_YES, _NO = {"true", "t", "yes", "y"}, {"false", "f", "no", "n"}
_LETTER_CODES = {"p": "a", "y": "n", "t": "f"}  # for present, and for absent

_WORDS = "zero one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
_NUMBER = rf"\d+|{'|'.join(_WORDS)}"
_CLASS = (
    r"(?:males?|females?|adults?|ads?|juveniles?|juvs?|immatures?|imms?|sub-?adults?|young"
    r"|pairs?|prs?|individuals?|unsexed|unknown|[mfju\u2642\u2640])(?![a-z])\.?"
)
_PART = re.compile(rf"({_NUMBER}) ?(?:count of )?((?:{_CLASS} ?)+)(?:(?:[,;+&/]|and|with) ?)*")
_LOOSE_COUNT = re.compile(
    r"(?:c\.?|ca\.?|circa|about|approx\.?|at least|min\.?|max\.?|[~>]=?)? ?"
    rf"(?P<number>{_NUMBER})"
    r"(?: ?(?:-|\u2013|to) ?\d+| ?\+)?(?P<rest> ?[a-z(?].*)?"
)


class Presence(IntEnum):
    ABSENT, PRESENT, BLANK, UNKNOWN, UNCLEAR = range(5)


def says_absent(cell: str) -> bool:
    """In words that mean nothing else."""
    return bool(_ABSENT.fullmatch(simplified(cell)))


def says_present(cell: str) -> bool:
    return bool(_PRESENT.fullmatch(simplified(cell)))


def says_no(cell: str) -> bool:
    return cell.lower() in _NO


def presence_in(cell: str, yes: Presence) -> Presence:
    """`yes` is what a yes, a tick or a 1 means in the cell's column."""
    word, text = simplified(cell), comparable(cell.replace("\u2212", "-").replace(",", "."))
    no = Presence.ABSENT if yes == Presence.PRESENT else Presence.PRESENT
    if says_absent(cell) or word in NOTHING or text == "a":
        return Presence.ABSENT
    if cell.lower() in MISSING:
        return Presence.BLANK
    if says_present(cell) or text == "p":
        return Presence.PRESENT
    if word in _NO or text == "0":
        return no
    if word in _YES | {"x"} or text == "1":
        return yes
    # Numbers such as -1 and 999 are the usual codes for no data.
    if re.fullmatch(r"-[\d.]+|99+", text) or word in _NOT_KNOWN or _NO_SURVEY.fullmatch(word):
        return Presence.UNKNOWN
    is_count = yes == Presence.PRESENT and text.isdecimal()
    return Presence.PRESENT if is_count else Presence.UNCLEAR


def letter_for_absent(cells: Iterable[str]) -> str | None:
    """A is absent only among Ps. Elsewhere it may be abundant, as F may be frequent or female."""
    used = set(map(comparable, cells)) - MISSING - {"0", "1"}
    return next((no for yes, no in _LETTER_CODES.items() if {yes} <= used <= {yes, no}), None)


def count_in_words(cell: str) -> tuple[float, bool]:
    """The number, and whether it is a guess. NaN if the cell says that nobody looked."""
    text, word = re.sub(r",(?=\d{3})", "", " ".join(cell.lower().split())), simplified(cell)
    if says_absent(cell) or word in NOTHING or text in ("no", "false"):
        return 0, False
    if text in _WORDS:
        return _WORDS.index(text), False
    if text and not _PART.sub("", text):  # by sex or age, as in "2m, 3f"
        return sum(_animals(*part) for part in _PART.findall(text)), False
    if _NO_SURVEY.fullmatch(word):
        return math.nan, True
    if found := _LOOSE_COUNT.fullmatch(text):
        first = _animals(found["number"], found["rest"] or "")
        return first or float(bool(re.search("[1-9]", text))), True
    is_denial = re.fullmatch(r"n|(no|none|nothing) (?!count|number|estimate|idea)[a-z ]+", text)
    return 0 if is_denial else 1, True


def _animals(number: str, of_what: str) -> float:
    count = _WORDS.index(number) if number in _WORDS else float(number)
    return 2 * count if re.match(r" ?(?:[a-z]+ )?(pair|prs?\b)", of_what) else count
