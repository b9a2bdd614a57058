"""A real scheduler and two worker processes, all on loopback."""

import socket
import subprocess
import sys

import numpy as np
import pytest
from cases import assert_same, pox

import gridsim
from gridsim.study import executors, members

distributed = pytest.importorskip("distributed")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    def dask(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *local]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    processes = [dask("scheduler", "--port", str(port))]
    processes += [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with distributed.Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield address, client, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(cluster, tmp_path, monkeypatch):
    address, client, (scheduler, victim, _) = cluster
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
        def outcome(self, future, index):
            finished.append(index)
            if len(finished) == 2:
                process.kill()
            return usual(self, future, index)

        finished = []
        monkeypatch.setattr(members.Members, "_outcome", outcome)

    usual = members.Members._outcome
    kill_after_two_batches(victim)
    assert_same(study(client=client), local)
    assert victim.wait(5) != 0

    kill_after_two_batches(scheduler)
    with pytest.raises(gridsim.RunError, match="cluster went away"):
        study(scheduler=address, output="study.nc")
    monkeypatch.setattr(members.Members, "_outcome", usual)
    assert_same(study(output="study.nc", resume=True), local)


def test_no_scheduler_there(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
    with pytest.raises(gridsim.InputError, match="No Dask scheduler answers"):
        gridsim.sweep("logistic", {"r": [1]}, scheduler=f"tcp://127.0.0.1:{free_port()}")
