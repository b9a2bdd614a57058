"""Classes and stages, against the same models written out by hand and against SciPy."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import integrate
from scipy import stats

import gridsim
from gridsim import InputError, Model
from gridsim.scenario.keys import with_value

CLASSES = {"age": ["young", "adult"], "sex": ["f", "m"]}
BOAR = {
    "classes": {"age": ["young", "adult"]},
    "infected": ["I"],
    "species": {"boar": {"compartments": ["S", "I"], "classes": ["age"]}, "carcass": ["C"]},
    "parameters": {"beta": 0.07, "death": {"by": "age", "default": {"young": 0.9, "adult": 0.3}}},
    "flows": {
        "births": {"to": "S_young", "rate": "1.3 * adult / (1 + boar / 80)"},
        "infection": {"from": "S", "to": "I", "rate": "beta * S * (I + 0.4 * C)"},
        "ageing": {"from": "young", "to": "adult", "duration": 1.6},
        "fever": {"from": "I", "to": "C", "per_capita": "3 * death"},
        "deaths": {"from": "boar", "per_capita": "death"},
        "decay": {"from": "C", "per_capita": 2},
    },
}
START = {"S_young": 30, "S_adult": 50, "I_adult": 3}


def by_hand(time, numbers):
    sy, sa, iy, ia, c, _ = numbers
    force, births = 0.07 * (iy + ia + 0.4 * c), 1.3 * (sa + ia) / (1 + (sy + sa + iy + ia) / 80)
    return [
        births - (force + 1 / 1.6 + 0.9) * sy,
        sy / 1.6 - (force + 0.3) * sa,
        force * sy - (1 / 1.6 + 3.6) * iy,
        force * sa + iy / 1.6 - 1.2 * ia,
        2.7 * iy + 0.9 * ia - 2 * c,
        force * (sy + sa),
    ]


def boar(**keys):
    run = {"duration": 3, "tally": "infection", "precision": "float64"}
    return gridsim.Scenario(model=BOAR, initial=START, run=run).with_values(keys)


def test_a_model_with_classes_is_the_same_written_out():
    result = gridsim.run(boar()).isel(time=-1)
    names = "S_young", "S_adult", "I_young", "I_adult", "C"
    found = [*(result[f"{name}_total"] for name in names), result.infection_tally]
    expected = integrate(by_hand, [30, 50, 0, 3, 0, 0], 0, 3)
    assert_allclose(found, expected, rtol=1e-6)
    assert_allclose(result.young_total, expected[0] + expected[2], rtol=1e-6)
    assert_allclose(result.infected_total, result.I_total)


def test_a_class_has_outcomes_and_can_be_removed_and_surveyed():
    removal = [{"time": 1, "fraction": {"young": 1, "I_adult": 0.25}}]
    survey = [{"name": "count", "species": "adult", "time": 0, "detection": 1}]
    result = gridsim.run(boar(removal=removal, survey=survey).with_values({"run.seed": 1}))
    plain, then = gridsim.run(boar()).sel(time=1), result.sel(time=1)
    assert result.young_extinction_time == 1 and np.isnan(result.adult_extinction_time)
    assert_allclose(then.I_adult_total, 0.75 * plain.I_adult_total)
    assert_allclose(then.boar_removed, plain.young_total + 0.25 * plain.I_adult_total)
    assert 30 < result.survey_finds[0, -1] < 80
    assert gridsim.plot.series(result, show=["adult", "I"]).axes[0].lines[0].get_ydata()[0] == 53


def test_it_reads_the_same_once_it_has_been_written_out():
    keys = BOAR | {"flows": BOAR["flows"] | {"fever": {"from": "I", "to": "C", "duration": 1}}}
    scenario = gridsim.Scenario(model=keys).with_values({"model.flows.fever.stages": 3})
    model = scenario.model
    assert model.infected == [f"I_{age}_{n}" for age in ("young", "adult") for n in (1, 2, 3)]
    assert model.model_copy().transfers == model.transfers
    routes = {(each.flow, each.source, each.to) for each in model.transfers}
    assert {("ageing", "I_young_2", "I_adult_2"), ("infection", "S_adult", "I_adult_1")} <= routes
    assert {("fever", "I_young_1", "I_young_2"), ("fever", "I_young_3", "C")} <= routes
    back = scenario.with_values({"model.flows.fever.stages": 1}).model
    assert back.transfers == Model(**keys).transfers and back.infected == ["I_young", "I_adult"]


def test_two_kinds_of_class_give_every_sum_and_parameter():
    dying = {"by": ["sex", "age"], "default": {"young": 0.5, "adult": {"f": 0.1, "m": 0.2}}}
    model = Model(
        classes=CLASSES,
        species={"deer": {"classes": ["age", "sex"]}},
        parameters={"dying": dying},
        flows={"deaths": {"from": "deer", "per_capita": "dying"}},
    )
    assert model.members("adult_f") == ["deer_adult_f"]
    assert model.members("m") == model.members("deer_m") == ["deer_young_m", "deer_adult_m"]
    assert [*model.defaults.values()] == [0.5, 0.5, 0.1, 0.2]
    assert [model.inputs_of(each.rate) for each in model.transfers][2] == {
        "dying_adult_f",
        "deer_adult_f",
    }


DELAY = {
    "species": {"pest": ["E", "I"]},
    "parameters": {"wait": 0.7},
    "flows": {"onset": {"from": "E", "to": "I", "duration": "wait", "stages": 4}},
}


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_delay_is_gamma(stochastic):
    run = {"duration": 2, "save_every": 0.25, "tally": "onset", "stochastic": stochastic, "seed": 1}
    tiles = 100 if stochastic else 1
    keys = {"landscape": {"shape": [1, tiles]}, "initial": {"E_1": 1000}, "run": run}
    result = gridsim.run(gridsim.Scenario(model=DELAY, **keys))
    expected = stats.gamma.cdf(result.time, 4, scale=0.7 / 4)
    assert_allclose(result.I_total / 1000 / tiles, expected, atol=0.005 if stochastic else 1e-7)
    assert_allclose(result.onset_tally, result.I_total)
    assert_allclose(result.E_total + result.I_total, 1000 * tiles)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("species.boar.classes", ["aeg"], "boar: 'aeg' is not in .classes.. Did you mean 'age'"),
        ("parameters.death.default", {"young": 1}, "death: default has no value for adult"),
        ("parameters.death.default", {"young": 1, "adult": 1, "old": 1}, "'old' is not one of"),
        ("parameters.death.capacity", "boar", "a capacity is of a whole species"),
        ("parameters.adult", 1, "'adult' is already used"),
        ("classes.sex", ["adult"], "the name 'adult' is taken"),
        ("classes.sex", ["f", "m"], "classes.sex: no species has it"),
        ("terms.risk", "death * I", "death differs by age.*such as death_young"),
        ("flows.births.to", "young", "'young' could be S_young or I_young"),
        ("flows.ageing.stages", 2, "only a whole state"),
        ("flows.decay.stages", 2, "it needs a duration"),
        ("flows.ageing.duration", 0, "must be above 0"),
        ("classes.age", [f"a{n}" for n in range(40)], "death|the limit is 64"),
    ],
)
def test_faults_are_named(key, value, message):
    with pytest.raises(InputError, match=message):
        Model(**with_value(BOAR, key.split("."), value))


def test_births_that_name_no_class_are_made_for_each_with_a_warning():
    with pytest.warns(gridsim.GridsimWarning, match="2 times as many in all"):
        gridsim.check(boar(**{"model.flows.births.to": "S"}))


def test_a_series_of_one_class_can_be_fitted():
    seen = gridsim.run(boar(beta=0.04)).adult_total.to_dataframe("adult")[["adult"]]
    assert gridsim.fit(boar(), seen, ["beta"]).values["beta"] == pytest.approx(0.04, 1e-3)


def test_what_the_scenario_gets_wrong_is_named():
    with pytest.raises(InputError, match="duration of flows.onset to be above 0, but wait is -1"):
        gridsim.check(gridsim.Scenario(model=DELAY, parameters={"wait": -1}))
    with pytest.raises(InputError, match="'E' is a sum. Name one compartment, such as E_1"):
        gridsim.Scenario(model=DELAY, initial={"E": 1})
    torn = {"p": {"by": ["age", "sex"], "default": {"young": 1, "adult": 3, "m": 9}}}
    with pytest.raises(InputError, match="values for both young and m"):
        Model(**BOAR | {"classes": CLASSES, "parameters": torn})


def test_check_tells_of_what_nothing_reaches_or_uses():
    keys = {"model.flows.fever.to": None, "model.parameters.spare": 1}
    with pytest.warns(gridsim.GridsimWarning) as given:
        gridsim.check(boar(**keys))
    unreached, unused = (str(each.message) for each in given)
    assert "nothing can reach C:" in unreached and "nothing uses spare," in unused
    gridsim.check(boar(**keys | {"initial.C": "spare"}))


def test_a_tally_is_kept_as_a_map(tmp_path):
    keys = {"landscape.shape": [1, 3], "beta": np.array([[0.07, 0, 0.02]])}
    scenario = boar(**keys).with_values({"run.tally_maps": "infection"})
    stored, alone = gridsim.run(scenario, tmp_path / "r.nc"), gridsim.run(boar())
    assert_allclose(stored.infection_local_tally[:, 0, 0], alone.infection_tally, rtol=1e-6)
    assert not stored.infection_local_tally[:, 0, 1].any()
    gridsim.plot.still_map(stored, layers=["infection", "I_adult"])
    assert gridsim.plot.report(stored, tmp_path / "r.html").exists()


def test_the_swine_fever_example_is_short_and_neither_example_has_a_warning(tmp_path):
    gridsim.copy_scenario("swine-fever", tmp_path / "fever.toml")
    assert len((tmp_path / "swine-fever-model.toml").read_text().splitlines()) <= 35
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gridsim.check(tmp_path / "fever.toml")
        gridsim.check("viability")
