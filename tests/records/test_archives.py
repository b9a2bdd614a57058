"""Darwin Core Archives, as their meta.xml describes them."""

import zipfile

import pytest

import gridsim

NORTH_WEST, MIDDLE = "55.136,-2.6205", "55.12714,-2.6053"


def part(tag, row_type, locations, *fields):
    """A field is its term, or its term and default. Their indexes run from 1."""
    files = "".join(f"<location>{each}</location>" for each in locations.split())
    described = [f'<{"id" if tag == "core" else "coreid"} index="0"/>']
    for at, field in enumerate(fields, start=1):
        term, _, default = field.partition("=")
        described.append(f'<field index="{at}" term="http://x/{term}" default="{default}"/>')
    return (
        f'<{tag} rowType="http://rs.tdwg.org/dwc/terms/{row_type}" ignoreHeaderLines="1">'
        f"<files>{files}</files>{''.join(described)}</{tag}>"
    )


@pytest.fixture(params=["zip", "folder"])
def archive(request, tmp_path):
    def write(parts, files):
        files = {name: "\n".join(["a header", *rows]) for name, rows in files.items()}
        files["meta.xml"] = f'<archive xmlns="http://rs.tdwg.org/dwc/text/">{parts}</archive>'
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as packed:
            for name, text in files.items():
                packed.writestr(f"a/{name}", text)
            packed.extractall(tmp_path)
        return "a.zip" if request.param == "zip" else "a"

    return write


PLACE = "decimalLatitude", "decimalLongitude"
EVENTS = part("core", "Event", "event.txt", "parentEventID", "eventDate", *PLACE)
FOUND = part("extension", "Occurrence", "found.txt", "scientificName", "individualCount", *PLACE)


def test_defaults_fill_blanks_in_every_file_of_the_core(start, archive):
    fields = "scientificName=red", *PLACE, "individualCount=5", "occurrenceStatus=absent"
    files = {
        "one.txt": [f"1,,{NORTH_WEST},,present", f"2,grey,{NORTH_WEST},0, ", ""],
        "data/two.txt": [f"3,grey,{MIDDLE},2,present", f"4,,{MIDDLE},0"],
    }
    found = start(
        file=archive(part("core", "Occurrence", "./one.txt data/two.txt", *fields), files)
    )
    assert (found.animals, found.said) == ({("S_R", 0, 0): 5, ("S_G", 1, 1): 2}, "")
    assert found.account["records"] == "4 rows: 2 used, 2 absent"


def test_an_occurrence_takes_its_place_and_date_from_its_event(start, archive):
    files = {
        "event.txt": [f"e3,,2019,{MIDDLE}", "e2,site,2020-09,,", f"site,,,{NORTH_WEST}"],
        "found.txt": ["e2,red,7,,", "e3,red,50,,", f"e2,grey,2,{MIDDLE}", "e2,grey,0,,"],
    }
    found = start(file=archive(EVENTS + FOUND, files), years=2020)
    assert (found.animals, found.said) == ({("S_R", 0, 0): 7, ("S_G", 1, 1): 2}, "")
    assert found.account["records"] == "4 rows: 2 used, 1 absent, 1 outside the years"


def test_events_and_occurrences_that_have_no_partner(start, archive):
    files = {
        "event.txt": [f"e1,,2020,{MIDDLE}", f"e2,,2020,{NORTH_WEST}"],
        "found.txt": ["e1,red,7,,", "e9,red,50,,"],
    }
    found = start(file=archive(EVENTS + FOUND, files))
    assert found.animals == {("S_R", 1, 1): 7}
    assert "1 event, such as 'e2'. They are not taken as absences" in found.said
    assert "line 3: decimalLongitude is blank" in found.said


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (EVENTS, "core holds events"),
        (EVENTS + FOUND, "same id"),
        (EVENTS + FOUND.replace("coreid", "other"), "no id and coreid"),
        (EVENTS + FOUND.replace("found.txt", "../wood.asc"), "does not hold"),
        (EVENTS + FOUND.replace('index="2"', 'index="-2"'), "does not describe"),
    ],
    ids=range(5),
)
def test_archives_that_cannot_be_joined(start, archive, parts, message):
    files = {"event.txt": [f"e1,,2020,{MIDDLE}"] * 2, "found.txt": ["e1,red,7,,"]}
    with pytest.raises(gridsim.InputError, match=message):
        start(file=archive(parts, files))


def test_the_table_of_events_alone_is_not_taken_for_animals_in_silence(tmp_path):
    (tmp_path / "event.txt").write_text("eventID,row,col\ne1,0,0\n")
    scenario = gridsim.Scenario(tmp_path, model="logistic", initial={"from": {"file": "event.txt"}})
    with pytest.warns(gridsim.GridsimWarning, match="may list visits"):
        gridsim.scenario.resolve(scenario)
