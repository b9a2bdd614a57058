import numpy as np
import pytest
from cases import feeders, pests, trapping

import gridsim
from gridsim import InputError

ISLAND = {
    "landscape": {"shape": [1, 3], "resolution": 1000},
    "zones": {"island": [1000, 0, 3000, 1000]},
}


def arriving(time, **more):
    release = {"time": time, "row": 0, "col": 2, "animals": {"N": 1}}
    return pests(np.array([[9.0, 0, 0]]), 8.5, **ISLAND, release=[release], **more)


def test_the_delay_runs_from_an_arrival_in_a_zone_to_its_first_find_there():
    result = gridsim.run(arriving(2.3))
    assert result.pest_zone_detection_delay.item() == pytest.approx(0.7)
    assert result.pest_detection_delay.isnull()  # They were on the map from the start.
    assert "for about 8 months, until it was found or" in " ".join(gridsim.summarise(result))


def test_a_summary_says_whether_an_arrival_was_found():
    missed = gridsim.run(arriving(2.3, survey=[feeders(detection=0)]))
    assert "unfound for 6.2 years, and was never found" in " ".join(gridsim.summarise(missed))
    removed = gridsim.run(arriving(2.3, removal=[{"time": 5.5, "fraction": {"N": 1}}]))
    assert "in the island was found after about 8 months." in " ".join(gridsim.summarise(removed))


def test_the_delay_of_a_survey_that_misses_animals_is_geometric_until_the_run_ends():
    study = gridsim.sweep(arriving(2.3, survey=[feeders(detection=0.3)]), replicates=4000)
    waits = np.append(0.7 + np.arange(6), 6.2)
    chances = np.append(0.3 * 0.7 ** np.arange(6), 0.7**6)
    assert study.pest_zone_detection_delay.mean() == pytest.approx(waits @ chances, abs=0.1)


def test_work_that_stops_while_animals_remain_is_counted():
    """One animal. Trapping runs for a year from the start, and from each find."""
    scenario = pests(
        1, 5.5, survey=[feeders(detection=0.3)], change=[trapping(0.2, lasts=1, at_first=True)]
    )
    study = gridsim.sweep(scenario, replicates=4000)
    survives = np.exp(-0.2)
    exact = np.cumsum(survives * 0.7 * (survives * 0.3) ** np.arange(5))
    np.testing.assert_allclose(study.pest_premature_stop_probability[1:6], exact, atol=0.025)
    assert "stopped while" in " ".join(gridsim.summarise(study))


def test_a_pause_between_seasons_is_no_stop():
    change = trapping(1e-9, lasts=1.5) | {"season": [0.2, 0.4]}
    result = gridsim.run(pests(3, 7, survey=[feeders(until=3)], change=[change]))
    assert result.pest_premature_stop_time == 4.5


def test_animals_beyond_the_zone_of_the_work_do_not_make_a_stop_too_soon():
    for left, year in ((0, np.nan), (1, 2)):
        change = trapping(1e-9, lasts=2, at_first=True) | {"zone": "island"}
        scenario = pests(
            np.array([[9.0, 0, left]]), 3, **ISLAND, survey=[feeders(time=2.5)], change=[change]
        )
        np.testing.assert_equal(gridsim.run(scenario).pest_premature_stop_time.item(), year)


def returning(arrive):
    """Cleared in year 1."""
    return pests(
        5,
        4,
        survey=[feeders(until=1)],
        removal=[{"fraction": {"pest": 1}, "when": {"survey": "feeders"}}],
        change=[{"start": 1.5, "set": {"arrive": arrive}}],
        title=f"{arrive} a year",
    )


def test_plans_that_all_clear_a_place_differ_in_whether_it_stays_clear():
    found = gridsim.compare(returning(0.1), returning(0.6), replicates=2000, species="pest")
    for outcome, arrive in zip(found.outcomes, (0.1, 0.6), strict=True):
        result, clear = outcome.result, np.exp(-arrive * np.array([0.5, 1.5, 2.5]))
        assert result.pest_extinction_probability[-1] == 1
        np.testing.assert_allclose(result.pest_absence_probability[2:], clear, atol=0.035)
        assert result.pest_reinvasion_probability == pytest.approx(1 - clear[-1], abs=0.035)
    rows = " ".join(map(str, found.table.index))
    assert "is absent" in rows and "comes back" in rows


def test_a_measure_of_surveys_needs_one():
    with pytest.raises(InputError, match=r"needs a \[\[survey"):
        gridsim.threshold(
            pests(3, survey=[]),
            {"cull": (0, 1)},
            measure="detection_delay",
            at_most=1,
            replicates=9,
        )
