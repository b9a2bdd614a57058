"""Opening a table, whatever holds it: text, an archive, a workbook or a DataFrame."""

import gzip
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, Any
from zipfile import ZipFile

import numpy as np

from gridsim.errors import InputError, blame
from gridsim.files.archives import ZIP_SIGNATURE, choose_part, members, open_zip
from gridsim.files.tables.darwin_core import MAX_META_BYTES, META, read_archive
from gridsim.files.tables.delimited import delimited_rows
from gridsim.files.tables.gathering import IsKnown, gather, tidy_cells
from gridsim.files.tables.table import DataTable
from gridsim.files.tables.workbook import MAX_WORKBOOK_BYTES, read_workbook
from gridsim.files.text import encoding_of, first_bytes, lines_of, reading, require_size

if TYPE_CHECKING:
    import pandas as pd

MAX_TABLE_BYTES = 4_000_000_000  # unpacked
MAX_LINES = 5_000_000
WORKBOOK_MEMBER = "xl/workbook.xml"
GZIP_SIGNATURE, OLD_EXCEL_SIGNATURE = b"\x1f\x8b", b"\xd0\xcf\x11\xe0"

_TEXT_SUFFIXES = ".csv", ".tsv", ".txt", ".tab"
# What GBIF and the NBN Atlas pack beside the records.
_NOT_RECORDS = re.compile(r"(?i)citations?|headings|rights|readme|multimedia|verbatim|licen[cs]e")
_SAMPLED_ROWS = 2000


def read_table(path: Path, layer: str | None = None, is_known: IsKnown | None = None) -> DataTable:
    """`layer` names a workbook's sheet or an archive's file."""
    is_known = is_known and cache(is_known)
    with blame(path):
        if (path / META).is_file():
            return _from_folder(path, layer, is_known)
        start = first_bytes(path)
        if start.startswith(ZIP_SIGNATURE):
            with open_zip(path) as archive:
                return _from_zip(archive, path, layer, is_known)
        if start.startswith(OLD_EXCEL_SIGNATURE):
            raise InputError(
                "this is an old or protected Excel file. Save it as .xlsx with no password, or "
                "as CSV."
            )
        if layer is not None:
            raise InputError("layer has no meaning for a file of one table. Remove it.")
        opener: Any = gzip.open if start.startswith(GZIP_SIGNATURE) else open
        return _from_text(partial(opener, path, "rb"), path.stat().st_size, path, is_known)


def table_of_frame(frame: "pd.DataFrame", is_known: IsKnown | None = None) -> DataTable:
    """As its CSV file would be read. A named index, such as the years, counts as a column."""
    if any(name and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    if frame.empty:
        raise InputError("the DataFrame is empty. Give one with rows and columns.")
    names = [str(name).strip() for name in frame.columns]

    def as_text(column: "pd.Series") -> np.ndarray:
        return tidy_cells(list(map(str, column.astype(object).where(column.notna(), ""))))

    columns, samples = {}, {}
    for at, name in enumerate(names):
        column = frame.iloc[:, at]
        samples[name] = as_text(column.iloc[:: len(frame) // _SAMPLED_ROWS + 1]).tolist()
        if is_known is None or len(frame) < _SAMPLED_ROWS or is_known(name):
            columns[name] = as_text(column)
    return DataTable("the DataFrame", names, columns, samples, np.arange(1, len(frame) + 1), ",")


def _lines(opener: Callable[[], IO[bytes]], size: int, path: Path) -> Iterator[str]:
    require_size(path, size, MAX_TABLE_BYTES)
    with opener() as stream:
        encoding = encoding_of(stream, path, MAX_TABLE_BYTES, MAX_LINES)
    with opener() as stream:
        yield from lines_of(stream, encoding, path)


def _from_text(
    opener: Callable[[], IO[bytes]], size: int, path: Path, is_known: IsKnown | None
) -> DataTable:
    with reading(path):
        rows, separator = delimited_rows(_lines(opener, size, path), str(path), is_known)
        return gather(rows, str(path), separator, is_known)


def _from_zip(
    archive: ZipFile, path: Path, layer: str | None, is_known: IsKnown | None
) -> DataTable:
    names = archive.namelist()
    if WORKBOOK_MEMBER in names:
        require_size(path, sum(each.file_size for each in archive.filelist), MAX_WORKBOOK_BYTES)
        return read_workbook(path, layer, is_known)
    metas = [name for name in names if PurePosixPath(name).name == META]
    if layer is None and len(metas) == 1:
        folder = metas[0].removesuffix(META)
        sizes = {each.filename: each.file_size for each in archive.filelist}
        return _from_darwin_core(
            lambda name: archive.open(folder + name),
            lambda name: sizes.get(folder + name),
            path,
            is_known,
        )
    tables = members(archive, *_TEXT_SUFFIXES)
    if not tables:
        raise InputError("it holds no CSV file. Unpack it, and give the table as CSV or .xlsx.")
    likely = [each for each in tables if not _NOT_RECORDS.fullmatch(PurePosixPath(each).stem)]
    name = choose_part(tables if layer else likely or tables, layer, "table")
    return _from_text(partial(archive.open, name), archive.getinfo(name).file_size, path, is_known)


def _from_folder(folder: Path, layer: str | None, is_known: IsKnown | None) -> DataTable:
    """An unpacked Darwin Core Archive."""
    if layer is not None:
        raise InputError("layer has no meaning for a folder. Give the file in it that you want.")
    return _from_darwin_core(
        lambda name: (folder / name).open("rb"),
        lambda name: (folder / name).stat().st_size if (folder / name).is_file() else None,
        folder,
        is_known,
    )


def _from_darwin_core(
    opener: Callable[[str], IO[bytes]],
    size_of: Callable[[str], int | None],
    path: Path,
    is_known: IsKnown | None,
) -> DataTable:
    sizes: list[int] = []

    def lines_in(name: str) -> Iterator[str]:
        is_outside = name.startswith(("/", "../")) or ":" in name
        if is_outside or (size := size_of(name)) is None:
            raise InputError(
                f"its {META} names '{name[:80]}', which it does not hold. Download it again."
            )
        sizes.append(size)
        return _lines(partial(opener, name), sum(sizes), path)

    with reading(path):
        require_size(path, size_of(META) or 0, MAX_META_BYTES)
        with opener(META) as meta:
            return read_archive(meta.read(), lines_in, str(path), is_known)
