import logging
import os
import signal
import subprocess
import sys
import time

import numba
import psutil
import pytest
from disks import room_for

from gridsim.engine.codegen import cache
from gridsim.errors import RunError

SOURCE = "import numba\nkernel = numba.njit(lambda x: x * 21)\n"


@pytest.fixture
def compiles(monkeypatch, tmp_path, caplog):
    """Loads a tiny kernel as a new process would, checks it, and says whether it was compiled."""
    monkeypatch.setenv("GRIDSIM_CACHE", str(tmp_path / "cache"))

    def load():
        monkeypatch.setattr(cache, "_loaded", {})
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            kernel = cache.load_kernel(SOURCE, (2,), "a test")
        assert kernel(2) == 42
        assert ("Compiling a test" in caplog.text) == bool(kernel.stats.cache_misses)
        return bool(kernel.stats.cache_misses)

    return load


def test_a_kernel_is_compiled_once(compiles):
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[: len(data) // 2] + b"\xff\x00\xff" + data[len(data) // 2 + 3 :],
    ],
)
def test_a_damaged_kernel_is_compiled_again(compiles, damage):
    compiles()
    (archive,) = cache.cache_folder().iterdir()
    archive.write_bytes(damage(archive.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_cache_that_cannot_be_written_only_costs_time(compiles, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert [compiles(), compiles()] == [True, True]


def test_numbas_own_cache_folder_is_neither_needed_nor_littered(compiles, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    assert [compiles(), compiles()] == [True, False]
    assert list((tmp_path / "numba").iterdir()) == []


def test_a_full_temporary_folder_is_named(compiles):
    with room_for(10), pytest.raises(RunError, match="temporary folder.*TMPDIR"):
        compiles()


def test_no_room_for_the_compiled_code_only_costs_time(compiles):
    with room_for(2000):  # enough for the source alone
        assert [compiles(), compiles()] == [True, True]


def test_several_first_runs_at_once(tmp_path):
    script = (
        "from gridsim.engine.codegen.cache import load_kernel;"
        f"print(load_kernel({SOURCE!r}, (2,), '')(2))"
    )
    env = os.environ | {"GRIDSIM_CACHE": str(tmp_path)}
    runs = [
        subprocess.Popen([sys.executable, "-c", script], env=env, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    assert [int(each.communicate()[0]) for each in runs] == [42] * 3
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("executable", [sys.executable, "/opt/qgis"])
def test_a_kernel_is_compiled_ahead_or_else_when_wanted(executable, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("GRIDSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(sys, "executable", executable)
    source = f"import numba\n@numba.njit\ndef kernel(x): return x + 1  # {len(executable)}\n"
    cache.compile_ahead(source, (1,))
    assert cache.load_kernel(source, (1,), "a trial")(41) == 42
    assert ("Compiling a trial" in caplog.text) == (executable == "/opt/qgis")


ENDLESS = """
import os, pathlib, time
pathlib.Path({folder!r}, f"{{os.getpid()}}.pid").touch()
time.sleep(600)  # {which}
"""
WAITING = """
import sys
from gridsim.engine.codegen import cache
from gridsim.engine.interrupts import deferring_interrupt
cache.compile_ahead(sys.argv[1], (1,))
with deferring_interrupt():
    cache.load_kernel(sys.argv[2], (1,), "a trial")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_ctrl_c_does_not_wait_for_a_kernel_and_leaves_no_process(tmp_path):
    sources = [ENDLESS.format(folder=str(tmp_path), which=which) for which in range(2)]
    (tmp_path / "temporary").mkdir()
    process = subprocess.Popen(
        [sys.executable, "-c", WAITING, *sources],
        env=os.environ | {"TMPDIR": str(tmp_path / "temporary")},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(started := list(tmp_path.glob("*.pid"))) < 2 and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
    assert not any(psutil.pid_exists(int(each.stem)) for each in started)
    assert not list((tmp_path / "temporary").iterdir())
