"""Every study judges extinction alike, and keeps what the manual says."""

import tomllib

import numpy as np
import pytest
from cases import pox, renamed_model
from scipy import stats

import gridsim
from gridsim.study import sweep as sweeping

TOO_FEW = {"initial.N": 20, "r": -2, "extinction.threshold": 50, "run.seed": 1}


def test_a_species_that_never_establishes_is_extinct_in_every_study():
    ensemble = gridsim.sweep("exponential", replicates=40, set=TOO_FEW)
    assert (ensemble.population_extinction_probability == 1).all()
    assert (ensemble.population_extinction_time_quantile == 0).all()
    assert "had not reached the threshold by year 10" in " ".join(gridsim.summarise(ensemble))

    growing = TOO_FEW | {"r": 0.1, "run.duration": 5}
    found = gridsim.threshold("exponential", {"initial.N": (1, 60)}, set=growing)
    assert found.value == pytest.approx(50 * np.exp(-0.5), rel=1e-4)

    study = gridsim.sweep("exponential", {"initial.N": [20, 50 * np.e]}, set=TOO_FEW)
    _, outcomes = gridsim.plot.sweep(study).axes
    np.testing.assert_allclose(outcomes.lines[0].get_ydata(), [0, 0.5], atol=1e-4)


@pytest.mark.parametrize("times", [[500, 0], [0, 500], [0, 500, 600]])
def test_a_warning_that_any_run_earns_is_given_once(times):
    scenario = gridsim.Scenario(model="logistic", release=[{"animals": {"N": 1}}])
    with pytest.warns(gridsim.GridsimWarning, match="500") as given:
        gridsim.sweep(scenario, {"release.0.time": times})
    assert len(given) == 1


def small_map():
    return pox(3, {"seed": 4}, landscape={"shape": [2, 3]}, dispersal={"fraction": 0.2})


def test_replicates_with_maps_keep_the_compartments():
    ensemble = gridsim.sweep(small_map(), replicates=3, maps=True)
    alone = gridsim.run(small_map(), set={"run.stochastic": True, "run.replicate": 2})
    for name in ("S_R", "I_G_total", "grey_arrival_time"):
        np.testing.assert_array_equal(ensemble[name].sel(replicate=2), alone[name])
    held = (ensemble.S_R + ensemble.I_R >= 1).mean("replicate")
    np.testing.assert_allclose(ensemble.red_occupancy, held, rtol=1e-6)


def test_too_many_replicate_maps_are_dropped_with_a_warning(monkeypatch):
    monkeypatch.setattr(sweeping, "MOST_BYTES_OF_REPLICATE_MAPS", 100)
    with pytest.warns(gridsim.GridsimWarning, match="only the compartments' totals"):
        ensemble = gridsim.sweep(small_map(), replicates=3, maps=True)
    assert "S_R" not in ensemble and {"S_R_total", "red_occupancy"} <= set(ensemble)


def test_an_ensembles_arrival_map_is_the_median():
    ensemble = gridsim.sweep(small_map(), replicates=3, maps=True)
    ensemble.grey_arrival_time[:] = np.nan
    ensemble.grey_arrival_time[:, 0, 0] = [1, np.nan, 2.5]
    ensemble.grey_arrival_time[0, 1, 1] = 2
    drawn = gridsim.plot.arrival_map(ensemble).axes[0].images[-1].get_array()
    assert drawn[0, 0] == 2.5 and drawn.count() == 1


def test_a_compartment_may_be_named_failed():
    model = tomllib.loads(renamed_model("exponential", "failed").replace("population", "tern"))
    keys = {"initial": {"failed": 10}, "parameters": {"r": -0.1}, "run": {"duration": 3}}
    scenario = gridsim.Scenario(model=model, **keys)
    result = gridsim.run(scenario)
    assert "Terns" in " ".join(gridsim.summarise(result))
    assert gridsim.plot.overview(result).axes[0].get_ylabel() == "Animals"
    with pytest.warns(gridsim.GridsimWarning, match="failed"):
        study = gridsim.sweep(scenario, {"initial.failed": [10, 20]}, maps=True)
    assert not study.failed.any()
    np.testing.assert_allclose(study.failed_total[:, -1], np.array([10, 20]) * np.exp(-0.3))


def test_an_ensembles_stored_intervals_are_wilsons():
    study = gridsim.sweep("exponential", replicates=12, set=TOO_FEW | {"extinction.threshold": 1})
    for chance in ("population_extinction_probability", "population_absence_probability"):
        shares = study[chance].values
        assert len(set(shares)) > 3
        expected = [
            stats.binomtest(round(12 * each), 12).proportion_ci(method="wilson") for each in shares
        ]
        found = np.transpose([study[f"{chance}_lower"], study[f"{chance}_upper"]])
        np.testing.assert_allclose(found, expected, atol=1e-12)
