"""Excel workbooks."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from gridsim.errors import InputError, blame
from gridsim.files.archives import choose_part
from gridsim.files.tables.gathering import SAMPLE_ROWS, IsKnown, Row, gather, known_header
from gridsim.files.tables.table import DataTable

MAX_WORKBOOK_BYTES = 200_000_000  # unpacked


def read_workbook(path: Path, sheet: str | None, is_known: IsKnown | None) -> DataTable:
    import openpyxl

    try:
        with blame(path), warnings.catch_warnings(), path.open("rb") as file:
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and drop-down lists
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheets = {each.title: each for each in book.worksheets}
                names = list(sheets) if sheet else _with_tables(sheets, is_known)
                chosen = sheets[choose_part(names, sheet, "sheet")]
                return gather(_rows(chosen), str(path), ",", is_known)
    except (InputError, Warning):
        raise
    except Exception:  # A damaged workbook can raise nearly anything.
        raise InputError(
            f"{path}: not a readable workbook. Save it again, as .xlsx or as CSV."
        ) from None


def _with_tables(sheets: dict[str, Any], is_known: IsKnown | None) -> list[str]:
    samples = {name: list(islice(_rows(each), SAMPLE_ROWS)) for name, each in sheets.items()}
    known = [name for name, sample in samples.items() if known_header(sample, is_known)]
    filled = [name for name, sample in samples.items() if any(any(row) for _, row in sample)]
    return known or filled or list(sheets)[:1]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly, which would cut the table short.
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield line, [_as_text(value) for value in values]


def _as_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)
