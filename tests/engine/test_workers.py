"""Helpers rest while another program has their cores."""

from cases import assert_same

import gridsim
from gridsim.engine import workers


def test_helpers_rest_only_when_the_waiting_outweighs_the_help(monkeypatch):
    clock, contention = [0.0], workers._Contention()
    monkeypatch.setattr(workers, "perf_counter", lambda: clock[0])
    for _ in range(1000):
        contention.note(helped=0.003, waited=0.001)
    assert not contention.is_high()
    for _ in range(1000):
        contention.note(helped=0.001, waited=0.003)
    assert contention.is_high()
    clock[0] += 2.01
    assert not contention.is_high()


def test_a_run_is_the_same_if_they_come_and_go(monkeypatch, two_cores):
    keys = {"landscape.shape": [60, 90], "run.duration": 6, "run.stochastic": True, "run.seed": 1}
    alone = gridsim.run("grid-11x11", set=keys, threads=1)
    turns = iter([True, False, False] * 1000)
    monkeypatch.setattr(workers._Contention, "is_high", lambda _: next(turns))
    assert_same(alone, gridsim.run("grid-11x11", set=keys))
    assert len(list(turns)) < 2990
