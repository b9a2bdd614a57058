"""Reading shapes and their attributes, in a way that cannot lead GDAL to another file or a server.

GDAL picks a driver by a file's name and text, and some formats are lists of other sources. So it is
given only Shapefiles and GeoPackages, checked as such and under plain names.
"""

import codecs
import re
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError, GeometryError
from shapely.errors import ShapelyError

from gridsim.errors import InputError, blame
from gridsim.files.archives import choose_part, members, open_zip
from gridsim.files.sidecars import SHAPEFILE_PARTS, shapefile_parts
from gridsim.files.text import first_bytes, read_text, reading, require_size
from gridsim.landscape.projection import LONLAT
from gridsim.landscape.readers.formats import OUTLINE_SUFFIXES, file_format
from gridsim.landscape.vector.geojson import features_in
from gridsim.landscape.vector.kml import placemarks_in

MAX_TEXT_BYTES = 200_000_000  # GeoJSON and KML
MAX_OUTLINE_BYTES = 2_000_000_000
MAX_FEATURES = 2_000_000

_SHAPEFILE_LENGTH = slice(24, 28)  # in pairs of bytes
_DBF_ROWS = slice(4, 8)
_GEOPACKAGE_MARK = slice(68, 70)
_FAULTS = DataSourceError, DataLayerError, UnicodeError, ShapelyError, sqlite3.Error

AS_BYTES = "ISO-8859-1"  # Read so, each character is a byte of the file.
_CODE_PAGE = slice(29, 30)  # in a .dbf
_WESTERN = b"\x00", b"\x03", b"\x57"  # none, Windows-1252, and the mark that most programs leave


class Features(NamedTuple):
    shapes: np.ndarray  # None where a feature has no shape
    attributes: pd.DataFrame
    crs: str | None


def read_features(path: Path, layer: str | None) -> Features:
    with blame(path), reading(path), tempfile.TemporaryDirectory(prefix="gridsim-") as scratch:
        folder = Path(scratch)
        if file_format(path) == "zipped outlines":
            path, layer = _unpacked(path, layer, folder)
        try:
            return _read(path, layer, folder)
        except InputError as error:
            raise InputError(str(error).replace(f"{path}: ", "")) from None


def features_of(frame: Any) -> Features:
    """Of a GeoDataFrame or a GeoSeries."""
    with blame("the GeoDataFrame"):
        if len(frame) > MAX_FEATURES:
            raise InputError(f"it has over {MAX_FEATURES:,} shapes, which is the limit. Clip it.")
        if not hasattr(frame, "geometry"):
            raise InputError("it has no column of shapes. Choose one with set_geometry.")
    shapes, table = shapely.force_2d(frame.geometry.to_numpy()), pd.DataFrame(frame)
    others = table.loc[:, [str(kind) != "geometry" for kind in table.dtypes]]
    named = others.reset_index(drop=not any(others.index.names), allow_duplicates=True)
    return Features(shapes, named, frame.crs and frame.crs.to_wkt())


def _read(path: Path, layer: str | None, scratch: Path) -> Features:
    kind = file_format(path)
    if kind == "GeoJSON":
        if layer is not None:
            raise InputError("layer has no meaning for GeoJSON. To choose shapes, set where.")
        shapes, properties, crs = features_in(read_text(path, MAX_TEXT_BYTES))
        return Features(shapes, _tabled(properties), crs)
    if kind == "KML":
        shapes, properties = placemarks_in(read_text(path, MAX_TEXT_BYTES), layer)
        return Features(shapes, _tabled(properties), LONLAT)
    require_size(path, path.stat().st_size, MAX_OUTLINE_BYTES)
    if kind == "Shapefile":
        if layer is not None:
            choose_part([path.stem], layer, "layer")
        return _read_shapefile(_shapefile_parts(path), scratch)
    if kind != "GeoPackage" or first_bytes(path)[_GEOPACKAGE_MARK] != b"GP":
        raise InputError("it is not the format that it seems. Export it again, as a GeoPackage.")
    plain = _readable_geopackage(path, scratch)
    return _with_gdal(plain, choose_part(_layers(plain), layer, "layer"))


def _tabled(properties: list[dict[str, object]]) -> pd.DataFrame:
    """Merged layers may spell one attribute as Quality in some shapes and QUALITY in others."""
    table, first = pd.DataFrame(properties, dtype=object), dict[str, str]()
    for name in list(table.columns):
        kept = first.setdefault(str(name).casefold(), name)
        if kept != name and not (table[kept].notna() & table[name].notna()).any():
            table[kept] = np.where(table[kept].isna(), table.pop(name), table[kept])
    return table


def _unpacked(path: Path, layer: str | None, folder: Path) -> tuple[Path, str | None]:
    """The chosen file, under a name of ours, and what is left of `layer` to choose within it."""
    with open_zip(path) as archive:
        names = members(archive, *OUTLINE_SUFFIXES)
        if len(names) == 1 and not names[0].lower().endswith((".shp", ".geojson")):
            name = names[0]
        else:
            name, layer = choose_part(names, layer, "layer"), None
        suffix = PurePosixPath(name).suffix.lower()
        stem = name[: -len(suffix)].lower()
        wanted = {stem + each: each for each in (SHAPEFILE_PARTS if suffix == ".shp" else [suffix])}
        parts = [each for each in archive.filelist if each.filename.lower() in wanted]
        limit = MAX_OUTLINE_BYTES if suffix in (".shp", ".gpkg") else MAX_TEXT_BYTES
        require_size(path, sum(each.file_size for each in parts), limit)
        for part in parts:
            target = folder / f"unpacked{wanted[part.filename.lower()]}"
            with archive.open(part) as packed, target.open("wb") as file:
                shutil.copyfileobj(packed, file)
    return folder / f"unpacked{suffix}", layer


def _shapefile_parts(path: Path) -> dict[str, Path]:
    parts = shapefile_parts(path) | {".shp": path}
    if ".shx" not in parts:
        raise InputError(
            "a Shapefile is several files, and its .shx is missing. Keep the .shp, .shx, .dbf and "
            ".prj together."
        )
    # GDAL would give the features past the end no shape, and say nothing.
    for part in (path, parts[".shx"]):
        if part.stat().st_size < 2 * int.from_bytes(first_bytes(part)[_SHAPEFILE_LENGTH]):
            raise InputError(f"its {part.suffix} is cut short. Copy or export it again.")
    shapes = (2 * int.from_bytes(first_bytes(parts[".shx"])[_SHAPEFILE_LENGTH]) - 100) // 8
    if ".dbf" in parts:
        rows = int.from_bytes(first_bytes(parts[".dbf"])[_DBF_ROWS], "little")
        if rows and rows != shapes:
            raise InputError(
                f"its .shx lists {shapes:,} shapes and its .dbf {rows:,}, so they are from "
                "different versions. Copy or export all its parts again."
            )
    return parts


def _read_shapefile(parts: dict[str, Path], scratch: Path) -> Features:
    plain = _plainly_named(parts, scratch)
    features = _with_gdal(plain, None, AS_BYTES)
    attributes = decoded(features.attributes, parts)
    if attributes is None:
        return _with_gdal(plain, None)
    return features._replace(attributes=attributes)


def _readable_geopackage(path: Path, scratch: Path) -> Path:
    # While a GIS has the file open, its latest edits are in a log beside it.
    log = path.with_name(f"{path.name}-wal")
    parts = {".gpkg": path} | ({".gpkg-wal": log} if log.is_file() else {})
    plain = _plainly_named(parts, scratch)
    with _calling_gdal():
        with suppress(GeometryError):
            pyogrio.list_layers(plain)
            return plain
        # pyogrio refuses a layer of mixed shapes that must have heights, so a copy's need not.
        copy = _copied(parts, scratch)
        with closing(sqlite3.connect(copy)) as database, database:
            database.execute("UPDATE gpkg_geometry_columns SET z = 2, m = 2")
    return copy


def _plainly_named(parts: dict[str, Path], scratch: Path) -> Path:
    """pyogrio reads some signs in a path as an address. Gives the main file."""
    main = parts.get(".shp") or parts[".gpkg"]
    is_plain = not re.search(r"[!?;]|^/vsi", main.absolute().as_posix())
    if is_plain and all(path == main.with_suffix(key) for key, path in parts.items()):
        return main.absolute()
    return _copied(parts, scratch)


def _copied(parts: dict[str, Path], scratch: Path) -> Path:
    for key, path in parts.items():
        shutil.copyfile(path, scratch / f"copy{key}")
    return scratch / ("copy.shp" if ".shp" in parts else "copy.gpkg")


@contextmanager
def _calling_gdal() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio")  # of heights, and of ring order
            yield
    except _FAULTS as error:
        cause = re.sub(r"'?\S*gridsim-\S+", "it", str(error))[:200]
        raise InputError(f"its shapes cannot be read ({cause}). Export it again.") from None


def _layers(path: Path) -> list[str]:
    with _calling_gdal():
        names = [name for name, kind in pyogrio.list_layers(path) if kind]
    if not names:
        raise InputError("it holds no shapes. Give a file of outlines, or a raster as GeoTIFF.")
    return names


def _with_gdal(path: Path, layer: str | None, encoding: str | None = None) -> Features:
    with _calling_gdal():
        if pyogrio.read_info(path, layer, encoding)["features"] > MAX_FEATURES:
            raise InputError(
                f"it has over {MAX_FEATURES:,} shapes, which is the limit. Export only the region "
                "that you need."
            )
        about, _, packed, values = pyogrio.raw.read(path, layer, encoding, force_2d=True)
        shapes = shapely.from_wkb(packed, on_invalid="fix")
    # Widened as it is, a single-precision 0.4 would no longer be the 0.4 that was typed.
    values = [v.astype(str).astype(float) if v.dtype == np.float32 else v for v in values]
    attributes = pd.DataFrame(dict(zip(about["fields"], values, strict=True)), range(len(shapes)))
    crs = about["crs"]
    is_undefined = crs is None or re.search(r"(?i)^(ENGCRS|LOCAL_CS)|undefined \w+ SRS", crs)
    return Features(shapes, attributes, None if is_undefined else crs)


def decoded(attributes: pd.DataFrame, parts: dict[str, Path]) -> pd.DataFrame | None:
    """From attributes read `AS_BYTES`. None if it takes the .dbf's own code page, as GDAL does."""
    cells = {*attributes.columns, *attributes.select_dtypes(exclude="number").to_numpy().ravel()}
    raw = [each for each in cells if isinstance(each, str) and not each.isascii()]
    if not raw:
        return attributes
    texts = _decode(raw, _stated(parts)) or _decode(raw, "utf-8")
    if texts is None:
        if first_bytes(parts[".dbf"])[_CODE_PAGE] not in _WESTERN:
            return None
        texts = {each: each.encode(AS_BYTES).decode("cp1252", "replace") for each in raw}
    words = attributes.select_dtypes(exclude="number").columns
    mended = attributes.copy()
    for name in words:
        mended[name] = pd.Series([texts.get(each, each) for each in mended[name]], dtype=object)
    return mended.rename(columns=texts)


def _stated(parts: dict[str, Path]) -> str:
    """A .cpg may say UTF-8, 65001, ANSI 1252 or 88592."""
    text = first_bytes(parts[".cpg"]).decode("ascii", "ignore") if ".cpg" in parts else ""
    text = re.sub(r"(?i)^(ANSI|OEM) ", "", text.replace("\0", "").strip())
    return re.sub(r"^(?=\d)", "cp", re.sub(r"^8859-?", "iso8859-", text))


def _decode(raw: list[str], encoding: str) -> dict[str, str] | None:
    """A field's width may cut its last letter in two, and that one is dropped."""
    with suppress(LookupError, UnicodeError):
        b" ".decode(encoding, "ignore")  # Some codecs are not of text.
        decoder = codecs.getincrementaldecoder(encoding)
        texts = {each: decoder().decode(each.encode(AS_BYTES)) for each in raw}
        if not all(map(str.isascii, texts.values())):
            return texts
    return None
