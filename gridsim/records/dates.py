"""Dates, however they are written."""

import datetime
import math
import re

import numpy as np

from gridsim.errors import InputError
from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING

_TIME_OF_DAY = re.compile(r"[T ]\d{1,2}:\d\d[\d:.]* ?(Z|[-+]\d\d:?\d\d)?")
_YEAR = re.compile(r"(?<!\d)(1[5-9]\d\d|2[01]\d\d)(?:[01]\d[0-3]\d)?(?!\d)")
_SHORT_YEAR = re.compile(r"(\d{1,2}[-/. ])?(\d{1,2}|[A-Za-z]{3,9})[-/. ](?P<year>\d\d)")
_EXCEL_DAY = re.compile(r"[1-7]\d{4}(\.\d+)?")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_NUMERIC_DAY = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.]\d{2,4}")
_LAST_MONTH = 12


def year_span(cell: str) -> tuple[float, float]:
    """The first and last year that a date or a range covers. NaN if it cannot be told."""
    cell = _TIME_OF_DAY.sub("", cell).strip()
    if _EXCEL_DAY.fullmatch(cell):
        years = [(_EXCEL_EPOCH + datetime.timedelta(float(cell))).year]
    elif short := _SHORT_YEAR.fullmatch(cell):
        this_year = datetime.date.today().year
        years = [this_year - (this_year - int(short["year"])) % 100]
    else:
        years = [int(year) for year in _YEAR.findall(cell)]
    return (min(years), max(years)) if years else (math.nan, math.nan)


def has_short_years(table: DataTable, column: str) -> bool:
    return any(_SHORT_YEAR.fullmatch(_TIME_OF_DAY.sub("", cell)) for cell in table.samples[column])


def year_spans(table: DataTable, column: str, are_years: bool = False) -> np.ndarray:
    """A row of first years, and one of last. Plain years may be on a model's clock, from 0."""

    def parse(cell: str) -> tuple[float, float]:
        if are_years and re.fullmatch(r"-?\d{1,4}(\.\d*)?", cell):
            return math.floor(float(cell)), math.floor(float(cell))
        return year_span(cell)

    return table.parsed(column, parse).reshape(-1, 2).T


def decimal_years(table: DataTable, column: str) -> np.ndarray:
    """For a series, in which the day matters: 2 July 2020 is 2020.5."""
    import pandas as pd

    day_first = _is_day_first(table, column)

    def parse(cell: str) -> float:
        if cell.lower() in MISSING:
            return math.nan
        try:
            if math.isnan(year_span(cell)[0]):
                raise ValueError
            is_ambiguous = bool(_NUMERIC_DAY.match(cell))
            date = pd.to_datetime(cell, dayfirst=day_first and is_ambiguous, format="mixed")
        except ValueError:
            raise ValueError("which is not a date. Write one like 2020-06-30.") from None
        return date.year + (date.day_of_year - 1) / (365 + date.is_leap_year)

    return table.parsed(column, parse)


def _is_day_first(table: DataTable, column: str) -> bool:
    found = [match for cell in table.distinct(column)[0] if (match := _NUMERIC_DAY.match(cell))]
    day_first, month_first = (any(int(each[at]) > _LAST_MONTH for each in found) for at in (1, 2))
    if day_first == month_first and any(int(each[1]) != int(each[2]) for each in found):
        raise InputError(
            f"{column}: its dates, such as {found[0][0]}, do not show whether the day or the "
            "month comes first. Write them like 2020-06-30."
        )
    return day_first
