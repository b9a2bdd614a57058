"""A landscape's cover and habitat maps, opened and checked but still on their own cells."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import projection
from gridsim.landscape.grid import Grid
from gridsim.landscape.projection import Bounds
from gridsim.landscape.readers.formats import holds_outlines
from gridsim.landscape.readers.layers import (
    checked,
    open_layer,
    refuse_unlabelled_degrees,
    with_crs,
)
from gridsim.landscape.readers.raster import EDGE_TOLERANCE, Geometry, Raster
from gridsim.landscape.resample import averaged, covering, values_on
from gridsim.landscape.sources import LandscapeSpec, Layer

if TYPE_CHECKING:
    from gridsim.landscape.vector.woodland import Woodland


MAX_LIKELY_HABITAT = 10

# Shares that were rounded and then added up can pass 1 by this much.
_COVER_ROUNDING = 1e-5
# Cells are finer than others only below this share of their size, so that rounding does not count.
_FINER = 0.999
_HIGHEST = {"cover": 1 + _COVER_ROUNDING, "habitat": math.inf}
# Beside a finer raster, polygons are cut into parts of tiles: so many along a side, and in all.
_MOST_PARTS_ACROSS, _MOST_PARTS = 10, 10_000_000


@dataclass
class HabitatRange:
    could_be_codes: bool = True  # until a value is seen that is not whole
    name: str = ""  # of the map, if it is one
    lowest: float = np.inf  # above 0
    highest: float = 0.0

    def note(self, values: np.ndarray) -> np.ndarray:
        self.highest = float(np.fmax.reduce(values, axis=None, initial=self.highest))
        if self.could_be_codes:
            self.lowest = float(values.min(initial=self.lowest, where=values > 0))
            self.could_be_codes = not (values % 1 > 0).any()
        return values

    def warning(self) -> str | None:
        is_high = self.highest > MAX_LIKELY_HABITAT
        if not self.name:
            remedy = "If it is a percentage, divide it by 100."
        else:
            remedy = "For percentages, write { file = ..., weight = 0.01 }."
        if self.name and self.could_be_codes and (is_high or self.lowest < self.highest):
            classes = "For land-cover codes, set classes = { 23 = 1.0, 24 = 0.4 }."
            remedy = f"{classes} {remedy}" if is_high else f"Its values are all whole. {classes}"
        elif not is_high:
            return None
        return (
            f"{self.name}{': ' * bool(self.name)}it reaches {self.highest:g}, but habitat "
            f"multiplies capacity and is usually near 1. {remedy}"
        )


@dataclass
class LandCover:
    """Each of cover and habitat is a number or a raster. Polygons wait for a grid to go on."""

    cover: float | Raster
    habitat: float | Raster
    crs: str | None
    woodland: "Woodland | None" = None

    @property
    def base(self) -> Raster | None:
        """The map that sets the extent and the tile size."""
        for each in (self.cover, self.habitat):
            if isinstance(each, Raster):
                return each
        return None

    def watch_habitat(self, spec: LandscapeSpec) -> HabitatRange:
        """Its values are noted as they are read, so that warning of them needs no second pass."""
        layers = _layers(spec).get("habitat", [])
        seen = HabitatRange(could_be_codes=all(each.classes is None for each in layers))
        if isinstance(self.habitat, Raster):
            seen.name, self.habitat = self.habitat.name, self.habitat.map(seen.note)
        else:
            seen.note(np.array(self.habitat))
        for polygons in self.woodland.habitat if self.woodland else []:
            seen.name = polygons.name
            seen.note(polygons.values)
        return seen

    def count_longitudes_as(self, bounds: Bounds, crs: str | None) -> None:
        if isinstance(self.cover, Raster):
            self.cover = covering(self.cover, bounds, crs)
        if isinstance(self.habitat, Raster):
            self.habitat = covering(self.habitat, bounds, crs)

    def lay_woodland(self, grid: Grid, finest: float = math.inf) -> None:
        """Put any polygons on the tiles, or on parts of them as fine as the rasters are."""
        if self.woodland is None:
            return
        rasters = [each for each in (self.cover, self.habitat) if isinstance(each, Raster)]
        finest = min([finest, *(each.geometry.cell_metres for each in rasters)])
        most = min(_MOST_PARTS_ACROSS, math.isqrt(_MOST_PARTS // (grid.rows * grid.cols)))
        parts = max(min(math.ceil(_FINER * grid.step / finest), most), 1)
        side = grid.step / parts
        cells = replace(
            grid.geometry, rows=grid.rows * parts, cols=grid.cols * parts, dx=side, dy=-side
        )
        share, quality = self.woodland.maps(grid, cells)
        cover = checked(_product(share, self.cover), "landscape.cover", 0.0, _HIGHEST["cover"])
        self.cover = cover.map(lambda values: values.clip(max=1))
        if self.woodland.habitat:
            self.habitat = _product(quality, self.habitat)
        self.woodland = None

    def shares(self, tile_metres: float) -> Raster:
        """Three fields that can be averaged: has data, open share, and cover * habitat."""
        cover, habitat = self.cover, self.habitat
        if not isinstance(habitat, Raster):
            assert isinstance(cover, Raster)
            return cover.map(lambda values: _cover_fields(values) * _habitat_fields(habitat))
        if not isinstance(cover, Raster):
            return habitat.map(lambda values: _habitat_fields(values) * _cover_fields(cover))
        # The product is taken on one map's own cells, where that map is constant, so its total is
        # exact. The habitat's cells serve only where they and the tiles are finer than the cover's.
        target, other = cover.map(_cover_fields), habitat.map(_habitat_fields)
        if max(habitat.geometry.cell_metres, tile_metres) < cover.geometry.cell_metres * _FINER:
            target, other = other, target
        other = averaged(other, target.geometry)

        def read(rows: slice, cols: slice) -> np.ndarray:
            return target.read(rows, cols) * other.read(rows, cols)

        return replace(target, read=read)


def _product(raster: Raster, factor: float | Raster) -> Raster:
    if not isinstance(factor, Raster):
        return raster.map(lambda values: values * factor)
    other = values_on(factor, raster.geometry)
    return replace(raster, read=lambda *window: raster.read(*window) * other.read(*window))


def _cover_fields(values: float | np.ndarray) -> np.ndarray:
    cover = np.nan_to_num(np.atleast_2d(values))
    return np.stack([~np.isnan(np.atleast_2d(values)), cover, cover])


def _habitat_fields(values: float | np.ndarray) -> np.ndarray:
    habitat = np.nan_to_num(np.atleast_2d(values))
    return np.stack([~np.isnan(np.atleast_2d(values)), habitat > 0, habitat])


def open_land_cover(spec: LandscapeSpec, folder: Path) -> LandCover:
    with blame("landscape.crs"):
        crs = None if spec.crs is None else projection.as_wkt(spec.crs)
    layers = _layers(spec)
    outlined = {key: layers.pop(key) for key in list(layers) if _are_outlines(key, layers, folder)}
    opened = {}
    for key, parts in layers.items():
        with blame(f"landscape.{key}"):
            opened[key] = [open_layer(layer, folder) for layer in parts]
    geometries = [raster.geometry for rasters in opened.values() for raster in rasters]
    placed = [each for each in geometries if not each.is_abstract]
    shared_crs = crs or next((each.crs for each in placed if each.crs), None)
    maps: dict[str, float | Raster] = {}
    for key, highest in _HIGHEST.items():
        place = f"landscape.{key}"
        with blame(place):
            if key not in opened:
                maps[key] = 1.0 if key in outlined else _uniform(getattr(spec, key), highest)
                continue
            first = placed[0] if placed else geometries[0]
            if not placed and (spec.resolution or crs):
                first = plain_cells(first.rows, first.cols, spec.resolution, crs)
            rasters = [_placed(each, first, shared_crs, crs) for each in opened[key]]
            total = _weighted_sum(rasters, [layer.weight for layer in layers[key]], place)
            total = checked(total, place, 0.0, highest)
            maps[key] = total.map(lambda values: values.clip(max=1)) if key == "cover" else total
    woodland = _read_woodland(outlined, folder, shared_crs) if outlined else None
    return LandCover(maps["cover"], maps["habitat"], crs, woodland)


def _are_outlines(key: str, layers: dict[str, list[Layer]], folder: Path) -> bool:
    with blame(f"landscape.{key}"):
        kinds = {holds_outlines(layer, folder) for layer in layers[key]}
        if len(kinds) > 1:
            raise InputError("the list has both polygons and rasters. Give one kind or the other.")
    return kinds.pop()


def _read_woodland(layers: dict[str, list[Layer]], folder: Path, crs: str | None) -> "Woodland":
    from gridsim.landscape.vector.patches import read_polygons
    from gridsim.landscape.vector.woodland import Woodland, checked_polygons

    polygons = {}
    for key, highest in _HIGHEST.items():
        with blame(f"landscape.{key}"):
            read = [read_polygons(layer, folder) for layer in layers.get(key, [])]
            polygons[key] = [checked_polygons(each, highest, crs) for each in read]
    return Woodland(**polygons)


def plain_cells(rows: int, cols: int, size: float | None, crs: str | None) -> Geometry:
    """The cells of a `shape`, or of an array with no coordinates."""
    if crs is not None and (size is None or projection.metres_per_unit(crs) != 1):
        raise InputError(
            "without a map that has coordinates, landscape.crs must be in metres and needs "
            "landscape.resolution. Remove crs, or give a map file."
        )
    if size is None:
        return Geometry.abstract(rows, cols)
    return Geometry(rows, cols, 0.0, rows * size, size, -size, crs)


def _layers(spec: LandscapeSpec) -> dict[str, list[Layer]]:
    """The layers of each map, with the table's own classes and band handed down to them."""
    layers = {}
    for key, source in (("cover", spec.cover), ("habitat", spec.habitat)):
        if isinstance(source, Layer):
            layers[key] = [source]
        elif isinstance(source, list):
            layers[key] = source
    for option in ("classes", "band"):
        value = getattr(spec, option)
        if value is None:
            continue
        if not layers:
            raise InputError(f"landscape.{option}: there is no map to apply it to. Set habitat.")
        key = "habitat" if "habitat" in layers else "cover"
        if all(getattr(layer, option) is not None for layer in layers[key]):
            raise InputError(f"landscape.{option}: landscape.{key} has its own. Keep one.")
        layers[key] = [
            layer.model_copy(update={option: getattr(layer, option) or value})
            for layer in layers[key]
        ]
    return layers


def _uniform(value: float | None, highest: float) -> float:
    if value is not None and not 0 < value <= highest:
        wanted = "above 0" if math.isinf(highest) else "a share above 0, up to 1"
        raise InputError(f"it is {value:g}. Make it {wanted}.")
    return 1.0 if value is None else value


def _placed(raster: Raster, first: Geometry, shared_crs: str | None, crs: str | None) -> Raster:
    if raster.geometry.is_abstract:
        if raster.geometry.shape != first.shape:
            raise InputError(
                f"{raster.name}: it has no coordinates, so it needs the other map's shape, "
                f"{first.shape}, but it is {raster.geometry.shape}."
            )
        raster = replace(raster, geometry=first)
    if raster.geometry.crs is None and not raster.geometry.is_abstract:
        if crs is None and not projection.in_degrees(shared_crs):
            refuse_unlabelled_degrees(raster, "landscape.crs")
        return with_crs(raster, shared_crs)
    return raster


def _weighted_sum(rasters: list[Raster], weights: list[float], key: str) -> Raster:
    if weights == [1.0]:
        return rasters[0]
    cells = min((each.geometry for each in rasters), key=lambda each: round(each.cell_metres, 3))
    for raster in rasters:
        reach = projection.project_bounds(raster.geometry.bounds, raster.geometry.crs, cells.crs)
        outwards = (-1, -1, 1, 1)  # west, south, east, north
        beyond = (np.subtract(reach, cells.bounds) * outwards).max()
        if beyond > EDGE_TOLERANCE * cells.cell_size:
            warn(
                "map-cut",
                f"{raster.name} reaches beyond the finest map of the list "
                f"({projection.describe(cells.bounds)}), and is cut to it.",
                key,
            )
    parts = [values_on(checked(each, key, 0.0, math.inf), cells) for each in rasters]

    def read(rows: slice, cols: slice) -> np.ndarray:
        total = parts[0].read(rows, cols) * weights[0]
        for part, weight in zip(parts[1:], weights[1:], strict=True):
            total = add_ignoring_nan(total, part.read(rows, cols) * weight)
        return total

    return Raster(" + ".join(each.name for each in rasters), cells, read)


def add_ignoring_nan(total: np.ndarray, more: np.ndarray) -> np.ndarray:
    """Adds in place. The sum has no data only where neither has any."""
    missing = np.isnan(total)
    np.add(total, more, out=total, where=~np.isnan(more))
    np.copyto(total, more, where=missing)
    return total
