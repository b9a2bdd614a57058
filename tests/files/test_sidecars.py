"""GDAL makes the side-cars here, and says what a GIS would then show."""

import pathlib

import numpy as np
import pyproj
import pytest
import rasterio
from cases import still
from disks import contents

import gridsim

EQUAL_EARTH = "+proj=eqearth +lon_0=-2 +datum=WGS84"


def export(path, animals, crs="EPSG:27700"):
    result = still({"shape": [8, 12], "resolution": 1000, "crs": crs}, animals, None)
    gridsim.export(result, path, overwrite=True)


def add_overviews(path, **options):
    with rasterio.Env(TIFF_USE_OVR=True, **options), rasterio.open(path, "r+") as raster:
        raster.build_overviews([2])


@pytest.mark.parametrize("deleted_first", [False, True])
@pytest.mark.parametrize("options", [{}, {"USE_RRD": True}])
def test_a_gis_shows_the_new_map_at_every_zoom(tmp_path, options, deleted_first):
    path = tmp_path / "reds.tif"
    export(path, 19)
    add_overviews(path, **options)
    with rasterio.open(path) as raster:
        raster.stats()
    assert len(contents(tmp_path)) == 3
    if deleted_first:
        path.unlink()
    export(path, 5)
    assert list(contents(tmp_path)) == ["reds.tif"]
    with rasterio.open(path) as raster:
        np.testing.assert_array_equal(raster.read(1, out_shape=(4, 6)), 5)
        assert raster.stats()[0].mean == 5


def test_the_overviews_of_a_namesake_are_left_alone(tmp_path):
    export(tmp_path / "reds.tiff", 19)
    add_overviews(tmp_path / "reds.tiff", USE_RRD=True)
    export(tmp_path / "reds.tif", 5)
    assert set(contents(tmp_path)) == {"reds.tif", "reds.tiff", "reds.aux"}


def test_a_projection_that_geotiff_cannot_hold_goes_beside_it_and_goes_with_it(tmp_path):
    path = tmp_path / "reds.tif"
    for crs in (EQUAL_EARTH, EQUAL_EARTH.replace("-2", "7"), "EPSG:27700"):
        export(path, 5, crs)
        with rasterio.open(path) as raster:
            assert pyproj.CRS(raster.crs.to_wkt(version="WKT2_2019")).equals(crs)
        assert set(contents(tmp_path)) <= {"reds.tif", "reds.tif.aux.xml"}
    assert list(contents(tmp_path)) == ["reds.tif"]


def test_a_side_car_that_cannot_be_removed_is_reported(tmp_path, monkeypatch):
    def unlink(path, **options):
        if path.suffix == ".ovr":
            raise PermissionError(13, "Access is denied")
        usual(path, **options)

    usual = pathlib.Path.unlink
    monkeypatch.setattr(pathlib.Path, "unlink", unlink)
    (tmp_path / "reds.tif.ovr").touch()
    with pytest.raises(gridsim.RunError, match="was written, but reds.tif.ovr"):
        export(tmp_path / "reds.tif", 5)
