"""What the single square takes from the grid that it stands for."""

import numpy as np
import pytest
from cases import pox

import gridsim


def square_of(scenario):
    return gridsim.compare(scenario).outcomes[1]


def decline(**more):
    keys = {
        "model": "exponential",
        "parameters": {"r": -0.3},
        "landscape": {"shape": [2, 3]},
        "initial": {"N": 50},
        "run": {"start": 1900, "duration": 6},
    }
    return gridsim.Scenario(**keys | more)


@pytest.mark.parametrize(("start", "animals"), [(90, 180), (np.array([[200.0, 10, 0]]), 210)])
def test_the_square_starts_at_the_grids_density(start, animals):
    landscape = {"cover": np.array([[0.7, 0.1, 0]]), "resolution": 10_000}
    square = square_of(pox(1, landscape=landscape, initial={"S_R": start}))
    per_km2 = animals / (70 + 10)
    assert float(square.result.red_total[0]) == pytest.approx(5 * per_km2)


def test_the_square_keeps_the_changes_and_culls_that_apply_everywhere():
    rates = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 2.7]])
    scenario = decline(
        change=[{"start": 1901, "end": 1904, "season": [0.1, 0.3], "set": {"r": rates}}],
        removal=[{"time": 1900.5, "fraction": {"N": 0.2}}],
    )
    square, in_force = square_of(scenario), 3 * 0.2
    growth = rates.mean() * in_force - 0.3 * (6 - in_force)
    assert square.at_end["population"] == pytest.approx(50 * 0.8 * np.exp(growth))
    assert square.removed["population"] == pytest.approx(50 * 0.2 * np.exp(-0.3 * 0.5))


@pytest.mark.parametrize(
    "local",
    [
        {"change": [{"zone": [0, 0, 0, 0], "set": {"r": 1}}]},
        {"removal": [{"time": 1901, "zone": [0, 0, 0, 0], "fraction": {"N": 0.2}}]},
        {"removal": [{"time": 1901, "to": {"row": 0, "col": 2}, "fraction": {"N": 0.2}}]},
    ],
)
def test_the_square_leaves_out_what_depends_on_the_map(local):
    with pytest.warns(gridsim.GridsimWarning, match="leaves out"):
        square = square_of(decline(**local))
    assert square.at_end["population"] == pytest.approx(50 * np.exp(-0.3 * 6))


def test_the_earliest_release_starts_every_clock_wherever_it_is_listed():
    releases = [
        {"time": 1902, "row": 0, "col": 0, "animals": {"N": 0.01}},
        {"time": 1901, "row": 1, "col": 2, "animals": {"N": 3}},
    ]
    found = gridsim.compare(decline(initial={}, release=releases, zones={"wood": [2, 0, 2, 0]}))
    grid, square = found.outcomes
    assert found.origin == 1901
    times = [square.extinction_time, grid.zones["wood"]]
    np.testing.assert_allclose(times, np.log(3) / 0.3, atol=0.005)


def test_no_data_in_a_change_leaves_the_squares_value_as_it_was():
    rates = np.full((2, 3), np.nan)
    rates[0, 0] = 0.9
    square = square_of(decline(change=[{"start": 1904, "set": {"r": rates}}]))
    mean = (0.9 - 5 * 0.3) / 6
    assert square.at_end["population"] == pytest.approx(50 * np.exp(-0.3 * 4 + mean * 2))


def test_tiles_that_are_planted_later_do_not_raise_the_starting_density():
    landscape = {"habitat": np.array([[1.0, 0, 0, 0]])}
    scenario = decline(landscape=landscape, change=[{"start": 1902, "set": {"habitat": 1}}])
    with pytest.warns(gridsim.GridsimWarning, match="leaves out"):
        assert float(square_of(scenario).result.population_total[0]) == 50
