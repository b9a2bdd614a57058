"""R0 by routes that pass through more than one species, against closed forms."""

import math

import pytest

import gridsim


def analysed(species, infected, flows, initial):
    model = gridsim.Model(species=species, infected=infected, flows=flows)
    return gridsim.equilibria(gridsim.Scenario(model=model, initial=initial))


@pytest.mark.parametrize(
    "species", [{"boar": ["S", "I"], "carcass": ["C"]}, {"boar": ["S", "I", "C"]}]
)
def test_carcasses_are_part_of_the_route_however_they_are_declared(species):
    flows = {
        "births": {"to": "S", "rate": "10"},
        "old_age": {"from": "S", "per_capita": "0.5"},
        "infections": {"from": "S", "to": "I", "per_capita": "1.25 * I + 1.5 * C"},
        "deaths": {"from": "I", "to": "C", "per_capita": "50"},
        "rot": {"from": "C", "per_capita": "10"},
    }
    found = analysed(species, ["I", "C"], flows, {"S": 7})
    assert found.r0 == pytest.approx({"boar": 20 * 1.25 / 50 + 20 * 1.5 / 10})
    assert found.r0_together is None


def test_infection_that_goes_nowhere_is_no_part_of_the_route():
    flows = {
        "infections": {"from": "S", "to": "I", "per_capita": "0.3 * I"},
        "deaths": {"from": "I", "to": "D", "per_capita": "2"},
    }
    found = analysed({"boar": ["S", "I"], "dead": ["D"]}, ["I", "D"], flows, {"S": 30})
    assert found.r0 == pytest.approx({"boar": 4.5})


def test_a_host_and_its_vector_have_an_r0_together():
    flows = {
        "bites": {"from": "S", "to": "I", "per_capita": "0.01 * W"},
        "deaths": {"from": "I", "per_capita": "3"},
        "hatching": {"to": "V", "rate": "40 * S"},  # so 250 midges live off 50 sheep
        "feeds": {"from": "V", "to": "W", "per_capita": "0.6 * I"},
        "midge_deaths": {"from": "midge", "per_capita": "8"},
    }
    found = analysed({"sheep": ["S", "I"], "midge": ["V", "W"]}, ["I", "W"], flows, {"S": 50})
    assert found.r0 == pytest.approx({"sheep": 0, "midge": 0})
    assert found.r0_together == pytest.approx(math.sqrt(0.01 * 50 / 8 * 0.6 * 250 / 3))
    assert "R0 with the species together: 1.77" in repr(found)


def test_equilibria_need_sense_of_species_that_the_run_lacks():
    reds = gridsim.Scenario(model="squirrelpox", initial={"S_R": 5}, parameters={"a_G": 0})
    with pytest.raises(gridsim.InputError, match="a_G >= b"):
        gridsim.equilibria(reds)
