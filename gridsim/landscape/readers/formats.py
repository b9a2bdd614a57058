"""Telling a file's format from its content, as names such as .txt and .grd say little."""

import re
from pathlib import Path

from gridsim.errors import InputError
from gridsim.files.archives import ZIP_SIGNATURE, members, open_zip
from gridsim.files.sidecars import SHAPEFILE_PARTS
from gridsim.files.tables.darwin_core import META
from gridsim.files.text import first_bytes
from gridsim.landscape.readers.ascii_grid import is_ascii_grid
from gridsim.landscape.values import is_shapes

TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
OUTLINE_SUFFIXES = ".shp", ".gpkg", ".kml", ".geojson"
OUTLINE_FORMATS = "Shapefile", "GeoPackage", "KML", "GeoJSON", "zipped outlines"

_SIGNATURES = {
    "GeoTIFF": TIFF_SIGNATURES,
    "NetCDF": (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF"),
    "Shapefile": (b"\0\0\x27\x0a",),
    "GeoPackage": (b"SQLite format 3\0",),
}
_NOT_READ = {
    "a picture": (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"%PDF"),
    "a 7z or RAR archive": (b"7z\xbc\xaf", b"Rar!"),
}
_BYTE_ORDER_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe \t\r\n"


def file_format(path: Path) -> str:
    if (path / META).is_file():
        return "table"
    start = first_bytes(path)
    if path.suffix.lower() in SHAPEFILE_PARTS[1:]:
        raise InputError(f"{path}: this is only a part of a Shapefile. Give the .shp beside it.")
    for name, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return name
    for name, signatures in _NOT_READ.items():
        if start.startswith(signatures):
            raise _not_read(path, name)
    if start.startswith(ZIP_SIGNATURE):
        return _format_in_zip(path)
    text = start.replace(b"\0", b"").lstrip(_BYTE_ORDER_MARKS_AND_SPACE)
    if text.startswith(b"{") or path.suffix.lower() in (".geojson", ".json"):
        return "GeoJSON"
    if re.match(rb"<[?!A-Za-z]", text):
        if re.search(rb"<(\w+:)?kml\b", text) or path.suffix.lower() == ".kml":
            return "KML"
        raise _not_read(path, "XML or a web page")
    return "ASCII grid" if is_ascii_grid(start) else "table"


def holds_outlines(layer: object, folder: Path) -> bool:
    if is_shapes(getattr(layer, "data", None)):
        return True
    file = getattr(layer, "file", None)
    return file is not None and file_format(folder / file) in OUTLINE_FORMATS


def _format_in_zip(path: Path) -> str:
    with open_zip(path) as archive:
        if members(archive, *OUTLINE_SUFFIXES) and not members(archive, META):
            return "zipped outlines"
        if rasters := members(archive, ".tif", ".tiff", ".asc", ".nc"):
            raise InputError(f"{path}: a raster is not read in an archive. Unpack {rasters[0]}.")
    return "table"


def _not_read(path: Path, what: str) -> InputError:
    return InputError(
        f"{path}: this is {what}, which gridsim does not read. Save maps as GeoTIFF, outlines as "
        "a GeoPackage, and tables as CSV."
    )
