"""The files that GDAL and a GIS keep beside a map: statistics, overviews and masks."""

from pathlib import Path

METADATA = ".aux.xml"
_ENDINGS = (METADATA, ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml")
_ERDAS_HEADER_BYTES = 65_536


def sidecars(path: Path) -> list[Path]:
    """Those that describe the contents of `path`. A style (.qml) is the user's own work."""
    names = [path.name + ending for ending in _ENDINGS]
    names += [path.name + ending.upper() for ending in _ENDINGS]
    found = [each for each in map(path.with_name, names) if _is_file(each)]
    erdas = path.with_suffix(".aux")
    if erdas != path and _is_file(erdas) and _belongs_to(erdas, path):
        found.append(erdas)
    return found


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # The ending has made the name too long.
        return False


def _belongs_to(erdas: Path, path: Path) -> bool:
    """Overviews in map.aux may be those of map.tif or of map.img. The file says which."""
    with erdas.open("rb") as file:
        header = file.read(_ERDAS_HEADER_BYTES)
    return header.startswith(b"EHFA") and path.name.encode(errors="replace") + b"\0" in header
