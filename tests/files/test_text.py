import pytest

from gridsim.errors import GridsimWarning, InputError
from gridsim.files.text import read_text, read_toml, require_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "a").write_bytes("forêt\r\nb\rc".encode(encoding))
    assert read_text(tmp_path / "a", 100) == "forêt\nb\nc"


def test_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "a").write_bytes("a\nforêt".encode("cp1252"))
    with pytest.warns(GridsimWarning, match="line 2 is not UTF-8"):
        assert read_text(tmp_path / "a", 100) == "a\nforêt"


@pytest.mark.parametrize(("raw", "message"), [(b"ab\0c", "not a text"), (b"a" * 11, "larger than")])
def test_binary_and_oversized_files(tmp_path, raw, message):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 10)


def test_missing_files(tmp_path):
    (tmp_path / "woods.asc").touch()
    with pytest.raises(InputError, match="Did you mean 'woods.asc'"):
        require_file(tmp_path / "wood.asc")
    with pytest.raises(InputError, match="this is a folder"):
        require_file(tmp_path)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("a = 0,5", "decimal point"), ("a = \u201cb\u201d", "straight"), (r'a = "C:\maps"', "with /")],
)
def test_toml_errors_show_the_line_and_a_remedy(tmp_path, line, remedy):
    (tmp_path / "a").write_text(f"b = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=remedy) as caught:
        read_toml(tmp_path / "a")
    assert line in str(caught.value)
