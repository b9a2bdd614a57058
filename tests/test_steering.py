"""`test_combinations.py` also stops, branches and steers random scenarios."""

import signal

import numpy as np
import pytest
from cases import assert_same, pox
from numpy.testing import assert_allclose, assert_array_equal

import gridsim
from gridsim import GridsimWarning, InputError, RunError, Simulation
from gridsim.engine.loop import Observer

pytestmark = pytest.mark.filterwarnings("ignore:Infection lasts", "ignore:.*of an animal")

HABITAT = np.array([[1, 0.7, 0, np.nan], [0.4, 1, 0, 0.9], [1, 0.8, 0.6, 1]])
WOODS = pox(
    8,
    {"seed": 1},
    landscape={"habitat": HABITAT, "resolution": 3000, "crs": "EPSG:27700"},
    dispersal={"fraction": 0.3},
    zones={"west": [0, 0, 3000, 9000]},
    release=[{"row": 0, "col": 0, "animals": {"S_G": 40, "I_G": 2}}],
    costs={"cull_G": 7},
)
WHOLE = {"run.stochastic": True}


def deer(**keys):
    usual = {"parameters": {"r": 0.5, "K": 90}, "initial": {"N": 4}}
    return gridsim.Scenario(model="logistic", run={"duration": 9, "seed": 1}, **usual | keys)


def logistic(start, r, years):
    return 90 / (1 + (90 / start - 1) * np.exp(-r * years))


def test_looking_and_steering_between_stops_follow_the_closed_form():
    with Simulation(deer()) as sim:
        sim.run_to(2.3)
        assert sim.time == 2.3 and sim.state["N"].item() == pytest.approx(logistic(4, 0.5, 2.3))
        sim.set_state(N=sim.state["N"] * 0.3)
        sim.run_to(3.1)
        sim.set_parameters(r=1.7)
        sim.run_to(4.75)
        result = sim.result()
    expected = logistic(logistic(0.3 * logistic(4, 0.5, 2.3), 0.5, 0.8), 1.7, 1.65)
    assert result.time.values.tolist() == [0, 1, 2, 3, 4, 4.75]
    assert float(result.N_total[-1]) == pytest.approx(expected)


@pytest.mark.parametrize("keys", [{}, WHOLE])
def test_a_result_so_far_is_that_of_a_shorter_run_and_stays_so(keys):
    with Simulation(WOODS, set=keys) as sim:
        sim.run_to(3.4)
        early, state = sim.result(), sim.state
        assert_array_equal(state["S_R"], early.S_R[-1])
        state["S_R"] *= 0
        sim.run_to(8)
        assert sim.finished
        assert_same(sim.result(), gridsim.run(WOODS, set=keys))
    assert_same(early, gridsim.run(WOODS, set=keys | {"run.duration": 3.4}))
    assert_same(early, gridsim.run(early))


@pytest.mark.parametrize("keys", [{}, WHOLE])
@pytest.mark.parametrize(
    "values",
    [{"cull_G": 0.8}, {"cull_G": np.where(HABITAT > 0.75, 2, np.nan)}, {"habitat": 0.5, "b": 0.3}],
    ids=["a first cull", "a map with gaps", "planting"],
)
def test_steering_is_a_change(values, keys):
    overruled = [{"start": 1, "end": 6, "set": {"b": 0.35}}] if "b" in values else []
    keys = keys | {"change": overruled}
    with Simulation(WOODS, set=keys) as sim:
        sim.run_to(2.6)
        sim.set_parameters(**values)
        sim.run_to(8)
        steered = sim.result()
    keys["change"].append({"start": 2.6, "set": values})
    planned = gridsim.run(WOODS, set=keys)
    for name in (each for each in planned.data_vars if not each.startswith("input_")):
        assert_array_equal(steered[name], planned[name], name)


def test_effort_is_paid_for_while_it_is_in_force():
    with Simulation(WOODS) as sim:
        sim.run_to(1.5)
        sim.set_parameters(cull_G=0.3 * sim.zones["west"])
        sim.run_to(4)
        sim.set_parameters(cull_G=np.where(HABITAT == 0.4, 0, np.nan))
        assert sim.parameters["cull_G"].sum() == 0.6 and sim.parameters["beta"] == 0.7
        sim.run_to(5)
        assert float(sim.result().cost[-1]) == pytest.approx(7 * 0.3 * 9 * (3 * 2.5 + 2))


def test_a_branch_has_the_same_luck_and_goes_its_own_way():
    with Simulation(WOODS, set=WHOLE) as sim:
        sim.run_to(2.5)
        with sim.copy() as same, sim.copy() as culled:
            culled.set_parameters(cull_G=5)
            for each in (culled, sim, same):
                each.run_to(8)
    for each in (sim, same):
        assert_same(each.result(), gridsim.run(WOODS, set=WHOLE))
        assert "steered" not in each.result().attrs
    assert culled.state["S_G"].sum() == 0 < sim.state["S_G"].sum()


@pytest.mark.parametrize("keys", [{}, {"uncertain": {"beta": {"uniform": [0.3, 0.9]}}}])
def test_replicates_are_a_sweep_and_each_can_be_steered_in_its_own_way(keys):
    with Simulation(WOODS, set=keys, replicates=3) as sim:
        sim.run_to(2.5)
        assert sim.result().time[-1] == 2.5
        with sim.copy() as left:
            left.run_to(8)
            assert_same(left.result(), gridsim.sweep(WOODS, set=keys, replicates=3))
        sim.set_parameters(cull_G=0.4 * sim.state["replicate"])
        sim.set_state(S_R=sim.state["S_R"] * 0.3)
        sim.run_to(8)
        together = sim.result()
    with Simulation(WOODS, set=(keys or WHOLE) | {"run.replicate": 2}) as alone:
        alone.run_to(2.5)
        alone.set_parameters(cull_G=0.8)
        alone.set_state(S_R=alone.state["S_R"] * 0.3)
        alone.run_to(8)
    for name in ("red_total", "grey_all_removed", "cost"):
        assert_allclose(together[name][2], alone.result()[name], rtol=1e-12)
    assert together.cost[0, -1] == 0


def test_whole_animals_are_rounded_at_random_keeping_the_mean():
    with Simulation(deer(), replicates=2000) as sim:
        sim.run_to(1)
        sim.set_state(N=2.3)
        numbers = sim.state["N"]
        assert_array_equal(sim.result().population_total[:, -1], numbers.values.ravel())
    assert set(np.unique(numbers)) == {2, 3} and abs(numbers.mean() - 2.3) < 0.04


def test_a_steered_result_says_so_and_is_no_scenario():
    with Simulation(deer()) as sim:
        sim.run_to(3)
        sim.set_state(N=0)
        result = sim.result()
    assert result.population_extinction_time == 3 and result.N_total[-1] == 0
    assert "It was steered from Python, which set N in year 3." in gridsim.summarise(result)
    assert gridsim.plot.series(result).axes[0].get_title("left").endswith("(steered)")
    with pytest.raises(InputError, match="it was steered"):
        gridsim.run(result)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda sim: sim.run_to(1), "already year 2"),
        (lambda sim: sim.run_to(np.nan), "time: "),
        (lambda sim: sim.run_to(9), "ends in year 8"),
        (lambda sim: sim.set_state(), "nothing to set"),
        (lambda sim: sim.set_state(s_g=1), "Did you mean 'S_G'"),
        (lambda sim: sim.set_state(S_R=3, S_G=-1), "S_G: it has -1"),
        (lambda sim: sim.set_state(S_G=HABITAT * np.nan), "no data at .* which is open"),
        (lambda sim: sim.set_state(S_G=np.ones((2, 7))), "S_G: "),
        (lambda sim: sim.set_parameters(cull_g=1), "Did you mean 'cull_G'"),
        (lambda sim: sim.set_parameters(beta=0.2, cover=1.5), "cover: it has 1.5"),
        (lambda sim: sim.set_parameters(beta=None), "beta: "),
        (lambda sim: sim.set_parameters(a_G=0), "^a_G: the model requires a_G >= b"),
    ],
)
def test_what_is_refused_changes_nothing(act, message):
    with Simulation(WOODS) as sim:
        sim.run_to(2)
        with pytest.raises(InputError, match=message):
            act(sim)
        sim.run_to(8)
        assert_same(sim.result(), gridsim.run(WOODS))


def test_what_steering_leaves_out_is_warned_of():
    keys = {"release.0.time": 3, "costs": {"grey_removed": 5}}
    with Simulation(WOODS, set=keys) as sim:
        with pytest.warns(GridsimWarning, match="set_state has no price"):
            sim.set_state(S_R=30)
        with pytest.warns(GridsimWarning, match="no price for grey_culling"):
            sim.set_parameters(cull_G=1, habitat=np.where(HABITAT == 1, 0, np.nan))
        with pytest.warns(GridsimWarning, match="closed tiles are left out"):
            sim.set_state(I_R=np.ones((3, 4)))
        sim.run_to(4)
        with pytest.warns(GridsimWarning, match="In year 3, the place of a release"):
            result = sim.result()
    assert result.grey_total[-1] == 0 and result.red_lost[-1] == 4 * 30
    assert "no price for grey_culling" in result.attrs["warnings"]


def test_a_run_that_stops_at_an_extinction_goes_no_further():
    with Simulation("single-square", set={"run.stop_at_extinction": "red"}) as sim:
        sim.run_to(50)
        assert sim.finished and sim.time == 12
        with pytest.raises(InputError, match="stopped in year 12"):
            sim.run_to(13)


def test_a_run_that_has_failed_gives_no_numbers():
    poor = {"landscape": {"habitat": 0.02}, "initial": {"S_G": 78, "I_G": 2}, "release": []}
    with Simulation(pox(model="squirrelpox-published", **poor)) as sim:
        with pytest.raises(RunError, match="below zero"):
            sim.run_to(10)
        with pytest.raises(RunError, match="cannot go on"):
            sim.result()


def test_ctrl_c_leaves_a_run_that_can_go_on(monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with Simulation(WOODS) as sim:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Observer, "at_stop", lambda _: signal.raise_signal(signal.SIGINT))
            sim.run_to(8)
        assert sim.time == 1
        sim.run_to(8)
        assert_same(sim.result(), gridsim.run(WOODS))


@pytest.mark.parametrize("scenario", [WOODS, pox(4, landscape={"shape": [2, 3]})])
def test_a_run_starts_from_a_result_or_a_state_in_memory(scenario):
    with Simulation(scenario) as sim:
        sim.run_to(3)
        state, result = sim.state, sim.result()
    for start in (state, result, result.sortby("y").transpose(), result.sel(time=3)):
        later = gridsim.run(scenario, set={"initial": {"from": start}, "release": []})
        for name in state:
            assert_array_equal(later[name][0], state[name])
    assert_same(gridsim.run(later), later)
    with pytest.warns(GridsimWarning, match="its S_R are not used.*remove initial.S_R"):
        gridsim.check(scenario, set={"initial.from": result})
    with pytest.raises(InputError, match="choose one"):
        gridsim.check(scenario, set={"initial.from": state.expand_dims(replicate=2)})


def test_a_species_that_steering_brings_in_must_make_sense_too():
    with Simulation(WOODS, set={"release": []}) as sim, sim.copy() as other:
        sim.set_state(S_G=84)
        with pytest.raises(InputError, match=r"^a_G: the model requires a_G >= b"):
            sim.set_parameters(a_G=0)
        other.set_parameters(a_G=0)  # There are no greys.
        with pytest.raises(InputError, match="the model requires a_G >= b"):
            other.set_state(S_G=84)


def test_capacities_can_differ_between_replicates_that_keep_the_same_tiles_open():
    with Simulation(deer(uncertain={"r": {"uniform": [4, 5]}}), replicates=3) as sim:
        with pytest.raises(InputError, match="cannot differ between replicates"):
            sim.set_parameters(K=20 * sim.state["replicate"])
        sim.set_parameters(K=20 * sim.state["replicate"] + 7)
        sim.run_to(9)
        assert_allclose(sim.state["N"].squeeze(), [7, 27, 47], 1e-5)


def test_replicates_are_told_of_a_place_that_steering_has_closed():
    with Simulation(WOODS, set={"release.0.time": 3}, replicates=2) as sim:
        sim.set_parameters(habitat=sim.parameters["habitat"] * (HABITAT < 1))
        sim.run_to(4)
        with pytest.warns(GridsimWarning, match="In year 3, the place of a release"):
            assert "closed by steering" in sim.result().warnings


def test_an_ensembles_maps_have_the_tiles_that_steering_opened():
    scenario = deer(landscape={"habitat": np.array([[1.0, 1, 0]])}, initial={"N": 50})
    with Simulation(scenario, replicates=3) as sim:
        sim.run_to(2)
        sim.set_parameters(habitat=1)
        sim.run_to(4)
        assert sim.result().population_occupancy[-1].values.tolist() == [[1, 1, 0]]


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_a_draw_that_is_refused_fails_only_its_own_replicate():
    drawn = {"K_R": {"uniform": [50, 100]}, "K_G": {"uniform": [20, 70]}}
    keys = {"initial.S_R": "K_R - K_G", "uncertain": drawn}
    with Simulation(WOODS, set=keys, replicates=12) as sim:
        assert sim.state["S_R"].notnull().any(["y", "x"]).sum() == 11
        sim.run_to(8)
        assert_same(sim.result(), gridsim.sweep(WOODS, set=keys, replicates=12))
