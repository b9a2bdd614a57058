"""Each command once, through the installed program, as a user's shell starts it."""

import os
import shutil
import signal
import subprocess
import sysconfig
from functools import partial
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from typer.main import get_command

from gridsim.cli import main
from gridsim.cli.app import app

PROGRAM = shutil.which("gridsim", path=sysconfig.get_path("scripts"))
COMMANDS = list(get_command(app).commands)
# In order, with something that each must print.
LINES = {
    "list squirrelpox": "1/(animal year)",
    "init grid-11x11": "Wrote grid-11x11.toml",
    "check grid-11x11.toml --map": "121 open",
    "run grid-11x11.toml -o r.nc": "67.98",
    "compare grid-11x11.toml": "11.472",
    "optimise grid-11x11 --control cull_G=0:2 --budget 5 --units 6 --runs 40 "
    "--set costs.cull_G=1 --set run.duration=9": "Best plan found",
    "plot r.nc": "r.png",
    "animate r.nc --max-frames 3": "r.gif",
    "report r.nc": "r.html",
    "export logistic --set r=0.5 --variable N -o seen.csv": "seen.csv",
    "spread r.nc": "The front moved",
    "equilibria single-square": "R0 in grey alone: 4.18",
    "cycles predator-prey": "5.4797",
    "sweep single-square --vary beta=0.6,0.7": "17.942",
    "threshold single-square --vary beta=0.5:0.6": "It tips at beta = 0.5",
    "sensitivity logistic --vary K=50:90 --vary r=1:2 --measure N_total --samples 64": "K ",
    "score grid-11x11 places.csv --years 30": "position alone",
    "fit logistic seen.csv --free r --match N=N_total --starts 1": " 0.5 ",
    "forecast logistic seen.csv --species N=N_total --set noise.K.sd=0.1": "is a forecast",
}


def test_each_command_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS")
    assert {line.split()[0] for line in LINES} == set(COMMANDS) - {"explore"}
    places = [f"{n},{m},{'grey' if n + m < 8 else 'red'}" for n in range(11) for m in range(11)]
    (tmp_path / "places.csv").write_text("\n".join(["row,col,species", *places]))
    for line, expected in LINES.items():
        command = [PROGRAM, *line.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and expected in done.stdout, (line, done.stdout, done.stderr)
        assert "Warning" not in done.stderr, (line, done.stderr)


@pytest.mark.skipif(os.name == "nt", reason="needs Ctrl-C as a signal")
def test_explore_serves_at_the_address_that_it_prints_until_ctrl_c(tmp_path):
    command = [PROGRAM, "explore", "island", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # Background jobs ignore it.
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=listen, **pipes) as server:
        try:
            address = server.stdout.readline().split()[-1]
            with build_opener(ProxyHandler({})).open(address + "begin", b"{}") as answer:
                assert b"feeders" in answer.read()
            server.send_signal(signal.SIGINT)
            assert (server.wait(60), server.stderr.read()) == (0, "")
        finally:
            server.kill()


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_each_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([*command.split(), "--help"])
    assert stop.value.code == 0 and f"Usage: gridsim {command}" in capsys.readouterr().out


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_printing_to_a_full_disk(unbuffered):
    env = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([PROGRAM, "list"], stdout=full, stderr=subprocess.PIPE, env=env)
    (message,) = done.stderr.decode().splitlines()
    assert done.returncode == 1 and "could not be written (No space left" in message
