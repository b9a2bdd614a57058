"""What models and analyses accept, and how they show themselves."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gridsim

HARES = {"species": {"hare": ["H"]}, "flows": {"births": {"to": "H", "rate": "H"}}}
ODDS = {"animals": 100, "p_breed": 0.5, "p_die": 0.2, "litter_size": 3}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def invasion():
    return gridsim.run("grid-11x11")


def test_a_model_is_described_from_any_source():
    expected = gridsim.describe_model(gridsim.load_model("sir"))
    for source in ("sir", "SIR", Path("sir"), gridsim.load_model("sir").model_dump()):
        assert gridsim.describe_model(source) == expected
    assert "H' = H" in gridsim.describe_model(HARES)


@pytest.mark.parametrize("kind", [str, Path])
def test_text_and_paths_stand_for_each_other(kind):
    _, model_file = gridsim.copy_scenario(kind("pine-marten"), kind("study"))
    model = gridsim.load_model(kind(model_file.name), kind("study"))
    assert gridsim.describe_model(kind(model_file)) == gridsim.describe_model(model)


@pytest.mark.parametrize("wrong", [None, 3, ["sir"], b"sir"])
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (gridsim.load_model, "^source: "),
        (lambda wrong: gridsim.load_model("x.toml", wrong), "^folder: "),
        (gridsim.describe_model, "^model: "),
        (gridsim.copy_scenario, "^name: "),
        (gridsim.equilibria, "scenario"),
        (gridsim.cycles, "scenario"),
        (gridsim.spread, "not a result"),
    ],
)
def test_what_is_neither_a_name_nor_a_file_is_refused(call, message, wrong):
    with pytest.raises(gridsim.InputError, match=message):
        call(wrong)


def test_a_wrong_output_or_dict_of_keys_is_refused():
    with pytest.raises(gridsim.InputError, match="^output: it is 3"):
        gridsim.copy_scenario("sir", 3)
    with pytest.raises(gridsim.InputError, match="unknown key '1'"):
        gridsim.describe_model({**HARES, 1: 2})


@pytest.mark.parametrize("analyse", [gridsim.equilibria, gridsim.cycles])
@pytest.mark.parametrize("wrong", ["a=2", ["a", 2], 2, {1: 2}])
def test_settings_are_a_dict(analyse, wrong):
    with pytest.raises(gridsim.InputError, match="set.*dict"):
        analyse("predator-prey", set=wrong)


@pytest.mark.parametrize("name", [*ODDS, "litters", "samples", "seed"])
@pytest.mark.parametrize("wrong", ["1", -1, 1j, [[0.5, 1]]])
def test_a_breeding_season_needs_numbers(name, wrong):
    with pytest.raises(gridsim.InputError, match=f"^{name}: "):
        gridsim.breeding_season(**ODDS | {name: wrong})


@pytest.mark.parametrize("animals", [100.0, np.int64(100), np.array(100), xr.DataArray(100.0)])
def test_a_number_may_come_from_an_array(animals):
    season = gridsim.breeding_season(**ODDS | {"animals": animals})
    assert repr(season) == "<BreedingSeason: mean change +280, variance 1036>"


@pytest.mark.parametrize(
    ("name", "wrong"), [("species", ["grey"]), ("species", 1), ("start", "10"), ("end", [1, 2])]
)
def test_spread_needs_a_name_and_years(invasion, name, wrong):
    with pytest.raises(gridsim.InputError, match=f"^{name}: "):
        gridsim.spread(invasion, **{name: wrong})


def test_a_model_shows_its_species_and_parameters():
    model = gridsim.load_model("squirrelpox")
    line = "<Model: squirrelpox, with grey (S_G, I_G, R_G), red (S_R, I_R)>"
    assert repr(model) == str(model) == line
    assert ">K_R</td>" in model._repr_html_()


def test_a_users_markup_stays_text():
    parameters = {"a": {"default": 1, "units": "<b>", "about": "<b>"}}
    html = gridsim.Model(**HARES, name="<b>", parameters=parameters)._repr_html_()
    assert "<b>" not in html and html.count("&lt;b&gt;") == 3


def test_a_breeding_season_counts_its_samples():
    assert ">1,000</td>" in gridsim.breeding_season(**ODDS, samples=1000)._repr_html_()


def test_equilibria_show_a_row_each():
    found = gridsim.equilibria("uk-competition")
    assert repr(found) == "<Equilibria: 4 found, 1 stable; they coexist>"
    assert found._repr_html_().count("<tr>") == 1 + 4
    assert repr(found[0]) == "<Equilibrium: source at R = 0, G = 0>"
    assert ">0.61, 0.82</td>" in found[0]._repr_html_()


def test_having_no_equilibria_can_be_shown():
    model = HARES | {"flows": {"arrivals": {"to": "H", "rate": 1}}}
    found = gridsim.equilibria(gridsim.Scenario(model=model))
    assert "0 found" in repr(found) and "<tr>" not in found._repr_html_()


def test_cycles_show_means_or_steady_levels():
    sustained, damped = gridsim.cycles("predator-prey"), gridsim.cycles("predator-prey-crowding")
    assert "lag of predator after prey" in sustained._repr_html_()
    assert "mean of prey" in sustained._repr_html_()
    assert repr(damped) == "<Cycles: damped, settling to a steady level>"
    assert "steady level of prey" in damped._repr_html_()


def test_spread_shows_its_speed_and_is_still_a_tuple(invasion):
    found = gridsim.spread(invasion)
    assert repr(found) == "<Spread: grey, at 0.254 tiles a year>"
    assert ">121</td>" in found._repr_html_()
    assert isinstance(found, tuple) and len(found) == 4
    assert "no front" in repr(found._replace(front_speed=np.nan))
    assert "<b>" not in found._replace(species="<b>")._repr_html_()
