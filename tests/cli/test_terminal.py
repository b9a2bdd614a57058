"""What someone at a terminal sees."""

import io
import sys

import pytest

from gridsim.cli import app, main


class Terminal(io.StringIO):
    def isatty(self):
        return True


def status_of(*words):
    with pytest.raises(SystemExit) as ended:
        main(list(words))
    return ended.value.code


def test_help_groups_every_command_and_cuts_none_short(capsys):
    assert status_of("--help") == 0
    text = capsys.readouterr().out
    assert "Weigh plans:" in text and "..." not in text.partition("\n")[2]
    for command in app.app.registered_commands:
        about = command.callback.__doc__.split("\n\n")[0].split()
        assert " ".join([command.name, *about]) in " ".join(text.split())


@pytest.mark.parametrize(
    ("keyboard", "status"), [(Terminal("y\n"), 0), (Terminal("\n"), 2), (io.StringIO("y\n"), 2)]
)
def test_a_file_that_exists_gets_a_question_unless_no_one_is_there(
    keyboard, status, tmp_path, monkeypatch
):
    path, screen = tmp_path / "run.nc", Terminal()
    path.write_text("mine")
    monkeypatch.setattr(sys, "stdin", keyboard)
    monkeypatch.setattr(sys, "stderr", screen)
    assert status_of("run", "logistic", "-o", str(path)) == status
    assert (path.read_bytes() == b"mine") == bool(status)
    assert screen.getvalue().count("Replace it?") == keyboard.isatty()
