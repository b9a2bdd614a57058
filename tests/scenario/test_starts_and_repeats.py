"""Starting numbers by zone and formula, releases over a zone, and events that repeat."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridsim

COVER = np.array([[0.2, 0.6, 1.0], [0.0, 0.5, 0.3]])
HABITAT = np.array([[1.0, 0.5, 1.0], [1.0, 1.0, 0.7]])
CAPACITY = 100 * COVER * HABITAT
WEST = np.array([[1, 1, 0], [1, 1, 0]])


def still(**keys):
    usual = {
        "model": "logistic",
        "parameters": {"r": 0},
        "landscape": {"cover": COVER, "habitat": HABITAT},
        "zones": {"west": [0, 0, 1, 1], "north": [0, 1, 2, 1]},
        "run": {"duration": 10, "start": 2030, "seed": 1},
    }
    return gridsim.Scenario(**usual | keys)


def end(scenario, **keys):
    return gridsim.run(scenario, **keys).N[-1].fillna(0).values


def test_parts_of_a_start_are_added_up_and_survive_saving_and_rerunning(tmp_path):
    parts = [{"value": "0.3 * K", "zone": "west"}, {"value": 7, "zone": "north"}, "10 * cover"]
    scenario = still(initial={"N": parts})
    expected = 0.3 * CAPACITY * WEST + [[7], [0]] + 10 * COVER
    saved = gridsim.save_scenario(scenario, tmp_path / "s.toml")
    for each in (scenario, saved, gridsim.run(scenario)):
        assert_allclose(end(each), expected, rtol=1e-6)
    moved = end(saved, set={"zones.west": [2, 0, 2, 1], "K": 50})
    assert_allclose(moved, expected - 0.3 * CAPACITY * (WEST - 0.5 * (1 - WEST)), rtol=1e-6)


def test_a_file_with_no_ending_is_not_a_formula(tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/K").write_text(
        "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 9\n1 2 3 0 5 6"
    )
    assert end(still(folder=tmp_path, initial={"N": "maps/K"})).sum() == 17


def test_a_release_is_shared_by_capacity():
    scenario = still(release=[{"zone": "west", "animals": {"N": 30}}])
    assert_allclose(end(scenario), 0.3 * CAPACITY * WEST, rtol=1e-6)
    runs = gridsim.sweep(scenario, replicates=600, maps=True).N.isel(time=-1).fillna(0)
    assert (runs.sum(("y", "x")) == 30).all()
    assert_allclose(runs.mean("replicate"), 0.3 * CAPACITY * WEST, atol=0.45)


def test_repeats_run_from_their_time_until_their_last():
    scenario = still(
        release=[
            {"row": 0, "col": 2, "time": 2031, "every": 2, "until": 2035, "animals": {"N": 40}}
        ],
        removal=[{"time": 2036, "every": 1.5, "fraction": {"N": 0.3}}],
    )
    expected = [0, 40, 40, 80, 80, 120, 84, 84, 58.8, 41.16, 41.16]
    assert_allclose(gridsim.run(scenario).N_total, expected)
    assert_allclose(gridsim.compare(scenario).outcomes[1].at_end["population"], 41.16)


def test_each_repeat_of_whole_animals_is_drawn_afresh():
    scenario = still(
        initial={"N": 1e5},
        release=[{"row": 0, "col": 2, "every": 0.1, "animals": {"N": 0.3}}],
        removal=[{"every": 1, "animals": {"N": 1000}, "zone": "west"}],
    )
    result = gridsim.run(scenario, set={"run.stochastic": True})
    assert 15 < result.population_released[-1] < 45
    assert_array_equal(np.diff(result.population_removed), 1000)
    assert len(set(np.diff(result.N[:, 0, 0]))) > 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": {"N": "0.5 * Kk"}}, "initial.N: 'Kk' is not .* Did you mean 'K'"),
        ({"initial": {"N": "0.5 * K *"}}, "initial.N: cannot read"),
        ({"initial": {"N": "N / 2"}}, "initial.N: 'N' is not"),
        ({"initial": {"N": "K - 25"}}, "initial.N: it is -5 at row 0, col 0"),
        ({"initial": {"N": {"value": 1, "zone": "wset"}}}, "Did you mean 'west'"),
        ({"release": [{"zone": [0, 0, 0, 0], "animals": {"N": 1}}]}, "no tile of its zone is open"),
        ({"release": [{"zone": "west", "row": 0, "col": 0, "animals": {"N": 1}}]}, "not both"),
        ({"removal": [{"until": 2035, "fraction": {"N": 1}}]}, "until needs every"),
        ({"removal": [{"until": 2000, "every": 1, "fraction": {"N": 1}}]}, "before the first"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.check(still(**keys))
