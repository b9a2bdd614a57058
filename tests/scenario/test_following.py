"""Maps that follow time, and changes that come in gradually."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oracle import integrate

import gridsim
from gridsim import InputError
from gridsim.scenario import following, resolve

RATES = np.array([1.5, 2.5, -0.3, -0.2, -0.5])
SLOPE = np.array([[1, 0.5, 0.25]])


def frames(values=RATES, times=range(2020, 2025), slope=SLOPE):
    return xr.DataArray(
        np.multiply.outer(values, slope), {"time": [*times]}, ("time", "y", "x"), "r"
    )


def growing(**keys):
    run = {"start": 2020, "duration": 5, "precision": "float64"}
    scenario = gridsim.Scenario(
        model="exponential", landscape={"shape": [1, 3]}, initial={"N": 100}, run=run
    )
    return scenario.with_values({key.replace("__", "."): each for key, each in keys.items()})


def expected(yearly):
    return 100 * np.exp(np.multiply.outer(np.cumsum([0, *yearly]), SLOPE))


@pytest.mark.parametrize("is_kept", [True, False])
@pytest.mark.parametrize("times", [range(2020, 2025), pd.date_range("2020", periods=5, freq="YS")])
def test_each_frame_holds_until_the_next(times, is_kept, tmp_path, monkeypatch):
    monkeypatch.setattr(following, "MOST_KEPT", 100 * is_kept)
    frames(times=times)[::-1].to_netcdf(path := tmp_path / "climate.nc")
    scenario = growing(r={"file": path, "time": "Follow"})
    result = gridsim.run(scenario, tmp_path / "r.nc")
    assert_allclose(result.N, expected(RATES), rtol=1e-6)
    assert_array_equal(
        pickle.loads(pickle.dumps(resolve(scenario))).base.following["r"][3], -0.2 * SLOPE
    )
    path.unlink()
    if is_kept:
        assert_array_equal(gridsim.run(result).N, result.N)
    with pytest.raises(InputError, match="2020 to 2025, but" if is_kept else "Give the scenario"):
        gridsim.run(result, set={"run.duration": 5.5})


def test_monthly_frames_may_be_dated_roughly():
    months = (2020 + np.arange(60) / 12).astype("f4")
    result = gridsim.run(growing(r={"data": frames(RATES.repeat(12), months), "time": "follow"}))
    assert_allclose(result.N, expected(RATES), rtol=1e-6)


def test_a_run_may_start_within_a_frame_and_changes_lie_over_the_frames():
    change = [{"start": 2022, "end": 2023, "zone": [0, 0, 0.1, 0.1], "set": {"r": 0}}]
    keys = {"run__start": 2021.5, "run__duration": 3, "change": change}
    result = gridsim.run(growing(r={"data": frames(), "time": "follow"}, **keys))
    assert_allclose(np.log(result.N[-1, 0] / 100), [0.8, 0.25, 0.125], rtol=1e-6)


def test_woodland_follows_time_and_is_drawn_so():
    cover = frames([0.2, 0, 0.8], [2020, 2022, 2024]).assign_coords(x=[500, 1500, 2500.0])
    cover = xr.concat([cover, 0 * cover + 0.1], "y").assign_coords(y=[1500, 500.0])
    keys = {"landscape": {"cover": {"data": cover, "time": "follow"}, "crs": 27700}, "r": 0}
    result = gridsim.run(growing(**keys))
    assert result.population_lost.values.tolist() == [0, 0, 300, 300, 300, 300]
    assert_array_equal(gridsim.run(result).population_lost, result.population_lost)
    felled, grown = (
        gridsim.plot.still_map(result, t).axes[0].images[0].get_array() for t in (2022, 2024)
    )
    assert felled[0, 0, 0] > grown[0, 2, 0] > grown[0, 0, 0]
    assert not gridsim.check(growing(**keys), robust=True).robustness.differing


def test_a_large_map_is_read_a_frame_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "MOST_KEPT", 1000)
    frames(np.ones(60), range(2020, 2080), np.ones((150, 150))).to_netcdf(path := tmp_path / "c.nc")
    keys = {"landscape__shape": [150, 150], "run__duration": 60}
    scenario = growing(r={"file": path, "time": "follow"}, **keys)
    tracemalloc.start()
    setup = resolve(scenario)
    assert sum(1 for _ in setup.conditions().spells(60)) == 60
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"run__duration": 5.1}, "parameters.r: .*cover the years 2020 to 2025, but the run is"),
        ({"run__start": 2019.9}, "the run is from 2019.9"),
        ({"r": {"data": frames(times=[1, 2, 2, 3, 4]), "time": "follow"}}, "a date of its own"),
        ({"r": {"data": SLOPE, "time": "follow"}}, "only a NetCDF file or a DataArray"),
        ({"r": {"data": frames().where(lambda f: f != -0.1), "time": "follow"}}, "no data at"),
        ({"initial__N": {"data": frames(), "time": "follow"}}, "only a scenario's parameters"),
        ({"model": "logistic", "K": {"data": frames(), "time": "follow"}}, "at time 2022.*-0.3"),
        ({"change": [{"set": {"r": 1}, "over": 1, "budget": 5}]}, "over is for a change with"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.check(growing(**{"r": {"data": frames(), "time": "follow"}} | keys))


def test_a_gradual_change_moves_evenly_from_what_lies_beneath():
    changes = [{"start": 2022, "set": {"r": -1}}, {"start": 2021, "over": 2, "set": {"r": 0.6}}]
    result = gridsim.run(growing(r=0.2, change=changes))
    # From 0.2 a quarter of the way on average, and then from -1 three quarters of the way.
    yearly = [0.2, 0.2 + 0.25 * 0.4, -1 + 0.75 * 1.6, 0.6, 0.6]
    assert_allclose(result.N[:, 0, 0], expected(yearly)[:, 0, 0], rtol=1e-6)
    later = gridsim.run(growing(r=0.2, change=changes, run__start=2022, run__duration=1))
    assert_allclose(later.N[-1], 100 * np.exp(yearly[2]), rtol=1e-6)


def test_planted_trees_raise_the_capacity_as_scipy_has_it():
    change = [{"start": 2021, "over": 3, "set": {"cover": 0.9}}]
    keys = {"model": "logistic", "r": 1.3, "K": 500, "landscape__cover": 0.2, "change": change}
    found = gridsim.run(growing(**keys)).N[-1, 0, 0]

    def slope(time, numbers):
        return 1.3 * numbers * (1 - numbers / (500 * np.interp(time, [2021, 2024], [0.2, 0.9])))

    assert_allclose(found, integrate(slope, [100], 2020, 2025), rtol=1e-4)
