"""Which tiles and compartments count towards a region's extinction."""

import numpy as np
import pytest
from cases import pox

import gridsim

FROZEN = dict.fromkeys(["a_G", "a_R", "b", "beta", "gamma", "alpha"], 0)


def test_the_mean_is_over_the_tiles_open_to_that_species():
    capacities = {"K_G": np.array([[80.0, 0, 80], [0, 0, 0]])}
    scenario = pox(
        12,
        parameters=FROZEN | capacities | {"cull_G": 0.4, "alpha": 0.7},
        landscape={"shape": [2, 3]},
        initial={"S_G": 30, "I_R": 20},
        release=[],
    )
    result = gridsim.run(scenario)
    assert result.grey_mean_extinction_time == pytest.approx(np.log(30) / 0.4, abs=0.005)
    assert result.red_mean_extinction_time == pytest.approx(np.log(20) / 0.7, abs=0.005)


def test_the_mean_leaves_out_tiles_once_they_are_felled():
    scenario = gridsim.Scenario(
        model="exponential",
        parameters={"r": -0.4},
        landscape={"shape": [1, 5]},
        initial={"N": 30},
        change=[{"start": 1.5, "zone": [0, 0, 2, 0], "set": {"habitat": 0}}],
        run={"duration": 12},
    )
    result = gridsim.run(scenario)
    found = [result.population_mean_extinction_time, result.population_extinction_time]
    np.testing.assert_allclose(found, np.log([30, 2 * 30]) / 0.4, atol=0.005)


def test_only_counted_compartments_keep_a_zone_or_a_tile_alive():
    sick = np.array([[5.0, 9, 14], [20, 27, 35]])
    scenario = pox(
        8,
        parameters=FROZEN | {"alpha": 0.7},
        landscape={"shape": [2, 3]},
        initial={"S_R": 50, "I_R": sick},
        release=[],
        zones={"north": [0, 1, 2, 1], "east": [2, 0, 2, 1]},
        extinction={"threshold": 2, "count": {"red": ["I_R"]}},
    )
    result = gridsim.run(scenario)
    zones = result.sel(zone=["north", "east"])
    expected = np.log(np.array([28, 49]) / 2) / 0.7
    np.testing.assert_allclose(zones.red_zone_extinction_time, expected, atol=0.005)
    np.testing.assert_allclose(result.red_local_extinction_time, np.log(sick / 2) / 0.7, atol=0.005)
    np.testing.assert_allclose(zones.red_zone_total.sel(time=0), [150 + 28, 100 + 49])
    assert result.red_occupied_area.sel(time=3) == (sick * np.exp(-0.7 * 3) >= 2).sum()


@pytest.mark.parametrize("arrivals", [0, 0.4], ids=["closed", "open to immigrants"])
def test_a_fall_of_whole_animals_is_dated_as_close_frames_show_it(arrivals):
    """Only the tiles that can hold any are replayed, which for immigrants is all of them."""
    flows = {"deaths": {"from": "N", "per_capita": "3"}}
    flows |= {"arrivals": {"to": "N", "rate": str(arrivals)}} if arrivals else {}
    scenario = gridsim.Scenario(
        model={"species": {"vole": ["N"]}, "flows": flows},
        landscape={"shape": [2, 6]},
        initial={"N": np.pad([[40.0, 25]], [(0, 1), (0, 4)])},
        extinction={"threshold": 8},
        run={"duration": 2, "save_every": 2, "stochastic": True, "seed": 3},
    )
    study = gridsim.sweep(scenario, replicates=6)
    for replicate, when in enumerate(study.vole_extinction_time.values):
        alone = gridsim.run(scenario, set={"run.replicate": replicate, "run.save_every": 0.002})
        assert float(alone.vole_extinction_time) == when
        near = alone.vole_total.sel(time=slice(when - 0.006, when + 0.006))
        assert near.min() < 8 <= near.max()
