"""Writing results as compressed NetCDF."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from gridsim.files.netcdf_writing import creating_netcdf
from gridsim.results.dataset import describe
from gridsim.results.frames import DiskFrames, framed
from gridsim.results.variables import MAP
from gridsim.scenario.setup import Setup

_COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
_CHUNK_SIDE = 256
_SMALL_CHUNK = 16_384


@contextmanager
def writing_result(path: Path) -> Iterator[netCDF4.Dataset]:
    """Whole chunks are written once each, so the library's large cache would only hold memory."""
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**20)
    try:
        with creating_netcdf(path) as file:
            yield file
    finally:
        netCDF4.set_chunk_cache(*usual)


def add_dataset(file: netCDF4.Dataset, dataset: xr.Dataset) -> None:
    """Not `to_netcdf`, which copies whole maps."""
    file.setncatts(dataset.attrs)
    if drawn := json.loads(dataset.attrs.get("drawn", "[]")):
        file.setncattr("coordinates", " ".join(drawn))
    for name, size in dataset.sizes.items():
        if file.parent is None or name not in MAP:  # A group shares the file's grid.
            file.createDimension(str(name), size)
    for name in (*dataset.coords, *dataset.data_vars):
        source = dataset.variables[name]
        values = source.values
        dims = tuple(map(str, source.dims))
        variable = _create(file, str(name), dims, values.dtype, name in dataset.coords)
        variable.setncatts(source.attrs)
        if values.ndim == 0:
            variable[...] = values
            continue
        chunks = variable.chunking()
        rows = len(values) if chunks == "contiguous" else chunks[0]
        for first in range(0, len(values), rows):
            part = values[first : first + rows]
            variable[first : first + len(part)] = part


def add_frames(file: netCDF4.Dataset, setup: Setup, frames: DiskFrames) -> None:
    """The maps of every frame, a chunk's worth of frames at a time."""
    kind = np.dtype(setup.run.precision)
    for at, (name, (declared, subject)) in enumerate(framed(setup).items()):
        variable = _create(file, name, declared.dims, kind)
        variable.setncatts(describe(declared, subject, setup))
        together = int(variable.chunking()[0])
        for first in range(0, frames.saved, together):
            maps = np.full((min(together, frames.saved - first), *setup.grid.shape), np.nan, kind)
            for frame, each in enumerate(maps, first):
                each[setup.ever_open] = frames.read(frame, at)
            variable[first : first + len(maps)] = maps


def _create(
    file: netCDF4.Dataset, name: str, dims: tuple[str, ...], kind: np.dtype, is_axis: bool = False
) -> netCDF4.Variable:
    if kind.kind in "OUT":
        return file.createVariable(name, str, dims)
    fill = np.nan if kind.kind == "f" and not is_axis else False
    known = (file.parent.dimensions if file.parent else {}) | file.dimensions
    sizes = [len(known[each]) for each in dims]
    if len(dims) < 2:
        return file.createVariable(name, kind, dims, fill_value=fill)
    # Squares of the map for one frame or, where those are small, for several.
    chunks: list[int] = []
    for dim, size in zip(dims[::-1], sizes[::-1], strict=True):
        room = _CHUNK_SIDE if dim in MAP else _SMALL_CHUNK // math.prod(chunks)
        chunks.insert(0, max(min(size, room), 1))
    return file.createVariable(name, kind, dims, chunksizes=chunks, fill_value=fill, **_COMPRESSION)
