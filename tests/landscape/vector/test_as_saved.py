"""Outlines as programs really save them. The areas are in square degrees or square metres."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import shapely
from outlines import km_box, write_outlines
from pyogrio.raw import write

from gridsim.errors import GridsimWarning, InputError
from gridsim.landscape import Layer
from gridsim.landscape.vector.outlines import read_outlines

pytestmark = pytest.mark.filterwarnings("error::gridsim.GridsimWarning")

SIZES = [km_box(0, 0, 1, 1), km_box(1, 0, 3, 1), km_box(3, 0, 7, 1), km_box(7, 0, 15, 1)]


@pytest.fixture
def area(tmp_path):
    """Of the chosen shapes, each times its value."""

    def read(file, **keys):
        outlines = read_outlines(Layer(file=file, **keys), tmp_path)
        return pytest.approx(shapely.area(outlines.shapes) @ outlines.values)

    return read


def ring(west, south, east, north, point="{},{} "):
    corners = shapely.box(west, south, east, north).exterior.coords
    points = "".join(point.format(*each) for each in corners)
    return f"<LinearRing><coordinates>{points}</coordinates></LinearRing>"


def polygon(shell, inner=""):
    return f"<Polygon><outerBoundaryIs>{shell}</outerBoundaryIs>{inner}</Polygon>"


def kml(*parts):
    return f"<kml><Document>{''.join(parts)}</Document></kml>"


def mark(*parts):
    return f"<Placemark>{''.join(parts)}</Placemark>"


@pytest.mark.parametrize("between", ["", "</innerBoundaryIs><innerBoundaryIs>"])
def test_every_hole_is_kept(area, text, between):
    holes = f"<innerBoundaryIs>{ring(1, 1, 2, 2)}{between}{ring(3, 1, 6, 2)}</innerBoundaryIs>"
    nested = f"<MultiGeometry>{polygon(ring(0, 0, 7, 3), holes)}</MultiGeometry>"
    both = f"<MultiGeometry>{nested}{polygon(ring(8, 0, 8.5, 1))}</MultiGeometry>"
    assert area(text(kml(mark(both)), "a.kml")) == 21 - 1 - 3 + 0.5


@pytest.mark.parametrize(
    "point", ["{},{},12\n\t", "{}, {}, 0 ", "{} ,{} ", "{},{}, ", "{},{},0, ", "{},{},0,"]
)
def test_coordinates_however_they_are_spaced(area, text, point):
    assert area(text(kml(mark(polygon(ring(-3.5, 55, -1, 56, point)))), "a.kml")) == 2.5


def test_coordinates_with_decimal_commas_are_refused(area, text):
    content = kml(mark(polygon(ring(-3.5, 55, -1, 56).replace(".", ","))))
    with pytest.raises(InputError, match="a.kml: placemark 1: '-1,0,55,0' is not a longitude"):
        area(text(content, "a.kml"))


def test_prefixes_need_not_be_declared(area, text):
    shape = mark("<atom:author>me</atom:author>", polygon(ring(0, 0, 3, 1)))
    content = kml(shape).replace("<Document>", '<Document xsi:schemaLocation="a b">')
    assert area(text(content, "a.kml")) == 3
    prefixed = content.replace("<", "<kml:").replace("<kml:/", "</kml:")
    assert area(text(prefixed, "b.kml")) == 3


def test_each_placemark_has_the_types_and_spelling_of_its_own_schema(area, text):
    def wood(name, field, kind, value, width):
        schema = f'<Schema id="{name}"><SimpleField name="{field}" type="{kind}"/></Schema>'
        data = f'<SchemaData schemaUrl="#{name}"><SimpleData name="{field}">{value}</SimpleData>'
        shape = polygon(ring(0, 0, width, 1))
        return schema + mark(f"<ExtendedData>{data}</SchemaData></ExtendedData>", shape)

    untyped = '<ExtendedData><Data name="quality"><value>0.25</value></Data></ExtendedData>'
    old = '<Schema name="W" parent="Placemark"><SimpleField name="quality" type="int"/></Schema>'
    woods = (
        wood("a", "quality", "int", 1, 1),
        wood("b", "QUALITY", "float", 0.4, 10),
        mark(untyped, polygon(ring(0, 0, 80, 1))),
        f"{old}<W><quality>3</quality>{polygon(ring(0, 0, 100, 1))}</W>",
    )
    assert area(text(kml(*woods), "a.kml"), variable="quality") == 1 + 4 + 20 + 300
    name = text(kml(woods[1], mark(polygon(ring(0, 0, 1, 1)))), "b.kml")
    with pytest.warns(GridsimWarning, match=r"shapes with no quality \(1 of 2\) are left out"):
        assert area(name, variable="quality") == 4


@pytest.mark.parametrize(("z", "m"), [(1, 0), (0, 1), (1, 1)])
def test_a_geopackage_of_mixed_shapes_that_must_have_heights(area, tmp_path, z, m):
    path = tmp_path / "a.gpkg"
    write_outlines(path, SIZES[:1], layer="flat")
    write_outlines(path, shapely.force_3d(SIZES[1:2], 5), layer="raised")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "UPDATE gpkg_geometry_columns SET z = ?, m = ? WHERE table_name = 'raised'", (z, m)
        )
    before = path.read_bytes()
    assert area("a.gpkg", layer="flat") == 1e6
    assert area("a.gpkg", layer="raised") == 2e6
    assert path.read_bytes() == before


def test_the_latest_edits_of_a_geopackage_that_is_still_open(area, tmp_path):
    write_outlines(tmp_path / "a.gpkg", SIZES, layer="woods")
    path = (tmp_path / "a.gpkg").rename(tmp_path / "woods!.gpkg")  # Such a name is read in a copy.
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DELETE FROM woods WHERE fid = 3")
        assert area(path.name) == 11e6


@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "code_page"),
    [
        ("Coed Môn ŵ", "UTF-8", None, 0),
        ("Coed Môn ŵ", "UTF-8", None, 0x57),
        ("Coed Môn ŵ", "UTF-8", "65001", 0),
        ("Coed Môn ŵ", "UTF-8", "System", 0),
        ("Bull’s Café", "cp1252", None, 0),
        ("Bull’s Café", "cp1252", "UTF-8", 0),
        ("Café", "cp1252", None, 0x57),
        ("Łódź", "cp1250", "ANSI 1250\r\n", 0),
        ("Łódź", "ISO-8859-2", "88592", 0),
        ("Łódź", "cp1250", None, 0xC8),
    ],
)
def test_a_shapefile_in_any_encoding(area, tmp_path, name, encoding, cpg, code_page):
    names, about = (
        np.array(["Mill", name], object),
        {"geometry_type": "Polygon", "crs": "EPSG:27700"},
    )
    write(
        tmp_path / "a.shp", shapely.to_wkb(SIZES[:2]), [names], ["LÓN"], encoding=encoding, **about
    )
    table = bytearray((tmp_path / "a.dbf").read_bytes())
    table[29] = code_page
    (tmp_path / "a.dbf").write_bytes(table)
    (tmp_path / "a.cpg").unlink(missing_ok=True)
    if cpg:
        (tmp_path / "a.cpg").write_text(cpg)
    assert area("a.shp", where={"LÓN": name}) == 2e6


@pytest.mark.parametrize("part", ["dbf", "shx"])
def test_parts_of_two_versions_of_a_shapefile_are_refused(area, tmp_path, part):
    write_outlines(tmp_path / "new.shp", SIZES, code=[1, 2, 3, 4])
    write_outlines(tmp_path / "old.shp", SIZES[:3], code=[1, 2, 3])
    (tmp_path / f"old.{part}").replace(tmp_path / f"new.{part}")
    with pytest.raises(InputError, match="new.shp: its .shx lists . shapes and its .dbf ., so"):
        area("new.shp")


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_codes_that_are_text_are_not_compared_as_numbers(area, tmp_path, suffix):
    codes = {"code": ["1.1", "1.10", "12e1", "120"], "plot": ["07", "8", "9", "9"]}
    name = write_outlines(tmp_path / f"a{suffix}", SIZES, **codes)
    for code, size in zip(codes["code"], (1e6, 2e6, 4e6, 8e6), strict=True):
        assert area(name, where={"code": code.upper()}) == size
        assert area(name, variable="code", classes={code: 0.5}) == size / 2
    assert area(name, variable="code", classes={"1.1": 1, "1.10": 0.25, 120: 2}) == 17.5e6
    with pytest.warns(GridsimWarning, match="plot is text, and is never '7', so '07' is taken"):
        assert area(name, where={"plot": 7}) == 1e6


def test_numbers_are_compared_as_numbers(area, tmp_path):
    shares, flags = np.float32([0.4, 1.1, 7, 7]), [True, False, False, True]
    name = write_outlines(tmp_path / "a.gpkg", SIZES, share=shares, open=flags)
    assert area(name, where={"share": ["1.10", 7]}) == 14e6
    assert area(name, variable="share", classes={0.4: 1, "7.0": 0.5}) == 7e6
    assert area(name, where={"open": True}) == area(name, where={"open": 1}).expected == 9e6
    with pytest.raises(InputError, match="the code 7.0 is given twice"):
        area(name, variable="share", classes={7: 1, "7.0": 0.5})


def test_geojson_with_a_hole_listed_first_or_some_heights(area, text):
    shell, hole = (list(shapely.box(*b).exterior.coords) for b in [(0, 0, 5, 3), (1, 1, 3, 2)])
    shell[1] += (9,)
    inner = {"type": "Polygon", "coordinates": [hole, shell]}
    content = json.dumps({"type": "GeometryCollection", "geometries": [inner]})
    assert area(text(content, "a.geojson")) == 13
