"""The numbers inside a report, made small enough to send by email."""

import base64
import math
import zlib
from typing import Any

import numpy as np
import xarray as xr

from gridsim.plot import style
from gridsim.plot.charts.curves import usual_series
from gridsim.plot.maps.basemap import Ground
from gridsim.plot.maps.layers import LEVELS, Layer, available_layers, fix_scales, read_frame
from gridsim.plot.opening import map_variables, spaced, year_labels
from gridsim.results import model_of

# The first keeps the page quick on a phone, and the second the file under 15 MB.
MOST_VALUES = 10_000_000
MOST_BYTES = 11_000_000
_MOST_FRAMES, _MOST_POINTS, _TILES_ACROSS, _MOST_SEGMENTS = 201, 1001, 1500, 80_000
_SMALLEST = 1e-4  # animals; less is stored as 0


def totals_data(result: xr.Dataset) -> dict[str, Any]:
    result = result.isel(time=spaced(result.sizes["time"], _MOST_POINTS))
    colours = style.colours_of(model_of(result))
    lines = [
        {"name": name, "colour": colours[name], "values": _short(result[f"{name}_total"].values)}
        for name in usual_series(result)
    ]
    return {"times": result["time"].values.tolist(), "lines": lines}


def map_data(result: xr.Dataset) -> dict[str, Any]:
    """Thinning keeps whole tiles and frames, so that every number shown is one from the result."""
    by_name, _ = available_layers(result)
    layers, variables, model = list(by_name.values()), map_variables(result), model_of(result)
    fix_scales(layers, [result])
    frames = spaced(result.sizes["time"], _MOST_FRAMES)
    ground = Ground.at_most(result, _TILES_ACROSS)
    while True:
        excess = int((~ground.sea).sum()) * len(frames) * len(variables) / MOST_VALUES
        if excess <= 1:
            values = _packed_frames(result, frames, layers, variables, ground)
            segments = sum(len(each.points) for each in ground.features if each.kind == "coast")
            excess = max(len(values) / MOST_BYTES, segments / _MOST_SEGMENTS)
            if excess <= 1:
                break
        ground = Ground(result, math.ceil(ground.stride * math.sqrt(excess)))
    times, colours = result["time"].values[frames], style.colours_of(model)
    bar_tiles, bar_words = ground.scale_bar()
    grid, stride = ground.grid, ground.stride
    return {
        "rows": grid.rows,
        "cols": grid.cols,
        "stride": stride,
        "shape": ground.shape,
        "scale": None if ground.stretched else {"tiles": bar_tiles, "words": bar_words},
        "x": grid.x[::stride].tolist() if grid.tile_size else None,
        "y": grid.y[::stride].tolist() if grid.tile_size else None,
        "sea": _pack(ground.sea.astype(np.uint8)),
        "times": times.tolist(),
        "labels": year_labels(times),
        "variables": [
            {"name": name, "colour": colours.get(name) or colours[name.removesuffix("_occupancy")]}
            for name in variables
        ],
        "values": values,
        "levels": LEVELS,
        "layers": [_layer(each, variables) for each in layers],
        "features": [
            {
                "kind": each.kind,
                "name": each.name,
                "start": max(each.start, -1e9),
                "end": min(each.end, 1e9),
                "path": "".join(f"M{a:g} {b:g}L{c:g} {d:g}" for (a, b), (c, d) in ends),
            }
            for each in ground.features
            for ends in [each.points[:, [0, -1]]]
        ],
        "colours": {"sea": style.SEA, "land": style.EMPTY_LAND},
        "note": _thinning_note(stride, len(frames), result.sizes["time"]),
    }


def _packed_frames(
    result: xr.Dataset,
    frames: np.ndarray,
    layers: list[Layer],
    variables: list[str],
    ground: Ground,
) -> str:
    """The top three bytes of each float32, as changes from the frame before, a byte at a time."""
    land = ~ground.sea
    codes = np.empty((len(frames), len(variables), np.count_nonzero(land)), "<u4")
    before: np.ndarray = np.zeros(codes.shape[1:], np.uint32)
    for into, at in zip(codes, frames, strict=True):
        frame = read_frame(result, at, layers, ground.stride)
        values = np.array([frame[name][land] for name in variables], np.float32)
        values[~(values >= _SMALLEST)] = 0
        rounded = (values.view(np.uint32) + 128) >> 8
        into[:], before = rounded - before, rounded
    return _pack(codes.view(np.uint8).reshape(-1, 4).T[:3])


def _layer(layer: Layer, variables: list[str]) -> dict[str, Any]:
    return {
        "name": layer.name,
        "units": layer.units,
        "power": layer.power,
        "table": _pack(layer.table),
        "quantities": [
            {"name": q.name, "top": q.top, "variables": [variables.index(n) for n in q.variables]}
            for q in layer.quantities
        ],
    }


def _thinning_note(stride: int, kept: int, saved: int) -> str:
    parts = [f"one row and column of tiles in every {stride}"] * (stride > 1)
    parts += [f"{kept:,} of the {saved:,} saved times"] * (kept < saved)
    if not parts:
        return ""
    kept_parts = " and ".join(parts)
    return f"To keep this file small, the map is thinned to {kept_parts}. Totals count all tiles."


def _pack(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 4)).decode()


def _short(values: np.ndarray) -> list[float]:
    return [float(f"{each:.7g}") for each in np.nan_to_num(values)]
