"""Numbers as they are typed in different countries."""

import math
import re
from collections.abc import Callable, Iterable

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "\u2013", "\u2014"}
NUMBER_LIKE = re.compile(r"[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?")

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2}(?P<decimal_mark>[.,])\d{3}")
_GROUPED = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<separator>[.,'\u2019\s])\d{3}(?:(?P=separator)\d{3})*)"
    r"(?:(?!(?P=separator))[.,](?P<decimals>\d+))?"
)
_DECIMAL = re.compile(r"[-+]?\d*(?P<decimal_mark>[.,])\d+([eE][-+]?\d+)?")


def parse_number(cell: str, is_decimal_mark: Callable[[str], bool]) -> float:
    """NaN if it is missing. The ValueError's text follows on from "the cell is ..., "."""
    if cell.lower() in MISSING:
        return math.nan
    cell = cell.replace("\u2212", "-")
    if ambiguous := _THOUSANDS_OR_DECIMAL.fullmatch(cell):
        decimal_mark = ambiguous["decimal_mark"]
        if not is_decimal_mark(decimal_mark):
            whole, decimal = cell.replace(decimal_mark, ""), cell.replace(decimal_mark, ".")
            raise ValueError(
                f"which could mean {whole} or {decimal}. "
                f"Write {whole}, or {decimal}0 for a fraction."
            )
    elif grouped := _GROUPED.fullmatch(cell):
        whole = grouped["whole"].replace(grouped["separator"], "")
        cell = f"{whole}.{grouped['decimals'] or 0}"
    cell = cell.replace(",", ".")
    if not _PLAIN.fullmatch(cell) or math.isinf(float(cell)):
        raise ValueError("which is not a number. Write one like 12.5, or leave it blank.")
    return float(cell)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be using as a decimal mark."""
    marks = set()
    for cell in set(cells):
        decimal = _DECIMAL.fullmatch(cell)
        if decimal and not _THOUSANDS_OR_DECIMAL.fullmatch(cell):
            marks.add(decimal["decimal_mark"])
    return marks
