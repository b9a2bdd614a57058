"""However a scenario was made or edited, running, sweeping and saving it mean the same."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gridsim


def logistic(**parameters):
    return gridsim.Scenario(
        model="logistic", parameters=parameters, initial={"N": 5}, run={"duration": 60}
    )


def by_assigning_an_item(capacity):
    scenario = logistic(K=100)
    scenario.parameters["K"] = capacity
    return scenario


def by_copying(capacity):
    return logistic(K=100).model_copy(update={"parameters": {"K": capacity}})


def from_a_dict_that_then_changes(capacity):
    parameters = {"K": capacity}
    scenario = gridsim.Scenario(
        model="logistic", parameters=parameters, initial={"N": 5}, run={"duration": 60}
    )
    parameters["K"] = 100
    return scenario


def from_an_array_that_then_changes(capacity):
    array = np.full((1, 1), capacity)
    scenario = logistic(K=array)
    array[:] = 100
    return scenario


WAYS = by_assigning_an_item, by_copying, from_a_dict_that_then_changes


@pytest.mark.parametrize("make", [*WAYS, from_an_array_that_then_changes])
def test_run_sweep_and_save_agree(make, tmp_path):
    scenario = make(17.0)
    saved = gridsim.save_scenario(scenario, tmp_path / "saved.toml")
    ends = [
        gridsim.run(scenario).population_total[-1],
        gridsim.sweep(scenario, {"r": [0.82]}).population_total[0, -1],
        gridsim.run(saved).population_total[-1],
    ]
    np.testing.assert_allclose(ends, 17, rtol=1e-6)


@given(st.sampled_from(WAYS), st.floats(6, 90))
def test_an_edit_survives_a_further_change(make, capacity):
    assert make(capacity).with_values({"r": 0.3}).parameters == {"K": capacity, "r": 0.3}


def test_a_bad_edit_is_refused_when_it_is_used():
    scenario = logistic(K=100)
    scenario.parameters["k"] = 10.0
    with pytest.raises(gridsim.InputError, match="Did you mean 'K'"):
        gridsim.run(scenario)


@pytest.mark.filterwarnings("ignore:.*hold for one tile")
@pytest.mark.parametrize("place", [{"x": 304_500, "y": 615_500}, {"lon": -3.508, "lat": 55.425}])
def test_a_rerun_on_other_tiles_keeps_its_release_in_place(place, tmp_path):
    cover = xr.DataArray(
        np.random.default_rng(0).uniform(0.5, 1, (20, 20)),
        {"y": 619_500 - 1000 * np.arange(20), "x": 300_500 + 1000 * np.arange(20)},
    )
    scenario = gridsim.Scenario(
        model="logistic",
        landscape={"cover": cover, "crs": "EPSG:27700"},
        release=[place | {"animals": {"N": 10}}],
        run={"duration": 1},
    )
    gridsim.run(scenario, tmp_path / "fine.nc").close()
    for source in (scenario, tmp_path / "fine.nc"):
        start = gridsim.run(source, set={"landscape.resolution": 2000}).N[0]
        held = start.where(start > 0, drop=True)
        assert (held.x.item(), held.y.item()) == (305_000, 615_000)


def test_a_result_keeps_what_was_asked_apart_from_what_was_derived():
    result = gridsim.run(logistic(K=100), set={"run.stochastic": True, "run.duration": 1})
    asked, derived = (json.loads(result.attrs[name]) for name in ("asked", "derived"))
    assert asked["parameters"] == {"K": 100} and "seed" not in asked["run"]
    assert [["run", "seed"], result.attrs["seed"]] in derived


def test_a_map_is_held_once_in_a_run_and_a_result_keeps_its_own():
    habitat = np.array([[0.2, 0.9, np.nan], [0.5, 0.0, 1.3]])
    maps = {"landscape.habitat": habitat, "initial.N": 7 * habitat, "run.duration": 1}
    scenario = logistic().with_values(maps)
    own = scenario.landscape.habitat.data
    assert np.shares_memory(gridsim.scenario.resolve(scenario).base.values["habitat"], own)
    result = gridsim.run(scenario)
    own[:], scenario.initial["N"].data[:] = 5, 5
    np.testing.assert_array_equal(result.habitat, habitat)
    np.testing.assert_array_equal(result.input_initial_N, 7 * habitat)
