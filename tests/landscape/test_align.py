import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridsim.errors import GridsimWarning, InputError
from gridsim.landscape import Grid, LandscapeSpec, align, load_landscape, read_counts

GRID = Grid(1, 3, 200.0, 300_000.0, 700_000.0, "EPSG:27700")
NAMES = {"red": "S_R", "S_R": "S_R", "grey": "S_G", "S_G": "S_G"}


def test_means_and_totals(tiff, tmp_path):
    name = tiff([[1, 3, -4, np.nan], [1, 3, np.nan, np.nan]])
    assert align(3, GRID, tmp_path, "K") == 3.0
    assert_allclose(align(name, GRID, tmp_path, "K"), [[2, -4, np.nan]])
    assert_allclose(align(name, GRID, tmp_path, "S", counts=True), [[8, -4, np.nan]])


def test_float_noise_is_no_mismatch(tiff, tmp_path):
    name = tiff([[0.1, 0.7]], (200.0000001, 0, 300_200.001, 0, -200, 699_999.999), crs=None)
    assert_array_equal(align(name, GRID, tmp_path, "K"), [[np.nan, 0.1, 0.7]])


def test_a_parameter_can_be_averaged_over_the_habitat_alone(tiff, tmp_path):
    name = tiff([[23, 24, 1, 1], [1, 1, 1, 1]])
    spec = LandscapeSpec(cover=name, classes={23: 1, 24: 1}, resolution=200)
    grid = load_landscape(spec, tmp_path).grid
    greys = {"file": name, "classes": {23: 80, 24: 8}}
    assert_allclose(align(greys, grid, tmp_path, "K"), [[22, 0]])
    assert_allclose(align(greys, grid, tmp_path, "K", within=spec), [[44, 0]])


def test_maps_that_do_not_fit(tiff, tmp_path):
    with pytest.raises(InputError, match="^K: .*map.tif: it does not overlap"):
        align(tiff([[1]], (100, 0, 0, 0, -100, 500)), GRID, tmp_path, "K")
    with pytest.raises(InputError, match="^K: the array: it is 3 x 1 .* landscape is 1 x 3"):
        align(np.ones((3, 1)), GRID, tmp_path, "K")
    with pytest.raises(InputError, match="looks to be in degrees"):
        align(tiff([[1]], (0.1, 0, -3, 0, -0.1, 56), crs=None), GRID, tmp_path, "K")


@pytest.mark.parametrize(
    "content",
    [
        "Easting,Northing,red,S_G\n300050,699950,1,\n300150,699850,1,0\n300450,699950,0,1\n",
        "row;col;Species;Count\n0;0;Red;2\n0;2;S_G;1\n",
        "x y species\n300050 699950 red\n300050 699950 S_R\n300450 699950 grey\n",
        "decimalLatitude,decimalLongitude,species,n\n56.1815,-3.6110,red,2\n56.1816,-3.6046,grey,1",
    ],
)
def test_counts_in_any_layout(text, tmp_path, content):
    counts = read_counts(text(content), GRID, tmp_path, NAMES)
    assert {name: each.tolist() for name, each in counts.items()} == {
        "S_R": [[2, 0, 0]],
        "S_G": [[0, 0, 1]],
    }


def test_counts_off_the_map_are_reported(text, tmp_path):
    with pytest.warns(GridsimWarning, match="2 of its 3 places are off the map.*line 3"):
        counts = read_counts(text("row,col,red\n0,1,5\n-1,0,1\n,0,1\n"), GRID, tmp_path, NAMES)
    assert counts["S_R"].tolist() == [[0, 5, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("row,col,species\n0,0,gray\n", "line 2: 'gray' .* Did you mean 'grey'"),
        ("row,col,red\n0,0,-1\n", "line 2: red is -1"),
        ("row,col,red\n0,0.5,1\n", "line 2: row and col must be whole"),
        ("row,col,count\n0,0,1\n", "does not say which animals"),
        ("site,red\nA,1\n", "needs the columns x and y"),
        ("x,y,red\n1,1,1\n", "none of its places is on the map"),
    ],
)
def test_bad_counts(text, tmp_path, content, message):
    with pytest.raises(InputError, match=f"map.txt: .*{message}"):
        read_counts(text(content), GRID, tmp_path, NAMES)
