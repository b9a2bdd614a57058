"""Choosing rows by their values."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from gridsim.errors import InputError, suggest, warn
from gridsim.files.tables.table import DataTable
from gridsim.files.text import comparable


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
                f"{table.path}: where leaves out the rows in which {column} is "
                f"'{cells[passed_over.argmax()]}', which may be another code or the same number. "
                "To keep them, list that too, in quotes."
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
