"""Choosing rows by their values."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridsim.errors import InputError, suggest
from gridsim.files.tables.table import DataTable
from gridsim.files.text import comparable


def rows_where(table: DataTable, where: Mapping[str, Sequence[str]]) -> np.ndarray:
    """Those with one of the wanted values in every column that is named."""
    chosen = np.ones(len(table), bool)
    for column, wanted in where.items():
        cells, codes = table.distinct(column)
        held = np.array([comparable(cell) for cell in cells], object)
        matches = np.zeros(len(cells), bool)
        for value in wanted:
            is_value = held == comparable(value)
            if not is_value.any():
                raise InputError(
                    f"where: {column} is never '{value}'. {suggest(value, cells[:5000])}"
                )
            matches |= is_value
        chosen &= matches[codes]
    if not chosen.any():
        raise InputError(f"where: nothing has all those values of {', '.join(where)}. Drop one.")
    return chosen
