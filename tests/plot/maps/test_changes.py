"""Maps show the woodland, and the management, of their own year."""

import numpy as np
import pytest
from cases import pox
from matplotlib.colors import to_rgb
from PIL import Image, ImageSequence

import gridsim
from gridsim import plot
from gridsim.plot import style
from gridsim.plot.maps.basemap import Basemap
from gridsim.plot.maps.marks import LINE_STYLES

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")

ROW = {"cover": np.array([[1, 1, 1, 0, np.nan]])}
BY_CHANCE = [
    {"zone": [-1, -1, 0.4, 1], "chance": 0.7, "set": {"cull_G": 1}},
    {"zone": [0.6, -1, 1.4, 1], "chance": 0.4, "set": {"habitat": 0}},
    {"zone": [1.6, -1, 2.4, 1], "season": [0.9, 0.2], "set": {"cover": 0}},
]


def woods(image):
    """From 0 for bare land to 1 for the best wood, by the colours of a row of tiles."""
    red = np.asarray(image.get_array())[0, :4, 0]
    bare, wood = to_rgb(style.EMPTY_LAND)[0], to_rgb(style.WOOD)[0]
    return pytest.approx(((red / 255 if red.max() > 1 else red) - bare) / (wood - bare), abs=0.02)


def legend(ax):
    return [each.get_text() for each in ax.get_legend().texts]


def test_each_map_has_the_woodland_of_its_year(felled):
    before, during, after = [0.5, 0.5, 0.5, 0], [0, 0.25, 0.5, 1], [0.5, 0.25, 0.5, 1]
    panels = plot.snapshots(felled, [2001, 2002, 2004], layers="grey").axes
    assert [woods(ax.images[0]) for ax in panels[:3]] == [before, during, after]
    assert woods(plot.still_map(felled, 2003, layers="grey").axes[0].images[0]) == during
    ax = plot.arrival_map(felled.sel(time=slice(2003))).axes[0]
    assert woods(ax.images[0]) == during
    assert legend(ax)[:2] == ["no grey squirrels by 2003", "woodland in year 2003"]
    assert "habitat before\nany change" in legend(plot.scenario_map(felled).axes[0])


def test_good_and_bad_years_are_those_of_the_run():
    run = {"seed": 3, "replicate": 2, "save_every": 0.5, "start": 2000.5}
    scenario = pox(12, run, landscape=ROW, release=[], change=BY_CHANCE, costs={"cull_G": 1})
    # Reds come everywhere at each frame, and stay only in tiles that are open.
    reds = {"zone": [-1, -1, 2.4, 1], "every": 0.5, "animals": {"S_R": 9}}
    result = gridsim.run(scenario, set={"release": [reds]})
    basemap, times = Basemap(result), result.time.values
    drawn = np.array([basemap.woodland.at(each)[0, :3] for each in times])
    np.testing.assert_array_equal(drawn > 0, result.S_R[:, 0, :3] > 0)
    assert 0 < drawn[:, 1].mean() < 1 and 0 < drawn[:, 2].mean() < 1
    traps = next(each for each in basemap.features if each.kind == "change")
    is_hatched = [any(start <= time < end for start, end in traps.periods) for time in times[:-1]]
    assert is_hatched == (np.diff(result.cost) > 0).tolist() and not all(is_hatched)


def test_an_ensemble_has_the_woodland_of_most_runs_and_no_later_management():
    late = {"zone": [-1, -1, 3, 1], "start": 2, "set": {"habitat": 0.25}}
    scenario = pox(3, {"seed": 1}, landscape=ROW, release=[], change=[*BY_CHANCE[:2], late])
    ensemble = gridsim.sweep(scenario, replicates=3, maps=True)
    early, last = (plot.risk_map(ensemble, "grey", time=time).axes[0] for time in (1, 3))
    assert Basemap(ensemble).woodland.at(1)[0, :4].tolist() == [1, 1, 1, 0]
    assert "habitat in year 1" in legend(early) and "woodland in year 3" in legend(last)
    assert len(last.lines) == len(early.lines) + 1
    for replicate in (1, 2):
        alone = gridsim.run(scenario, set={"run.replicate": replicate})
        own, drawn = (Basemap(each).features for each in (alone, ensemble.sel(replicate=replicate)))
        assert [each.periods for each in drawn] == [each.periods for each in own]


def test_a_run_from_a_sweep_of_a_zone_does_not_pass_off_the_first_runs_as_its_own():
    change = {"zone": {"shape": [0, 0, 900, 900], "buffer": 1}, "set": {"habitat": 0.5}}
    scenario = pox(1, landscape={"shape": [1, 4], "resolution": 1000}, change=[change])
    study = gridsim.sweep(scenario, {"change.0.zone.buffer": [1, 2000]}, maps=True)
    with pytest.warns(gridsim.GridsimWarning, match="change.0.zone.buffer differs among the runs"):
        Basemap(study.sel({"change.0.zone.buffer": 2000}))


@pytest.mark.filterwarnings("error:.*differs among")
def test_a_run_has_its_own_drawn_year_of_felling_and_an_ensemble_says_that_it_has_not():
    change = {"start": 1, "zone": [-1, -1, 0.4, 1], "set": {"habitat": 0}}
    uncertain = {"change.0.start": {"uniform": [0, 4]}}
    scenario = pox(4, {"seed": 1}, landscape=ROW, release=[], change=[change], uncertain=uncertain)
    ensemble = gridsim.sweep(scenario, replicates=4, maps=True)
    for replicate in range(4):
        run = ensemble.sel(replicate=replicate)
        drawn = [Basemap(run).woodland.at(time)[0, 0] > 0 for time in range(5)]
        assert drawn == (run.S_R[:, 0, 0] > 0).values.tolist()
    with pytest.warns(gridsim.GridsimWarning, match="change.0.start differs among the runs"):
        Basemap(ensemble)


def test_an_animation_shows_each_find_and_the_tiles_being_worked(hunted, tmp_path):
    def extent(frame, colour):
        pixels = np.asarray(frame.convert("RGB"), float)[:, : int(frame.width * 0.7)] / 255
        columns = np.flatnonzero((abs(pixels - to_rgb(colour)).max(axis=2) < 0.08).any(axis=0))
        return np.ptp(columns) / frame.width if columns.size else 0

    with Image.open(plot.animate(hunted, tmp_path / "a.gif")) as gif:
        colours = LINE_STYLES["find"]["mfc"], LINE_STYLES["worked"]["color"]
        seen = np.array([[extent(f, c) for c in colours] for f in ImageSequence.Iterator(gif)])
    assert (seen > 0).T.tolist() == [[0, 1, 0, 0, 0], [0, 1, 1, 0, 0]]
    assert 0.25 < seen[1, 1] < 0.4  # Half of the map


def test_the_map_of_a_scenario_shows_its_sites(hunted):
    ax = plot.scenario_map(hunted).axes[0]
    (sites,) = [each for each in ax.lines if each.get_label() == "survey site"]
    assert sites.get_xydata().tolist() == [[500, 500]]
