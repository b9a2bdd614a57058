"""Longitude wraps round, and maps count it from -180 or from 0."""

import math
from dataclasses import replace

import numpy as np

from gridsim.landscape import projection
from gridsim.landscape.projection import TURN, Bounds
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Raster


def covering(raster: Raster, bounds: Bounds, crs: str | None, fill: float = np.nan) -> Raster:
    """The raster with its longitudes counted as these bounds' are, and its two ends joined."""
    cells = raster.geometry
    if not projection.in_degrees(cells.crs) or cells.is_rotated:
        return raster
    west, _, east, _ = projection.project_bounds(bounds, crs, cells.crs)
    own_west, _, own_east, _ = cells.bounds
    slack = EDGE_TOLERANCE * cells.dx
    if own_west - slack <= west and east <= own_east + slack:
        return raster
    shifts = [
        shift
        for shift in (-TURN, 0, TURN)
        if min(east, own_east + shift) - max(west, own_west + shift) > slack
    ]
    if len(shifts) > 1:
        return _joined(raster, max(west, own_west - TURN), min(east, own_east + TURN), fill)
    return replace(raster, geometry=replace(cells, west=cells.west + sum(shifts)))


def _joined(raster: Raster, west: float, east: float, fill: float) -> Raster:
    cells = raster.geometry
    first = math.floor((west - cells.west) / cells.dx) - 1
    last = math.ceil((east - cells.west) / cells.dx) + 1
    period = round(TURN / cells.dx)

    def read(rows: slice, cols: slice) -> np.ndarray:
        own_cols = (np.arange(cols.start, cols.stop) + first) % period
        layers = raster.read(slice(0, 1), slice(0, 1)).shape[:-2]
        values = np.full((*layers, rows.stop - rows.start, len(own_cols)), fill)
        held = np.flatnonzero(own_cols < cells.cols)
        for run in np.split(held, np.flatnonzero(np.diff(own_cols[held]) != 1) + 1):
            if run.size:
                start = int(own_cols[run[0]])
                values[..., run] = raster.read(rows, slice(start, start + len(run)))
        return values

    return Raster(raster.name, cells.window(slice(0, cells.rows), slice(first, last)), read)
