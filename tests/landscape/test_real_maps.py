from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from scipy import ndimage

from gridsim.errors import GridsimWarning, InputError
from gridsim.landscape import LandscapeSpec, load_landscape, zone_mask

CORINE = "glaes_clc-aachen_clipped.tif"
pytestmark = pytest.mark.filterwarnings("ignore:.*usually near 1")


@pytest.fixture
def load(real_data):
    return lambda **keys: load_landscape(LandscapeSpec(**keys), real_data)


def capacity(landscape):
    return np.nansum(landscape.cover * landscape.habitat) * landscape.grid.tile_area_km2


@pytest.mark.parametrize(
    "name",
    [
        "scotland_nfi2017_cover_10km.asc",
        *(f"ireland_corine2018_{kind}_10km.asc" for kind in ("broadleaf", "conifer", "mixed")),
        "british_isles_landsystems_dou2021_1km.tif",
        CORINE,
    ],
)
def test_projected_maps_load_as_gdal_reads_them(load, real_data, name):
    landscape = load(habitat=name)
    with rasterio.open(real_data / name) as dataset:
        expected = dataset.read(1, masked=True).astype(float).filled(np.nan)
        assert landscape.grid.transform.almost_equals(dataset.transform)
    assert np.allclose(landscape.habitat, expected, rtol=1e-6, atol=0, equal_nan=True)


def test_edinburgh_is_in_its_tile(load):
    grid = load(cover="scotland_nfi2017_cover_10km.asc", crs="EPSG:27700").grid
    assert (
        grid.tile_at(325_000, 675_000) == grid.tile_at(*grid.from_lonlat(-3.2, 55.96)) == (53, 26)
    )


def test_irish_forest_types_add_up(load):
    names = [f"ireland_corine2018_{kind}_10km.asc" for kind in ("broadleaf", "conifer", "mixed")]
    parts = sum(capacity(load(cover=name)) for name in names)
    assert capacity(load(cover=names, crs="EPSG:29903")) == pytest.approx(parts)


@pytest.mark.parametrize("resolution", [500, 730, 1000])
def test_corine_woods_keep_their_capacity_and_quality(load, resolution):
    keys = {"habitat": CORINE, "classes": {23: 0.8, 24: 0.8, 25: 0.8}}
    coarse = load(**keys, resolution=resolution)
    assert capacity(coarse) == pytest.approx(capacity(load(**keys)), rel=1e-9)
    assert np.allclose(coarse.habitat[coarse.cover > 0], 0.8)


def test_a_map_in_degrees_matches_the_coast(load, real_data):
    with pytest.warns(GridsimWarning, match="in degrees"):
        landscape = load(
            cover="british_isles_modis_igbp2019_005deg.tif", classes=dict.fromkeys(range(1, 18), 1)
        )
    coast = zone_mask("british_isles_ne10m_land.geojson", landscape.grid, real_data, "coast")
    land = landscape.cover > 0.5
    assert (land & coast).sum() / (land | coast).sum() > 0.9


@pytest.mark.parametrize(
    ("name", "crs", "told"),
    [
        ("pykrige_test1_answer.asc", None, "50 by 25 m"),
        ("circuitscape_raster_331464e2628f.asc", "EPSG:4326", "in degrees"),
    ],
)
def test_resampled_maps_keep_their_place(load, real_data, name, crs, told):
    with pytest.warns(GridsimWarning, match=told):
        landscape = load(habitat=name, crs=crs)
    with rasterio.open(real_data / name) as dataset:
        values = dataset.read(1, masked=True)
        rows, cols = np.nonzero(~np.ma.getmaskarray(values))
        x, y = map(np.array, dataset.xy(rows, cols))
    tiles = landscape.grid.tile_at(*landscape.grid.from_map(x, y))
    found = landscape.habitat[tiles]
    assert np.corrcoef(found, values[rows, cols])[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore:.*only 1 m wide")
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("circuitscape_raster_331464e2628f.asc", 'in degrees .* set landscape.crs = "EPSG:4326"'),
        ("gdal_nodata_nan.asc", "row 0, column 1 .* is -1"),
        ("scotland_nfi2017_forestcoverOS.csv", "set variable to the column"),
    ],
)
def test_refusals_name_the_cause(load, name, cause):
    with pytest.raises(InputError, match=cause):
        load(habitat=name)


def test_a_table_of_grid_squares_is_the_map_that_was_made_from_it(load):
    table = load(cover={"file": "scotland_nfi2017_forestcoverOS.csv", "variable": "cover"})
    raster = load(cover="scotland_nfi2017_cover_10km.asc", crs=27700)
    assert table.grid == raster.grid
    np.testing.assert_allclose(table.cover, raster.cover, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*reprojected")
def test_the_coast_as_polygons_keeps_its_area(load, real_data):
    name = "british_isles_ne10m_land.geojson"
    landscape = load(cover=name, resolution=10_000, crs=3035)
    land = shapely.from_geojson((real_data / name).read_text(encoding="utf-8"))
    polygons = shapely.get_parts(shapely.get_parts(land))
    geod = pyproj.Geod(ellps="GRS80")
    area = sum(abs(geod.geometry_area_perimeter(each)[0]) for each in polygons)
    assert landscape.cover.sum() * 1e8 == pytest.approx(area, rel=1e-4)


def test_the_bundled_land_map_has_two_separate_islands_under_the_releases():
    folder = Path(__file__).parents[2] / "scenarios"
    landscape = load_landscape(LandscapeSpec(cover="britain-land.tif"), folder)
    island, _ = ndimage.label(landscape.cover > 0, np.ones((3, 3)))
    grid = landscape.grid
    lon, lat = np.array([[-2.19, -0.6, -4.83, -0.15, -7.85], [53.26, 51.98, 56.12, 51.53, 53.78]])
    *british, irish = island[grid.tile_at(*grid.from_lonlat(lon, lat))]
    assert len(set(british)) == 1
    assert 0 != british[0] != irish != 0
    assert np.nansum(landscape.cover) * grid.tile_area_km2 == pytest.approx(315_000, rel=0.02)
