import numpy as np
import pytest
from cases import GREY, RED
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import gridsim
from gridsim import InputError, plot
from gridsim.plot import style
from gridsim.plot.maps.basemap import Basemap
from gridsim.plot.maps.layers import choose_layers


def colour_at(figure, across, down, panel=0):
    """The drawn colour at these shares of a panel's width and height, from its top left."""
    figure.canvas.draw()
    pixels, box = np.asarray(figure.canvas.buffer_rgba()), figure.axes[panel].bbox
    row = len(pixels) - (box.y1 - down * box.height)
    return pixels[int(row), int(box.x0 + across * box.width), :3] / 255


def near(colour, name, within=0.02):
    return abs(colour - to_rgb(name)).max() < within


def words(figure):
    return [each.get_text() for each in figure.findobj(Text) if each.get_visible()]


@pytest.mark.parametrize("flipped", [False, True])
def test_north_is_up_and_sea_differs_from_empty_land(island, flipped):
    result = gridsim.open_result(island)
    figure = plot.still_map(result.sortby("y") if flipped else result)
    assert near(colour_at(figure, 0.95, 0.05), style.SEA)
    assert near(colour_at(figure, 0.05, 0.95), style.EMPTY_LAND)
    assert near(colour_at(figure, 0.03, 0.03), GREY, 0.15)
    assert near(colour_at(figure, 0.95, 0.55), RED, 0.25)


def test_aspect_and_scale_bar_are_true(island):
    figure = plot.still_map(island)
    figure.canvas.draw()
    ax = figure.axes[0]
    assert ax.bbox.height / ax.bbox.width == pytest.approx(8 / 12)
    assert "5 km" in words(figure)
    assert ax.child_axes[0].bbox.width / ax.bbox.width == pytest.approx(5 / 24)


def test_zones_barriers_and_releases_are_in_place(island):
    result = gridsim.open_result(island)
    features = {each.kind: each.points.reshape(-1, 2) for each in Basemap(result).features}
    assert features["release"].tolist() == [[1.5, 1.5]]
    assert features["barrier"].tolist() == [[6, 5], [6, 8]]
    assert {*map(tuple, features["zone"])} == {(8, 5), (12, 5), (8, 8), (12, 8)}
    block = Basemap(result.isel(y=slice(1, None), x=slice(1, None)))
    assert block.features[-1].points.tolist() == [[[0.5, 0.5]]]


def test_a_release_shows_from_its_year(island):
    def shown(time):
        lines = plot.still_map(island, time).axes[0].lines
        return [each.get_visible() for each in lines if each.get_marker() == "o"]

    assert (shown(0), shown(2)) == ([False], [True])


def test_the_main_colours_differ_in_greyscale(island):
    table = choose_layers([gridsim.open_result(island)], None)[0].table
    corners = table[[0, -1, -1, 0], [0, -1, 0, -1]]  # empty, mixed, red, grey
    assert (np.diff(corners @ [0.299, 0.587, 0.114]) < -20).all()


def test_snapshots_share_one_scale(island):
    early = plot.snapshots(island, [0, 20], layers="grey").axes[1].images[0].get_array()
    alone = plot.snapshots(island, [20], layers="grey").axes[0].images[0].get_array()
    assert (early == alone).all()


def test_users_words_stay_text(island, tmp_path):
    for at, draw in enumerate((plot.still_map, plot.arrival_map, plot.series)):
        svg = plot.save(draw(island), tmp_path / f"{at}.svg").read_text()
        assert "x^" in svg and "Oblique" not in svg


@pytest.mark.parametrize("shape", [[1, 1], [1, 200], [200, 1]])
def test_thin_grids_can_be_seen(shape):
    result = gridsim.run("grid-11x11", set={"landscape.shape": shape, "run.duration": 8})
    for draw in (plot.still_map, plot.snapshots, plot.arrival_map):
        figure = draw(result.isel(time=[0, -1]))
        figure.canvas.draw()
        assert min(figure.axes[0].bbox.size) > 25
        assert any("not to scale" in each for each in words(figure)) == (shape != [1, 1])


@pytest.mark.filterwarnings("error")
def test_an_empty_landscape_shows_its_woodland():
    nobody = {"initial.S_R": 0, "release.0.animals.I_G": 0, "run.duration": 3}
    result = gridsim.run("grid-11x11", set=nobody | {"landscape.cover": 0.7})
    for draw in (plot.still_map, plot.overview):
        assert near(colour_at(draw(result), 0.6, 0.6), style.WOOD)
    assert near(colour_at(plot.extinction_map(result), 0.6, 0.6), style.NEVER_THERE)


def test_an_outline_of_land_is_not_drawn_as_woodland():
    keys = {"landscape.resolution": 1000, "landscape.crop": [0, 0, 6000, 11_000]}
    legend = plot.scenario_map("grid-11x11", set=keys).axes[0].get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["land", "release"]


def test_on_a_map_of_risk_land_that_never_had_the_species_does_not_look_safe():
    start = {"initial.S_R": np.repeat([[0.0] * 5 + [60.0] * 6], 11, axis=0), "release": []}
    study = gridsim.sweep(
        "grid-11x11", replicates=4, set=start | {"run.duration": 1, "dispersal": None}
    )
    figure = plot.risk_map(study)
    assert near(colour_at(figure, 0.1, 0.5), style.NEVER_THERE)
    assert not near(colour_at(figure, 0.9, 0.5), style.NEVER_THERE)


def test_time_maps_show_the_results_times(island):
    result = gridsim.open_result(island)
    for draw, name in (
        (plot.arrival_map, "grey_arrival_time"),
        (plot.extinction_map, "red_local_extinction_time"),
    ):
        ax = draw(result).axes[0]
        drawn, times = ax.images[1].get_array().filled(np.nan), result[name]
        came_back = ((result.S_R + result.I_R >= 1) & (result.time > times)).any("time")
        same = ~came_back.values | (draw is plot.arrival_map)
        np.testing.assert_array_equal(drawn[same], times.values[same])
        assert not (drawn[~same] <= times.values[~same]).any()
        assert ax.collections  # contours


def test_an_ensemble_shows_occupancy(ensemble):
    assert "chance occupied" in words(plot.still_map(ensemble))


def test_bad_requests_are_explained(island, ensemble):
    with pytest.raises(InputError, match="Did you mean 'grey'"):
        plot.still_map(island, layers="gray")
    with pytest.raises(InputError, match="outside the run. Give 0 to 20"):
        plot.snapshots(island, [5, 21])
    with pytest.raises(InputError, match="no times for each tile"):
        plot.arrival_map(ensemble)
    swept = gridsim.sweep("single-square", {"beta": [0.5, 0.7]})
    with pytest.raises(InputError, match="sweep over beta"):
        plot.still_map(swept)
    with pytest.raises(InputError, match="no maps"):
        plot.still_map(swept.sel(beta=0.5))
