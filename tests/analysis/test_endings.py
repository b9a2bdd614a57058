"""What has not happened yet, what was lost and came back, and runs that failed."""

import numpy as np
import pytest
from cases import pox
from scipy.optimize import brentq

import gridsim
from gridsim.analysis.study_summary import sweep_table
from gridsim.results.measures import measure_in
from gridsim.study.comparison import comparison_of

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")

CLEARED = {"time": 1, "zone": "island", "fraction": {"grey": 1}}
LOST, ABSENT = (
    "chance that grey is lost from island",
    "chance that grey is absent from island at the end",
)


def island(rate=0.5, years=8, **keys):
    usual = {
        "title": f"rate {rate}",
        "landscape": {"shape": [1, 2], "resolution": 2000},
        "zones": {"island": [0, 0, 2000, 2000]},
        "initial": {"S_G": "K_G"},
        "dispersal": {"rate": rate},
        "removal": [CLEARED],
        "release": [],
    }
    return pox(years, {"seed": 1}, **usual | keys)


def said(result, opening):
    (found,) = [each for each in gridsim.summarise(result) if each.startswith(opening)]
    return found


@pytest.fixture(scope="module")
def ensembles():
    """Of an island that is always settled again, and of one that sometimes is."""
    return {f"{rate}": gridsim.sweep(island(rate), replicates=12) for rate in (0.5, 0.015)}


def test_a_run_says_when_a_species_was_lost_and_when_it_was_back():
    words = said(gridsim.run(island()), "In the island, grey")
    assert words.endswith("They were lost in year 1, but came back by year 2.")
    twice = gridsim.run(island(removal=[CLEARED, CLEARED | {"time": 8}]))
    assert "in year 1, back by year 2, and gone again by year 8" in said(
        twice, "In the island, grey"
    )
    assert "back" not in said(twice.sel(time=slice(0, 1)), "In the island, grey")


def test_so_does_a_run_of_a_newcomer():
    releases = [{"time": time, "row": 0, "col": 0, "animals": {"S_G": 9}} for time in (1, 5.5)]
    removal = {"time": 3, "fraction": {"grey": 1}}
    result = gridsim.run(island(initial={}, release=releases, removal=[removal]))
    assert "They were lost in year 3, but came back by year 6." in said(result, "Grey")


def test_an_ensemble_gives_the_chance_of_absence_beside_that_of_loss(ensembles):
    words = said(ensembles["0.5"], "In the island, grey")
    assert "died out" not in words and "at least for a time, in 12 runs, by year 2" in words
    assert "absent at the end in none of 12 runs" in words

    study = ensembles["0.015"]
    empty = (study.grey_zone_total == 0).sel(zone="island")
    clear = int(empty[:, -1].sum())
    assert 0 < clear < 12 and clear != 6
    np.testing.assert_allclose(study.grey_zone_absence_probability[0], empty.mean("replicate"))
    assert f"absent at the end in {clear} of 12 runs" in said(study, "In the island, grey")
    header, (row,), _ = sweep_table(study, measure_in(study, "grey", "island", None, "total"))
    assert [each.split(" are ")[1][:6] for each in header[1:]] == ["lost f", "absent"]
    assert row[2].startswith(f"{clear / 12:.0%} (")
    table = comparison_of(ensembles, measure_in(study, "grey", "island", None, "total")).table
    assert table.value[LOST].tolist() == [1, 1]
    assert table.value[ABSENT].tolist() == pytest.approx([0, clear / 12])


def test_pictures_of_a_loss_show_the_chance_of_absence_if_some_came_back(ensembles, tmp_path):
    study, place = ensembles["0.015"], {"species": "grey", "zone": "island"}
    lost, absent = gridsim.plot.extinction_probability(study, **place).axes[0].lines
    empty = (study.grey_zone_total == 0).sel(zone="island").mean("replicate")
    assert lost.get_ydata()[-1] == 1
    np.testing.assert_allclose(absent.get_ydata(), empty)
    assert len(gridsim.plot.extinction_probability(study, species="grey").axes[0].lines) == 1
    page = gridsim.plot.report(study, output=tmp_path / "a.html", **place)
    assert '"Chance that grey squirrels are absent from the island"' in page.read_text(
        encoding="utf-8"
    )


def test_absence_is_judged_by_each_runs_own_threshold():
    study = gridsim.sweep(island(), {"extinction.threshold": [1, 500]}, replicates=2)
    assert study.grey_absence_probability.isel(time=-1).values.tolist() == [0, 1]


def test_absence_can_be_a_goal():
    question = {"species": "grey", "measure": "absence_probability", "at_least": 1, "replicates": 2}
    scenario = pox(1, {"seed": 1}, initial={"S_G": 80}, release=[])
    found = gridsim.threshold(scenario, {"cull_G": (0, 40)}, **question)
    assert found.extinct_at_low and not found.extinct_at_high


def test_single_runs_in_a_table_say_when_it_was_back():
    found = gridsim.compare(
        island(), island(removal=[], title="left"), species="grey", zone="island"
    )
    _, rows = found._table.as_rows()
    assert [row[2] for row in rows[2:4]] == ["1, but back by year 2", "not by year 8"]
    assert (
        "With “rate 0.5”, grey squirrels in the island were lost, but back by year 2."
        in found._table.notes()
    )
    header, rows, _ = gridsim.compare(island(), species="grey")._square_table()
    assert (header[3], rows[0][3]) == ("in the island", "1.000, but back by 2")
    assert rows[0][1] == "not by year 8"


def test_each_row_of_a_sweep_names_its_own_last_year():
    costs = {"costs": {"cull_G": 3}, "cull_G": 0.001}
    study = gridsim.sweep("single-square", {"run.duration": [4, 9.5, 20]}, set=costs)
    _, rows, _ = sweep_table(study, None)
    assert [row[1][:15] for row in rows[:2]] == ["not by year 4", "not by year 9.5"]
    assert len({row[-1] for row in rows}) == 1  # the cost a year
    assert "to their own last years" in gridsim.summarise(study)[0]


def test_a_failed_run_is_left_out_of_every_plan_that_met_its_luck(ensembles):
    plans = dict(ensembles)
    failed = plans["0.015"].failed.copy(data=np.isin(range(12), [1, 2, 7]).astype(np.int8))
    plans["0.015"] = plans["0.015"].assign(failed=failed)
    found = comparison_of(plans, measure_in(plans["0.5"], "grey", None, None, "total"))
    means = [float(each.grey_total[failed == 0, -1].mean()) for each in plans.values()]
    rows = found.table.loc["grey at the end"]
    assert rows.value.tolist() == pytest.approx(means)
    assert [each.at_end["grey"] for each in found.outcomes] == pytest.approx(means)
    assert rows.difference.iloc[1] == pytest.approx(means[1] - means[0])
    assert "left out: 3 of the 12 with “0.015”. So are" in " ".join(found._table.notes())
    assert found._table.verdicts()[0].endswith("Runs that failed are left out.")
    header, (row,), _ = sweep_table(plans["0.015"], None)
    assert (header[-1], row[-1]) == ("runs failed and left out", "3 of 12")


def test_a_summary_looks_up_no_more_variables_for_more_zones(monkeypatch):
    """Each look-up takes time in proportion to the zones, as each has a map in the result."""
    zones = [{f"z{at}": [0, 0, 2000, 2000] for at in range(count)} for count in (2, 9)]
    results = [gridsim.run(island(zones=each, removal=[], years=1)) for each in zones]
    kind, counts = type(results[0]), []
    look_up = kind.__getitem__

    def counted(self, name):
        counts[-1] += 1
        return look_up(self, name)

    monkeypatch.setattr(kind, "__getitem__", counted)
    for result in results:
        counts.append(0)
        gridsim.summarise(result)
    assert counts[0] == counts[1] > 0


def test_cycles_are_not_told_as_a_trend():
    keys = {"initial": {"prey": 10, "predator": 5}, "run.save_every": 0.01}
    words = said(gridsim.run("predator-prey", set=keys), "Predators")

    def conserved(prey, predators):
        return 0.075 * prey - 1.5 * np.log(prey) + 0.1 * predators - np.log(predators)

    def excess(predators):  # They are fewest and most when the prey are at their equilibrium.
        return conserved(20, predators) - conserved(10, 5)

    low, high = brentq(excess, 0.1, 10), brentq(excess, 10, 100)
    assert f"rose and fell again and again, between {low:.3g} and {high:.0f}," in words


def test_a_species_that_is_lost_again_is_not_said_to_be_back():
    twice = island(removal=[CLEARED, CLEARED | {"time": 8}])
    found = gridsim.compare(twice, island(title="once"), species="grey", zone="island")
    assert [row[2] for row in found._table.as_rows()[1][2:4]] == ["1", "1, but back by year 2"]
