"""A real scheduler and two worker processes, all on loopback."""

import os
import shutil
import socket
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from cases import assert_same, pox
from invasion import invasion, presences

import gridsim
from gridsim.study.runner import dispatch

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, port = folder, [], free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._dask("scheduler", "--port", str(port))

    def add_worker(self, **environment):
        return self._dask("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)

    def _dask(self, *arguments, **environment):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        env = os.environ | environment
        process = subprocess.Popen(command, cwd=self.folder, env=env, stderr=subprocess.DEVNULL)
        self.processes.append(process)
        return process


@contextmanager
def running(folder):
    cluster = Cluster(folder)
    try:
        cluster.client = distributed.Client(cluster.address, timeout=60, set_as_default=False)
        with cluster.client:
            yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    """For a test that kills the scheduler."""
    with running(tmp_path) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def lasting(tmp_path_factory):
    with running(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def shared(lasting):
    """A scheduler with no workers."""
    yield lasting
    for worker in lasting.processes[1:]:
        worker.kill()
        worker.wait()
    while lasting.client.nthreads():
        time.sleep(0.01)


def test_searches_and_large_maps_are_the_same_on_a_cluster(shared, monkeypatch):
    monkeypatch.setattr("gridsim.study.fitting.posterior._ROUNDS", 1)
    monkeypatch.setattr("gridsim.study.fitting.posterior._SPARE_ROUNDS", 0)
    monkeypatch.setattr("gridsim.study.optimising.cross_entropy._FEWEST_ROUNDS", 2)
    client = shared.client
    shared.add_worker()
    client.wait_for_workers(1, timeout=60)
    arguments = invasion(), presences(gridsim.run(invasion())), {"c_G": (1, 3)}
    remote = gridsim.fit(*arguments, runs=20, client=client)
    assert remote.values == gridsim.fit(*arguments, runs=20).values
    noisy = arguments[0].with_values({"noise.K_G.sd": 0.3, "run.seed": 1}), arguments[1]
    remote = gridsim.forecast(*noisy, replicates=5, client=client)
    assert_same(remote, gridsim.forecast(*noisy, replicates=5))
    strip = pox(9, landscape={"shape": [1, 4]}, dispersal={"fraction": 0.2}, costs={"cull_G": 1})
    options = {"control": {"cull_G": (0, 2)}, "budget": 4, "runs": 40, "replicates": 4}
    remote = gridsim.optimise(strip, **options, client=client)
    assert remote.returns.equals(gridsim.optimise(strip, **options).returns)

    def noting(function, first, **options):
        sizes.append(len(first))
        return submit(function, first, **options)

    sizes, submit, cover = [], client.submit, np.random.default_rng(0).random((370, 370))
    monkeypatch.setattr(client, "submit", noting)
    study = pox(0.01, landscape={"cover": cover}), {"beta": [0.5, 0.6, 0.7]}
    limit = dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 MB"})
    with limit, warnings.catch_warnings(action="error", category=UserWarning):
        assert_same(gridsim.sweep(*study, client=client), gridsim.sweep(*study))
    *maps, first, second, third = sizes
    assert min(maps) >= cover.nbytes > max(first, second, third)


def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(cluster, tmp_path, monkeypatch):
    address, client, scheduler = cluster.address, cluster.client, cluster.scheduler
    victim, _ = cluster.add_worker(), cluster.add_worker()
    client.wait_for_workers(2, timeout=60)
    # A relative path that the workers, in another folder, cannot see.
    (tmp_path / "mine").mkdir()
    monkeypatch.chdir(tmp_path / "mine")
    np.savetxt(
        "map.asc",
        np.ones((6, 6)),
        header="ncols 6\nnrows 6\nxllcorner 0\nyllcorner 0\ncellsize 3000",
        comments="",
    )
    scenario = pox(30, {"seed": 5}, landscape={"cover": "map.asc"}, dispersal={"fraction": 0.2})

    def study(**where):
        return gridsim.sweep(scenario, {"beta": [0.5, 0.7, 0.9]}, replicates=40, **where)

    local = study()
    assert_same(study(scheduler=address), local)

    def kill_after_two_batches(process):
        def outcome(future, runs):
            finished.append(runs)
            if len(finished) == 2:
                process.kill()
            return usual(future, runs)

        finished = []
        monkeypatch.setattr(dispatch, "_result_of", outcome)

    usual = dispatch._result_of
    kill_after_two_batches(victim)
    assert_same(study(client=client), local)
    assert victim.wait(5) != 0

    kill_after_two_batches(scheduler)
    with pytest.raises(gridsim.RunError, match="cluster went away"):
        study(scheduler=address, output="study.nc")
    monkeypatch.setattr(dispatch, "_result_of", usual)
    assert_same(study(output="study.nc", resume=True), local)


def another_gridsim(folder, kind):
    """The path to a copy that differs from this one."""
    package = folder / "other" / "gridsim"
    shutil.copytree(Path(gridsim.__file__).parent, package)
    (package / "_version.py").write_text('__version__ = "0.9.7"')
    if kind == "older":  # as 1.0, which has no code to check its own version
        (package / "study" / "runner" / "cluster.py").unlink()
    if kind == "missing":
        (package / "__init__.py").write_text("raise ModuleNotFoundError")
    return str(package.parent)


@pytest.mark.parametrize(
    ("kind", "has"),
    [("newer", "gridsim 0.9.7"), ("older", "gridsim 0.9.7"), ("missing", "no gridsim")],
)
def test_a_worker_of_another_version_is_refused(shared, tmp_path, monkeypatch, kind, has):
    cluster = shared
    refusal = f"worker.* has {has}, and this machine has gridsim {gridsim.__version__}"
    other, output = another_gridsim(tmp_path, kind), tmp_path / "study.nc"

    # It joins only once the study has begun, and is waiting for workers.
    def join(code, text):
        cluster.add_worker(PYTHONPATH=other)

    monkeypatch.setattr("gridsim.study.runner.cluster.warn", join)
    with pytest.raises(gridsim.InputError, match=refusal):
        gridsim.sweep("logistic", {"r": [1, 2]}, output, client=cluster.client)
    assert not list(tmp_path.glob("study.nc*"))

    # It is there from the start, and then nothing at all is sent.
    monkeypatch.setattr(cluster.client, "submit", None)
    with pytest.raises(gridsim.InputError, match=refusal):
        gridsim.threshold("logistic", {"r": (1, 2)}, client=cluster.client)


@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_losing_the_scheduler_prints_no_traceback(cluster, tmp_path, how):
    cluster.add_worker()
    line = f"sweep grid-11x11 --replicates 100000 -o s.nc --scheduler {cluster.address}"
    command = [sys.executable, "-m", "gridsim", *line.split(), "--set", "run.duration=2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as study:
        while not list(tmp_path.glob("s.nc.partial/batch-*")):
            assert study.poll() is None, study.stderr.read()
            time.sleep(0.05)
        getattr(cluster.scheduler, how)()
        printed = study.communicate(timeout=120)[1]
    assert study.returncode == 1 and "Error: The cluster went away" in printed
    assert "Traceback" not in printed
    assert list(tmp_path.glob("s.nc.partial/batch-*"))


def test_a_client_that_has_lost_its_scheduler(lasting):
    client = distributed.Client(lasting.address, set_as_default=False)
    client.close()
    with pytest.raises(gridsim.RunError, match="cluster went away"):
        gridsim.sweep("logistic", {"r": [1, 2]}, client=client)


def test_no_scheduler_there(monkeypatch):
    monkeypatch.setattr(dispatch, "CONNECT_SECONDS", 0.3)
    with pytest.raises(gridsim.InputError, match="No Dask scheduler answers"):
        gridsim.sweep("logistic", {"r": [1]}, scheduler=f"tcp://127.0.0.1:{free_port()}")
