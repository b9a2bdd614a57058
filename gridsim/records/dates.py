"""Dates, however they are written."""

import datetime
import math
import re

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.files.tables import DataTable
from gridsim.files.tables.numbers import MISSING

_TIME_OF_DAY = re.compile(r"[T ]\d{1,2}:\d\d[\d:.]* ?(Z|[-+]\d\d:?\d\d)?")
_YEAR = re.compile(r"(?<!\d)(1[5-9]\d\d|2[01]\d\d)(?:[01]\d[0-3]\d)?(?!\d)")
_SHORT_YEAR = re.compile(r"(\d{1,2}[-/. ])?(\d{1,2}|[A-Za-z]{3,9})[-/. ](?P<year>\d\d)")
_DECADE = re.compile(r"(?<!\d)(\d{3}0)'?s\b")
_SHORT_RANGE = re.compile(
    r"(?P<before>.*[^\d/.-])?(?P<first>[12]\d{3})(?P<mark> ?(-|/|\u2013|\u2014|to) ?)(?P<end>\d\d?)"
)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_OPEN_ENDED = re.compile(r"(?i)^[-<>]|-$|\b(pre|before|by|until|post|after|since)")
_MONTH_AND_YEAR = re.compile(r"([A-Za-z]{3,9})[-/. ]\d\d")
_EXCEL_DAY = re.compile(r"[1-7]\d{4}(\.\d+)?")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_NUMERIC_DAY = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.]\d{2,4}")
_LAST_MONTH = 12
_LONGEST_RANGE = 50  # years, for one that runs into the next century


def year_span(cell: str, are_months: bool | None = None) -> tuple[float, float]:
    """The first and last year that a date or a range covers. NaN if it cannot be told.

    `are_months` says whether 2008-09 is a month. If that is not known, it is taken as a winter,
    whereas 2001-05 is a month.
    """
    cell = _TIME_OF_DAY.sub("", cell).strip()
    month, span = _month_or_range(cell)
    if are_months is None:
        are_months = not _could_be_a_winter(cell)
    if _OPEN_ENDED.search(cell):
        years = []
    elif span and not (month and are_months):
        years = [*span, *map(int, _YEAR.findall(cell))]
    elif _EXCEL_DAY.fullmatch(cell):
        years = [(_EXCEL_EPOCH + datetime.timedelta(float(cell))).year]
    elif short := _SHORT_YEAR.fullmatch(cell):
        this_year = datetime.date.today().year
        years = [this_year - (this_year - int(short["year"])) % 100]
    else:
        years = [int(year) for year in _YEAR.findall(cell)]
        years += [int(decade) + 9 for decade in _DECADE.findall(cell)]
    return (min(years), max(years)) if years else (math.nan, math.nan)


def _month_or_range(cell: str) -> tuple[bool, tuple[int, int] | None]:
    """Whether a cell such as 2001-05 could be a month, and the range of years that it could be."""
    found = _SHORT_RANGE.fullmatch(cell)
    if not found:
        return False, None
    first, end, cycle = int(found["first"]), int(found["end"]), 10 ** len(found["end"])
    is_month = 1 <= end <= _LAST_MONTH and found["mark"] in "-/" and not found["before"]
    length = (end - first) % cycle
    is_range = end > first % cycle or (length and length <= min(_LONGEST_RANGE, cycle // 2))
    return is_month, (first, first + length) if is_range else None


def _could_be_a_winter(cell: str) -> bool:
    span = _month_or_range(cell)[1]
    return span is not None and span[1] == span[0] + 1


def _are_months(table: DataTable, column: str) -> bool | None:
    """As the column's other cells show. Where they do not, and it matters, there is a warning."""
    own = table.distinct(column)[0]
    forms = {cell: _month_or_range(cell) for cell in [*own, *table.samples[column]]}
    months = any(_ISO_DAY.match(cell) or form == (True, None) for cell, form in forms.items())
    ranges = any(span and not is_month for is_month, span in forms.values())
    if months != ranges:
        return months
    for cell in own:
        if all(forms[cell]) and (ranges or _could_be_a_winter(cell)):
            first, last = year_span(cell)
            taken = f"{first} to {last}" if first < last else f"a month of {first}"
            warn(
                "ambiguous-date",
                f"{column} is '{cell}' in some rows, which could be a month or a "
                f"range of years. It is taken as {taken}. Write months like 2008-09-01, and "
                "ranges like 2008-2009.",
                table.path,
            )
            break
    return None


def has_short_years(table: DataTable, column: str) -> bool:
    return any(_SHORT_YEAR.fullmatch(_TIME_OF_DAY.sub("", cell)) for cell in table.samples[column])


def year_spans(
    table: DataTable, column: str, are_years: bool = False, is_iso: bool = False
) -> np.ndarray:
    """A row of first years, and one of last. Plain years may be on a model's clock, from 0."""
    are_months = not are_years and (is_iso or _are_months(table, column))
    if are_years and any(_month_or_range(cell) == (True, None) for cell in table.samples[column]):
        are_months = True

    def parse(cell: str) -> tuple[float, float]:
        if are_years and re.fullmatch(r"-?\d{1,4}(\.\d*)?", cell):
            return math.floor(float(cell)), math.floor(float(cell))
        return year_span(cell, None if is_iso and "/" in cell else are_months)

    return table.parsed(column, parse).reshape(-1, 2).T


def decimal_years(table: DataTable, column: str) -> np.ndarray:
    """For a series, in which the day matters: 2 July 2020 is 2020.5."""
    day_first = _is_day_first(table, column)
    cells = [cell for cell in table.distinct(column)[0] if cell]
    if cells and all(map(_could_be_a_winter, cells)):
        raise InputError(
            f"{column}: '{cells[0]}' could be a winter. Write each time as a year, such as 2008.9, "
            "or as a date, such as 2008-12-01."
        )
    return table.parsed(column, lambda cell: _decimal_year(cell, day_first))


def _decimal_year(cell: str, day_first: bool) -> float:
    import pandas as pd

    if cell.lower() in MISSING:
        return math.nan
    if re.fullmatch(r"\d{4}(\.\d+)?", cell):
        return float(cell)
    first, last = year_span(cell, are_months=True)
    if first < last:
        raise ValueError("which is a range of years. Write one time, such as 2008.5.")
    if month := _MONTH_AND_YEAR.fullmatch(cell):
        cell = f"1 {month[1]} {first:.0f}"
    try:
        if _EXCEL_DAY.fullmatch(cell):
            date = pd.Timestamp(_EXCEL_EPOCH) + pd.Timedelta(days=float(cell))
        else:
            is_ambiguous = bool(_NUMERIC_DAY.match(cell))
            date = pd.to_datetime(cell, dayfirst=day_first and is_ambiguous, format="mixed")
        if date.year != first:
            raise ValueError
    except ValueError:
        raise ValueError("which is not a date. Write one like 2020-06-30.") from None
    days = date.day_of_year - 1 + (date.hour + date.minute / 60) / 24
    return date.year + days / (365 + date.is_leap_year)


def _is_day_first(table: DataTable, column: str) -> bool:
    found = [match for cell in table.distinct(column)[0] if (match := _NUMERIC_DAY.match(cell))]
    day_first, month_first = (any(int(each[at]) > _LAST_MONTH for each in found) for at in (1, 2))
    if day_first == month_first and any(int(each[1]) != int(each[2]) for each in found):
        raise InputError(
            f"{column}: its dates, such as {found[0][0]}, do not show whether the day or the "
            "month comes first. Write them like 2020-06-30."
        )
    return day_first
