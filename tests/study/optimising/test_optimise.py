import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from cases import pox
from corridors import NORTH, SOUTH, corridors
from hypothesis import given
from hypothesis import strategies as st

import gridsim
from gridsim import GridsimWarning, InputError
from gridsim.study.optimising import problem, search
from gridsim.study.optimising.optimisation import open_optimisation

pytestmark = pytest.mark.filterwarnings("ignore:.*of an animal")
CULLING = {"cull_G": (0, 4)}
# Greys at the west end of a strip, a thin neck, and a reserve at the east end.
NECK = pox(
    25,
    landscape={"cover": np.tile([1, 1, 0.2, 0.2, 1, 1, 1, 1], (2, 1)), "resolution": 2000},
    dispersal={"fraction": 0.4},
    release=[{"row": 0, "col": 0, "animals": {"S_G": 60}}],
    zones={"reserve": [12_000, 0, 16_000, 4000], "neck": [4000, 0, 8000, 4000]},
    costs={"currency": "£", "cull_G": 10},
)
QUICK = {"zone": "reserve", "units": 4000, "runs": 100}


def reds(result):
    return result.red_zone_total.sel(zone="reserve").isel(time=-1)


def test_the_corridors_are_found_and_the_written_plan_runs_as_it_is(tmp_path, monkeypatch):
    found = gridsim.optimise(
        corridors(), CULLING, 15, zone="reserve", units=10_000, output=tmp_path / "a" / "best.toml"
    )
    np.testing.assert_allclose(found.returns["value"], [1762.7, 1854.0, 1896.4, 2340.7], rtol=1e-4)
    monkeypatch.chdir(shutil.move(tmp_path / "a", tmp_path / "b"))
    result = gridsim.run("best.toml")
    effort = result.input_parameters_cull_G.values
    np.testing.assert_allclose(
        [effort[NORTH].mean(), effort[SOUTH].mean()], [0.53, 0.61], atol=0.02
    )
    by_hand = np.nansum(effort * result.cover.values * 4)
    assert 14.99 < by_hand <= 15 and result.cost[-1] == pytest.approx(40 * by_hand)
    assert reds(result) == pytest.approx(found.returns["value"].iloc[-1])


def test_several_budgets_give_rising_returns_and_a_file_each(tmp_path):
    found = gridsim.optimise(NECK, CULLING, [60, 0, 20], output=tmp_path / "best.toml", **QUICK)
    best = found.returns.xs("best", level="plan")
    assert best["value"].is_monotonic_increasing and (best["cost"] <= best.index).all()
    assert best["value"].iloc[0] == pytest.approx(reds(gridsim.run(NECK)))
    assert reds(gridsim.run(tmp_path / "best-20.toml")) == pytest.approx(best["value"][20])
    stored = open_optimisation(tmp_path / "best-plans.nc")
    assert stored.findings == found.findings and stored.effort.equals(found.effort)
    assert stored.comparison.table.equals(found.comparison.table)


def test_a_stochastic_winner_is_judged_on_seeds_that_the_search_never_saw(monkeypatch):
    searched, run = set(), problem.Problem._run
    monkeypatch.setattr(
        problem.Problem, "_run", lambda *given: searched.update(given[2].flat) or run(*given)
    )
    found = gridsim.optimise(NECK, CULLING, 60, replicates=40, **QUICK | {"runs": 300})
    judged = found.comparison.outcomes[-1].result
    assert searched.isdisjoint(judged.replicate.values)
    assert reds(gridsim.sweep(found.scenario, replicates=40)).equals(reds(judged))
    assert found.units["cull_G"].idxmax() == (60, "block 0, 1") and not found.within_noise
    assert found.returns["value"].idxmax() == (60, "best")


def test_a_gain_within_the_noise_is_said_to_be():
    found = gridsim.optimise(NECK, CULLING, 0.001, replicates=10, **QUICK)
    assert found.within_noise and "within the noise" in found.findings[0]


def test_plans_packed_side_by_side_are_those_run_alone():
    maps = list(np.random.default_rng(0).random((3, 2, 8)))
    scenario = NECK.with_values(
        {
            "run.stochastic": True,
            "run.seed": 1,
            "change": [{"start": 4, "zone": "neck", "set": {"cull_G": 0}}],
        }
    )
    for key in ("cull_G", "change.0.set.cull_G"):
        study = gridsim.sweep(scenario, {key: maps}, replicates=2)
        alone = gridsim.run(scenario, set={key: maps[2], "run.replicate": 1})
        assert study.red_total[2, 1].values.tolist() == alone.red_total.values.tolist()
        np.testing.assert_allclose(study.cost[2, 1], alone.cost)


def test_a_price_for_each_animal_is_kept_to_the_budget():
    scenario = NECK.with_values({"costs": {"grey_culling": 5}})
    found = gridsim.optimise(scenario, CULLING, 12, **QUICK)
    assert 11.5 < 5 * gridsim.run(found.scenario).grey_culling_tally[-1] / 25 <= 12
    assert found.returns["value"].idxmax() == (12, "best")


def test_a_changes_effort_keeps_its_years_and_an_invader_can_be_minimised():
    scenario = NECK.with_values({"change": [{"start": 5, "set": {"cull_G": 0}}]})
    control, units = {"change.0.set.cull_G": (0, 4)}, ["neck", "reserve"]
    found = gridsim.optimise(scenario, control, 40, minimise="grey", **QUICK | {"units": units})
    result = gridsim.run(found.scenario)
    assert result.cost[5] == 0 and result.cost[-1] == pytest.approx(40 * 25)
    assert found.returns["value"].idxmin() == (40, "best")


def test_polygons_are_units_and_the_smaller_keeps_its_tiles(tmp_path):
    boxes = [(0, 0, 16_000, 4000), (4000, 0, 8000, 4000), (90_000, 0, 99_000, 4000)]
    features = [
        f'{{"type":"Feature","geometry":{shapely.to_geojson(shapely.box(*b))}}}' for b in boxes
    ]
    path = tmp_path / "estates.geojson"
    path.write_text(f'{{"type":"FeatureCollection","features":[{",".join(features)}]}}')
    with pytest.warns(GridsimWarning, match="1 unit cannot be used, such as shape 3"):
        found = gridsim.optimise(NECK, CULLING, 40, **QUICK | {"units": path})
    assert found.units["x"].to_dict() == {
        (40, "shape 1"): pytest.approx(26_000 / 3),
        (40, "shape 2"): 6000,
    }


def test_an_interrupted_search_resumes_to_the_same_plan(tmp_path, monkeypatch):
    measure, calls, fatal = problem.dispatch.measure, [], None

    def counted(*given):
        calls.append(1)
        if len(calls) == fatal:
            raise KeyboardInterrupt
        return measure(*given)

    monkeypatch.setattr(problem.dispatch, "measure", counted)
    whole = gridsim.optimise(NECK, CULLING, 40, replicates=4, **QUICK)
    needed, fatal = len(calls), 6
    calls.clear()
    options = QUICK | {"replicates": 4, "output": tmp_path / "best.toml"}
    with pytest.raises(KeyboardInterrupt):
        gridsim.optimise(NECK, CULLING, 40, **options)
    with pytest.raises(InputError, match="have changed"):
        gridsim.optimise(NECK, CULLING, 41, resume=True, **options)
    before = len(calls)
    resumed = gridsim.optimise(NECK, CULLING, 40, resume=True, **options)
    assert resumed.effort.equals(whole.effort)
    # Five steps were finished. Only the first, which learns the costs, is not kept.
    assert len(calls) - before == needed - 4


@given(st.integers(0, 1000), st.floats(0.01, 1.2))
def test_a_pot_is_spent_exactly_and_no_unit_overflows(seed, share):
    random = np.random.default_rng(seed)
    prices = random.lognormal(0, 2, 9)
    plan = search._spent(random.dirichlet(np.full(9, 0.1)), share * prices.sum(), prices)
    assert plan @ prices == pytest.approx(min(share, 1) * prices.sum()) and plan.max() <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "0 or more"),
        ({"control": {"cull_G": (1, 4)}}, "£40 a year is too small.*already costs £512"),
        ({"control": {"cull_g": (0, 4)}}, "Did you mean 'cull_G'"),
        ({"control": {"cull_G": (-1, 4)}}, "at least 0"),
        ({"control": {"cull_G": (4, 0)}}, "the lower first"),
        ({"control": {"beta": (0, 1)}}, "costs nothing.*costs.beta"),
        ({"control": {"run.duration": (1, 4)}}, "a control is a parameter"),
        ({"set": {"costs": None}}, r"Add a \[costs\]"),
        ({"units": 10}, "side in metres"),
        ({"units": ["nek"]}, "Did you mean 'neck'"),
        ({"units": "missing.shp"}, "missing.shp"),
        ({"maximise": "red", "minimise": "grey"}, "not both"),
        ({"minimise": "red", "measure": "extinction_probability"}, "needs an ensemble"),
        ({"output": "best.nc"}, r"\.toml"),
    ],
)
def test_an_impossible_question_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gridsim.optimise(NECK, **{"control": CULLING, "budget": 40} | QUICK | options)


def test_the_first_format_still_opens_and_reports(tmp_path):
    folder = Path(__file__).parents[2] / "optimisation_format1"
    found = open_optimisation(folder / "best-plans.nc")
    assert reds(gridsim.run(folder / "best.toml")) == pytest.approx(
        found.returns["value"].iloc[-1], rel=1e-4
    )
    page = gridsim.plot.report(folder / "best.toml", tmp_path / "a.html").read_text(
        encoding="utf-8"
    )
    assert "What each budget buys" in page
