"""The map before anything runs: its woods, and what is drawn on it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from gridsim.errors import InputError
from gridsim.landscape import Zone
from gridsim.landscape.projection import project
from gridsim.model.naming import noun
from gridsim.plot import style
from gridsim.plot.maps.fieldwork import fieldwork_marks
from gridsim.plot.maps.marks import FOUND, outline, segments
from gridsim.plot.maps.woodland import TINT, ground_words, woods_in
from gridsim.scenario import Scenario
from gridsim.scenario.actions.places import position_of
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.scenario import each_action
from gridsim.schema import Keys

SEA = 255  # in place of a tile's woods, which run from 0 to 254
_MOST_TILES, _MOST_DOTS = 60_000, 3000  # that are drawn
_STREETS = "https://tile.openstreetmap.org/{}/{}/{}.png"
_MERCATOR, _WORLD = "EPSG:3857", 2 * math.pi * 6378137


class Land:
    """On a large map, only every `stride`th row and column is sent."""

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self._scenario, self._inputs, self.grid = scenario, inputs, inputs.grid
        self.quality = inputs.landscape.cover * inputs.landscape.habitat
        tiles = max(np.count_nonzero(~np.isnan(self.quality)), self.quality.size / 8)
        self.stride = math.ceil(math.sqrt(tiles / _MOST_TILES))
        self._kept = np.s_[:: self.stride, :: self.stride]
        cells = np.arange(self.quality.size).reshape(self.grid.shape)[self._kept]
        self.cells = cells[~np.isnan(self.quality[self._kept])]

    def woods(self, quality: Any) -> bytes:
        """They are on the scale of the woods at the start."""
        both = woods_in(np.stack(np.broadcast_arrays(quality, self.quality)))[0][self._kept]
        levels = np.rint((SEA - 1) * np.nan_to_num(both))
        return np.where(np.isnan(self.quality[self._kept]), SEA, levels).astype(np.uint8).tobytes()

    def described(self) -> Keys:
        grid = self.grid
        west, _, _, north = grid.bounds
        return {
            **{"rows": grid.rows, "cols": grid.cols, "stride": self.stride},
            **{"west": west, "north": north, "step": grid.step, "metres": grid.tile_size},
            "crs": grid.crs,
            "ground": ground_words(woods_in(self.quality)),
            "colours": {
                "sea": style.SEA,
                "land": style.EMPTY_LAND,
                "wood": style.WOOD,
                "find": FOUND,
            },
            "tint": (255 * TINT).tolist(),
            "shapes": list(self._shapes()),
        }

    def _shapes(self) -> Iterator[Keys]:
        """`tiles` is the outline that the run uses. `points`, if it has them, can be moved."""
        for name, zone in self._scenario.zones.items():
            yield {"path": ["zones", name]} | self._area(f"zones.{name}", zone)
        action: Any
        for key, action in each_action(self._scenario):
            keys, shape = vars(action), dict[str, Any]()
            with suppress(InputError):  # The run says what is wrong, and the rest is still drawn.
                if keys.get("zone") is not None:
                    is_named = any(keys["zone"] == each for each in self._scenario.zones.values())
                    shape = self._area(f"{key}.zone", keys["zone"], can_move=not is_named)
                elif key.startswith("release") and not keys["when"]:
                    shape = {
                        "form": "point",
                        "points": self._in_tiles([position_of(action, self.grid)]),
                    }
                for name in ("line", "between"):
                    if isinstance(keys.get(name), list) and np.ndim(keys[name]) == 2:
                        points = self._from_map(keys[name])
                        shape = {"form": "line", "key": f"{key}.{name}", "points": points}
                if key.startswith("barrier"):
                    shape["tiles"] = _as_path(segments(*action.on_grid(key, self._inputs).cuts()))
                elif key.startswith("link"):
                    shape["tiles"] = _as_path(
                        np.array([self._in_tiles(e) for e in action.ends(self._inputs)])
                    )
                elif keys.get("sites"):
                    x, y, _ = keys["sites"].places(self._inputs)
                    shape["dots"] = self._in_tiles(np.column_stack([x, y])[~np.isnan(x)])
            if shape:
                yield {"path": key.split(".")} | shape

    def _area(self, key: str, zone: Any, can_move: bool = True) -> Keys:
        shape: Keys = {}
        with suppress(InputError):
            inside = np.asarray(self._inputs.zone(key, zone))[self._kept]
            shape["tiles"] = _as_path(outline(inside) * self.stride)
        if isinstance(zone, Zone) and not any(
            zone.shape == each for each in self._scenario.zones.values()
        ):
            key, zone = f"{key}.shape", zone.shape
        if isinstance(zone, list) and can_move:
            form = "box" if np.ndim(zone) == 1 else "polygon"
            shape |= {"form": form, "key": key, "points": self._from_map(np.reshape(zone, (-1, 2)))}
        return shape

    def _from_map(self, points: Any) -> list:
        return self._in_tiles(np.column_stack(self.grid.from_map(*np.array(points, float).T)))

    def _in_tiles(self, points: Any) -> list:
        west, _, _, north = self.grid.bounds
        tiles = (np.reshape(points, (-1, 2)) - (west, north)) * (1, -1) / self.grid.step
        return np.nan_to_num(tiles).clip(-1e7, 1e7).round(4).tolist()

    def fieldwork(self, result: xr.Dataset, times: list[float]) -> dict[str, list]:
        """At each time, the tiles that were worked since the last, and the finds."""
        marks: dict[str, list] = {}
        for kind, points, _ in fieldwork_marks(result, self.stride, times):
            drawn = points[:, 0].tolist() if kind == "find" else _as_path(points)
            marks.setdefault(kind, []).append(drawn)
        return marks

    def records(self) -> list[Keys]:
        from gridsim.records.located import read_records
        from gridsim.scenario.initial import StartingNumbers
        from gridsim.scenario.scenario import forecast_of

        inputs = self._inputs
        start = StartingNumbers(self._scenario.initial, inputs, forecast_of(self._scenario))
        if (source := start.record_source()) is None:
            return []
        records, found = read_records(source, inputs.folder, inputs.model, inputs.landscape), []
        for name, animals in records.animals.items():
            points = np.column_stack([records.x, records.y])[animals > 0]
            dots = self._in_tiles(points[:: math.ceil(len(points) / _MOST_DOTS) or 1])
            colour = style.colours_of(inputs.model)[name]
            found.append(
                {"name": f"records of {noun(inputs.model, name)}", "colour": colour, "dots": dots}
            )
        return [each for each in found if each["dots"]]


def _as_path(pieces: np.ndarray) -> str:
    return "".join(f"M{x0:g} {y0:g}L{x1:g} {y1:g}" for (x0, y0), (x1, y1) in pieces)


def street_tiles(crs: str, view: list[float], pixels: int) -> list[Keys]:
    """OpenStreetMap's tiles for a view, each with three of its corners in that system."""
    west, south, east, north = view
    x, y = project(np.array([west, east] * 2), np.repeat([south, north], 2), crs, _MERCATOR)
    if not np.isfinite([x, y]).all() or np.ptp(x) <= 0:
        return []
    zoom = int(np.clip(round(math.log2(_WORLD / np.ptp(x) * min(pixels, 2000) / 256)), 0, 17))
    side, found = _WORLD / 2**zoom, []
    cols, rows = (
        ((_WORLD / 2 + each) // side).clip(0, 2**zoom - 1).astype(int) for each in (x, -y)
    )
    for col in range(cols.min(), cols.max() + 1)[:12]:
        for row in range(rows.min(), rows.max() + 1)[:12]:
            across = (col + np.array([0.0, 1, 0])) * side - _WORLD / 2
            up = _WORLD / 2 - (row + np.array([0.0, 0, 1])) * side
            corners = np.column_stack(project(across, up, _MERCATOR, crs))
            if np.isfinite(corners).all():
                found.append(
                    {"address": _STREETS.format(zoom, col, row), "corners": corners.tolist()}
                )
    return found
