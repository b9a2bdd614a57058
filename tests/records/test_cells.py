"""In a recorder's own table, a cell that is not understood is never read in silence."""

import math
import re

import pandas as pd
import pytest

import gridsim
from gridsim.records.cells import count_in_words
from gridsim.records.dates import year_span
from gridsim.scenario import resolve


def column(name, cells, each="red,0,0", beside="species,row,col"):
    return "\n".join([f"{beside},{name}", *(f"{each},{cell}" for cell in cells.split("|"))])


def check(found, total, warning):
    assert found.total == total
    assert re.search(warning, found.said) and bool(found.said) == bool(warning)


@pytest.mark.parametrize(
    ("cell", "count"),
    [
        *[
            ("2m, 3f", 5),
            ("0m, 2f", 2),
            ("2M3F", 5),
            ("1 pair + 3 juvs", 5),
            ("2\u2642 1\u2640", 3),
        ],
        *[("two adult males and 5 young", 7), ("2 Count of Male; 1 Count of Female", 3)],
        *[("not seen", 0), ("No signs found", 0), ("nil", 0), ("Three", 3)],
    ],
)
def test_counts_that_are_understood(cell, count):
    assert count_in_words(cell) == (count, False)


@pytest.mark.parametrize(
    ("cell", "count"),
    [
        *[("A", 1), ("F", 1), ("not counted", 1), ("No count", 1), ("Not recorded", 1)],
        *[("not many", 1), ("0-5", 1), ("0 adults, 3 dreys", 1), ("2 adults, 3 dreys", 2)],
        *[("no squirrels", 0), ("3 (1 pair)", 3), ("c. 3 breeding pairs", 6), ("2 mice", 2)],
        *[("not surveyed", math.nan), ("no access", math.nan)],
    ],
)
def test_counts_that_are_guessed(cell, count):
    assert count_in_words(cell) == pytest.approx((count, True), nan_ok=True)


@pytest.mark.parametrize(
    ("name", "cells", "total", "warning"),
    [
        ("count", "A|F|5", 7, "'A' as 1, 'F' as 1"),
        ("count", "P|A|A", 1, "'P' as 1. If"),
        ("count", "P|A|5", 7, "'A' as 1"),
        ("count", "T|F|F", 1, "'T' as 1. If"),
        ("count", "5|not visited", 5, "'not visited' as no survey"),
        *[
            ("detected", f"1|0|{cell}|{cell}", 1, r"line 4.*\(2\) are left out")
            for cell in ["NA", "", "-9999", "-1", "999", "not surveyed", "unknown", "Not recorded"]
        ],
        ("detected", "0|NA", 0, "left out"),
        ("detected", "3|0|yes|Not seen", 2, ""),
        ("detected,count", "NA,4|NA,0|1,2", 6, ""),
        ("detected,count", "yes,0|yes,2", 2, "but its count is 0"),
        ("absent", "x||", 2, ""),
        ("absent", "1|0|NA", 1, "left out"),
        ("Status", "Absent||", 2, ""),
        ("Status", "Present|Not recorded", 1, "left out"),
        ("Status", "Not recorded|Not recorded", 2, ""),
        ("Status", "Positive|Negative", 1, "where Status is 'Negative'.*absence"),
        ("Animal found?", "Y|N", 2, "found. is 'N' in some rows.*status"),
    ],
)
def test_finds_and_absences(start, name, cells, total, warning):
    check(start(column(name, cells)), total, warning)


def test_surveys_with_no_result_are_in_the_account(start):
    found = start("species,row,col,detected\ngrey,0,0,NA\nred,1,2,1\nred,0,1,0")
    assert found.animals == {("S_R", 1, 2): 1}
    assert found.account["records"] == "3 rows: 1 used, 1 absent, 1 with no result"
    found = start("row,col,red,grey\n0,0,P,A\n0,1,NA,\n0,2,A,A")
    assert found.account["records"] == "3 rows: 1 used, 1 absent, 1 with no count"


@pytest.mark.parametrize(
    ("names", "cells", "animals", "warning"),
    [
        ("scientificName,vernacularName", "Tamiasciurus hudsonicus,Red Squirrel", {}, "believed"),
        ("Species,Latin name", "Red Squirrel,Tamiasciurus hudsonicus", {}, "believed"),
        ("Taxon,Common name", "Sciurus griseus,Gray Squirrel", {}, "believed"),
        ("Taxon,Common name", "Sciurus vulgaris x carolinensis,Red Squirrel", {}, "believed"),
        ("Species,note", "Red Squirrel (Tamiasciurus hudsonicus),", {}, "other species"),
        ("Taxon,Common name", "Sciurus carolinensis,Red Squirrel", {"S_G": 1}, "believed"),
        ("Latin name,Common name", "S. vulgaris,Red Squirrel", {"S_R": 1}, ""),
        ("Latin name,Common name", "Sciurus vulgaris Linnaeus,Red Squirrel", {"S_R": 1}, ""),
        ("Latin name,Common name", ",Red Squirrel", {"S_R": 1}, ""),
        ("species,scientificName", "Sciurus vulgaris,Sciurus fuscoater", {"S_R": 1}, ""),
        ("Species,note", "Red Squirrel (Adult male),", {"S_R": 1}, ""),
    ],
)
def test_a_scientific_name_overrules_a_common_one(start, names, cells, animals, warning):
    found = start(f"row,col,{names}\n0,0,{cells}\n1,1,Sciurus vulgaris,")
    assert {name: n for (name, row, _), n in found.animals.items() if row == 0} == animals
    check(found, 1 + len(animals), warning)


def test_a_common_name_serves_where_the_model_has_no_scientific_one():
    def total(*latin):
        data = pd.DataFrame({"Species": "Water vole", "Latin name": latin, "row": 0, "col": 0})
        source = {"data": data, "species": {"N": "Water vole"}}
        return resolve(gridsim.Scenario(model="logistic", initial={"from": source})).initial["N"]

    assert total("Arvicola amphibius", "Arvicola amphibius (L.)") == 2
    with pytest.warns(gridsim.GridsimWarning, match="amphibius and Microtus richardsoni have"):
        total("Arvicola amphibius", "Microtus richardsoni")


@pytest.mark.parametrize(
    ("cell", "span"),
    [
        *[(cell, (1995, 1997)) for cell in ["1995-97", "1995/97", "1995 to 97", "1995\u20137"]],
        *[("1998\u201302", (1998, 2002)), ("1999-00", (1999, 2000)), ("2008-08", (2008, 2008))],
        *[("Winter 2008/09", (2008, 2009)), ("1980s-1990s", (1980, 1999))],
        *[("2007-11-13/15", (2007, 2007)), ("2008-09/10", (2008, 2008)), ("2001-05", (2001, 2001))],
        ("1 June 2020 - 30 June 2020", (2020, 2020)),
    ],
)
def test_ranges_of_years(cell, span):
    assert year_span(cell) == span


@pytest.mark.parametrize(
    ("name", "cells", "total", "warning"),
    [
        ("eventDate", "2008|2008-09|2008/2009", 2, ""),
        ("date", "2008|2008-09|2008-08", 3, ""),
        ("date", "2008|2008-09|2008-12-25", 3, ""),
        ("date", "2008|2008-09|2008-11|2008-15", 1, ""),
        ("year", "2008|2008-09|2008-11", 1, ""),
        ("date", "2008|2008-09", 1, "'2008-09'.*a month or a range.*2008 to 2009"),
    ],
)
def test_a_month_or_a_range_is_told_by_its_column(start, name, cells, total, warning):
    check(start(column(name, cells), years=2008), total, warning)


def test_the_cell_that_is_named_is_the_one_at_fault(start):
    found = start("species,Latitude,Longitude\nred,,-2.62\nred,55.136,-2.62")
    assert found.said.endswith("line 2: Latitude is blank.")
    found = start("species,x,y,Grid ref\nred,360500,582500,\nred,360500,NA,Mill")
    assert found.said.endswith("line 3: Grid ref is 'Mill', and y is 'NA'.")


@pytest.mark.parametrize(
    ("names", "good"), [("lon,lat", ["-2.62", "55.136"]), ("x,y", ["360500", "582500"])]
)
def test_swapped_coordinates(start, names, good):
    text, pair = f"species,{names}\nred,{good[1]},{good[0]}", names.replace(",", " and ")
    with pytest.raises(gridsim.InputError, match=f"fit if {pair} are swapped"):
        start(text)
    check(start(f"{text}\nred,{good[0]},{good[1]}"), 1, f"line 2. It may have {pair} swapped")


@pytest.mark.parametrize(
    ("value", "total", "warning"),
    [("1.10", 2, ""), ("007", 4, ""), (1.1, 1, "'1.10'"), ([1.1, "1.10"], 3, ""), (2.5, 16, "")],
)
def test_where_tells_codes_apart(start, value, total, warning):
    text = column("stand,count", "1.1,1|1.10,2|007,4|7,8|2.50,16")
    found = start(text, where={"stand": value})
    check(found, total, warning)
