"""Starting numbers: records added up tile by tile."""

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.landscape import Grid, projection
from gridsim.model import Model
from gridsim.model.declaration import usual_compartment
from gridsim.records.located import Records
from gridsim.records.source import RecordSource

_ROUNDING = 1.01  # A 1 km square's uncertainty is given as 707.1 m.


def animals_in_tiles(
    records: Records, source: RecordSource, model: Model, grid: Grid
) -> dict[str, np.ndarray]:
    """For each compartment that the records mention."""
    on_map = records.tiles >= 0
    check_on_map(records, grid)
    is_used = on_map & (np.nansum(list(records.animals.values()), axis=0) > 0)
    if source.years is None:
        _warn_of_several_years(records, is_used)
    _warn_of_coarse_records(records, is_used, grid)
    totals: dict[str, np.ndarray] = {}
    for name, animals in records.animals.items():
        total = totals.setdefault(usual_compartment(model, name), np.zeros(grid.shape))
        added = np.nan_to_num(animals[on_map]) * source.weight
        np.add.at(total.reshape(-1), records.tiles[on_map], added)
    return totals


def check_on_map(records: Records, grid: Grid) -> None:
    on_map = records.tiles >= 0
    if not on_map.any() and records.swapped:
        raise InputError(
            f"{records.path}: none of its places is on the map, but they fit if {records.swapped} "
            "are swapped. Swap the names of those two columns."
        )
    if not on_map.any():
        raise InputError(
            f"{records.path}: none of its places is on the map. They span "
            f"{projection.describe(projection.bounds_of(records.x, records.y))}, and the map "
            f"{projection.describe(grid.bounds)}. Check {' and '.join(records.place_columns)} or, "
            "if they are in another coordinate system, set crs."
        )
    if not on_map.all():
        hint = f" It may have {records.swapped} swapped." if records.swapped else ""
        warn(
            f"{records.path}: {np.count_nonzero(~on_map):,} of its {len(on_map):,} places are off "
            f"the map, and are left out. The first is on line {records.lines[on_map.argmin()]}."
            + hint
        )


def _warn_of_several_years(records: Records, is_used: np.ndarray) -> None:
    first, last = records.years[:, is_used & ~np.isnan(records.years[0])]
    if first.size and first.min() < last.max():
        warn(
            f"{records.path}: counts from different years are added together, from "
            f"{first.min():g} to {last.max():g}. Choose some, as in years = {last.max():g}."
        )


def _warn_of_coarse_records(records: Records, is_used: np.ndarray, grid: Grid) -> None:
    coarse = is_used & (records.sides > _ROUNDING * (grid.tile_size or np.inf))
    if coarse.any():
        warn(
            f"{records.path}: some records ({coarse.sum():,}, from line "
            f"{records.lines[coarse.argmax()]}) are coarser than the tiles of {grid.step:g} m, "
            f"with squares of up to {records.sides[coarse].max():,.0f} m. Each is put wholly in "
            "the tile at its centre. Use larger tiles, or leave them out with where."
        )
