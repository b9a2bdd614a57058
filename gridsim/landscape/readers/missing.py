"""Cells with no data, judged by the numbers as they are stored, before any scaling."""

import numpy as np

from gridsim.errors import warn
from gridsim.landscape.readers.raster import Raster

_HUGE = 1e30
_LEAST_HUGE_FILL = 9e19  # Climate models use 1e20.
_LARGEST_BYTE = 255
_USUAL_FILLS = (-32768, -32767, -9999, -999, -128, -99, _LARGEST_BYTE, 9999, 32767, 65535)


def is_marked(values: np.ndarray, nodata: float) -> np.ndarray:
    """A mark is often typed to another precision than it is stored in."""
    if abs(nodata) > _HUGE:
        return np.isclose(values, nodata, rtol=1e-3, atol=0)
    return (values == nodata) | (values == float(np.float32(nodata)))


def without(raster: Raster, nodata: float) -> Raster:
    return raster.map(lambda values: np.where(is_marked(values, nodata), np.nan, values))


def watched_for_fill(raster: Raster) -> Raster:
    """Warns, as it is read, of a usual mark for no data that stands far from the other values."""
    has_warned = False

    def watch(values: np.ndarray) -> np.ndarray:
        nonlocal has_warned
        for extreme in () if has_warned else (np.fmin, np.fmax):
            fill = float(extreme.reduce(values, axis=None))
            if _looks_like_fill(fill, values):
                has_warned = True
                warn(
                    f"{raster.name}: it holds {fill:g}, which often means no data, but the file "
                    f"does not say so. If it does, write {{ file = ..., nodata = {fill:g} }}."
                )
        return values

    return raster.map(watch)


def _looks_like_fill(fill: float, values: np.ndarray) -> bool:
    if _LEAST_HUGE_FILL < abs(fill) < np.inf:
        return True
    if fill not in _USUAL_FILLS:
        return False
    others = np.abs(values[(values != fill) & ~np.isnan(values)])
    if not others.size:
        return False
    is_black_and_white = fill == _LARGEST_BYTE and not others.any()
    return bool(others.max() < abs(fill) / 2) and not is_black_and_white
