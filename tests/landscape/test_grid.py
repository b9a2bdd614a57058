import subprocess
import sys

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from gridsim.errors import InputError
from gridsim.landscape import Grid, align, write_geotiff

BRITISH = pyproj.CRS("EPSG:27700").to_wkt()
GRIDS = [
    Grid(2, 3),
    Grid(1, 1),
    Grid(2, 3, 100.0),
    Grid(1, 3, 333.3, 300_000.1, 700_000.7, BRITISH),
    Grid(1, 1, 500.0, 1000.0, 2000.0, BRITISH),
    Grid(3, 2, 500.0, 1000.0, 2000.0, BRITISH),
]


def test_centres_and_tiles():
    grid = Grid(2, 3, 10.0)
    assert grid.x.tolist() == [5, 15, 25]
    assert grid.y.tolist() == [15, 5]
    assert grid.bounds == (0, 0, 30, 20)
    assert grid.tile_area_km2 == 1e-4
    assert grid.tile_at(29, 1) == (1, 2)
    assert np.array_equal(grid.tile_at(np.array([-1, 11]), np.array([21, 19])), [[-1, 0], [-1, 1]])


def test_an_abstract_grid_counts_from_the_south_west():
    grid = Grid(2, 3)
    assert (grid.x.tolist(), grid.y.tolist()) == ([0, 1, 2], [1, 0])
    assert grid.tile_at(2, 0) == (1, 2)
    assert grid.tile_area_km2 is None


def test_longitude_and_latitude():
    edinburgh_castle = GRIDS[-1].from_lonlat(-3.1999, 55.9486)
    assert edinburgh_castle == pytest.approx((325_160, 673_490), abs=100)
    with pytest.raises(InputError, match="Set landscape.crs"):
        Grid(1, 1, 5.0).from_lonlat(0, 50)


@pytest.mark.parametrize("grid", GRIDS)
def test_a_map_keeps_its_place_through_netcdf_and_geotiff(grid, tmp_path):
    values = np.random.default_rng(0).random(grid.shape)
    dataset = xr.Dataset({"reds": (("y", "x"), values)}, {"x": grid.x, "y": grid.y})
    if grid.tile_size:
        dataset.attrs["tile_size"] = grid.tile_size
        dataset["crs"] = ((), 0, grid.cf_attributes())
        dataset["reds"].attrs["grid_mapping"] = "crs"
    dataset.to_netcdf(tmp_path / "a.nc")
    write_geotiff(tmp_path / "a.tif", values, grid, ["reds"])
    assert Grid.from_dataset(xr.load_dataset(tmp_path / "a.nc")) == grid
    for source in ("a.nc", {"file": "a.tif", "band": "reds"}, dataset["reds"]):
        assert np.array_equal(align(source, grid, tmp_path, "key"), values)
    for name in ("a.nc", "a.tif") if grid.crs else ():
        with rasterio.open(tmp_path / name) as seen:
            assert seen.transform.almost_equals(grid.transform)
            assert seen.crs.to_epsg() == 27700
            assert np.array_equal(seen.read(1), values)


def test_plain_landscapes_import_no_heavy_library():
    program = (
        "import sys, pathlib, numpy, gridsim.landscape as maps\n"
        "for keys in ({'shape': (3, 3), 'resolution': 50}, {'habitat': numpy.ones((3, 3))}):\n"
        "    maps.load_landscape(maps.LandscapeSpec(**keys), pathlib.Path())\n"
        "print({'rasterio', 'pyproj', 'xarray', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
