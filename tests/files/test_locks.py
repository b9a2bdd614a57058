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


@pytest.fixture
def start(tmp_path, tmp_path_factory):
    """Starts a command in a folder with no locks."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("library") / "flock.so"
    compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
    subprocess.run(compiler, input=FLOCK, text=True, check=True)

    def start(line, error=errno.ENOLCK, where=tmp_path):
        env = {k: v for k, v in os.environ.items() if k != "HDF5_USE_FILE_LOCKING"}
        env |= {"LD_PRELOAD": str(library), "NO_LOCKS_IN": str(where), "NO_LOCKS_ERROR": str(error)}
        command = [sys.executable, "-m", "gridsim", *line.split()]
        return subprocess.Popen(command, cwd=tmp_path, env=env, stderr=subprocess.PIPE, text=True)

    return start


@pytest.mark.parametrize(
    ("error", "everywhere"), [(errno.ENOSYS, False), (errno.ENOLCK, False), (errno.ENOTSUP, True)]
)
def test_a_run_warns_and_gives_the_same_file(start, tmp_path, error, everywhere):
    run = start("run logistic -o r.nc", error, "/" if everywhere else tmp_path)
    printed = run.communicate()[1]
    assert run.returncode == 0, printed
    assert printed.count("Warning") == 1 and "has no locks" in printed
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]
    assert_same(xr.load_dataset(tmp_path / "r.nc"), gridsim.run("logistic"))
    if not everywhere:
        netCDF4.Dataset(tmp_path / "r.nc", "a").close()


def test_a_second_run_is_kept_out_and_a_killed_one_resumes(start, tmp_path):
    line = "run logistic -o r.nc --set run.checkpoint_seconds=0 --set run.duration=300"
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
    expected = gridsim.run("logistic", set={"run.duration": 300})
    assert_same(xr.load_dataset(tmp_path / "r.nc"), expected)
