"""What each cell is taken to say, and when the reader asks."""

import math
import re

import pandas as pd
import pyproj
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gridsim
from gridsim.landscape.grid_references import parse_reference
from gridsim.records.dates import year_span
from gridsim.records.species import Names
from gridsim.study.fitting.observations import read_observations

HERE = "-2.6205,55.1362"  # in the north-west tile


@pytest.mark.parametrize(
    "content",
    [
        "Easting,Northing,red,S_G\n360050,582950,1,\n360150,582850,1,0\n362450,580950,0,1\n",
        "row;col;Species;Count\n0;0;Red;2\n2;2;S_G;1\n",
        "x y species\n360050 582950 red\n360050 582950 S_R\n362450 580950 grey\n",
        "species,E,N,Total\nred,360500,582500,2\ngrey,362000,580000,1\n",
        "X,Easting (m),Northing (m),species,n\n1,360500,582500,red,2\n2,363000,580000,grey,1\n",
        "# x,y,red,grey\n360500,582500,2,0\n362500,580500,0,1\n",
        "#,species,Site,n\n1,red,NY6082,2\n2,grey,NY6280,1\n",
        "Counts, by wood, 2020\n\nwood,species,NGR\nA,red,NY6082\nA,red,NY6082\nB,grey,NY6280\n",
        "species,compartment,row,col\nred,,0,0\nred,S_R,0,0\n,S_G,2,2\n",
    ],
)
def test_counts_in_any_layout(start, content):
    found = start(content)
    assert (found.animals, found.said) == ({("S_R", 0, 0): 2, ("S_G", 2, 2): 1}, "")


@pytest.mark.parametrize(
    ("content", "keys", "total", "warning"),
    [
        (f"species,E,N,lon,lat,Total\nred,360500,582500,{HERE},3", {}, 3, ""),
        (
            f"Number,species,lon,lat,Abundance\n101,red,{HERE},2",
            {"columns": {"count": "abundance"}},
            2,
            "",
        ),
        (f"species,lon,lat,count,total\nred,{HERE},2,9", {}, 2, "not used: total.*from count"),
        (f"species,lon,lat,seen at\nred,{HERE},9", {}, 1, "not used: seen at. Each line is one"),
        (f"species,lon,lat,count\nred,{HERE},9", {"columns": {"count": ""}}, 1, ""),
        (f"lon,lat,red,gery\n{HERE},2,5", {}, 2, "not used: gery"),
        (f"lon,lat,red,R2\n{HERE},2,5", {"species": {"grey": "r2"}, "weight": 3}, 21, ""),
        (f"species,lon,lat\nred,{HERE}\ngray,{HERE}", {}, 1, "other species, in 1 row.*gray"),
        (f"species,lon,lat\nred,{HERE}", {"species": {"grey": "SQG"}}, 1, "no row is of SQG"),
        (f'trap,species,lon,lat\nA,red,{HERE}\n#2,red,{HERE}\n"#3",red,{HERE}', {}, 3, "as data"),
        (f"species,lon,lat\nred,{HERE}\n#red,{HERE}\n# a note", {}, 1, "1 full row.*skipped"),
        (f"site,species,lon,lat,note\nMill,red,,,no fix\nBurn,red,{HERE},", {}, 1, "blank.*line 2"),
        (f'a,species,lon,lat\n"x,red,{HERE}\ny",red,{HERE}', {}, 1, "joins lines 2 to 3"),
        ("row,col,red\n0,1,5\n-1,0,1\n", {}, 5, "1 of its 2 places are off the map.*line 3"),
        ("row,col,red,detected\n0,0,5,0", {}, 5, "count is above 0.*the count is believed"),
        ("row,col,red,occurrenceStatus\n0,0,5,absent", {}, 0, "the absence is believed"),
        ("row,col,species,Result\n0,0,red,Negative", {}, 1, "Result is 'Negative'.*status"),
        ("row,col,species,Verification status\n0,0,red,R\n0,0,red,ok", {}, 1, ""),
        ("row,col,red,grey (sd)\n0,0,5,2", {}, 5, "not used: grey .sd"),
        ("row,col,species,count,Abundance\n0,0,red,1,12 Count", {}, 1, "not used: Abundance"),
        ("row,col,red,date\n0,0,1,pre 2020\n0,0,2,2020", {"years": 2020}, 2, "cannot be read"),
        (
            "row,col,red,year,End date,End date year\n0,0,1,2020,,2023\n0,0,2,2020,,",
            {"years": 2020},
            2,
            "",
        ),
        ("species,GridRef\nred,NY68A\nred,NY608", {}, 1, "line 3.*'NY608'.*coarser.*2,000 m"),
        ("species,x,y,precision\nred,360500,582500,10km", {}, 1, "coarser.*10,000 m"),
        ("species,lon,lat,OSGR\nred,-2.6131,55.1218,NY68A", {}, 1, "coarser.*2,000 m"),
        (f"species,lon,lat,OSGR\nred,{HERE},NY68", {}, 1, ""),
        (
            f"species,lon,lat,date\nred,{HERE},1995-06-01\nred,{HERE},1/6/2020",
            {},
            2,
            "1995 to 2020",
        ),
        (
            f"species,lon,lat,Start date year\nred,{HERE},1995\nred,{HERE},2020",
            {},
            2,
            "different years",
        ),
        (f"species,lon,lat,year\nred,{HERE},1995\nred,{HERE},2020", {"years": [1990, 2019]}, 1, ""),
        (
            f"species,lon,lat,date\nred,{HERE},?\nred,{HERE},Jun-20",
            {"years": 2020},
            1,
            "1 row.*two fig",
        ),
        (
            f"species,lon,lat,status\nred,{HERE},Absent\nred,{HERE},seen\nred,{HERE},?",
            {},
            2,
            "neither",
        ),
        (f"species,lon,lat,status\nred,{HERE},checked", {}, 1, ""),
        (f"species,lon,lat,Present\nred,{HERE},N\nred,{HERE},0.0\nred,{HERE},Y", {}, 1, ""),
        (
            f"species,lon,lat,vc\nred,{HERE},67\nred,{HERE},7\nred,{HERE},68.0",
            {"where": {"VC": [67, 68]}},
            2,
            "",
        ),
    ],
)
def test_what_is_read_and_what_is_said(start, content, keys, total, warning):
    found = start(content, **keys)
    assert found.total == total
    assert re.search(warning, found.said) and bool(found.said) == bool(warning)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (
            f"Number,species,lon,lat,Abundance\n101,red,{HERE},2",
            {},
            "'Abundance' or 'Number'.*columns",
        ),
        ("species,row,col,Number\n" + "".join(f"red,0,0,{n}\n" for n in range(5, 9)), {}, "rises"),
        ("species,Easting,East,North\nred,1,2,3", {}, "the x could be in"),
        ("row,col,species\n0,0,gray\n", {}, "line 2: 'gray' .* Did you mean 'grey'"),
        ("row,col,species,Common name\n0,0,red,Grey Squirrel\n", {}, "line 2.*different species"),
        ("row,col,red\n0,0,-1\n", {}, "line 2: red is -1"),
        ("row,col,red,S_R\n0,0,1,1\n", {}, "counted twice"),
        ("row,col,red\n0,0.5,1\n", {}, "line 2: row and col must be whole"),
        ("row,col,count\n0,0,1\n", {}, "does not say which animals"),
        ("Easting (km),Northing (km),red\n361,581,1\n", {}, "needs the columns x and y"),
        ("site,red\nA,1\n", {}, "needs the columns x and y.* it has site, red"),
        ("x,y,red\n1,1,1\n", {}, "none of its places is on the map.*set crs"),
        ("x,y,red,crs\n1,1,1,Mars\n", {}, "line 2: crs is 'Mars'"),
        (f"lon,lat,red\n{HERE},1\n", {"crs": 29903}, "crs is TM75.*lon, lat"),
        ("GridRef,red\nNY6181,1\n", {"crs": 29903}, "crs is TM75"),
        ("row,col,red\n0,0,1\n", {"years": 2020}, "no dates were found"),
        ("row,col,red,year\n0,0,1,2001\n", {"years": 2020}, "from 2001 to 2001"),
        ("row,col,red\n0,0,1\n", {"columns": {"cuont": "red"}}, "Did you mean 'count'"),
        ("row,col,red,a\n0,0,1,1\n", {"columns": {"count": "a"}}, "count has no use"),
        ("row,col,red,a\n0,0,1,1\n", {"columns": {"x": "a"}}, "both x and y"),
        ("row,col,red,a\n0,0,1,Mill\n", {"where": {"a": "Mil"}}, "never 'Mil'. Did you mean"),
    ],
)
def test_it_asks_or_refuses(start, content, keys, message):
    with pytest.raises(gridsim.InputError, match=f"records.csv: .*{message}"):
        start(content, **keys)


@pytest.mark.parametrize(
    ("cell", "count"),
    [
        *[("None found", 0), ("N", 0), ("3 (2m 1f)", 3), ("5?", 5), ('"1,200+"', 1200)],
        *[("2+", 2), ("c. 10", 10), ("2-5", 2), ("3 adults", 3), ("One", 1), ("2 pairs", 4)],
        *[
            ("Present", 1),
            ("02-May", 1),
            ("2020-05-02", 1),
            ("none", 0),
            ("Absent", 0),
            ("2.5", 2.5),
        ],
    ],
)
def test_counts_as_people_write_them(start, cell, count):
    assert start(f"species,row,col,count\nred,0,0,{cell}").total == count


@pytest.mark.parametrize(
    ("system", "label"),
    [(29903, "OSI"), (2157, "ITM"), (4326, "WGS84"), (4277, "OSGB36"), (3035, "EPSG:3035")],
)
def test_places_in_other_systems(start, system, label):
    # So near the tile's corner that the wrong datum would put it in another.
    x, y = pyproj.Transformer.from_crs(27700, system, always_xy=True).transform(361_020, 581_020)
    middle = {("S_R", 1, 1): 1}
    assert start(f"species,x,y\nred,{x},{y}", crs=system).animals == middle
    rows = f"species,East,North,Projection\nred,{x},{y},{label}\ngrey,360500,582500,OSGB"
    assert start(rows).animals == middle | {("S_G", 0, 0): 1}
    if system in (29903, 2157):
        assert start(f"species,{label} Easting,{label} Northing\nred,{x},{y}").animals == middle
    if system == 4277:
        assert start(f"species,lon,lat,geodeticDatum\nred,{x},{y},{label}").animals == middle


def test_the_corner_of_a_square_stands_for_that_square(start):
    assert start("species,easting,northing\nred,361000,581000").animals == {("S_R", 1, 1): 1}
    assert start("species,x,y\nred,360000,583000").animals == {("S_R", 0, 0): 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("NN 166 712", (216_650, 771_250, 100, 0)),  # Ben Nevis
        ("tq3003480381", (530_034.5, 180_381.5, 1, 0)),
        ("HU4741", (447_500, 1_141_500, 1000, 0)),  # Lerwick
        ("SV91", (95_000, 15_000, 10_000, 0)),  # Scilly
        ("SP", (450_000, 250_000, 100_000, 0)),
        ("NY68B", (361_000, 583_000, 2000, 0)),
        ("NY68P", (365_000, 589_000, 2000, 0)),
        ("NY68Q", (367_000, 581_000, 2000, 0)),
        ("NY68SE", (367_500, 582_500, 5000, 0)),
        ("J3374", (333_500, 374_500, 1000, 1)),  # Belfast
        ("V 803 844", (80_350, 84_450, 100, 1)),  # Carrauntoohil
        ("IO13", (315_000, 235_000, 10_000, 1)),
        ("WV64", (565_000, 5_445_000, 10_000, 2)),  # Jersey
    ],
)
def test_grid_references(text, expected):
    assert parse_reference(text) == expected


@pytest.mark.parametrize(
    "text", ["", "NA", "NY608", "NY 60 8250", "NI6082", "NY68O", "NY6082A", "6082"]
)
def test_text_that_is_no_grid_reference(text):
    assert math.isnan(parse_reference(text)[0])


@pytest.mark.parametrize(
    ("cell", "span"),
    [
        ("2020-06-01T19:50:00+2000", (2020, 2020)),
        ("2018-06-01/2020-01-31", (2018, 2020)),
        ("2010-2019", (2010, 2019)),
        ("1 June 1999", (1999, 1999)),
        ("01/06/99", (1999, 1999)),
        ("20200601", (2020, 2020)),
        ("2020-21", (2020, 2021)),
        ("1990s", (1990, 1999)),
        ("43830", (2019, 2019)),  # New Year's Eve, as Excel counts days
    ],
)
def test_dates(cell, span):
    assert year_span(cell) == span


@pytest.mark.parametrize(
    ("typed", "meaning"),
    [
        ("sciurus  VULGARIS", "red"),
        ("Sciurus vulgaris subsp. leucourus Kerr, 1792", "red"),
        ("Sciurus vulgaris leucourus", "red"),
        ("Squirrel (Sciurus carolinensis)", "grey"),
        ("i_r", "I_R"),
        ("Sciurus vulgaris x carolinensis", None),
        ("Sciurus vulgaris/carolinensis", None),
        ("Red Squirrel Flea", None),
        ("Sciurus", None),
    ],
)
def test_names(typed, meaning):
    assert Names(gridsim.load_model("squirrelpox"), {}).meaning(typed) == meaning


ROW = st.tuples(
    st.sampled_from(["red", "grey", "fox"]),
    st.sampled_from(["NY6082", "NY6181", "SP1234", "", "Mill"]),
    st.integers(2018, 2021),
    st.integers(0, 9),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(ROW, max_size=30))
def test_every_row_is_accounted_for(start, rows):
    frame = pd.DataFrame(
        [("red", "NY6082", 2020, 1), *rows], columns=["species", "ngr", "year", "n"]
    )
    found = start(data=frame, years=[2019, 2020])
    whole, *parts = map(int, re.findall(r"\d+", found.account["records"]))
    kept = frame.query("species != 'fox' and 2019 <= year <= 2020 and ngr.str.startswith('NY')")
    assert whole == sum(parts) == len(frame)
    assert (parts[0], found.total) == ((kept.n > 0).sum(), kept.n.sum())


def series(columns_of_frame, model="logistic", **keys):
    return read_observations(pd.DataFrame(columns_of_frame), gridsim.load_model(model), {}, **keys)


@pytest.mark.filterwarnings("ignore:.*not used. T")
def test_a_series_with_two_columns_that_could_be_its_time():
    table = {"day": [0, 1], "T": [14, 15], "N": [2, 4]}
    with pytest.raises(gridsim.InputError, match="'day' or 'T'.*columns={'time': 'day'}"):
        series(table)
    assert series(table, columns={"time": "day"})["N"].time.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("cell", "year"),
    [
        ("Mar-19", 2019 + 59 / 365),
        ("2001.5", 2001.5),
        ("43831", 2020),
        ("2021-01-01 18:00", 2021 + 0.75 / 365),
    ],
)
def test_the_dates_of_a_series(cell, year):
    assert series({"Date": [cell], "N": [1]})["N"].time == pytest.approx([year], abs=1e-9)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"Year": ["2001/02"]}, "could be a winter"),
        ({"Date": ["2020-06-01"], "Time": [930]}, "'Date' or 'Time'"),
    ],
)
def test_a_series_whose_times_are_in_doubt(table, message):
    with pytest.raises(gridsim.InputError, match=message):
        series(table | {"N": [1]})


def test_degrees_under_the_names_x_and_y(start):
    whole = {"habitat": None, "shape": [3, 3], "resolution": 1000}
    assert "look like degrees" in start("x,y,red\n1.2,52.6,1", whole).said


@pytest.mark.filterwarnings("ignore:.*left out. Martes martes")
def test_a_series_by_date_and_scientific_name():
    table = {
        "Date": ["02/07/2020", "31/12/2021", "01/01/2019", "01/01/2020"],
        "Taxon": ["Sciurus vulgaris", "Red squirrel", "Sciurus vulgaris", "Martes martes"],
        "Count": [5, None, 9, 1],
        "Presence": ["yes", "no", "yes", "yes"],
    }
    (reds,) = series(table, "squirrelpox", years=[2020, 2021]).values()
    assert reds.time == pytest.approx([2020.5, 2021 + 364 / 365])
    assert reds.values.tolist() == [5, 0]
    with pytest.raises(gridsim.InputError, match="whether the day or the month"):
        series({"date": ["02/07/2020"], "N": [1]})
