"""Reading shapes and their attributes, in a way that cannot lead GDAL to another file or a server.

GDAL picks a driver by a file's name and text, and some formats are lists of other sources. So it is
given only files of a checked format under plain names, and GeoJSON, whose crs may be a link, never.
"""

import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from gridsim.errors import InputError, blame
from gridsim.files.archives import choose_part, members, open_zip
from gridsim.files.sidecars import SHAPEFILE_PARTS, shapefile_parts
from gridsim.files.text import first_bytes, read_text, reading, require_size
from gridsim.landscape.readers.formats import OUTLINE_SUFFIXES, file_format
from gridsim.landscape.vector.geojson import features_in
from gridsim.landscape.vector.kml import write_plain_kml

MAX_TEXT_BYTES = 200_000_000  # GeoJSON and KML
MAX_OUTLINE_BYTES = 2_000_000_000
MAX_FEATURES = 2_000_000

_SHAPEFILE_LENGTH = slice(24, 28)  # in pairs of bytes
_GEOPACKAGE_MARK = slice(68, 70)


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


def _read(path: Path, layer: str | None, scratch: Path) -> Features:
    kind = file_format(path)
    if kind == "GeoJSON":
        if layer is not None:
            raise InputError("layer has no meaning for GeoJSON. To choose shapes, set where.")
        return Features(*features_in(read_text(path, MAX_TEXT_BYTES)))
    if kind == "KML":
        return _read_kml(path, layer, scratch)
    require_size(path, path.stat().st_size, MAX_OUTLINE_BYTES)
    if kind == "Shapefile":
        if layer is not None:
            choose_part([path.stem], layer, "layer")
        return _with_gdal(_plainly_named(_shapefile_parts(path), scratch), None)
    if kind != "GeoPackage" or first_bytes(path)[_GEOPACKAGE_MARK] != b"GP":
        raise InputError("it is not the format that it seems. Export it again, as a GeoPackage.")
    plain = _plainly_named({".gpkg": path}, scratch)
    return _with_gdal(plain, choose_part(_layers(plain), layer, "layer"))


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
    return parts


def _plainly_named(parts: dict[str, Path], scratch: Path) -> Path:
    """pyogrio reads some signs in a path as an address. Gives the main file."""
    suffix, main = next((key, parts[key]) for key in (".shp", ".gpkg") if key in parts)
    is_plain = not re.search(r"[!?;]|^/vsi", main.absolute().as_posix())
    if is_plain and all(path == main.with_suffix(key) for key, path in parts.items()):
        return main.absolute()
    for key, path in parts.items():
        shutil.copyfile(path, scratch / f"copy{key}")
    return scratch / f"copy{suffix}"


def _read_kml(path: Path, layer: str | None, scratch: Path) -> Features:
    plain = scratch / "plain.kml"
    write_plain_kml(read_text(path, MAX_TEXT_BYTES), layer, plain)
    return _with_gdal(plain, _layers(plain)[0])


@contextmanager
def _calling_gdal() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio")  # of heights, and of ring order
            yield
    except (DataSourceError, DataLayerError, UnicodeError, shapely.errors.ShapelyError) as error:
        cause = re.sub(r"'?\S*gridsim-\S+", "it", str(error))[:200]
        raise InputError(f"its shapes cannot be read ({cause}). Export it again.") from None


def _layers(path: Path) -> list[str]:
    with _calling_gdal():
        names = [name for name, kind in pyogrio.list_layers(path) if kind]
    if not names:
        raise InputError("it holds no shapes. Give a file of outlines, or a raster as GeoTIFF.")
    return names


def _with_gdal(path: Path, layer: str | None) -> Features:
    with _calling_gdal():
        if pyogrio.read_info(path, layer)["features"] > MAX_FEATURES:
            raise InputError(
                f"it has over {MAX_FEATURES:,} shapes, which is the limit. Export only the region "
                "that you need."
            )
        about, _, packed, values = pyogrio.raw.read(path, layer, force_2d=True)
        shapes = shapely.from_wkb(packed, on_invalid="fix")
    attributes = pd.DataFrame(dict(zip(about["fields"], values, strict=True)), range(len(shapes)))
    crs = about["crs"]
    is_undefined = crs is None or re.search(r"(?i)^(ENGCRS|LOCAL_CS)|undefined \w+ SRS", crs)
    return Features(shapes, attributes, None if is_undefined else crs)
