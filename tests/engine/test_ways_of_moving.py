"""Kernels by species, drift, barriers with dates, and links."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from outlines import write_outlines
from scipy.linalg import expm

import gridsim
from gridsim import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*also spreads")


def still(shape, where, animals=1000.0, side=1000, years=1, **keys):
    """Two species that neither breed nor die."""
    start = np.zeros(shape)
    start[where] = animals
    scenario = gridsim.Scenario(
        model={"species": {"red": ["R"], "grey": ["G"]}, "flows": {"none": {"to": "R", "rate": 0}}},
        landscape={"shape": shape, "resolution": side},
        initial={"R": start, "G": start},
        run={"duration": years, "seed": 1, "precision": "float64"},
    )
    return scenario.with_values({key.replace("__", "."): each for key, each in keys.items()})


def centre(maps):
    return np.array([(maps * maps[axis]).sum(["x", "y"]) / maps.sum(["x", "y"]) for axis in "xy"])


def test_each_species_moves_as_it_would_with_its_kernel_for_all():
    far, near = {"kernel": "gaussian", "mean_distance": 2500}, {}
    tables = {"kernel": {"grey": "gaussian"}, "mean_distance": {"grey": 2500}}
    both, red, grey = (
        gridsim.run(
            still((21, 23), (9, 12), dispersal={"diffusivity": 0.7, "interval": 0.25} | own)
        )
        for own in (tables, near, far)
    )
    assert_allclose(both.R, red.R, atol=1e-12)
    assert_allclose(both.G, grey.G, atol=1e-12)
    assert abs(both.G - both.R).max() > 10


def test_only_those_named_jump_and_each_has_luck_of_its_own():
    jumps = {"grey": {"share": 0.3, "mean_distance": 6000}}
    keys = {"dispersal": {"fraction": 1, "jumps": jumps}, "run__stochastic": True}
    end = gridsim.run(still((41, 41), (20, 20), **keys)).isel(time=-1)
    assert end.R[19:22, 19:22].sum() == 1000 and 200 < 1000 - end.G[19:22, 19:22].sum() < 300
    keys["dispersal"]["jumps"] = {"grey": {"share": 0, "mean_distance": 1}}
    end = gridsim.run(still((41, 41), (20, 20), **keys)).isel(time=-1)
    assert (end.R != end.G).any()


@pytest.mark.parametrize("side", [250, 1000, 4000])
@pytest.mark.parametrize("speed", [{}, {"fraction": 0.3}, {"diffusivity": 0.05}])
def test_drift_moves_the_centre_at_its_speed_on_any_tiles(side, speed):
    tiles = {250: 121, 1000: 61, 4000: 41}[side]
    moves = speed | {"drift": {"red": [1700, -650]}}
    result = gridsim.run(still((tiles,) * 2, (tiles // 2,) * 2, 1000, side, 2, dispersal=moves))
    assert_allclose(np.diff(centre(result.R)), [[1700] * 2, [-650] * 2], rtol=1e-7)
    assert_allclose(np.diff(centre(result.G)), 0, atol=1e-6)


def test_whole_animals_drift_likewise():
    moves = {"drift": [-2300, 900]}
    result = gridsim.run(still((31, 31), (15, 20), 1e5, dispersal=moves, run__stochastic=True))
    assert_allclose(np.diff(centre(result.R)).ravel(), [-2300, 900], atol=16)
    assert (result.R % 1 == 0).all()


def test_drift_that_outweighs_the_diffusivity_is_warned_of():
    with pytest.warns(gridsim.GridsimWarning, match=r"diffusivity of 0.44 km² a year .* of 0.2"):
        gridsim.check(
            still((5, 5), (2, 2), dispersal={"diffusivity": 0.2, "drift": [1000, 0]}).with_values(
                {"dispersal.interval": 0.125}
            )
        )


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize("edges", ["reflecting", "periodic", "absorbing"])
def test_every_kind_of_movement_conserves_animals(stochastic, edges):
    random = np.random.default_rng(1)
    cover = 1.0 * (random.random((7, 9)) > 0.2)
    cover[3, 4] = cover[0, 0] = cover[6, 8] = 1
    moves = {"rate": 1, "edges": edges, "kernel": {"red": "exponential"}, "mean_distance": 900}
    moves["drift"] = [random.uniform(-9000, 9000, (7, 9)), 2500]
    barrier = {"zone": [0, 0, 3000, 7000], "permeability": {"red": 0.3}, "season": [0.2, 0.7]}
    link = {"between": [[[500, 6500], [4500, 3500]], [[4500, 3500], [8500, 500]]], "rate": 9}
    keys = {"landscape": {"cover": cover, "resolution": 1000}, "run__stochastic": stochastic}
    result = gridsim.run(
        still((7, 9), (3, 4), years=3, dispersal=moves, barrier=[barrier], link=[link], **keys)
    )
    for name in ("red", "grey"):
        assert_allclose(result[f"{name}_total"] + result[f"{name}_lost"], 1000, rtol=1e-12)
        assert (result[f"{name}_lost"][-1] > 0) == (edges == "absorbing")
    assert result.R.min() >= 0


@pytest.mark.parametrize("moves", [{"fraction": 0.8}, {"fraction": 0, "drift": [100, 0]}])
def test_a_barrier_stands_between_its_dates_and_by_species(moves):
    fence = {
        "line": [[1000, 0], [1000, 1000]],
        "start": 2,
        "end": 4,
        "permeability": {"grey": 0.25},
    }
    result = gridsim.run(still((1, 2), (0, 0), years=4, dispersal=moves, barrier=[fence]))
    for name, share in (("R", 0), ("G", 0.25)):
        west = [1000.0]
        for gate in (1, share, share, 1):
            back = 1000 - west[-1] if moves["fraction"] else 0
            west.append(west[-1] + 0.1 * gate * (back - west[-1]))
        assert_allclose(result[name][:, 0, 0], west)


def island(**link):
    keys = {"landscape": {"cover": [[1, 0, 1, 0, 1]], "resolution": 1000}}
    return still((1, 5), (0, 0), 1e5, years=3, link=[link], **keys)


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_link_exchanges_animals_at_its_rate_while_it_is_open(stochastic):
    bridge = island(between=[[500, 500], [4500, 500]], rate={"grey": 0.3}, start=0.3, end=2.04)
    result = gridsim.run(bridge, set={"run.stochastic": stochastic})
    expected = 1e5 * (1 - np.exp(-0.6 * np.array([0, 0.7, 1.7, 1.74]))) / 2
    assert_allclose(result.G[:, 0, 4], expected, rtol=0.02 if stochastic else 1e-12)
    assert_array_equal(result.R[:, 0, 0], 1e5)


def test_links_come_from_a_file_and_go_into_the_result(tmp_path):
    lines = [[(500, 500), (900, 9000), (2500, 500)], [(2500, 500), (4500, 500)]]
    write_outlines(
        tmp_path / "roads.gpkg",
        shapely.linestrings(lines[:1]).tolist() + [shapely.LineString(lines[1])],
    )
    result = gridsim.run(
        island(between=str(tmp_path / "roads.gpkg"), rate=0.2).with_values({"landscape.crs": 27700})
    )
    rates = 0.2 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])
    assert_allclose(result.R[-1, 0, ::2], expm(3 * rates)[0] * 1e5, rtol=0.04)
    (tmp_path / "roads.gpkg").unlink()
    assert_array_equal(gridsim.run(result).R, result.R)
    assert (
        "crosses each of 2 links 0.2 times a year"
        in gridsim.plot.report(result, tmp_path / "r.html").read_text()
    )


@pytest.mark.parametrize("stochastic", [False, True])
def test_links_that_meet_share_their_animals_evenly(stochastic):
    port = {"between": [[[500, 500], [1500 + 1000 * n, 500]] for n in range(9)], "rate": 1}
    keys = {"link": [port], "run__stochastic": stochastic}
    ends = gridsim.run(still((1, 10), (0, 0), 1e6, years=0.25, **keys)).R[-1, 0, 1:]
    assert_allclose(ends, 1e5 * (1 - np.exp(-2.5)), rtol=0.012 if stochastic else 1e-12)


def test_a_season_that_dispersal_never_meets_is_warned_of():
    fence = {"line": [[1000, 0], [1000, 1000]], "season": [0.05, 1]}
    with pytest.warns(gridsim.GridsimWarning, match="95% of the time, but at 0% of the instants"):
        gridsim.check(still((1, 2), (0, 0), years=4, dispersal={"fraction": 0.5}, barrier=[fence]))


def test_links_that_join_nothing_are_refused_or_left_out():
    with pytest.raises(InputError, match="link.0.between: its end at x 1500, y 500 is closed"):
        gridsim.check(island(between=[[500, 500], [1500, 500]], rate=1))
    with pytest.raises(InputError, match="off the map"):
        gridsim.check(island(between=[[500, 500], [9500, 500]], rate=1))
    lines = [[[500, 500], [2500, 500]], [[500, 500], [600, 500]]]
    with pytest.warns(gridsim.GridsimWarning, match="1 of its 2 lines .* ends are in one tile"):
        gridsim.check(island(between=lines, rate=1))


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({"rate": 1, "drift": [1]}, "drift.default: should be metres a year to the east and"),
        ({"fraction": 0.1, "drift": [2e5, 0]}, "200 tiles at each dispersal"),
        ({"drift": [1, 1], "leaving": 0.5}, "nothing says how many set out"),
        ({"rate": 1, "kernel": {"gray": "gaussian"}, "mean_distance": 900}, "'gray' is not known"),
        ({"rate": 1, "kernel": "gaussian", "mean_distance": {"red": 900}}, "kernel of G needs one"),
        (
            {"rate": 1, "kernel": {"red": "gaussian"}, "mean_distance": {"R": 900, "G": 900}},
            "mean_distance.G: it is of no animal that has a distance kernel",
        ),
    ],
)
def test_faults_are_named(moves, message):
    with pytest.raises(InputError, match=message):
        gridsim.check(still((5, 5), (2, 2), dispersal=moves))


def test_the_narrowest_name_gives_the_value_and_a_tie_is_refused():
    table = {"default": 1, "yearling": 4, "I": 0, "carcass": 0}
    with pytest.raises(InputError, match="yearling and I both take in I_yearling"):
        gridsim.check("swine-fever", set={"dispersal.rate": table})
    setup = gridsim.scenario.resolve(
        gridsim.load_scenario("swine-fever", {"dispersal.rate": table | {"I_yearling": 2}})
    )
    rates = dict(
        zip(
            setup.model.compartments,
            setup.movement.fractions / setup.movement.interval,
            strict=True,
        )
    )
    assert_allclose(
        [rates[n] for n in ("S_adult", "E_yearling_2", "I_adult", "I_yearling")], [1, 4, 0, 2]
    )


@pytest.mark.parametrize(("where", "drift"), [((1, 1), [-100, 0]), ((0, 0), [0, -100])])
def test_drift_meets_barriers_in_every_direction(where, drift):
    fence = {"zone": [0, 0, 1000, 1000], "permeability": 0.3}
    moves = {"fraction": 0, "drift": drift}
    end = gridsim.run(still((2, 2), where, dispersal=moves, barrier=[fence])).R[-1]
    assert_allclose([end[1, 0], end[where]], [30, 970])
