"""tests/format1 and format2 hold stored files. Every later version must open them as they are."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from cases import assert_same

import gridsim


@pytest.fixture(autouse=True, params=[1, 2])
def version(request, tmp_path, monkeypatch):
    stored = Path(__file__).parents[1] / f"format{request.param}"
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "copy"))
    return request.param


def assert_matches_the_stored_result(result):
    stored = xr.load_dataset("result.nc")
    xr.testing.assert_allclose(result[list(stored.data_vars)], stored, rtol=1e-4)


def test_the_scenario_and_model_still_give_the_result():
    assert_matches_the_stored_result(gridsim.run("inputs/scenario.toml"))


def test_the_result_opens_and_reruns():
    shutil.rmtree("inputs")
    assert "died out in year 8.88 (fewer than 5 were left)" in " ".join(
        gridsim.summarise("result.nc")
    )
    assert_matches_the_stored_result(gridsim.run("result.nc"))


def test_the_checkpoint_resumes():
    assert_matches_the_stored_result(gridsim.run("inputs/scenario.toml", "run.nc", resume=True))


def test_a_checkpoint_that_can_be_upgraded_is_not_run_again():
    with np.load("run.nc.partial/checkpoint.npz") as stored:
        marked = dict(stored)
    marked["ledger"][0] += 1000
    np.savez("run.nc.partial/checkpoint.npz", **marked)
    assert gridsim.run("inputs/scenario.toml", "run.nc", resume=True).deer_released[-1] > 1000


def test_the_unfinished_study_resumes_to_the_stored_sweep(version):
    resumed = gridsim.sweep(
        "inputs/scenario.toml",
        {"births": [0.3, 0.6]},
        "study.nc",
        replicates=3,
        set={"run.seed": 1},
        maps=version > 1,
        resume=True,
    )
    stored = gridsim.open_result("sweep.nc")
    assert_same(resumed[list(stored.data_vars)], stored)


def test_the_release_stays_in_place_on_other_tiles():
    keys = {"landscape.resolution": 1000, "initial.adult": 0, "run.duration": 1.5, "zones": {}}
    with pytest.warns(gridsim.GridsimWarning):
        end = gridsim.run("result.nc", set=keys | {"change": [], "barrier": []}).adult[-1]
    held = end.where(end > 0, drop=True)
    assert abs(held.x.item() - 301_000) <= 500 and abs(held.y.item() - 605_000) <= 500


@pytest.mark.parametrize("version", [1], indirect=True)
def test_the_first_formats_ensembles_are_recounted_where_a_species_never_established():
    stored = xr.load_dataset("sweep.nc")
    stored.deer_fate[0, 1], stored.deer_extinction_time[0] = 0, np.nan
    stored.to_netcdf("never.nc")
    with pytest.warns(gridsim.GridsimWarning, match="never reached"):
        chance = gridsim.open_result("never.nc").deer_extinction_probability[0]
    np.testing.assert_allclose(chance, 1 / 3)


def test_only_a_first_format_run_that_may_have_leapt_is_said_to_differ(version, recwarn):
    stored = xr.load_dataset("result.nc").assign_attrs(seed=1)
    gridsim.load_scenario(stored)
    assert not recwarn
    gridsim.load_scenario(stored.assign(adult=stored.adult * 50))
    assert ["from gridsim 1.0" in str(each.message) for each in recwarn] == [True] * (version == 1)


@pytest.mark.parametrize("version", [1], indirect=True)
def test_resuming_a_first_format_study_that_may_leap_says_so(monkeypatch):
    monkeypatch.setattr("gridsim.results.older.format_1._SAFE_TILE", 30)
    keys = {"replicates": 3, "set": {"run.seed": 1}, "resume": True}
    with pytest.warns(gridsim.GridsimWarning, match="unfinished work is from gridsim 1.0"):
        gridsim.sweep("inputs/scenario.toml", {"births": [0.3, 0.6]}, "study.nc", **keys).close()
