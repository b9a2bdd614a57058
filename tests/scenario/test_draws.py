"""Uncertain values, and good and bad years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gridsim
from gridsim.results import scenario_keys
from gridsim.scenario.draws import drawn_values


def growing(**keys):
    usual = {"model": "exponential", "parameters": {"r": 0.1}, "initial": {"N": 5}}
    return gridsim.Scenario(**usual | {"run": {"duration": 4, "seed": 7}} | keys)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"uniform": [0.2, 0.9]}, stats.uniform(0.2, 0.7)),
        ({"normal": [0.3, 0.4]}, stats.truncnorm(-0.75, np.inf, 0.3, 0.4)),  # r is at least 0
        ({"lognormal": [0.3, 1.7]}, stats.lognorm(np.log(1.7), scale=0.3)),
    ],
)
def test_distributions(entry, expected):
    scenario = growing(model="logistic", uncertain={"r": entry})
    draws = [drawn_values(scenario, replicate, {})["r"] for replicate in range(6000)]
    assert stats.kstest(draws, expected.cdf).pvalue > 0.01


def test_each_replicate_runs_and_keeps_its_own_draws(tmp_path):
    scenario = growing(uncertain={"r": {"normal": [0, 0.3]}, "initial.N": {"uniform": [1, 9]}})
    with gridsim.sweep(scenario, output=tmp_path / "a.nc", replicates=8) as study:
        assert len(set(study.r.values)) == 8
        assert_allclose(
            study.population_total.isel(time=-1), study["initial.N"] * np.exp(4 * study.r)
        )
        fifth = study.sel(replicate=5)
        assert scenario_keys(fifth)["parameters"]["r"] == fifth.r
        for alone in (gridsim.run(scenario, set={"run.replicate": 5}), gridsim.run(fifth)):
            assert_array_equal(alone.population_total, fifth.population_total)
        assert f"It drew r = {float(fifth.r):.4g}" in " ".join(gridsim.summarise(alone))
        # Setting one value holds it, and leaves the other's draws as they were.
        swept = gridsim.sweep(scenario, {"initial.N": [2, 3]}, replicates=8)
        assert_array_equal(swept.r, study.r)
        assert_allclose(
            swept.population_total.isel(time=-1), swept["initial.N"] * np.exp(4 * swept.r)
        )


def test_rows_of_a_table_are_drawn_whole_and_a_rerun_needs_no_file(tmp_path):
    (tmp_path / "draws.csv").write_text("r,initial.N\n0.1,1\n0.2,2\n0.3,3\n")
    scenario = growing(folder=tmp_path, uncertain={"from": "draws.csv"}, run={"duration": 4})
    study = gridsim.sweep(gridsim.save_scenario(scenario, tmp_path / "in/s.toml"), replicates=30)
    assert set(study["initial.N"].values) == {1, 2, 3}
    assert_allclose(study.r, study["initial.N"] / 10)
    assert gridsim.run(scenario, set={"r": 0}).population_total.std() == 0
    result = gridsim.run(scenario)
    (tmp_path / "draws.csv").unlink()
    assert_array_equal(gridsim.run(result).population_total, result.population_total)


def bad_years(scenario, **keys):
    totals = gridsim.sweep(scenario, **keys).population_total
    return np.log(totals).diff("time").values < 0


def test_bad_years_come_by_chance_and_are_the_same_for_every_plan():
    bad = {"chance": 0.2, "set": {"r": -0.4}}
    scenario = growing(change=[bad], run={"start": 2000, "duration": 50, "seed": 3})
    years = bad_years(scenario, replicates=40)
    assert years.mean() == pytest.approx(0.2, abs=0.03) and len(np.unique(years, axis=0)) == 40
    other_plan = {"change": [{"set": {"r": 0.3}}, bad], "run.start": 2010, "run.duration": 40}
    assert_array_equal(bad_years(scenario, replicates=4, set=other_plan), years[:4, 10:])
    seasonal = gridsim.run(scenario, set={"change.0.season": [0.25, 0.5]})
    assert float(np.log(seasonal.population_total[-1] / 5)) == pytest.approx(
        5 - 0.125 * years[0].sum()
    )


def test_plans_with_no_seed_are_compared_in_the_same_years():
    plan = growing(change=[{"chance": 0.5, "set": {"r": -0.4}}], run={"duration": 40})
    first, second = gridsim.compare(plan, plan).outcomes
    assert first.at_end == second.at_end


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"uncertain": {"rr": {"uniform": [0, 1]}}}, "Did you mean 'r'"),
        ({"uncertain": {"r": 0.5}}, "should be a distribution"),
        ({"uncertain": {"r": {"uniform": [-1, 1]}}}, "uncertain.r: too much of it lies outside"),
        ({"uncertain": {"r": {"uniform": [0, 1], "normal": [0, 1]}}}, "give one of"),
        ({"uncertain": {"run.duration": {"uniform": [1, 2]}}}, "cannot be drawn"),
        ({"uncertain": {"r": {"uniform": [0, 1]}}, "parameters": {"r": np.ones((1, 1))}}, "a map"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.check(growing(model="logistic", **keys))
