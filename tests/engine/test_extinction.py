import numpy as np
import oracle
import pytest
from cases import pox, still

import gridsim
from gridsim.results.outcomes import Fate


def decay(**more):
    keys = {"model": "exponential", "parameters": {"r": -0.5}, "landscape": {"shape": [1, 3]}}
    return gridsim.run(gridsim.Scenario(**keys, initial={"N": np.array([[100, 10, 0.5]])}, **more))


def test_every_time_has_its_closed_form_whatever_is_saved():
    result = decay(zones={"east": [1, 0, 2, 0]}, run={"start": 1900, "save_every": 50})
    found = [
        result[f"population_{scope}extinction_time"].item() for scope in ("", "mean_", "zone_")
    ]
    assert found == pytest.approx(1900 + 2 * np.log([110.5, 110.5 / 3, 10.5]), abs=1e-4)
    expected = 1900 + 2 * np.log([100, 10, np.nan])
    np.testing.assert_allclose(result.population_local_extinction_time[0], expected, atol=1e-3)
    np.testing.assert_array_equal(result.population_arrival_time[0], [1900, 1900, np.nan])
    np.testing.assert_allclose(result.population_zone_total.sel(zone="east")[0], 10.5)
    np.testing.assert_array_equal(result.population_occupied_area, [2, 0, 0])


@pytest.mark.parametrize("landscape", [{}, {"shape": [1, 2]}])
def test_the_tile_threshold_is_separate(landscape):
    keys = {"extinction": {"threshold": 5, "tile_threshold": 0.1}, "landscape": landscape}
    result = gridsim.run("exponential", set={"r": -1, "initial.N": 50, **keys})
    assert float(result.population_mean_extinction_time) == pytest.approx(np.log(10), abs=1e-3)
    assert float(result.population_local_extinction_time[0, 0]) == pytest.approx(
        np.log(500), abs=1e-3
    )


def test_a_dip_between_two_frames_is_caught_and_the_return_flagged():
    def derivatives(t, u):
        return [(1 - 0.1 * u[1]) * u[0], (0.075 * u[0] - 1.5) * u[1]]

    down, up = oracle.integrate(
        derivatives, [10, 5], 0, 6, events=lambda t, u: u[0] - 7.96
    ).t_events[0]
    assert np.floor(down) == np.floor(up)
    result = gridsim.run("predator-prey", set={"extinction.threshold": 7.96, "run.save_every": 50})
    assert float(result.prey_extinction_time) == pytest.approx(down, abs=0.005)
    assert result.prey_fate == Fate.EXTINCT_THEN_RETURNED


def test_a_removal_is_dated_exactly_even_at_the_very_end():
    for time in (2.5, 4):
        result = still(
            {"shape": [2, 2]},
            9,
            {"fraction": 0.1},
            4,
            removal=[{"time": time, "fraction": {"N": 1}}],
        )
        assert result.population_extinction_time == time
        assert (result.population_local_extinction_time == time).all()


def test_maps_with_dispersal_agree_with_the_frames():
    result = gridsim.run("grid-11x11", set={"run.precision": "float64"})
    first_held = result.time[(result.S_G + result.I_G + result.R_G >= 1).argmax("time")]
    lateness = first_held - result.grey_arrival_time
    assert lateness.min() >= 0 and lateness.max() <= 1


def test_the_summary_tells_surviving_from_never_arriving_and_warns_of_tiny_tiles():
    landscape = {"shape": [3, 3], "resolution": 100}
    lines = gridsim.summarise(gridsim.run(pox(landscape=landscape, release=[])))
    assert lines[1].startswith("Grey squirrels had not arrived by year 10")
    assert lines[2].startswith("Red squirrels numbered 1.08 throughout")  # 12 a km² on 0.09 km²
    assert "9 of 9 tiles are too small for red" in lines[-1]


@pytest.mark.parametrize(
    ("name", "time", "last"), [("single-square", 11.472, 12), ("grid-11x11", 67.976, 68)]
)
def test_a_run_can_stop_at_an_extinction(name, time, last):
    result = gridsim.run(name, set={"run.stop_at_extinction": "red", "run.save_every": 10})
    assert float(result.red_extinction_time) == pytest.approx(time, abs=0.005)
    assert result.time[-1] == last and result.red_total[-1] < 1
    assert "stopped early" in " ".join(gridsim.summarise(result))
