"""Runs side by side are each the run alone, and those that can be packed really are."""

import json

import numpy as np
import pytest
from cases import pox
from numpy.testing import assert_allclose

import gridsim
from gridsim.study.runner import dispatch
from gridsim.study.runner.batch import run_batch

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")

WOODS = pox(
    4,
    {"seed": 5},
    landscape={"habitat": np.array([[1, 0.7, 0, 1], [0.4, 1, 0.2, 0.9]]), "resolution": 3000},
    dispersal={"fraction": 0.3},
    zones={"east": [6000, 0, 12000, 3000]},
    release=[{"row": 0, "col": 0, "animals": {"S_G": 40, "I_G": 2}}],
    change=[{"start": 1, "zone": "east", "set": {"cull_G": 0.4, "K_R": 30}}],
    costs={"cull_G": 7},
)


def drawn(key, low, high):
    return {"uncertain": {key: {"uniform": [low, high]}}}


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize(
    ("keys", "batches"),
    [
        (drawn("beta", 0.3, 0.9), 1),
        (drawn("K_R", 20, 70), 1),
        (drawn("change.0.set.cull_G", 0.1, 2), 1),
        (drawn("change.0.set.K_R", 5, 50), 1),
        (drawn("release.0.animals.S_G", 5, 50), 1),
        ({"change.0.chance": 0.3, "change.0.set": {"cull_G": 3}}, 1),
        # These would give the runs different stops.
        (drawn("change.0.start", 0.5, 2), 5),
        ({"change.0.chance": 0.3, "change.0.season": [0.2, 0.45]}, 5),
    ],
    ids=str,
)
def test_each_has_its_own_draws(keys, batches, stochastic, monkeypatch):
    def counted(batch, abandoned):
        seen.append(batch)
        return run_batch(batch, abandoned)

    seen, scenario = [], WOODS.with_values(keys | {"run.stochastic": stochastic})
    monkeypatch.setattr(dispatch, "run_batch", counted)
    study = gridsim.sweep(scenario, replicates=5, maps=True)
    assert len(seen) == batches and not study.failed.any()
    assert len(np.unique(study.S_G.sum(["time", "y", "x"]))) > 2
    for replicate in range(5):
        alone = gridsim.run(scenario, set={"run.replicate": replicate})
        for name in ("S_R", "S_G", "cost", "grey_all_removed", "red_zone_total"):
            assert_allclose(study[name][replicate], alone[name], 1e-12, err_msg=name)


@pytest.mark.parametrize("shape", [[1, 1], [1, 2]])
@pytest.mark.parametrize("formula", ["K_R - K_G + 40", "sqrt(K_R - K_G + 40)"])
def test_a_start_that_only_two_values_together_make_impossible_fails(formula, shape):
    scenario = pox(1, landscape={"shape": shape}, initial={"S_R": formula})
    study = gridsim.sweep(scenario, {"K_R": [60, 30], "K_G": [50, 100]})
    assert study.failed.values.tolist() == [[0, 0], [0, 1]] and "initial.S_R" in study.failures
    assert study.red_total[1, 1].isnull().all() and study.red_total[1, 0, 0] > 0


def test_a_refused_run_does_not_speak_for_the_others():
    woods = {"shape": [4, 5], "resolution": 2000, "cover": 0.8}
    release = [{"row": 0, "col": 0, "animals": {"S_G": 18, "I_G": 2}}]
    scenario = pox(8, {"seed": 3}, landscape=woods, dispersal={"fraction": 0.2}, release=release)
    scenario = scenario.with_values(drawn("a_G", 0.2, 1) | {"beta": 0.9})
    study = gridsim.sweep(scenario, replicates=3)
    (alone,) = json.loads(gridsim.run(scenario, set={"run.replicate": 1}).warnings)
    assert study.failed.values.tolist() == [1, 0, 0] and "had grown from" in alone
    assert alone in json.loads(study.warnings)


def test_a_warning_that_only_two_values_together_earn_is_given():
    scenario = pox(1, landscape={"shape": [2, 2], "resolution": 1000}, release=[])
    scenario = scenario.with_values({"run.stochastic": True, "dispersal.fraction": 0.2})
    vary = {"initial.S_G": [0, 1], "K_G": [900, 5], "K_R": [900]}
    study = gridsim.sweep(scenario, vary)
    assert "With initial.S_G=1, K_G=5" in study.warnings and "capacity for grey" in study.warnings
