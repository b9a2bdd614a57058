"""Uncertain values, and good and bad years."""

import numpy as np
import pytest
from cases import pox
from numpy.testing import assert_allclose, assert_array_equal
from plain_run import years_in_force
from scipy import stats

import gridsim
from gridsim.results import scenario_in
from gridsim.scenario import resolve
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
        assert scenario_in(fifth).parameters["r"] == fifth.r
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


def test_each_key_and_each_change_has_luck_of_its_own():
    spread = {"uniform": [1, 2]}
    scenario = growing(uncertain={"r": spread, "initial.N": spread})
    draws = [[*drawn_values(scenario, replicate, {}).values()] for replicate in range(400)]
    assert abs(np.corrcoef(np.transpose(draws))[0, 1]) < 0.15
    changes = [{"chance": 0.3, "set": {"r": 0}, "name": name} for name in ("", "", "fire", "flood")]
    setup = resolve(growing(change=changes).with_values({"run.duration": 400}))
    bad = [[np.any(when.at(year)) for year in range(400)] for _, when in setup.changes]
    assert_allclose(np.corrcoef(bad), np.eye(4), atol=0.15)


def test_sweeping_the_only_uncertain_key_leaves_chance_to_whole_animals():
    scenario = growing(uncertain={"r": {"uniform": [0, 1]}})
    swept = gridsim.sweep(scenario, {"r": [0.1, 0.3]}, replicates=20).sel(r=0.3)
    held = gridsim.sweep(scenario, set={"r": 0.3}, replicates=20)
    assert_array_equal(swept.population_total, held.population_total)
    assert len(np.unique(held.population_total.isel(time=-1))) > 5


def test_a_draw_never_replaces_a_changes_map():
    scenario = growing(
        landscape={"shape": [1, 2]},
        change=[{"set": {"r": np.array([[1.0, 0]])}}],
        uncertain={"change.0.set.r": {"uniform": [0.9, 1.1]}},
    )
    with pytest.raises(gridsim.InputError, match="map, .* Draw change.0.set.r.weight"):
        gridsim.check(scenario)


def test_any_column_of_draws_can_be_left_out(tmp_path):
    (tmp_path / "draws.csv").write_text(".chain,note,r\n1,checked,0.2\n1,checked,0.3\n")
    uncertain = {"from": "draws.csv", ".chain": False, "note": False}
    study = gridsim.sweep(growing(folder=tmp_path, uncertain=uncertain), replicates=12)
    assert {*study.r.values} == {0.2, 0.3}


@pytest.mark.parametrize("place", [{"row": 0, "col": 0}, {"zone": [0, 0, 0, 0]}])
def test_a_release_is_left_out_in_the_years_when_chance_has_closed_its_place(place):
    scenario = growing(
        parameters={"r": 0},
        landscape={"shape": [1, 2]},
        change=[{"zone": [0, 0, 0, 0], "chance": 0.3, "set": {"habitat": 0}}],
        release=[{"time": 0.5, "every": 1, "animals": {"N": 7}, **place}],
        costs={"population_released": 10},
    )
    with pytest.warns(gridsim.GridsimWarning, match="release.0: .* can close its place"):
        study = gridsim.sweep(scenario, replicates=12)
    runs = [scenario.with_values({"run.replicate": at}) for at in range(12)]
    fires = np.array([years_in_force(each, 0, np.arange(4)).sum() for each in runs])
    assert not study.failed.any() and len({*fires}) > 2
    assert_allclose(study.cost.isel(time=-1), 70 * (4 - fires))
    with pytest.raises(gridsim.InputError, match="release.0: .*(closed|no tile of its zone)"):
        gridsim.check(scenario, set={"change.0.chance": None})


@pytest.mark.parametrize("seed", range(4))
def test_a_bad_year_that_makes_no_sense_is_refused_with_any_seed(seed):
    scenario = pox(3, {"seed": seed}, change=[{"chance": 0.05, "set": {"a_G": 0}}])
    with pytest.raises(gridsim.InputError, match="change.0.set.a_G: the model requires"):
        gridsim.sweep(scenario, replicates=5)


def test_a_result_runs_again_with_a_drawn_number_that_it_keeps_as_a_map():
    scenario = gridsim.Scenario(
        model="logistic",
        landscape={"cover": 0.7, "habitat": np.full((2, 2), 0.9), "resolution": 1000},
        initial={"N": 3},
        uncertain={"landscape.cover": {"uniform": [0.4, 0.7]}},
        run={"duration": 2, "seed": 1},
    ).with_values({"landscape.crop": {"shape": [0, 0, 1000, 1000], "outside": True}})
    first = gridsim.run(scenario)
    with pytest.warns(gridsim.GridsimWarning, match="only the map as it was drawn"):
        np.testing.assert_array_equal(gridsim.run(first).N, first.N)


def test_a_result_runs_again_with_the_drawn_weight_of_a_rule():
    scenario = gridsim.Scenario(
        model="logistic",
        landscape={"shape": [2, 2]},
        initial={"N": 3},
        dispersal={
            "fraction": 0.3,
            "leaving": {"data": np.array([[1, 0.2], [0.6, 1]]), "weight": 1},
        },
        uncertain={"dispersal.leaving.weight": {"uniform": [0.4, 0.7]}},
        run={"duration": 2, "seed": 1},
    )
    first = gridsim.run(scenario)
    with pytest.warns(gridsim.GridsimWarning, match="only the map as it was drawn"):
        np.testing.assert_array_equal(gridsim.run(first).N, first.N)
