"""How many animals a record stands for, and whether it is of an absence."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING, NUMBER_LIKE
from gridsim.files.text import comparable, simplified
from gridsim.records.columns import Columns

_ABSENT = {"absent", "absence", "notpresent", "notfound", "notseen", "notdetected", "negative"}
_ABSENT |= {"notrecorded", "none", "noneseen", "nil", "zero"}
_PRESENT = {"present", "presence", "found", "seen", "detected", "positive"}
_REJECTED = re.compile(r"rejected|notaccepted|incorrect|^r\d?$")
_UNMISTAKABLE = {"absent", "negative", "notseen", "notfound", "notdetected", "rejected"}
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_WORDS = "zero one two three four five six seven eight nine ten eleven twelve".split()  # noqa: SIM905
_LOOSE_COUNT = re.compile(
    r"(?:c\.?|ca\.?|circa|about|approx\.?|at least|min\.?|max\.?|[~>]=?)? ?"
    rf"(?P<number>\d+|{'|'.join(_WORDS)})"
    r"(?: ?(?:-|\u2013|to) ?\d+| ?\+)?(?P<rest> ?[a-z(?].*)?"
)


class Counts(NamedTuple):
    animals: np.ndarray  # NaN where the cell is blank
    is_loose: np.ndarray  # where words or a range were read


def read_counts(table: DataTable, column: str) -> Counts:
    parse_number = table.number_parser(column)

    def parse(cell: str) -> tuple[float, bool]:
        if _says_absent(cell) or cell.lower() in _NO | {"a"}:
            return 0, False
        if cell.lower() in _WORDS:
            return _WORDS.index(cell.lower()), False
        if cell.lower() in MISSING or NUMBER_LIKE.fullmatch(cell):
            return parse_number(cell), False
        return _loose_count(cell), True

    animals, is_loose = table.parsed(column, parse).reshape(-1, 2).T
    negative = animals < 0
    if negative.any():
        raise InputError(
            f"line {table.lines[negative.argmax()]}: {column} is {animals[negative][0]:g}. "
            "Make it 0 or more."
        )
    return Counts(animals, is_loose > 0)


def _says_absent(cell: str) -> bool:
    return simplified(cell) in _ABSENT or bool(re.match(r"(?i)(no|none|not|nothing) [a-z]", cell))


def _loose_count(cell: str) -> float:
    """The first number in "2-5", "c. 10" or "3 adults". Anything else shows one animal."""
    found = _LOOSE_COUNT.fullmatch(re.sub(r",(?=\d{3})", "", " ".join(cell.lower().split())))
    if not found:
        return 1
    number = _WORDS.index(found["number"]) if found["number"] in _WORDS else float(found["number"])
    return 2 * number if "pair" in (found["rest"] or "") else number


def with_absences(table: DataTable, columns: Columns, animals: np.ndarray) -> np.ndarray:
    """With 0 where a column marks a search that found nothing. NaN is a blank count."""
    if not columns.one("status") and "status" not in columns.given:
        # "Status" is as often the state of a record's checking, so its cells must show what it is.
        for name in columns.named("status"):
            if not _ABSENT.isdisjoint(map(simplified, table.distinct(name)[0])):
                columns.take("status", name)
    columns.one("absent")
    words = {
        "status": (_ABSENT | _NO | {"a"}, _PRESENT | _YES | {"p", "x"}),
        "absent": (_ABSENT | _YES | {"x"}, _PRESENT | _NO),
    }
    for role in [each for each in words if each in columns.chosen]:
        column, is_sure = columns.chosen[role], columns.is_standard(role)
        is_absent = _marked(table, column, *words[role])
        clashes = is_absent & (animals > 0)
        if clashes.any():
            warn(
                f"{table.path}: {table.cite(column, clashes)}, but its count is above 0. In such "
                f"rows ({clashes.sum():,}) the {'absence' if is_sure else 'count'} is believed. To "
                f"choose, set {columns.how(role, '' if is_sure else column)}."
            )
        animals = np.where(is_absent & (is_sure | ~clashes), 0.0, animals)
    return animals


def warn_of_unread_absences(table: DataTable, columns: Columns, chosen_by: Collection[str]) -> None:
    used = set(map(simplified, [*columns.chosen.values(), *chosen_by]))
    for name, sample in table.samples.items() if "status" not in columns.chosen else ():
        found = [cell for cell in dict.fromkeys(sample) if simplified(cell) in _UNMISTAKABLE]
        if found and simplified(name) not in used and "status" not in columns.given:
            warn(
                f"{table.path}: {name} is '{found[0]}' in some rows, which count as animals all "
                f"the same. If it marks absences, set {columns.how('status', name)}; or choose "
                "rows with where."
            )


def _marked(table: DataTable, column: str, absent: set[str], present: set[str]) -> np.ndarray:
    def parse(cell: str) -> float:
        word = simplified(comparable(cell))
        if word in absent:
            return 1
        return 0 if word in present or word.isdecimal() or cell.lower() in MISSING else math.nan

    marks = table.parsed(column, parse)
    unclear = np.isnan(marks)
    if unclear.any():
        warn(
            f"{table.path}: {table.cite(column, unclear)}, which says neither present nor absent. "
            f"Such rows ({unclear.sum():,}) are taken as present. To leave them out, set where."
        )
    return marks == 1


def rejections(table: DataTable, columns: Columns) -> np.ndarray:
    """The rows that a verifier has found to be wrong."""
    column = columns.one("verification")
    if column is None:
        return np.zeros(len(table), bool)
    return table.parsed(column, lambda cell: bool(_REJECTED.search(simplified(cell))), bool)
