"""British and Irish grid references, such as NY605825, NY68A, NY68SW and J3374."""

import math
import re

import numpy as np

from gridsim.files.tables import DataTable

BRITISH, IRISH, CHANNEL_ISLANDS = "EPSG:27700", "EPSG:29903", "EPSG:23030"
SYSTEMS = BRITISH, IRISH, CHANNEL_ISLANDS

_SQUARES = "ABCDEFGHJKLMNOPQRSTUVWXYZ"  # five by five, in rows from the north-west
_TETRADS = "ABCDEFGHIJKLMNPQRSTUVWXYZ"  # five by five, in columns from the south-west
_QUADRANTS = {"SW": (0, 0), "SE": (1, 0), "NW": (0, 1), "NE": (1, 1)}
_ISLAND_SQUARES = {"WA": (5, 55), "WV": (5, 54)}
_REFERENCE = re.compile(r"([HNOSTJI]?[A-HJ-Z]|W[AV])((?:[0-9]{2}){0,6})([A-NP-Z]|[NS][EW]|)")
_NOWHERE = (math.nan,) * 4


def parse_reference(text: str) -> tuple[float, float, float, float]:
    """The square's centre and side in metres, and its system's place in SYSTEMS. Or all NaN."""
    words = re.split(r"[\s,/-]+", text.strip().upper())
    runs = re.findall("[0-9]+", text)
    found = _REFERENCE.fullmatch("".join(words))
    if not found or (len(runs) == 2 and len(runs[0]) != len(runs[1])):
        return _NOWHERE
    letters, digits, part = found.groups()
    figures = len(digits) // 2
    if (part and figures != 1) or (letters == "NA" and not digits):
        return _NOWHERE
    east, north, system = _square(letters)
    side = 10.0 ** (5 - figures)
    x = east * 1e5 + int(digits[:figures] or 0) * side
    y = north * 1e5 + int(digits[figures:] or 0) * side
    if part:
        side /= 2 if part in _QUADRANTS else 5
        across, up = _QUADRANTS.get(part) or divmod(_TETRADS.index(part), 5)
        x, y = x + across * side, y + up * side
    return x + side / 2, y + side / 2, side, SYSTEMS.index(system)


def _square(letters: str) -> tuple[int, int, str]:
    """Its south-west corner in hundreds of kilometres, and its system."""
    if letters in _ISLAND_SQUARES:
        return *_ISLAND_SQUARES[letters], CHANNEL_ISLANDS
    row, col = divmod(_SQUARES.index(letters[-1]), 5)
    if len(letters) == 1 or letters[0] == "I":
        return col, 4 - row, IRISH
    outer_row, outer_col = divmod(_SQUARES.index(letters[0]), 5)
    return 5 * (outer_col - 2) + col, 5 * (3 - outer_row) + 4 - row, BRITISH


def references_in(table: DataTable, column: str) -> np.ndarray:
    """The four rows of `parse_reference`."""
    return table.parsed(column, parse_reference).reshape(-1, 4).T


def columns_of_references(table: DataTable) -> list[str]:
    """Those in which nearly every filled cell is the reference of a square of 10 km or less."""
    found = []
    for name, sample in table.samples.items():
        sides = np.array([parse_reference(cell)[2] for cell in sample[:200] if cell])
        if sides.size and (sides <= 1e4).mean() > 0.9:
            found.append(name)
    return found
