from pathlib import Path

import numpy as np
import pyproj
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gridsim
from gridsim.errors import InputError
from gridsim.landscape import Grid, crossings, zone_mask

GRID = Grid(3, 4, 1000.0, 300_000.0, 703_000.0, "EPSG:27700")
RING = "###. #.#. ###."


def picture(mask):
    return " ".join("".join(".#"[int(each)] for each in row) for row in mask)


def square(west, south, side):
    return [[west, south], [west + side, south], [west + side, south + side], [west, south + side]]


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ([300_000, 701_000, 302_200, 703_000], "##.. ##.. ...."),
        ([300_900, 700_100, 301_100, 700_200], ".... .... ##.."),
        ({"shape": [300_000, 701_000, 302_200, 703_000], "outside": True}, "..## ..## ####"),
        ({"shape": [298_000, 700_000, 299_000, 703_000], "buffer": 1600}, "#... #... #..."),
        (np.array([[0, 2, np.nan, 0], [0, 0, 0, 0], [0, 0, 0, -1]]), ".#.. .... ...#"),
        ({"shape": np.arange(12).reshape(3, 4) == 5, "buffer": 1000}, ".#.. ###. .#.."),
    ],
)
def test_zones(zone, expected):
    assert picture(zone_mask(zone, GRID, Path(), "zone")) == expected


@pytest.mark.parametrize(("crs", "named"), [(27700, False), (4326, False), (3035, True)])
def test_a_polygon_with_a_hole(geojson, tmp_path, crs, named):
    move = pyproj.Transformer.from_crs(27700, crs, always_xy=True).transform
    rings = [square(300_000, 700_000, 3000), square(301_000, 701_000, 1000)]
    member = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{crs}"}}
    polygon = [[move(*corner) for corner in ring] for ring in rings]
    name = geojson("MultiPolygon", [polygon], crs=member if named else None)
    assert picture(zone_mask(name, GRID, tmp_path, "zone")) == RING


def test_a_belt_round_a_reserve(geojson, tmp_path):
    reserve = geojson("Polygon", [square(301_000, 701_000, 1000)])
    belt = {"shape": reserve, "buffer": 800, "minus": reserve}
    assert picture(zone_mask(belt, GRID, tmp_path, "zone")) == RING


def test_small_shapes_take_the_tiles_they_touch(geojson, tiff, tmp_path):
    outline = geojson("Polygon", [square(300_100, 702_100, 50)])
    raster = tiff([[1, 0]], (100, 0, 300_100, 0, -100, 702_200))
    for zone in (outline, raster):
        assert picture(zone_mask(zone, GRID, tmp_path, "zone")) == "#... .... ...."


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "line 1, column 2"),
        ('{"type": "Polygon", "coordinates": [1, 2]}', "pairs of numbers"),
        ('{"type": "FeatureCollection", "features": []}', "no shapes"),
        ('{"type": "Point", "coordinates": [-3.6, 56.2]}', "no polygon"),
        ('{"type": "Polygon", "coordinates": [[[1, 50], [2, 50], [2, 51]]]}', "misses the map"),
    ],
)
def test_bad_outlines(text, tmp_path, content, message):
    with pytest.raises(InputError, match=f"^change.0.zone: .*{message}"):
        zone_mask(text(content), GRID, tmp_path, "change.0.zone")


@pytest.mark.parametrize(
    ("barrier", "east", "south"),
    [
        ({"line": [[1.5, -9], [1.5, 9]]}, ".#.. .#.. .#..", ".... .... ...."),
        ({"line": [[1, 0], [1, 2]]}, ".#.. .#.. .#..", ".... .... ...."),
        ({"line": [[-1, 0.5], [1.5, 0.5]]}, ".... .... ....", ".... ##.. ...."),
        ({"line": [[3.5, -1], [3.5, 3]], "periodic": True}, "...# ...# ...#", ".... .... ...."),
        ({"zone": [0, 2, 0, 2]}, "#... .... ....", "#... .... ...."),
        ({"zone": [0, 2, 0, 2], "periodic": True}, "#..# .... ....", "#... .... #..."),
    ],
)
def test_barriers(barrier, east, south):
    cut = crossings(Grid(3, 4), Path(), "barrier", **barrier)
    assert (picture(cut[0]), picture(cut[1])) == (east, south)


def test_a_barrier_from_geojson_and_on_one_row(geojson, tmp_path):
    name = geojson("LineString", [[301_000, 700_200], [301_000, 702_900]])
    assert picture(crossings(GRID, tmp_path, "b", line=name)[0]) == "#... #... #..."
    line = [[1.5, 0.1], [1.5, 0.4]]
    assert picture(crossings(Grid(1, 4), tmp_path, "b", line=line)[0]) == ".#.."


def test_a_barrier_that_crosses_nothing_is_an_error():
    with pytest.raises(InputError, match="^barrier.0: the barrier passes between no two tiles"):
        crossings(GRID, Path(), "barrier.0", line=[[0, 0], [10, 10]])


HALVES = st.integers(-2, 16).map(lambda halves: halves / 2)


@given(st.lists(st.tuples(HALVES, HALVES), min_size=3, max_size=6, unique=True))
def test_a_closed_line_through_centres_and_corners_leaves_no_gap(corners):
    grid, ring = Grid(8, 8), np.array([*corners, corners[0]])
    x, y = np.meshgrid(grid.x, grid.y)
    angles = np.arctan2(ring[:, 1, None, None] - y, ring[:, 0, None, None] - x)
    turns = (np.diff(angles, axis=0) + np.pi) % (2 * np.pi) - np.pi
    on_corner = ((ring[:, 0, None, None] == x) & (ring[:, 1, None, None] == y)).any(axis=0)
    clear = ~on_corner & (np.abs(turns) < np.pi - 1e-9).all(axis=0)
    wound = np.abs(turns.sum(axis=0)) > np.pi
    assume((clear & wound).any() and (clear & ~wound).any())
    cut = crossings(grid, Path(), "barrier", line=ring)
    tile = np.arange(64).reshape(8, 8)
    east, south = tile[:, :-1][~cut[0, :, :-1]], tile[:-1][~cut[1, :-1]]
    links = np.r_[east, south], np.r_[east + 1, south + 8]
    _, part = connected_components(coo_array((np.ones(len(links[0])), links), (64, 64)))
    assert not set(part[tile[clear & wound]]) & set(part[tile[clear & ~wound]])


def test_a_buffer_that_looks_like_kilometres_is_warned_of():
    keys = {"landscape.resolution": 2000, "zones.belt": {"shape": [0, 0, 4000, 4000], "buffer": 3}}
    with pytest.warns(gridsim.GridsimWarning, match="zones.belt: its buffer of 3 m .* is 3000"):
        gridsim.check("grid-11x11", set=keys)
