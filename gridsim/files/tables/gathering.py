"""From rows of cells to a table, without holding more of a large file than is wanted."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeAlias

import numpy as np

from gridsim.errors import InputError, how_many, warn
from gridsim.files.tables.numbers import MISSING, NUMBER_LIKE
from gridsim.files.tables.table import TEXT, DataTable

Row: TypeAlias = tuple[int, list[str]]  # its line, and its cells
IsKnown: TypeAlias = Callable[[str], bool]  # whether a column's name means something to the reader

SAMPLE_ROWS = 200
INVISIBLE = "\ufeff\u200b"

_BATCH_ROWS = 2000


def trimmed(cells: Iterable[str]) -> list[str]:
    tidy = [cell.strip().strip(INVISIBLE) for cell in cells]
    while tidy and not tidy[-1]:
        tidy.pop()
    return tidy


def looks_like_comment(first_cell: str) -> bool:
    return first_cell.startswith("#") and first_cell != "#N/A"


def known_header(sample: Sequence[Row], is_known: IsKnown | None) -> Row | None:
    """The first row with the most names that are known, if it has at least two."""
    if is_known is None:
        return None
    best, most = None, 1
    for line, raw in sample:
        cells = trimmed(raw)
        if cells and looks_like_comment(cells[0]):
            if best or not _is_as_wide_as_the_next(line, cells, sample):
                continue
            cells[0] = cells[0].lstrip("# ") or "#"
        score = sum(map(is_known, set(cells)))
        if score > most:
            best, most = (line, cells), score
        elif best and any(map(NUMBER_LIKE.fullmatch, cells)):
            break
    return best


def _is_as_wide_as_the_next(line: int, cells: list[str], sample: Sequence[Row]) -> bool:
    """Some programs put a # before the names. The data then follow at once."""
    below = next((raw for at, raw in sample if at == line + 1), [])
    return len(below) == len(cells) and any(map(NUMBER_LIKE.fullmatch, trimmed(below)))


def likely_header(sample: Sequence[Row]) -> Row | None:
    """The last of the fullest rows of words that come before the data."""
    rows = [(line, cells) for line, raw in sample if (cells := trimmed(raw))]
    rows = [row for row in rows if not looks_like_comment(row[1][0])]
    index = _header_index([cells for _, cells in rows])
    return None if index is None else rows[index]


def _header_index(sample: list[list[str]]) -> int | None:
    widths = Counter(len(cells) for cells in sample if len(cells) > 1)
    if not widths:
        return None
    usual = max(widths, key=lambda width: (widths[width], width))
    header, fullest = None, 2
    for index, cells in enumerate(sample):
        filled = [cell for cell in cells if cell]
        if any(NUMBER_LIKE.fullmatch(cell) or cell.lower() in MISSING for cell in filled):
            if header is not None and len(cells) >= min(usual, len(sample[header])):
                break
        elif len(filled) >= fullest:
            is_units = all(cell[0] in "([" for cell in filled)
            if not is_units:
                header, fullest = index, len(filled)
    else:
        # No numbers follow any row of words, so the first row of the usual width names the rest.
        header = next(index for index, cells in enumerate(sample) if len(cells) >= usual)
        words_above = any(re.search(r"[^\W\d]", cell) for row in sample[:header] for cell in row)
        if words_above and all(NUMBER_LIKE.fullmatch(cell) for cell in sample[header]):
            return None
    below = sample[header + 1 :]
    split_rows = sum(len(cells) > 1 for cells in below)
    return header if split_rows >= len(below) / 2 else None


def gather(
    rows: Iterator[Row],
    path: str,
    separator: str,
    is_known: IsKnown | None,
    names: list[str] | None = None,
) -> DataTable:
    """A table of more than one batch keeps only the columns that are known.

    With `names`, every row is data.
    """
    rows = (row for row in rows if row[1] and (row[1][0].strip() or "".join(row[1]).strip()))
    first = list(islice(rows, SAMPLE_ROWS))
    header_line, header = (0, names) if names else _header(first, path, is_known)
    below = chain((row for row in first if row[0] > header_line), rows)
    is_first_read = is_known is None or is_known(header[0])
    data = _data_rows(below, header_line, header, path, separator, is_first_read)

    opening = list(islice(data, _BATCH_ROWS))
    if not opening:
        raise InputError(f"{path}: there is nothing below the column names. Add the data.")
    named = [at for at, name in enumerate(header) if name]
    is_long = len(opening) == _BATCH_ROWS
    kept = [at for at in named if is_known(header[at])] if is_known and is_long else named
    sample = [cells for _, cells in opening]
    lines, parts, batch = array("q"), [], list[str]()
    for line, cells in chain(opening, data):
        lines.append(line)
        batch += [cells[at] for at in kept]
        if len(lines) % _BATCH_ROWS == 0:
            parts.append(tidy_cells(batch))
            sample.append(cells)
            batch.clear()
    parts.append(tidy_cells(batch))
    columns = {
        header[at]: np.concatenate([part[place :: len(kept)] for part in parts])
        for place, at in enumerate(kept)
    }
    samples = {header[at]: [cells[at].strip() for cells in sample] for at in named}
    return DataTable(
        path, [header[at] for at in named], columns, samples, np.array(lines), separator
    )


def tidy_cells(cells: list[str]) -> np.ndarray:
    if not all(map(str.isascii, cells)):
        cells = [cell.strip().strip(INVISIBLE) for cell in cells]
    return np.array(list(map(str.strip, cells)), TEXT)


def _header(sample: list[Row], path: str, is_known: IsKnown | None) -> Row:
    uncommented = (
        (line, cells)
        for line, raw in sample
        if (cells := trimmed(raw)) and not looks_like_comment(cells[0])
    )
    header = known_header(sample, is_known) or likely_header(sample) or next(uncommented, None)
    if header is None:
        raise InputError(f"{path}: the file is empty. Give a line of column names, then the data.")
    line, names = header
    if all(NUMBER_LIKE.fullmatch(name) for name in names if name):
        raise InputError(f"{path}: line {line} has no column names. Add them above it.")
    return header


def _is_full(cells: list[str], width: int) -> bool:
    filled = [cell for cell in trimmed(cells) if cell]
    if len(filled) < 2 or len(trimmed(cells)) > width:
        return False
    has_number = any(map(NUMBER_LIKE.fullmatch, filled))
    return len(cells) == width or (has_number and 2 * len(filled) > width)


def _data_rows(
    rows: Iterable[Row],
    header_line: int,
    header: list[str],
    path: str,
    separator: str,
    is_first_read: bool,
) -> Iterator[Row]:
    """Each as wide as the header, less comments and repeats of the header."""
    width, hashed = len(header), []
    for line, cells in rows:
        first = cells[0].strip()
        if looks_like_comment(first):
            if not _is_full(cells, width):
                continue
            # In a column of labels, such as trap #2, a # is part of the label.
            hashed.append(line)
            if is_first_read:
                continue
        elif first.lstrip(INVISIBLE) == header[0] and trimmed(cells) == header:
            continue
        if len(cells) != width:
            cells = trimmed(cells)
            if len(cells) > width or (separator == " " and len(cells) < width):
                raise InputError(
                    f"{path}: line {line} has {len(cells)} values, but line {header_line} names "
                    f"{width} columns. Give one value for each, with decimal points in numbers, "
                    "and quotes round text that holds the separator."
                )
            cells += [""] * (width - len(cells))
        yield line, cells
    if hashed:
        outcome = (
            "skipped as comments. If they are data, delete the #"
            if is_first_read
            else "read as data. If they are comments, delete them"
        )
        rows_found = how_many(len(hashed), "full row")
        warn(
            "hash-starts-rows",
            f"a # starts {rows_found}, from line {hashed[0]}. They are {outcome}.",
            path,
        )
