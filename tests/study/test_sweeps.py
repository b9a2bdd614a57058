import json
import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from cases import assert_same, pox
from scipy import stats

import gridsim
from gridsim.results.variables import Detail
from gridsim.scenario import resolve
from gridsim.study.runner import dispatch
from gridsim.study.runner.batch import Batch, run_batch

pytestmark = pytest.mark.usefixtures("two_cores")


def test_the_table_of_extinction_times():
    study = gridsim.sweep("single-square", {"beta": [0.52, 0.55, 0.6, 0.7], "c_R": [1.65, 0.61]})
    expected = [[np.nan, 8.222], [30.216, 7.861], [17.942, 7.354], [11.472, 6.568]]
    np.testing.assert_allclose(study.red_extinction_time, expected, atol=0.005)
    assert study.red_total.dims == ("beta", "c_R", "time") and "S_R" not in study


@pytest.mark.parametrize("name", ["single-square", "grid-11x11"])
def test_each_member_is_the_run_on_its_own(name):
    base = {
        "run.duration": 15,
        "change.0": {"start": 3, "set": {}},
        "run.tally": ["grey_culling"],
        "zones.all": [-1, -1, 20, 20],
    }
    vary = {
        "K_R": [50, 70],
        "initial.S_R": ["K_R", 9],
        "release.0.animals.I_G": [0, 25],
        "change.0.set.cull_G": [0, 0.3],
        "extinction.threshold": [1, 5],
    }
    study = gridsim.sweep(name, vary, set=base)
    for picks in ([0, 1, 1, 0, 1], [1, 0, 1, 1, 0], [1, 1, 0, 1, 1]):
        member = study.isel(dict(zip(vary, picks, strict=True)))
        alone = gridsim.run(
            name, set=base | {key: vary[key][at] for key, at in zip(vary, picks, strict=True)}
        )
        assert len(member.data_vars) == 28
        for variable in set(member.data_vars) - {"failed"}:
            np.testing.assert_allclose(
                member[variable], alone[variable], rtol=1e-14, err_msg=variable
            )


def test_maps_on_request_and_runs_of_different_lengths():
    study = gridsim.sweep("grid-11x11", {"run.duration": [3, 5]}, maps=True)
    assert study.S_R.dims == ("run.duration", "time", "y", "x")
    np.testing.assert_array_equal(
        study.S_R[1], gridsim.run("grid-11x11", set={"run.duration": 5}).S_R
    )
    assert study.red_total[0].notnull().values.tolist() == [True] * 4 + [False] * 2


def test_the_harvest_sweep():
    reds = gridsim.sweep("uk-competition", {"harvest_G": [0, 0.2]}).red_total.sel(time=2025)
    np.testing.assert_allclose(reds, [122115, 738541], atol=0.6)


def test_pesticide_raises_mean_prey_and_lowers_mean_predators():
    study = gridsim.sweep(
        "predator-prey",
        {"epsilon": [0, 0.2, 0.4]},
        set={"run.duration": 2000, "run.save_every": 0.25},
    )
    np.testing.assert_allclose(
        study.prey_total.mean("time"), (1.5 + study.epsilon) / 0.075, rtol=2e-3
    )
    np.testing.assert_allclose(
        study.predator_total.mean("time"), (1 - study.epsilon) / 0.1, rtol=3e-3
    )


@pytest.mark.parametrize("shape", [[1, 1], [1, 2]])
def test_one_failed_member_is_reported_and_loses_no_other(shape):
    change = {"landscape.shape": shape, "extinction.threshold": 3, "initial.N": 4}
    with pytest.warns(gridsim.GridsimWarning, match=r"1 of 3 runs failed.*r=40.*blew up"):
        study = gridsim.sweep("exponential", {"r": [-1, 40, 0.5]}, set=change)
    assert study.failed.values.tolist() == [0, 1, 0] and len(json.loads(study.failures)) == 1
    np.testing.assert_allclose(
        study.population_total[:, -1], 4 * shape[1] * np.exp([-10, np.nan, 5])
    )
    np.testing.assert_allclose(
        study.population_mean_extinction_time, [np.log(4 / 3), np.nan, np.nan], atol=1e-3
    )


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"beta": [0.5, -1]}, "at least 0"),
        ({"bta": [1]}, "Did you mean 'beta'"),
        ({"run.replicate": [0, 1]}, "use `replicates`"),
        ({"zones": [{"a": [0, 0, 1, 1]}, {"b": [0, 0, 1, 1]}]}, "zones of the same names"),
        ({"beta": [1, 1]}, "each once"),
        ({"beta": [1], "parameters.beta": [2]}, "varied twice"),
        ({"beta": range(5000), "alpha": range(5000)}, "25,000,000 runs, and the limit"),
    ],
)
def test_bad_values_are_refused_before_any_run(vary, message):
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.sweep("single-square", vary)


def test_an_ensembles_statistics_censor_the_survivors():
    study = gridsim.sweep("exponential", replicates=500, set={"turnover": 0.8, "run.seed": 2})
    times = study.population_extinction_time.fillna(np.inf).values
    for year in (0, 1, 10):
        gone = int((times <= year).sum())
        found = [
            study[f"population_extinction_probability{end}"].sel(time=year)
            for end in ("", "_lower", "_upper")
        ]
        assert found == pytest.approx(
            [gone / 500, *stats.binomtest(gone, 500).proportion_ci(method="wilson")]
        )
    expected = np.quantile(times, study["quantile"], method="inverted_cdf")
    assert np.isfinite(expected[0]) and np.isinf(expected[2])
    np.testing.assert_array_equal(
        study.population_extinction_time_quantile.fillna(np.inf), expected
    )


def test_occupancy_is_the_share_of_replicates():
    scenario = pox(
        6,
        {"stochastic": True, "seed": 4},
        landscape={"habitat": np.array([[1, 1, 0]])},
        dispersal={"fraction": 0.5},
    )
    runs = [gridsim.run(scenario, set={"run.replicate": at}) for at in range(23)]
    expected = np.mean([np.minimum(run.S_G + run.I_G + run.R_G, 1) for run in runs], axis=0)
    np.testing.assert_allclose(
        gridsim.sweep(scenario, replicates=23).grey_occupancy, expected, rtol=1e-6
    )


def test_an_interrupted_study_resumes_without_repeating_work(tmp_path, monkeypatch):
    def study(**options):
        return gridsim.sweep(
            "grid-11x11",
            {"beta": [0.5, 0.7, 0.9]},
            replicates=30,
            **{"set": {"run.duration": 3}} | options,
        )

    def counted(batch, abandoned):
        calls.append(batch)
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        return run_batch(batch, abandoned)

    calls, stop_at = [], 7
    monkeypatch.setattr("gridsim.study.runner.packing.PACKED_CELLS", 2 * 121)
    monkeypatch.setattr(dispatch, "run_batch", counted)
    with pytest.raises(KeyboardInterrupt):
        study(output=tmp_path / "s.nc")
    kept = len(list((tmp_path / "s.nc.partial").glob("batch-*")))
    with pytest.raises(gridsim.InputError, match="have changed"):
        study(output=tmp_path / "s.nc", resume=True, set={"run.duration": 4})
    calls, stop_at = [], None
    with study(output=tmp_path / "s.nc", resume=True) as resumed:
        assert kept > 0 and sum(len(each.replicates) for each in calls) == 90 - 9 * kept
        assert_same(resumed, study(set={"run.duration": 3, "run.seed": int(resumed.seed)}))


def test_the_fewest_greys_that_displace_the_reds():
    change = {"release.0.animals.I_G": 0, "run.duration": 200}
    found = gridsim.threshold("single-square", {"release.0.animals.S_G": (2, 40)}, set=change)
    assert (found.value, found.extinct_at_high) == (pytest.approx(17.465, abs=5e-4), True)
    assert (
        gridsim.threshold("single-square", {"release.0.animals.S_G": (2, 10)}, set=change).value
        is None
    )


def test_the_least_culling_that_saves_the_reds_on_a_grid():
    scenario = pox(30, landscape={"shape": [2, 2]}, dispersal={"fraction": 0.2})
    found = gridsim.threshold(scenario, {"cull_G": (0, 2)})
    below, above = (
        gridsim.run(scenario, set={"cull_G": found.value + gap}) for gap in (-1e-4, 1e-4)
    )
    assert (
        found.extinct_at_low
        and below.red_extinction_time < 30
        and above.red_extinction_time.isnull()
    )


def test_sobol_indices_match_their_closed_form():
    # The end total is the product of two independent factors: N, and exp(r).
    change = {"run.duration": 1}
    found = gridsim.sensitivity(
        "exponential",
        {"initial.N": (1, 3), "r": (0, 1), "turnover": (0, 1)},
        measure="N_total",
        set=change,
    )
    mean, variance = np.array([2, np.e - 1]), np.array([1 / 3, (np.e**2 - 1) / 2 - (np.e - 1) ** 2])
    alone, together = variance * mean[::-1] ** 2, variance.prod()
    np.testing.assert_allclose(found.first_order, [*alone / (alone.sum() + together), 0], atol=0.01)
    np.testing.assert_allclose(
        found.total, [*(alone + together) / (alone.sum() + together), 0], atol=0.01
    )
    assert (found.total_margin[:2] > 0).all()


def test_a_selected_run_stands_for_its_own_scenario():
    change = {"run.duration": 5, "run.seed": 1}
    study = gridsim.sweep("grid-11x11", {"beta": [0.5, 0.9]}, replicates=4, set=change)
    chosen = study.sel(beta=0.9, replicate=3)
    np.testing.assert_array_equal(gridsim.run(chosen).red_total, chosen.red_total)
    with pytest.raises(gridsim.InputError, match="sweep over beta"):
        gridsim.run(study)


def test_maps_that_differ_only_in_the_middle_are_told_apart(tmp_path):
    whole = np.ones((40, 40))
    holed = whole.copy()
    holed[10:30, 10:30] = 0
    scenario, output = pox(1, landscape={"habitat": whole}), tmp_path / "s.nc"
    with gridsim.sweep(scenario, {"landscape.habitat": [whole, holed]}, output, maps=True) as study:
        assert study.red_total[:, 0].values.tolist() == [96_000, 72_000]
        np.testing.assert_array_equal(study.habitat, [whole, holed])
    holed[20, 20] = 1
    with pytest.raises(gridsim.InputError, match="different scenario"):
        gridsim.sweep(
            scenario, {"landscape.habitat": [whole, holed]}, output, maps=True, resume=True
        )


def test_a_species_that_never_takes_hold_does_not_survive():
    change = {"release.0.animals.I_G": 0, "run.duration": 200}
    found = gridsim.threshold(
        "single-square", {"release.0.animals.S_G": (0, 40)}, species="grey", set=change
    )
    assert (found.value, found.tips) == (pytest.approx(17.465, abs=5e-4), 1)


def test_a_stochastic_threshold_records_its_seed():
    def find(**change):
        return gridsim.threshold("exponential", {"turnover": (0, 9)}, replicates=50, set=change)

    first = find()
    assert first == find(**{"run.seed": first.seed})


def test_an_abandoned_batch_stops_at_once():
    abandoned = threading.Event()
    abandoned.set()
    setup = resolve(
        gridsim.load_scenario("grid-11x11", {"run.duration": 1e6, "run.save_every": 1e6})
    )
    with pytest.raises(CancelledError):
        run_batch(Batch(setup, np.zeros(1, int), None, Detail.TOTALS), abandoned)


def test_occupancy_is_each_swept_maps_own():
    scenario = pox(1, {"seed": 1}, landscape={"shape": [2, 3]}, dispersal={"fraction": 0.2})
    maps = [np.full((2, 3), value) for value in (0.1, 0.7, 3.0)]
    study = gridsim.sweep(scenario, {"beta": maps}, replicates=6, maps=True)
    held = (study.S_R + study.I_R >= 1).mean("replicate")
    np.testing.assert_allclose(study.red_occupancy, held, rtol=1e-6)
