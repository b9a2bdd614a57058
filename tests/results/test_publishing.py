"""The last step of a run or a sweep, in which its result takes the output's name."""

import pickle

import pytest
from cases import assert_same
from disks import as_on_windows, contents

import gridsim


def run(output, start, **options):
    return gridsim.run("logistic", output, set={"initial.N": start}, **options)


def sweep(output, start, **options):
    return gridsim.sweep("logistic", {"r": [1, 2]}, output, set={"initial.N": start}, **options)


def start_of(result):
    return result.population_total.values.flat[0]


both = pytest.mark.parametrize("work", [run, sweep])


@both
def test_results_that_are_still_open_are_replaced_and_keep_their_numbers(
    work, tmp_path, monkeypatch
):
    as_on_windows(monkeypatch)
    results = [work(tmp_path / "r.nc", start, overwrite=True) for start in (3, 7, 11)]
    assert [start_of(each) for each in results] == [3, 7, 11]
    assert [start_of(pickle.loads(pickle.dumps(each))) for each in results] == [3, 7, 11]
    assert list(contents(tmp_path)) == ["r.nc"]


def test_a_result_of_an_earlier_file_of_that_name_is_not_given_the_later_ones_numbers(
    tmp_path, monkeypatch
):
    results = [run(tmp_path / "r.nc", start, overwrite=True) for start in (3, 7)]
    as_on_windows(monkeypatch)
    results.append(run(tmp_path / "r.nc", 11, overwrite=True))
    assert [start_of(each) for each in results] == [3, 7, 11]


@both
def test_a_finished_result_that_cannot_be_put_in_place_is_kept(work, tmp_path, monkeypatch):
    output = tmp_path / "r.nc"
    output.write_text("earlier")
    expected = work(None, 7)
    as_on_windows(monkeypatch, ["replace"])  # as if it was opened only after the first check
    with output.open():
        for options in ({"overwrite": True}, {"resume": True}):
            with pytest.raises(
                gridsim.RunError, match="finished.*kept.*Close.*resume=True"
            ) as error:
                work(output, 7, **options)
    kept = tmp_path / "r.nc.partial" / "result.nc"
    assert str(kept) in str(error.value) and "room" not in str(error.value)
    assert output.read_text() == "earlier"
    with gridsim.open_result(kept) as result:
        assert_same(result, expected)

    with pytest.raises(gridsim.InputError, match="a finished result.*resume=True"):
        work(output, 7)
    with pytest.raises(gridsim.InputError, match="missing.asc: no such file"):
        work(output, "missing.asc", overwrite=True)
    with pytest.raises(gridsim.InputError, match="different scenario"):
        work(output, 8, resume=True)
    monkeypatch.setattr("gridsim.engine.loop.Engine.step", None)  # Nothing is run again.
    assert_same(work(output, 7, resume=True), expected)
    assert list(contents(tmp_path)) == ["r.nc"]


def test_a_kept_result_keeps_the_seed_that_was_chosen_for_it(tmp_path, monkeypatch):
    output, by_chance = tmp_path / "r.nc", {"run.stochastic": True}
    output.touch()
    as_on_windows(monkeypatch, ["replace"])
    with output.open(), pytest.raises(gridsim.RunError, match="kept"):
        gridsim.run("logistic", output, set=by_chance, overwrite=True)
    with gridsim.open_result(tmp_path / "r.nc.partial" / "result.nc") as kept:
        seed = kept.seed
    assert gridsim.run("logistic", output, set=by_chance, overwrite=True, resume=True).seed == seed


@both
def test_a_draft_that_a_crash_cut_short_is_never_published(work, tmp_path):
    folder = tmp_path / "r.nc.partial"
    folder.mkdir()
    work(folder / "result.nc", 3).close()
    (folder / "result-is-incomplete").touch()
    assert start_of(work(tmp_path / "r.nc", 7, resume=True)) == 7
