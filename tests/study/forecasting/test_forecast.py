"""Forecasts as users make them: from files, with plans after them, and with things going wrong."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import TRAPPED, assert_same, feeders, pests, trapping
from invasion import counts, invasion, presences
from numpy.testing import assert_allclose, assert_array_equal

import gridsim
from gridsim import InputError
from gridsim.cli import main
from gridsim.results.reading import warnings_of
from gridsim.study.forecasting.filtering import Filter

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
STRIP = {"landscape": {"shape": [1, 4], "resolution": 1000}, "zones": {"west": [0, 0, 2000, 1000]}}
FIELD = {"sd": 0.5, "range": 6000, "memory": 0.9}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def codes(result):
    return {each.code for each in warnings_of(result.attrs)}


def finds(*rows):
    return pd.DataFrame(rows, columns=["year", "col", "count"]).assign(row=0)


def doubtful(years=8, **more):
    keys = {
        "parameters": {"m": 0.4},
        "survey": [feeders(detection=0.4)],
        "dispersal": {"rate": 0.3},
        "noise": {"K": FIELD},
        "uncertain": {"a": {"uniform": [0.6, 1.6]}},
    }
    return pests(10, years, **STRIP | keys | more)


SEEN = finds(*((y, c, n + y) for y in (1, 2, 3) for c, n in enumerate([2, 6, 4, 3])))


def test_a_plan_starts_from_each_replicate_and_with_no_change_is_the_forecasts_future():
    found = gridsim.forecast(doubtful(), SEEN, "f.nc", survey="feeders", replicates=12)
    plan = gridsim.sweep(doubtful(), replicates=12, set={"initial.from": "f.nc"}, maps=True)
    assert plan.time.values.tolist() == [3, 4, 5, 6, 7, 8]
    assert_array_equal(plan.N.sel(time=3), found.N_now)
    assert_array_equal(plan.a, found.a)
    assert_array_equal(plan.pest_zone_total, found.pest_zone_total.sel(time=plan.time))
    assert_allclose(plan.N.mean("replicate"), found.pest_mean.sel(time=plan.time), rtol=1e-6)
    with gridsim.Simulation(found, set={"run.replicate": 17}) as sim:
        expected = 40 * np.exp(0.5 * found.K_noise_now[5] - 0.125)
        assert_allclose(sim.parameters["K"], expected, rtol=1e-6)
    alone = gridsim.run("f.nc", set={"run.replicate": 7})
    assert_array_equal(alone.N, plan.N[7])
    assert_array_equal(gridsim.run(alone).N, alone.N)
    culled = doubtful(change=[{"set": {"cull": 3}}])
    outcomes = gridsim.compare(doubtful(), culled, set={"initial.from": found}).outcomes
    assert [each.result.sizes["replicate"] for each in outcomes] == [12, 12]
    assert outcomes[1].at_end["pest"] < 1 < outcomes[0].at_end["pest"]
    gridsim.forecast(doubtful(), SEEN[:4], "f.nc", survey="feeders", replicates=3, overwrite=True)
    with pytest.raises(InputError, match="has since been moved or changed"):
        gridsim.run(alone)


def test_a_plan_repeats_nothing_that_the_forecast_did_and_loses_nothing_of_its_own():
    yearly = {"time": 1, "every": 1, "until": 5, "row": 0, "col": 0, "animals": {"N": 10}}
    once = {"row": 0, "col": 0, "animals": {"N": 1000}}
    scenario = pests(3, 6, release=[yearly, once])
    found = gridsim.forecast(scenario, finds((2, 0, 1013)), survey="feeders", replicates=2)
    assert found.pest_total[0].values.tolist() == [1003, 1013, 1023, 1033, 1043, 1053, 1053]
    plan = scenario.with_values({"removal": [{"animals": {"N": 500}}], "initial.from": found})
    assert gridsim.run(plan).pest_total.values.tolist() == [523, 533, 543, 553, 553]
    later = {"run.start": 4, "run.duration": 2, "release": [], "survey": []}
    assert gridsim.run(plan, set=later).pest_total.values.tolist() == [1023, 1023, 523, 523, 523]
    assert "before-the-forecast" in codes(gridsim.run(plan, set={"removal.0.time": 1}))
    assert "start-overruled" in codes(gridsim.run(plan, set={"initial.N": 4}))
    with pytest.raises(InputError, match=r"go on to 2, and this run ends in 1\.5"):
        gridsim.run(plan, set={"run.duration": 1.5})
    with pytest.raises(InputError, match="on other tiles"):
        gridsim.run(plan, set={"landscape.shape": [2, 1]})


def test_real_finds_set_off_responses_which_carry_on_after_the_last_records():
    rule = trapping(1e-9, radius=0, lasts=2.5, at_first=True)
    scenario = pests(0, 9, **STRIP, change=[rule], costs={"cull": 1e9})
    table = finds((1, 0, 0), (4, 1, 2), (4, 2, 0))
    found = gridsim.forecast(
        scenario.with_values({"survey.0.until": 4}), table, survey="feeders", replicates=2
    )
    assert found.N_now[0].values.tolist() == [[0, 2, 0, 0]]  # though no replicate had any
    assert_allclose(found.years_worked, [[0, 2.5, 0, 0]])
    assert "finds-unexplained" in codes(found)
    early = gridsim.forecast(scenario, table[:1], survey="feeders", replicates=2)
    assert_allclose(early.years_worked, 1.5)


def test_later_records_are_added_without_starting_again():
    scenario = pests(8, 4, parameters={"cull": 0.7}, survey=[feeders(detection=0.3)])
    table = pd.DataFrame({"year": range(1, 7), "count": [3, 1, 1, 0, 0, 0]})
    gridsim.forecast(scenario, table[:4], "first.nc", survey="feeders", replicates=5000)
    found = gridsim.forecast("first.nc", table, survey="feeders", set={"run.duration": 2})
    assert found.time.values.tolist() == [4, 5, 6] and found.sizes["replicate"] == 5000
    assert_allclose(found.pest_absence_probability, [0.3755, 0.7597, 0.9247], atol=0.03)
    with pytest.raises(InputError, match="where the earlier forecast left off"):
        gridsim.forecast("first.nc", table[:4], survey="feeders")


def test_it_is_the_same_after_a_resume_on_any_cores_and_with_any_frames(monkeypatch, two_cores):
    def forecast(output=None, **more):
        scenario = doubtful(run={"checkpoint_seconds": 0, "seed": None} | more.pop("run", {}))
        return gridsim.forecast(scenario, SEEN, output, survey="feeders", replicates=6, **more)

    step, steps = Filter.step, []

    def interrupted(self):
        steps.append(int(self.notes["steps"][0]))
        if len(steps) == 3:
            raise KeyboardInterrupt
        step(self)

    monkeypatch.setattr(Filter, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        forecast("f.nc")
    with pytest.raises(InputError, match="have changed since this forecast began"):
        forecast("f.nc", resume=True, filter_block=4)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
    resumed = forecast("f.nc", resume=True)
    assert steps == [0, 1, 2, 2, 3]
    assert_same(forecast("f.nc", resume=True), resumed)
    seed = {"seed": int(resumed.attrs["seed"])}
    assert_same(forecast(run=seed), resumed)
    assert_array_equal(forecast(run=seed | {"save_every": 0.3}).N_now, resumed.N_now)


def test_records_correct_a_wrong_start_and_beat_the_baselines_on_years_held_out():
    truth = gridsim.run(invasion(**{"release.0.row": 8, "release.0.col": 8}))
    records = presences(truth, years=range(3, 13))
    guess = invasion(**{"release": [], "noise.K_G": FIELD, "run.seed": 1})
    found = gridsim.forecast(guess, records, replicates=20, hold_out=9)
    assert found.grey_mean.sel(time=12)[8, 8] > 30 > found.grey_mean.sel(time=12)[0, 0]
    assert {"no-infection"} <= codes(found) and "only-luck" not in codes(found)
    score = gridsim.score(found, records)
    errors = score.skill["share_error"]["grey"]
    assert (
        errors["model"] < errors["nothing changes"]
        and "9 to 12, held out" in score.account["scored"]
    )
    assert json.loads(found.attrs["forecast"])["scores"][0]["verdicts"] == score.verdicts
    assert_array_equal(
        found.S_G_now, gridsim.forecast(guess, records.query("year < 9"), replicates=20).S_G_now
    )
    with pytest.raises(InputError, match="has seen those records"):
        gridsim.score(found, records, hold_out=5)
    blocks = gridsim.forecast(guess, records, replicates=5, hold_out="blocks")
    assert "3 to 12, held out" in gridsim.score(blocks, records).account["scored"]


def test_it_warns_of_a_model_that_drifts_of_few_replicates_and_of_no_doubt():
    sinking = pests(400, 5, parameters={"a": 0, "m": 0.5}, survey=[feeders(detection=0.1)])
    table = pd.DataFrame({"year": range(1, 6), "count": 40})
    found = gridsim.forecast(sinking, table, survey="feeders", replicates=30)
    assert {"model-drifts", "few-replicates-fit", "only-luck"} <= codes(found)
    assert {"model-drifts", "only-luck"} <= codes(gridsim.run(found))
    table["count"] = [24, 16, 8, 6, 3]
    assert codes(gridsim.forecast(sinking, table, survey="feeders")) == {"only-luck"}


def test_counts_and_a_survey_are_read_together():
    scenario = invasion(**{"noise.K_G": FIELD, "run.seed": 1})
    scenario = scenario.with_values({"survey": [feeders(species="grey", detection=0.1)]})
    counted = counts(gridsim.run(invasion(), set={"K_G": 40}))
    own = {"data": finds((3, 3, 1), (3, 9, 0)), "survey": "feeders"}
    found = gridsim.forecast(scenario, [counted, own], replicates=8)
    notes = json.loads(found.attrs["forecast"])
    assert [each["times"] for each in notes["records"]] == [[6, 12], [3]]


def test_a_series_with_no_places_counts_the_whole_map():
    series = pd.DataFrame({"year": range(1, 7), "pest": [52, 66, 71, 80, 76, 83]})
    prior = {"K": {"lognormal": [60, 2]}}
    found = gridsim.forecast(doubtful(noise={}, uncertain=prior), series)
    assert 70 < found.pest_total.sel(time=6).median() < 90 and found.K.std() < 8


def trapped(**more):
    keys = {"model": TRAPPED, "initial": {"N": 20}, "uncertain": {"catchability": False}}
    run = {"start": 2020, "duration": 4, "stochastic": True, "leaping": False, "seed": 1}
    return gridsim.Scenario(**STRIP, run=run, **keys | {"parameters": {"a": 0, "m": 0}} | more)


@pytest.mark.parametrize(
    "table",
    [
        {"Zone": ["West"] * 2, "Year": [2020, 2021]},
        {"x": [500, 1500], "y": 500, "year": [2020, 2021], "month": [3, 12]},
        {
            "x": [500, 1500],
            "y": 500,
            "date": ["2020-01-01", "2021-03-20"],
            "end date": "2021-12-31",
        },
    ],
)
def test_returns_take_their_catch_from_their_place_instead_of_the_planned_trapping(table):
    returns = pd.DataFrame(table | {"trap-nights": 900, "culled": [11, 7]})
    planned = trapped(change=[{"start": 2020.2, "set": {"trapping": 5000}}])
    found = gridsim.forecast(planned, returns, replicates=10)
    assert (found.pest_zone_total.sel(time=2022) == 22).all() and (found.N_now[..., 2:] == 20).all()
    assert (found.pest_total[:, -1] < 5).all() and "start-taken-as-known" in codes(found)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"year": [2020], "catch": 3}, "no column of effort"),
        ({"year": [2020], "catch": 3, "effort": 0}, "line 1 has a catch but no effort"),
        ({"year": [2020], "catch": -3, "effort": 9}, "Make it 0 or more"),
        ({"year": [2020], "catch": 3, "effort": 9, "zone": "wset"}, "Did you mean 'west'"),
        ({"catch": [3], "effort": 9}, "no column of years or dates"),
        ({"year": [1990], "catch": 3, "effort": 9}, "all come before year 2020"),
        ({"year": [2090], "catch": 3, "effort": 9}, "go on to 2091"),
    ],
)
def test_bad_returns_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        gridsim.forecast(trapped(), pd.DataFrame(table))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SEEN, {"survey": "feeder"}, "Did you mean 'feeders'"),
        (finds((30, 0, 1)), {}, "matches no one visit"),
        (finds((1, 0, 1), (1, 0, 2)), {}, "line 2 is of the same tile and visit"),
        (SEEN.drop(columns=["row", "col"]), {}, "each row needs a place"),
        (SEEN.assign(effort=7), {}, "cannot be above 1"),
        (SEEN, {"replicates": 1}, "replicates"),
        (SEEN, {"block": 2000}, "is for scoring"),
        (SEEN, {"kind": "returns"}, "need a model with a flow"),
    ],
)
def test_bad_finds_are_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        gridsim.forecast(doubtful(), table, **{"survey": "feeders"} | options)


def test_the_command_says_how_many_are_left_and_draws_it(capsys):
    gridsim.save_scenario(trapped(uncertain={}), "island.toml")
    returns = {"zone": "west", "year": [2020, 2021, 2022], "nights": 3000, "catch": [30, 8, 1]}
    pd.DataFrame(returns).to_csv("returns.csv", sep=";", index=False)
    for command in (
        "forecast island.toml returns.csv --replicates 50 -o f.nc",
        "plot f.nc --kind forecast --show records",
        "report island.toml --set initial.from=f.nc -o r.html",
    ):
        with pytest.raises(SystemExit, match="0"):
            main(command.split())
    said = capsys.readouterr().out
    assert "In 2023, there is about 1 pest in the west, with a 90% range of 1 to 1." in said
    assert "The records put catchability at about 0.000" in said and "Wrote f.png" in said
    page = Path("r.html").read_text(encoding="utf-8")
    assert "run 50 times" in page and "one replicate of a forecast" in page


def test_a_survey_is_worth_most_where_the_replicates_disagree():
    from gridsim.analysis.forecasts import worth_of_a_survey

    scenario = pests([[9, 0, 0.5, 0]], 2, **STRIP)
    found = gridsim.forecast(scenario, finds((1, 0, 9)), survey="feeders", replicates=30)
    assert worth_of_a_survey(found, "pest").tolist() == [[0, 0, 1, 0]]
    titles = [ax.get_title("left") for ax in gridsim.plot.overview(found).axes]
    assert {"Where that is least sure", "Chance of pests in year 2"} <= {*titles}


def test_plans_give_the_chance_of_losing_a_species_that_only_some_replicates_have():
    blanks = finds(*((1, col, 0) for col in range(4)))
    few = pests(1, 3, **STRIP, parameters={"a": 0, "m": 0.3}, survey=[feeders(detection=0.7)])
    found = gridsim.forecast(few, blanks, "f.nc", survey="feeders", replicates=30)
    assert 0 < (found.pest_zone_total.sel(time=1, zone="west") == 0).mean() < 1
    harsher = gridsim.load_scenario("f.nc", {"m": 0.8, "title": "harsher"})
    assert (
        "chance that pests are lost from the west" in gridsim.compare("f.nc", harsher)._repr_html_()
    )


def test_a_forecast_of_the_first_format_starts_plans_and_takes_later_records():
    stored = Path(__file__).parents[2] / "forecast_format1" / "forecast.nc"
    found = gridsim.open_result(stored)
    assert "corrected by records up to year 3" in gridsim.summarise(found)[0]
    gridsim.plot.forecast(found)
    plan = gridsim.sweep(stored, replicates=12, maps=True)
    assert_array_equal(plan.N.sel(time=3), found.N_now)
    assert_array_equal(plan.a, found.a)
    later = gridsim.forecast(stored, finds((4, 1, 9), (4, 2, 0)), survey="feeders")
    assert json.loads(later.attrs["forecast"])["time"] == 4
