import numpy as np
import oracle
import pytest
from cases import pox, still

import gridsim

TALLY = {"tally": ["grey_culling"]}


def test_a_cull_in_a_zone_and_period_matches_scipy():
    cull = {"start": 2.3, "end": 6.75, "zone": [0.5, -0.5, 2.5, 0.5], "set": {"cull_G": 1.5}}
    keys = {"landscape": {"shape": [2, 3]}, "dispersal": {"fraction": 0.3}, "change": [cull]}
    result = gridsim.run(pox(9, TALLY, **keys))
    zone, state = np.array([[0, 0, 0], [0, 1, 1]]), np.zeros((6, 2, 3))
    state[3], state[1, 0, 0] = 60, 2
    stops = sorted([*range(10), 2.3, 6.75])
    for start, end in zip(stops, stops[1:], strict=False):
        rate = 1.5 * zone * (2.3 <= start < 6.75)
        state = oracle.integrate(lambda t, u: oracle.squirrelpox(u, cull_G=rate), state, start, end)  # noqa: B023
        if end % 1 == 0:
            state[:5] = [oracle.disperse(each, zone >= 0, 0.3) for each in state[:5]]
    np.testing.assert_allclose(oracle.state_of(result, time=9), state[:5], atol=1e-4)
    assert float(result.grey_culling_tally[-1]) == pytest.approx(state[5].sum(), rel=1e-6)


@pytest.mark.parametrize("run", [{}, {"stochastic": True, "seed": 1}])
def test_tallies_and_the_ledger_balance_the_totals(run):
    scenario = gridsim.Scenario(
        model="logistic",
        parameters={"turnover": 0.5, "K": 3000},
        landscape={"shape": [4, 5]},
        dispersal={"fraction": 0.3, "edges": "absorbing"},
        initial={"N": 30},
        release=[{"row": 1, "col": 1, "time": 1.5, "animals": {"N": 7}}],
        removal=[{"time": 3.2, "fraction": {"N": 0.5}}],
        change=[{"start": 5.5, "end": 7, "zone": [0, 0, 1, 1], "set": {"habitat": 0}}],
        run={"duration": 10, "save_every": 0.25, "tally": ["births", "deaths"], **run},
    )
    result = gridsim.run(scenario)
    gained = result.births_tally + result.population_released
    gone = result.deaths_tally + result.population_removed + result.population_lost
    np.testing.assert_allclose(result.N_total, 600 + gained - gone, rtol=1e-11)
    assert min(result.population_removed[-1], result.population_lost[-1]) > 100


def growth(changes, years=6, start=0):
    run = {"start": start, "duration": years}
    scenario = gridsim.Scenario(
        model="exponential", parameters={"r": 0}, initial={"N": 1}, change=changes, run=run
    )
    return np.log(float(gridsim.run(scenario).N_total[-1]))


def test_changes_act_at_their_exact_times_and_the_later_wins():
    first, second = (
        {"start": 0.123, "end": 4, "set": {"r": 1}},
        {"start": 3, "end": 4.5, "set": {"r": 2}},
    )
    assert growth([first, second]) == pytest.approx(2.877 + 3)
    assert growth([second, first]) == pytest.approx(3.877 + 1)


@pytest.mark.parametrize(
    ("change", "years_in_force"),
    [
        ({"season": [0.25, 0.5]}, 1.5),
        ({"season": [0.9, 0.2]}, 1.8),
        ({"season": [0, 1]}, 6),
        ({"season": [0.25, 0.5], "start": 2001.4, "end": 2003.3}, 0.4),
    ],
)
def test_a_season_repeats_each_calendar_year(change, years_in_force):
    assert growth([change | {"set": {"r": 1}}], start=2000.1) == pytest.approx(years_in_force)


def test_felling_loses_animals_and_planting_opens_tiles():
    changes = [
        {"start": 1, "end": 3, "zone": [0, 0, 0, 0], "set": {"habitat": 0}},
        {"start": 2, "zone": [2, 0, 4, 0], "set": {"habitat": 1}},
    ]
    landscape = {"habitat": np.array([[1, 1, 0, np.nan]])}
    result = still(landscape, 80, {"fraction": 0.8}, 3, change=changes)
    expected = [[80, 80, 0], [0, 80, 0], [0, 72, 8], [7.2, 58.4, 14.4]]
    np.testing.assert_allclose(result.N[:, 0, :3], expected)
    assert result.N[:, 0, 3].isnull().all()
    assert "80 animals were lost" in " ".join(gridsim.summarise(result))


def test_at_one_instant_dispersal_comes_before_removal_and_release():
    events = {
        "removal": [{"time": 1, "zone": [1, 0, 1, 0], "fraction": {"N": 0.5}}],
        "release": [{"time": 1, "row": 0, "col": 1, "animals": {"N": 100}}],
    }
    result = still({"shape": [1, 2]}, np.array([[80.0, 0]]), {"fraction": 0.8}, **events)
    np.testing.assert_allclose(result.N[:, 0], [[80, 0], [72, 104]])


@pytest.mark.parametrize("run", [{}, {"stochastic": True, "seed": 1}])
@pytest.mark.parametrize(("asked", "moved"), [(20, 20), (500, 100)])
def test_a_translocation_moves_at_most_what_is_there(run, asked, moved):
    move = {
        "time": 0.5,
        "zone": [0, 0, 1, 0],
        "animals": {"population": asked},
        "to": {"row": 0, "col": 2},
    }
    end = still({"shape": [1, 3]}, np.array([[75.0, 25, 0]]), None, 1, run, removal=[move]).N[-1, 0]
    assert (float(end[:2].sum()), float(end[2])) == pytest.approx((100 - moved, moved))
    assert run or float(end[0]) == pytest.approx(0.75 * (100 - moved))


def test_parameter_maps_act_tile_by_tile_and_zero_capacity_closes_to_one_species():
    K_G, K_R = np.array([[80.0, 0, 40]]), np.array([[0, 60.0, 0]])
    scenario = pox(
        60,
        landscape={"shape": [1, 3]},
        parameters={"K_G": K_G, "K_R": K_R},
        initial={"S_G": 5, "S_R": 5},
        release=[],
    )
    end = gridsim.run(scenario).isel(time=-1)
    np.testing.assert_allclose(end.S_G, K_G, rtol=1e-6)
    np.testing.assert_allclose(end.S_R, K_R, rtol=1e-6)


def test_ireland_with_capacities_that_follow_forest_type(real_data):
    broadleaf, conifer, mixed = (
        real_data / f"ireland_corine2018_{kind}_10km.asc"
        for kind in ("broadleaf", "conifer", "mixed")
    )
    scenario = pox(
        30,
        landscape={"cover": [broadleaf, conifer, mixed], "crs": "EPSG:29903"},
        parameters={
            "K_G": {"file": broadleaf, "weight": 800},
            "K_R": {"file": conifer, "weight": 600},
        },
        initial={"S_R": "K_R", "S_G": "K_G"},
        release=[],
        dispersal={"fraction": 0.2},
    )
    end = gridsim.run(scenario).isel(time=-1)
    no_broadleaf = (np.loadtxt(broadleaf, skiprows=6) == 0) & end.S_G.notnull().values
    assert no_broadleaf.sum() > 50 and (end.S_G.values[no_broadleaf] == 0).all()
    assert end.S_R.values[no_broadleaf].sum() > 0 and end.grey_total > 0


def test_coarsening_corine_keeps_the_reds_and_each_woods_r0(real_data):
    starts = []
    for metres in (500, 1000):
        landscape = {"habitat": real_data / "glaes_clc-aachen_clipped.tif", "resolution": metres}
        result = gridsim.run(
            pox(0.01, landscape=landscape | {"classes": {23: 1, 24: 1, 25: 1}}, release=[])
        )
        reference_areas = result.cover * (metres / 1000) ** 2 / 5
        r0 = (0.7 * result.S_R[0] / reference_areas / 26.4).values
        np.testing.assert_allclose(r0[~np.isnan(r0)], 1.59, atol=0.005)
        starts.append(float(result.red_total[0]))
    assert starts[0] == pytest.approx(starts[1], rel=0.005)
