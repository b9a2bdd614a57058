"""Parameters that make no sense together are refused wherever they come into force."""

import hashlib

import numpy as np
import pytest

import gridsim
from gridsim.results.fingerprint import fingerprint
from gridsim.scenario import resolve
from gridsim.study.runner.members import as_text

WEST, EAST = [0, 0, 2000, 2000], [2000, 0, 3000, 2000]


def squirrels(**keys):
    usual = {"model": "squirrelpox", "initial": {"S_G": 84, "S_R": 5}, "run": {"duration": 7}}
    return gridsim.Scenario(**usual | keys)


def on_a_map(**keys):
    return squirrels(landscape={"shape": [2, 3], "resolution": 1000}, **keys)


def one_tile(value, others):
    return np.array([[others, others, others], [others, others, value]])


def hares(that, terms=None, **more):
    return gridsim.Model(
        species={"hare": ["H"]},
        parameters={"a": 1, "m": 0.25},
        terms=terms or {},
        flows={"arrivals": {"to": "H", "rate": "a"}, "deaths": {"from": "H", "per_capita": "m"}},
        requires=[{"that": that, "otherwise": "Think again.", **more}],
    )


FEWER_BIRTHS, MORE_DEATHS = {"set": {"a_G": 0.6}}, {"set": {"b": 0.7}}


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (squirrels(parameters={"a_G": 0}), r"^parameters.a_G: .* a_G is 0 and b is 0.4\. .*cull_G"),
        (squirrels(parameters={"b": 1.1}), "^parameters.b: .* a_R is 1 and b is 1.1"),
        (squirrels(model="squirrelpox-published", parameters={"a_R": 0.39}), "a_R >= b"),
        (on_a_map(parameters={"a_G": one_tile(0.3, 1)}), "a_G is 0.3 .* row 1, col.* 2"),
        (squirrels(change=[{"start": 2, "set": {"a_G": 0}}]), "^change.0.set.a_G: .* in year 2"),
        (squirrels(change=[{"season": [0.5, 0.6], "set": {"a_R": 0}}]), "in year 0.5"),
        (
            on_a_map(change=[FEWER_BIRTHS | {"zone": EAST}, MORE_DEATHS | {"start": 3}]),
            "^change.0.set.a_G and change.1.set.b: .* in year 3 at .*row 0, col.* 2",
        ),
        (
            on_a_map(
                parameters={"a_G": one_tile(0, 1), "K_G": one_tile(0, 80)},
                initial={"S_G": "K_G"},
                change=[{"start": 4, "set": {"K_G": 80}}],
            ),
            "a_G is 0",
        ),
        (
            squirrels(
                initial={}, release=[{"time": 3, "animals": {"I_R": 1}}], parameters={"a_R": 0}
            ),
            "a_R is 0",
        ),
        (squirrels(uncertain={"a_G": {"uniform": [0.1, 0.3]}}), "a_G >= b"),
        (gridsim.load_scenario("pine-marten", {"a_G": 0.1}), "a_G is 0.1"),
        (gridsim.Scenario(model=hares("0 < m < a"), parameters={"m": 1}), "Think again"),
        (gridsim.Scenario(model=hares("a <= 2", species="hare"), parameters={"a": 3}), "a is 3"),
    ],
)
def test_they_are_refused_with_the_key_the_place_and_the_remedy(scenario, message):
    with pytest.raises(gridsim.InputError, match=message):
        resolve(scenario)


@pytest.mark.parametrize(
    "scenario",
    [
        squirrels(parameters={"a_G": 0.7 - 0.3}),
        squirrels(parameters={"b": 1.1}, initial={"S_G": 84}),
        squirrels(parameters={"a_G": 0}, change=[{"set": {"a_G": 1}}]),
        squirrels(change=[FEWER_BIRTHS | {"end": 3}, MORE_DEATHS | {"start": 3}]),
        on_a_map(change=[FEWER_BIRTHS | {"zone": EAST}, MORE_DEATHS | {"zone": WEST}]),
        on_a_map(
            parameters={"a_G": one_tile(0, 1), "K_G": one_tile(0, 80)}, initial={"S_G": "K_G"}
        ),
    ],
)
def test_values_that_never_meet_an_animal_or_each_other_are_allowed(scenario):
    resolve(scenario)


def test_a_formula_of_t_is_tried_at_the_times_of_the_run():
    model = hares("a * season >= m", {"season": "1 + 0.8 * cos(2 * pi * t)"})
    resolve(gridsim.Scenario(model=model, run={"start": 2020, "duration": 0.44}))
    with pytest.raises(gridsim.InputError, match=r"in year 2020\.44[345]"):  # acos(-15/16) / 2 pi
        resolve(gridsim.Scenario(model=model, run={"start": 2020, "duration": 0.45}))


@pytest.mark.parametrize(
    ("that", "more", "message"),
    [
        ("a = m", {}, "requires.0.that: compare by"),
        ("aa > m", {}, "requires.0.that: unknown name 'aa'"),
        ("a > H", {}, "depends on the animals in H"),
        ("a > m", {"species": "hares"}, "Did you mean 'hare'"),
    ],
)
def test_a_bad_requirement_is_refused(that, more, message):
    with pytest.raises(gridsim.InputError, match=message):
        hares(that, **more)


def test_a_sweep_is_refused_or_fails_just_the_runs_that_make_no_sense():
    with pytest.raises(gridsim.InputError, match=r"a_G is 0\.2"):
        gridsim.sweep(squirrels(), {"a_G": [1, 0.2]})
    with pytest.warns(gridsim.GridsimWarning, match=r"failed.*a_G is 0\.6 and b is 0\.7"):
        study = gridsim.sweep(squirrels(), {"a_G": [1, 0.6], "b": [0.4, 0.7]})
    assert study.failed.values.tolist() == [[0, 0], [0, 1]]


def test_a_draw_that_makes_no_sense_fails_its_own_run():
    scenario = squirrels(uncertain={"a_G": {"normal": [0.45, 0.1]}}, run={"duration": 1, "seed": 1})
    with pytest.warns(gridsim.GridsimWarning, match="failed.*a_G >= b"):
        study = gridsim.sweep(scenario, replicates=10)
    assert (study.failed == (study.a_G < 0.4)).all() and study.failed.any()


def test_the_remedy_gives_what_stopping_births_would():
    scenario = squirrels(initial={"S_G": 70}, parameters={"a_G": 0.6, "cull_G": 0.3})
    greys = gridsim.run(scenario).grey_total
    growth, crowding = 0.25 * 1.2 - 0.4, 0.25 * 0.8 / 80  # with a quarter of the births
    expected = growth / (crowding + (growth / 70 - crowding) * np.exp(-growth * greys.time))
    np.testing.assert_allclose(greys, expected, rtol=1e-5)


def test_a_model_stored_without_requirements_has_them_and_keeps_its_hash():
    stored = gridsim.load_model("squirrelpox").model_copy(update={"requires": []})
    assert fingerprint(resolve(squirrels(model=stored))) == fingerprint(resolve(squirrels()))
    with pytest.raises(gridsim.InputError, match="a_G >= b"):
        resolve(squirrels(model=stored, parameters={"a_G": 0}))
    swept = as_text(gridsim.load_model("sir"))
    assert hashlib.sha256(swept.encode()).hexdigest()[:16] == "b0ea81f1e5cccb47"  # as in 1.1


def test_a_fit_keeps_away_from_values_that_make_no_sense(tmp_path):
    scenario = squirrels(initial={"S_G": 10}, run={"duration": 6, "save_every": 1})
    gridsim.export(
        gridsim.run(scenario, set={"a_G": 0.55}), tmp_path / "seen.csv", variables="grey"
    )
    found = gridsim.fit(scenario, tmp_path / "seen.csv", ["a_G"], match={"grey": "grey_total"})
    assert found.values["a_G"] == pytest.approx(0.55, rel=1e-4)
