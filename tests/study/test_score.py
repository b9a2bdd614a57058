import numpy as np
import pandas as pd
import pytest
from invasion import SIDE, counts, invasion, presences
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.spatial.distance import cdist
from scipy.stats import binomtest, mannwhitneyu

import gridsim
from gridsim import GridsimWarning, InputError
from gridsim.cli.fitting import _print_calibration, _print_score
from gridsim.plot.style import own_colour
from gridsim.study.scoring import bootstrap
from gridsim.study.scoring.predictions import Sampler

pytestmark = pytest.mark.filterwarnings("error::gridsim.GridsimWarning")


@pytest.fixture(scope="module")
def result():
    return gridsim.run(invasion())


def auc(ranking, found):
    return mannwhitneyu(ranking[found], ranking[~found]).statistic / found.sum() / (~found).sum()


def test_scores_are_those_worked_out_from_the_run(result):
    table = presences(result, years=[6]).query("grey + red > 0")
    found = gridsim.score(invasion(), table)
    grey, red = (result[n].sel(time=6).values[table.row, table.col] for n in ("S_G", "S_R"))
    skill, seen = found.skill.loc["grey"], table.grey.values > 0
    assert skill.auc["model"] == pytest.approx(auc(grey / (grey + red), seen), abs=1e-3)
    distance = np.hypot(table.row - 2, table.col - 3).values
    assert skill.auc["distance from a release"] == pytest.approx(auc(-distance, seen))
    assert np.isnan(skill.auc["nearest earlier record"])
    assert skill.auc_lower["model"] < skill.auc["model"] < skill.auc_upper["model"]
    squares = found.squares.query("species == 'grey'")
    assert_allclose(squares.animals, grey, rtol=1e-5)
    assert skill.brier["model"] == pytest.approx(np.mean((squares.chance - seen) ** 2))
    is_plain = (table.grey != table.red).values
    right = ((grey > red) == (table.grey > table.red))[is_plain].mean()
    assert found.commoner_right == pytest.approx(right)
    assert_allclose(found.density.sel(species="grey"), result.S_G.sel(time=6) / 4, rtol=1e-5)
    bands = found.calibration.query("species == 'grey'")
    assert (bands.squares * bands.observed).sum() == pytest.approx(seen.sum())
    assert (bands.squares * bands.predicted).sum() == pytest.approx(seen.sum(), rel=0.15)


def test_it_says_when_a_baseline_wins(result):
    wrong = invasion(**{"release.0.row": 10, "release.0.col": 10})
    found = gridsim.score(wrong, presences(result, years=[5, 7]), hold_out=7)
    assert "nearest earlier record" in found.verdicts[0].partition("better than the model")[2]
    assert "position alone" in found.verdicts[0] and "7, held out" in found.account["scored"]


def test_the_earlier_record_is_never_of_the_years_scored(result):
    table = presences(result)
    swapped = table.copy()
    swapped.loc[table.year == 6, ["grey", "red"]] = table[table.year == 6][["red", "grey"]].values
    aucs = [
        gridsim.score(invasion(), each, years=12).skill.auc["grey", "nearest earlier record"]
        for each in (table, swapped)
    ]
    assert aucs[0] > aucs[1] + 0.3


ROW, COL = np.indices((SIDE, SIDE)).reshape(2, -1)


def surveys(present, year=6):
    table = {"row": ROW, "col": COL, "year": year, "species": "grey", "present": 1 * present}
    return pd.DataFrame(table)


def test_the_plain_distance_to_an_earlier_find_is_a_baseline():
    # The first surveys are near the outbreak, so far away a blank is always nearer than a find.
    far = np.hypot(ROW - 8, COL - 7) + np.random.default_rng(0).normal(0, 0.7, len(ROW))
    early, late = surveys(far < 1.5, year=3)[far < 3], surveys(far < 4)
    found = gridsim.score(invasion(), pd.concat([early, late]), years=6)
    distance = cdist(late[["row", "col"]], early.query("present == 1")[["row", "col"]]).min(axis=1)
    expected = auc(-distance, far < 4)
    assert found.skill.auc["grey", "distance from an earlier find"] == pytest.approx(expected)
    assert f": “distance from an earlier find” ({expected:.3f})" in found.verdicts[0]


@pytest.mark.parametrize("hold_out", [None, "blocks", 6])
def test_no_square_has_a_say_in_its_own_chance(hold_out):
    # Greys are in the west of the odd blocks and the east of the even, so each misleads the other.
    is_odd = (ROW // 2 + COL // 2) % 2 == 1
    present = (COL < 6) == is_odd
    found, other = (
        gridsim.score(invasion(), surveys(each), block=4000, hold_out=hold_out)
        for each in (present, present ^ (is_odd & (ROW < 4)))
    )
    assert found.skill.auc["grey", "position alone"] < 0.1
    tested = is_odd if hold_out != "blocks" else slice(None)
    assert found.squares.chance[tested].tolist() == other.squares.chance[tested].tolist()


def test_an_interval_is_that_of_the_mean_of_the_blocks():
    present = np.random.default_rng(2).random(len(ROW)) < 0.3
    found = gridsim.score(invasion(), surveys(present), block=4000)
    errors = ((found.squares.chance - present) ** 2).groupby(ROW // 2 * 6 + COL // 2).mean()
    skill, arm = found.skill.loc["grey", "model"], 1.96 * errors.std(ddof=0) / 6
    assert skill.brier_upper - skill.brier_lower == pytest.approx(2 * arm, rel=0.08)
    assert skill.brier_lower < errors.mean() < skill.brier_upper


def test_one_block_gives_no_interval_and_no_clear_lead(tmp_path, capsys):
    gridsim.save_scenario(invasion(), tmp_path / "s.toml")
    surveys(ROW > 7).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(GridsimWarning) as given:
        found = gridsim.score(tmp_path / "s.toml", tmp_path / "a.csv", block=24_000)
    assert "no interval" in str(given[0].message) and "very squares" in str(given[1].message)
    for table in (found.skill, found.calibration):
        assert table.filter(regex="_lower|_upper").isna().all(axis=None)
    assert "“position alone” (1.000, which could be luck)" in found.verdicts[0]
    _print_score(found), _print_calibration(found)
    printed = capsys.readouterr().out
    assert (
        "% (no interval)" in printed and "1.000 (no interval)" in printed and "nan" not in printed
    )


def test_finds_in_few_blocks_give_no_false_certainty():
    one, two = (
        gridsim.score(invasion(), surveys((ROW > 8) & (west <= COL)), block=6000) for west in (9, 6)
    )
    assert one.skill.auc_lower.isna().all() and "lie in one block" in one.verdicts[0]
    assert one.skill.brier_lower["grey", "model"] >= 0
    assert two.skill.auc_lower["grey", "model"] >= 0 and "could be luck" in two.verdicts[0]


def test_a_share_of_all_or_none_still_has_an_interval():
    block, times = np.arange(10) // 2, bootstrap.resamples(5)
    for seen in (0, 5):
        (band,) = bootstrap.calibration(np.full(10, 0.5), np.full(10, seen > 0), block, times)
        exact = binomtest(seen, 5).proportion_ci()
        assert (band["observed_lower"], band["observed_upper"]) == pytest.approx(exact)


def test_the_map_has_the_woods_of_its_year_and_names_are_plain(result):
    felled = invasion(change=[{"start": 3, "zone": [0, 0, 4000, 24_000], "set": {"cover": 0.25}}])
    found = gridsim.score(felled, surveys(ROW + COL < 9).assign(species="S_G"))
    assert found.density.cover.values[5].tolist() == [0.25] * 2 + [1] * 10
    assert found.verdicts[0].startswith("For susceptible grey squirrels,")
    assert "susceptible grey" in repr(found)


def test_a_species_is_drawn_in_its_own_colour(result):
    figure = gridsim.plot.score(gridsim.score(invasion(), surveys(ROW + COL < 9)))
    assert own_colour("grey") in {line.get_color() for line in figure.axes[1].lines}


def test_alternate_blocks_are_held_out(result):
    found = gridsim.score(invasion(), counts(result), hold_out="Blocks", block=4000)
    blocks = found.squares.x // 4000 + (24_000 - found.squares.y) // 4000
    assert (blocks % 2 == 1).all() and len(found.squares) == 2 * 72


def test_a_row_for_each_record_is_the_same_as_a_column_for_each_species(result, tmp_path):
    wide = presences(result)
    long = wide.melt(["row", "col", "year"], var_name="species")
    long = long.loc[long.index.repeat(long.value)].drop(columns="value").assign(count=3)
    long.to_csv(tmp_path / "long.csv", sep=";", index=False, encoding="utf-16")
    found = gridsim.score(invasion(), tmp_path / "long.csv")
    assert_frame_equal(found.skill, gridsim.score(invasion(), wide).skill)


@pytest.mark.parametrize(
    "kind, make",
    [
        ("presences", lambda t: t.drop(columns="effort")),
        ("counts", lambda t: t),
        ("counts", lambda t: t.drop(columns=["effort", "red"])),
        ("surveys", lambda t: t.assign(grey=t.grey.clip(0, 1), red=t.red.clip(0, 1))),
        ("surveys", lambda t: t[["row", "col", "year"]].assign(species="grey", present=t.grey > 0)),
    ],
)
def test_the_kind_of_records_is_told_and_said(result, kind, make):
    found = gridsim.score(invasion(), make(counts(result, years=[7])))
    assert found.account["taken as"].startswith(kind)
    assert found.skill.auc["grey", "model"] > 0.85


@pytest.mark.parametrize("square", [4000, None])
def test_a_coarse_record_is_set_against_its_whole_square(result, square):
    table = pd.DataFrame(
        [(x, y, 1, 2) for x in range(2000, 24000, 4000) for y in range(2000, 24000, 4000)],
        columns=["x", "y", "grey", "red"],
    )
    squares = gridsim.score(invasion(), table, square=square, years=9).squares
    sums = result.S_G.sel(time=9).coarsen(x=2, y=2).sum()
    for each in squares.query("species == 'grey'").itertuples():
        assert each.animals == pytest.approx(float(sums.sel(x=each.x, y=each.y)), rel=1e-5)


def test_an_ensemble_is_scored_on_its_mean(result):
    scenario = invasion(**{"run.stochastic": True, "run.seed": 4})
    found = gridsim.score(scenario, presences(result, years=[6]), replicates=3)
    runs = [gridsim.run(scenario, set={"run.replicate": n}).S_R.sel(time=6) for n in range(3)]
    assert_allclose(found.density.sel(species="red"), sum(runs) / 3 / 4, rtol=1e-5)


def test_every_row_is_accounted_for(result):
    table = counts(result, years=[3, 6, 12]).astype({"year": float})
    table.loc[0, "year"], table.loc[150, "effort"], table.loc[151, "row"] = np.nan, 0, 40
    with pytest.warns(GridsimWarning) as given:
        found = gridsim.score(invasion(**{"run.start": 4}), table, years=(0, 6))
    assert len(given) == 3
    assert found.account["records"] == (
        "432 rows: 142 used, 1 off the map, 1 with no date, 1 with no count or effort, "
        "144 outside the years, 143 before the run starts"
    )


@pytest.mark.parametrize(
    "change, keys, message",
    [
        (lambda t: t.drop(columns="year"), {}, "no dates were found"),
        (lambda t: t.assign(year=2020), {}, "Set run.start and run.duration"),
        (lambda t: t.query("grey > 0").drop(columns="red"), {}, "nobody looked"),
        (lambda t: t.assign(effort=-1), {}, "Make it 0 or more"),
        (lambda t: t.assign(effort=1), {"kind": "census"}, "has no effort"),
        (lambda t: t, {"kind": "sightings"}, "kind"),
        (lambda t: t, {"hold_out": "half"}, "give blocks, or the first year"),
        (lambda t: t, {"hold_out": 13}, "no square is left"),
        (lambda t: t, {"years": 3}, "none of its records can be used"),
        (lambda t: t, {"block": 10}, "at least 2000"),
        (lambda t: {"data": t, "fill": True}, {}, "fill is for starting numbers"),
        (lambda t: {"data": t, "weight": 2}, {}, "weight has no meaning"),
    ],
)
def test_refusals(result, change, keys, message):
    with pytest.raises(InputError, match=message):
        gridsim.score(invasion(), change(presences(result)), **keys)


def test_britain_history_matches_the_records(real_data, monkeypatch):
    import history

    def once(*arguments):  # Its two scores are of the same run.
        ran.append(ran[0] if ran else means(*arguments))
        return ran[0]

    ran, means = [], Sampler.means
    monkeypatch.setattr(Sampler, "means", once)
    tables = real_data / "squirrel_records_10km_2000_2021.csv", real_data / "grey_status_1922.csv"
    found = history.figures(*tables, {})
    assert min(found["grey AUC, held out"], found["red AUC, held out"]) >= 0.85
    assert found["commoner right, held out"] >= 0.8
    assert found["Highlands mostly red, all blocks"] >= 0.9
    assert found["places right in 1922"] >= 22 and abs(found["greys reach Norfolk"] - 1967) <= 15


def test_a_wrong_trend_is_said_first_and_a_right_one_is_not():
    slow = gridsim.run(invasion(), set={"c_G": 0.3, "K_G": 10})
    records = presences(slow, years=range(1, 13))
    found = gridsim.score(invasion(), records)
    shares = (records.red / (records.red + records.grey)).groupby(records.year).mean()
    np.testing.assert_allclose(found.trend.query("species == 'red'").recorded, shares)
    assert "to 86% in the model, but from over 99% to 100% in" in found.wrong_trends[1]
    assert found.verdicts[1].startswith("For red squirrels, the trend is wrong.")
    right = presences(gridsim.run(invasion()), years=range(1, 13))
    assert not gridsim.score(invasion(), right).wrong_trends


def test_two_baselines_know_only_the_records_that_the_model_can_have_seen():
    def side(year, greys):
        return [(year, r, c, int(c < greys), int(c >= greys)) for r in range(12) for c in range(12)]

    columns = ["year", "row", "col", "grey", "red"]
    records = pd.DataFrame([*side(0, 3), *side(4, 5), *side(8, 6)], columns=columns)
    for options, moved in ({"years": 8}, 3), ({"hold_out": 8}, 1 + 2 * 0.5**2):
        skill = gridsim.score(invasion(), records, kind="presences", **options).skill.loc["grey"]
        assert skill.share_error["nothing changes"] == pytest.approx(moved / 12)
        assert skill.auc["distance to the nearest find"] == 1
    later = gridsim.score(invasion(), records.query("year > 0"), kind="presences").skill.auc["grey"]
    assert later[["nothing changes", "distance to the nearest find"]].isna().all()
