"""Dispersal at a rate, in a season, and by rules."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridsim

LIKING = np.array([[1.0, 0.2, 0.7, 3.0], [0.0, 2.0, 0.5, 0.9], [1.5, 0.3, 4.0, 0.1]])
START = np.array([[900.0, 0, 40, 0], [70, 0, 0, 300], [0, 10, 0, 0]])


def moving(dispersal, animals=START, years=1, stochastic=False, landscape=None, **run):
    """Animals that neither breed nor die."""
    return gridsim.Scenario(
        model="logistic",
        parameters={"r": 0},
        landscape=landscape or {"shape": animals.shape},
        dispersal=dispersal,
        initial={"N": animals},
        run={"duration": years, "stochastic": stochastic, "seed": 2, "precision": "float64", **run},
    )


def one_event(start, leaving, liking):
    after = start.copy()
    for here in np.ndindex(start.shape):
        for there in np.ndindex(start.shape):
            if np.abs(np.subtract(here, there)).max() == 1:
                accepted = 1 if liking[there] >= liking[here] else liking[there] / liking[here]
                movers = start[here] * min(leaving[here], 1) / 8 * accepted
                after[here] -= movers
                after[there] += movers
    return after


def test_one_event_by_hand_and_on_average():
    rules = {"fraction": 0.3, "leaving": "N / K", "attraction": LIKING}
    expected = one_event(START, 0.3 * START / 100, LIKING)
    assert_allclose(gridsim.run(moving(rules)).N[-1], expected)
    runs = gridsim.sweep(moving(rules), replicates=2000, maps=True).N.isel(time=-1)
    assert (abs(runs.mean("replicate") - expected) <= 4 * runs.std("replicate") / 2000**0.5).all()


@pytest.mark.parametrize(("stochastic", "tolerance"), [(False, 1e-6), (True, 0.01)])
def test_attraction_settles_in_proportion_to_its_map(stochastic, tolerance):
    dispersal = {"fraction": 0.7, "interval": 0.01, "attraction": LIKING}
    end = gridsim.run(moving(dispersal, 1e5 * START, 15, stochastic)).N[-1]
    assert_allclose(end / end.sum(), LIKING / LIKING.sum(), rtol=tolerance, atol=1e-9)


def test_a_constant_attraction_changes_nothing_and_cover_is_a_formula():
    plain = gridsim.run(moving({"fraction": 0.3})).N
    assert_allclose(gridsim.run(moving({"fraction": 0.3, "attraction": 7})).N, plain)
    cover = (LIKING + 0.5) / 5
    by_name = moving({"fraction": 0.3, "attraction": "cover"}, landscape={"cover": cover})
    assert_allclose(gridsim.run(by_name).N[-1], one_event(START, np.full((3, 4), 0.3), cover))


@given(
    st.sampled_from(["reflecting", "periodic"]),
    st.sampled_from([{}, {"kernel": "exponential", "mean_distance": 1.3}]),
    st.sampled_from(["N / K", "1 - N / K", "2 + sin(t)", LIKING]),
    st.sampled_from(["1 / N", "K - N", LIKING]),
    st.booleans(),
)
def test_every_rule_conserves_animals(edges, kernel, leaving, attraction, stochastic):
    rules = {"leaving": leaving, "attraction": attraction, "season": [0.9, 0.2]}
    scenario = moving({"rate": 2, "edges": edges, **kernel, **rules}, stochastic=stochastic)
    fence = [{"line": [[1.5, -1], [1.5, 3]], "permeability": 0.3}]
    result = gridsim.run(scenario, set={"barrier": fence})
    assert_allclose(result.N_total, START.sum(), rtol=1e-12)
    assert result.N.min() >= 0


@pytest.mark.parametrize("season", [None, [0.6, 0.9], [0.9, 0.2]])
def test_a_rate_is_the_moves_in_a_year_and_a_season_holds_them_all(season):
    start = np.pad([[1.0]], 12)
    result = gridsim.run(
        moving({"rate": 0.7, "season": season}, start, save_every=0.05, start=2000)
    )
    spread = (result.N * (result.x - 12) ** 2).sum(("x", "y")).values
    assert spread[-1] == pytest.approx(0.7 * 0.75)
    moved = np.flatnonzero(np.diff(spread) > 0).tolist()
    expected = {None: range(20), 0.6: range(12, 18), 0.9: [0, 1, 2, 3, 18, 19]}
    assert moved == list(expected[season and season[0]])


def test_a_fraction_leaves_once_at_the_end_of_a_season():
    result = gridsim.run(moving({"fraction": 0.4, "season": [0.2, 0.5]}, years=2, save_every=0.25))
    assert np.flatnonzero(np.diff(result.N[:, 0, 0])).tolist() == [1, 5]


def test_a_rule_for_one_species_leaves_the_other_alone():
    scenario = gridsim.Scenario(
        model="competition",
        parameters={"r_R": 0, "r_G": 0},
        landscape={"shape": [3, 4]},
        dispersal={"fraction": 0.3, "attraction": {"grey": LIKING}, "leaving": {"R": 0.5}},
        initial={"R": START, "G": START},
        run={"duration": 1},
    )
    for result in (first := gridsim.run(scenario), gridsim.run(first)):
        assert_allclose(result.G[-1], one_event(START, np.full((3, 4), 0.3), LIKING), rtol=1e-6)
        assert_allclose(
            result.R[-1], one_event(START, np.full((3, 4), 0.15), np.ones((3, 4))), rtol=1e-6
        )


def test_a_formula_that_cannot_be_used():
    with pytest.raises(gridsim.InputError, match="dispersal.leaving.default: 'M' is not"):
        gridsim.check(moving({"fraction": 0.3, "leaving": "M / K"}))
    with pytest.raises(
        gridsim.RunError, match="row 0, col 1, dispersal.attraction is not a number"
    ):
        gridsim.run(moving({"fraction": 0.3, "attraction": "sqrt(N - 1)"}))


def everything(stochastic):
    random = np.random.default_rng(0)
    return gridsim.Scenario(
        model="squirrelpox",
        landscape={"cover": random.uniform(0.2, 1, (48, 50)), "resolution": 1000},
        neighbourhood={"force": 1000, "g_G": 3000, "g_R": 3000},
        dispersal={"rate": 0.5, "season": [0.1, 0.7], "leaving": "1 - g_G", "attraction": "cover"},
        zones={"west": [0, 0, 9000, 48_000]},
        initial={"S_R": "K_R", "S_G": {"value": "0.5 * K_G", "zone": "west"}},
        release=[{"zone": "west", "every": 0.3, "animals": {"I_G": 5}}],
        removal=[{"time": 0.2, "every": 0.3, "fraction": {"red": 0.1}}],
        change=[{"chance": 0.6, "season": [0.2, 0.6], "set": {"a_R": 0.5}}],
        uncertain={"beta": {"uniform": [0.5, 0.9]}},
        run={"duration": 0.9, "save_every": 0.3, "seed": 5, "stochastic": stochastic},
    )


@pytest.mark.parametrize("stochastic", [False, True])
def test_threads_a_resume_and_a_rerun_change_no_bit(stochastic, tmp_path, monkeypatch):
    from gridsim.engine.loop import Engine

    scenario = everything(stochastic).with_values({"run.checkpoint_seconds": 0})
    whole, step = gridsim.run(scenario, threads=1), Engine.step

    def interrupted(self):
        if self.elapsed > 0.03:
            raise KeyboardInterrupt
        step(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Engine, "step", interrupted)
        gridsim.run(scenario, tmp_path / "a.nc")
    monkeypatch.setattr("gridsim.simulate.checkpoint.save_checkpoint", lambda *_: None)
    with gridsim.run(scenario, tmp_path / "a.nc", resume=True, threads=3) as resumed:
        for other in (resumed, gridsim.run(resumed)):
            assert other.beta == whole.beta
            for name in ("S_G", "I_G", "S_R", "I_R"):
                assert_array_equal(other[name], whole[name])


def test_packed_replicates_are_those_run_alone():
    keys = {"uncertain": None, "change": [], "landscape.cover": np.full((5, 12), 0.7)}
    scenario = everything(True).with_values(keys)
    study = gridsim.sweep(scenario, replicates=3, maps=True)
    assert_array_equal(study.R_G[2], gridsim.run(scenario, set={"run.replicate": 2}).R_G)


def test_the_weight_of_a_map_for_everyone_is_set_where_it_was_written():
    scenario = moving({"fraction": 0.3, "leaving": {"data": LIKING, "weight": 0.25}})
    found = gridsim.run(scenario, set={"dispersal.leaving.weight": 0.1}).N[-1]
    assert_allclose(found, one_event(START, 0.03 * LIKING, np.ones((3, 4))), rtol=1e-12)
