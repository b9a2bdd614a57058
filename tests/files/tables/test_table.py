import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gridsim.errors import InputError
from gridsim.files.tables import read_table

CLEAN = "Year,Red count,Site\n1900,4.5,Fôret A\n1901,,B\n1902,1200,C\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(content.encode(encoding))
        return read_table(tmp_path / "t.csv")

    return write_and_read


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ("sep=;\n" + CLEAN.replace(",", ";"), "utf-8"),
        ("# a comment, with commas, two\n" + CLEAN.replace("\n", "\n\n,,\n"), "utf-8"),
        ("Squirrel counts,,\n" + CLEAN, "utf-8"),
        ("Counts, Kielder, spring\nMade in, 2020\n\n" + CLEAN, "utf-8"),
        (CLEAN.replace("\n", ",,\n").replace(",,B", ", NA ,B"), "utf-8"),
        (CLEAN.replace("4.5", '"4,5"').replace("1200", '"1,200.0"'), "utf-8"),
        ('YEAR  red_count site\n1900  4.5 "Fôret A"\n1901 NA B\n1902 1.2e3 C', "utf-8"),
    ],
)
def test_tables_as_people_save_them(read, content, encoding):
    table = read(content, encoding)
    assert table.numbers("year").tolist() == [1900, 1901, 1902]
    assert_array_equal(table.numbers("RedCount"), [4.5, np.nan, 1200])
    assert table.text(" site ").tolist() == ["Fôret A", "B", "C"]


def test_lines_count_from_the_top_of_the_file(read):
    table = read('Title\n\na,b\n1,"two\nlines"\n# note\n3,4\n')
    assert table.lines.tolist() == [4, 7]
    assert "A" in table
    assert table.find("c", "B") == "b"


def test_other_cells_settle_a_decimal_comma(read):
    assert read("a;b\n1,234;0,5\n").numbers("a").tolist() == [1.234]


def test_a_single_column(read):
    assert read("a\n1.5\n2\n").numbers("a").tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n1,2\n"1,234",2\n', "line 3: a is '1,234', which could mean 1234 or 1.234. Write"),
        ("a;b\n1.234;0,5\n", "line 2: a is '1.234', which could mean"),
        ("a,b\nmany,2\n", "line 2: a is 'many', which is not a number"),
        ("a,b\n1e999,2\n", "not a number"),
        ("a,b\n1,2\n1,2\n1,5,2\n", "line 4 has 3 values"),
        ('a,b\n1,2\n1,"x\n2,y\n', "quote opened on line 3 is never closed"),
        ("a,a\n1,2\n", "2 columns are named 'a'"),
        ("aa,b\n1,2\n", "no column 'a'. Did you mean 'aa'"),
        ("1,2\n3,4\n", "line 1 has no column names"),
        ("a,b\n", "nothing below"),
        ("\n", "empty"),
    ],
)
def test_errors_name_the_place_and_the_fix(read, content, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        read(content).numbers("a")


def test_published_series(real_data):
    pelts = read_table(real_data / "hudson-bay-lynx-hare.csv")
    assert (pelts.names, len(pelts), pelts.lines[0]) == (["Year", "Lynx", "Hare"], 21, 4)
    cultures = read_table(real_data / "gause_1934_book_app_t03.csv")
    assert np.isnan(cultures.numbers("individuals")[:3]).tolist() == [False, True, False]
