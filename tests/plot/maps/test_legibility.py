"""What a reader must be able to tell apart."""

from itertools import combinations

import numpy as np
import pytest
from cases import GREY, RED, pox
from matplotlib.colors import to_rgb

import gridsim
from gridsim import plot
from gridsim.plot import style
from gridsim.plot.maps import risks, time_maps
from gridsim.plot.maps.layers import LEVELS, Layer, Quantity
from gridsim.plot.maps.marks import MANAGED

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
SIGHTS = [None, "protanomaly", "deuteranomaly", "tritanomaly"]


def distance(one, other, sight):
    """In CAM02-UCS, where 1 is about the least that shows, after Machado's simulation."""
    colorspacious = pytest.importorskip("colorspacious")
    space = {"name": "sRGB1+CVD", "cvd_type": sight, "severity": 100} if sight else "sRGB1"
    seen = [
        colorspacious.cspace_convert(np.array(to_rgb(each)), space, "sRGB1").clip(0, 1)
        for each in (one, other)
    ]
    return colorspacious.deltaE(*seen)


def thin(colour):
    """At a quarter of a map's top."""
    return tuple(Layer("", [Quantity("", [], colour)]).table[LEVELS // 2] / 255)


@pytest.mark.parametrize("sight", SIGHTS)
def test_colours_that_share_a_picture_differ_for_the_colour_blind(sight):
    ground = style.WOOD, style.EMPTY_LAND
    assert distance(*ground, sight) > 8 and distance(style.WOOD, style.SEA, sight) > 8
    years = [time_maps.YEARS(each)[:3] for each in (0.0, 0.5, 1.0)]
    heat = [risks.HEAT(each)[:3] for each in (0.0, 0.5, 1.0)]
    for together in (
        [RED, GREY, style.MIXED, MANAGED],
        [thin(RED), thin(GREY)],
        [*years, time_maps.KEPT, time_maps.TOO_FEW],
        heat,
    ):
        for one, other in combinations([*together, style.WOOD], 2):
            assert distance(one, other, sight) > 10, (one, other)
    for one, other in combinations(style.PALETTE, 2):
        assert distance(one, other, sight) > 10, (one, other)


def test_names_cover_neither_each_other_nor_any_dot():
    places = [
        {"name": f"Release number {n}", "row": 20 + n % 2, "col": 18 + n, "animals": {"S_G": 2}}
        for n in range(6)
    ]
    scenario = pox(1, landscape={"shape": [40, 40]}, release=places)
    for figure in (
        plot.still_map(gridsim.run(scenario), layers="red"),
        plot.scenario_map(scenario),
    ):
        figure.canvas.draw()
        ax = figure.axes[0]
        boxes = [
            each.get_bbox_patch().get_window_extent() for each in ax.texts if each.get_bbox_patch()
        ]
        dots = [
            ax.transData.transform(each.get_xydata()[0])
            for each in ax.lines
            if each.get_marker() == "o"
        ]
        assert len(boxes) == len(dots) == 6
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
        assert not any(box.contains(*dot) for box in boxes for dot in dots)


def test_a_map_zooms_to_a_zone_and_its_outlines_are_thinner_than_a_tile():
    result = gridsim.run(
        "stronghold",
        set={
            "run.duration": 6,
            "run.save_every": 6,
            "run.precision": "float64",
            "landscape.shape": [150, 150],
            "release.0.x": 49_000,
        },
    )
    whole, near = (plot.still_map(result, zone=zone).axes[0] for zone in (None, "reserve"))
    assert (whole.get_xlim(), near.get_xlim()) == ((0, 150), (0, 26))
    tile = whole.bbox.width / 150 * 72 / whole.figure.dpi
    assert all(each.get_linewidth() < tile / 2 for each in whole.lines if each.get_marker() != "o")
    culled = plot.removal_map(result, zone="belt").axes[0].images[1].get_array()
    assert culled.max() == pytest.approx(result.grey_local_removed.max())


def test_a_loss_is_one_for_good_and_not_a_small_islands_bad_luck():
    cover = np.array([[1, 1, 1, np.nan, 0.02, np.nan, 1, 1]])
    cleared = {"time": 2.5, "zone": [5.6, -1, 6.4, 1], "fraction": {"red": 1}}
    islet = {"time": 2.5, "zone": [3.6, -1, 4.4, 1], "fraction": {"red": 0.9}, "every": 1}
    scenario = pox(
        40, landscape={"cover": cover}, dispersal={"fraction": 0.2}, removal=[cleared, islet]
    )
    result = gridsim.run(scenario)
    assert result.red_local_extinction_time[0, [0, 4, 6]].notnull().all()
    ax = plot.extinction_map(result).axes[0]
    assert np.flatnonzero(~ax.images[1].get_array().mask).tolist() == [0, 1, 2]
    assert [each.get_text() for each in ax.get_legend().texts][:2] == [
        "there at the end",
        "too few to last",
    ]


def test_a_lone_tile_gets_no_contour():
    times = np.tile(np.arange(30.0), (30, 1))
    times[12, 3] = 29
    ax = style.axes_or_new(None)
    time_maps.draw_contours(ax, times, np.array([10.2, 20.2]), 1)
    assert [len(each.get_segments()) for each in ax.collections] == [1, 1]


def test_a_risk_map_is_of_loss_for_a_resident_and_of_spread_for_an_invader(ensemble):
    for name, chance in (
        ("red", 1 - ensemble.red_occupancy[-1]),
        ("infected", ensemble.infected_arrival_probability[-1]),
    ):
        drawn = plot.risk_map(ensemble, name).axes[0].images[1].get_array()
        np.testing.assert_allclose(drawn.filled(0), chance)


def test_a_sweep_has_words_for_axes_plain_ticks_and_intervals():
    scenario = pox(8, {"seed": 1}, change=[{"name": "Traps", "set": {"K_R": 60}}])
    study = gridsim.sweep(
        scenario, {"change.0.set.K_R": [50, 30_000]}, replicates=3, set={"run.duration": 1}
    )
    figure = plot.sweep(study, measure="total")
    figure.canvas.draw()
    curves, outcomes = figure.axes
    assert outcomes.get_xlabel() == "Traps: reds at capacity (animals)"
    assert [each.get_text() for each in curves.get_legend().texts] == ["50", "30,000"]
    lows = [each[0, 1] for each in outcomes.collections[0].get_segments()]
    assert lows == study.red_total[..., -1].min("replicate").values.tolist()
