"""ESRI ASCII grids. GDAL would read them as float32, and not at all in UTF-16."""

import math
import re
import tempfile
from pathlib import Path

import numpy as np

from gridsim.errors import InputError, blame, suggest
from gridsim.files.text import read_text
from gridsim.landscape import projection
from gridsim.landscape.grid import check_size
from gridsim.landscape.readers.raster import MAX_COORDINATE, Geometry, Raster, is_marked

_KEYS = (
    "ncols",
    "nrows",
    "xllcorner",
    "yllcorner",
    "xllcenter",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
)
_SPELLINGS = {"xllcentre": "xllcenter", "yllcentre": "yllcenter", "nodata": "nodata_value"}
_HEADER_LINE = re.compile(r"\s*([A-Za-z_]+)[^\S\n]+(\S+)[^\S\n]*(?:\n|$)")
_MISSING = ("nan", "na", "null", "*")
_CHUNK_CHARACTERS = 2_000_000
_HEADER_STARTS_WITHIN = 5000  # characters
_DEFAULT_NODATA = -9999.0

_ONE_CELL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def is_ascii_grid(start: bytes) -> bool:
    return re.search(rb"(?i)n(cols|rows)\s+[-+\d]", start.replace(b"\0", b"")) is not None


def open_ascii_grid(path: Path, crs_is_given: bool) -> Raster:
    text = read_text(path, max_bytes=4_000_000_000)
    with blame(path):
        header, start = _header(text)
        geometry = _geometry(header, None if crs_is_given else crs_beside(path))
        check_size(*geometry.shape, "Save it as a GeoTIFF and set landscape.crop.")
        values = _values(text, start, *geometry.shape)
        nodata = header.get("nodata_value", _DEFAULT_NODATA)
    values[is_marked(values, nodata)] = np.nan
    return Raster.of_array(str(path), geometry, values)


def _number(word: str) -> float:
    return math.nan if word.lower() in _MISSING else float(word.replace(",", "."))


def _header(text: str) -> tuple[dict[str, float], int]:
    first = re.search(rf"(?im)^[^\S\n]*({'|'.join(_KEYS)})\s", text[:_HEADER_STARTS_WITHIN])
    position = first.start() if first else 0
    header = {}
    while line := _HEADER_LINE.match(text, position):
        word, value = line.groups()
        key = _SPELLINGS.get(word.lower(), word.lower())
        if key in (*_MISSING, "inf"):  # These words are cells, so the header is over.
            break
        if key not in _KEYS:
            raise InputError(f"'{word}' is not a header of a grid. {suggest(key, _KEYS)}")
        try:
            header[key] = _number(value)
        except ValueError:
            raise InputError(f"{key} is '{value[:40]}'. Make it a number.") from None
        position = line.end()
    return header, position


def _geometry(header: dict[str, float], crs: str | None) -> Geometry:
    def need(*keys: str, positive: bool = False) -> float:
        key = next((key for key in keys if key in header), None)
        if key is None:
            raise InputError(f"the header has no {keys[0]}. Add a line with it and its value.")
        if not abs(header[key]) < MAX_COORDINATE or (positive and header[key] <= 0):
            kind = "above 0 and below 1e12" if positive else "a place on the map"
            raise InputError(f"{key} is {header[key]:g}. Make it {kind}.")
        return header[key]

    rows, cols = need("nrows", positive=True), need("ncols", positive=True)
    if not (rows.is_integer() and cols.is_integer()):
        raise InputError(f"nrows is {rows:g} and ncols is {cols:g}. Make them whole numbers.")
    dx, dy = need("cellsize", "dx", positive=True), need("cellsize", "dy", positive=True)
    west, south = need("xllcorner", "xllcenter"), need("yllcorner", "yllcenter")
    if "xllcorner" not in header:
        west -= dx / 2
    if "yllcorner" not in header:
        south -= dy / 2
    return Geometry(int(rows), int(cols), west, south + rows * dy, dx, -dy, crs)


def _values(text: str, start: int, rows: int, cols: int) -> np.ndarray:
    values = np.empty(rows * cols)
    count = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS)
        end = len(text) if end < 0 else end
        words = text[start:end].replace(",", ".").split()
        try:
            numbers = np.array(words, dtype=float)
        except ValueError:
            numbers = _word_by_word(words, count, rows, cols)
            if len(numbers) < len(words):
                end = len(text)
        # Any surplus is counted for the message, but not stored.
        destination = values[count : count + len(numbers)]
        destination[:] = numbers[: len(destination)]
        count, start = count + len(numbers), end
    if count != values.size:
        raise InputError(
            f"the header promises {rows} rows of {cols} values ({values.size} in all), but there "
            f"are {count}. Correct nrows and ncols, or export the map again."
        )
    return values.reshape(rows, cols)


def _word_by_word(words: list[str], before: int, rows: int, cols: int) -> np.ndarray:
    """Stops at words after the last cell, which some programs add as notes."""
    numbers = np.empty(len(words))
    for index, word in enumerate(words):
        try:
            numbers[index] = _number(word)
        except ValueError:
            row, col = divmod(before + index, cols)
            if row >= rows:
                return numbers[:index]
            raise InputError(
                f"row {row}, column {col} (from 0, at the north-west) is '{word[:40]}', which is "
                "not a number. Write numbers with spaces between them."
            ) from None
    return numbers


def crs_beside(path: Path) -> str | None:
    for sidecar in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        text = read_text(sidecar, max_bytes=100_000).strip() if sidecar.is_file() else ""
        if not text:
            continue
        try:
            is_arcinfo = text.lower().startswith("projection")
            return projection.as_wkt(_from_arcinfo(text) if is_arcinfo else text)
        except InputError:
            raise InputError(
                f"{sidecar.name} beside it does not hold a known coordinate system. Overrule it "
                'with { file = ..., crs = "EPSG:27700" }, or whichever system the map is in.'
            ) from None
    return None


def _from_arcinfo(text: str) -> str:
    """Only GDAL reads this old form of keywords, and only beside a grid."""
    import rasterio

    with tempfile.TemporaryDirectory(prefix="gridsim-") as folder:
        grid = Path(folder, "grid.asc")
        grid.write_text(_ONE_CELL, encoding="ascii")
        grid.with_suffix(".prj").write_text(text + "\n", encoding="utf-8")
        with rasterio.open(grid, driver="AAIGrid") as dataset:
            return dataset.crs.to_wkt() if dataset.crs else text
