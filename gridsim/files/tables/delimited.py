"""Splitting lines of text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from gridsim.errors import InputError, collecting_warnings, warn
from gridsim.files.tables.gathering import SAMPLE_ROWS, IsKnown, Row, known_header, likely_header

# In order of trust: a comma may be a decimal mark, and a space part of a name.
_SEPARATORS = "\t;|, "
_SAMPLE_LINES = 5 * SAMPLE_ROWS


def delimited_rows(
    lines: Iterator[str], path: str, is_known: IsKnown | None
) -> tuple[Iterator[Row], str]:
    """The rows, and the separator that was found."""
    first = list(islice(lines, _SAMPLE_LINES))
    if first and (declared := re.match(r'"?sep=(.)', first[0], re.IGNORECASE)):
        separator, first[0] = declared[1], ""
    else:
        separator = _separator(first, is_known)
    return split(chain(first, lines), separator, _usual_count(first, separator), path), separator


def _separator(lines: list[str], is_known: IsKnown | None) -> str:
    samples: dict[str, list[Row]] = {}
    for separator in _SEPARATORS:
        rows = split(lines, separator, _usual_count(lines, separator), "")
        with collecting_warnings(), suppress(InputError):
            samples.setdefault(separator, []).extend(islice(rows, SAMPLE_ROWS))
    # Words in a title or a note can be known names, so a space must earn its place the long way.
    known = (each for each in _SEPARATORS[:-1] if known_header(samples[each], is_known))
    likely = (each for each in _SEPARATORS if likely_header(samples[each]))
    return next(chain(known, likely), ";")


def _usual_count(lines: list[str], separator: str) -> int:
    counts = Counter(line.count(separator) for line in lines if separator in line)
    return max(counts, key=lambda count: counts[count], default=0)


def split(lines: Iterable[str], separator: str, usual: int, path: str) -> Iterator[Row]:
    """`usual` is how many separators a line has."""
    numbered = enumerate(lines, start=1)
    quoted_separator = f'"{separator}"'
    for number, line in numbered:
        if separator == " " and line.lstrip().startswith("#"):
            continue
        if '"' not in line and separator != " ":
            yield number, line.split(separator)
        elif cells := _all_quoted(line, quoted_separator):
            yield number, cells
        elif separator == "\t" and _is_whole_row(line, usual):
            yield number, [_unquoted(cell) for cell in line.split("\t")]
        else:
            yield number, _quoted_row(number, line, numbered, separator, usual, path)


def _all_quoted(line: str, quoted_separator: str) -> list[str] | None:
    """A quick way for the NBN Atlas's lines, in which every cell is quoted."""
    if not line[:1] == line[-1:] == '"':
        return None
    cells = line[1:-1].split(quoted_separator)
    return cells if line.count('"') == 2 * len(cells) else None


def _is_whole_row(line: str, tabs: int) -> bool:
    """GBIF quotes nothing, so a quote in its text must not swallow what follows."""
    last = line.rpartition("\t")[2]
    is_left_open = last.startswith('"') and last.count('"') % 2 == 1
    return line.count("\t") == tabs and not is_left_open


def _unquoted(cell: str) -> str:
    inner = cell.strip()
    is_quoted = len(inner) > 1 and inner[0] == inner[-1] == '"'
    return inner[1:-1].replace('""', '"') if is_quoted else cell


def _quoted_row(
    number: int, line: str, rest: Iterator[tuple[int, str]], separator: str, usual: int, path: str
) -> list[str]:
    later: list[str] = []

    def lines() -> Iterator[str]:
        yield line + "\n"
        if line.lstrip().startswith("#"):
            return
        for _, more in rest:
            later.append(more)
            yield more + "\n"
        raise csv.Error(f"a quote opened on line {number} is never closed")

    try:
        cells = next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(
            f"{path}: not a readable table ({error}). Check the quotes on line {number}."
        ) from None
    if later and any("\n" in cell and cell.count(separator) >= usual for cell in cells):
        warn(
            "quote-joins-lines",
            f"a quote joins lines {number} to {number + len(later)} into one row. If they "
            "are separate rows, delete the quote.",
            path,
        )
    return cells
