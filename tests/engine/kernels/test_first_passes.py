"""The float32 kernel and the single step must agree with careful steps, whatever they defer."""

import numpy as np
import oracle
import pytest
from cases import assert_same, pox
from scipy.integrate import solve_ivp

import gridsim
from gridsim.engine import methods

DISPERSAL = {"float32": {"fraction": 0.2}, "single step": {"fraction": 0.5, "interval": 1 / 50}}


@pytest.fixture(autouse=True)
def float32_on_any_map(monkeypatch):
    monkeypatch.setattr(methods, "TILES_WORTH_FLOAT32", 1)


def strip(first_pass, years=6, **run):
    """So long that the far end has numbers far below float32's range, with sea and stiff tiles."""
    random = np.random.default_rng(4)
    habitat = random.uniform(0.3, 1.2, (3, 700)) * (random.random((3, 700)) > 0.1)
    habitat[0, 0], habitat[1, ::50] = 1, 1e-4
    return pox(
        years,
        {"precision": "float32", "tally": ["red_pox_deaths"], **run},
        landscape={"habitat": habitat},
        dispersal=DISPERSAL[first_pass],
        initial={"S_R": "K_R", "I_G": np.geomspace([1] * 3, 1e-80, 700).T * (habitat > 0)},
    )


@pytest.mark.parametrize("first_pass", DISPERSAL)
def test_it_agrees_with_careful_steps_even_where_numbers_start_tiny(first_pass):
    usual = gridsim.run(strip(first_pass))
    exact = gridsim.run(strip(first_pass, method="rkf45", tolerance=1e-10))
    np.testing.assert_allclose(oracle.state_of(usual), oracle.state_of(exact), atol=1e-3)
    assert ((exact.I_R[-1] > 1e-35) & (exact.I_R[-1] < 1e-26)).any()
    np.testing.assert_allclose(usual.I_R, exact.I_R, rtol=2e-3, atol=1e-37)
    np.testing.assert_allclose(usual.red_pox_deaths_tally, exact.red_pox_deaths_tally, rtol=1e-6)


@pytest.mark.parametrize("first_pass", DISPERSAL)
def test_neither_threads_nor_frames_change_a_bit(first_pass):
    one = gridsim.run(strip(first_pass, 3), threads=1)
    often = gridsim.run(strip(first_pass, 3, save_every=0.125), threads=3)
    assert_same(one, often.sel(time=one.time))


def test_float32_is_used_only_where_it_is_safe():
    def kernels(**keys):
        scenario = gridsim.load_scenario(strip("float32"), keys)
        return len(methods.method_for(gridsim.scenario.resolve(scenario)).kernels)

    assert kernels() == 2
    assert kernels(**{"run.precision": "float64"}) == kernels(**{"run.tolerance": 1e-6}) == 1
    faint = np.where(np.arange(700) == 5, 1e-42, 0.1) * np.ones((3, 1))
    assert kernels(cull_G=1e-42) == kernels(change=[{"set": {"cull_G": faint}}]) == 1
    model = gridsim.load_model("squirrelpox").model_dump(by_alias=True)
    for force in ("beta * I_G + 1e-42", "beta * I_G / 1e40", "(beta / 1000) ** 8 * I_G"):
        assert kernels(model=model | {"terms": model["terms"] | {"force": force}}) == 1
    model["terms"]["force"] = "beta * (I_G + I_R) / (H_G + H_R)"
    assert kernels(model=model) == 1


def test_animals_at_rest_lose_nothing_to_float32():
    cover = np.random.default_rng(1).uniform(0.1, 1, (9, 9))
    keys = {"landscape": {"cover": cover}, "dispersal": {"fraction": 0.3}, "release": []}
    resting = {"a_R": 0, "b": 0}
    scenario = pox(
        200, {"precision": "float32", "tally": ["red_pox_deaths"]}, parameters=resting, **keys
    )
    totals = gridsim.run(scenario).red_total
    np.testing.assert_allclose(totals, 60 * cover.sum(), rtol=1e-12)


def test_tiles_with_no_infection_agree_with_careful_steps_beside_those_with_some():
    greys = {"initial.S_G": 3.0, "initial.R_G": 7.0, "initial.I_G": 0.0}
    outbreak = {"release.0.animals": {"I_G": 2}}
    usual = gridsim.run(strip("single step", 2), set=greys | outbreak)
    careful = strip("single step", 2, method="rkf45", tolerance=1e-10)
    exact = gridsim.run(careful, set=greys | outbreak)
    assert (exact.I_R[-1] > 1e-3).any()
    assert (exact.I_R[-1] == 0).sum() > 1000
    np.testing.assert_allclose(oracle.state_of(usual), oracle.state_of(exact), atol=1e-4)
    np.testing.assert_allclose(usual.red_pox_deaths_tally, exact.red_pox_deaths_tally, rtol=1e-6)


def test_infection_can_spill_into_tiles_that_have_none():
    model = gridsim.Model(
        species={"vole": ["S", "I"]},
        infected=["I"],
        parameters={"spill": 0.3},
        flows={"spillover": {"from": "S", "to": "I", "per_capita": "spill"}},
    )
    keys = {"landscape": {"shape": [3, 5]}, "initial": {"S": 40}, "run": {"duration": 2}}
    scenario = gridsim.Scenario(model=model, dispersal=DISPERSAL["single step"], **keys)
    np.testing.assert_allclose(gridsim.run(scenario).I[-1], 40 * (1 - np.exp(-0.6)), rtol=1e-6)
    faint = gridsim.run(scenario, set={"spill": 1e-42})
    np.testing.assert_allclose(faint.infected_total[-1], 15 * 40 * 2e-42, rtol=1e-6)


def test_any_function_of_the_infected_holds_where_there_are_none():
    births = "exp(-I) + log(2 + I) + sqrt(I) + I^2 + I^0.7 + k^I + max(I, k) + min(I, 1) + cos(I)"
    model = gridsim.Model(
        species={"vole": ["S", "I"]},
        infected=["I"],
        parameters={"k": 0.3},
        flows={
            "births": {"to": "S", "rate": f"0.1 * S * ({births} + abs(I - k) + k / (1 + I))"},
            "infection": {"from": "S", "to": "I", "rate": "k * S * I / (S + I)"},
        },
    )

    def slopes(time, state):
        s, i = state
        each = np.exp(-i) + np.log(2 + i) + i**0.5 + i**2 + i**0.7 + 0.3**i + max(i, 0.3)
        each += min(i, 1) + np.cos(i) + abs(i - 0.3) + 0.3 / (1 + i)
        return 0.1 * s * each - 0.3 * s * i / (s + i), 0.3 * s * i / (s + i)

    # Water keeps the two woods apart.
    keys = {"landscape": {"habitat": [[1, 0, 1]]}, "run": {"duration": 1, "precision": "float64"}}
    keys |= {"initial": {"S": [[7, 0, 7]], "I": [[0, 0, 2]]}, "dispersal": DISPERSAL["single step"]}
    result = gridsim.run(gridsim.Scenario(model=model, **keys))
    for col, start in ((0, [7, 0]), (2, [7, 2])):
        expected = solve_ivp(slopes, (0, 1), start, rtol=1e-11, atol=1e-13).y[:, -1]
        np.testing.assert_allclose([result.S[-1, 0, col], result.I[-1, 0, col]], expected, 1e-7)
