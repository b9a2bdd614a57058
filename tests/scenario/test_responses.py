import warnings
from collections import defaultdict

import numpy as np
import pytest
from cases import assert_same, feeders, pests, trapping
from scipy.linalg import expm

import gridsim
from gridsim import InputError
from gridsim.analysis.plan_words import PlanWords

EQUATIONS = {"stochastic": False, "leaping": True}
N = np.arange(90)


def exact(detection, delay, cull, lasts, arrive):
    """By the chain's matrix exponentials, for each history of finds that still matters.

    Gives the mean at the end, the chance of none, the years of trapping, the caught and the found.
    """
    half_years = {}
    for rate in (0, cull):
        chain = np.diag((1.1 * N * np.maximum(1 - N / 40, 0) + arrive)[:-1], 1)
        chain += np.diag((0.4 + rate) * N[1:], -1)
        chain -= np.diag(chain.sum(axis=1))
        counting = np.pad(chain, (0, 1))
        counting[:-1, -1] = rate * N
        half_years[rate] = expm(counting / 2)[:-1]
    histories, years, caught, found = {(): 1.0 * (N == 3)}, 0, 0, 0
    for now in np.arange(0, 12, 0.5):
        after = defaultdict(float)
        for finds, chances in histories.items():
            finds = tuple(each for each in finds if now < each + delay + lasts)
            missed = chances * ((1 - detection) ** N if now in range(1, 12) else 1)
            found += detection * chances @ N * (now in range(1, 12))
            for history, part in ((finds, missed), ((*finds, now), chances - missed)):
                is_trapping = any(each + delay <= now for each in history)
                *later, catch = part @ half_years[cull * is_trapping]
                years, caught = years + part.sum() * is_trapping / 2, caught + catch
                if part.any():
                    after[history] += np.array(later)
        histories = after
    end = sum(histories.values())
    return end @ N, end[0], years, caught, found


def test_the_chain_gives_the_known_answers():
    known = [1.2396, 0.5859, 4.5794, 17.243, 4.1883], [1.4162, 0.5539, 4.6949, 19.482, 4.8971]
    for delay, expected in zip((0, 0.5), known, strict=True):
        assert exact(0.2, delay, 1.8, 2, 0.3) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "values", [(0.2, 0, 1.8, 2, 0.3), (0.2, 0.5, 1.8, 2, 0.3), (0.07, 1.5, 2.6, 0.5, 0.9)]
)
def test_one_tile_matches_the_exact_chain(values):
    detection, delay, cull, lasts, arrive = values
    scenario = pests(
        3,
        12,
        {"save_every": 12},
        parameters={"arrive": arrive},
        survey=[feeders(detection=detection, until=11)],
        change=[trapping(cull, delay=delay, lasts=lasts)],
        costs={"cull": 1 / cull, "feeders": 0},
    )
    end = gridsim.sweep(scenario, replicates=20_000).isel(time=-1, survey=0)
    runs = end.pest_total, end.pest_total == 0, end.cost, end.catches_tally, end.survey_finds
    for each, expected in zip(runs, exact(*values), strict=True):
        assert abs(each.mean() - expected) < 3.5 * each.std() / np.sqrt(20_000)
    assert end.pest_absence_probability == (end.pest_total == 0).mean()


def visited_until(until, action, start=1000, years=9, **more):
    """A survey that always finds some, each year from 1."""
    table = (
        "change"
        if "set" in action
        else "release"
        if "N" in action.get("animals", ())
        else "removal"
    )
    keys = {"survey": [feeders(until=until)], table: [action], "parameters": {"a": 0, "m": 0}}
    with warnings.catch_warnings(action="error"):
        return gridsim.run(pests(start, years, EQUATIONS | {"save_every": 0.5}, **keys | more))


@pytest.mark.parametrize(
    ("when", "own", "years"),
    [
        ({}, {}, 8),
        ({"lasts": 2.5}, {}, 4.5),
        ({"lasts": 0.3, "delay": 0.2}, {}, 0.9),
        ({"lasts": 2.5, "delay": 4.1}, {}, 3.9),
        ({"lasts": 0.3, "at_first": True}, {}, 1.2),
        ({"lasts": 2.5}, {"start": 2.2, "end": 4}, 1.8),
        ({"lasts": 2}, {"season": [0.9, 0.2]}, 1.2),
    ],
)
def test_a_change_is_in_force_from_the_delay_for_as_long_as_it_lasts(when, own, years):
    result = visited_until(3, trapping(0.1, **when) | own)
    assert result.pest_total[-1] == pytest.approx(1000 * np.exp(-0.1 * years), rel=1e-7)
    assert result.years_worked.item() == pytest.approx(years)


def test_at_least_counts_the_finds_of_one_visit_in_all_its_tiles():
    for least, years in ((6, 2.5), (7, 0)):
        change = trapping(1e-9, at_least=least)
        result = gridsim.run(pests(3, 3.5, landscape={"shape": [1, 2]}, change=[change]))
        assert result.years_worked.values.tolist() == [[years, years]]


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"when": {"delay": 0.25}}, 3),
        ({"when": {"lasts": 2.5}, "time": 0.5, "every": 1, "until": 7.5}, 4),
        ({"when": {"lasts": 1}, "time": 3.5}, 1),
    ],
)
def test_removals_and_releases_follow_finds(keys, times):
    keys = keys | {"when": keys["when"] | {"survey": "feeders"}}
    removed = visited_until(3, keys | {"fraction": {"pest": 0.2}})
    assert removed.pest_total[-1] == pytest.approx(1000 * 0.8**times)
    assert visited_until(3, keys | {"animals": {"N": 7}}).pest_total[-1] == 1000 + 7 * times


def ring(side, radius, edges="reflecting", x=10_100, **change):
    scenario = pests(
        0,
        1.5,
        landscape={"shape": [20_000 // side] * 2, "resolution": side},
        dispersal={"fraction": 0.1, "interval": 1.4, "edges": edges},
        release=[{"x": x, "y": 10_100, "animals": {"N": 3}}],
        change=[trapping(radius=radius) | change],
    )
    return gridsim.run(scenario).years_worked.sum().item() / 0.5 * (side / 1000) ** 2


@pytest.mark.parametrize("side", [200, 500, 1000])
def test_a_ring_has_the_area_of_its_circle_at_any_tile_size(side):
    assert ring(side, 4500) == pytest.approx(np.pi * 4.5**2, rel=0.09)


def test_a_ring_is_cut_by_its_zone_and_the_edge_unless_that_wraps():
    assert ring(1000, 0) == 1
    assert ring(1000, 2000) == ring(1000, 2000, "periodic", x=100) == 13
    assert ring(1000, 2000, x=100) == 9
    assert ring(1000, 2000, zone=[11_000, 0, 20_000, 20_000]) == 4


def test_a_release_with_no_place_goes_round_the_finds():
    start = np.array([[5.0, 0, 0, 0]])
    release = {"animals": {"N": 60}, "when": {"survey": "feeders", "radius": 1}}
    result = gridsim.run(pests(start, 1.5, landscape={"shape": [1, 4]}, release=[release]))
    end = result.N[-1, 0].values
    assert end.sum() == 65 and end[1] > 0 and not end[2:].any()
    assert_same(gridsim.run(result), result)


WOOD = {"shape": [2, 5], "resolution": 2000, "cover": 0.3}  # 12 km²


@pytest.mark.parametrize(
    ("budget", "season", "rate"), [(600, None, 0.5), (9e9, None, 1.8), (300, [0, 0.25], 1)]
)
def test_a_change_is_thinned_evenly_to_its_budget(budget, season, rate):
    change = trapping(lasts=2) | {"budget": budget, "season": season}
    result = visited_until(1, change, landscape=WOOD, costs={"cull": 100, "feeders": 0})
    years = 0.5 if season else 2
    assert result.cost[-1] == pytest.approx(100 * rate * 12 * years)
    np.testing.assert_allclose(result.N[-1], 1000 * np.exp(-rate * years), rtol=1e-7)


@pytest.mark.parametrize(
    ("action", "price", "sign"),
    [
        ({"fraction": {"pest": 0.5}}, "pest_removed", -1),
        ({"animals": {"N": 9}}, "pest_released", 1),
    ],
)
def test_whole_animals_are_moved_only_while_the_last_twelve_months_allow(action, price, sign):
    action = action | {"when": {"survey": "feeders"}, "budget": 100}
    scenario = pests(
        500,
        2.9,
        {"save_every": 0.25},
        survey=[feeders(time=0, every=0.25)],
        costs={price: 7, "feeders": 0},
        **{"removal" if sign < 0 else "release": [action]},
    )
    result = gridsim.run(scenario)
    assert (result.cost - result.cost.shift(time=4, fill_value=0))[3:-1].values.tolist() == [98] * 9
    assert result.pest_total[-1] == 500 + sign * 3 * 14


def guarded(**run):
    return pests(
        2,
        6,
        run,
        parameters={"arrive": 0.05},
        landscape={"shape": [4, 5], "resolution": 1000},
        dispersal={"fraction": 0.3},
        survey=[feeders(detection=0.1, share=0.4, time=0.3, every=0.5)],
        change=[trapping(3, radius=1000, delay=0.1, lasts=0.7) | {"budget": 20}],
        costs={"cull": 1, "feeders": 0.1},
    )


def test_replicates_that_respond_differently_are_packed_and_equal_their_runs_alone(monkeypatch):
    from gridsim.engine.loop import Engine

    made, make = [], Engine.__init__
    monkeypatch.setattr(Engine, "__init__", lambda *a, **k: made.append(1) or make(*a, **k))
    study = gridsim.sweep(guarded(), replicates=6, maps=True)
    assert len(made) == 1 and len(set(study.cost[:, -1].values)) == 6
    for at in range(6):
        alone = gridsim.run(guarded(replicate=at))
        for name in ("N", "survey_finds", "survey_local_finds", "years_worked"):
            np.testing.assert_array_equal(study[name][at], alone[name])
    assert (study.cost - study.survey_cost.sum("survey")).diff("time").max() == pytest.approx(20)


def test_the_rule_is_put_in_words():
    text = " ".join(PlanWords(gridsim.run(guarded())).actions())
    for part in ("a random 40% of the tiles", "a chance of 10%", "within 1 km of each find"):
        assert part in text
    assert "from the last find" in text and "at most 20 a year" in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"change": [trapping(survey="feeder")]}, "no survey is called 'feeder'.*'feeders'"),
        ({"change": [trapping()], "survey": []}, r"change.0.when.survey.*Add a \[\[survey"),
        ({"change": [trapping() | {"budget": 5}]}, r"change.0.budget.*give one for cull"),
        ({"change": [trapping(delay=-1)]}, "change.0.when.delay"),
        ({"change": [trapping(at_least=0)]}, "change.0.when.at_least"),
    ],
)
def test_a_bad_rule_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.check(pests(3, 3.5, **keys))


WEST, EAST = [0, 0, 2000, 4000], [8000, 0, 10000, 4000]


@pytest.mark.parametrize(
    ("change", "survey", "message"),
    [
        (trapping(delay=2.5), {}, "never fire, as the first response would be in year 3.5"),
        (trapping(), {"time": 9}, "never fire, as the survey 'feeders' makes no visit"),
        (trapping(), {"share": 0}, "never fire, as the survey 'feeders' can find nothing"),
        (trapping(lasts=0.2) | {"season": [0.5, 0.9]}, {}, "its own times never fall"),
        (trapping(radius=4000) | {"zone": EAST}, {"zone": WEST}, "Widen the radius"),
        (trapping(radius=3), {}, "less than the 2 km between tiles"),
        (trapping(lasts=1, at_first=True) | {"start": 2}, {}, "has worn off"),
        (trapping() | {"budget": 5}, {}, "under costs.catches, comes on top"),
    ],
)
def test_a_rule_that_cannot_do_what_it_says_gets_a_warning(change, survey, message):
    keys = {"change": [change], "survey": [feeders(**survey)], "landscape": WOOD}
    with warnings.catch_warnings(record=True, action="always") as given:
        gridsim.check(pests(3, 3.5, **keys, costs={"cull": 1, "catches": 2, "feeders": 0}))
    assert any(message in str(each.message) for each in given), [str(e.message) for e in given]
