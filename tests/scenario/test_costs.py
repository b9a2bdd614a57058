import numpy as np
import pytest
from cases import assert_same, pox
from hypothesis import given
from hypothesis import strategies as st

import gridsim
from gridsim import GridsimWarning, InputError

COVER = np.array([[0.9, 0.2, np.nan], [0.0, 0.5, 0.35]])
WEST = [0, 0, 6000, 6000]  # the first two columns


def priced(costs, years=6, **more):
    keys = {"landscape": {"cover": COVER, "resolution": 3000}, "initial": {"S_G": "K_G"}}
    return pox(years, release=[], costs=costs, **keys | more)


@given(st.floats(0.1, 3), st.floats(0, 2.9), st.floats(3, 7), st.floats(0.05, 0.6))
def test_effort_costs_its_price_for_each_unit_year_and_km2_of_wood(rate, start, end, season):
    change = {"zone": WEST, "start": start, "end": end, "set": {"cull_G": rate}}
    felling = {"start": 2.95, "season": [0, season], "set": {"cover": 0}}
    result = gridsim.run(priced({"cull_G": 800}, change=[change, felling]))
    felled = sum(max(min(end, 6, year + season) - year, 0) for year in (3, 4, 5))
    by_hand = 800 * rate * 9 * (0.9 + 0.2 + 0.5) * (min(end, 6) - start - felled)
    assert result.cost[-1] == pytest.approx(by_hand, rel=1e-7)
    assert result.cost[2] == pytest.approx(800 * rate * 14.4 * max(2 - start, 0), abs=1e-3)


@pytest.mark.parametrize("stochastic", [False, True])
def test_animals_cost_their_price_and_are_mapped_where_they_were_taken(stochastic):
    costs = {"Currency": "£", "grey_culling": 5, "grey_removed": 17, "red_released": 300}
    scenario = priced(
        costs,
        change=[{"zone": [0, 3000, 3000, 6000], "set": {"cull_G": 0.3}}],
        removal=[{"time": 2, "zone": [6000, 0, 9000, 3000], "animals": {"grey": 11}}],
    ).with_values(
        {
            "release": [{"row": 0, "col": 1, "time": 3, "animals": {"S_R": 4}}],
            "run.stochastic": stochastic,
            "run.seed": 1,
        }
    )
    result = gridsim.run(scenario)
    culled = result.grey_culling_tally[-1].item()
    assert result.cost[-1] == pytest.approx(5 * culled + 17 * 11 + 300 * 4)
    assert result.cost.currency == "£" and culled > 100
    np.testing.assert_allclose(result.grey_local_removed, [[culled, 0, np.nan], [np.nan, 0, 11]])
    assert result.grey_all_removed[-1] == pytest.approx(culled + 11)
    assert_same(gridsim.run(result), result)
    if stochastic:
        study = gridsim.sweep(scenario, replicates=3)
        assert study.cost[0].values.tolist() == result.cost.values.tolist()
        assert study.grey_local_removed.sum() == pytest.approx(study.grey_all_removed[:, -1].mean())


def test_effort_costs_nothing_where_or_while_tiles_are_closed():
    bare = {
        "landscape": {
            "cover": COVER,
            "habitat": np.array([[1, 0, 1], [1, 1, 1]]),
            "resolution": 3000,
        }
    }
    felling = {"start": 2, "zone": [0, 3000, 3000, 6000], "set": {"habitat": 0}}
    scenario = priced({"cull_G": 800}, parameters={"cull_G": 0.3}, change=[felling], **bare)
    assert gridsim.run(scenario).cost[-1] == pytest.approx(800 * 0.3 * 9 * (0.85 * 6 + 0.9 * 2))


def test_effort_costs_nothing_in_a_wood_where_no_species_can_ever_live():
    room = np.array([[0, 70.0, 70], [70, 70, 70]])
    scenario = priced({"cull_G": 800}, parameters={"cull_G": 0.3, "K_G": room, "K_R": room})
    assert gridsim.run(scenario).cost[-1] == pytest.approx(800 * 0.3 * 9 * (0.2 + 0.5 + 0.35) * 6)


def test_a_sweep_through_no_culling_counts_none_and_packed_squares_have_their_own_costs():
    study = gridsim.sweep(
        pox(4, costs={"cull_G": 7}, initial={"S_G": 80}), {"cull_G": [0, 0.2, 0.5]}
    )
    np.testing.assert_allclose(study.cost[:, -1], np.array([0, 0.2, 0.5]) * 7 * 5 * 4)
    assert study.grey_all_removed[0, -1] == 0 < study.grey_all_removed[1, -1]


def test_management_with_no_price_is_warned_of_and_the_result_keeps_the_warning():
    with pytest.warns(GridsimWarning, match="no price for grey_culling"):
        result = gridsim.run(priced({"red_released": 3}, parameters={"cull_G": 1}))
    assert "no price for grey_culling" in result.attrs["warnings"]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ({"cull_g": 1}, "Did you mean 'cull_G'"),
        ({"cull_G": "£800"}, "costs.cull_G: '£800' is text"),
        ({"cull_G": -1}, "costs.cull_G.*from 0"),
        ({"currency": "£"}, "no price"),
        ({"currency": 5, "cull_G": 1}, "costs.currency"),
    ],
)
def test_bad_prices_are_refused(costs, message):
    with pytest.raises(InputError, match=message):
        priced(costs)
