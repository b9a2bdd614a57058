import json
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from gridsim.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. Gives what it printed: its errors, if it failed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return err if status and err else out

    return run


def test_run_says_what_happened_and_what_it_wrote(cli):
    printed = cli("run single-square --set beta=0.6 --set run.duration=50")
    assert "died out in year 17.94" in printed and "Grey squirrels arrived in year 0" in printed
    assert xr.load_dataset("outputs/single-square.nc").time[-1] == 50
    assert "--overwrite" in cli("run single-square", 2)
    assert "11.47" in cli("run single-square --overwrite")
    assert "11.47" in cli("run outputs/single-square.nc -o again.nc")


def test_outputs_are_drawn_beside_the_result_and_checked_first(cli):
    asked = "run logistic --set outputs.animation=true --set outputs.plot=true "
    asked += "--set outputs.report=true"
    Path("a.html").write_text("mine")
    assert "a.html: the file already exists" in cli(f"{asked} -o a.nc", 2)
    cli(f"{asked} --set run.save_every=10 -o b.nc")
    assert sorted(path.name for path in Path().iterdir()) == [
        "a.html",
        "b.gif",
        "b.html",
        "b.nc",
        "b.png",
    ]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("run single-sqare", 2, "Did you mean 'single-square'"),
        ("run missing.toml", 2, "missing.toml: no such file"),
        ("run single-square --set beta", 2, "should be KEY=VALUE"),
        ("run single-square --set beta=nan", 2, "finite"),
        ("run single-square --set beta=0,6", 2, "no quotes or comma"),
        ("run single-square --threads 0", 2, "from 1 to"),
        ("run single-square -o mine.toml --overwrite", 2, "results are NetCDF"),
        ("run single-square -o .", 2, "this is a folder"),
        ("run britain --set release.0.lon=-4.5 --set release.0.lat=53.8", 2, "nearest open tile"),
        ("run exponential --set r=99", 1, "blew up"),
        ("sweep logistic --vary r=1:2", 2, "LO:HI:N"),
        ("threshold logistic --vary r=2:1", 2, "the lower first"),
        ("compare grid-11x11 --species gray", 2, "Did you mean 'grey'"),
        ("export nothing.nc", 2, "no such file"),
        ("list squirelpox", 2, "Did you mean"),
    ],
)
def test_errors(cli, line, status, message):
    assert message in cli(line, status)
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_an_unwritable_output(cli):
    Path("file").touch()
    assert "cannot write there" in cli("run single-square -o file/out.nc", 2)


def test_list_init_and_check(cli):
    assert "britain" in cli("list") and "1/(animal year)" in cli("list squirrelpox")
    cli("init pine-marten")
    assert "V_R' = " in cli("list pine-marten-model.toml") and "V_R' = " in cli(
        "list pine-marten.toml"
    )
    assert "225 open, of 15 x 15" in cli("check pine-marten.toml")


def test_compare(cli):
    printed = cli("compare grid-11x11")
    assert all(time in printed for time in ("67.976", "61.612", "11.472"))
    assert Path("outputs/grid-11x11-compare.png").stat().st_size > 10_000
    assert "grey squirrels removed" in cli("compare stronghold stronghold-no-cull")


def test_json(cli):
    centre = json.loads(cli("equilibria predator-prey --json"))[1]
    assert centre["state"] == pytest.approx({"prey": 20, "predator": 10})
    assert (centre["kind"], centre["oscillates"]) == ("centre", True)
    assert centre["eigenvalues"][1] == pytest.approx([0, 1.5**0.5])
    assert json.loads(cli("cycles predator-prey --json"))["period"] == pytest.approx(
        5.47972, abs=1e-4
    )
    assert json.loads(cli("threshold single-square --vary beta=0.7:0.9 --json"))["value"] is None
    assert json.loads(cli("spread logistic --json"))["front_speed"] is None


def test_plain_words(cli):
    assert "Outcome: they coexist." in cli("equilibria uk-competition")
    assert "R0 in grey alone: 4.18" in cli("equilibria single-square")
    assert "It tends to prey 22.0779, predator 7.79221" in cli("cycles predator-prey-crowding")
    assert "does not tip" in cli("threshold single-square --vary beta=0.7:0.9")


def test_sweeps(cli):
    printed = cli(
        "sweep single-square --vary beta=0.5:0.7:3 "
        "--vary model=squirrelpox,squirrelpox-published -o s.nc"
    )
    assert "17.942" in printed and "not by year 80" in printed
    assert xr.load_dataset("s.nc").beta.values.tolist() == [0.5, 0.6, 0.7]
    assert "in 9 runs of 10" in cli("sweep exponential --replicates 50")
    assert "1 of 2 runs failed" in cli("sweep exponential --vary r=1,99 -o f.nc", 1)
    assert xr.load_dataset("f.nc").failed.values.tolist() == [0, 1]


def test_sensitivity_and_fit(cli):
    found = json.loads(
        cli(
            "sensitivity logistic --vary K=50:90 --vary r=1:2 --measure N_total --samples 64 --json"
        )
    )
    assert found["K"]["total"] > 0.9 > 0.01 > found["r"]["total"]
    cli("export logistic --set r=0.5 --set K=70 --variable N -o seen.csv")
    fitted = json.loads(
        cli("fit logistic seen.csv --free r,K --match N=N_total -o fit.toml --json")
    )
    assert fitted["values"] == pytest.approx({"r": 0.5, "K": 70}) and Path("fit.png").exists()
    assert "valid" in cli("check fit.toml")


def test_help_imports_nothing_heavy():
    script = (
        "import sys, gridsim.cli; print({'numpy', 'pydantic', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
