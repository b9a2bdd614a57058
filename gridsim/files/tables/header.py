"""Finding the row of column names, among titles, comments and data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from gridsim.files.tables.numbers import MISSING, NUMBER_LIKE

Row: TypeAlias = tuple[int, list[str]]  # its line, and its cells
IsKnown: TypeAlias = Callable[[str], bool]  # whether a column's name means something to the reader

SAMPLE_ROWS = 200
INVISIBLE = "\ufeff\u200b"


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
