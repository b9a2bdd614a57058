"""A GeoDataFrame gives what its file would."""

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import gridsim
from gridsim.scenario import resolve

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
WEST, SOUTH = 300_000, 700_000
WOODS = geopandas.GeoDataFrame(
    {"NAME": ["Oak", "Pine"], "quality": [0.9, 0.4]},
    [7, 3],
    geometry=shapely.box(
        WEST + np.array([0, 2300]), SOUTH, WEST + np.array([1700, 4000]), SOUTH + 3000
    ),
    crs=27700,
)
ROAD = geopandas.GeoSeries(
    [shapely.LineString([(WEST + 1400, SOUTH + 50), (WEST + 2900, SOUTH + 2950)])], crs=27700
)
SEEN = geopandas.GeoDataFrame(
    {"species": ["red", "grey", "red"], "count": [3, 5, 1], "year": 2020},
    geometry=shapely.points(
        WEST + np.array([500, 3500, 3500]), SOUTH + np.array([500, 2500, 1500])
    ),
    crs=27700,
)


def maps_of(**keys):
    landscape = {"cover": WOODS, "resolution": 1000}
    scenario = gridsim.Scenario(model="squirrelpox", landscape=landscape, dispersal={"rate": 1})
    setup = resolve(scenario.with_values(keys))
    links = [each.cells(setup.grid) for each, _ in setup.actions["link"]]
    return [setup.base.values["cover"], *setup.provenance.maps.values(), *links]


@pytest.mark.parametrize("crs", [27700, 4326])
@pytest.mark.parametrize(
    ("key", "shapes", "keys"),
    [
        ("landscape.cover", WOODS, {"variable": "quality"}),
        ("landscape.crop", WOODS, {"where": {"NAME": "Oak"}}),
        ("parameters.K_R", WOODS, {"classes": {"Oak": 70, "Pine": 30}}),
        ("initial.S_R", WOODS, {"variable": "quality", "weight": 100}),
        ("zones.pine", WOODS, {"where": {"NAME": "Pine"}}),
        ("barrier.0.line", ROAD, {}),
        ("link.0.between", ROAD, {}),
    ],
)
def test_outlines(key, shapes, keys, crs, tmp_path):
    shapes.to_crs(crs).to_file(path := tmp_path / "shapes.gpkg")

    def given(layer):
        if key.startswith("link"):
            return {"link.0": {"between": layer, "rate": 1}}
        return {key: layer, "landscape.crs": 27700}

    held = {"data": shapes.to_crs(crs)} | keys if keys else shapes.to_crs(crs)
    found, expected = maps_of(**given(held)), maps_of(**given({"file": path} | keys))
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, atol=1e-9)


@pytest.mark.parametrize("crs", [27700, 4326, 3035])
def test_records_and_sites(crs):
    _, reds, greys = maps_of(**{"initial.from": SEEN.to_crs(crs)})
    assert sorted([reds.sum(), greys.sum()]) == [4, 5] and (reds + greys)[2, 0] == 3
    survey = {
        "name": "a",
        "species": "red",
        "detection": 1,
        "sites": {"data": SEEN.to_crs(crs), "area": 0.1},
    }
    scenario = gridsim.Scenario(
        model="squirrelpox", landscape={"cover": WOODS, "resolution": 1000}, survey=[survey]
    )
    sites = resolve(scenario).surveys[0].action.sites
    assert_allclose(sites.points, shapely.get_coordinates(SEEN.geometry), atol=3, rtol=0)
    score = gridsim.score(
        scenario.with_values(
            {"initial.S_R": 1, "run.start": 2020, "run.duration": 1, "survey": None}
        ),
        SEEN.to_crs(crs),
    )
    assert "3 used" in score.account["records"]


def test_a_result_does_without_it_and_a_scenario_file_cannot_hold_it(tmp_path):
    keys = {"landscape": {"cover": WOODS, "resolution": 1000}, "zones": {"oak": WOODS[:1]}}
    scenario = gridsim.Scenario(
        model="squirrelpox", initial={"S_R": 9}, run={"duration": 1}, **keys
    )
    result = gridsim.run(scenario, tmp_path / "r.nc")
    assert_allclose(gridsim.run(result).red_zone_total, result.red_zone_total)
    gridsim.plot.scenario_map(scenario)
    with pytest.raises(gridsim.InputError, match="Save it as a GeoPackage"):
        gridsim.save_scenario(scenario, tmp_path / "s.toml")
    with pytest.raises(gridsim.InputError, match="shapes must be points"):
        gridsim.score(scenario, WOODS)
