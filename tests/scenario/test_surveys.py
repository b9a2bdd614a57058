import warnings

import numpy as np
import pandas as pd
import pytest
from cases import feeders, pests, pox, trapping
from scipy import stats

import gridsim
from gridsim import GridsimWarning, InputError

WOOD = {"shape": [4, 6], "resolution": 1000, "cover": 0.5}
EQUATIONS = {"stochastic": False, "leaping": True}


def first_finds(scenario, replicates):
    study = gridsim.sweep(scenario, replicates=replicates)
    return study.survey_finds.sel(survey="feeders", time=1).values


@pytest.mark.parametrize(
    ("run", "exact"), [({}, stats.binom(7, 0.3)), (EQUATIONS, stats.poisson(7 * 0.3))]
)
def test_finds_are_binomial_for_whole_animals_and_poisson_for_the_equations(run, exact):
    finds = first_finds(pests(7, 1.5, run, survey=[feeders(detection=0.3)]), 5000)
    seen = np.bincount(np.minimum(finds, 5).astype(int))
    assert stats.chisquare(seen, 5000 * np.append(exact.pmf(range(5)), exact.sf(4))).pvalue > 1e-3


def test_a_share_of_the_open_tiles_in_the_zone_is_drawn_afresh_for_each_visit():
    cover = np.full((4, 6), 0.5)
    cover[0, :2] = 0
    survey = feeders(share=0.3, zone=[0, 0, 3000, 4000], until=300)
    result = gridsim.run(pests(2, 301, landscape=WOOD | {"cover": cover}, survey=[survey]))
    assert (result.survey_visit_finds.count(["y", "x"]) == 3).all()
    assert result.survey_finds[0, -1] == 2 * 3 * 300
    visits = result.survey_local_effort[0].fillna(0).values
    assert not visits[:, 3:].any() and not visits[0, :2].any()
    assert stats.chisquare(visits[visits > 0]).pvalue > 1e-3 and np.count_nonzero(visits) == 10


def test_detection_may_be_a_map():
    detection = np.zeros((4, 6))
    detection[1, 4] = 1
    result = gridsim.run(pests(5, 3.5, landscape=WOOD, survey=[feeders(detection=detection)]))
    np.testing.assert_array_equal(result.survey_local_finds[0], 15 * detection)


@pytest.mark.parametrize("side", [250, 1000, 4000])
@pytest.mark.parametrize(
    ("how", "km2", "paid_for"),
    [
        ({"share": 0.3}, 0.3 * 32, 0.3 * 32),
        ({"sites": {"points": [[1100, 5100], [6100, 2100]], "area": 0.4}}, 0.8, 2),
    ],
)
def test_finds_and_their_cost_do_not_depend_on_the_tile_size(side, how, km2, paid_for):
    scenario = pests(
        1e6 * 0.5 * (side / 1000) ** 2,
        60.5,
        EQUATIONS,
        landscape={"shape": [8000 // side] * 2, "resolution": side, "cover": 0.5},
        survey=[feeders(detection=0.2, **how)],
        costs={"feeders": 40},
    )
    end = gridsim.run(scenario).isel(time=-1, survey=0)
    # The number of tiles is rounded at random, which adds up to half a tile's spread to each visit.
    error = 2e-3 + ("share" in how) * 3 * 0.5 / np.sqrt(60) / (0.3 * (8000 // side) ** 2)
    assert end.survey_finds == pytest.approx(60 * 1e6 * 0.2 * km2, rel=error)
    assert end.cost == end.survey_cost == pytest.approx(60 * 40 * paid_for, rel=error)


def test_a_survey_of_a_flow_finds_those_since_its_last_visit():
    survey = feeders(species=None, flow="catches")
    result = gridsim.run(pests(200, 4.5, parameters={"a": 0, "m": 0, "cull": 0.3}, survey=[survey]))
    caught = result.catches_tally.values[:5]
    assert result.survey_visit_finds.values.ravel().tolist() == np.diff(caught).tolist()
    assert caught[-1] > 100


@pytest.mark.parametrize("stochastic", [False, True])
def test_surveys_between_stops_change_no_animal(stochastic):
    keys = {
        "landscape": {"shape": [3, 3]},
        "dispersal": {"fraction": 0.2},
        "run": {"stochastic": stochastic, "seed": 4},
    }
    surveys = [
        {"name": "blood", "species": "infected", "time": 0.07, "every": 0.13, "detection": 0.6},
        {"name": "carcasses", "flow": "red_pox_deaths", "every": 0.3, "detection": 0.2},
    ]
    with warnings.catch_warnings(action="ignore", category=GridsimWarning):
        plain, looked = (gridsim.run(pox(5, **keys, survey=each)) for each in ([], surveys))
    assert (looked.survey_finds[:, -1] > 0).all()
    for name in plain.data_vars:
        assert plain[name].equals(looked[name]), name


def test_a_survey_looks_after_dispersal_and_before_removals():
    scenario = pests(
        np.array([[80.0, 0]]),
        1.5,
        landscape={"shape": [1, 2]},
        dispersal={"fraction": 1},
        removal=[{"time": 1, "fraction": {"pest": 1}}],
    )
    finds = gridsim.run(scenario).survey_local_finds.values.ravel()
    assert finds.sum() == 80 and finds[1] > 0


def at_sites(sites, folder=None, **more):
    scenario = pests(4, 1.5, landscape=WOOD, survey=[feeders(sites=sites, **more)])
    return gridsim.run(scenario).survey_local_effort[0].values


def test_sites_are_the_same_from_a_list_a_file_or_a_table(tmp_path):
    expected = np.zeros((4, 6))
    expected[3, 0], expected[1, 4] = 0.2, 0.4
    points = [[500, 500], [4100, 2900], [4800, 2200]]
    table = pd.DataFrame([*points, [2500, 500]], columns=["Across", "Up"])
    table["Kind"] = ["box", "box", "box", "trap"]
    table.to_csv(tmp_path / "sites.csv", sep=";", encoding="utf-16", index=False)
    reading = {"columns": {"x": "across", "y": "up"}, "where": {"kind": "box"}}
    for source in ({"file": str(tmp_path / "sites.csv")} | reading, {"data": table} | reading):
        np.testing.assert_allclose(at_sites(source | {"area": 0.1}), expected, rtol=1e-6)
    np.testing.assert_allclose(at_sites({"points": points, "area": 0.1}), expected, rtol=1e-6)


def test_a_result_keeps_its_sites_when_their_file_is_gone(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n500,500\n")
    survey = feeders(sites={"file": str(tmp_path / "sites.csv"), "area": 0.2}, detection=0.7)
    gridsim.run(pests(50, 3.5, landscape=WOOD, survey=[survey]), tmp_path / "run.nc").close()
    (tmp_path / "sites.csv").unlink()
    with gridsim.open_result(tmp_path / "run.nc") as first:
        assert first.survey_visit_finds.equals(gridsim.run(first).survey_visit_finds)


def test_sites_off_the_map_are_named():
    with pytest.warns(GridsimWarning, match=r"1 of its 2 sites left out.*\[9000, 10\].*0 to 6000"):
        assert at_sites({"points": [[500, 500], [9000, 10]], "area": 0.1}).sum() > 0
    with pytest.raises(InputError, match=r"survey.0.sites: no site is on the map.*0 to 6000"):
        at_sites({"points": [[-3.1, 55.9]], "area": 0.1})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"species": "pests"}, "Did you mean 'pest'"),
        ({"species": None}, "say what it looks for"),
        ({"flow": "catches"}, "say what it looks for"),
        ({"detection": 20}, "survey.0.detection"),
        ({"share": 0.5, "sites": {"points": [[1, 1]], "area": 1}}, "share or sites"),
        ({"sites": {"area": 1}}, "give either file"),
        ({"sites": {"points": [[1, 1]], "area": 1, "crs": "EPSG:4326"}}, "crs"),
    ],
)
def test_a_bad_survey_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.check(pests(1, 3.5, landscape=WOOD, survey=[feeders(**keys)]))


def test_two_surveys_cannot_share_a_name():
    with pytest.raises(InputError, match="two surveys are called 'feeders'"):
        pests(1, survey=[feeders(), feeders()])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"survey": [feeders(detection=0)]}, "it can find nothing, as its detection is 0"),
        ({"initial": {}}, "can never have any"),
        ({"survey": [feeders(sites={"points": [[1, 1]], "area": 90})]}, "only 12 km² is near"),
        ({"survey": [feeders(species=None, flow="births", time=3)]}, "since the run began"),
        ({"costs": {"cull": 1}}, "no price for the survey 'feeders'"),
    ],
)
def test_a_doubtful_survey_gets_a_warning(keys, message):
    with warnings.catch_warnings(record=True, action="always") as given:
        gridsim.check(pests(1, 3.5, **{"landscape": WOOD, "parameters": {}} | keys))
    assert any(message in str(each.message) for each in given), [str(e.message) for e in given]


def spreading(**more):
    return pests(
        0,
        6,
        EQUATIONS,
        parameters={"a": 1.3},
        landscape={"shape": [12, 12], "resolution": 1000},
        dispersal={"fraction": 0.3},
        release=[{"row": 3, "col": 4, "animals": {"N": 30}}],
        survey=[feeders(time=0.6, every=0.75, share=0.7, detection=0.4)],
        **more,
    )


@pytest.mark.filterwarnings("ignore:.*of an animal")
def test_finds_are_exported_as_records_from_which_a_fit_recovers_the_truth(tmp_path):
    result = gridsim.run(spreading())
    path = gridsim.export(result, tmp_path / "finds.csv", survey="feeders")
    table, finds = pd.read_csv(path), result.survey_visit_finds[0]
    assert len(table) == finds.count() and set(table.effort) == {0.4}
    places = {"visit": table.decimal_year, "x": table.x, "y": table.y}
    at = {dim: each.to_xarray() for dim, each in places.items()}
    assert finds.sel(at).values.tolist() == table["count"].tolist()
    found = gridsim.fit(spreading(), path, {"dispersal.fraction": (0.05, 0.9)}, runs=40)
    assert found.values["dispersal.fraction"] == pytest.approx(0.3, rel=0.15)


def test_finds_of_infection_are_scored_as_infected(tmp_path):
    survey = {"name": "blood", "species": "infected", "every": 0.5, "detection": 0.9}
    scenario = pox(
        5, {"seed": 1}, landscape=WOOD | {"shape": [8, 8], "resolution": 3000}, survey=[survey]
    ).with_values({"dispersal.fraction": 0.2})
    with warnings.catch_warnings(action="ignore", category=GridsimWarning):
        path = gridsim.export(gridsim.run(scenario), tmp_path / "finds.csv", survey="blood")
        score = gridsim.score(scenario, path)
    assert score.skill.loc[("infected", "model"), "auc"] > 0.9


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("a.csv", {"survey": "feeder"}, "Did you mean 'feeders'"),
        ("a.tif", {"survey": "feeders"}, "End the name in .csv"),
    ],
)
def test_a_bad_export_of_finds_is_refused(tmp_path, name, keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.export(gridsim.run(pests(3)), tmp_path / name, **keys)


def test_a_fit_to_a_series_refuses_a_rule():
    counts = pd.DataFrame({"time": [0, 1, 2, 3], "pest": [3, 4, 6, 9]})
    with pytest.raises(InputError, match="change.0.when"):
        gridsim.fit(pests(3, run=EQUATIONS, change=[trapping()]), counts, ["a"])
