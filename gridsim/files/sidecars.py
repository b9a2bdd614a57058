"""The files that GDAL and a GIS keep beside a map: statistics, overviews and masks."""

import os
from pathlib import Path

SHAPEFILE_PARTS = ".shp", ".shx", ".dbf", ".prj", ".cpg"

_METADATA = ".aux.xml"
_ENDINGS = (_METADATA, ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_ERDAS_HEADER_BYTES = 65_536


def metadata_file(path: Path) -> Path:
    """Where GDAL looks for what the map's own format cannot hold."""
    return path.with_name(path.name + _METADATA)


def sidecars(path: Path) -> list[Path]:
    """Those that describe the contents of `path`. A style (.qml) is the user's own work."""
    # Unlike Path's, this test accepts a name that an ending has made too long.
    is_file = os.path.isfile
    names = [path.name + ending for ending in _ENDINGS]
    names += [path.name + ending.upper() for ending in _ENDINGS]
    found = [each for each in map(path.with_name, names) if is_file(each)]
    erdas = path.with_suffix(".aux")
    if erdas != path and is_file(erdas) and _belongs_to(erdas, path):
        found.append(erdas)
    return found


def shapefile_parts(path: Path) -> dict[str, Path]:
    """Those that there are, by their endings, whatever their letter case."""
    beside = {each.name.lower(): each for each in path.parent.iterdir()}
    names = {suffix: path.with_suffix(suffix).name.lower() for suffix in SHAPEFILE_PARTS}
    return {suffix: beside[name] for suffix, name in names.items() if name in beside}


def _belongs_to(erdas: Path, path: Path) -> bool:
    """Overviews in map.aux may be those of map.tif or of map.img. The file says which."""
    with erdas.open("rb") as file:
        header = file.read(_ERDAS_HEADER_BYTES)
    return header.startswith(b"EHFA") and path.name.encode(errors="replace") + b"\0" in header
