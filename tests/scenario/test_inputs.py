"""What a scenario's maps become on its tiles."""

import numpy as np
import pytest
import xarray as xr
from cases import EXACT, still

import gridsim

pytestmark = pytest.mark.filterwarnings("ignore:.*exponential (has no capacity|hold for one tile)")

COVER, HABITAT, VALUES = np.random.default_rng(1).uniform(0.05, 1, (3, 4, 6))
COVER[0, :2] = COVER[3, 4] = 0


def cells(values, side=500, west=0, north=2000):
    rows, cols = np.shape(values)
    y, x = north - side * (np.arange(rows) + 0.5), west + side * (np.arange(cols) + 0.5)
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))


def by_tile(values):
    """Sums over blocks of 2 x 2."""
    return values.reshape(2, 2, 3, 2).sum(axis=(1, 3))


def on_coarse_tiles(**keys):
    landscape = {"cover": cells(COVER), "habitat": cells(HABITAT), "resolution": 1000}
    return gridsim.run(gridsim.Scenario(landscape=landscape, run={"duration": 1, **EXACT}, **keys))


def test_coarsening_a_capacity_map_keeps_what_each_tiles_woods_can_hold():
    capacity = 100 * VALUES
    result = on_coarse_tiles(
        model="squirrelpox", parameters={"K_R": cells(capacity)}, initial={"S_R": "K_R"}
    )
    reference_areas = COVER * 0.5**2 / 5
    np.testing.assert_allclose(result.S_R[0], by_tile(capacity * HABITAT * reference_areas))


@pytest.mark.parametrize(
    "keys", [{"parameters": {"r": cells(VALUES)}}, {"change": [{"set": {"r": cells(VALUES)}}]}]
)
def test_a_rate_is_averaged_over_the_woods_of_a_tile(keys):
    result = on_coarse_tiles(model="exponential", initial={"N": 1}, **keys)
    woods = COVER * HABITAT
    expected = by_tile(VALUES * woods) / by_tile(woods)
    np.testing.assert_allclose(np.log(result.N[-1]), expected, rtol=1e-6)


def test_starting_numbers_are_shared_out_by_overlap():
    # 10% of this cell is in the northern row of tiles, and 70% in the middle column.
    counts = cells([[200.0, 0], [0, 0]], side=1000, west=1300, north=1100)
    result = still({"shape": [2, 3], "resolution": 1000}, counts, None)
    np.testing.assert_allclose(result.N[0], 200 * np.outer([0.1, 0.9], [0, 0.7, 0.3]), atol=1e-9)


def test_starting_numbers_from_a_finer_map_are_added_up():
    result = on_coarse_tiles(model="exponential", initial={"N": cells(VALUES)})
    np.testing.assert_allclose(result.N[0], by_tile(VALUES))


def test_a_change_leaves_alone_the_gaps_in_its_map_and_the_tiles_outside_its_zone():
    rates = np.array([[0.9, np.nan, 0.7], [np.nan, -0.4, 0.6]])
    scenario = gridsim.Scenario(
        model="exponential",
        parameters={"r": 0.2},
        landscape={"shape": [2, 3]},
        initial={"N": 1},
        change=[{"zone": [0, 0, 1, 1], "set": {"r": rates}}],
        run={"duration": 1, **EXACT},
    )
    found = np.log(gridsim.run(scenario).N[-1])
    np.testing.assert_allclose(found, [[0.9, 0.2, 0.2], [0.2, -0.4, 0.2]], rtol=1e-6)


@pytest.mark.parametrize(("key", "capacity"), [("cover", 100 * 0.3 * 0.9), ("habitat", 100 * 0.24)])
def test_thinning_a_wood_lowers_its_capacity_for_as_long_as_it_lasts(key, capacity):
    def logistic(start, capacity, years):
        return capacity / (1 + (capacity / start - 1) * np.exp(-0.82 * years))

    scenario = gridsim.Scenario(
        model="logistic",
        landscape={"shape": [1, 2], "cover": 0.8, "habitat": 0.9},
        initial={"N": "K"},
        change=[{"start": 1, "end": 3, "zone": [1, 0, 1, 0], "set": {key: 0.3}}],
        run={"duration": 4, **EXACT},
    )
    low = logistic(72, capacity, 2)
    expected = [[72, low], [72, logistic(low, 72, 1)]]
    np.testing.assert_allclose(gridsim.run(scenario).N[3:, 0], expected, rtol=1e-6)
