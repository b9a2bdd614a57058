"""Steep feedback, litters, and published exact answers. All are seeded."""

import dsmts
import numpy as np
import pytest
from cases import BIRDS, assert_same

import gridsim


def birds(start, years, replicates, **parameters):
    scenario = gridsim.Scenario(
        model=BIRDS,
        parameters=parameters,
        initial={"N": start},
        run={"duration": years, "seed": 2},
    )
    return gridsim.sweep(scenario, replicates=replicates).bird_total.values


def assert_moments(found, mean, deviation):
    assert found.mean() == pytest.approx(mean, abs=4 * deviation / np.sqrt(found.size))
    assert found.std() == pytest.approx(deviation, rel=0.03)


# The first three never leap, the next is on the edge of it, and the last two leap throughout.
@pytest.mark.parametrize(
    ("K", "k"), [(1000, 4), (1000, 52), (1000, 365), (5000, 12), (10**6, 4), (10**6, 26)]
)
def test_territories_fill_binomially_and_never_overflow(K, k):
    taken = k / (k + 0.4)
    found = birds(round(K * taken), 9, 1500, K=K, k=k, m=0.4)
    assert_moments(found[:, 2:], K * taken, np.sqrt(K * taken * (1 - taken)))
    assert found.max() <= K


def test_empty_territories_that_fill_fast_stop_exactly_at_the_last():
    assert (birds(0, 1, 200, K=10**7, k=365)[:, -1] == 10**7).all()


@pytest.mark.parametrize(("target", "h"), [(1000, 4), (1000, 52), (200_000, 12)])
def test_a_cull_above_a_target_has_the_spread_of_detailed_balance(target, h):
    n = np.arange(target // 2, 2 * target)
    logs = np.cumsum(np.log(0.4 * (n - 1) / (0.1 * n + h * np.maximum(n - target, 0))))
    chances = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = chances @ n
    found = birds(round(mean), 9, 1500, b=0.4, m=0.1, h=h, target=target)
    assert_moments(found[:, 2:], mean, np.sqrt(chances @ (n - mean) ** 2))


def growing(**run):
    keys = {"stochastic": True, "seed": 5, "duration": 1, "save_every": 0.125, **run}
    return gridsim.Scenario(
        model=BIRDS,
        parameters={"b": 9, "m": 1},
        initial={"N": 30},
        run=keys,
        extinction={"tile_threshold": 500},
    )


def test_a_tile_has_the_same_events_until_it_is_crowded_enough_to_leap():
    leaping, exact = gridsim.run(growing()), gridsim.run(growing(leaping=False))
    is_small = exact.bird_total.values <= 4000
    assert 3 < is_small.sum() < 7
    np.testing.assert_array_equal(leaping.bird_total == exact.bird_total, is_small)
    assert leaping.bird_arrival_time == exact.bird_arrival_time
    assert leaping.bird_local_extinction_time.isnull()
    assert_same(leaping.isel(time=[0, -1]), gridsim.run(growing(save_every=1)))


def test_no_leaping_is_pointless_for_the_equations():
    with pytest.warns(gridsim.GridsimWarning, match="run.leaping does nothing"):
        gridsim.check(growing(stochastic=False, leaping=False))


LITTERS = gridsim.Model(
    species={"boar": ["A", "B"]},
    parameters={"farrow": 0, "herd": 0},
    flows={
        "litters": {"to": "A", "rate": "farrow * A", "animals": 4},
        "herding": {"from": "A", "to": "B", "rate": "herd", "animals": 3},
    },
)


def boar(start, **parameters):
    run = {"duration": 2, "seed": 1, "tally": ["litters", "herding"]}
    return gridsim.Scenario(model=LITTERS, parameters=parameters, initial={"A": start}, run=run)


@pytest.mark.parametrize("start", [6, 60_000])
def test_litters_have_the_mean_of_the_equations_and_four_times_the_variance(start):
    growth = np.exp(4 * 0.15 * 2)
    assert float(gridsim.run(boar(start, farrow=0.15)).A_total[-1]) == pytest.approx(start * growth)
    ends = gridsim.sweep(boar(start, farrow=0.15), replicates=10_000).isel(time=-1)
    np.testing.assert_array_equal(ends.boar_total, start + ends.litters_tally)
    assert (ends.litters_tally % 4 == 0).all()
    deviation = np.sqrt(4 * start * growth * (growth - 1))
    assert float(ends.boar_total.std()) == pytest.approx(deviation, rel=0.03)
    assert float(ends.boar_total.mean()) == pytest.approx(start * growth, abs=0.04 * deviation)


@pytest.mark.parametrize("start", [7, 70_001])
def test_an_event_moves_no_more_animals_than_there_are(start):
    end = gridsim.run(boar(start, herd=5 * start), set={"run.stochastic": True}).isel(time=-1)
    assert (end.A_total, end.B_total, end.herding_tally) == (0, start, start)


def test_a_litter_is_shown_in_the_equations_and_must_be_whole():
    assert "A' = 4 * farrow * A - 3 * herd" in gridsim.describe_model(LITTERS)
    for animals in (0, 2.5):
        flows = {"f": {"to": "A", "rate": 1, "animals": animals}}
        with pytest.raises(gridsim.InputError, match="flows.f.animals"):
            gridsim.Model(species={"boar": ["A"]}, flows=flows)


@pytest.mark.parametrize("case", dsmts.CASES)
def test_the_discrete_stochastic_model_test_suite(case, real_data):
    assert dsmts.passes(case, real_data / "dsmts", replicates=3000)
