"""Seeded, so each either always passes or always fails. Margins are four standard errors."""

import numba
import numpy as np
import oracle
import pytest
from cases import assert_same, pox
from scipy import stats

import gridsim
from gridsim.engine.kernels import random_draws


def ensemble(name, replicates, **change):
    return gridsim.sweep(name, replicates=replicates, set={"run.seed": 1, **change})


def assert_share(happened, expected):
    error = np.sqrt(expected * (1 - expected) / happened.size)
    assert float(happened.mean()) == pytest.approx(expected, abs=4 * error)


@numba.njit
def draw(count, trials, chance_or_mean):
    stream, found = np.ones(1, np.uint64), np.empty(count)
    for at in range(count):
        if trials:
            found[at] = random_draws.binomial(stream, trials, chance_or_mean)
        else:
            found[at] = random_draws.poisson(stream, chance_or_mean)
    return found


@pytest.mark.parametrize(
    ("trials", "value"),
    [
        (0, 0.3),
        (0, 11.9),
        (0, 12.1),
        (0, 4e6),
        (7, 0.2),
        (100, 0.29),
        (100, 0.31),
        (80, 0.97),
        (1e9, 0.6),
    ],
)
def test_the_samplers_have_their_distributions(trials, value):
    law = stats.binom(int(trials), value) if trials else stats.poisson(value)
    found = draw(200_000, float(trials), value)
    edges = np.unique(law.ppf(np.linspace(0.001, 0.999, 30)))
    counts = np.bincount(np.searchsorted(edges, found), minlength=len(edges) + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * len(found)
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_birth_and_death_from_two_animals():
    study = ensemble(
        "exponential", 20_000, turnover=0.4, **{"run.duration": 14, "run.save_every": 1}
    )
    assert_share(study.population_extinction_time.notnull(), 1 / 9)
    by_year_one = (0.4 * (np.exp(0.8) - 1) / (1.2 * np.exp(0.8) - 0.4)) ** 2
    assert_share(study.population_extinction_time < 1, by_year_one)
    # By year 14 most runs have long been leaping.
    end, grown = study.population_total[:, -1], np.exp(0.8 * 14)
    variance = 2 * (1.6 / 0.8) * grown * (grown - 1)
    assert float(end.mean()) == pytest.approx(2 * grown, abs=4 * np.sqrt(variance / end.size))
    assert float(end.var()) == pytest.approx(variance, rel=0.08)


def test_an_outbreak_from_one_case_stays_small_with_probability_one_over_r0():
    hosts = {"initial.S": 99_999, "beta": 3e-6, "landscape.shape": [1, 4000]}
    run = {"stochastic": True, "seed": 1, "duration": 500, "save_every": 500}
    recovered = gridsim.run("sir", set={**hosts, "run": run}).R[-1]
    assert_share(recovered < 1000, 1 / 3)
    assert float(recovered.where(recovered > 1000).mean()) == pytest.approx(94_048, rel=1e-3)


def test_the_mean_approaches_the_equations_as_tiles_grow():
    gaps = []
    for areas in (1, 30, 300_000):
        keys = {
            "landscape": {"resolution": np.sqrt(5e6 * areas)},
            "initial": {"S_R": "K_R", "I_G": 2 * areas},
        }
        scenario = pox(3, release=[], **keys)
        mean = ensemble(scenario, 400).red_total.mean("replicate")
        gaps.append(float(abs(mean / gridsim.run(scenario).red_total - 1).max()))
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2] and gaps[2] < 0.0005


def test_millions_of_animals_follow_the_equations():
    whole = gridsim.run(
        "uk-competition", set={"run.stochastic": True, "run.seed": 1, "turnover": 0.4}
    )
    np.testing.assert_allclose(whole.red_total, gridsim.run("uk-competition").red_total, rtol=0.06)
    assert (whole.red_total % 1 == 0).all()


def test_fractions_are_rounded_at_random_keeping_the_mean():
    keys = {
        "initial.N": 2.3,
        "r": 0,
        "release.0.animals.N": 0.5,
        "release.0.time": 1,
        "run.save_every": 10,
    }
    totals = ensemble("exponential", 5000, **keys).population_total
    assert set(np.unique(totals[:, 0])) == {2, 3}
    assert_share(totals[:, 0] == 3, 0.3)
    assert_share((totals[:, 1] > totals[:, 0]) & (totals[:, 0] == 3), 0.15)


def test_a_seed_is_chosen_recorded_and_repeats_the_run():
    scenario = pox(
        5, {"stochastic": True}, landscape={"shape": [3, 3]}, dispersal={"fraction": 0.2}
    )
    first, second = gridsim.run(scenario), gridsim.run(scenario)
    assert first.attrs["seed"] != second.attrs["seed"] and not first.S_R.equals(second.S_R)
    assert_same(first, gridsim.run(scenario, set={"run.seed": first.attrs["seed"]}))
    assert (oracle.state_of(first) % 1 == 0).all()


@pytest.mark.parametrize("name", ["single-square", "grid-11x11"])
def test_one_replicate_can_be_rerun_alone(name):
    study = ensemble(name, 12, c_R=0.61, **{"run.duration": 30})
    change = {
        "c_R": 0.61,
        "run.duration": 30,
        "run.stochastic": True,
        "run.seed": 1,
        "run.replicate": 11,
    }
    alone = gridsim.run(name, set=change)
    for variable in (
        "red_total",
        "grey_total",
        "red_extinction_time",
        "grey_extinction_time",
        "red_fate",
    ):
        np.testing.assert_array_equal(study[variable].sel(replicate=11), alone[variable])


def test_seasonal_rates_and_negative_ones():
    model = gridsim.Model(
        species={"bird": ["B"]},
        parameters={"swing": 1},
        flows={"arrivals": {"to": "B", "rate": "40 * (1 + swing * sin(2 * pi * t))"}},
    )
    scenario = gridsim.Scenario(model=model, run={"duration": 1.25, "save_every": 0.25})
    birds = ensemble(scenario, 4000).bird_total
    expected = 40 * (birds.time + (1 - np.cos(2 * np.pi * birds.time)) / (2 * np.pi))
    assert (abs(birds.mean("replicate") - expected) <= 4 * np.sqrt(expected / 4000)).all()
    with pytest.raises(gridsim.RunError, match=r"year 0\.5\d+.*'arrivals' had a negative rate"):
        gridsim.run(scenario, set={"swing": 2, "run.stochastic": True})
