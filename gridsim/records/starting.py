"""Starting numbers: records added up tile by tile, and a guess for the tiles that have none."""

from collections.abc import Mapping

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.landscape import Grid, Landscape, projection
from gridsim.model import Model
from gridsim.model.declaration import usual_compartment
from gridsim.records.located import Records
from gridsim.records.source import RecordSource

_ROUNDING = 1.01  # A 1 km square's uncertainty is given as 707.1 m.

_GAPS_SPANNED = 3  # times the usual gap between recorded tiles
_LEAST_REACH = 1.5  # tiles
_MUCH_UNFILLED = 0.1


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
            "records-off-map",
            f"{np.count_nonzero(~on_map):,} of its {len(on_map):,} places are off "
            f"the map, and are left out. The first is on line {records.lines[on_map.argmin()]}."
            + hint,
            records.path,
        )


def _warn_of_several_years(records: Records, is_used: np.ndarray) -> None:
    first, last = records.years[:, is_used & ~np.isnan(records.years[0])]
    if first.size and first.min() < last.max():
        warn(
            "years-added",
            f"counts from different years are added together, from "
            f"{first.min():g} to {last.max():g}. Choose some, as in years = {last.max():g}.",
            records.path,
        )


def _warn_of_coarse_records(records: Records, is_used: np.ndarray, grid: Grid) -> None:
    coarse = is_used & (records.sides > _ROUNDING * (grid.tile_size or np.inf))
    if coarse.any():
        warn(
            "coarse-records",
            f"some records ({coarse.sum():,}, from line "
            f"{records.lines[coarse.argmax()]}) are coarser than the tiles of {grid.step:g} m, "
            f"with squares of up to {records.sides[coarse].max():,.0f} m. Each is put wholly in "
            "the tile at its centre. Use larger tiles, or leave them out with where.",
            records.path,
        )


def shares_of_capacity(
    records: Records, fill: bool | float, model: Model, landscape: Landscape
) -> tuple[dict[str, np.ndarray], str]:
    """By compartment, each tile has the mix of the nearest recorded tile. And an account of it."""
    grid, on_map = landscape.grid, records.tiles >= 0
    tiles, found, sought = records.tiles[on_map], dict[str, np.ndarray](), dict[str, np.ndarray]()
    for name, animals in records.animals.items():
        first = usual_compartment(model, name)
        counts = np.bincount(tiles, np.nan_to_num(animals[on_map]), grid.rows * grid.cols)
        looks = np.bincount(tiles, ~np.isnan(animals[on_map]), grid.rows * grid.cols)
        found[first] = found.get(first, 0) + counts.reshape(grid.shape)
        sought[first] = sought.get(first, False) | (looks.reshape(grid.shape) > 0)
    total = sum(found.values())
    # An absence speaks of its own species alone.
    known = {name: (total > 0) | each for name, each in sought.items()}
    recorded = np.any([*known.values()], axis=0)
    reach = _usual_reach(recorded) if fill is True else fill / grid.step
    woodland = np.nan_to_num(landscape.cover * landscape.habitat)
    is_land = landscape.is_land | recorded
    shares, is_filled = {}, np.zeros(grid.shape, bool)
    for name, counts in found.items():
        nearest = _nearest(known[name], is_land, reach)
        mix = counts / np.where(total > 0, total, 1)
        shares[name] = np.where(nearest >= 0, mix.flat[nearest], 0.0)
        is_filled |= nearest >= 0
    unfilled = woodland[~is_filled].sum() / (woodland.sum() or 1)
    distance = f"{reach * grid.step:,.0f} m" if grid.tile_size else f"{reach:.3g} tiles"
    if fill is True and unfilled > _MUCH_UNFILLED:
        warn(
            "unfilled-woodland",
            f"{unfilled:.0%} of the woodland is over {distance} from a record, or "
            "across the sea, and starts empty. To change or confirm that, set fill to a distance.",
            records.path,
        )
    account = f"up to {distance} from a record, which leaves {unfilled:.0%} of the woodland empty"
    return _at_most_full(shares), account


def _usual_reach(recorded: np.ndarray) -> float:
    from scipy.spatial import KDTree

    places = np.argwhere(recorded)
    if len(places) < 2:
        return _LEAST_REACH
    gaps = KDTree(places).query(places, [2])[0]
    return max(_GAPS_SPANNED * float(np.quantile(gaps, 0.75)), _LEAST_REACH)


def _nearest(known: np.ndarray, is_land: np.ndarray, reach: float) -> np.ndarray:
    """For each tile, the nearest known one on the same island. -1 if none is within reach."""
    from scipy.ndimage import label
    from scipy.spatial import KDTree

    islands, _ = label(is_land, np.ones((3, 3)))
    reach = min(reach, sum(known.shape))

    def places(tiles: np.ndarray) -> np.ndarray:
        # A third axis puts each island out of the others' reach.
        return np.column_stack([np.argwhere(tiles), 2 * (reach + 1) * islands[tiles]])

    _, at = KDTree(places(known)).query(places(is_land), distance_upper_bound=reach + 1e-6)
    nearest = np.full(known.shape, -1)
    nearest[is_land] = np.append(np.flatnonzero(known), -1)[at]
    return nearest


def _at_most_full(shares: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    total = np.maximum(sum(shares.values()), 1)
    return {name: each / total for name, each in shares.items()}
