import re

import accuracy
import busy_case
import numpy as np
import oracle
import pytest
from cases import EXACT, assert_same, pox
from hypothesis import given
from hypothesis import strategies as st

import gridsim
from gridsim.engine.codegen import cache
from gridsim.engine.codegen.tableaux import TABLEAUX
from gridsim.engine.simd.processor import WIDTH


def test_a_grid_with_cover_and_habitat_matches_scipy():
    random = np.random.default_rng(1)
    habitat, cover = random.uniform(0.2, 1.3, (2, 3, 4))
    cover = cover.clip(max=1)
    landscape = {"habitat": habitat, "cover": cover, "resolution": 3000}
    result = gridsim.run(pox(12, landscape=landscape, dispersal={"fraction": 0.3}))
    size, state = cover * 9 / 5, np.zeros((5, 3, 4))
    state[3], state[1, 0, 0] = 60 * habitat * size, 2
    for year in range(12):
        state = oracle.integrate(lambda t, u: oracle.squirrelpox(u, habitat, size)[:5], state, 0, 1)
        state = np.array([oracle.disperse(each, size > 0, 0.3) for each in state])
        np.testing.assert_allclose(oracle.state_of(result, time=year + 1), state, atol=1e-3)


def test_without_dispersal_each_tile_is_exactly_a_single_square():
    habitat = np.random.default_rng(2).uniform(0.02, 2, (3, 7))
    keys = {"initial": {"S_R": 60, "I_G": 2}, "release": []}
    grid = gridsim.run(pox(20, landscape={"habitat": habitat}, **keys))
    for row, col in [(0, 0), (1, 3), (2, 6)]:
        alone = gridsim.run(pox(20, landscape={"habitat": habitat[row, col]}, **keys))
        for name in (*oracle.NAMES, "red_local_extinction_time", "grey_arrival_time"):
            np.testing.assert_array_equal(grid[name][..., row, col], alone[name][..., 0, 0])


@pytest.mark.parametrize("run", [{}, {"stochastic": True, "seed": 3}])
def test_the_number_of_threads_changes_no_bit(run):
    habitat = np.random.default_rng(3).uniform(-0.2, 1, (130, 150)).clip(0)
    habitat[0, 0] = 1
    scenario = pox(
        4,
        run,
        landscape={"habitat": habitat},
        dispersal={"fraction": 0.2},
        initial={"S_R": 9, "I_G": 1},
    )
    one, two, five = (gridsim.run(scenario, threads=count) for count in (1, 2, 5))
    assert_same(one, two)
    assert_same(one, five)


@pytest.mark.parametrize("run", [{}, {"stochastic": True, "seed": 3}])
def test_how_often_a_run_is_saved_changes_no_bit(run):
    keys = {"landscape": {"shape": [2, 3]}, "dispersal": {"fraction": 0.2}}
    rare, often = (gridsim.run(pox(30, run | {"save_every": gap}, **keys)) for gap in (10, 0.4))
    assert_same(rare, often.sel(time=rare.time))


@given(st.integers(0, 10**6), st.sampled_from(["habitat", "cover"]), st.floats(0.01, 1))
def test_nothing_is_negative_or_nan_however_poor_the_tiles(seed, role, fraction):
    layer = 10 ** np.random.default_rng(seed).uniform(-9, role == "habitat", (3, 5))
    layer[0, :2] = (10 if role == "habitat" else 1), 1e-9
    result = gridsim.run(pox(8, landscape={role: layer}, dispersal={"fraction": fraction}))
    assert (oracle.state_of(result) >= 0).all()


@pytest.mark.parametrize(
    ("start", "habitat", "c_R"), [([0, 25, 0, 60, 0], 1, 1.65), ([0, 2, 0, 0, 0], 0.02, 0.61)]
)
def test_leaving_exactly_zero_at_a_kink_does_not_stall(start, habitat, c_R):
    initial = dict(zip(oracle.NAMES, start, strict=True))
    scenario = pox(
        5, initial=initial, release=[], landscape={"habitat": habitat}, parameters={"c_R": c_R}
    )
    expected = oracle.integrate(
        lambda t, u: oracle.squirrelpox(u, habitat, c_R=c_R)[:5], start, 0, 5, atol=1e-16
    )
    found = oracle.state_of(gridsim.run(scenario), time=5).ravel()
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (4, 5)])
def test_empty_and_dying_grids_run(shape):
    keys = {"landscape": {"shape": shape}, "dispersal": {"fraction": 0.5}, "release": []}
    empty = gridsim.run(pox(initial={}, **keys))
    assert (oracle.state_of(empty) == 0).all() and np.isnan(empty.red_extinction_time)
    dying = gridsim.run(pox(40, initial={"S_R": 5}, parameters={"a_R": 30, "b": 30.0}, **keys))
    assert float(dying.red_total[-1]) == pytest.approx(5 * np.prod(shape))
    culled = gridsim.run(pox(40, initial={"S_G": 5}, parameters={"cull_G": 20}, **keys))
    assert culled.grey_total[-1] == 0 and culled.grey_extinction_time < 1


def test_a_map_with_no_open_tile_runs_with_a_warning():
    with pytest.warns(gridsim.GridsimWarning, match="No tile is ever open"):
        result = gridsim.run(
            pox(landscape={"shape": [2, 2]}, parameters={"K_G": 0, "K_R": 0}, release=[])
        )
    assert result.S_R.isnull().all() and (result.red_total == 0).all()


def test_the_published_equations_stop_where_they_go_negative():
    scenario = pox(
        model="squirrelpox-published",
        landscape={"habitat": np.array([[1, 0.02]])},
        dispersal={"fraction": 0.2},
        initial={},
        release=[{"row": 0, "col": 0, "animals": {"S_G": 78, "I_G": 2}}],
    )
    with pytest.raises(
        gridsim.RunError, match=r"year 4\.251.*row 0, col 1.*S_G.*'squirrelpox' avoids"
    ):
        gridsim.run(scenario)
    assert oracle.state_of(gridsim.run(scenario, set={"model": "squirrelpox"})).min() >= 0


AWKWARD = gridsim.Model(
    species={"thing": ["A", "B"]},
    parameters={"square": 0, "stiff": 0, "edge": 1e9},
    flows={
        "explode": {"to": "A", "rate": "square * A^2 + 0 * sqrt(edge - t)"},
        "there": {"from": "A", "to": "B", "rate": "stiff * A"},
        "back": {"from": "B", "to": "A", "rate": "stiff * B * (2 + sin(t))"},
    },
)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("square", 0.4, r"year 2\.500, in the tile at row 1, col 2, A blew up"),
        ("stiff", 1e9, r"year 0\.0\d+, in the tile at row 1, col 2, the run stalled"),
    ],
)
def test_a_failing_run_names_the_tile_and_the_time(name, value, message):
    layer = np.zeros((2, 3))
    layer[1, 2] = value
    scenario = gridsim.Scenario(
        model=AWKWARD, landscape={"shape": [2, 3]}, parameters={name: layer}, initial={"A": 1}
    )
    with pytest.raises(gridsim.RunError, match=message):
        gridsim.run(scenario)


def test_a_rate_that_stops_being_a_number_ends_the_run():
    scenario = gridsim.Scenario(model=AWKWARD, parameters={"edge": 3.25}, initial={"A": 1})
    with pytest.raises(gridsim.RunError, match=r"year 3\.250.*not a finite number"):
        gridsim.run(scenario)


def orbit_error(**run):
    result = gridsim.run(
        "predator-prey", set={"run": {"duration": 4, "save_every": 4, **EXACT, **run}}
    )
    exact = oracle.integrate(
        lambda t, u: [(1 - 0.1 * u[1]) * u[0], (0.075 * u[0] - 1.5) * u[1]],
        [10, 5],
        0,
        4,
        rtol=1e-13,
    )
    return np.hypot(*(np.array([result.prey_total[-1], result.predator_total[-1]]) - exact))


@pytest.mark.parametrize(
    ("method", "step"), [("euler", 1e-3), ("midpoint", 1 / 200), ("rk4", 1 / 100)]
)
def test_fixed_steps_converge_at_their_order(method, step):
    coarse, fine = (orbit_error(method=method, step=each) for each in (step, step / 2))
    assert np.log2(coarse / fine) == pytest.approx(TABLEAUX[method].order, abs=0.1)


@pytest.mark.parametrize(("method", "step"), [("rkf45", 1 / 50), ("adaptive", 1 / 5)])
def test_adaptive_methods_have_their_order_when_held_to_one_step(monkeypatch, method, step):
    held = TABLEAUX[method]._replace(error=(), stable_to=3.0)
    monkeypatch.setitem(TABLEAUX, "rk4", held)
    coarse, fine = (orbit_error(method="rk4", step=each) for each in (step, step / 2))
    assert np.log2(coarse / fine) == pytest.approx(held.order, abs=0.5)


@pytest.mark.parametrize("method", ["adaptive", "rkf45"])
def test_the_error_follows_the_tolerance(method):
    for tolerance in (1e-6, 1e-9):
        assert orbit_error(method=method, tolerance=tolerance) < 100 * tolerance


def test_a_long_euler_step_opens_the_orbit_and_is_not_cut_short_by_saving():
    result = gridsim.run(
        "predator-prey", set={"run.method": "euler", "run.step": 0.1, "run.duration": 15}
    )
    prey, predator = 10, 5
    for _ in range(150):
        prey, predator = prey * (1.1 - 0.01 * predator), predator * (0.85 + 0.0075 * prey)
    assert float(result.prey_total[-1]) == pytest.approx(prey, rel=1e-9)
    assert result.prey_total.max() > 1.5 * gridsim.run("predator-prey").prey_total.max()


@pytest.mark.parametrize(
    ("method", "step", "crowding"), [("euler", 2.5, 0.01), ("rk4", 3.0, 0.01), ("euler", 2.0, 0)]
)
def test_an_unstable_step_is_reported_even_when_it_stays_bounded(method, step, crowding):
    change = {"run.method": method, "run.step": step, "run.duration": 300, "r": crowding}
    change |= {"initial": {"prey": 90, "predator": 0 if crowding else 5}}
    with pytest.raises(gridsim.RunError, match=f"{method} step of {step:g} years was unstable"):
        gridsim.run("predator-prey", set=change)


def test_the_stages_are_vector_instructions(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDSIM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", {})
    gridsim.run("logistic")
    (kernel,) = cache._loaded.values()
    (code,) = kernel.inspect_llvm().values()
    vector = f"<{WIDTH} x double>"
    products = re.findall(rf"fmul [a-z ]*({vector}|double)", code)
    assert products.count(vector) > 3 * products.count("double")


def test_an_unstable_step_is_reported_even_in_a_short_run():
    change = {"run.method": "rk4", "run.step": 1, "run.duration": 2, "initial.prey": 0, "m": 3}
    with pytest.raises(gridsim.RunError, match="unstable"):
        gridsim.run("predator-prey", set=change)


def test_default_settings_meet_the_benchmarks_accuracy():
    scenario = busy_case.scenario()
    usual, exact = (gridsim.run(scenario, set=more) for more in ({}, {"run.tolerance": 1e-9}))
    assert abs(busy_case.frames_of(usual) - busy_case.frames_of(exact)).max() < busy_case.ACCURACY
    assert [exact.red_total[-1], exact.grey_total[-1]] == pytest.approx(
        [242034.6, 3371840.5], abs=0.05
    )


def test_infected_reds_and_greys_that_refill_each_other_for_decades_keep_their_errors():
    random = np.random.default_rng(27)
    y, x = np.mgrid[:256, :256]
    across, down = random.uniform(4, 15, 2)
    hills = random.uniform(0.1, 0.35) * np.sin(x / across) * np.cos(y / down)
    speckle = random.uniform(0.05, 0.2) * random.uniform(-1, 1, x.shape)
    keys = {"landscape.habitat": random.uniform(0.7, 0.9) + hills + speckle}
    keys |= {"dispersal.fraction": random.uniform(0.1, 0.4), "c_R": random.uniform(0.5, 1.65)}
    for name, usual in {"beta": 0.7, "alpha": 26, "gamma": 13}.items():
        keys[name] = usual * random.uniform(0.75, 1.25)
    assert max(accuracy.errors_of(busy_case.scenario().with_values(keys))) < busy_case.ACCURACY


@pytest.mark.parametrize("seed", [55, 57, 63])
def test_rough_maps_on_which_one_estimate_of_the_error_is_near_zero(seed):
    # With that estimate alone, these are 4e-3 to 7e-3 animals off.
    assert max(accuracy.errors_of(accuracy.variation(seed))) < busy_case.ACCURACY
