"""Yearly steps, against the powers of a stage matrix and the moments of a branching process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridsim
from gridsim import InputError

SURVIVAL = np.array([[0.1, 0, 0], [0.35, 0.2, 0], [0, 0.55, 0.8]])  # to each row, from each column
YOUNG = np.array([0, 0.4, 1.7])
MATRIX = SURVIVAL + np.outer([1, 0, 0], YOUNG)
START = np.array([7, 3, 11])
STAGES = {
    "species": {"plant": ["A", "B", "C"]},
    "parameters": {"grow": 0.35, "seeds": 1.7, "rain": 0, "cut": 0, "K": 1e300},
    "yearly": {
        "sprouting": {"from": "A", "to": "B", "chance": "grow"},
        "flowering": {"from": "B", "to": "C", "chance": 0.55},
        "seeding": {"to": "A", "mean": "(0.4 * B + seeds * C) * (1 - plant / K) + rain"},
        "a_dies": {"from": "A", "chance": 0.55},
        "b_dies": {"from": "B", "chance": 0.25},
        "c_dies": {"from": "C", "chance": 0.2},
        "cutting": {"at": 0.6, "from": "C", "chance": "cut", "removal": True},
    },
}


def plants(**keys):
    initial, run = dict(zip("ABC", START.tolist(), strict=True)), {"duration": 6, "seed": 1}
    return gridsim.Scenario(model=STAGES, initial=initial, run=run).with_values(keys)


def stages(result):
    return np.stack([result[f"{name}_total"] for name in "ABC"], -1)


@pytest.mark.parametrize("start", [0, 2026.3])
def test_a_stage_matrix_gives_its_powers(start):
    result = gridsim.run(plants(**{"run.start": start, "landscape.cover": 0.37}))
    expected = [np.linalg.matrix_power(MATRIX, n) @ START for n in range(7)]
    assert_allclose(stages(result), expected, rtol=1e-13)


def test_whole_animals_have_its_mean_and_covariance():
    keys = {"landscape.shape": [200, 200], "run.stochastic": True, "run.duration": 4}
    result = gridsim.run(plants(**keys)).isel(time=-1)
    found = np.array([result[name].values.ravel() for name in "ABC"], float)
    mean, covariance = START, np.zeros((3, 3))
    for _ in range(4):
        own = np.diag(MATRIX @ mean) - SURVIVAL * mean @ SURVIVAL.T
        mean, covariance = MATRIX @ mean, MATRIX @ covariance @ MATRIX.T + own
    assert (abs(found.mean(axis=1) - mean) < 3.5 * np.sqrt(covariance.diagonal() / 40_000)).all()
    assert_allclose(np.cov(found), covariance, rtol=0.05)


def test_a_step_scales_with_the_tile_and_a_removal_is_counted_and_priced():
    keys = {"rain": 10, "cut": 0.3, "landscape.cover": 0.25, "costs.cutting": 2, "run.duration": 1}
    result = gridsim.run(plants(**keys)).isel(time=-1)
    assert_allclose(stages(result), MATRIX @ (START * [1, 1, 0.7]) + [2.5, 0, 0])
    assert_allclose([result.plant_all_removed, result.cost], [3.3, 6.6])


def test_equilibria_gives_the_growth_rate_and_stable_stages(capsys):
    values, vectors = np.linalg.eig(MATRIX)
    leading = abs(vectors[:, values.real.argmax()])
    found = gridsim.equilibria(plants(K=50))
    assert found.growth_rate == {"plant": pytest.approx(values.real.max(), rel=1e-9)}
    assert_allclose([*found.stable_stages["plant"].values()], leading / leading.sum(), 1e-8)
    with pytest.raises(InputError, match="Nor can its growth rate be given, as plant does not"):
        gridsim.equilibria(plants(rain=1))


def test_the_growth_rate_allows_for_flows_and_for_mates():
    flows = {"model.flows.grazing": {"from": "plant", "per_capita": 0.3}}
    expected = np.exp(-0.3) * abs(np.linalg.eigvals(MATRIX)).max()
    assert gridsim.equilibria(plants(**flows)).growth_rate["plant"] == pytest.approx(expected, 1e-8)
    # With few males it is they that limit the births: a kitten has 0.5 * 1.6 * 0.8 sons.
    found = gridsim.equilibria("viability", set={"mates": 0.8}).growth_rate["lynx"]
    matrix = [[0, 0.64 * 0.7, 0.64 * 0.85], [0.5, 0, 0], [0, 0.7, 0.85]]
    assert found == pytest.approx(abs(np.linalg.eigvals(matrix)).max(), 1e-6)


@pytest.mark.parametrize(
    ("births", "male_deaths", "expected"),
    [
        ("min(f, m)", 0.2, 1.8),
        ("min(f, m)", 0.6, 1.4),
        ("f * m / (f + m)", 0.6, 1.1),
        ("K * (1 - exp(-0.5 * f / K))", 0.6, 1.3),
        ("K * log(1 + 0.5 * f / K)", 0.6, 1.3),
    ],
)
def test_the_growth_rate_holds_for_any_way_of_mating(births, male_deaths, expected):
    model = gridsim.Model(
        classes={"sex": ["f", "m"]},
        species={"deer": {"classes": "sex"}},
        parameters={"K": 100, "dying": {"by": "sex", "default": {"f": 0.2, "m": male_deaths}}},
        yearly={
            "born": {"to": "deer", "mean": births},
            "dies": {"from": "deer", "chance": "dying"},
        },
    )
    with pytest.warns(gridsim.GridsimWarning, match="each gets all that the formula gives"):
        found = gridsim.equilibria(gridsim.Scenario(model=model))
    assert found.growth_rate["deer"] == pytest.approx(expected, rel=1e-6)


def test_a_step_may_use_a_neighbourhood_that_no_flow_does():
    keys = {"model.terms.rain_of_seed": "C", "model.yearly.seeding.mean": "rain_of_seed"}
    keys |= {"landscape.shape": [1, 9], "initial": {"C": np.eye(1, 9, 4) * 100}, "run.duration": 1}
    seeds = gridsim.run(plants(**keys | {"neighbourhood.rain_of_seed": 1})).A[-1, 0].values
    assert seeds.sum() == pytest.approx(100, rel=1e-3) and 0 < seeds[2] == seeds[6] < seeds[4] < 60


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grow": 0.46}, r"parameters.grow: .* leaving A \(sprouting and a_dies\) to add up to 1"),
        ({"change": [{"start": 3, "set": {"grow": 0.5}}]}, "change.0.set.grow: .* in year 3"),
        ({"model.yearly.c_dies.chance": 1.2}, "leaving C .* to add up to 1"),
        ({"cut": -0.1}, "the chance of yearly.cutting to be 0 or more"),
        ({"model.yearly.seeding.chance": 1}, "give either 'chance' with 'from', or 'mean'"),
        ({"model.yearly.c_dies.at": 2}, "at: should be less than or equal to 1"),
    ],
)
def test_impossible_steps_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.check(plants(**keys))


def test_a_step_that_the_animals_make_impossible_stops_its_own_run():
    with pytest.raises(gridsim.RunError, match="At year 1.000.*mean of yearly.seeding was -"):
        gridsim.run(plants(K=20))
    with pytest.warns(gridsim.GridsimWarning):
        study = gridsim.sweep(plants(), {"K": [20, 1000]})
    assert study.failed.values.tolist() == [1, 0]
