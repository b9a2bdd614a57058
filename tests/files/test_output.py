import errno
import os

import pytest
from disks import contents

from gridsim.errors import InputError, RunError, on_command_line
from gridsim.files.output import check_output, together, writing


def test_a_file_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "new" / "a.txt"
    with writing(path, overwrite=False) as temporary:
        temporary.write_text("done")
        assert not path.exists()
    assert path.read_text() == "done"
    assert list(path.parent.iterdir()) == [path]


def test_a_failure_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(RunError, match="No space"), writing(path, overwrite=True) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "No space left")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"), [("a", "overwrite=True"), (".", "a folder"), ("a/b", "cannot write there")]
)
def test_unusable_outputs(tmp_path, name, message):
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, overwrite=False)


def test_the_command_line_is_told_of_the_flag(tmp_path):
    (tmp_path / "a").touch()
    with on_command_line(), pytest.raises(InputError, match="use --overwrite"):
        check_output(tmp_path / "a", overwrite=False)


def write(*paths):
    for path in paths:
        with writing(path, overwrite=True) as temporary:
            temporary.write_text("new")


def test_a_set_appears_when_the_outermost_block_ends_and_holds_back_no_other_file(tmp_path):
    a, b, other = (tmp_path / name for name in ("a", "b", "other"))
    a.write_text("old")
    (tmp_path / "a.aux.xml").write_text("its statistics")
    with together([a], overwrite=True):
        with together([b], overwrite=False):
            write(a, b, other)
        assert (a.read_text(), b.exists(), other.read_text()) == ("old", False, "new")
    assert contents(tmp_path) == {"a": b"new", "b": b"new", "other": b"new"}


@pytest.mark.parametrize("fault", [OSError(errno.EIO, "Gone"), KeyboardInterrupt()])
@pytest.mark.parametrize("fatal", range(5))
def test_a_set_that_fails_at_any_rename_changes_nothing(tmp_path, monkeypatch, fatal, fault):
    earlier = {"a": b"old", "a.aux.xml": b"its projection", "c": b"old"}
    for name, text in earlier.items():
        (tmp_path / name).write_bytes(text)
    paths, replace, seen = [tmp_path / name for name in "abc"], os.replace, []

    def failing(source, target):
        seen.append({each.read_text() for each in paths if each.exists()})
        if len(seen) == fatal + 1:
            raise fault
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((RunError, KeyboardInterrupt)), together(paths, overwrite=True):
        write(*paths)
    assert contents(tmp_path) == earlier
    assert {"old", "new"} not in seen  # as a kill at that moment would have left them


def test_a_set_whose_last_file_cannot_be_written_leaves_none(tmp_path):
    a, b = tmp_path / "a", tmp_path / "b"
    with pytest.raises(RunError, match="b: .*none of the files"), together([a, b], False):
        write(a)
        with writing(b, overwrite=False):
            raise OSError(errno.ENOSPC, "No space left")
    assert contents(tmp_path) == {}
