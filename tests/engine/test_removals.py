"""How many animals a removal takes, and which. No share is a half, so p differs from 1 - p."""

import numpy as np
import pytest
from cases import pox, still
from scipy import stats

import gridsim

WHOLE = {"stochastic": True, "seed": 1}
FROZEN = dict.fromkeys(["a_G", "a_R", "b", "beta", "gamma", "alpha"], 0)


def assert_drawn_from(distribution, numbers):
    """The mean and the variance, each within about four standard errors."""
    numbers = np.ravel(numbers)
    mean, variance = distribution.stats()
    assert (numbers % 1 == 0).all()
    assert numbers.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / numbers.size))
    assert numbers.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / numbers.size))


def test_a_cull_takes_each_whole_animal_with_its_chance():
    cull = {"time": 0.5, "fraction": {"N": 0.15}}
    end = still({"shape": [20, 30]}, 40, None, 1, WHOLE, removal=[cull]).isel(time=-1)
    assert_drawn_from(stats.binom(40, 0.15), 40 - end.N)
    assert end.population_removed == (40 - end.N).sum()


def test_each_cull_has_its_own_luck():
    culls = [{"time": time, "fraction": {"N": 0.2}} for time in (0.5, 1.5)]
    result = still({"shape": [20, 30]}, 40, None, 2, WHOLE, removal=culls)
    assert_drawn_from(stats.binom(40, 0.8 * 0.8), result.N[-1])


def test_replicates_draw_a_number_of_animals_from_the_tiles_without_replacement():
    scenario = gridsim.Scenario(
        model="logistic",
        parameters={"r": 0},
        landscape={"shape": [1, 2]},
        initial={"N": np.array([[40.0, 10]])},
        zones={"east": [1, 0, 1, 0]},
        removal=[{"time": 0.5, "animals": {"N": 30}}],
        run={"duration": 1, "seed": 1},
    )
    end = gridsim.sweep(scenario, replicates=100).isel(time=-1)
    assert (end.population_total == 20).all()
    assert_drawn_from(stats.hypergeom(50, 10, 30), 10 - end.population_zone_total)


def test_a_fractional_number_to_remove_is_rounded_keeping_the_mean():
    culls = [{"time": 0.5, "animals": {"N": 2.2}}] * 200
    result = still({"shape": [1, 2]}, 1000, None, 1, WHOLE, removal=culls)
    extra = int(result.population_removed[-1]) - 2 * 200
    assert stats.binomtest(extra, 200, 0.2).pvalue > 1e-3


@pytest.mark.parametrize("amount", [{"fraction": {"grey": 0.2}}, {"animals": {"grey": 20}}])
def test_a_translocated_species_keeps_its_mix_of_compartments(amount):
    start = {"S_G": 70.0, "I_G": 10.0, "R_G": 20.0, "S_R": 50.0}
    scenario = pox(
        1,
        parameters=FROZEN,
        landscape={"shape": [2, 3]},
        initial=start,
        release=[],
        removal=[{"time": 0.5, "zone": [0, 1, 0, 1], "to": {"row": 1, "col": 2}, **amount}],
    )
    end = gridsim.run(scenario).isel(time=-1)
    for name in ("S_G", "I_G", "R_G"):
        np.testing.assert_allclose(end[name] / start[name], [[0.8, 1, 1], [1, 1, 1.2]])
    np.testing.assert_allclose(end.S_R, 50)
    assert end.grey_removed == end.grey_released == 0
