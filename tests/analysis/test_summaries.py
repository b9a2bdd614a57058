import re

import numpy as np
import pytest
from cases import pox

import gridsim
from gridsim.analysis.histories import History
from gridsim.analysis.plan_words import PlanWords
from gridsim.model.naming import Subject
from gridsim.results.outcomes import Fate

pytestmark = pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")


def line(result, opening):
    (found,) = [each for each in gridsim.summarise(result) if each.startswith(opening)]
    return found


def test_an_invasion_that_starts_slowly_is_told_as_an_arrival():
    result = gridsim.run("single-square", set={"release.0.time": 3, "release.0.animals.I_G": 1})
    assert result.grey_fate == 3  # It dips below one animal at first.
    assert line(result, "Grey").startswith("Grey squirrels arrived in year 3, and numbered 80")
    assert line(result, "Squirrelpox").startswith("Squirrelpox arrived in year 3, and was still in")


def test_a_steep_decline_is_not_called_survival():
    result = gridsim.run("grid-11x11", set={"run.duration": 56})
    fall = 1 - result.red_total[-1] / result.red_total[0]
    assert 0.9 < fall < 0.995
    assert re.match(
        f"Red squirrels fell by {fall:.0%}, from 7,260 .* still falling", line(result, "Red")
    )


def test_zones_costs_and_culls_are_told():
    result = gridsim.run(
        "stronghold", set={"costs": {"currency": "£", "cull_G": 10}, "run.duration": 40}
    )
    assert f"in year {result.grey_zone_arrival_time[1]:.3g}," in line(result, "In the belt, grey")
    assert line(result, "It cost").startswith(f"It cost £{result.cost[-1]:,.0f} in all")
    assert (
        f"{result.grey_all_removed[-1]:,.0f} grey squirrels were removed in all."
        in gridsim.summarise(result)
    )
    culling, release = PlanWords(result).actions()
    assert culling.startswith(
        "Culling: from year 5, the culling rate of greys is 1.5 a year in the reserve and 8 km"
    )
    assert release.startswith(
        "In year 0, 18 susceptible grey squirrels and 2 infected grey squirrels"
    )


def test_an_ensemble_tells_of_its_zones():
    scenario = pox(12, {"seed": 2}, landscape={"shape": [1, 4]}, dispersal={"fraction": 0.2})
    keys = {"zones.far": [2.5, -1, 4, 1], "release.0.animals.S_G": 2}
    study = gridsim.sweep(scenario, replicates=20, set=keys)
    came = int(study.grey_zone_arrival_time.notnull().sum())
    assert 0 < came < 20 and f"arrived by year 12 in {came} of 20 runs" in line(
        study, "In the far zone, grey"
    )


def test_a_result_cut_short_tells_nothing_that_came_later():
    result = gridsim.run("stronghold-no-cull")
    early = result.sel(time=slice(0, 3))
    assert result.grey_zone_arrival_time[0] > 3
    assert (
        line(early, "In the reserve, grey")
        == "In the reserve, grey squirrels had not arrived by year 3."
    )
    reds = early.red_zone_total.sel(zone="reserve")[0]
    assert line(early, "In the reserve, red").endswith(f"numbered {reds:,.0f} throughout.")
    assert "died out" not in " ".join(gridsim.summarise(early))


def test_a_removal_of_a_drawn_amount_is_told():
    key = "removal.0.fraction.red"
    scenario = pox(
        2, removal=[{"fraction": {"red": 0.5}}], uncertain={key: {"uniform": [0.1, 0.4]}}
    )
    result = gridsim.run(scenario)
    assert f"{result[key].item():.0%}" in PlanWords(result).actions()[0]
    assert "removed" in PlanWords(gridsim.sweep(scenario, replicates=2)).actions()[0]


def test_an_epidemic_is_told_by_its_peak():
    # With R0 = 3, the share infected peaks at 1 - (1 + ln 3) / 3.
    peak = 1000 * (1 - (1 + np.log(3 * 0.999)) / 3)
    told = re.search(r"after a high of (\d+) cases", line(gridsim.run("sir"), "Infection"))
    assert int(told[1]) == pytest.approx(peak, abs=1)


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ([0, 2, 0], "died out in year 1.5, though a few were there again as late as year 3"),
        ([1, 0, 0], "died out between year 1.5 and year 3"),
        ([0, 9, 0], "were lost in year 1.5, back by year 3, and gone again by year 4"),
    ],
)
def test_a_stray_is_not_told_as_a_return(later, words):
    totals = np.array([50.0, 30, *later])
    history = History(np.arange(5.0), totals, 1, Fate.EXTINCT_THEN_RETURNED, np.nan, 1.5)
    assert history.in_short(Subject("voles", True)) == f"voles {words}"


@pytest.mark.parametrize("duration", [2.5, 5, 30])
def test_an_ensemble_dates_its_losses_by_the_runs_that_it_has(duration):
    keys = {"initial.N": 12, "r": -0.7, "run": {"duration": duration, "seed": 1}}
    study = gridsim.sweep("exponential", replicates=40, set=keys)
    years = np.sort(study.population_extinction_time.values)

    def year(time):
        return f"year {round(time, 1):g}"

    first, lost = year(years[0]), int(np.isfinite(years).sum())
    expected = {
        2.5: f"That was between {first} and {year(years[lost - 1])}.",
        5: f"In half of the runs that was by year {round(years[19], 2):g}, and the earliest was in",
        30: f"in {year(years[19])}, and between {year(years[1])} and {year(years[37])} in 9 runs",
    }
    assert expected[duration] in line(study, "Animals")


@pytest.mark.parametrize(
    ("until", "words"), [(2030.34, "In May 2030,"), (2030.41, "50 times a year from May 2030")]
)
def test_repeats_within_one_month_are_not_told_as_one(until, words):
    removal = {"fraction": {"red": 0.1}, "time": 2030.34, "every": 0.02, "until": until}
    result = gridsim.run(pox(1, {"start": 2030}, release=[], removal=[removal]))
    assert PlanWords(result).actions()[0].startswith(words)
