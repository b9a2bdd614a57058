"""Make scenarios/island-cover.tif: a made-up island of 720 km², with a strait and two bridges."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from gridsim.landscape import Grid, write_geotiff

OUTPUT = Path(__file__).parents[1] / "scenarios" / "island-cover.tif"
GRID = Grid(18, 19, 2000.0)
ISLAND_TILES, STRAIT_ROW, BRIDGE_COLUMNS = 180, 14, [7, 11]
WOODED, MAINLAND_WOODED, BRIDGE_WOODED = 0.035, 0.06, 0.02


def cover() -> np.ndarray:
    random = np.random.default_rng(3)
    coast, woods = (gaussian_filter(random.normal(size=GRID.shape), 1.2) for _ in range(2))
    rows, cols = np.indices(GRID.shape)
    distance = np.hypot((rows - 8) / 7, (cols - 9) / 8) + 0.3 * coast
    distance[STRAIT_ROW:] = np.inf
    is_island = distance <= np.sort(distance, axis=None)[ISLAND_TILES - 1]
    # As on Anglesey, most of the wood is near the strait.
    shares = np.exp(1.8 * woods + 0.09 * rows)
    found = np.where(is_island, shares * WOODED / shares[is_island].mean(), np.nan)
    found[STRAIT_ROW + 1 :] = MAINLAND_WOODED * np.exp(woods[STRAIT_ROW + 1 :])
    found[STRAIT_ROW, BRIDGE_COLUMNS] = BRIDGE_WOODED
    return found.round(3)


if __name__ == "__main__":
    write_geotiff(OUTPUT, cover()[None], GRID, ["cover"])
