import errno
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from invasion import SIDE, counts, invasion, presences
from pandas.testing import assert_frame_equal

import gridsim
from gridsim import GridsimWarning, InputError
from gridsim.cli import main
from gridsim.study.fitting import posterior
from gridsim.study.fitting.maps import MapProblem

SPEED = {"dispersal.diffusivity": (0.2, 4)}


@pytest.fixture(scope="module")
def truth():
    return gridsim.run(invasion(**{"dispersal.diffusivity": 1.4}))


@pytest.fixture
def brief(monkeypatch):
    """One round about the peak, for tests of anything but the ranges."""
    monkeypatch.setattr(posterior, "_ROUNDS", 1)
    monkeypatch.setattr(posterior, "_SPARE_ROUNDS", 0)
    warnings.filterwarnings("ignore", "The fit had not settled")


def holds(found, key, value, widest):
    low, high = found.ranges[key]
    return low < value < high < widest * low


def test_a_class_weight_and_a_speed_are_recovered_from_two_tables_and_an_idle_key_is_named():
    woods = {"data": 1 + np.arange(SIDE**2).reshape(SIDE, SIDE) // 2 % 2, "classes": {1: 80, 2: 80}}
    start, weight = invasion(K_G=woods), "parameters.K_G.classes.2"
    result = gridsim.run(start, set={weight: 45, "dispersal.diffusivity": 1.4})
    surveys = counts(result, years=[4]).assign(grey=lambda t: t.grey.clip(0, 1))
    tables = [
        presences(result, years=range(2, 13)),
        {"data": surveys.drop(columns=["year", "red"]), "years": 4},
    ]
    with pytest.warns(GridsimWarning, match="cannot tell gamma:"):
        found = gridsim.fit(start, tables, SPEED | {weight: (20, 160), "gamma": (5, 30)}, runs=130)
    assert holds(found, "dispersal.diffusivity", 1.4, 1.5) and holds(found, weight, 45, 2)
    assert found.undetermined == ["gamma"] and len(found.scores) == 2
    assert found.scenario.parameters["K_G"].classes["2"] == found.values[weight]


def test_whole_animals_are_fitted():
    start = invasion(**{"run.stochastic": True})
    result = gridsim.run(start, set={"dispersal.diffusivity": 1.4, "run.seed": 5})
    found = gridsim.fit(start, presences(result), SPEED, runs=200, replicates=4)
    assert holds(found, "dispersal.diffusivity", 1.4, 2.5)


def test_a_census_tells_a_capacity():
    table = counts(gridsim.run(invasion()), years=[2]).drop(columns=["effort", "grey"])
    reds = gridsim.run(invasion(K_R=37)).S_R.sel(time=2).values.ravel()
    table["red"] = np.random.default_rng(0).poisson(reds)
    found = gridsim.fit(invasion(), table, {"K_R": (10, 200)}, kind="census", runs=50)
    low, high = found.ranges["K_R"]
    assert found.values["K_R"] == pytest.approx(37 * table.red.sum() / reds.sum(), rel=0.01)
    assert np.log(high / low) == pytest.approx(2 * 1.645 / np.sqrt(table.red.sum()), rel=0.3)


def test_a_tables_weight_multiplies_its_say():
    table = counts(gridsim.run(invasion()), years=[2]).drop(columns=["effort", "grey"])
    reds = gridsim.run(invasion(K_R=37)).S_R.sel(time=2).values.ravel()
    few, many = (table.assign(red=np.round(reds * share)) for share in (0.9, 1.1))
    tables = [{"data": few, "weight": 3}, {"data": many, "weight": 1}]
    found = gridsim.fit(invasion(), tables, {"K_R": (10, 200)}, kind="census", runs=50)
    mean = (3 * few.red.sum() + many.red.sum()) / 4
    assert found.values["K_R"] == pytest.approx(37 * mean / reds.sum(), rel=0.01)


@pytest.mark.parametrize("hold_out", ["blocks", 12])
def test_what_is_held_out_has_no_say(truth, brief, hold_out):
    table = counts(truth)
    is_held = table.year == 12 if hold_out == 12 else (table.row // 2 + table.col // 2) % 2 == 1
    spoilt = table.assign(grey=table.grey.where(~is_held, table.red))
    options = {"hold_out": hold_out, "block": 4000, "runs": 20}
    found, other = (gridsim.fit(invasion(), each, SPEED, **options) for each in (table, spoilt))
    assert found.values == other.values
    assert found.scores[0].skill.brier.iloc[0] != other.scores[0].skill.brier.iloc[0]


def test_a_value_beyond_its_range_is_warned_of(truth, brief):
    with pytest.warns(GridsimWarning, match="near a limit"):
        gridsim.fit(invasion(), presences(truth), {"dispersal.diffusivity": (0.2, 0.7)}, runs=20)


def test_an_interrupted_fit_resumes_to_the_same_answer(truth, brief, tmp_path, monkeypatch):
    table, output, steps = presences(truth), tmp_path / "fitted.toml", []
    likelihoods = MapProblem._likelihoods

    def interrupted(*arguments):
        steps.append(1)
        if len(steps) == 6:
            raise KeyboardInterrupt
        return likelihoods(*arguments)

    def fit(table=table, free=SPEED, **options):
        return gridsim.fit(invasion(), table, free, runs=20, **options)

    def full(path):
        if path.suffix == ".toml":
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(MapProblem, "_likelihoods", interrupted)
    whole = fit()
    assert len(steps) == 3
    with pytest.raises(KeyboardInterrupt):
        fit(output=output)
    with pytest.raises(InputError, match="unfinished"):
        fit(output=output)
    for other in (
        {"table": table[1:]},
        {"table": table.assign(red=table.red + 1)},
        {"table": {"data": table, "weight": 2}},
        {"free": {"dispersal.diffusivity": (0.2, 5)}},
        {"block": 6000},
        {"set": {"c_G": 1.2}},
    ):
        with pytest.raises(InputError, match="have changed"):
            fit(output=output, resume=True, **other)
    with monkeypatch.context() as patch, pytest.raises(gridsim.RunError, match="Add resume=True"):
        patch.setattr("gridsim.files.output.sync", full)
        fit(output=output, resume=True)
    assert [each.name for each in tmp_path.iterdir()] == ["fitted.toml.partial"]
    table.to_csv(moved := tmp_path / "fitted.toml.partial" / "moved.csv", index=False)
    assert_frame_equal(fit(moved, output=output, resume=True).draws, whole.draws)
    assert len(steps) == 7  # Only the step that was interrupted is done again.
    assert {each.name for each in tmp_path.iterdir()} == {"fitted.toml", "fitted-draws.csv"}


def test_the_command_writes_draws_that_a_forecast_reads(
    truth, brief, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    gridsim.save_scenario(invasion(), "start.toml")
    presences(truth, years=[6]).to_csv("a.csv", index=False)
    presences(truth, years=[12]).drop(columns="year").to_csv("b.csv", index=False)
    tables = ["a.csv", '{file="b.csv", years=12}']
    with pytest.raises(SystemExit) as stop:
        main(
            ["fit", "start.toml", *tables, "--free=c_G=1:3", "--runs=20", "-o", "f.toml", "--json"]
        )
    printed = json.loads(capsys.readouterr().out)
    assert stop.value.code == 0 and (tmp_path / "f.png").exists()
    assert printed["scores"][1]["skill"]["red"]["model"]["auc"] > 0.5
    draws = pd.read_csv("f-draws.csv").c_G
    assert draws.quantile([0.05, 0.95]).tolist() == pytest.approx(printed["ranges"]["c_G"], 1e-4)
    forecast = gridsim.sweep("f.toml", replicates=4, set={"uncertain.from": "f-draws.csv"})
    assert len(set(forecast.c_G.values)) > 1 and np.isin(forecast.c_G, draws).all()


def test_a_series_with_one_place_is_still_a_series(truth):
    totals = truth.grey_total.to_series().rename("grey").reset_index().assign(lon=-2.5, lat=55.0)
    with pytest.warns(GridsimWarning, match="lon"):
        assert isinstance(gridsim.fit(invasion(), totals[1:], ["a_G"], starts=1), gridsim.Fit)
    with pytest.raises(InputError, match="`hold_out` has no meaning for a series"):
        gridsim.fit(invasion(), totals, ["a_G"], hold_out="blocks")


@pytest.mark.parametrize(
    "free, keys, message",
    [
        (SPEED, {"scale": "log"}, "no meaning for located records"),
        (SPEED, {"hold_out": 3}, "Every record is held out"),
        (SPEED, {"resume": True}, "Give its output"),
        ({"landscape.resolution": (1000, 3000)}, {}, "changes the grid"),
        ({"landscape.cover": (0.5, 3)}, {}, "cover"),
        ({"parameters.K_X.classes.1": (1, 3)}, {}, "K_X"),
    ],
)
def test_refusals(truth, free, keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.fit(invasion(), presences(truth), free, **keys)
