"""Tables as spreadsheets and people save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, suggest
from gridsim.files.text import read_text

MAX_TABLE_BYTES = 200_000_000

# In order of trust: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = "\t;|, "
_SAMPLE_ROWS = 200
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "\u2013", "\u2014"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NUMBER_LIKE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}(?P<decimal_mark>[.,])\d{3}")
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<separator>[.,'\u2019\s])\d{3}(?:(?P=separator)\d{3})*)"
    r"(?:(?!(?P=separator))[.,](?P<decimals>\d+))?"
)
_DECIMAL = re.compile(r"[-+]?\d*(?P<decimal_mark>[.,])\d+([eE][-+]?\d+)?")

Row = tuple[int, list[str]]


def simplified(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True, eq=False)
class DataTable:
    """Columns of text. `lines` holds each row's line in the file, from 1."""

    path: Path
    names: list[str]
    columns: list[list[str]]
    lines: np.ndarray
    separator: str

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

    def text(self, name: str) -> list[str]:
        found = self.find(name)
        if found is None:
            raise InputError(f"{self.path}: it has no column '{name}'. {suggest(name, self.names)}")
        return self.columns[self.names.index(found)]

    def has_numbers(self, name: str) -> bool:
        return any(_NUMBER_LIKE.fullmatch(cell) for cell in self.text(name))

    def numbers(self, name: str, required: bool = False) -> np.ndarray:
        """The column as floats. Blanks and NA are NaN, or an error if `required`."""
        cells = self.text(name)
        known: dict[str, float] = {}
        for line, cell in zip(self.lines, cells, strict=True):
            if cell in known:
                continue
            try:
                known[cell] = self._number(cell, required)
            except ValueError as error:
                raise InputError(
                    f"{self.path}: line {line}: {name} is '{cell[:40]}', {error}"
                ) from None
        return np.array([known[cell] for cell in cells])

    def _number(self, cell: str, required: bool) -> float:
        if cell.lower() in _MISSING:
            if required:
                raise ValueError("but a number is needed. Fill it in, or remove the line.")
            return np.nan
        cell = cell.replace("\u2212", "-")
        if ambiguous := _THOUSANDS_OR_DECIMAL.fullmatch(cell):
            decimal_mark = ambiguous["decimal_mark"]
            if not self._is_decimal_mark(decimal_mark):
                whole, decimal = cell.replace(decimal_mark, ""), cell.replace(decimal_mark, ".")
                raise ValueError(
                    f"which could mean {whole} or {decimal}. "
                    f"Write {whole}, or {decimal}0 for a fraction."
                )
        elif grouped := _GROUPED.fullmatch(cell):
            whole = grouped["whole"].replace(grouped["separator"], "")
            cell = f"{whole}.{grouped['decimals'] or 0}"
        cell = cell.replace(",", ".")
        if not _PLAIN.fullmatch(cell) or np.isinf(float(cell)):
            raise ValueError("which is not a number. Write one like 12.5, or leave it blank.")
        return float(cell)

    def _is_decimal_mark(self, decimal_mark: str) -> bool:
        if decimal_mark == "." and self.separator == ",":
            return True
        if self._decimal_marks:
            return self._decimal_marks == {decimal_mark}
        return decimal_mark == "." and self.separator != ";"

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell can only be using as a decimal mark."""
        marks = set()
        for column in self.columns:
            for cell in set(column):
                decimal = _DECIMAL.fullmatch(cell)
                if decimal and not _THOUSANDS_OR_DECIMAL.fullmatch(cell):
                    marks.add(decimal["decimal_mark"])
        return marks


def read_table(path: Path) -> DataTable:
    path = Path(path)
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    separators = _SEPARATORS
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        separators, lines[0] = declared[1], ""
    try:
        separator, header_index = _separator_and_header(lines, separators)
        rows = list(islice(_rows(lines, separator), header_index, None))
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table ({error}). Check its quotes.") from None
    if not rows:
        raise InputError(f"{path}: the file is empty. Give a line of column names, then the data.")
    (header_line, header), rows = rows[0], rows[1:]
    if all(_NUMBER_LIKE.fullmatch(cell) for cell in header if cell):
        raise InputError(f"{path}: line {header_line} has no column names. Add them above it.")
    if not rows:
        raise InputError(f"{path}: there is nothing below the column names. Add the data.")
    rows = [(line, cells) for line, cells in rows if cells != header]
    for line, cells in rows:
        if len(cells) > len(header) or (separator == " " and len(cells) < len(header)):
            raise InputError(
                f"{path}: line {line} has {len(cells)} values, but line {header_line} names "
                f"{len(header)} columns. Give one value for each, with decimal points in numbers, "
                "and quotes round text that holds the separator."
            )
    named = [index for index, name in enumerate(header) if name]
    columns = [[cells[i] if i < len(cells) else "" for _, cells in rows] for i in named]
    numbers = np.array([line for line, _ in rows])
    return DataTable(path, [header[i] for i in named], columns, numbers, separator)


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Each row that holds something, with its line, and without its trailing blanks."""
    kept = ("" if re.match(r'\s*"?#(?!N/A)', line) else line + "\n" for line in lines)
    # Only an open quote carries a row into the extra last line.
    reader = csv.reader(chain(kept, ["\n"]), delimiter=separator, skipinitialspace=True)
    line = 1
    for raw in reader:
        cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if reader.line_num > len(lines):
            if cells:
                raise csv.Error(f"a quote opened on line {line} is never closed")
            return
        if cells:
            yield line, cells
        line = reader.line_num + 1


def _separator_and_header(lines: list[str], separators: str) -> tuple[str, int]:
    """The separator, and how many rows stand above the header."""
    for separator in separators:
        sample = []
        with suppress(csv.Error):
            for _, cells in islice(_rows(lines, separator), _SAMPLE_ROWS):
                sample.append(cells)
        header = _header_index(sample)
        if header is not None:
            return separator, header
    was_declared = len(separators) == 1
    return (separators if was_declared else ";"), 0


def _header_index(sample: list[list[str]]) -> int | None:
    """The last row of words, as wide as the data, that comes before the data."""
    widths = Counter(len(cells) for cells in sample if len(cells) > 1)
    if not widths:
        return None
    usual = max(widths, key=lambda width: (widths[width], width))
    header = None
    for index, cells in enumerate(sample):
        filled = [cell for cell in cells if cell]
        if any(_NUMBER_LIKE.fullmatch(cell) or cell.lower() in _MISSING for cell in filled):
            if header is not None and len(cells) >= min(usual, len(sample[header])):
                break
        elif len(filled) > 1 and (header is None or len(cells) >= len(sample[header])):
            is_units = all(cell[0] in "([" for cell in filled)
            if not is_units:
                header = index
    else:
        # No numbers follow any row of words, so the first row of the usual width names the rest.
        header = next(index for index, cells in enumerate(sample) if len(cells) >= usual)
        words_above = any(re.search(r"[^\W\d]", cell) for row in sample[:header] for cell in row)
        if words_above and all(_NUMBER_LIKE.fullmatch(cell) for cell in sample[header]):
            return None
    below = sample[header + 1 :]
    split_rows = sum(len(cells) > 1 for cells in below)
    return header if split_rows >= len(below) / 2 else None
