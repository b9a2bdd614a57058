import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridsim.errors import InputError
from gridsim.landscape import Grid, LandscapeSpec, align, load_landscape

GRID = Grid(1, 3, 200.0, 300_000.0, 700_000.0, "EPSG:27700")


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
