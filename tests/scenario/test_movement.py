"""Who moves, how often, how far, and what a barrier lets through."""

import numpy as np
import pytest
from cases import pox, still
from scipy import stats

import gridsim

FROZEN = dict.fromkeys(["a_G", "a_R", "b", "beta", "gamma", "alpha"], 0)
# With these, 1000 animals set out for each neighbour.
ANIMALS, DISPERSAL = 10_000.0, {"fraction": 0.8}


def test_overlapping_barriers_multiply_their_permeabilities():
    fence = {"line": [[0.5, -0.5], [0.5, 0.5]], "permeability": 0.3}
    river = {"zone": [1, 0, 1, 0], "permeability": 0.8}
    start = np.array([[0, ANIMALS, 0]])
    for barriers in ([fence, river], [river, fence]):
        end = still({"shape": [1, 3]}, start, DISPERSAL, barrier=barriers).N[-1, 0]
        np.testing.assert_allclose(end[[0, 2]], [1000 * 0.3 * 0.8, 1000 * 0.8])


@pytest.mark.parametrize(("code", "east", "south"), [(1, 0.3, 1), (2, 1, 0.3), (3, 0.3, 0.3)])
def test_a_map_of_links_cuts_east_with_1_and_south_with_2(code, east, south):
    start, links = np.zeros((2, 3, 4))
    start[1, 1], links[1, 1] = ANIMALS, code
    barrier = {"links": links, "permeability": 0.3}
    end = still({"shape": [3, 4]}, start, DISPERSAL, barrier=[barrier]).N[-1].values
    found = [end[0, 1], end[1, 2], end[2, 1], end[1, 0]]
    np.testing.assert_allclose(found, 1000 * np.array([1, east, south, 1]))


def test_whole_animals_cross_a_barrier_with_its_permeability():
    fence = {"line": [[-0.5, 0.5], [0.5, 0.5]], "permeability": 0.15}
    start, run = np.array([[ANIMALS], [0]]), {"stochastic": True, "seed": 1}
    end = still({"shape": [2, 1]}, start, DISPERSAL, 1, run, barrier=[fence]).N[-1]
    assert stats.binomtest(int(end[1, 0]), int(ANIMALS), 0.8 / 8 * 0.15).pvalue > 1e-3


@pytest.mark.parametrize(("interval", "events"), [(0.25, [0, 4, 8, 12]), (1.5, [0, 0, 1, 2])])
def test_the_fraction_leaves_at_the_end_of_each_interval(interval, events):
    start = np.array([[100.0, 0]])
    result = still({"shape": [1, 2]}, start, {"fraction": 0.3, "interval": interval}, 3)
    gap = 100 * (1 - 2 * 0.3 / 8) ** np.array(events)
    np.testing.assert_allclose(result.N[:, 0, 0] - result.N[:, 0, 1], gap)


def test_each_compartment_spreads_with_the_most_particular_diffusivity():
    scenario = pox(
        1,
        parameters=FROZEN,
        landscape={"shape": [11, 13], "resolution": 2000},
        initial={},
        release=[{"row": 5, "col": 6, "animals": {"S_G": 1, "I_G": 1, "S_R": 1}}],
        dispersal={"diffusivity": {"I_G": 0.3, "grey": 2.5, "default": 0.9}},
    )
    end = gridsim.run(scenario).isel(time=-1)
    km2 = ((end.x - 13_000) ** 2 + (end.y - 11_000) ** 2) / 1e6
    found = [float((end[name] * km2).sum()) / 4 for name in ("I_G", "S_G", "S_R")]
    assert found == pytest.approx([0.3, 2.5, 0.9])


def test_a_kernel_is_cut_off_in_a_circle_at_its_max_distance():
    start = np.zeros((25, 27))
    start[12, 13] = 1
    kernel = {"kernel": "exponential", "mean_distance": 4000, "max_distance": 5000}
    end = still({"shape": start.shape, "resolution": 500}, start, {"fraction": 1, **kernel}).N[-1]
    metres = np.hypot(end.y - 6250, end.x - 6750)
    # In two dimensions, the length of a move under an exponential kernel has a gamma distribution.
    mean = stats.gamma(2, scale=4000 / 2).expect(ub=5000, conditional=True)
    assert float((end * metres).sum()) == pytest.approx(mean, rel=0.01)
    assert end.where(metres > 5000 + 500 * 2**0.5).sum() == 0


def test_with_a_season_of_the_whole_year_a_run_in_pieces_ends_as_one_run():
    dispersal, state = {"fraction": 0.8, "season": [0, 1]}, np.array([[0, 100.0, 0]])
    whole = still({"shape": [1, 3]}, state, {"fraction": 0.8}, 2).N[-1]
    for start in (0, 0.5, 1, 1.5):
        state = still({"shape": [1, 3]}, state, dispersal, 0.5, {"start": start}).N[-1].values
    np.testing.assert_allclose(state, whole)


def test_zero_over_zero_is_zero_in_a_rule():
    closing = {"start": 1, "zone": [0, 0, 0, 1], "set": {"K_G": 0}}
    dispersal = {"fraction": 0.2, "leaving": "H_G / K_G"}
    scenario = pox(
        3, landscape={"shape": [2, 3]}, dispersal=dispersal, change=[closing], release=[]
    )
    np.testing.assert_allclose(gridsim.run(scenario).S_R, 60)
