"""Species, zone and measure mean the same to every study."""

import numpy as np
import pytest
from cases import pox
from scipy import stats

import gridsim
from gridsim import GridsimWarning, InputError

NOTHING = pox(
    25,
    {"seed": 4},
    title="Nothing",
    landscape={"shape": [2, 5]},
    dispersal={"fraction": 0.3},
    zones={"far": [2.5, -1, 5, 2], "near": [-1, -1, 1.5, 2]},
    costs={"cull_G": 3},
    release=[{"row": 0, "col": 0, "animals": {"S_G": 6}}],
)
CULL = NOTHING.with_values({"title": "Cull", "cull_G": 0.15})


def test_compare_pairs_its_replicates():
    other_seed = CULL.with_values({"run.seed": 9})
    with pytest.warns(GridsimWarning, match="different seeds"):
        found = gridsim.compare(NOTHING, other_seed, zone="far", replicates=30)
    first, second = (gridsim.sweep(each, replicates=30) for each in (NOTHING, CULL))
    reds = [each.red_zone_total.sel(zone="far")[:, -1].values for each in (second, first)]
    row = found.table.iloc[1]
    assert row.name == ("red in far at the end", "Cull") and row.value == pytest.approx(
        reds[0].mean()
    )
    np.testing.assert_allclose(
        row[["difference_lower", "difference_upper"]], stats.ttest_rel(*reds).confidence_interval()
    )
    chance = found.table.loc[("chance that grey reaches far", "Cull")]
    assert chance.value == second.grey_zone_arrival_probability.sel(zone="far")[-1]
    assert chance.upper == pytest.approx(
        second.grey_zone_arrival_probability_upper.sel(zone="far")[-1]
    )
    assert found.outcomes[1].cost == pytest.approx(3 * 0.15 * 50 * 25)


def test_a_threshold_keeps_so_many_in_a_zone_in_nine_runs_of_ten():
    goal = {"zone": "far", "at_least": 120, "chance": 0.9, "replicates": 30}
    found = gridsim.threshold(NOTHING, {"cull_G": (0, 1)}, **goal)
    sides = [found.value - found.margin, found.value + found.margin]
    study = gridsim.sweep(NOTHING, {"cull_G": sides}, replicates=30)
    kept = (study.red_zone_total.sel(zone="far").isel(time=-1) >= 120).mean("replicate")
    assert kept[0] < 0.9 <= kept[1] and found.extinct_at_low
    assert (
        found.goal
        == "the number of red squirrels in the far zone at the end is at least 120 in 90% of runs"
    )


def test_a_threshold_keeps_an_invader_out():
    found = gridsim.threshold(
        NOTHING, {"cull_G": (0, 1)}, species="grey", zone="far", measure="arrival_time"
    )
    below, above = (
        gridsim.run(NOTHING, set={"cull_G": found.value + each}) for each in (-1e-4, 1e-4)
    )
    assert below.grey_zone_arrival_time[0] > 0 and np.isnan(above.grey_zone_arrival_time[0])


def test_sensitivity_asks_about_a_zone():
    pytest.importorskip("SALib")
    apart = NOTHING.with_values(
        {"dispersal": None, "release": [], "run.duration": 9}
        | {"change": [{"zone": name, "set": {"K_R": 60}} for name in ("far", "near")]}
    )
    ranges = {"change.0.set.K_R": (30, 60), "change.1.set.K_R": (5, 60)}
    found = gridsim.sensitivity(apart, ranges, zone="far", measure="total", samples=8)
    assert found.total[1] == 0 < found.total[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zone": "fra"}, "Did you mean 'far'"),
        ({"measure": "arrival_time"}, "measured in a zone.*far, near"),
        ({"measure": "cost", "zone": "far", "at_most": 1}, "only for the whole map"),
        ({"measure": "grey_total", "species": "red"}, "not about red"),
        ({"measure": "total"}, "Say what red at the end must be"),
        ({"measure": "red_births_tally", "at_least": 1}, "run.tally"),
        ({"measure": "S_G"}, "not a measure"),
        ({"chance": 0.9}, "replicates"),
        ({"chance": 90, "replicates": 5}, "share of the runs"),
        ({"at_least": 1, "at_most": 2}, "not both"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        gridsim.threshold(NOTHING, {"cull_G": (0, 1)}, **options)


def test_plans_that_are_not_alike_are_warned_of():
    other = CULL.with_values(
        {"run.duration": 9, "costs.currency": "EUR", "zones.far": [3.5, -1, 5, 2]}
    )
    with pytest.warns(GridsimWarning) as caught:
        gridsim.compare(NOTHING, other)
    said = " ".join(str(each.message) for each in caught)
    assert "different years" in said and "currencies" in said and "zone far" in said


def test_plans_end_together_and_a_stored_ensemble_counts_whole():
    eradicated = CULL.with_values({"cull_G": 5, "run.stop_at_extinction": "grey"})
    stored = gridsim.sweep(NOTHING, replicates=6)
    first, second = gridsim.compare(stored, eradicated).outcomes
    assert first.at_end["red"] == stored.red_total[:, -1].mean()
    assert second.result.time[-1] == 25


def test_a_newcomers_first_dip_is_not_taken_for_its_end_in_silence():
    with pytest.warns(GridsimWarning, match="even if they come back"):
        gridsim.threshold(NOTHING, {"cull_G": (2, 3)}, species="grey", zone="far")


def test_plans_read_their_records_once_and_a_later_study_reads_them_again(tmp_path, monkeypatch):
    from gridsim.scenario import initial

    reads, read = [], initial.read_records
    monkeypatch.setattr(initial, "read_records", lambda *given: reads.append(1) or read(*given))
    keys = {"landscape": {"shape": [1, 2]}, "initial": {"from": "seen.csv"}, "run": {"duration": 1}}
    checksums = set()
    for number in (7, 3):
        (tmp_path / "seen.csv").write_text(f"row,col,species,count\n0,1,red,{number}")
        scenario = gridsim.Scenario(tmp_path, model="squirrelpox", **keys)
        plans = [scenario.with_values({"title": name}) for name in "abc"]
        last = gridsim.compare(*plans).outcomes[-1].result
        assert last.red_total[0] == number
        checksums.add(last.attrs["checksums"])
    assert len(reads) == len(checksums) == 2
