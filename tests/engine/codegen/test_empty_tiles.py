"""Logarithms, roots and fractional powers of compartments that are empty, or run out."""

import numpy as np
import oracle
import pytest
from scipy.integrate import solve_ivp

import gridsim

GROWTH = gridsim.Model(
    species={"deer": ["N"], "sheep": ["S", "I", "R"]},
    parameters={"K": 100, "p": 0.5} | dict.fromkeys(["a", "b", "c", "d", "e", "H"], 0),
    terms={"room": "log(K) - log(N)"},
    flows={
        "gompertz": {"to": "N", "rate": "a * N * log(K / N)"},
        "through_a_term": {"to": "N", "rate": "b * room * N"},
        "per_capita": {"from": "N", "per_capita": "c * log(N / K)"},
        "bertalanffy": {"to": "N", "rate": "d * N * ((N / K)^-0.3 - 1)"},
        "theta": {"to": "N", "rate": "e * N * (1 - (N / K)^1.5)"},
        "harvest": {"from": "N", "rate": "H"},
        "catching": {"from": "S", "to": "I", "rate": "2 * 1000^(0.5 - p) * S^p * I"},
        "recovery": {"from": "I", "to": "R", "rate": "12 * I"},
    },
)


def gompertz(n):
    return 100 * (n / 100) ** np.exp(-0.5)


A_YEAR_ON = {
    **dict.fromkeys("abc", gompertz),
    "d": lambda n: 100 * (1 + ((n / 100) ** 0.3 - 1) * np.exp(-0.15)) ** (1 / 0.3) * (n > 0),
    "e": lambda n: n / (np.exp(-0.75) + (n / 100) ** 1.5 * (1 - np.exp(-0.75))) ** (1 / 1.5),
}


def invasion(parameters, **run):
    return gridsim.Scenario(
        model=GROWTH,
        parameters=parameters,
        landscape={"shape": [3, 9]},
        dispersal={"fraction": 0.2},
        release=[{"row": 0, "col": 0, "animals": {"N": 10}}],
        run={"duration": 6, "precision": "float64", **run},
    )


@pytest.mark.parametrize("name", A_YEAR_ON)
def test_an_invasion_of_empty_tiles_follows_the_closed_form(name):
    expected = np.zeros((3, 9))
    expected[0, 0] = 10
    for _ in range(6):
        expected = oracle.disperse(A_YEAR_ON[name](expected), np.ones((3, 9), bool), 0.2)
    np.testing.assert_allclose(gridsim.run(invasion({name: 0.5})).N[-1], expected, rtol=1e-4)


def test_whole_animals_invade_empty_tiles_too():
    end = gridsim.run(invasion({"a": 0.1}, stochastic=True, seed=1)).N[-1]
    assert end.sum() > 20 and (end == 0).any()


def test_a_harvest_that_outlasts_its_stock_is_blamed_and_not_the_power():
    scenario = gridsim.Scenario(model=GROWTH, parameters={"e": 1, "H": 40}, initial={"N": 100})
    with pytest.raises(gridsim.RunError, match=r"year 7\.142.*N went below zero"):
        gridsim.run(scenario)


@pytest.mark.parametrize("power", [0.5, 0.2])
def test_a_compartment_that_runs_out_under_a_root_stays_empty(power):
    keys = {"initial": {"S": 1000, "I": 1}, "run": {"duration": 5, "save_every": 0.25}}
    result = gridsim.run(gridsim.Scenario(model=GROWTH, parameters={"p": power}, **keys))

    def derivatives(t, u):
        infections = 2 * 1000 ** (0.5 - power) * max(u[0], 0) ** power * u[1]
        return -infections, infections - 12 * u[1]

    exact = solve_ivp(derivatives, (0, 0.25), [1000, 1], "LSODA", rtol=1e-11, atol=1e-10)
    assert float(result.I_total[1]) == pytest.approx(exact.y[1, -1], rel=1e-6)
    assert result.S_total[-1] == 0 and float(result.R_total[-1]) == pytest.approx(1001)
