import errno

import pytest

from gridsim.errors import InputError, RunError, on_command_line
from gridsim.files.output import check_output, writing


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
