"""Outlines in each format, chosen by layer and attribute."""

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from outlines import FORMATS, km_box, write_outlines

from gridsim.errors import GridsimWarning, InputError
from gridsim.landscape import Grid, crossings, zone_mask
from gridsim.landscape.vector import files
from gridsim.landscape.vector.outlines import Outlines
from gridsim.landscape.vector.overlay import tiles_in

GRID = Grid(3, 4, 1000.0, 300_000.0, 703_000.0, "EPSG:27700")
SITES = [km_box(0, 0, 1, 1), km_box(1, 1, 3, 3).difference(km_box(2.2, 2.2, 2.8, 2.8))]
ATTRIBUTES = {"SITE": ["Mill", "Forêt"], "CODE": [7, 9]}
MILL, FOREST, BOTH = ".... .... #...", ".#.. .##. ....", ".#.. .##. #..."

pytestmark = pytest.mark.filterwarnings("error::gridsim.GridsimWarning")


@pytest.fixture
def zone(tmp_path):
    def picture(file, **keys):
        mask = zone_mask({"file": file, **keys}, GRID, tmp_path, "zone")
        return " ".join("".join(".#"[int(each)] for each in row) for row in mask)

    return picture


@pytest.mark.parametrize("crs", [27700, 29903])
@pytest.mark.parametrize("suffix", FORMATS)
def test_zones_by_attribute(zone, tmp_path, suffix, crs):
    name = write_outlines(tmp_path / f"sites{suffix}", SITES, crs, **ATTRIBUTES)
    assert zone(name) == BOTH
    assert zone(name, where={"site": "forêt"}) == FOREST
    assert zone(name, where={"CODE": 7}) == MILL
    assert zone(name, variable="CODE", classes={9: 1}) == FOREST
    assert zone(name, classes={"Mill": 1}) == MILL


@pytest.mark.parametrize("suffix", FORMATS)
def test_barriers_and_crops(load, tmp_path, suffix):
    fences = [shapely.LineString([(x, 699_000), (x, 704_000)]) for x in (301_000, 303_000)]
    name = write_outlines(tmp_path / f"fences{suffix}", fences, **ATTRIBUTES)
    cut = crossings(GRID, tmp_path, "b", line={"file": name, "where": {"CODE": 9}})
    assert np.argwhere(cut).tolist() == [[0, row, 2] for row in range(3)]
    name = write_outlines(tmp_path / f"sites{suffix}", SITES, **ATTRIBUTES)
    (tmp_path / "a.asc").write_text(
        "ncols 4\nnrows 3\nxllcorner 300000\nyllcorner 700000\ncellsize 1000\n" + "1 " * 12
    )
    cover = load(cover="a.asc", crs=27700, crop={"file": name, "where": {"CODE": 9}}).cover
    np.testing.assert_array_equal(cover, [[1, np.nan], [1, 1]])


def test_a_layer_is_chosen_only_if_it_is_the_only_one(zone, tmp_path):
    for layer, site in zip(["mills", "woods"], SITES, strict=True):
        write_outlines(tmp_path / "a.gpkg", [site], layer=layer)
    assert zone("a.gpkg", layer="Woods") == FOREST
    with pytest.raises(InputError, match="a.gpkg: it has 2 layers, so set layer.*mills, woods"):
        zone("a.gpkg")


def test_a_kml_folder_holds_its_subfolders_and_a_track_is_a_line(zone, text, tmp_path):
    move = pyproj.Transformer.from_crs(27700, 4326, always_xy=True).transform

    def mark(square):
        ring = " ".join("{},{}".format(*move(*each)) for each in square.exterior.coords)
        edge = f"<LinearRing><coordinates>{ring}</coordinates></LinearRing>"
        polygon = f"<Polygon><outerBoundaryIs>{edge}</outerBoundaryIs></Polygon>"
        return f"<Placemark>{polygon}</Placemark>"

    def folder(name, *inner):
        return f"<Folder><name>{name}</name>{''.join(inner)}</Folder>"

    points = "".join(
        "<gx:coord>{} {} 0</gx:coord>".format(*move(301_000, y)) for y in (699e3, 704e3)
    )
    west, middle, east = (mark(km_box(at, 0, at + 1, 1)) for at in (0, 1, 3))
    inner = folder("North", west, folder("Woods", middle)), folder("South", folder("Woods", east))
    fence = folder("Fence", f"<Placemark><gx:Track>{points}</gx:Track></Placemark>")
    name = text(f'<kml xmlns:gx="gx"><Document>{"".join(inner)}{fence}</Document></kml>', "a.kml")
    assert zone(name, layer="north") == ".... .... ##.."
    assert crossings(GRID, tmp_path, "b", line={"file": name, "layer": "Fence"})[0, :, 0].all()
    with pytest.raises(InputError, match="2 folders are named 'Woods'"):
        zone(name, layer="Woods")


def test_a_shapefile_under_odd_names_or_with_parts_missing(zone, tmp_path):
    write_outlines(tmp_path / "a.shp", SITES, 29903, **ATTRIBUTES)
    for part in list(tmp_path.glob("a.*")):
        part.rename(tmp_path / f"Reds! (é){part.suffix.upper()}")
    assert zone("Reds! (é).SHP", where={"CODE": 7}) == MILL
    (tmp_path / "Reds! (é).PRJ").unlink()
    assert zone("Reds! (é).SHP", crs=29903) == BOTH
    for part, keys, message in [
        ("CPG", {}, "misses the map"),
        ("DBF", {"where": {"CODE": 7}}, "put its .dbf beside it"),
        ("SHX", {}, "its .shx is missing"),
    ]:
        (tmp_path / f"Reds! (é).{part}").unlink()
        with pytest.raises(InputError, match=message):
            zone("Reds! (é).SHP", **keys)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
def test_a_file_that_is_cut_short(zone, tmp_path, suffix):
    path = tmp_path / write_outlines(tmp_path / f"a{suffix}", SITES, **ATTRIBUTES)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"a{suffix}: .* again"):
        zone(path.name)


@pytest.mark.parametrize("limit", ["MAX_FEATURES", "MAX_OUTLINE_BYTES"])
def test_limits(zone, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(files, limit, 1)
    with pytest.raises(InputError, match="the limit"):
        zone(write_outlines(tmp_path / "a.zip", SITES))


def test_what_is_left_out_of_a_zone_is_named(zone, tmp_path):
    with pytest.warns(GridsimWarning, match="1 of its 3 shapes are off the map"):
        assert zone(write_outlines(tmp_path / "a.gpkg", [*SITES, km_box(50, 0, 51, 1)])) == BOTH
    with pytest.warns(GridsimWarning, match=r"lines and points \(1\) are not part"):
        assert zone(write_outlines(tmp_path / "b.gpkg", [SITES[0], SITES[1].centroid])) == MILL


def test_a_small_reserve_beside_a_large_one_in_polygons_or_a_raster(zone, tmp_path, tiff):
    small = km_box(3.1, 0.1, 3.2, 0.2)
    assert zone(write_outlines(tmp_path / "a.shp", [SITES[0], small])) == ".... .... #..#"
    cells = np.zeros((10, 40))
    cells[:, :10] = cells[8, 31] = 1
    assert zone(tiff(cells, (100, 0, 300_000, 0, -100, 701_000))) == ".... .... #..#"


CORNER = st.tuples(st.floats(0.01, 3.99), st.floats(0.01, 2.99))
TRIANGLE = (
    st.lists(CORNER, min_size=3, max_size=3).map(shapely.Polygon).filter(lambda t: t.area > 1e-4)
)


@given(st.lists(TRIANGLE, min_size=1, max_size=4))
def test_a_zone_is_the_union_of_its_polygons_zones_and_none_is_empty(triangles):
    grid = Grid(3, 4, 1.0)
    alone = [tiles_in(Outlines.of(each), grid, 0) for each in triangles]
    together = Outlines("", np.array(triangles), np.arange(len(alone)), np.ones(len(alone)))
    assert all(mask.any() for mask in alone)
    assert (tiles_in(together, grid, 0) == np.any(alone, axis=0)).all()
