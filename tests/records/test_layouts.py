"""What each service means by its cells. The records are made up."""

import re

import pytest

import gridsim
from gridsim.records.columns import SPELLINGS
from gridsim.records.layouts import LAYOUTS

RED, HERE = "Sciurus vulgaris", "55.136,-2.6205"
SIMPLE = "Taxon,Gridref,Date,Quantity,Status,RecordKey,NonNumericQuantity\n" + "".join(
    f"{RED},NY6082,01/06/2020,{quantity},Not recorded,k,{words}\n"
    for quantity, words in [(0, ""), (0, "Present"), (-7, ""), (20, ""), (0, "200m 100f")]
)
INATURALIST = "observed_on,captive_cultivated,latitude,longitude,scientific_name,"


def table(header, *rows, each=f"{RED},{HERE}"):
    return "\n".join([header, *(f"{row},{each}" for row in rows)])


def darwin_core(names, *rows):
    header = f"{names},occurrenceID,scientificName,decimalLatitude,decimalLongitude"
    return table(header, *rows, each=f"k,{RED},{HERE}")


def test_every_layout_says_what_it_was_checked_against_and_uses_known_words():
    for layout in LAYOUTS.values():
        assert layout.checked_against
        assert layout.columns.keys() <= SPELLINGS.keys()
        assert layout.cells.keys() <= {"absent", "uncounted", "blurred", "unblurred"}


def test_in_irecords_simple_format_0_is_a_sighting_and_minus_7_an_absence(start):
    found = start(SIMPLE)
    assert (found.total, found.said) == (322, "")
    assert found.account["records"] == "5 rows: 4 used, 1 absent"
    assert found.account["layout"] == "iRecord, simple"
    assert start(SIMPLE, columns={"count": "Quantity"}).total == 322
    assert start(SIMPLE, columns={"count": ""}).total == 4
    trimmed = "\n".join(",".join(line.split(",")[:5]) for line in SIMPLE.splitlines())
    assert start(trimmed).total == 23
    assert start(f"Taxon,Gridref,Quantity\n{RED},NY6082,0\n{RED},NY6082,3").total == 3


@pytest.mark.parametrize("cells", ["A F N/A", "A P", "F T", "A B"])
def test_letters_in_irecords_counts_are_sightings(start, cells):
    header = "Count of sex or stage,RecordKey,Taxon,Output map ref,Zero abundance"
    found = start(table(header, *cells.split(), each=f"k,{RED},NY6082,false"))
    assert found.total == len(cells.split()) and f"'{cells[0]}' as 1" in found.said


def test_fossils_and_captives_are_left_out_unless_they_are_chosen(start):
    text = darwin_core(
        "basisOfRecord,degreeOfEstablishment,individualCount",
        "HUMAN_OBSERVATION,native,1",
        "PreservedSpecimen,,2",
        "FOSSIL_SPECIMEN,,4",
        "http://rs.tdwg.org/dwc/terms/FossilSpecimen,,8",
        "Living specimen,,16",
        "HumanObservation,captive,32",
    )
    found = start(text)
    assert (found.total, found.said) == (3, "")
    assert found.account["records"] == "6 rows: 2 used, 2 of fossils, 2 of captives"
    assert start(text, where={"basisOfRecord": "fossil_specimen"}).total == 4
    assert start(table("Captive,species,lat,lon", "yes", "no", "")).total == 2
    with pytest.raises(gridsim.InputError, match="can be used: 1 of fossils.*where"):
        start(darwin_core("basisOfRecord", "FossilSpecimen"))


def test_a_quantity_is_a_count_only_if_its_unit_is_animals(start):
    names = "individualCount,organismQuantity,organismQuantityType"
    rows = ["100,7,individuals", ",20,Individuals", ",300,", ",0,% cover"]
    found = start(darwin_core(names, *rows))
    assert (found.total, found.said) == (420, "")
    found = start(darwin_core(names, *rows, ",4800,DNA sequence reads", ",12.5,%", ",A,DAFOR"))
    assert found.total == 423 and "line 6: organismQuantityType is 'DNA seq" in found.said


@pytest.mark.parametrize(
    ("names", "cells", "blur", "warning"),
    [
        ("coordinates_obscured,public_positional_accuracy", "true,25600", "25,600 m", "coarser"),
        ("geoprivacy,positional_accuracy", "obscured,300", "22,000 m", "coarser"),
        ("taxon_geoprivacy,public_positional_accuracy", "open,8", None, ""),
        ("coordinates_obscured,positional_accuracy", "false,5000", None, "coarser"),
    ],
)
def test_inaturalists_obscured_places_and_captives(start, names, cells, blur, warning):
    rows = [f"2020-06-01,{captive},{HERE},{RED},{cells}" for captive in ("false", "true")]
    found = start("\n".join([INATURALIST + names, *rows]))
    assert found.account["records"] == "2 rows: 1 used, 1 of captives"
    assert found.account.get("blurred places") == (
        blur and f"1 row, from line 2, by up to about {blur}"
    )
    assert warning in found.said and bool(warning) == bool(found.said)


def test_a_place_that_is_blurred_by_an_unknown_distance(start):
    text = darwin_core("dataGeneralizations,coordinateUncertaintyInMeters", "NA,5", "Rounded,5")
    found = start(text)
    assert "line 3: dataGeneralizations is 'Rounded', so its place may be blurred" in found.said
    assert start(text, where={"dataGeneralizations": ["NA", "Rounded"]}).said == ""
    header = "Sensitive,Sensitive output map ref,RecordKey,Taxon,Output map ref"
    found = start(table(header, "false,", "true,NY605825", "true,", each=f"k,{RED},NY6082"))
    assert found.account["blurred places"] == "1 row, from line 4, by up to about 707 m"


def test_ebirds_shared_checklists_are_counted_once(start):
    header = (
        "TAXONOMIC ORDER,OBSERVATION COUNT,GROUP IDENTIFIER,SAMPLING EVENT IDENTIFIER,APPROVED,"
        "EXOTIC CODE,SCIENTIFIC NAME,LATITUDE,LONGITUDE"
    )
    rows = ["64,G1,S2,1,", "2,G1,S1,1,", "4,G1,S1,1,N", "8,,S3,1,", "16,,S4,1,", "X,G2,S5,1,"]
    rows += ["128,,S6,0,", "256,,S7,1,X"]
    text = table(header, *(f"21000,{row}" for row in rows))
    found = start(f"{text}\n9,32,G1,S2,1,,Sciurus carolinensis,{HERE}")
    assert (found.animals, found.said) == ({("S_R", 0, 0): 31, ("S_G", 0, 0): 32}, "")
    assert re.fullmatch(
        "9 rows: 6 used, 1 not approved, 1 of escapes, 1 repeated in a shared checklist",
        found.account["records"],
    )


def test_a_long_download_keeps_the_columns_that_its_layout_reads(start):
    rows = ["HUMAN_OBSERVATION,3,individuals"] * 2000 + ["FOSSIL_SPECIMEN,1,", ",70,reads"]
    found = start(darwin_core("basisOfRecord,organismQuantity,organismQuantityType", *rows))
    assert found.total == 6001
