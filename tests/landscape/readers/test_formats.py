import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gridsim.errors import GridsimWarning, InputError

MAP = np.array([[0.1, 0.2, np.nan], [0.4, 0.0, 0.6]])
BOUNDS = (1000, 2000, 1300, 2200)
ASCII = (
    "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 2000\ncellsize 100\nNODATA_value -1\n"
    "0.1 0.2 -1\n0.4 0 0.6\n"
)
POINTS = "x,y,wood\n1250,2050,0.6\n1050,2150,0.1\n1150,2150,0.2\n1050,2050,0.4\n1150,2050,0\n"
LABELLED = xr.DataArray(MAP, {"y": [2150, 2050], "x": [1050, 1150, 1250]}, name="wood")


def assert_is_the_map(landscape):
    assert_array_equal(landscape.cover, MAP)
    assert landscape.grid.bounds == BOUNDS


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (ASCII, "utf-8"),
        (ASCII.upper().replace("\n", "\r\n"), "utf-8-sig"),
        (ASCII.replace(".", ","), "utf-16"),
        (
            ASCII.replace("corner 1000", "center 1050").replace("corner 2000", "center 2050"),
            "ascii",
        ),
        (ASCII.replace("cellsize 100", "dx 100\ndy 100"), "ascii"),
        (ASCII.replace("-1", "nan"), "ascii"),
        (ASCII.replace("NODATA_value -1\n", "").replace("-1", "-9999.0"), "ascii"),
        (ASCII + "PROJECTION unknown\n", "ascii"),
        (POINTS, "utf-8"),
        (POINTS.replace("\n", ",remark\n"), "utf-8"),
        (POINTS.replace(",", ";").replace(".", ","), "utf-16"),
    ],
)
def test_text_maps(load, text, content, encoding):
    assert_is_the_map(load(cover=text(content, "forêt ancienne.dat", encoding)))


def test_a_prj_file_gives_the_crs(load, text):
    text(pyproj.CRS(27700).to_wkt("WKT1_ESRI"), "map.prj")
    assert pyproj.CRS(load(cover=text(ASCII)).grid.crs).to_epsg() == 27700


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ASCII.replace(" 0.6", ""), "promises 2 rows of 3 values .* there are 5"),
        (ASCII + "1 1 1\n", "there are 9"),
        (ASCII.replace("0.6", "oak"), "row 1, column 2 .* 'oak'"),
        (ASCII.replace("cellsize 100\n", ""), "has no cellsize"),
        (ASCII.replace("cellsize", "celsize"), "Did you mean 'cellsize'"),
        (ASCII.replace("2000", "1e308"), "yllcorner is 1e"),
        (ASCII.replace("cellsize 100", "cellsize 0"), "cellsize is 0"),
        (ASCII.replace("ncols 3", "ncols 3000000000"), "the limit is 200,000,000"),
        (ASCII.replace("0.4", "-0.4"), r"row 1, column 0 \(x 1050, y 2050\) is -0.4"),
        (ASCII.replace("0.4", "inf"), "cannot hold infinity"),
        (ASCII.replace("0.4", "40"), "weight = 0.01"),
        (POINTS + "1050,2050,1\n", "line 7 repeats"),
        (POINTS + "1391,2050,1\n", "not on a regular grid"),
        ("a,b\n1,2\n", "needs columns x and y"),
        ("II*\0 cut short", "not a readable GeoTIFF"),
        ("CDF\1 cut short", "NetCDF|0 maps"),
        ("PK\3\4", "archive is damaged"),
        ("", "empty"),
    ],
)
def test_bad_files_are_refused_by_key_and_name(load, text, content, message):
    with pytest.raises(InputError, match=rf"^landscape\.cover: .*map\.txt: .*({message})"):
        load(cover=text(content))


@pytest.mark.parametrize(
    ("values", "transform"),
    [
        (MAP, (100, 0, 1000, 0, -100, 2200)),
        (MAP[::-1], (100, 0, 1000, 0, 100, 2000)),
        (MAP[:, ::-1], (-100, 0, 1300, 0, -100, 2200)),
        (MAP, (99.99999999999999, 0, 999.9999999995, 0, -100.00000000000001, 2200)),
    ],
)
def test_geotiff_in_any_direction(load, tiff, values, transform):
    name = tiff(np.nan_to_num(values, nan=9), transform, "forêt ancienne.tif", nodata=9)
    assert_is_the_map(load(cover=name))


def test_a_rotated_geotiff(load, tiff):
    with pytest.warns(GridsimWarning, match="rotated"):
        landscape = load(cover=tiff(MAP.T, (0, 100, 1000, -100, 0, 2200)))
    assert_allclose(landscape.cover, MAP)
    assert landscape.grid.bounds == BOUNDS


def test_bands(load, tiff):
    name = tiff([MAP / 2, MAP], (100, 0, 1000, 0, -100, 2200))
    assert_is_the_map(load(cover=name, band=2))
    with pytest.warns(GridsimWarning, match="first of its 2 bands"):
        load(cover=name)
    with pytest.raises(InputError, match="no band 3. Choose from 1 to 2"):
        load(cover=name, band=3)


@pytest.mark.parametrize("array", [LABELLED, LABELLED[::-1], LABELLED.T, LABELLED[::-1, ::-1].T])
def test_labelled_maps_in_any_order(load, tmp_path, array):
    array.to_netcdf(tmp_path / "forêt ancienne.nc")
    assert_is_the_map(load(cover=array))
    assert_is_the_map(load(cover="forêt ancienne.nc"))


@pytest.mark.filterwarnings("error::gridsim.GridsimWarning")
def test_netcdf_variables_and_times(load, tmp_path):
    frames = xr.concat([LABELLED, LABELLED / 2], "time").assign_coords(time=[0.0, 10.0])
    xr.Dataset({"wood": frames, "other": LABELLED}).to_netcdf(tmp_path / "a.nc")
    layer = {"file": "a.nc", "variable": "wood"}
    with pytest.warns(GridsimWarning, match="a.nc: it has 2 frames, from 0.0 to 10.0, and only"):
        assert_array_equal(load(cover=layer).cover, MAP / 2)
    with pytest.warns(GridsimWarning, match='only the last .* data = ..., time = "last"'):
        assert_array_equal(load(cover=frames).cover, MAP / 2)
    assert_array_equal(load(cover={**layer, "time": "last"}).cover, MAP / 2)
    assert_is_the_map(load(cover=frames[:1]))
    assert_is_the_map(load(cover={**layer, "time": 0}))
    with pytest.raises(InputError, match="no frame at time 5"):
        load(cover={**layer, "time": 5})
    with pytest.raises(InputError, match="set variable. Choose from: wood, other"):
        load(cover="a.nc")


@pytest.mark.filterwarnings("error::gridsim.GridsimWarning")
def test_a_page_or_a_column_that_was_not_chosen_is_named(load, tiff, text):
    tiff([[0.25]])
    with pytest.warns(GridsimWarning, match="the first of its 2 pages is used"):
        assert load(cover=tiff([[0.5]], APPEND_SUBDATASET="YES")).cover.item() == 0.25
    rows = "\n1,50,50,0.1,0.3\n2,150,50,0.2,0.4"
    with pytest.warns(GridsimWarning, match="column z is used, and not wood. Set variable"):
        assert load(cover=text("id,x,y,z,wood" + rows)).cover.tolist() == [[0.1, 0.2]]
    assert load(cover=text("id,x,y,value,FID" + rows)).cover.tolist() == [[0.1, 0.2]]


def test_uneven_coordinates_are_refused(load):
    with pytest.raises(InputError, match="x values are not evenly spaced"):
        load(cover=LABELLED.assign_coords(x=[0, 100, 500]))
