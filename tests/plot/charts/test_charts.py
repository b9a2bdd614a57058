import subprocess
import sys

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gridsim
from gridsim import InputError, plot
from gridsim.plot.opening import key_label
from gridsim.plot.reports.chart_data import _totals


def legend(ax):
    return [each.get_text() for each in ax.get_legend().get_texts()]


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


def test_series_draws_totals_and_targets_on_the_axes_given(square):
    figure = Figure()
    ax = figure.add_subplot()
    assert (
        plot.series(square, show=["red", "I_G"], targets={"goal": 500}, log=True, ax=ax) is figure
    )
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), square["I_G_total"])
    assert legend(ax) == ["red squirrels", "infected grey\nsquirrels"]
    assert ax.get_yscale() == "log" and 0.001 < ax.get_ylim()[0] < 500 < ax.get_ylim()[1]


def test_overlaid_runs_are_named_by_what_differs(square):
    other = gridsim.run("single-square", set={"beta": 0})
    assert legend(plot.series(square, other).axes[0])[2:] == ["beta = 0.7", "beta = 0"]


def test_series_in_a_zone(island, awkward):
    drawn = plot.series(island, show="red", zone=awkward).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, gridsim.open_result(island)["red_zone_total"][0])


def test_an_ensemble_shows_its_median_and_chance_of_extinction(ensemble):
    above, below = plot.overview(ensemble).axes
    in_order = np.sort(ensemble["red_total"].transpose("replicate", "time"), axis=0)
    np.testing.assert_array_equal(above.lines[1].get_ydata(), in_order[4])
    assert legend(above)[-1] == "the range of runs,\nround the median"
    np.testing.assert_allclose(below.lines[0].get_ydata(), ensemble["red_extinction_probability"])
    assert above.collections and below.collections


@pytest.fixture(scope="module")
def swept():
    short = {"run.seed": 1, "run.duration": 14}
    return gridsim.sweep("single-square", {"c_R": [0.6, 3]}, replicates=40, set=short)


@pytest.mark.parametrize(("runs", "ranks"), [(4, [0, 1, 3]), (40, [1, 19, 37])])
def test_every_picture_has_the_median_and_band_of_the_text(swept, runs, ranks):
    study = swept.isel(replicate=slice(runs))
    one = study.sel(c_R=3)
    low, median, high = np.sort(one["red_total"].isel(time=-1))[ranks]
    curves, outcomes = plot.sweep(study, measure="total").axes
    for ax, at in ((plot.series(one, species="red").axes[0], 0), (curves, 1)):
        band = ax.collections[at].get_paths()[0].vertices
        assert ax.lines[at].get_ydata()[-1] == median
        assert {*band[band[:, 0] == 14, 1]} == {low, high}
    assert outcomes.lines[0].get_ydata()[1] == median
    assert outcomes.collections[0].get_segments()[1][:, 1].tolist() == [low, high]
    chart = _totals(one)
    assert [chart["lines"][1][key][-1] for key in ("low", "values", "high")] == [low, median, high]
    assert ("90% of runs" in chart["note"]) == (runs == 40)


def test_a_range_of_years_does_not_end_at_the_last_if_some_runs_outlast_it(swept):
    study = swept.expand_dims(beta=[0.6, 0.7]).assign_attrs(varied='["beta", "c_R"]')
    heat = plot.sweep(study, measure="extinction_time").axes[0]
    assert heat.texts[0].get_text().endswith(" to after 14")


@pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
def test_a_species_that_is_back_is_not_called_extinct():
    greys_go = [{"start": 35, "set": {"K_G": 0}}]
    reds_come = {"time": 38, "row": 1, "col": 1, "animals": {"S_R": 20}}
    releases = [{"row": 0, "col": 0, "animals": {"I_G": 2}}, reds_come]
    keys = {"landscape.shape": [3, 3], "run.duration": 40, "change": greys_go, "release": releases}
    ax = plot.comparison(gridsim.compare("grid-11x11", set=keys)).axes[1]
    assert ax.get_title("left") == "When are red squirrels first lost?"
    assert legend(ax)[2].endswith(" years, and back by year 38")


def test_a_symbol_keeps_its_case():
    births = {"births": {"to": "N", "rate": "r * growth * a * N"}}
    parameters = {"r": {"default": 1, "units": "1/year"}, "growth": 1}
    parameters["a"] = {"default": 1, "about": "Share that breed"}
    model = gridsim.Model(name="pest", species={"fly": ["N"]}, parameters=parameters, flows=births)
    labels = [key_label(key, model, {}) for key in ("r", "growth", "a", "initial.N")]
    assert labels == ["r (per year)", "growth", "Share that breed", "Flies at the start"]


def test_grid_against_square_marks_both_definitions():
    found = gridsim.compare("grid-11x11")
    grid, square = found.outcomes
    ax = plot.comparison(found).axes[1]
    assert line(ax, "Single square").get_xydata().tolist() == [[square.extinction_time, 1]]
    assert line(ax, "Grid, by its mean").get_xydata().tolist() == [[grid.mean_extinction_time, 1]]
    assert line(ax, "Grid, by its total").get_xydata().tolist() == [[grid.extinction_time, 1 / 121]]
    assert ax.lines[0].get_ydata()[0] == ax.lines[1].get_ydata()[0] == 60


def test_plans_say_how_each_ends():
    safe = gridsim.load_scenario("single-square", {"title": "Safe", "release.0.animals.I_G": 0})
    figure = plot.comparison(gridsim.compare("single-square", safe, measure="extinction_time"))
    first, second = (each.get_text() for each in figure.axes[-1].texts)
    assert first.endswith(": 11.5") and second == "Safe: not by year 80"


def test_sweeps_tell_not_yet_from_failed():
    study = gridsim.sweep("single-square", {"c_R": [3, 0.6, 1.0], "beta": [0.6, 0.7]})
    study["failed"].loc[1.0, 0.7] = 1
    for name in ("red_extinction_time", "red_total"):
        study[name].loc[1.0, 0.7] = np.nan
    heat = plot.overview(study).axes[0]
    assert legend(heat) == ["not by year 80", "failed"]
    assert line(heat, "failed").get_xydata().tolist() == [[1, 1]]
    assert heat.images[1].get_array()[0, 0] == study["red_extinction_time"].loc[0.6, 0.6]
    curves, ends = plot.sweep(study.sel(beta=[0.7])).axes
    assert legend(curves) == ["0.6", "1 (failed)", "3"]
    assert line(ends, "not by year 80").get_xdata().tolist() == [3]
    assert line(ends, "failed").get_xdata().tolist() == [1]


def test_a_sweep_with_replicates_shows_the_chance(swept):
    drawn = plot.sweep(swept).axes[1].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, swept["red_extinction_probability"].isel(time=-1))


def test_sensitivity_puts_the_strongest_key_on_top():
    values = {"total": [0.8, 0.1], "first_order": [0.7, 0.05], "low": [0, 0], "high": [1, 2]}
    values |= {"total_margin": [0.1, 0.1], "first_order_margin": [0.1, 0.1]}
    about = {"title": "A", "measure": "red_total"}
    indices = xr.Dataset({k: ("key", v) for k, v in values.items()}, {"key": ["a", "b"]}, about)
    ax = plot.sensitivity(indices).axes[0]
    assert [bar.get_width() for bar in ax.patches] == [0.1, 0.8, 0.05, 0.7]
    assert ax.get_yticklabels()[-1].get_text() == "a\n0 to 1"


def test_a_fit_shows_the_observations(square, tmp_path):
    counts = square["grey_total"].sel(time=[2, 4, 6, 8, 10]).to_series().rename("grey")
    counts.to_csv(tmp_path / "seen.csv")
    found = gridsim.fit("single-square", tmp_path / "seen.csv", ["a_G"], starts=1)
    ax = plot.fit(found).axes[0]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), counts)
    assert legend(ax)[1].startswith("a_G = ")


def test_phase_plane_of_predators_and_prey():
    ax = plot.phase_plane("predator-prey").axes[0]
    np.testing.assert_allclose(line(ax, "centre").get_xydata(), [[20, 10]])
    np.testing.assert_allclose(line(ax, "saddle").get_xydata(), [[0, 0]], atol=1e-9)
    arrows, prey_steady, _ = ax.collections
    assert (np.sign(arrows.U) == np.sign(10 - arrows.Y)).all()
    x, y = prey_steady.get_paths()[0].vertices.T
    assert ((abs(x) < 0.2) | (abs(y - 10) < 0.2)).all()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda result: plot.series(result, show="reds"), "Did you mean 'red'"),
        (lambda result: plot.series(result, zone="wood"), "not a named zone"),
        (lambda result: plot.series(result, labels=["a", "b"]), "one for each"),
        (lambda result: plot.phase_plane(result, "red", "S_R"), "do not overlap"),
        (lambda result: plot.phase_plane("logistic"), "needs two"),
        (plot.extinction_probability, "needs an ensemble"),
        (plot.sweep, "varies 0 keys"),
        (plot.sensitivity, "not Sobol indices"),
        (lambda result: plot.save(Figure(), "a.bmp"), r"\.png, \.svg or \.pdf"),
    ],
)
def test_bad_requests_are_explained(square, draw, message):
    with pytest.raises(InputError, match=message):
        draw(square)


def test_save_keeps_an_existing_file(square, tmp_path):
    ax = plot.series(square).axes[0]
    assert plot.save(ax, tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="already exists"):
        plot.save(ax, tmp_path / "a.pdf")


def test_matplotlib_is_left_as_it_was(square):
    before = dict(matplotlib.rcParams.copy())
    assert plot.overview(square)._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy()) == before
    code = "import sys, gridsim.plot; sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
