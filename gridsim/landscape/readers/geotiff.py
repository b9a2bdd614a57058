"""GeoTIFF, read a window at a time and written whole."""

import html
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import InputError, suggest, warn
from gridsim.files.sidecars import metadata_file
from gridsim.files.text import first_bytes, reading
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import as_wkt
from gridsim.landscape.readers.formats import TIFF_SIGNATURES
from gridsim.landscape.readers.raster import Geometry, Raster, Stored, without

if TYPE_CHECKING:
    from rasterio.io import DatasetReader, MemoryFile


@contextmanager
def _allowing_abstract_grids() -> Iterator[None]:
    from rasterio.errors import NotGeoreferencedWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def _reading(path: Path) -> Iterator["DatasetReader"]:
    import rasterio
    from rasterio.errors import CRSError, RasterioError

    try:
        with _allowing_abstract_grids():
            # One driver and an absolute path keep GDAL to this local file.
            dataset = rasterio.open(path.absolute(), driver="GTiff")
        with dataset:
            yield dataset
    except (RasterioError, CRSError, UnicodeError) as error:
        raise InputError(
            f"{path}: not a readable GeoTIFF ({error.__cause__ or error}). "
            "It may be cut short: copy or export it again."
        ) from None


def open_geotiff(path: Path, band: int | str | None) -> Stored:
    _refuse_links(path)
    with _reading(path) as dataset:
        index = _band_index(path, band, dataset.descriptions)
        if (pages := len(dataset.subdatasets)) > 1:
            warn(
                "one-page-used",
                f"the first of its {pages} pages is used. To choose one, export it as a "
                "GeoTIFF of its own, or the pages as bands.",
                path,
            )
        scale, offset = dataset.scales[index - 1], dataset.offsets[index - 1]
        nodata = dataset.nodatavals[index - 1]
        rows, cols = dataset.shape
        dx, x_per_row, west, y_per_col, dy, north = dataset.transform[:6]
        crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
        if crs is not None and crs.startswith("ENGCRS"):
            crs = None  # A local engineering system has no place on the Earth.
        geometry = Geometry(rows, cols, west, north, dx, dy, crs, x_per_row, y_per_col)
        if dataset.transform.is_identity:
            geometry = Geometry.abstract(rows, cols)

    def read(rows: slice, cols: slice) -> np.ndarray:
        window = ((rows.start, rows.stop), (cols.start, cols.stop))
        with _reading(path) as dataset:
            values = dataset.read(index, window=window, masked=True)
        return values.astype(np.float64).filled(np.nan)

    raster = Raster(str(path), geometry, read)
    if nodata is not None:  # Where there is a mask too, GDAL applies only that.
        raster = without(raster, nodata)
    if (scale, offset) == (1, 0):
        return Stored(raster)
    return Stored(raster, lambda values: values * scale + offset)


def _refuse_links(path: Path) -> None:
    """GDAL opens a map's overviews and mask in any format, and wherever its metadata says."""
    is_sidecar = re.compile(re.escape(path.name) + r"(\.ovr|\.msk)+", re.IGNORECASE).fullmatch
    with reading(path):
        beside = [each for each in path.parent.iterdir() if is_sidecar(each.name)]
    for file in (path, *beside):
        if not first_bytes(file).startswith(TIFF_SIGNATURES):
            raise InputError(f"{file}: it should be a TIFF, and is not. Remove this file.")
        with _reading(file) as dataset:
            if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
                raise InputError(
                    f"{file}: its metadata points to overviews elsewhere. Remove any .aux.xml "
                    "beside it, or export it again."
                )


def _band_index(path: Path, band: int | str | None, names: Sequence[str | None]) -> int:
    if band is None:
        if len(names) > 1:
            warn(
                "one-band-used",
                f"the first of its {len(names)} bands is used. Set band to choose one.",
                path,
            )
        return 1
    if isinstance(band, str):
        if band not in names:
            known = [name for name in names if name]
            raise InputError(f"{path}: no band is named '{band}'. {suggest(band, known)}")
        return names.index(band) + 1
    if band > len(names):
        raise InputError(f"{path}: there is no band {band}. Choose from 1 to {len(names)}.")
    return band


def write_geotiff(
    path: str | os.PathLike[str],
    array: np.ndarray,
    grid: Grid,
    band_names: Sequence[str] | None = None,
) -> None:
    """Write (rows, cols) or (bands, rows, cols) with NaN as no data, replacing any such file.

    GDAL does not raise if the disk fills, so it makes the file in memory, and Python writes that.
    """
    import rasterio

    bands = np.asarray(array)
    bands = bands[None] if bands.ndim == 2 else bands
    if bands.shape[1:] != grid.shape:
        raise InputError(f"{path}: the array is {bands.shape[1:]}, but the grid is {grid.shape}.")
    if band_names is not None and len(band_names) != len(bands):
        raise InputError(f"{path}: {len(band_names)} names were given for {len(bands)} bands.")
    with (
        _allowing_abstract_grids(),
        rasterio.Env(GDAL_PAM_ENABLED=False),
        rasterio.MemoryFile() as memory,
    ):
        _encode(memory, bands, grid, band_names or ())
        with memory.open() as encoded:
            holds_crs = bool(encoded.crs)
        contents = bytes(memory.getbuffer())
    Path(path).write_bytes(contents)
    if grid.crs is not None and not holds_crs:
        # GeoTIFF has no keys for some projections. GDAL looks for those here.
        metadata = f"<PAMDataset><SRS>{html.escape(as_wkt(grid.crs))}</SRS></PAMDataset>\n"
        metadata_file(Path(path)).write_text(metadata, encoding="utf-8")


def _encode(memory: "MemoryFile", bands: np.ndarray, grid: Grid, band_names: Sequence[str]) -> None:
    dtype = "float32" if bands.dtype == np.float32 else "float64"
    with memory.open(
        driver="GTiff",
        height=grid.rows,
        width=grid.cols,
        count=len(bands),
        dtype=dtype,
        crs=grid.crs,
        transform=grid.transform,
        nodata=np.nan,
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as dataset:
        for index, band in enumerate(bands, start=1):
            dataset.write(band.astype(dtype, copy=False), index)
        for index, name in enumerate(band_names, start=1):
            dataset.set_band_description(index, name)
