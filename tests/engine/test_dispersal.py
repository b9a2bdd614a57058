import numpy as np
import oracle
import pytest
from cases import pox, still
from hypothesis import given
from hypothesis import strategies as st

import gridsim

EDGES = ["reflecting", "absorbing", "periodic"]
KERNELS = ["exponential", "gaussian", "fat-tailed"]
WHOLE = {"stochastic": True, "seed": 1}
shapes = st.tuples(st.integers(1, 12), st.integers(2, 45))


def ragged(seed, shape):
    random = np.random.default_rng(seed)
    is_open = random.random(shape) < 0.7
    is_open[0, 0] = True
    return is_open, random.integers(1, 1000, shape) * is_open.astype(float)


def test_a_corner_keeps_the_shares_bound_for_outside():
    start = np.array([[80.0, 0, 0], [0, 0, 0]])
    result = still({"shape": [2, 3]}, start, {"fraction": 0.2})
    np.testing.assert_allclose(result.N[-1], [[74, 2, 0], [2, 2, 0]])


@given(st.integers(0, 999), shapes, st.sampled_from(EDGES), st.floats(0.01, 1))
def test_eight_neighbours_match_a_plain_loop(seed, shape, edges, fraction):
    is_open, start = ragged(seed, shape)
    result = still({"habitat": 1.0 * is_open}, start, {"fraction": fraction, "edges": edges})
    expected = oracle.disperse(start, is_open, fraction, edges)
    np.testing.assert_allclose(result.N[-1], np.where(is_open, expected, np.nan), atol=1e-11)
    assert float(result.population_lost[-1]) == pytest.approx(
        start.sum() - expected.sum(), abs=1e-8
    )


@given(
    st.integers(0, 999),
    shapes,
    st.sampled_from(["neighbours", *KERNELS]),
    st.booleans(),
    st.booleans(),
)
def test_animals_are_conserved(seed, shape, kernel, periodic, whole):
    is_open, start = ragged(seed, shape)
    dispersal = {"fraction": 0.9, "kernel": kernel, "edges": EDGES[2 * periodic]}
    dispersal |= {} if kernel == "neighbours" else {"mean_distance": 0.8}
    fences = [{"links": np.random.default_rng(seed).integers(0, 4, shape), "permeability": 0.3}]
    result = still(
        {"habitat": 1.0 * is_open},
        start,
        dispersal,
        5,
        WHOLE if whole else {},
        barrier=fences[: seed % 2],
    )
    np.testing.assert_allclose(result.N_total, start.sum(), rtol=1e-12)
    assert result.N.min() >= 0


def from_the_middle(dispersal, years=1, run=None, animals=1.0, side=101):
    start = np.zeros((side, side))
    start[side // 2, side // 2] = animals
    end = (
        still({"shape": start.shape, "resolution": 1000}, start, dispersal, years, run).N[-1]
        / animals
    )
    return end, np.hypot(end.y - side * 500, end.x - side * 500) / 1000


@pytest.mark.parametrize(
    "more", [{}, {"interval": 0.1}, {"kernel": "gaussian", "mean_distance": 2000}]
)
def test_a_diffusivity_gives_the_spread_of_diffusion(more):
    share, km = from_the_middle({"diffusivity": 3.0, **more}, years=4)
    assert float((share * km**2).sum()) == pytest.approx(4 * 3.0 * 4, rel=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_has_its_mean_distance(kernel):
    share, km = from_the_middle({"fraction": 1, "kernel": kernel, "mean_distance": 3500})
    assert float((share * km).sum()) == pytest.approx(3.5, rel=0.015)
    np.testing.assert_allclose(share, share.values.T, atol=1e-15)


def test_tails_grow_from_gaussian_to_fat():
    spreads = [
        from_the_middle({"fraction": 1, "kernel": k, "mean_distance": 3000}) for k in KERNELS
    ]
    exponential, gaussian, fat = (float(share.where(km > 15).sum()) for share, km in spreads)
    assert gaussian < exponential < fat


@pytest.mark.parametrize("more", [{}, {"kernel": "exponential", "mean_distance": 1500}])
@pytest.mark.parametrize("animals", [500.0, 1e6])
def test_whole_animals_scatter_multinomially(more, animals):
    expected, _ = from_the_middle({"fraction": 0.6, **more}, side=31)
    found, _ = from_the_middle({"fraction": 0.6, **more}, 1, WHOLE, animals, side=31)
    common = (expected * animals > 5).values
    misfit = (animals * (found - expected) ** 2 / expected).values[common].sum()
    assert misfit < common.sum() + 4 * np.sqrt(2 * common.sum())


def test_rare_jumps_go_far():
    jumps = {"share": 0.01, "mean_distance": 10_000}
    share, km = from_the_middle({"fraction": 0.5, "jumps": jumps}, 1, WHOLE, 1e6, side=201)
    assert float(share.where(km > 20).sum()) == pytest.approx(0.005 * np.exp(-2), rel=0.15)


@pytest.mark.parametrize("run", [{}, WHOLE])
@pytest.mark.parametrize(
    "more", [{}, {"kernel": "fat-tailed", "mean_distance": 1500}, {"edges": "periodic"}]
)
def test_a_closed_fence_lets_nothing_through_even_on_the_diagonal(run, more):
    diamond = [[10_500, 3500], [17_500, 10_500], [10_500, 17_500], [3500, 10_500], [10_500, 3500]]
    rows, cols = np.indices((21, 21))
    steps = abs(rows - 10) + abs(cols - 10)
    grid, dispersal = {"shape": [21, 21], "resolution": 1000}, {"fraction": 0.9, **more}
    result = still(grid, 1000.0 * (steps > 7), dispersal, 20, run, barrier=[{"line": diamond}])
    assert (result.N.values[:, steps < 7] == 0).all()
    leaky = still(
        grid,
        1000.0 * (steps > 7),
        dispersal,
        20,
        run,
        barrier=[{"line": diamond, "permeability": 0.1}],
    )
    assert leaky.N.values[-1, steps < 7].sum() > 1000


def test_permeability_scales_what_crosses():
    start = np.array([[0, 0], [80.0, 0], [0, 0]])
    fence = {"line": [[0.5, -0.5], [0.5, 2.5]], "permeability": 0.25}
    result = still({"shape": [3, 2]}, start, {"fraction": 0.8}, barrier=[fence])
    np.testing.assert_allclose(result.N[-1], [[8, 2], [58, 2], [8, 2]])


def test_species_and_compartments_move_at_their_own_rates():
    frozen = dict.fromkeys(["a_G", "a_R", "b", "beta", "gamma", "alpha"], 0)
    scenario = pox(
        1,
        parameters=frozen | {"K_G": np.array([[80.0, 80], [0, 80]])},
        landscape={"shape": [2, 2]},
        initial={},
        release=[{"row": 0, "col": 0, "animals": dict.fromkeys(oracle.NAMES, 80)}],
        dispersal={"fraction": {"grey": 0.4, "default": 0.1, "I_R": 0}},
    )
    end = gridsim.run(scenario).isel(time=-1)
    np.testing.assert_allclose(end.R_G, [[72, 4], [0, 4]])
    np.testing.assert_allclose(end.S_R, [[77, 1], [1, 1]])
    np.testing.assert_allclose(end.I_R, [[80, 0], [0, 0]])
