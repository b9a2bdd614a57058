"""Writing results as compressed NetCDF."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from gridsim.results.frames import DiskFrames
from gridsim.results.layout import MAP, compartment_attributes
from gridsim.scenario.plan import Plan

_COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
_CHUNK_SIDE = 256
_NUMBERS_AT_ONCE = 1_000_000


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.coords}
    for name, variable in dataset.data_vars.items():
        if variable.size > 1000 and variable.dtype.kind in "fiu":
            encoding[name] = dict(_COMPRESSION)
            if variable.dims == MAP:
                encoding[name]["chunksizes"] = _tile_chunks(variable.shape)
    with _writing_netcdf(path):
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


def add_frames(path: Path, plan: Plan, frames: DiskFrames) -> None:
    """Append each compartment's maps, a few frames at a time."""
    rows, cols = plan.grid.shape
    chunks = _tile_chunks((rows, cols))
    together = min(max(4096 // (rows * cols), 1), frames.saved)
    batch = max(_NUMBERS_AT_ONCE // (rows * cols * together), 1) * together
    with _writing_netcdf(path), netCDF4.Dataset(path, "a") as file:
        for at, name in enumerate(plan.model.compartments):
            variable = file.createVariable(
                name,
                plan.run.precision,
                ("time", *MAP),
                chunksizes=(together, *chunks),
                fill_value=np.nan,
                **_COMPRESSION,
            )
            variable.setncatts(compartment_attributes(plan, name))
            for first in range(0, frames.saved, batch):
                count = min(batch, frames.saved - first)
                maps = np.full((count, rows, cols), np.nan, plan.run.precision)
                for frame, each in enumerate(maps, first):
                    each[plan.ever_open] = frames.read(frame, at)
                variable[first : first + count] = maps


def _tile_chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(length, _CHUNK_SIDE) for length in shape)


@contextmanager
def _writing_netcdf(path: Path) -> Iterator[None]:
    """Whole chunks are written once each, so the library's large cache would only hold memory."""
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**20)
    try:
        yield
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(errno.EIO, f"{error}; is the disk full?") from None
    finally:
        netCDF4.set_chunk_cache(*usual)
    with path.open("r+b") as file:
        os.fsync(file.fileno())
