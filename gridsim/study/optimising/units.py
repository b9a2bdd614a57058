"""The pieces of land, each of which gets an effort of its own."""

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from pydantic import ValidationError

from gridsim.arguments import as_texts
from gridsim.errors import InputError, blame, how_many, option, suggest, warn
from gridsim.files.output import PathLike
from gridsim.files.text import require_file
from gridsim.landscape import Grid, Layer
from gridsim.landscape.readers.formats import holds_outlines
from gridsim.landscape.values import is_shapes
from gridsim.landscape.vector.zones import outlines_of
from gridsim.scenario import Scenario, Setup
from gridsim.scenario.scenario import origin_of
from gridsim.schema import explain

MOST_UNITS = 500
USUAL_UNITS = 40

UnitSource: TypeAlias = float | PathLike | Sequence[str] | Mapping[str, object] | None


class Units(NamedTuple):
    labels: np.ndarray  # each tile's position among `names`, or -1
    names: list[str]
    as_listed: list[str]  # the same names, in the user's order

    def only(self, usable: np.ndarray) -> "Units":
        """Less the other tiles, and the units that are then empty."""
        kept = np.unique(self.labels[usable & (self.labels >= 0)])
        labels = np.where(usable & (self.labels >= 0), np.searchsorted(kept, self.labels), -1)
        names = [self.names[at] for at in kept]
        is_kept = set(names).__contains__
        return Units(labels, names, [*filter(is_kept, self.as_listed)])

    def sums(self, values: np.ndarray) -> np.ndarray:
        inside = self.labels >= 0
        return np.bincount(self.labels[inside], values[inside], len(self.names))


def units_for(source: UnitSource, scenario: Scenario, setup: Setup, usable: np.ndarray) -> Units:
    """`usable` are the tiles in which effort can act."""
    with blame(option("units")):
        if source is None:
            return _usual_blocks(setup.grid, usable)
        if isinstance(source, Real):
            return _within_the_limit(_blocks(setup.grid, float(source)).only(usable))
        is_file = isinstance(source, str | os.PathLike) and source not in setup.zones
        if (
            isinstance(source, Mapping)
            or is_shapes(source)
            or (is_file and Path(str(source)).suffix)
        ):
            masks = _polygons(source, scenario, setup.grid)
        else:
            masks = _zones(source, setup.zones)
        units = _smallest_first(masks, setup.grid).only(usable)
        if not units.names:
            raise InputError("none of them holds a tile in which the control acts. Check the map.")
    if idle := [name for name in masks if name not in units.names]:
        warn(
            "unusable-units",
            f"{how_many(len(idle), 'unit')} cannot be used, such as {idle[0]}: no wood in which "
            "the control acts is theirs alone. Smaller tiles may help.",
        )
    return units


def _within_the_limit(units: Units) -> Units:
    _require_few(len(units.names))
    return units


def _require_few(count: int) -> None:
    if count > MOST_UNITS:
        raise InputError(
            f"that is {count:,} units, and the limit is {MOST_UNITS}. Use larger ones."
        )


def _usual_blocks(grid: Grid, usable: np.ndarray) -> Units:
    tiles = math.ceil(math.sqrt(usable.sum() / USUAL_UNITS))
    while len((units := _blocks(grid, tiles * grid.step).only(usable)).names) > USUAL_UNITS:
        tiles = math.ceil(1.05 * tiles)
    return units


def _blocks(grid: Grid, side: float) -> Units:
    """From the north-west corner. A tile is in the block that holds its centre."""
    if not grid.step * (1 - 1e-9) <= side < math.inf:
        unit = "metres" if grid.tile_size else "tiles"
        raise InputError(f"give a block's side in {unit}, and at least a tile's: {grid.step:g}.")
    rows, cols = (((np.arange(n) + 0.5) * grid.step // side).astype(int) for n in grid.shape)
    labels = np.add.outer(rows * (cols[-1] + 1), cols)
    if labels[-1, -1] > 1000 * MOST_UNITS:
        _require_few(labels[-1, -1] + 1)
    blocks = np.ndindex(rows[-1] + 1, cols[-1] + 1)
    names = [f"block {row}, {col}" for row, col in blocks]
    return Units(labels, names, names)


def _zones(source: object, zones: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    names = as_texts("units", source, "a block's side, a file of polygons, or names of zones")
    for name in names:
        if name not in zones:
            raise InputError(f"'{name}' is not in [zones], nor a file name. {suggest(name, zones)}")
    _require_few(len(names))
    return {name: np.flatnonzero(zones[name]) for name in names}


def _polygons(source: object, scenario: Scenario, grid: Grid) -> dict[str, np.ndarray]:
    from gridsim.landscape.sources import as_zone
    from gridsim.landscape.vector.overlay import tiles_in

    try:
        layer = as_zone(source)
    except ValueError as error:
        raise explain(error) if isinstance(error, ValidationError) else InputError(error) from None
    if not isinstance(layer, Layer) or not (layer.file or is_shapes(layer.data)):
        raise InputError('give a file, as in { file = "estates.gpkg", layer = "woods" }.')
    folder = Path() if Path(layer.file or "").is_file() else origin_of(scenario).folder
    if layer.file:
        require_file(folder / layer.file)
    outlines = outlines_of(layer, grid.geometry, folder) if holds_outlines(layer, folder) else None
    if outlines is None:
        raise InputError(f"{layer.file}: it holds no polygons. Give a Shapefile or the like.")
    features = np.unique(outlines.features)
    _require_few(len(features))
    return {
        f"shape {each + 1}": np.flatnonzero(tiles_in(outlines[outlines.features == each], grid, 0))
        for each in features
    }


def _smallest_first(cells: Mapping[str, np.ndarray], grid: Grid) -> Units:
    """Where they overlap the smaller has the tile, so a reserve is not lost in its own buffer.

    They are numbered by their places, as a search must not hang on the order in which they came.
    """
    names = sorted(cells, key=lambda name: cells[name].astype(">i8").tobytes())
    labels = np.full(grid.shape, -1)
    for at in np.argsort([-len(cells[name]) for name in names], kind="stable"):
        labels.flat[cells[names[at]]] = at
    return Units(labels, names, list(cells))
