"""These really kill runs."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from cases import assert_same

import gridsim
from gridsim.results.checkpoint import read_header, save_checkpoint

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
LONG = {
    "landscape.shape": [40, 40],
    "run.duration": 200,
    "run.save_every": 1.5,
    "run.checkpoint_seconds": 0,
}
LONG |= {"release.0.animals.S_G": 90, "change.0.start": 20, "change.0.set.c_R": 0.61}


def start(output, settings, *flags, **options):
    sets = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    command = [sys.executable, "-m", "gridsim", "run", "grid-11x11", "-o", output, *sets, *flags]
    return subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, **options
    )


def wait_for_frames(process, output, count):
    frames = output.with_name(f"{output.name}.partial") / "frames.bin"
    while not (frames.exists() and frames.stat().st_size >= count * 5 * 4 * 1600):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.001)


@pytest.mark.parametrize("more", [{}, {"run.stochastic": True}])
def test_a_killed_run_resumes_bit_for_bit(tmp_path, more):
    output, settings = tmp_path / "run.nc", LONG | more
    for frames in (5, 40, 134):  # the last is while the NetCDF file is being written
        process = start(output, settings, "--resume")
        wait_for_frames(process, output, frames)
        process.kill()
        process.communicate()
        assert not output.exists()
    with pytest.raises(gridsim.InputError, match="has not finished"):
        gridsim.open_result(output)
    with pytest.raises(gridsim.InputError, match="unfinished run.*resume=True"):
        gridsim.run("grid-11x11", output, set=settings)
    seed = read_header(tmp_path / "run.nc.partial")["seed"]
    with gridsim.run("grid-11x11", output, set=settings, resume=True) as resumed:
        assert_same(resumed, gridsim.run("grid-11x11", set=settings | {"run.seed": seed}))
    assert list(tmp_path.iterdir()) == [output]


@posix_only
def test_ctrl_c_saves_at_once_and_a_second_run_cannot_share_the_output(tmp_path):
    output, settings = (
        tmp_path / "run.nc",
        LONG | {"run.checkpoint_seconds": 999, "run.duration": 600},
    )
    process = start(
        output, settings, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    wait_for_frames(process, output, 5)
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(gridsim.InputError, match="another run is writing"):
        gridsim.run("logistic", output, overwrite=True)
    process.send_signal(signal.SIGINT)
    process.send_signal(signal.SIGCONT)
    assert "--resume" in process.communicate()[1] and process.returncode == 130
    with pytest.raises(gridsim.InputError, match=r"changed since this run began \(parameters\)"):
        gridsim.run("grid-11x11", output, set=settings | {"beta": 0.5}, resume=True)
    with gridsim.run("grid-11x11", output, set=settings, resume=True) as resumed:
        assert_same(resumed, gridsim.run("grid-11x11", set=settings))


@posix_only
def test_a_run_that_cannot_write_any_more_resumes(tmp_path):
    import resource

    output, expected = tmp_path / "run.nc", gridsim.run("grid-11x11", set=LONG)
    process = start(
        output, LONG, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6,) * 2)
    )
    printed = process.communicate()[1]
    assert process.returncode == 1 and "Make room" in printed and "Traceback" not in printed
    with gridsim.run("grid-11x11", output, set=LONG, resume=True) as resumed:
        assert_same(resumed, expected)


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    np.savetxt(
        tmp_path / "map.asc",
        [[1, 0.5]],
        header="ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 5000",
        comments="",
    )
    settings = {"landscape.habitat": tmp_path / "map.asc", "run.checkpoint_seconds": 0}

    def resume():
        return gridsim.run("logistic", tmp_path / "run.nc", set=settings, resume=True)

    with monkeypatch.context() as patch:
        patch.setattr("gridsim.simulate.build_result", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            resume()
    return resume


def test_resume_refuses_a_changed_input(unfinished, tmp_path):
    (tmp_path / "map.asc").write_text((tmp_path / "map.asc").read_text().replace("5.0", "4.0"))
    with pytest.raises(gridsim.InputError, match="changed since.*map.asc"):
        unfinished()


@pytest.mark.parametrize("name", ["checkpoint.npz", "frames.bin"])
def test_resume_refuses_damage(unfinished, tmp_path, name):
    os.truncate(tmp_path / "run.nc.partial" / name, 100)
    with pytest.raises(gridsim.InputError, match="damaged.*overwrite=True"):
        unfinished()


def test_a_full_temporary_folder_does_not_cost_the_checkpoint(tmp_path, monkeypatch):
    def stop_after_a_checkpoint(*arguments):
        save_checkpoint(*arguments)
        raise KeyboardInterrupt

    output, settings = tmp_path / "run.nc", {"run.checkpoint_seconds": 0}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("gridsim.results.checkpoint.save_checkpoint", stop_after_a_checkpoint)
        gridsim.run("logistic", output, set=settings)
    with monkeypatch.context() as patch:
        patch.setattr("gridsim.engine.codegen.cache._loaded", {})
        patch.setattr("tempfile.tempdir", str(tmp_path / "not there"))
        with pytest.raises(gridsim.RunError, match="^Preparing.*TMPDIR"):
            gridsim.run("logistic", output, set=settings, resume=True)
        with pytest.raises(gridsim.RunError, match="^Preparing.*TMPDIR"):  # not a failed member
            gridsim.sweep("grid-11x11", {"beta": [0.5, 0.6]})
    assert (tmp_path / "run.nc.partial" / "checkpoint.npz").exists()
    assert_same(gridsim.run("logistic", output, set=settings, resume=True), gridsim.run("logistic"))


def test_resuming_a_finished_run_gives_it_back_and_never_replaces_another(unfinished, tmp_path):
    assert_same(unfinished(), unfinished())
    with pytest.raises(gridsim.InputError, match="finished result of a different scenario"):
        gridsim.run("logistic", tmp_path / "run.nc", resume=True)
