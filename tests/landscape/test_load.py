from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gridsim.errors import GridsimWarning, InputError
from gridsim.landscape import LandscapeSpec, align, load_landscape

NAN = np.nan


def capacity(landscape):
    return np.nansum(landscape.cover * landscape.habitat) * landscape.grid.tile_area_km2


def labelled(values, size):
    rows, cols = values.shape
    y, x = 9000 - (np.arange(rows) + 0.5) * size, 1000 + (np.arange(cols) + 0.5) * size
    return xr.DataArray(values, {"y": y, "x": x})


def test_uniform_landscapes_cost_no_memory(load):
    assert load().grid.shape == (1, 1)
    landscape = load(shape=(2000, 3000), resolution=10, habitat=0.5)
    assert landscape.grid.bounds == (0, 0, 30_000, 20_000)
    assert (landscape.cover[5, 5], landscape.habitat[5, 5]) == (1, 0.5)
    assert landscape.cover.strides == landscape.habitat.strides == (0, 0)


def test_plain_arrays(load):
    values = np.ma.masked_equal([[1, 0.5, 9]], 9)
    assert load(habitat=values).grid.tile_size is None
    landscape = load(habitat=values, resolution=50)
    assert landscape.grid.bounds == (0, 0, 150, 50)
    assert_array_equal(landscape.habitat, [[1, 0.5, NAN]])


def test_coarsening_puts_the_open_share_into_cover(load, tiff):
    codes = [[23, 24, 1, 1, NAN, NAN, 23], [1, NAN, 1, 1, NAN, NAN, 23]]
    landscape = load(habitat=tiff(codes), classes={"23": 1.0, "24": 0.4}, resolution=200)
    assert_allclose(landscape.cover, [[0.5, 0, NAN, 0.5]])
    assert_allclose(landscape.habitat, [[0.7, 0, NAN, 1]])


@given(st.integers(0, 999), st.floats(30, 900), st.sampled_from([None, 40, 100, 130]))
@example(0, 100.1, None)
def test_capacity_is_kept_at_any_resolution(seed, resolution, habitat_cell):
    random = np.random.default_rng(seed)
    cover = random.choice([0, NAN, 0.3, 1], (5, 7))
    cover[0, 0] = 1
    keys = {"cover": labelled(cover, 100), "resolution": resolution}
    fine = np.kron(cover, np.ones((10, 10)))
    if habitat_cell:
        habitat = random.choice([0, 0.5, 3], (20, 20))
        habitat[0, 0] = 1
        keys["habitat"] = labelled(habitat, habitat_cell)
        fine *= np.kron(habitat, np.ones((habitat_cell // 10,) * 2))[:50, :70]
    landscape = load_landscape(LandscapeSpec(**keys), Path())
    assert capacity(landscape) == pytest.approx(np.nansum(fine) * 1e-4, rel=1e-7)
    assert np.nanmax(landscape.cover) <= 1


def test_large_maps_are_resampled_in_strips(load):
    values = np.random.default_rng(0).random((900, 700))
    blocks = values.reshape(450, 2, 350, 2).mean(axis=(1, 3))
    assert_allclose(load(cover=labelled(values, 10), resolution=20).cover, blocks)


def test_a_weighted_sum_has_data_where_any_part_has(load, tiff):
    first, second = tiff([[0.5, NAN, NAN]], name="a.tif"), tiff([[0.2, 0.4, NAN]], name="b.tif")
    landscape = load(cover=[first, {"file": second, "weight": 0.5}])
    assert_allclose(landscape.cover, [[0.6, 0.2, NAN]])


@pytest.mark.parametrize(
    ("crs", "transform", "told"),
    [
        ("EPSG:4326", (0.02, 0, -4, 0, -0.02, 57), "in degrees"),
        ("EPSG:3857", (2000, 0, -400_000, 0, -2000, 7_700_000), "distorts areas"),
        ("EPSG:2263", (1000, 0, 980_000, 0, -1000, 200_000), "converted to metres"),
        ("EPSG:27700", (100, 0, 300_000, 0, -50, 700_000), "100 by 50 m"),
    ],
)
def test_awkward_systems_keep_their_place_and_area(load, tiff, tmp_path, crs, transform, told):
    values = np.zeros((30, 40))
    values[:10, :20] = 1
    with pytest.warns(GridsimWarning, match=told):
        landscape = load(cover=tiff(values, transform, crs=crs))
    x = transform[2] + transform[0] * np.array([0, 20, 20, 0, 10.5])
    y = transform[5] + transform[4] * np.array([0, 0, 10, 10, 5.5])
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(lon[:4], lat[:4])
    assert capacity(landscape) == pytest.approx(abs(area) / 1e6, rel=0.01)
    grid = landscape.grid
    middle = grid.tile_at(*grid.from_lonlat(lon[4], lat[4]))
    assert landscape.cover[middle] == pytest.approx(1)
    assert grid.tile_at(*grid.from_map(x[4], y[4])) == middle
    unlabelled = tiff(values * 7, transform, "more.tif", crs=None)
    assert align(unlabelled, grid, tmp_path, "K")[middle] == pytest.approx(7)
    assert np.nansum(align(unlabelled, grid, tmp_path, "S", counts=True)) == pytest.approx(1400)


def test_cropping_to_a_box_leaves_out_what_is_beyond_it(load, tiff):
    name = tiff([[-1, 0.1, 0.2, 0.3, 1], [-1, 1, 1, 1, 1]])
    box = [300_100, 699_900, 300_400, 700_000]
    assert_array_equal(load(cover=name, crop=box).cover, [[0.1, 0.2, 0.3]])
    assert load(cover=name, crop=box).grid.bounds == tuple(box)
    assert_allclose(load(cover=name, crop=box, resolution=200).cover, [[0.075, 0.075]])


def test_cropping_to_a_polygon_closes_the_tiles_outside(load, tiff, geojson):
    triangle = [[300_100, 700_000], [300_320, 700_000], [300_100, 699_780]]
    landscape = load(habitat=tiff(np.ones((4, 4))), crop=geojson("Polygon", [triangle]))
    assert_array_equal(landscape.habitat, [[1, 1], [1, NAN]])
    assert landscape.grid.bounds == (300_100, 699_800, 300_300, 700_000)


def test_a_cropped_abstract_grid_takes_arrays_of_the_uncut_shape(load, tmp_path):
    values = np.arange(12).reshape(3, 4) / 10
    landscape = load(habitat=values, crop=[1, 0, 2, 1])
    assert_array_equal(landscape.habitat, values[1:, 1:3])
    assert_array_equal(align(values, landscape.grid, tmp_path, "K"), values[1:, 1:3])


@pytest.mark.parametrize(("value", "advice"), [(23, "set classes"), (55.5, "weight = 0.01")])
def test_odd_habitat_gets_a_warning(load, value, advice):
    with pytest.warns(GridsimWarning, match=advice):
        load(habitat=np.array([[1, value]]))


@pytest.mark.filterwarnings("error")
def test_habitat_of_ten_is_legitimate(load):
    assert load(habitat=np.array([[1e-9, 10]])).habitat.tolist() == [[1e-9, 10]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shape": (10**5, 10**5)}, r"landscape.shape: .*500.0 GB.*limit is 200,000,000"),
        ({"cover": "map.tif", "resolution": 0.001}, "Set landscape.resolution above"),
        ({"cover": "mop.tif"}, "no such file. Did you mean 'map.tif'"),
        ({"cover": 2}, "landscape.cover: it is 2"),
        ({"cover": "map.tif", "shape": (5, 5)}, "Remove shape"),
        ({"cover": "map.tif", "habitat": np.ones((3, 3))}, "needs the other map's shape"),
        ({"cover": "map.tif", "crs": "British"}, "landscape.crs: 'British' is not a known"),
        ({"cover": {"file": "map.tif", "crs": 4326}}, "its crs is in degrees, but"),
        ({"cover": "map.tif", "crop": [0, 0, 1, 1]}, "landscape.crop: .*misses the map"),
        ({"habitat": "map.tif", "classes": {5: 1}}, "no tile is open"),
        ({"classes": {5: 1}}, "no map to apply it to"),
    ],
)
def test_refusals(load, tiff, keys, message):
    tiff(np.ones((2, 2)))
    with pytest.raises(InputError, match=message):
        load(**keys)


def test_a_landscape_beyond_free_memory_is_refused(load, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1e9))
    with pytest.raises(InputError, match="5.0 GB to load.*1.0 GB of memory is free"):
        load(shape=(10_000, 10_000))
