import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from cases import pox
from corridors import NORTH, SOUTH, corridors
from disks import contents
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gridsim
from gridsim import GridsimWarning, InputError
from gridsim.cli import main
from gridsim.scenario import resolve
from gridsim.study.optimising import cross_entropy, optimise, problem
from gridsim.study.optimising.optimisation import open_optimisation, stored_optimisation
from gridsim.study.runner import dispatch
from gridsim.study.search import searching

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
QUICK = {"zone": "reserve", "units": 4000, "runs": 24}


def reds(result):
    return result.red_zone_total.sel(zone="reserve").isel(time=-1)


@pytest.fixture(autouse=True)
def brief_searches(monkeypatch):
    """With so few units, two rounds are enough."""
    monkeypatch.setattr(cross_entropy, "_FEWEST_ROUNDS", 2)


def test_the_corridors_are_found_and_the_written_plan_runs_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(cross_entropy, "_FEWEST_ROUNDS", 4)
    options = {"zone": "reserve", "units": 10_000, "runs": 24}
    found = gridsim.optimise(corridors(), CULLING, 15, output=tmp_path / "a/best.toml", **options)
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
    plain = found.returns["value"][20].drop("best")
    assert plain.idxmax() == "zone alone" and plain.idxmin() == "nothing"
    assert "with “Treat reserve alone” and" in found.findings[1]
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
    found = gridsim.optimise(NECK, CULLING, 60, replicates=40, **QUICK | {"runs": 150})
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
    found = gridsim.optimise(scenario, CULLING, 12, **QUICK | {"units": ["neck", "reserve"]})
    assert 11.5 < 5 * gridsim.run(found.scenario).grey_culling_tally[-1] / 25 <= 12
    assert found.returns["value"].idxmax() == (12, "best")


def test_a_cost_left_to_chance_is_kept_two_standard_errors_under_the_budget():
    scenario = NECK.with_values(
        {"costs": {"grey_culling": 5}, "run.stochastic": True, "run.seed": 1}
    )
    aim, sign = optimise._aim(scenario, "red", None, None, None)
    with searching({}) as search:
        posed = optimise._problem(scenario, resolve(scenario), CULLING, 4000, aim, sign, search)
        plan = posed.scaled(np.array([0, 1.0, 0.5, 0]), 12)
    keys = posed.settings(plan) | {"run.replicate": int(posed._costing[0])}
    costs = gridsim.sweep(scenario, replicates=16, set=keys).cost.isel(time=-1).values / 25
    assert 11 < costs.mean() + 2 * costs.std() / 4 <= 12 and costs.std() > 1


def test_a_changes_effort_keeps_its_years_and_an_invader_can_be_minimised():
    scenario = NECK.with_values({"change": [{"start": 5, "set": {"cull_G": 0}}]})
    control, units = {"change.0.set.cull_G": (0, 4)}, ["neck", "reserve"]
    found = gridsim.optimise(scenario, control, 40, minimise="grey", **QUICK | {"units": units})
    result = gridsim.run(found.scenario)
    assert result.cost[5] == 0 and result.cost[-1] == pytest.approx(40 * 25)
    assert found.returns["value"].idxmin() == (40, "best")
    assert found.returns["value"][40].drop("best").idxmin() == "evenly"
    assert "with “Spread evenly” and" in found.findings[0]


def test_a_species_that_outlasts_the_run_counts_as_lasting_longest():
    scenario = NECK.with_values({"run.start": 2000, "extinction.threshold": 60})
    aim = {"maximise": "red", "measure": "extinction_time"}
    years = gridsim.optimise(scenario, CULLING, 20, **aim, **QUICK).returns["value"][20]
    assert 2000 < years["nothing"] < years["evenly"] < 2025 and years["best"] == np.inf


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


def test_the_order_and_names_of_units_change_nothing():
    # The first two overlap, and are of one size.
    boxes = [[0, 0, 6000, 4000], [4000, 0, 10_000, 4000], [12_000, 0, 16_000, 4000]]

    def searched(names, order):
        zones = {f"zones.{name}": box for name, box in zip(names, boxes, strict=True)}
        options = QUICK | {"units": [names[at] for at in order], "replicates": 4}
        found = gridsim.optimise(NECK.with_values(zones), CULLING, 40, **options)
        assert found.units.loc[40].index.tolist() == options["units"]
        return found.units.loc[40].loc[list(names)].values.tolist(), found.returns.values.tolist()

    assert searched("abc", [0, 1, 2]) == searched("zxy", [2, 1, 0])


def test_an_interrupted_search_resumes_to_the_same_plan(tmp_path, monkeypatch):
    measure, calls, fatal = dispatch.measure, [], None

    def counted(*given):
        calls.append(1)
        if len(calls) == fatal:
            raise KeyboardInterrupt
        return measure(*given)

    monkeypatch.setattr(dispatch, "measure", counted)
    whole = gridsim.optimise(NECK, CULLING, 40, replicates=4, **QUICK)
    needed, fatal = len(calls), 4
    calls.clear()
    options = QUICK | {"replicates": 4, "output": tmp_path / "best.toml"}
    with pytest.raises(KeyboardInterrupt):
        gridsim.optimise(NECK, CULLING, 40, **options)
    with pytest.raises(InputError, match="have changed"):
        gridsim.optimise(NECK, CULLING, 41, resume=True, **options)
    before = len(calls)
    resumed = gridsim.optimise(NECK, CULLING, 40, resume=True, **options)
    assert resumed.effort.equals(whole.effort)
    # Three steps were finished. Only the first, which learns the costs, is not kept.
    assert len(calls) - before == needed - 2


def interrupt(monkeypatch, *arguments, **options):
    """A search that has made its rounds, and is about to choose among the last plans."""

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cross_entropy, "_trimmed", stop)
        gridsim.optimise(*arguments, **options)


def test_a_resume_that_asks_for_other_runs_is_refused(tmp_path, monkeypatch):
    # The zones cost the same, so with any two of them the search tries the same numbers.
    zones = {"zones.west": [0, 0, 4000, 4000], "zones.east": [8000, 0, 12_000, 4000]}
    scenario = NECK.with_values(zones)
    options = QUICK | {"units": ["west", "east"], "replicates": 2, "output": tmp_path / "a.toml"}
    interrupt(monkeypatch, scenario, CULLING, 40, **options)
    kept = {*(tmp_path / "a.toml.partial").glob("step-*")}
    for other in (
        {"units": ["west", "reserve"]},
        {"zone": "east"},
        {"minimise": "grey"},
        {"minimise": "red"},
        {"set": {"zones.reserve": [14_000, 0, 16_000, 4000]}},
        {"set": {"run.seed": 2}},
    ):
        with pytest.raises(InputError, match="have changed"):
            gridsim.optimise(scenario, CULLING, 40, resume=True, **options | other)
    assert {*(tmp_path / "a.toml.partial").glob("step-*")} == kept and len(kept) == 2


def test_a_search_left_by_gridsim_1_1_is_made_again(tmp_path):
    (tmp_path / "a.toml.partial").mkdir()
    np.save(
        tmp_path / "a.toml.partial/step-0123456789abcdef-fedcba9876543210.npy", np.ones((16, 3))
    )
    with pytest.warns(GridsimWarning, match="gridsim 1.1 began this search.*made again"):
        found = gridsim.optimise(
            NECK, CULLING, 40, output=tmp_path / "a.toml", resume=True, **QUICK
        )
    assert found.effort.equals(gridsim.optimise(NECK, CULLING, 40, **QUICK).effort)
    assert not (tmp_path / "a.toml.partial").exists()


def test_a_disk_that_fills_at_the_figure_keeps_the_earlier_files_and_the_search(
    tmp_path, monkeypatch, capsys
):
    def command(flag):
        line = "optimise s.toml --control cull_G=0:4 --budget 40 --runs 9 --units neck -o o/a.toml"
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), flag])
        return stop.value.code

    def full(path):
        if path.suffix == ".png":
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gridsim.plot, "optimisation", lambda _: Figure((1, 1)))
    gridsim.save_scenario(NECK.with_values({"run.duration": 2}), "s.toml")
    earlier = dict.fromkeys(["a.toml", "a-effort.tif", "a-plans.nc", "a.png"], b"earlier")
    (folder := Path("o")).mkdir()
    for name, text in earlier.items():
        (folder / name).write_bytes(text)
    with monkeypatch.context() as patch:
        patch.setattr("gridsim.files.output.sync", full)
        assert command("--overwrite") == 1 and "Add --resume" in capsys.readouterr().err
    assert {each.name: each.read_bytes() for each in folder.iterdir() if each.is_file()} == earlier
    assert command("--resume") == 0
    assert contents(folder).keys() == earlier.keys() and b"earlier" not in contents(folder).values()
    assert stored_optimisation(folder / "a.toml") == folder / "a-plans.nc"


@given(st.integers(0, 1000), st.floats(0.01, 1.2))
def test_a_pot_is_spent_exactly_and_no_unit_overflows(seed, share):
    random = np.random.default_rng(seed)
    prices = random.lognormal(0, 2, 9)
    plan = cross_entropy._spent(random.dirichlet(np.full(9, 0.1)), share * prices.sum(), prices)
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
