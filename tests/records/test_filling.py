import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridsim
from gridsim import GridsimWarning, InputError
from gridsim.scenario import resolve

COVER = [[0.5, 1, 1, 1, 0, 1, 1, np.nan, 1]]  # a field, and then the sea


def start(rows, fill, **keys):
    records = pd.DataFrame(rows, columns=["col", "species", "count"]).assign(row=0)
    scenario = gridsim.Scenario(
        model="squirrelpox",
        landscape={"cover": np.array(COVER), "resolution": 5000},
        initial={"from": {"data": records, "fill": fill}},
        run={"duration": 1},
    )
    first = gridsim.run(scenario, set=keys).isel(time=0, y=0).fillna(0)
    return first.S_G / (80 * 5), first.S_R / (60 * 5)


def test_a_tile_is_at_capacity_with_the_nearest_mix_on_its_own_island():
    grey, red = start([(0, "grey", 1), (0, "red", 3), (5, "red", 1)], 50_000)
    assert_allclose(grey, [0.125, 0.25, 0.25, 0, 0, 0, 0, 0, 0])
    assert_allclose(red, [0.375, 0.75, 0.75, 1, 0, 1, 1, 0, 0])


def test_a_distance_limits_it_and_an_absence_stops_its_own_species_alone():
    grey, red = start([(0, "grey", 2), (5, "red", 1), (3, "grey", 0)], 15_000)
    assert_allclose(grey, [0.5, 1, 0, 0, 0, 0, 0, 0, 0])
    assert_allclose(red, [0, 0, 0, 1, 0, 1, 1, 0, 0])
    assert_allclose(start([(0, "grey", 2)], 10_000)[0], [0.5, 1, 1, 0, 0, 0, 0, 0, 0])


def test_woodland_left_empty_is_warned_of():
    with pytest.warns(GridsimWarning, match="77% of the woodland is over 7,500 m from a record"):
        start([(0, "grey", 2)], True)


def test_a_species_needs_a_capacity():
    records = pd.DataFrame({"row": [0], "col": [0], "N": [4]})
    scenario = gridsim.Scenario(model="exponential", initial={"from": {"data": records, "fill": 2}})
    with pytest.raises(InputError, match="no capacity"):
        gridsim.run(scenario)


def test_a_weight_multiplies_every_capacity():
    grey, red = start([(0, "grey", 1), (0, "red", 3)], 5000, **{"initial.from.weight": 0.4})
    assert_allclose([grey[:3], red[:3]], [[0.05, 0.1, 0], [0.15, 0.3, 0]])


@pytest.mark.parametrize("fill", [{}, {"fill": 1}])
def test_a_species_records_are_of_healthy_animals_whatever_the_models_order(fill):
    keys = gridsim.load_model("squirrelpox").model_dump(by_alias=True)
    keys["species"]["grey"] = ["R_G", "I_G", "S_G"]
    records = pd.DataFrame({"row": [0], "col": [0], "species": "grey", "count": 7})
    scenario = gridsim.Scenario(model=keys, initial={"from": {"data": records, **fill}})
    assert [*resolve(scenario).initial] == ["S_G"]
