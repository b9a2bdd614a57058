"""The filter, against chains and Gaussians whose answers are known."""

import json

import numpy as np
import pandas as pd
import pytest
from cases import TRAPPED, feeders, pests
from numpy.testing import assert_allclose
from scipy import linalg, stats

import gridsim
from gridsim.study.forecasting.resampling import resample

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
N = np.arange(61)


def generator(deaths):
    rates = np.diag((1.1 * N * np.maximum(1 - N / 40, 0))[:-1], 1) + np.diag(deaths * N[1:], -1)
    return rates - np.diag(rates.sum(axis=1))


def filtered(start, cull, detection, finds):
    chances, year = 1.0 * (start == N), linalg.expm(generator(0.4 + cull))
    for found in finds:
        chances = chances @ year * stats.binom.pmf(found, N, detection)
        chances /= chances.sum()
        yield chances[0], chances @ N


def test_the_chain_gives_the_known_answers():
    none, means = np.transpose([*filtered(8, 0.7, 0.3, [3, 1, 1, 0, 0, 0])])
    assert_allclose(none, [0, 0, 0, 0.3755, 0.7597, 0.9247], atol=1e-4)
    assert_allclose(means, [7.865, 4.979, 3.883, 1.476, 0.474, 0.140], atol=1e-3)


@pytest.mark.parametrize(
    "case", [(8, 0.7, 0.3, [3, 1, 1, 0, 0, 0]), (15, 0.9, 0.15, [1, 2, 0, 0, 1, 0])]
)
def test_the_chance_that_none_is_left_is_the_chains(case):
    start, cull, detection, finds = case
    scenario = pests(start, 7, parameters={"cull": cull}, survey=[feeders(detection=detection)])
    table = pd.DataFrame({"year": range(1, 7), "found": finds})
    found = gridsim.forecast(scenario, table, survey="feeders", replicates=20_000).sel(
        time=range(1, 7)
    )
    none, means = np.transpose([*filtered(*case)])
    assert_allclose(found.pest_absence_probability, none, atol=0.02)
    assert_allclose(found.pest_total.mean("replicate"), means, atol=0.12)
    assert_allclose(found.pest_mean.squeeze(), found.pest_total.mean("replicate"), rtol=1e-6)


def test_a_value_is_learnt_as_the_chain_learns_it_and_then_learnt_further():
    finds, animals = [19, 25, 21, 27, 24, 20, 26, 29, 22, 25, 23, 27], np.arange(181)
    capacities, likelihoods = np.arange(21, 160, 2), []
    for capacity in capacities:
        births = 1.1 * animals * np.maximum(1 - animals / capacity, 0)
        rates = np.diag(births[:-1], 1) + np.diag(0.2 * animals[1:], -1)
        year, chances = linalg.expm(rates - np.diag(rates.sum(axis=1))), [1.0 * (animals == 30)]
        for each in finds:
            chances.append(chances[-1] @ year * stats.binom.pmf(each, animals, 0.5))
        likelihoods.append(np.sum(chances, axis=1))
    prior = {"K": {"uniform": [20, 160]}, "arrive": {"uniform": [0, 1e-6]}}
    found = pests(30, 12, parameters={"m": 0.2}, survey=[feeders(detection=0.5)], uncertain=prior)
    table = pd.DataFrame({"year": range(1, 13), "found": finds})
    for years in (4, 12):
        found = gridsim.forecast(found, table[:years], survey="feeders", replicates=400)
        weights = np.array(likelihoods)[:, years]
        mean = np.average(capacities, weights=weights)
        deviation = np.average((capacities - mean) ** 2, weights=weights) ** 0.5
        assert found.K.mean() == pytest.approx(mean, abs=0.5 * deviation)
        assert found.K.std() == pytest.approx(deviation, rel=0.3)
        assert json.loads(found.attrs["forecast"])["untold"] == ["arrive"]
    with pytest.warns(gridsim.GridsimWarning, match="gives it a value of its own"):
        assert "K" not in gridsim.run(found, set={"K": 7}).coords


def trapped(start, years, **more):
    run = {"duration": years, "stochastic": True, "leaping": False, "seed": 1}
    return gridsim.Scenario(model=TRAPPED, initial={"N": start}, run=run, **more)


def test_returns_leave_as_many_as_a_chain_that_counts_its_catches():
    efforts, catches, most = [900, 1500, 700, 1200], [9, 6, 1, 0], 14
    chances, expected = 1.0 * (N == 12), []
    for effort, catch in zip(efforts, catches, strict=True):
        taken = np.diag(0.001 * effort * N[1:], -1)
        rest = generator(0.4) - np.diag(taken.sum(axis=1))
        year = linalg.expm(np.kron(np.eye(most), rest) + np.kron(np.eye(most, k=1), taken))
        chances = (chances @ year[: len(N)]).reshape(most, -1)[catch]
        chances /= chances.sum()
        expected.append([chances[0], chances @ N])
    table = pd.DataFrame({"Year": range(4), "Trap nights": efforts, "Caught": catches})
    scenario = trapped(12, 4, uncertain={"catchability": False})
    found = gridsim.forecast(scenario, table, replicates=10_000).sel(time=range(1, 5))
    none, means = np.transpose(expected)
    assert 0.1 < none[2] < 0.9
    assert_allclose(found.pest_absence_probability, none, atol=0.025)
    assert_allclose(found.pest_total.mean("replicate"), means, rtol=0.06, atol=0.03)


def test_returns_give_the_removal_models_catchability_and_animals_left():
    efforts, catches = np.array([500, 300, 600, 400, 500]), np.array([118, 44, 62, 27, 21])
    start, q = np.arange(150, 901)[:, None], np.geomspace(1e-4, 1e-2, 900)
    chances = stats.norm.pdf(np.log(q), np.log(0.002), np.log(3)) + 0 * start
    for effort, catch, gone in zip(efforts, catches, catches.cumsum() - catches, strict=True):
        chances *= stats.binom.pmf(catch, (start - gone).clip(0), -np.expm1(-q * effort))

    def quantiles(values, weights):
        return values[np.searchsorted(weights.cumsum() / weights.sum(), [0.05, 0.5, 0.95])]

    closed = {"a": 0, "m": 0, "catchability": 0.002}
    scenario = trapped(0, 5, parameters=closed, uncertain={"initial.N": {"uniform": [150, 900]}})
    table = pd.DataFrame({"year": range(5), "effort": efforts, "catch": catches})
    found = gridsim.forecast(scenario, table, replicates=400)
    left = quantiles(start.ravel(), chances.sum(axis=1)) - catches.sum()
    assert_allclose(
        found.catchability.quantile([0.05, 0.5, 0.95]), quantiles(q, chances.sum(axis=0)), rtol=0.08
    )
    assert_allclose(found.pest_total[:, -1].quantile([0.05, 0.5, 0.95]), left, rtol=0.25)
    (record,) = json.loads(found.attrs["forecast"])["records"]
    low, _, high = record["expected"][0]
    assert record["seen"] == [catches.tolist()] and ((low < catches) & (catches < high)).all()


def test_a_zones_total_is_as_doubtful_as_its_blocks_errors_make_it():
    """Thirty blocks share one error of variance 1. Each is then measured with a variance of 3."""
    random, blocks, replicates, gain = np.random.default_rng(1), 30, 2000, 0.25
    state = np.tile(random.standard_normal(replicates), (blocks, 1))
    measured = random.normal(0.5, 3**0.5, (blocks, 1))
    weights, animals = -((state - measured) ** 2) / 6, (50 + state[..., None]) ** 2
    found = resample(weights, animals, state[..., None], np.zeros((replicates, 0)), random)
    after = np.take_along_axis(state, found.donors, axis=1)
    for each in (after, after + found.shifts[..., 0]):
        assert_allclose(each.mean(axis=1), gain * measured[:, 0], atol=0.08)
        assert_allclose(each.var(axis=1), 1 - gain, rtol=0.15)
        assert each.mean(axis=0).var() == pytest.approx(
            (1 - gain) ** 2 + 3 * gain**2 / blocks, rel=0.12
        )
