"""A table's columns, as text or as numbers."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np

from gridsim.errors import InputError, suggest, warn
from gridsim.files.tables.numbers import MISSING, NUMBER_LIKE, decimal_marks, parse_number
from gridsim.files.text import comparable, simplified

TEXT = np.dtypes.StringDType()


@dataclass(frozen=True, eq=False)
class DataTable:
    """`lines` holds each row's line in the file, from 1.

    A download can have hundreds of columns, so only those that may be wanted are in `columns`.
    """

    path: str
    names: list[str]
    columns: Mapping[str, np.ndarray]
    samples: Mapping[str, list[str]]  # of every column
    lines: np.ndarray
    separator: str
    chosen: np.ndarray | None = None  # the places in `columns` of its rows, if it has not all

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def find(self, *spellings: str) -> str | None:
        """The header of the first of these columns that exists, whatever its case and spaces."""
        for spelling in spellings:
            matches = [name for name in self.names if name == spelling]
            if not matches:
                matches = [name for name in self.names if simplified(name) == simplified(spelling)]
            if len(matches) > 1:
                raise InputError(
                    f"{self.path}: {len(matches)} columns are named '{spelling}'. Keep one."
                )
            if matches:
                return matches[0]
        return None

    def header(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(f"{self.path}: it has no column '{name}'. {suggest(name, self.names)}")
        return found

    def text(self, name: str) -> np.ndarray:
        cells = self.columns[self.header(name)]
        return cells if self.chosen is None else cells[self.chosen]

    def rows(self, flagged: np.ndarray) -> "DataTable":
        if flagged.all():
            return self
        chosen = np.flatnonzero(flagged) if self.chosen is None else self.chosen[flagged]
        return replace(self, chosen=chosen, lines=self.lines[flagged])

    def has_numbers(self, name: str) -> bool:
        """Whether most of the column's filled cells are numbers."""
        filled = [cell for cell in self.samples[name] if cell.lower() not in MISSING]
        return 2 * sum(bool(NUMBER_LIKE.fullmatch(cell)) for cell in filled) > len(filled)

    def distinct(self, name: str) -> tuple[list[str], np.ndarray]:
        """The column's different cells, and which of them each row has."""
        import pandas as pd

        codes, cells = pd.factorize(self.text(name).astype(object))
        return list(cells), codes

    def parsed(self, name: str, parse: Callable[[str], object], dtype: type = float) -> np.ndarray:
        """Each different cell is parsed once. A ValueError is given its line."""
        cells, codes = self.distinct(name)
        values = []
        for at, cell in enumerate(cells):
            try:
                values.append(parse(cell))
            except ValueError as error:
                raise InputError(f"{self.path}: {self.cite(name, codes == at)}, {error}") from None
        return np.array(values, dtype)[codes]

    def cite(self, name: str, flagged: np.ndarray) -> str:
        """The first flagged cell, for a message."""
        row = int(flagged.argmax())
        return f"line {self.lines[row]}: {self.header(name)} is '{self.text(name)[row][:40]}'"

    def numbers(self, name: str, required: bool = False) -> np.ndarray:
        """The column as floats. Blanks and NA are NaN, or an error if `required`."""
        numbers = self._plain_numbers(name)
        if numbers is None:
            numbers = self.parsed(name, self.number_parser(name))
        if required and np.isnan(numbers).any():
            raise InputError(
                f"{self.path}: {self.cite(name, np.isnan(numbers))}, but a number is needed. "
                "Fill it in, or remove the line."
            )
        return numbers

    def number_parser(self, name: str) -> Callable[[str], float]:
        is_decimal_mark = cache(lambda mark: self._is_decimal_mark(mark, name))
        return lambda cell: parse_number(cell, is_decimal_mark)

    def _plain_numbers(self, name: str) -> np.ndarray | None:
        """A quick way for the many different coordinates of a download."""
        cells = self.text(name)
        if not self._is_decimal_mark(".", name) or (np.strings.find(cells, "_") >= 0).any():
            return None
        numbers, filled = np.full(len(cells), np.nan), (cells != "") & (cells != "NA")
        with suppress(ValueError), np.errstate(over="ignore"):
            numbers[filled] = cells[filled].astype(float)
            return None if np.isinf(numbers).any() else numbers
        return None

    def _is_decimal_mark(self, mark: str, name: str) -> bool:
        if mark == "." and self.separator == ",":
            return True
        marks = decimal_marks(self.samples[self.header(name)])
        marks = marks or decimal_marks(chain(*self.samples.values()))
        if marks:
            return marks == {mark}
        return mark == "." and self.separator != ";"


def rows_where(table: DataTable, where: Mapping[str, Sequence[str]]) -> np.ndarray:
    """Those with one of the wanted values in every column that is named."""
    chosen = np.ones(len(table), bool)
    for column, wanted in where.items():
        cells, codes = table.distinct(column)
        held = np.array([comparable(cell) for cell in cells], object)
        matches, passed_over = np.zeros((2, len(cells)), bool)
        for value in wanted:
            is_value = held == comparable(value)
            if not is_value.any():
                raise InputError(
                    f"where: {column} is never '{value}'. {suggest(value, cells[:5000])}"
                )
            # Codes such as 1.1 and 1.10, or 7 and 007, differ though their numbers are equal.
            is_same = is_value.copy()
            is_same[is_value] = [
                _code(cells[at]) == _code(value) for at in np.flatnonzero(is_value)
            ]
            matches |= is_same if is_same.any() else is_value
            if is_same.any() and _code(value) == _as_number(value):
                passed_over |= is_value & ~is_same
        if (passed_over := passed_over & ~matches).any():
            warn(
                "near-miss-in-where",
                f"where leaves out the rows in which {column} is "
                f"'{cells[passed_over.argmax()]}', which may be another code or the same number. "
                "To keep them, list that too, in quotes.",
                table.path,
            )
        chosen &= matches[codes]
    if not chosen.any():
        raise InputError(f"where: nothing has all those values of {', '.join(where)}. Drop one.")
    return chosen


def _code(text: str) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", " ".join(str(text).split()).casefold())


def _as_number(text: str) -> str | None:
    """How it would be written if it had been typed without quotes."""
    try:
        return _code(repr(float(text)))
    except ValueError:
        return None
