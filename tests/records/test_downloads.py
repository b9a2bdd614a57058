"""Made-up records under each service's own columns, packed as each service packs them."""

import datetime
import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest

import gridsim
from gridsim.files.tables import opening

# Three reds in the north-west tile and a grey in the middle one. Then an absence, and a starling.
EXPECTED = {("S_R", 0, 0): 3, ("S_G", 1, 1): 1}
GBIF = """\
gbifID|family|species|scientificName|locality|occurrenceStatus|individualCount|decimalLatitude|\
decimalLongitude|coordinateUncertaintyInMeters|elevation|eventDate|day|month|year|taxonKey|issue
1|Sciuridae|Sciurus vulgaris|Sciurus vulgaris Linnaeus, 1758|"Big wood|PRESENT|3|55.136|-2.6205|\
707.1|210|2020-06-01T10:00|1|6|2020|8211070|
2|Sciuridae|Sciurus carolinensis|Sciurus carolinensis Gmelin, 1788|0,5|PRESENT||55.12714|-2.6053|\
||2020-06-01/2020-06-30||6|2020|5219681|
3|Sciuridae|Sciurus vulgaris|Sciurus vulgaris Linnaeus, 1758|a 12" pipe|ABSENT||55.12714|-2.6053|\
||2020|||2020|8211070|
4|Sturnidae|Sturnus vulgaris|Sturnus vulgaris Linnaeus, 1758||PRESENT|40|55.12714|-2.6053|||\
2011|||2011|9809229|
""".replace("|", "\t")
NBN = """\
"NBN Atlas record ID","Scientific name","Common name","Occurrence status","Start date",\
"Start date day","Start date year","End date","OSGR","Latitude (WGS84)","Longitude (WGS84)",\
"Coordinate uncertainty (m)","Individual count","Abundance","Identification verification status",\
"OSGR 10km"
"a","Sciurus vulgaris","Eurasian Red Squirrel","present","2020-06-01","1","2020","","NY6082",\
"55.1362","-2.6205","707.1","3","","Accepted","NY68"
"b","Sciurus carolinensis","Eastern Grey Squirrel","present","","","2020","","NY615815","","",\
"70.7","","","Unconfirmed","NY68"
"c","Sciurus vulgaris","Eurasian Red Squirrel","absent","","","2020","","NY6181","55.1271",\
"-2.6053","707.1","","","Accepted","NY68"
"d","Sturnus vulgaris","Starling","present","","","2011","","NY68","55.1","-2.5","7071.1","40","",\
"Accepted","NY68"
"""
IRECORD = """\
ID,RecordKey,Taxon,Common name,Original map ref,Latitude,Longitude,Projection (input),Precision,\
Output map ref,Projection (output),VC number,Date interpreted,Date from,Date to,\
Count of sex or stage,Zero abundance,Comment,Input on date,Verification status 1
1,iBRC1,Sciurus vulgaris,Red Squirrel,NY605825,55.1362,-2.6205,OSGB,100,NY605825,OSGB,67,\
01/06/2020,01/06/2020,01/06/2020,3,FALSE,"Seen at
the feeder",02/01/2024,Accepted
2,iBRC2,Sciurus carolinensis,Grey Squirrel,"55.127N, 2.605W",55.1271,-2.6053,4326,10,NY61508150,\
OSGB,67,2020,01/01/2020,31/12/2020,,FALSE,,02/01/2024,Not reviewed
3,iBRC3,Sciurus vulgaris,Red Squirrel,NY6181,55.1271,-2.6053,OSGB,1000,NY6181,OSGB,67,2020,\
01/01/2020,31/12/2020,,TRUE,,02/01/2024,Accepted
4,iBRC4,Sturnus vulgaris,Starling,NY6181,55.1271,-2.6053,OSGB,1000,NY6181,OSGB,67,2011,\
01/01/2011,31/12/2011,40,FALSE,,02/01/2024,Accepted
"""
NBDC = """\
RecordKey|StartDate|EndDate|DateType|Date|TaxonName|GridReference|East|North|Projection|Precision|\
ZeroAbundance|Abundance
24000000000000001|01/06/2020|01/06/2020|D|01/06/2020|Sciurus vulgaris||360550|582550|OSGB|100|\
False|Three
24000000000000002|01/06/2020|01/06/2020|D|01/06/2020|Sciurus carolinensis||-2.6053|55.1271|WGS84|\
100|False|
24000000000000003|01/06/2020|01/06/2020|D|01/06/2020|Sciurus vulgaris|ny6181|||OSGB|1000|True|
24000000000000004|01/06/2011|01/06/2011|D|01/06/2011|Sturnus vulgaris|N375428|237550|242850|OSI|\
100|False|max.8
""".replace("|", "\t")


def meta_xml(header_lines):
    terms = GBIF.split("\n")[0].split("\t")
    fields = [f'<field index="{at}" term="http://x/terms/{t}"/>' for at, t in enumerate(terms)]
    return (
        '<archive xmlns="http://rs.tdwg.org/dwc/text/"><core fieldsTerminatedBy="\\t" '
        f'fieldsEnclosedBy="" ignoreHeaderLines="{header_lines}"><files><location>occurrence.txt'
        f'</location></files><id index="0"/>{"".join(fields)}</core></archive>'
    )


DARWIN_CORE = {"occurrence.txt": GBIF, "verbatim.txt": NBDC, "meta.xml": meta_xml(1)}
ARCHIVES = {
    "GBIF simple": {"0001-26.csv": GBIF},
    "Darwin Core": DARWIN_CORE | {"rights.txt": "CC0", "dataset/a.xml": "<a/>"},
    "Darwin Core with no header": {
        "occurrence.txt": GBIF.partition("\n")[2],
        "meta.xml": meta_xml(0),
    },
    "NBN": {"records-2026.csv": NBN, "citation.csv": "UID,Name", "headings.csv": "a,b"},
    "NBDC": {"Mammals/Mammals.txt": NBDC, "__MACOSX/._Mammals.txt": "\0"},
}


def packed(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path.name


def check(found):
    assert found.animals == EXPECTED
    assert found.account["records"] == "4 rows: 2 used, 1 absent, 1 of other species"
    assert found.said.count(".csv: ") <= 1 and "Sturnus vulgaris" in found.said


@pytest.mark.parametrize("text", [GBIF, NBN, IRECORD, NBDC], ids=["GBIF", "NBN", "iRecord", "NBDC"])
def test_a_download_as_it_is(start, text):
    check(start(text))
    assert start(text, species={"red": "Sciurus vulgaris"}).said == ""


@pytest.mark.parametrize("kind", ARCHIVES)
def test_a_zipped_download(start, tmp_path, kind):
    check(start(file=packed(tmp_path / "download.zip", ARCHIVES[kind])))


def test_an_unpacked_archive_a_gzip_and_a_data_frame(start, tmp_path):
    (tmp_path / "download").mkdir()
    for name, content in DARWIN_CORE.items():
        (tmp_path / "download" / name).write_text(content)
    check(start(file="download"))
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(NBN.encode("utf-16")))
    check(start(file="r.csv.gz"))
    check(start(data=pd.read_csv(tmp_path / "r.csv.gz", encoding="utf-16")))


def test_a_long_download_keeps_its_lines_and_names_its_unused_numbers(start):
    header, *rows = GBIF.splitlines()
    found = start("\n".join([header, *rows * 1500, rows[0].replace("55.136", "")]))
    assert found.animals == {place: 1500 * count for place, count in EXPECTED.items()}
    assert "line 6002" in found.said
    assert "elevation" in found.account["unused numbers"]


def test_a_county_recorders_workbook(start, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Please do not pass these on"])
    sheet = book.create_sheet("Records")
    day = datetime.datetime(2020, 6, 1)
    for row in [
        ["Kielder squirrels"],
        [],
        ["Date", "Species", "Grid Ref", "No. seen", "Notes"],
        [day, "Red squirrel", "NY 605 825", 3],
        [day, "GREY SQUIRREL ", "ny6181", "1", "shot"],
        [43983, "Red squirrel", "NY6181", "none"],
        [day, "Sturnus vulgaris", "NY6181", 40],
    ]:
        sheet.append(row)
    book.save(tmp_path / "r.xlsx")
    check(start(file="r.xlsx", years=2020))
    book.copy_worksheet(sheet).title = "2019"
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(gridsim.InputError, match="2 sheets, so set layer.*Records, 2019"):
        start(file="r.xlsx")
    check(start(file="r.xlsx", layer="records"))


def test_a_record_that_was_rejected_is_left_out(start):
    found = start(IRECORD.replace("Not reviewed", "Rejected"))
    assert found.total == 3 and "1 rejected by a verifier" in found.account["records"]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.csv": NBN, "b.csv": NBN}, "2 tables, so set layer"),
        ({"a.doc": ""}, "holds no CSV"),
        ({"meta.xml": "<archive/>"}, "does not describe one file"),
        ({"meta.xml": meta_xml(1).replace("occurrence.txt", "../wood.asc")}, "does not hold"),
        ({"xl/workbook.xml": "<"}, "not a readable workbook"),
        ({"a.csv": "\0" * 100}, "not a text file"),
    ],
)
def test_bad_archives(start, tmp_path, members, message):
    with pytest.raises(gridsim.InputError, match=f"a.zip: .*{message}"):
        start(file=packed(tmp_path / "a.zip", members))


@pytest.mark.parametrize("name", ["r.csv", "r.zip", "r.gz"])
@pytest.mark.parametrize(("limit", "message"), [("MAX_LINES", "lines"), ("MAX_TABLE_BYTES", "MB")])
def test_a_table_past_a_limit_is_refused_however_small_it_packs(
    start, tmp_path, monkeypatch, name, limit, message
):
    text = "species,x,y\n" + "red,1,1\n" * 2000
    (tmp_path / "r.csv").write_text(text)
    (tmp_path / "r.gz").write_bytes(gzip.compress(text.encode()))
    packed(tmp_path / "r.zip", {"r.csv": text})
    monkeypatch.setattr(opening, limit, 1000)
    with pytest.raises(gridsim.InputError, match=f"{name}: .*{message}, .*the limit"):
        start(file=name)


def test_a_scenario_with_records_is_saved_and_run_again_without_them(tmp_path):
    frame = pd.DataFrame({"Kind": ["SQR", "SQG"], "row": [0, 1], "col": [1, 0], "count": [7, 2]})
    frame.to_csv(tmp_path / "r.csv", index=False)
    keys = {"species": {"red": "SQR", "grey": "SQG"}, "columns": {"species": "Kind"}}
    scenario = gridsim.Scenario(
        model="squirrelpox",
        landscape={"shape": [2, 2]},
        initial={"from": {"data": frame, **keys}},
        run={"duration": 1},
    )
    frame["count"] = 0
    result = gridsim.run(scenario)
    assert result.S_R[0, 0, 1] == 7 and gridsim.run(result).S_G[0, 1, 0] == 2
    with pytest.raises(gridsim.InputError, match="DataFrame cannot be written"):
        gridsim.save_scenario(scenario, tmp_path / "s.toml")
    filed = scenario.with_values({"initial.from": {"file": tmp_path / "r.csv", **keys}})
    saved = gridsim.save_scenario(filed, tmp_path / "s.toml")
    assert gridsim.check(saved).records["animals"] == "2 grey, 7 red"


def test_real_records_by_square_and_year(real_data):
    name = real_data / "squirrel_records_10km_2000_2021.csv"
    scenario = gridsim.Scenario(
        model="squirrelpox",
        landscape={
            "cover": {"file": real_data / "british_isles_corine2018_shares_10km.tif", "band": 1}
        },
        initial={"from": {"file": name, "years": 2019, "species": {"red": "red", "grey": "grey"}}},
    )
    with pytest.warns(gridsim.GridsimWarning, match="closed tiles"):
        account = gridsim.check(scenario).records
    totals = pd.read_csv(name).query("year == 2019").sum()
    assert account["animals"] == f"{totals.grey:,} grey, {totals.red:,} red"
    assert account["unused numbers"] == "marten, mammals"
