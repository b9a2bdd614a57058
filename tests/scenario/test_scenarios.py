import numpy as np
import pytest
import xarray as xr
from cases import assert_same, pox

import gridsim

MAP = "ncols 3\nnrows 2\nxllcorner 400000\nyllcorner 300000\ncellsize 1000\n"
MAP += "NODATA_value -9\n1 0.5 -9\n0 1 0.25\n"
TEXT = """title = "Forêt"
model = "squirrelpox"
[landscape]
cover = "bois été.asc"
crs = "EPSG:27700"
[dispersal]
fraction = 0.2
[initial]
S_R = "K_R"
[[release]]
x = 401500
y = 300500
animals = { I_G = 2 }
[run]
duration = 3
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "bois été.asc").write_text(MAP)
    (tmp_path / "my run.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "my run.toml"


def test_numbers_scale_with_cover_and_tile_area(file):
    start = gridsim.run(file).isel(time=0)
    np.testing.assert_allclose(start.S_R, [[12, 6, np.nan], [np.nan, 12, 3]])
    assert start.I_G.sel(x=401500, y=300500) == 2


@pytest.mark.parametrize("place", [{"row": 1, "col": 1}, {"lon": -1.9793, "lat": 52.6022}])
def test_the_three_ways_to_place_a_release_agree(file, place):
    assert_same(
        gridsim.run(file), gridsim.run(file, set={f"release.0.{k}": v for k, v in place.items()})
    )


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it_gives_the_same_result(file, encoding):
    clean = gridsim.run(file)
    retyped = TEXT.replace("[run]\nduration", "\n[Run]\nDuration").replace(
        "squirrelpox", "Squirrelpox"
    )
    file.write_bytes(retyped.replace("\n", "\r\n").encode(encoding))
    assert gridsim.run(file).identical(clean.assign_attrs(checksums=clean.checksums))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"betta": 1}, "parameters: 'betta' .* Did you mean 'beta'"),
        ({"run.duraton": 1}, "run: unknown key 'duraton'. Did you mean 'duration'"),
        ({"dispersl.fraction": 1}, "Did you mean 'dispersal'"),
        ({"model": "squirelpox"}, "Did you mean 'squirrelpox'"),
        ({"beta": -1}, "parameters.beta: it is -1. It must be at least 0"),
        ({"beta": np.nan}, "parameters.beta: should be a finite number"),
        (
            {"beta": np.array([[1, 1, 1], [1, 1, -2]])},
            r"parameters.beta: it is -2 at row 1, col 2 \(x 402500",
        ),
        (
            {"beta": np.array([[1, np.nan, 1], [1, 1, 1]])},
            "parameters.beta: it has no data at row 0, col 1",
        ),
        ({"initial.S_R": -5}, "initial.S_R: it is -5"),
        ({"initial.S_R": "KR"}, "Did you mean 'K_R'"),
        ({"dispersal.fraction": 1.5}, "dispersal.fraction.*less than or equal to 1, but it is 1.5"),
        ({"dispersal.fraction": {"I_R": 0}}, "no value for S_G. Add S_G, grey or default"),
        (
            {"dispersal.diffusivity": 17.9, "dispersal.interval": 1},
            "Leave interval out, or keep it below 0.0209",
        ),
        ({"dispersal.jumps": {"share": 0.1, "mean_distance": 9}}, "need run.stochastic"),
        ({"dispersal.kernel": "gaussian", "dispersal.mean_distance": 1e6}, "the limit is 100"),
        (
            {"release.0.x": 402500, "release.0.y": 301400},
            "release.0: .* closed to grey .* nearest open tile is row 0, col 1",
        ),
        (
            {"release.0.row": 9, "release.0.col": 9},
            r"off the map.* nearest open tile is row 1, col 2 \(x 402500, y 300500\)",
        ),
        ({"release.0.time": -1}, "before the run starts"),
        ({"release.3.time": 1}, "'release' is a list of 1"),
        ({"change.0.set.K_G": 0}, "release.0: .* closed to grey at that time"),
        ({"change.0.set.cull_G": 1, "change.0.zone": "belt"}, "'belt' is not in \\[zones\\]"),
        ({"landscape.cover": "bois ete.asc"}, "no such file. Did you mean 'bois été.asc'"),
        ({"run.method": "rk4"}, "needs run.step"),
        ({"run.save_every": 1e-6}, "3,000,000 frames, and the limit is 1,000,000"),
        ({"run.tally": "culling"}, "Did you mean 'grey_culling'"),
        ({"extinction.threshold": 1e308}, "extinction.threshold: should be less than"),
        ({"format_version": 2}, "Upgrade gridsim"),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(file, change, message):
    with pytest.raises(gridsim.InputError, match=f"my run.toml: .*{message}"):
        gridsim.check(file, set=change)


def test_events_after_the_end_are_unused_with_a_warning(file):
    with pytest.warns(gridsim.GridsimWarning, match="after the last year that is run, 3,"):
        assert gridsim.run(file, set={"release.0.time": 50}).grey_total.max() == 0


def test_a_run_too_large_is_refused_with_the_estimate(tmp_path):
    scenario = pox(90_000, {"save_every": 0.1}, landscape={"shape": [3000, 3000]})
    with pytest.raises(gridsim.InputError, match=r"about [\d.]+ TB of memory.*save_every"):
        gridsim.run(scenario)
    with pytest.raises(gridsim.InputError, match=r"up to [\d.]+ TB of disk.*save_every"):
        gridsim.run(scenario, tmp_path / "big.nc")
    assert not list(tmp_path.iterdir())


def test_overrides_leave_the_original_alone_and_follow_named_zones():
    scenario = gridsim.load_scenario("stronghold")
    moved = scenario.with_values({"zones.reserve": [0, 0, 10_000, 10_000], "run.duration": 6})
    assert moved.change[0].zone.shape == [0, 0, 10_000, 10_000]
    assert scenario.change[0].zone.shape[0] == 52_000 and scenario.run.duration == 100


def test_a_data_array_stands_in_for_a_file(file):
    coordinates = {"y": [300500, 301500], "x": [400500, 401500, 402500]}
    south_up = xr.DataArray([[0, 1, 0.25], [1, 0.5, np.nan]], coordinates)
    assert_same(gridsim.run(file), gridsim.run(file, set={"landscape.cover": south_up}))


def test_starting_from_an_earlier_result_continues_it(file, tmp_path):
    exact = {"run.precision": "float64", "run.tolerance": 1e-11}
    whole = gridsim.run(file, set={"run.duration": 6, **exact})
    gridsim.run(file, tmp_path / "first.nc", set=exact).close()
    rest = gridsim.run(
        file, set={"initial": {"from": "first.nc"}, "release": [], "run.start": 3, **exact}
    )
    xr.testing.assert_allclose(rest.I_R, whole.I_R.sel(time=slice(3, 6)), rtol=1e-7)


def test_starting_from_sightings(file, tmp_path):
    (tmp_path / "seen.csv").write_text(
        "X;Y;Species;Count\n400100;301900;grey;2\n400900;301100;Grey;1,5\n"
    )
    start = gridsim.run(file, set={"initial.from": "seen.csv"}).isel(time=0)
    assert start.S_G[0, 0] == 3.5 and start.S_G.sum() == 3.5 and start.S_R.sum() == 33


def test_a_saved_scenario_works_from_its_new_folder(file, tmp_path):
    scenario = gridsim.load_scenario(file, {"beta": 0.9})
    saved = gridsim.save_scenario(scenario, tmp_path / "elsewhere" / "copy.toml")
    assert_same(gridsim.run(saved), gridsim.run(scenario))


@pytest.mark.parametrize("name", gridsim.bundled_scenarios())
def test_each_bundled_scenario_can_be_copied_and_is_valid(name, tmp_path):
    copy, *_ = gridsim.copy_scenario(name, tmp_path)
    assert gridsim.check(copy) == gridsim.check(name)
    with pytest.raises(gridsim.InputError, match="overwrite=True"):
        gridsim.copy_scenario(name, tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"change.0": {"zone": [402100, 301100, 402900, 301900], "set": {"cull_G": 1}}},
            "does nothing",
        ),
        ({"change.0": {"start": 1, "end": 1, "set": {"cull_G": 1}}}, "no time within the run"),
        ({"change.0.set.habitat": 50}, "If it is a percentage"),
        ({"change.0.set.habitat": 1}, "1 of its tiles stay closed"),
        ({"initial.S_G": np.ones((2, 3))}, "2 animals are in closed tiles"),
        ({"model": "sir", "initial": {}, "release": [], "landscape.habitat": 0.5}, "no capacity"),
        ({"model": "sir", "initial": {}, "release": [], "landscape.resolution": 500}, "depend on"),
    ],
)
@pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
def test_doubtful_settings_get_a_warning(file, change, message):
    with pytest.warns(gridsim.GridsimWarning, match=message):
        gridsim.check(file, set=change)


def test_a_release_on_the_maps_own_corner(file):
    assert gridsim.run(file, set={"release.0.x": 403000, "release.0.y": 300000}).I_G[0, 1, 2] == 2
