"""Which plan does best, and the names and numbers in which that is said."""

import pytest
from cases import pox

import gridsim
from gridsim import wording
from gridsim.analysis.brief import Brief, plainly
from gridsim.model.naming import meaning_of, noun, subject_of

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")


def brief_of(rates, **question):
    start = pox(
        12, initial={"S_R": 60, "S_G": 30}, release=[], costs={"currency": "£", "cull_G": 7}
    )
    plans = [start.with_values({"title": f"at {rate}", "cull_G": rate}) for rate in rates]
    return Brief(gridsim.compare(*plans, **question)._table)


@pytest.mark.parametrize(
    ("question", "asked"),
    [({}, "most red squirrels"), ({"species": "grey"}, "fewest grey squirrels")],
)
def test_the_best_plan_has_most_residents_or_fewest_invaders(question, asked):
    brief = brief_of([0, 0.7, 0.2], **question)
    assert brief.choice == "at 0.7" and asked in brief.question
    assert brief.answer()[0].startswith("“at 0.7” does best.")


def test_of_two_plans_that_do_as_well_the_cheaper_is_chosen():
    brief = brief_of([0, 90, 30], species="grey")
    assert brief.choice == "at 30"
    assert [row.yearly_cost for row in brief.rows()] == ["£0", "£3,150", "£1,050"]  # on 5 km²


def test_a_first_plan_that_does_best_is_said_to():
    assert brief_of([0.7, 0.1]).answer()[0].startswith("No plan does clearly better than “at 0.7”.")


def test_keys_and_commands_are_left_to_the_appendix():
    text = "run.refresh: it is too long. Set run.stochastic = true. It holds 1.5 animals, or so."
    assert plainly(text) == "It is too long. It holds 1.5 animals, or so."
    text = "zones.wood: maps/old_sites.shp: 3 of its 7 shapes are off the map. Set crs = 4326."
    assert plainly(text) == "old_sites.shp: 3 of its 7 shapes are off the map."


def test_a_model_names_its_animals_or_has_them_guessed():
    keys = {
        "species": {"fox": ["F"], "butterfly": ["B", "E"], "ox": ["X"]},
        "infected": ["E"],
        "parameters": {"cull_F": 1, "q": 2},
        "flows": {"fox_culling": {"from": "F", "per_capita": "cull_F"}},
        "names": {"ox": ["musk ox", "musk oxen"], "infected": "mange", "q": "quota"},
    }
    model = gridsim.Model(**keys)
    assert [noun(model, n) for n in ("fox", "E", "X")] == [
        "foxes",
        "infected butterflies",
        "musk oxen",
    ]
    assert noun(model, "ox", 1) == "musk ox"
    assert subject_of(model, "ox").does("reaches the hill") == "musk oxen reach the hill"
    assert subject_of(model, "infected").does("is lost") == "mange is lost"
    assert [meaning_of(model, n) for n in ("cull_F", "q")] == ["rate of fox culling", "quota"]
    with pytest.raises(gridsim.InputError, match="names.foxx.*fox"):
        gridsim.Model(**keys | {"names": {"foxx": "fox"}})


def test_numbers_have_the_figures_that_they_deserve():
    dates = [wording.date(each) for each in (2030.366, 2051, 67.976, 6.628)]
    assert dates == ["May 2030", "2051", "year 68", "year 6.63"]
    assert [wording.percent(each) for each in (0.125, 0.025)] == ["13%", "3%"]
    assert wording.rough_money(2_507_568, "£") == "£2.51 million"
    assert [wording.the(each) for each in ("belt", "Black Fell")] == ["the belt", "Black Fell"]


def test_a_zone_gives_its_area_and_its_wood():
    from gridsim.analysis.plan_words import PlanWords

    result = gridsim.run("stronghold", set={"run.duration": 6, "K_G": 300})
    words = PlanWords(result)
    assert "an area of 1,552 km², with 621 km² of wood" in words.actions()[0]
    assert "Woods hold up to 60 grey squirrels a km²." in words.assumptions()


def test_a_title_follows_the_grid_and_a_bare_key_suggests_the_dotted_one():
    wider = gridsim.load_scenario("grid-11x11", {"landscape.shape": [21, 21]})
    assert wider.name.endswith("corner of a 21 x 21 grid")
    with pytest.raises(gridsim.InputError, match=r"Did you mean dispersal\.fraction\?"):
        wider.with_values({"fraction": 0.1})


def test_a_tie_and_a_lesser_invasion_are_told():
    start = pox(30, release=[{"animals": {"S_G": 40}}])
    keys = {"as it is": {}, "culled": {"cull_G": 90}, "spared": {"release.0.animals.S_G": 1e-9}}
    plans = [start.with_values({"title": name, **own}) for name, own in keys.items()]
    best, caution = Brief(gridsim.compare(*plans)._table).answer()[:2]
    assert "does best, but not clearly better than" in best
    assert caution.startswith("The invaders that arrive in “spared” are not the same as in “as it")
    assert plainly("removal.2.time: it is too late.") == "Removal 3: It is too late."


def test_invasions_that_differ_only_in_their_outline_are_told_apart():
    start = pox(
        3, landscape={"shape": [1, 4]}, release=[{"animals": {"S_G": 8}, "zone": [0, -1, 2, 1]}]
    )
    keys = {"west": {}, "alike": {"cull_G": 2}, "east": {"release.0.zone": [2, -1, 4, 1]}}
    plans = [start.with_values({"title": name, **own}) for name, own in keys.items()]
    answer = " ".join(Brief(gridsim.compare(*plans)._table).answer())
    assert "The invaders that arrive in “east” are not the same" in answer


def test_an_outcome_that_is_the_same_in_every_plan_has_one_row():
    plans = [pox(3).with_values({"title": str(each), "cull_G": each}) for each in (0.5, 2)]
    _, rows = gridsim.compare(*plans)._table.as_rows()
    assert ["year red squirrels die out", "every plan", "not by year 3", ""] in rows
    assert [row[1] for row in rows[:2]] == ["0.5", "2"]


def test_a_late_plans_dearest_year_and_its_removals_are_told():
    change = [{"start": 8, "set": {"cull_G": 3}}]
    start = pox(10, initial={"S_R": 30, "S_G": 30}, release=[], costs={"cull_G": 100})
    late = start.with_values({"title": "late", "change": change, "c_G": 0.5})
    found = gridsim.compare(start, late)
    brief, result = Brief(found._table), found.outcomes[1].result
    # Two years of ten, at a rate of 3 on 5 km² of wood.
    assert "It costs 300 a year" in brief.answer()[0] and "1,500 in one year" in brief.answer()[0]
    removed = float(f"{result.grey_all_removed[-1]:.2g}")
    assert brief.removals("late") == [f"About {removed:.0f} grey squirrels are removed in all."]


def test_an_average_that_a_few_runs_lift_is_told_beside_the_typical_run():
    # A lone founder's line dies out in two runs of three, and otherwise grows.
    model = {"species": {"vole": ["N"]}, "flows": {"in": {"to": "N", "rate": "3 * N"}}}
    model["flows"]["out"] = {"from": "N", "per_capita": "2"}
    scenario = gridsim.Scenario(model=model, initial={"N": 1}, run={"duration": 4, "seed": 1})
    plans = [scenario.with_values({"title": name}) for name in "ab"]
    table = gridsim.compare(*plans, replicates=200)._table
    assert "With “a”, a typical run has none: a few" in " ".join(Brief(table).certainty())
