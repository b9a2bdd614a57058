"""The picture that `gridsim check --map` draws."""

import numpy as np
import pandas as pd
import pytest
from cases import GREY, RED
from matplotlib.colors import to_rgb
from outlines import km_box, write_outlines

import gridsim
from gridsim.cli import main
from gridsim.plot.maps.woodland import ground_of


@pytest.fixture
def scenario(tmp_path):
    records = {
        "species": ["red", "grey", "red"],
        "ngr": ["NO0100", "NO0201", "NO0001"],
        "n": [2, 1, 0],
    }
    pd.DataFrame(records).to_csv(tmp_path / "seen.csv", index=False)
    scenario = gridsim.Scenario(
        tmp_path,
        model="squirrelpox",
        landscape={
            "cover": write_outlines(tmp_path / "woods.shp", [km_box(0, 0, 3, 1.5)]),
            "resolution": 1000,
        },
        initial={"from": "seen.csv"},
        zones={
            "$reserve$": write_outlines(tmp_path / "reserve.gpkg", [km_box(0.9, 0.2, 2.1, 1.1)])
        },
        barrier=[{"line": [[302_000, 700_000], [302_000, 702_000]]}],
        release=[{"x": 300_200, "y": 700_300, "animals": {"S_G": 2}}],
    )
    return gridsim.save_scenario(scenario, tmp_path / "s.toml")


def test_each_thing_is_where_it_was_understood_to_be(scenario):
    (ax,) = gridsim.plot.scenario_map(scenario).axes
    drawn = {line.get_label(): line.get_xydata() for line in ax.lines}
    assert drawn["red squirrel records (1)"].tolist() == [[301_500, 700_500]]
    assert drawn["grey squirrel records (1)"].tolist() == [[302_500, 701_500]]
    assert drawn["absent records (1)"].tolist() == [[300_500, 701_500]]
    assert drawn["release"].tolist() == [[300_200, 700_300]]
    assert np.nanmax(drawn["zone's tiles"], axis=0).tolist() == [302_000, 701_000]
    assert np.unique(drawn["barrier"][:2, 0]).tolist() == [302_000]
    assert np.allclose(ax.images[0].get_array(), ground_of(np.sqrt([[0.5] * 3, [1] * 3])))


def test_no_species_hides_another(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,grey,red\n1000,1000,50,1\n5000,1000,4,0\n5010,1000,0,3")
    landscape, initial = {"shape": [2, 3], "resolution": 2000}, {"from": "a.csv"}
    scenario = gridsim.Scenario(tmp_path, model="squirrelpox", landscape=landscape, initial=initial)
    figure = gridsim.plot.scenario_map(scenario)
    figure.canvas.draw()
    picture = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    for x, y in figure.axes[0].transData.transform([(1000, 1000), (5005, 1000)]).astype(int):
        near = picture[y - 8 : y + 9, x - 8 : x + 9]
        grey, red = ((abs(near - to_rgb(each)) < 0.05).all(axis=-1).sum() for each in (GREY, RED))
        assert 10 < grey < 1.5 * red and red < 1.5 * grey


def test_the_picture_is_drawn_even_if_the_check_fails(scenario, tmp_path, capsys):
    write_outlines(tmp_path / "far.shp", [km_box(-41, 0, -39, 1)])
    (ax,) = gridsim.plot.scenario_map(scenario, set={"zones.far": "far.shp"}).axes
    assert "zones.far is off the map, 39.0 km to the west" in ax.get_xlabel()
    with pytest.raises(SystemExit) as stop:
        main(
            ["check", str(scenario), "--set", "zones.far=far.shp", "--map", str(tmp_path / "a.png")]
        )
    assert stop.value.code == 2 and "misses the map" in capsys.readouterr().err
    assert (tmp_path / "a.png").exists()
