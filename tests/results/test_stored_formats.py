"""tests/format1 holds files made by gridsim 1.0. Every later version must open them as they are."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from cases import assert_same

import gridsim


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parents[1] / "format1", tmp_path / "format1"))


def assert_matches_the_stored_result(result):
    stored = xr.load_dataset("result.nc")
    xr.testing.assert_allclose(result[list(stored.data_vars)], stored, rtol=1e-4)


def test_the_scenario_and_model_still_give_the_result():
    assert_matches_the_stored_result(gridsim.run("inputs/scenario.toml"))


def test_the_result_opens_and_reruns():
    shutil.rmtree("inputs")
    assert "In glen: deer extinct (below 5) at year 8.877" in " ".join(
        gridsim.summarise("result.nc")
    )
    assert_matches_the_stored_result(gridsim.run("result.nc"))


def test_the_checkpoint_resumes():
    assert_matches_the_stored_result(gridsim.run("inputs/scenario.toml", "run.nc", resume=True))


def test_the_unfinished_study_resumes_to_the_stored_sweep():
    resumed = gridsim.sweep(
        "inputs/scenario.toml",
        {"births": [0.3, 0.6]},
        "study.nc",
        replicates=3,
        set={"run.seed": 1},
        resume=True,
    )
    assert_same(resumed, gridsim.open_result("sweep.nc"))
