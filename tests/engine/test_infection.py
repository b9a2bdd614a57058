"""The infected as one more species, and arrival in zones."""

import numpy as np
import pytest
from cases import assert_same, pox
from scipy.integrate import solve_ivp

import gridsim
from gridsim.engine import methods

STRIP = {
    "landscape": {"shape": [3, 8], "resolution": 2000},
    "dispersal": {"fraction": 0.2},
    "zones": {"east": [10_000, 0, 16_000, 6000]},
}


def first_held(result, held):
    return result.time[held.argmax("time")].where(held.any("time")).values


def test_an_epidemics_times_agree_with_scipy():
    def rates(_, state):
        infections = 0.004 * state[0] * state[1]
        return -infections, infections - 1.3 * state[1]

    exact = solve_ivp(
        rates, (0, 40), [990, 0.3], events=lambda _, s: s[1] - 2, rtol=1e-10, atol=1e-12
    )
    keys = {"initial": {"S": 990, "I": 0.3}, "beta": 0.004, "gamma": 1.3, "run.duration": 40}
    result = gridsim.run("sir", set=keys | {"extinction.threshold": 2})
    found = result.infected_arrival_time.item(), result.infected_extinction_time.item()
    np.testing.assert_allclose(found, exact.t_events[0], atol=1e-4)
    assert result.infected_total.equals(result.I_total)


@pytest.mark.parametrize("in_float32", [False, True])
def test_an_outbreak_that_comes_and_goes_between_dispersals_is_dated(in_float32, monkeypatch):
    monkeypatch.setattr(methods, "TILES_WORTH_FLOAT32", 1 if in_float32 else 1e9)
    scenario = pox(9, {"precision": "float32"}, **STRIP)
    yearly, fine = (gridsim.run(scenario, set={"run.save_every": each}) for each in (1, 0.01))
    held = fine.I_G + fine.I_R >= 1
    missed = held.any("time") & ~(yearly.I_G + yearly.I_R >= 1).any("time")
    assert missed.sum() > 5
    np.testing.assert_allclose(yearly.infected_arrival_time, first_held(fine, held), atol=0.011)
    fallen = held.cumsum("time").astype(bool) & ~held
    np.testing.assert_allclose(
        yearly.infected_local_extinction_time, first_held(fine, fallen), atol=0.011
    )


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"extinction.threshold": 9},  # which no one tile reaches
        {
            "run.stochastic": True,
            "run.seed": 3,
            "dispersal.interval": 0.02,
            "dispersal.fraction": 0.05,
            "initial.S_G": "0.9 * K_G",
        },
    ],
)
def test_zones_are_dated_as_closely_spaced_frames_say(more):
    scenario = pox(22, **STRIP).with_values(more)
    yearly, fine = (gridsim.run(scenario, set={"run.save_every": each}) for each in (1, 0.005))
    for name in ("infected", "grey", "red"):
        held = fine[f"{name}_zone_total"] >= scenario.extinction.threshold
        assert held.any()
        np.testing.assert_allclose(
            yearly[f"{name}_zone_arrival_time"], first_held(fine, held), atol=0.01
        )


def test_an_ensembles_chances_count_its_replicates():
    scenario = pox(12, {"seed": 5, "stochastic": True}, **STRIP).with_values(
        {
            "dispersal": {"fraction": 0.07, "interval": 0.05},
            "initial.S_G": "0.5 * K_G",
        }
    )
    study = gridsim.sweep(scenario, replicates=12, maps=True)
    alone = gridsim.run(scenario, set={"run.replicate": 7})
    names = [name for name in alone if "infected" in name and name in study]
    assert_same(study[names].sel(replicate=7, drop=True), alone[names])
    came = study.infected_zone_arrival_time <= study.time
    chance = study.infected_zone_arrival_probability
    np.testing.assert_allclose(chance, came.mean("replicate").transpose(*chance.dims))
    assert 0 < chance[0, -1] < 1
    assert (study.infected_zone_arrival_probability_lower < chance)[0, -1]
    lost = (study.red_zone_extinction_time <= study.time).mean("replicate")
    np.testing.assert_allclose(study.red_zone_extinction_probability, lost.transpose(*chance.dims))
    reached = (study.infected_arrival_time <= study.time).mean("replicate").transpose("time", ...)
    np.testing.assert_allclose(study.infected_arrival_probability, reached, atol=1e-6)
    held = (study.I_G + study.I_R >= 1).mean("replicate")
    np.testing.assert_allclose(study.infected_occupancy, held, atol=1e-6)


def test_a_run_can_stop_when_the_infection_fades():
    result = gridsim.run(pox(30, {"stop_at_extinction": "infected"}))
    assert result.infected_extinction_time <= result.time[-1] < 3


def test_a_model_may_already_use_the_name():
    model = {"species": {"infected": ["A"], "other": ["B"]}, "infected": ["B"]}
    model = gridsim.Model(**model, flows={"turns": {"from": "A", "to": "B", "per_capita": 1}})
    assert model.groups == model.species
