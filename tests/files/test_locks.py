"""File systems with no locks. C's own flock is made to fail, so HDF5 meets that too."""

import errno
import os
import shutil
import subprocess
import sys
import time

import netCDF4
import psutil
import pytest
import xarray as xr
from cases import assert_same

import gridsim

FLOCK = """
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int flock(int descriptor, int operation) {
    char link[64], path[4096] = "";
    sprintf(link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0 || !strstr(path, getenv("NO_LOCKS_IN"))) return 0;
    errno = atoi(getenv("NO_LOCKS_ERROR"));
    return -1;
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("library") / "flock.so"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(compiler, input=FLOCK, text=True, check=True)
    return library


@pytest.fixture
def python(library, tmp_path):
    """Starts Python in a folder with no locks."""

    def start(*arguments):
        env = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
        env |= {"LD_PRELOAD": str(library), "NO_LOCKS_IN": str(tmp_path)}
        env |= {"NO_LOCKS_ERROR": str(errno.ENOLCK)}
        command = [sys.executable, *arguments]
        return subprocess.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.PIPE, text=True)

    return start


# One process meets each error in turn, as starting takes far longer than the run.
THREE_RUNS = """
import errno, os, sys
from gridsim.cli import main

for error, where in (("ENOSYS", os.getcwd()), ("ENOLCK", os.getcwd()), ("ENOTSUP", "/")):
    os.environ |= {"NO_LOCKS_ERROR": str(getattr(errno, error)), "NO_LOCKS_IN": where}
    try:
        main(["run", "logistic", "-o", f"{error}/r.nc"])
    except SystemExit as stop:
        print(f"{error} ended with {stop.code}", end="\\f", file=sys.stderr)
"""


def test_a_run_warns_and_gives_the_same_file(python, tmp_path):
    printed = python("-c", THREE_RUNS).communicate()[1].split("\f")
    for error, text in zip(["ENOSYS", "ENOLCK", "ENOTSUP"], printed[:-1], strict=True):
        assert text.endswith(f"{error} ended with 0"), text
        assert text.count("Warning") == 1 and "has no locks" in text
        assert [path.name for path in (tmp_path / error).iterdir()] == ["r.nc"]
        assert_same(xr.load_dataset(tmp_path / error / "r.nc"), gridsim.run("logistic"))
        if error != "ENOTSUP":  # With no locks anywhere, the file is made in memory.
            netCDF4.Dataset(tmp_path / error / "r.nc", "a").close()


def test_a_second_run_is_kept_out_and_a_killed_one_resumes(python, tmp_path):
    def start(line):
        return python("-m", "gridsim", *line.split())

    line = "run logistic -o r.nc --set run.checkpoint_seconds=0 --set run.duration=60"
    with start(line) as first:
        while not (tmp_path / "r.nc.partial" / "checkpoint.npz").exists():
            assert first.poll() is None, first.stderr.read()
            time.sleep(0.001)
        psutil.Process(first.pid).suspend()
        refusal = start(f"{line} --overwrite").communicate()[1]
        first.kill()
    assert "another run is writing" in refusal and "delete r.nc.partial/in-use" in refusal
    resumed = start(f"{line} --resume")
    assert "Error" not in resumed.communicate()[1] and resumed.returncode == 0
    expected = gridsim.run("logistic", set={"run.duration": 60})
    assert_same(xr.load_dataset(tmp_path / "r.nc"), expected)
