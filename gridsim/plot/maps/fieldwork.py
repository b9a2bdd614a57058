"""A run's finds, and the tiles that were worked, as they are drawn on each frame."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from gridsim.plot.maps.marks import hatched
from gridsim.plot.maps.woodland import Period
from gridsim.results.variables import VISIT_FINDS, WORKED

_SLACK = 2e-9  # years


def fieldwork_marks(
    result: xr.Dataset, stride: int, times: Sequence[float]
) -> Iterator[tuple[str, np.ndarray, Period]]:
    """Each kind, its segments and its period. Each time shows what came since the last."""
    frames = list(zip([-np.inf, *times], times, [*times[1:], np.inf], strict=False))
    if WORKED.name in result and "switch" in result.dims:
        switches, worked = result["switch"].values, result[WORKED.name].transpose("switch", ...)
        for before, now, following in frames:
            first, last = switches.searchsorted([before + _SLACK, now + _SLACK])
            first = first if before > -np.inf else max(last - 1, 0)
            inside = worked[first:last].values.max(axis=0, initial=0) > 0
            if last:  # What came into force earlier still is.
                inside |= worked[last - 1].values % 2 > 0
            yield "worked", hatched(inside[::stride, ::stride]) * stride, (now, following)
    if VISIT_FINDS.name in result and "visit" in result.dims:
        visits, finds = result["visit"].values, result[VISIT_FINDS.name]
        for before, now, following in frames:
            since = before + _SLACK if before > -np.inf else now - _SLACK
            found = finds.isel(visit=slice(*visits.searchsorted([since, now + _SLACK]))) > 0
            rows, cols = np.nonzero(found.any(set(found.dims) - {"y", "x"}).values)
            centres = np.unique(np.column_stack([cols, rows]) // stride, axis=0) + 0.5
            yield "find", centres[:, None] * stride, (now, following)
