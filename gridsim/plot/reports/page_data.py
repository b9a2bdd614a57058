"""The numbers of a report's moving map, made small enough to send by email."""

import base64
import math
import zlib

import numpy as np
import xarray as xr

from gridsim.model import Model
from gridsim.model.naming import noun
from gridsim.plot import style
from gridsim.plot.maps.basemap import Basemap, Feature
from gridsim.plot.maps.layers import LEVELS, Layer, available_layers, fix_scales, read_frame
from gridsim.plot.maps.marks import LABELS
from gridsim.plot.maps.woodland import TINT, ground_words
from gridsim.plot.opening import map_variables, spaced
from gridsim.results import model_of
from gridsim.results.variables import OCCUPANCY, Variable, all_named

# The first keeps the page quick on a phone, and the second the file under 15 MB.
MOST_VALUES = 10_000_000
MOST_BYTES = 11_000_000
_MOST_FRAMES, _TILES_ACROSS, _MOST_SEGMENTS = 201, 1500, 80_000
_THINNED = "coast", "worked", "find"  # the features that a larger stride makes fewer
_SMALLEST = 1e-4  # animals; less is stored as 0
_FOR_EVER = 1e9  # years; JSON has no infinity


def map_data(result: xr.Dataset) -> dict[str, object]:
    """Thinning keeps whole tiles and frames, so that every number shown is one from the result."""
    by_name, usual = available_layers(result)
    by_name = {name: by_name[name] for name in [usual[0], *by_name]}
    variables, model = map_variables(result), model_of(result)
    # With classes, a menu of every compartment and sum would be too long to use.
    hidden = model.animals_named.keys() - model.groups.keys() if model.sums else set()
    hidden |= model.all_flows.keys() - model.animals_named.keys()
    layers = [each for name, each in by_name.items() if name not in hidden]
    fix_scales(layers, [result])
    frames = spaced(result.sizes["time"], _MOST_FRAMES)
    times = result["time"].values[frames]
    basemap = Basemap.at_most(result, _TILES_ACROSS, times.tolist())
    while True:
        excess = int((~basemap.sea).sum()) * len(frames) * len(variables) / MOST_VALUES
        if excess <= 1:
            values = _packed_frames(result, frames, layers, variables, basemap)
            woods = _packed_woods(basemap, times)
            segments = sum(len(each.points) for each in basemap.features if each.kind in _THINNED)
            excess = max((len(values) + len(woods)) / MOST_BYTES, segments / _MOST_SEGMENTS)
            if excess <= 1:
                break
        basemap = Basemap(result, math.ceil(basemap.stride * math.sqrt(excess)), times.tolist())
    declared = all_named(model)
    bar_tiles, bar_words = basemap.scale_bar()
    grid, stride = basemap.grid, basemap.stride
    return {
        "rows": grid.rows,
        "cols": grid.cols,
        "stride": stride,
        "shape": basemap.aspect,
        "scale": None if basemap.stretched else {"tiles": bar_tiles, "words": bar_words},
        "x": grid.x[::stride].tolist() if grid.tile_size else None,
        "y": grid.y[::stride].tolist() if grid.tile_size else None,
        "sea": _pack(basemap.sea.astype(np.uint8)),
        "woods": woods,
        "tint": (255 * TINT).tolist(),
        "times": times.tolist(),
        "variables": [_variable(model, *declared[name]) for name in variables],
        "values": values,
        "levels": LEVELS,
        "layers": [_layer(each, variables) for each in layers],
        "features": [_feature(each) for each in basemap.features],
        "colours": {"sea": style.SEA, "land": style.EMPTY_LAND, "wood": style.WOOD},
        "ground": ground_words(basemap.woodland.extremes),
        "note": _thinning_note(stride, len(frames), result.sizes["time"]),
    }


def _packed_frames(
    result: xr.Dataset,
    frames: np.ndarray,
    layers: list[Layer],
    variables: list[str],
    basemap: Basemap,
) -> str:
    """The top three bytes of each float32, as changes from the frame before, a byte at a time."""
    land = ~basemap.sea
    codes = np.empty((len(frames), len(variables), np.count_nonzero(land)), "<u4")
    previous: np.ndarray = np.zeros(codes.shape[1:], np.uint32)
    for index, at in enumerate(frames):
        frame = read_frame(result, at, layers, basemap.stride)
        values = np.array([frame[name][land] for name in variables], np.float32)
        values[~(values >= _SMALLEST)] = 0
        # Adding half of the byte that is dropped rounds to the nearest.
        rounded = (values.view(np.uint32) + 0x80) >> 8
        codes[index] = rounded - previous
        previous = rounded
    byte_planes = codes.view(np.uint8).reshape(-1, 4).T
    return _pack(byte_planes[:3])


def _packed_woods(basemap: Basemap, times: np.ndarray) -> str:
    """As changes from the frame before, or only the first frame if there are none."""
    woodland, land = basemap.woodland, ~basemap.sea
    times = times if woodland.varies else times[:1]
    woods = np.array([np.rint(255 * woodland.at(each)[land]).astype(np.uint8) for each in times])
    return _pack(np.diff(woods, axis=0, prepend=np.zeros_like(woods[:1])))


def _variable(model: Model, variable: Variable, subject: str) -> dict[str, object]:
    name = noun(model, subject) + (", chance of being there" if variable == OCCUPANCY else "")
    return {"name": name, "colour": style.colours_of(model)[subject]}


def _feature(feature: Feature) -> dict[str, object]:
    ends = feature.points[:, [0, -1]]
    return {
        "kind": feature.kind.replace(" ", "-"),  # It is a class in the style sheet.
        "label": LABELS.get(feature.kind, feature.kind),
        "name": feature.name,
        "periods": np.clip(feature.periods, -_FOR_EVER, _FOR_EVER).tolist(),
        "path": "".join(f"M{x0:g} {y0:g}L{x1:g} {y1:g}" for (x0, y0), (x1, y1) in ends),
    }


def _layer(layer: Layer, variables: list[str]) -> dict[str, object]:
    quantities, clearness = [], np.rint(255 * layer.clearness[..., None]).astype(np.uint8)
    for quantity in layer.quantities:
        indices = [variables.index(name) for name in quantity.variables]
        quantities.append(
            {
                "name": quantity.name,
                "colour": quantity.colour,
                "top": quantity.top,
                "variables": indices,
            }
        )
    return {
        "name": layer.name,
        "units": layer.units,
        "chance": layer.power == 1,
        "power": layer.power,
        "table": _pack(np.concatenate([layer.table, clearness], axis=-1)),
        "quantities": quantities,
    }


def _thinning_note(stride: int, kept: int, saved: int) -> str:
    parts = []
    if stride > 1:
        parts.append(f"one row and column of tiles in every {stride}")
    if kept < saved:
        parts.append(f"{kept:,} of the {saved:,} saved times")
    if not parts:
        return ""
    kept_parts = " and ".join(parts)
    return f"To keep this file small, the map is thinned to {kept_parts}. Totals count all tiles."


def _pack(array: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(array.tobytes(), 4)).decode()
