"""[noise], against the moments that it promises and the closed form of exponential growth."""

import numpy as np
import pytest
from cases import EXACT
from numpy.testing import assert_allclose, assert_array_equal

import gridsim


def noisy(years=3, start=2000, shape=(1, 1), tile=1000, **noise):
    return gridsim.Scenario(
        model="logistic",
        parameters={"r": 0.7, "K": 1e15},
        landscape={"shape": list(shape), "resolution": tile},
        initial={"N": 1},
        noise={"r": {"sd": 0.6} | noise},
        run={"start": start, "duration": years, "seed": 1, **EXACT},
    )


def fields(scenario, replicates, *years):
    with gridsim.Simulation(scenario, replicates=replicates) as sim:
        found = []
        for year in years:
            sim.run_to(year)
            found.append(np.log(sim.parameters["r"].values / 0.7))
    return found


def test_the_factor_has_a_mean_of_one_and_the_stated_spread_and_memory():
    first, same, second, third = fields(noisy(memory=0.8), 4000, 2000, 2000.9, 2001, 2002.5)
    assert_array_equal(first, same)
    for each in (first, third):
        assert np.exp(each).mean() == pytest.approx(1, abs=0.035)
        assert each.std() == pytest.approx(0.6, rel=0.04)
    correlations = np.corrcoef([each.ravel() for each in (first, second, third)])[0]
    assert_allclose(correlations, [1, 0.8, 0.64], atol=0.03)


@pytest.mark.parametrize("tile", [500, 2000, 4000])
def test_places_are_correlated_as_stated_on_any_tiles(tile):
    (field,) = fields(noisy(shape=(9, 14), tile=tile, range=3000), 600, 2000)
    for down, across in [(0, 1), (1, 0), (2, 1), (0, 5)]:
        pairs = field[:, down:, across:], field[:, : 9 - down, : 14 - across]
        expected = np.exp(-((np.hypot(down, across) * tile / 3000) ** 2))
        assert np.corrcoef([*map(np.ravel, pairs)])[0, 1] == pytest.approx(expected, abs=0.04)
    assert_allclose(field.std(axis=0), 0.6, rtol=0.15)  # at the edges too


def test_with_no_range_it_is_alike_everywhere_and_with_full_memory_for_good():
    first, last = fields(noisy(shape=(2, 3), memory=1), 5, 2000, 2003)
    assert_array_equal(first, last)
    assert np.ptp(first, axis=(1, 2)).max() == 0 < np.ptp(first)


def test_growth_follows_each_calendar_year_and_a_change_beneath_it():
    scenario = noisy(2, start=2000.25).with_values({"change": [{"start": 2002, "set": {"r": 0.2}}]})
    rates = [0.7 * np.exp(each.item()) for each in fields(scenario, 1, 2000.25, 2001, 2002)]
    expected = np.exp(np.dot(rates, [0.75, 1, 0.25]))
    assert gridsim.run(scenario).N_total[-1] == pytest.approx(expected, rel=1e-6)
    unchanged = fields(noisy(2, start=2000.25), 1, 2002)[0].item()
    assert rates[2] == pytest.approx(0.2 * np.exp(unchanged))


def test_a_start_at_capacity_follows_the_noise_and_a_cost_does_not():
    scenario = noisy().with_values({"noise.K.sd": 0.5, "K": 80, "initial.N": "K", "costs.r": 10})
    with gridsim.Simulation(scenario) as sim:
        assert sim.state["N"].item() == pytest.approx(sim.parameters["K"].item()) != 80
    assert gridsim.run(scenario).cost[-1] == pytest.approx(3 * 10 * 0.7)


@pytest.mark.parametrize(
    ("model", "noise", "message"),
    [
        ("squirrelpox", {"cull_G": {"sd": 0.3}}, "0 throughout"),
        ("squirrelpox", {"a_G": {"sd": 0.5}}, "in some years it goes too far.*a_G >= b"),
        ("squirrelpox", {"K_G": {"sd": 0.5, "range": 40}}, "Distances are in metres"),
        ("squirrel-management", {"spread_R": {"sd": 0.5}}, "held at that limit"),
    ],
)
def test_noise_that_cannot_do_what_it_says_gets_a_warning(model, noise, message):
    landscape = {"shape": [2, 2], "resolution": 2000}
    scenario = gridsim.Scenario(model=model, noise=noise, landscape=landscape, initial={"S_G": 9})
    with pytest.warns(gridsim.GridsimWarning, match=message):
        gridsim.check(scenario)


@pytest.mark.parametrize(
    ("noise", "message"),
    [({"k": {"sd": 1}}, "Did you mean 'K'"), ({"K": {"memory": 1}}, "noise.K.sd: .*missing")],
)
def test_bad_noise_is_refused(noise, message):
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.Scenario(model="logistic", noise=noise)
