"""Polygons as the landscape, and as further maps."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outlines import FORMATS, km_box, write_outlines

import gridsim
from gridsim.landscape import Grid
from gridsim.landscape.resample import read_all
from gridsim.landscape.vector.outlines import Outlines
from gridsim.landscape.vector.patches import patches_of
from gridsim.scenario import resolve

# On two tiles: oak fills 0.3 and 0.1 of them, pine 0.2 of the first, and a felled wood the rest.
WOODS = [km_box(0.4, 0.1, 1.2, 0.6), km_box(0.1, 0.7, 0.9, 0.95), km_box(1.3, 0.1, 1.9, 0.9)]
ATTRIBUTES = {"IFT": ["Oak", "Pine", "Felled"], "reds": [8, 5, 0]}
QUALITY = {"oak": 1, "pine": 0.4}


@pytest.fixture
def woods(tmp_path):
    return write_outlines(tmp_path / "woods.gpkg", WOODS, **ATTRIBUTES)


@pytest.mark.filterwarnings("ignore:.*reprojected")
@pytest.mark.parametrize("suffix", FORMATS)
def test_each_tile_gets_its_wooded_share_and_that_woods_quality(load, tmp_path, suffix):
    name = write_outlines(tmp_path / f"woods{suffix}", WOODS, **ATTRIBUTES)
    landscape = load(habitat=name, classes=QUALITY, resolution=1000, crs=27700)
    assert landscape.grid.bounds == (300_000, 700_000, 302_000, 701_000)
    exactness = 1e-5 if "km" in suffix else 1e-12
    assert_allclose(landscape.cover, [[0.5, 0.1]], atol=exactness)
    assert_allclose(landscape.habitat, [[0.76, 1]], atol=10 * exactness)


def test_cover_and_habitat_in_any_pairing(load, woods, tiff):
    def both(**keys):
        landscape = load(resolution=1000, **keys)
        return np.array([landscape.cover[0], (landscape.cover * landscape.habitat)[0]])

    by_class = {"file": woods, "classes": QUALITY}
    assert_allclose(both(cover=woods), [[0.5, 0.58]] * 2)
    assert_allclose(both(cover=by_class, habitat=2), [[0.38, 0.1], [0.76, 0.2]])
    assert_allclose(both(cover=woods, habitat=by_class), [[0.5, 0.1], [0.38, 0.1]])
    parts = [{"file": woods, "where": {"IFT": kind}, "weight": w} for kind, w in QUALITY.items()]
    assert_allclose(both(habitat=parts), [[0.5, 0.1], [0.38, 0.1]])
    # Only the northern half of the first tile is any good, and it holds 0.06 of oak and the pine.
    raster = tiff([[0.7, 0.7, 0.5, 0.5], [0, 0, 0.5, 0.5]], (500, 0, 300_000, 0, -500, 701_000))
    assert_allclose(both(cover=woods, habitat=raster), [[0.26, 0.58], [0.182, 0.29]])
    assert_allclose(both(cover=raster, habitat=by_class), [[0.182, 0.05], [0.098, 0.05]])


def test_a_crop_sets_the_extent(load, woods):
    cover = load(cover=woods, resolution=1000, crop=[301_000, 700_000, 303_000, 701_000]).cover
    assert_allclose(cover, [[0.58, 0]])


@pytest.mark.filterwarnings("ignore:.*reprojected")
def test_a_crop_in_metres_of_polygons_in_degrees(load, tmp_path):
    name = write_outlines(tmp_path / "a.gpkg", WOODS, 4326)
    cover = load(cover=name, resolution=1000, crs=27700, crop=[301e3, 700e3, 302e3, 701e3]).cover
    assert_allclose(cover, [[0.58]], atol=1e-5)


def test_polygons_as_parameters_starting_numbers_and_planting(woods, tmp_path):
    setup = resolve(
        gridsim.Scenario(
            tmp_path,
            model="squirrelpox",
            landscape={"habitat": woods, "classes": QUALITY, "resolution": 1000},
            parameters={"K_G": {"file": woods, "classes": {"Oak": 80, "Pine": 8}}},
            initial={"S_R": {"file": woods, "variable": "reds"}},
            change=[{"set": {"cover": woods}}],
        )
    )
    capacity = np.array([[0.3 * 80 + 0.2 * 0.4 * 8, 0.1 * 80]]) / 5
    assert_allclose(setup.base.capacity("K_G"), capacity)
    assert_allclose(setup.initial["S_R"], [[6 + 5, 2]])
    assert_allclose(setup.changed_values[0]["cover"], [[0.5, 0.58]])


def test_a_misspelt_class_is_warned_of(load, woods):
    with pytest.warns(gridsim.GridsimWarning, match="never Pien.*count as 0: Pine, Felled"):
        load(cover=woods, classes={"Oak": 1, "Pien": 1}, resolution=1000)


@pytest.mark.parametrize(
    ("layer", "keys", "message"),
    [
        ({}, {}, "Set landscape.resolution"),
        ({}, {"resolution": 0.01}, "limit is 200,000,000"),
        ({}, {"resolution": 1000, "shape": [1, 2]}, "Remove shape"),
        ({"variable": "IFT"}, {}, "holds words"),
        ({"variable": "reds"}, {}, "a value is 8, but cover is a share"),
        ({"classes": {8: 1}}, {}, "set variable"),
        ({"variable": "IFT", "classes": {"Ash": 1}}, {}, "none of the classes, but Oak, Pine"),
    ],
)
def test_refusals(load, woods, layer, keys, message):
    with pytest.raises(gridsim.InputError, match=message):
        load(cover={"file": woods, **layer}, **keys)


CORNER = st.tuples(*[st.integers(-10, 70).map(lambda tenths: tenths / 10)] * 2)
RING = st.lists(CORNER, min_size=3, max_size=6, unique=True).map(shapely.Polygon)


@given(st.lists(st.tuples(RING, st.sampled_from([0.2, 0.9])), min_size=1, max_size=4))
def test_polygons_that_overlap_or_cross_themselves_count_once_at_the_higher_value(drawn):
    shapes, values = map(np.array, zip(*drawn, strict=True))
    polygons = Outlines("", shapes, np.arange(len(shapes)), values).mended()
    polygons, grid = polygons[polygons.dimensions == 2], Grid(5, 6, 1.0)
    patches = patches_of([polygons], grid.geometry)
    x, y = np.meshgrid(grid.x, grid.y)
    tiles = shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)
    any_wood, best = (
        shapely.area(
            shapely.intersection(tiles, shapely.union_all(polygons.shapes[polygons.values > low]))
        )
        for low in (0, 0.5)
    )
    expected = 0.2 * any_wood + 0.7 * best
    assert_allclose(read_all(patches.mean(patches.values, "")), expected, atol=1e-9)
