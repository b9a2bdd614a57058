import csv
import shutil
import subprocess

import numpy as np
import pytest
from cases import pox, still

import gridsim


@pytest.mark.parametrize(
    ("name", "period", "lag", "means"),
    [
        ("predator-prey", 5.47972, 0.89865, [20, 10]),
        ("predator-prey-pesticide", 5.82237, 0.92177, [22.6667, 8]),
    ],
)
def test_cycles(name, period, lag, means):
    found = gridsim.cycles(name)
    assert found.kind == "sustained"
    assert [found.period, found.lag, *found.mean.values()] == pytest.approx(
        [period, lag, *means], abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "change", "kind", "level"),
    [
        ("predator-prey-crowding", {}, "damped", [22.0779, 7.7922]),
        ("predator-prey-crowding", {"run.duration": 400}, "damped", [22.0779, 7.7922]),
        ("logistic", {"run.duration": 8}, "none", [100]),
        ("predator-prey", {"initial": {"prey": 20, "predator": 10}}, "none", [20, 10]),
    ],
)
def test_runs_that_do_not_cycle(name, change, kind, level):
    found = gridsim.cycles(name, set=change)
    assert (found.kind, found.period, found.lag, found.settles) == (kind, None, None, True)
    assert [*found.mean.values()] == pytest.approx(level, abs=1e-4)


def test_euler_makes_the_cycles_grow():
    assert (
        gridsim.cycles("predator-prey", set={"run.method": "euler", "run.step": 0.01}).kind
        == "growing"
    )


def test_a_grid_against_its_square_counts_from_the_first_release():
    change = {"run.start": 1900, "release.0.time": 1905, "run.duration": 85}
    grid, square = gridsim.compare("grid-11x11", set=change).outcomes
    found = [grid.extinction_time, grid.mean_extinction_time, square.extinction_time]
    assert found == pytest.approx([67.976, 61.612, 11.472], abs=0.005)


def test_the_square_has_the_reference_area_and_a_maps_mean():
    landscape = {"cover": np.array([[0.5, 0.2, np.nan]]), "resolution": 10_000}
    scenario = pox(20, landscape=landscape, parameters={"beta": np.array([[0.5, 0.7, 9]])})
    assert gridsim.compare(scenario).outcomes[1].extinction_time == pytest.approx(7.354, abs=0.005)


def test_plans_side_by_side():
    culled, left = gridsim.compare(
        "stronghold", "stronghold-no-cull", set={"run.tally": []}
    ).outcomes
    assert np.isnan(culled.zones["reserve"]) and left.zones["reserve"] < left.extinction_time < 100
    assert culled.at_end["red"] > 1000 > 1 > left.at_end["red"]
    assert culled.removed["grey"] == pytest.approx(
        float(gridsim.run("stronghold").grey_culling_tally[-1])
    )
    assert left.removed["grey"] == 0


def test_front_speed_is_not_fooled_by_a_later_release():
    result = gridsim.run(pox(1, landscape={"shape": [90, 120], "resolution": 2000}))
    km = [np.hypot(result.y - y, result.x - x) / 1000 for y, x in ((4e4, 4e4), (1.5e5, 2e5))]
    result["grey_arrival_time"] = np.ceil(np.minimum(km[0] / 5, 6 + km[1] / 5))
    found = gridsim.spread(result)
    assert (found.front_speed, found.speed_units) == (pytest.approx(5, rel=0.08), "km a year")


def test_occupied_area_counts_tiles_at_the_threshold():
    result = still({"shape": [3, 3], "resolution": 2000}, np.pad([[100.0]], 1), {"fraction": 0.4})
    assert gridsim.spread(result).occupied_area.values.tolist() == [4, 36]


def test_csv_has_each_series_and_keeps_names_as_text(tmp_path):
    result = gridsim.run(pox(3, landscape={"shape": [2, 2]}, zones={"=1+1, é": [0, 0, 0, 0]}))
    gridsim.export(result, tmp_path / "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").open(encoding="utf-8-sig")))
    assert [float(row["time"]) for row in rows] == [0, 1, 2, 3]
    assert [float(row["I_R_total"]) for row in rows] == pytest.approx(
        result.I_R_total.values, rel=1e-11
    )
    assert float(rows[-1]["red_zone_total (=1+1, é)"]) == pytest.approx(60)


def test_a_sweep_exports_a_row_for_each_run(tmp_path):
    study = gridsim.sweep("single-square", {"title": ["=cmd", "b"], "beta": [0.52, 0.7]})
    gridsim.export(study, tmp_path / "out.csv", variables="red_extinction_time")
    rows = list(csv.reader((tmp_path / "out.csv").open()))
    assert (
        rows[:2] == [["title", "beta", "red_extinction_time"], ["'=cmd", "0.52", ""]]
        and len(rows) == 5
    )


def test_the_gnuplot_table(tmp_path):
    path = gridsim.export(gridsim.run("logistic"), tmp_path / "out.dat", variables="N")
    assert path.read_text().startswith("# time N_total\n0 2\n") and np.loadtxt(path).shape == (
        201,
        2,
    )
    if not shutil.which("gnuplot"):
        pytest.skip("gnuplot is not installed")
    script = f"stats '{path}' using 1:2 nooutput; print STATS_records, STATS_max_x"
    assert subprocess.run(
        ["gnuplot", "-e", script], capture_output=True, text=True
    ).stderr.split() == ["201", "20.0"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.xls", {}, "end the name in"),
        ("a.tif", {"time": 0.123}, "nearest is 0.1"),
        ("a.tif", {"variables": "n"}, "Did you mean 'N'"),
    ],
)
def test_export_refuses_what_it_cannot_do(tmp_path, name, options, message):
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.export(gridsim.run("logistic"), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("greys", "mean", "variance"), [(False, 280, 1036), (True, 130, 301)])
def test_a_breeding_season(greys, mean, variance):
    season = gridsim.breeding_season(
        100, p_breed=0.5, p_die=0.2, litter_size=3, greys=greys, samples=40_000, seed=1
    )
    assert (season.mean, season.variance) == pytest.approx((mean, variance))
    assert (season.samples.mean(), season.samples.var()) == pytest.approx(
        (mean, variance), rel=0.03
    )
    with pytest.raises(gridsim.InputError, match="add up to 1.2"):
        gridsim.breeding_season(100, p_breed=0.5, p_die=0.7, litter_size=3)
