"""The .prj file beside an ASCII grid."""

import tempfile
from pathlib import Path

from gridsim.errors import InputError
from gridsim.files.text import read_text
from gridsim.landscape import projection

_ONE_CELL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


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
