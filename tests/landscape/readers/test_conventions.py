"""Rasters as GDAL and the CF conventions have them."""

import datetime
import json

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gridsim.errors import GridsimWarning, InputError
from gridsim.landscape import Grid, align, projection, zone_mask

X, Y = 400_500 + 1000.0 * np.arange(4), np.array([501_500.0, 500_500])
ASCII = "ncols 2\nnrows 1\nxllcorner {}\nyllcorner {}\ncellsize 500\n{}\n"

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*reprojected"),
    pytest.mark.filterwarnings("error:(?!.*reprojected):gridsim.GridsimWarning"),
]


@pytest.fixture
def netcdf(tmp_path):
    """Writes the numbers as they are to be stored."""

    def write(values, axes=None, name="a.nc", mappings=None, **attributes):
        axes = axes or {"y": (Y, {}), "x": (X, {})}
        with netCDF4.Dataset(tmp_path / name, "w") as file:
            for dim, (centres, about) in axes.items():
                file.createDimension(dim, len(centres))
                file.createVariable(dim, "f8", dim).setncatts(about)
                file[dim][:] = centres
            fill = attributes.pop("_FillValue", None)
            variable = file.createVariable(
                "h", np.asarray(values).dtype, tuple(axes), fill_value=fill
            )
            variable[:] = values
            variable.setncatts(attributes)
            for key, about in (mappings or {}).items():
                file.createVariable(key, "i4").setncatts(about)
        return name

    return write


@pytest.mark.parametrize(
    ("kind", "mark", "attributes"),
    [
        ("i2", 9, {"valid_range": np.int16([0, 3])}),
        ("i2", -4, {"valid_min": np.int16(0)}),
        ("f4", 9, {"valid_max": np.float32(3)}),
        ("i2", 7, {"missing_value": np.int16([6, 7]), "_FillValue": 5}),
        ("f4", -99.9, {"missing_value": np.float32(-99.9)}),
        ("f4", netCDF4.default_fillvals["f4"], {}),
        ("i2", -32767, {}),
        ("f4", 1e20, {"_FillValue": 1e20}),
        ("i1", -1, {"_FillValue": -1, "_Unsigned": "true"}),
    ],
)
def test_missing_data_is_what_netcdf4_masks(load, netcdf, tmp_path, kind, mark, attributes):
    stored = np.array([[1, 2, mark, 3], [mark, 1, 1, 2]], kind)
    name = netcdf(stored, scale_factor=np.float32(0.1), add_offset=np.float32(0.05), **attributes)
    with netCDF4.Dataset(tmp_path / name) as file:
        expected = file["h"][:].filled(np.nan)
    assert np.isnan(expected).sum() == 2
    assert_allclose(load(cover=name).cover, expected, rtol=1e-6)
    if mark not in netCDF4.default_fillvals.values() and "_FillValue" not in attributes:
        for unpack in (True, False):
            array = xr.load_dataarray(tmp_path / name, mask_and_scale=unpack)
            assert_allclose(load(cover=array).cover, expected, rtol=1e-6)


def test_the_nodata_key_and_the_warning_look_at_stored_numbers(load, tiff, tmp_path):
    name = tiff([[30, 255, 70]])
    with rasterio.open(tmp_path / name, "r+") as dataset:
        dataset.scales = (0.01,)
    assert_allclose(load(habitat={"file": name, "nodata": 255}).habitat, [[0.3, np.nan, 0.7]])
    with pytest.warns(GridsimWarning, match="holds 255.*nodata = 255"):
        load(habitat=name)


def test_a_mask_and_nodata_together(load, tiff, tmp_path):
    name = tiff([[0.3, 0.5, 7]], nodata=7)
    with rasterio.open(tmp_path / name, "r+") as dataset:
        dataset.write_mask(np.array([[False, True, True]]))
    assert_array_equal(load(cover=name).cover, [[np.nan, 0.5, np.nan]])


@pytest.mark.parametrize(("fill", "inside"), [(255, 1), (-9999, 0), (-3.4e38, 1)])
def test_an_undeclared_fill_in_a_zone(tmp_path, fill, inside):
    with pytest.warns(GridsimWarning, match="often means no data"):
        zone_mask(np.array([[inside, fill]]), Grid(1, 2), tmp_path, "zone")
    assert zone_mask(np.array([[0, 255]]), Grid(1, 2), tmp_path, "zone").sum() == 1


def test_class_codes_as_habitat(load):
    with pytest.warns(GridsimWarning, match="all whole. For land-cover codes, set classes"):
        load(habitat=np.array([[1, 2, 0, 6]]))
    assert load(habitat=np.array([[1, 2]]), classes={1: 1, 2: 2}).habitat.max() == 2
    with pytest.raises(InputError, match="'oak' is not a number"):
        load(habitat=np.array([[1, 2]]), classes={"oak": 1})


def world(netcdf, west, name):
    """Its values differ all round the globe."""
    lon, lat = west + np.arange(0.25, 360, 0.5), np.arange(-29.75, 60, 0.5)
    values = 0.5 + 0.3 * np.sin(np.radians(lon) * 37) * np.cos(lat[:, None] / 3)
    return netcdf(values, {"lat": (lat, {}), "lon": (lon, {})}, name)


@pytest.mark.parametrize(
    ("parts", "middle", "columns"),
    [([(-4, 1.5)], -1.2, 12), ([(177, 180), (-180, -178)], 179.5, 11), ([(-100, -95)], -97.5, 11)],
)
def test_longitudes_from_0_or_from_minus_180(load, netcdf, text, tmp_path, parts, middle, columns):
    rings = [[[[w, 16], [e, 16], [e, 19], [w, 19], [w, 16]]] for w, e in parts]
    crop = text(json.dumps({"type": "MultiPolygon", "coordinates": rings}), "crop.geojson")
    usual, other = world(netcdf, -180, "a.nc"), world(netcdf, 0, "b.nc")
    first = load(cover=usual, crop=crop, resolution=50_000)
    assert f"longitude {middle}" in first.grid.crs and abs(first.grid.cols - columns) <= 1
    second = load(cover=other, crop=crop, resolution=50_000)
    assert_allclose(second.cover, first.cover, rtol=1e-9)
    mixed = load(cover=usual, habitat=other, crop=crop, resolution=50_000)
    assert_allclose(
        mixed.habitat, load(cover=usual, habitat=usual, crop=crop, resolution=50_000).habitat
    )
    for counts in (False, True):
        one, two = (align(name, first.grid, tmp_path, "K", counts) for name in (usual, other))
        assert not np.isnan(one).any()
        assert_allclose(two, one, rtol=1e-9)


@pytest.mark.parametrize("lon", [[358.5, 359.5, 0.5, 1.5], [0.5, 1.5, 358.5, 359.5]])
def test_a_region_cut_across_the_seam(load, netcdf, lon):
    def cover(longitudes):
        values = np.tile((np.array(longitudes) + 2) % 360 / 4, (2, 1))
        axes = {
            "j": ([51.5, 52.5], {"units": "degrees_north"}),
            "i": (longitudes, {"units": "degrees_east"}),
        }
        return load(cover=netcdf(values, axes)).cover

    assert_allclose(cover(lon), cover([-1.5, -0.5, 0.5, 1.5]))


def test_a_mark_in_another_precision(load, netcdf):
    name = netcdf(np.float32([[0.5, 1e20, 1, 1]] * 2))
    assert np.isnan(load(cover={"file": name, "nodata": 1e20}).cover).sum() == 2


def test_a_ring_drawn_across_180(load, netcdf, text, tmp_path):
    grid = load(cover=world(netcdf, -180, "a.nc"), crop=[175, 15, 185, 20], resolution=20_000).grid

    def zone(*spans):
        rings = [[[[w, 16], [e, 16], [e, 17], [w, 17], [w, 16]]] for w, e in spans]
        name = text(json.dumps({"type": "MultiPolygon", "coordinates": rings}), "zone.geojson")
        return zone_mask(name, grid, tmp_path, "zone")

    with pytest.warns(GridsimWarning, match="taken to cross it"):
        assert_array_equal(zone((179, -179)), zone((179, 180), (-180, -179)))


def test_grid_mappings(load, netcdf):
    values, british = np.full((2, 4), 0.5), pyproj.CRS(27700)
    mappings = {"wgs": pyproj.CRS(4326).to_cf(), "osgb": british.to_cf()}
    name = netcdf(values, mappings=mappings, grid_mapping="wgs: lat lon osgb: x y")
    assert pyproj.CRS(load(cover=name).grid.crs) == british
    bare = {k: v for k, v in british.to_cf().items() if "name" not in k and k != "crs_wkt"}
    bare |= {
        "grid_mapping_name": "transverse_mercator",
        "false_easting": 400,
        "false_northing": -100,
    }
    in_km = {"y": (Y / 1000, {"units": "km"}), "x": (X / 1000, {"units": "km"})}
    name = netcdf(values, in_km, mappings={"tm": bare}, grid_mapping="tm")
    with pytest.warns(GridsimWarning, match="names no datum"):
        grid = load(cover=name).grid
    place = projection.project(grid.west, grid.north, grid.crs, "EPSG:4277")
    assert place == pytest.approx(projection.project(4e5, 502e3, "EPSG:27700", "EPSG:4277"))
    assert load(cover={"file": name, "crs": 27700}).grid.west == 400_000
    coded = {"tm": {"grid_mapping_name": "transverse_mercator", "EPSG_code": "EPSG:27700"}}
    assert (
        pyproj.CRS(load(cover=netcdf(values, mappings=coded, grid_mapping="tm")).grid.crs)
        == british
    )


@pytest.mark.parametrize(
    ("times", "about"),
    [
        ([0, 3653, 7305], {"units": "days since 2000-01-01"}),
        ([2010, 3600, 7200], {"units": "days since 2000-01-01", "calendar": "360_day"}),
        ([0, 120, 240], {"units": "months since 2000-1-1"}),
    ],
)
def test_frames_by_date(load, netcdf, times, about):
    values = np.array([0.2, 0.3, 0.9])[:, None, None] * np.ones((2, 4))
    name = netcdf(values, {"date": (times, about), "y": (Y, {}), "x": (X, {})})
    for time in (2010, "2010", "2010-01-01", datetime.date(2010, 1, 1)):
        assert load(cover={"file": name, "time": time}).cover[0, 0] == 0.3
    with pytest.raises(InputError, match="no frame at time 2011.* to 2020-01-01"):
        load(cover={"file": name, "time": 2011})


@pytest.mark.parametrize("code", [3035, 27700, 29903, 2157, 32630, 2193, 3006, 31467])
def test_esris_wording_of_a_system_is_that_system(code):
    esri = pyproj.CRS(code).to_wkt("WKT1_ESRI")
    assert projection.same_crs(esri, f"EPSG:{code}")
    assert not projection.same_crs(esri, "EPSG:32629")


def test_prj_files(load, text):
    name = text(ASCII.format(400_000, 6_000_000, "1 1"), "a.asc")
    text(
        "Projection UTM\nZone 30\nDatum WGS84\nSpheroid WGS84\nUnits METERS\nParameters\n", "a.prj"
    )
    assert pyproj.CRS(load(cover=name).grid.crs).to_epsg() == 32630
    text("Projection of the mind", "a.prj")
    with pytest.raises(InputError, match="a.prj beside it .* Overrule it"):
        load(cover=name)
    assert load(cover={"file": name, "crs": 32630}).grid.shape == (1, 2)
