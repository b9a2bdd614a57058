"""Make scenarios/britain-land.tif: the land share of Britain and Ireland on 5 km tiles.

The coast is NOAA's public-domain GLOBE data (30 arc-seconds), as the PyPI package
`global-land-mask` ships it. Run: pip install global-land-mask; python scripts/make_britain_land.py
"""

from pathlib import Path

import numpy as np
import pyproj
from global_land_mask import globe
from scipy import ndimage

from gridsim.landscape import Grid, write_geotiff

OUTPUT = Path(__file__).parents[1] / "scenarios" / "britain-land.tif"
GRID = Grid(246, 174, 5000.0, -200_000.0, 1_230_000.0, pyproj.CRS("EPSG:27700").to_wkt())
POINTS_PER_SIDE = 10
SMALLEST_SHARE = 0.1


def land_points() -> np.ndarray:
    offsets = (np.arange(POINTS_PER_SIDE) + 0.5 - POINTS_PER_SIDE / 2) * GRID.step / POINTS_PER_SIDE
    x, y = np.meshgrid(np.add.outer(GRID.x, offsets), np.add.outer(GRID.y, -offsets))
    lon, lat = pyproj.Transformer.from_crs(GRID.crs, "EPSG:4326", always_xy=True).transform(x, y)
    france = (lon > 0) & (lat < 50.3) | (lon > 1.2) & (lat < 51.05) | (lon > 1.9) & (lat < 52)
    return globe.is_land(lat, lon) & ~france


def main() -> None:
    points = land_points().reshape(GRID.rows, POINTS_PER_SIDE, GRID.cols, POINTS_PER_SIDE)
    share = points.mean(axis=(1, 3))
    share[share < SMALLEST_SHARE] = np.nan
    write_geotiff(OUTPUT, share.astype(np.float32), GRID, ["land share"])
    _, islands = ndimage.label(share > 0, np.ones((3, 3)))
    area = np.nansum(share) * GRID.tile_area_km2
    print(f"{OUTPUT}: {np.sum(share > 0)} land tiles, {area:,.0f} km², {islands} islands")


if __name__ == "__main__":
    main()
