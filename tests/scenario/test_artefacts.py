"""Each warning comes where the answer is an artefact, and goes with its remedy."""

import json
import re

import numpy as np
import pytest
from scipy import stats

import gridsim
from gridsim.cli import main
from gridsim.errors import collecting_warnings
from gridsim.scenario import resolve
from gridsim.simulate import run_setup
from gridsim.study.robustness import on_half_tiles

NEIGHBOURHOOD = {"force": 1000, "g_G": 3000, "g_R": 3000}
GREYS = gridsim.Scenario(
    model="squirrelpox",
    landscape={"shape": [20, 20], "resolution": 1000},
    dispersal={"fraction": 0.2},
    release=[{"row": 9, "col": 9, "animals": {"S_G": 10}}],
    run={"duration": 40},
)
WHOLE = {"run.stochastic": True}
THIN = {"landscape.cover": 0.05, "initial.S_R": "K_R"}
VIRUS = {"initial.S_G": "K_G", "release.0.animals": {"I_G": 10}}


def said(function, keys, **options):
    with collecting_warnings() as messages:
        function(GREYS, set=keys, **options)
    return " ".join(messages)


@pytest.mark.parametrize(
    ("keys", "warning", "remedy"),
    [
        (
            {"landscape.resolution": 10_000, "dispersal.diffusivity": 2.5},
            "the front of grey squirrels: .* 3.9 km a year.* 2.8. Set .* 5,000 or less",
            {"landscape.resolution": 5000},
        ),
        (
            WHOLE | THIN | {"release": []},
            "red squirrels is in tiles that hold about 0.6",
            {"neighbourhood.g_R": 3000},
        ),
        (
            THIN,
            "release.0: it puts 10 grey squirrels where the capacity is 0.8",
            {"release.0.zone": [0, 0, 4e3, 4e3]},
        ),
        (THIN, "release.0", {"neighbourhood.g_G": 3000}),
        (WHOLE | VIRUS, "lasts about 3.9 weeks, but .* for a year", {"neighbourhood.force": 1000}),
        (
            WHOLE | VIRUS | {"dispersal.rate": 0.2},
            "16 animals sends out only 0.24",
            {"dispersal.rate": 3},
        ),
    ],
)
def test_before_a_run(keys, warning, remedy):
    assert re.search(warning, said(gridsim.check, keys))
    assert said(gridsim.check, keys | remedy) == ""


STRIP = {"landscape.shape": [3, 40], "release.0.row": 1, "release.0.col": 0, "run.duration": 120}
BELT = {"zone": [12_000, 0, 18_000, 3000], "set": {"cull_G": 4}}


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        (STRIP | {"zones.far": [30_000, 0, 40_000, 3000]}, ""),
        (STRIP | {"change": [BELT]}, "grey squirrels beyond a barrier or cull, in the 66 tiles"),
        (STRIP | {"change": [BELT], "release.1": {"row": 1, "col": 30, "animals": {"S_G": 2}}}, ""),
        (
            STRIP | {"barrier": [{"line": [[15e3, 0], [15e3, 3e3]], "permeability": 1e-5}]},
            "beyond a",
        ),
        (STRIP | {"barrier": [{"line": [[15e3, 0], [15e3, 3e3]], "permeability": 0.5}]}, ""),
        (VIRUS | {"run.duration": 5}, "an outbreak on the whole map had grown from 0.0005 of"),
        (STRIP | {"change": [BELT]} | WHOLE, ""),
    ],
)
def test_growth_from_a_fraction_of_an_animal(keys, warning):
    found = said(gridsim.run, keys)
    assert warning in found and bool(found) == bool(warning)


def test_a_study_gives_each_warning_once():
    found = said(gridsim.sweep, STRIP | {"change": [BELT]}, vary={"change.0.set.cull_G": [0, 4, 5]})
    assert found.count("had grown from") == 1 and "cull_G=0" not in found


@pytest.mark.parametrize("dispersal", [{"fraction": 0.4}, {"rate": 0.4}, {"diffusivity": 0.15}])
def test_half_tiles_hold_the_same_animals_and_spread_them_as_far(dispersal):
    scenario = gridsim.Scenario(
        model="logistic",
        parameters={"r": 0},
        landscape={"cover": np.full((15, 15), 0.3), "resolution": 1000},
        dispersal=dispersal,
        initial={"N": [{"value": "0.1 * K"}, {"value": 2}]},
        release=[{"row": 7, "col": 7, "animals": {"N": 15}}],
        barrier=[{"line": [[1000, 0], [1000, 15_000]]}],
        run={"duration": 3, "precision": "float64"},
    )
    halved = resolve(on_half_tiles(scenario, resolve(scenario)))
    result = run_setup(halved)
    assert halved.base.capacity("K") == pytest.approx(30 / 4)
    assert np.argwhere(halved.barriers[0].links).tolist() == [[row, 1] for row in range(30)]
    assert result.N_total.values == pytest.approx(225 * 5 + 15)
    spread = ((result.N - 5 / 4) * ((result.y - 7500) / 1000) ** 2).sum(("x", "y")) / 15
    assert float(spread[-1] - spread[0]) == pytest.approx(2 * 0.15 * 3, rel=1e-4)


@pytest.mark.filterwarnings("ignore::gridsim.GridsimWarning")
def test_a_robust_check_shows_what_the_tiles_decide(tmp_path, capsys):
    reds = GREYS.with_values(THIN | {"release": [], "run.duration": 25})
    found = gridsim.check(reds, robust=True).robustness
    ends = {way: each["red at the end"] for way, each in found.outcomes.items()}
    assert ends["as given"] == pytest.approx(240) == ends["half the tile size"]
    assert len(ends["whole animals"]) == 20 and ends["whole animals"].max() < 20
    assert "red at the end" in found.differing and "grey at the end" not in found.differing
    path = gridsim.save_scenario(reds.with_values(WHOLE), tmp_path / "s.toml")
    with pytest.raises(SystemExit):
        main(["check", str(path), "--robust"])
    assert re.search(
        r"With the equations, some differ(.*\n)*red squirrels at the end .* 240 +differs",
        capsys.readouterr().out,
    )


def test_thin_woodland_is_found_in_a_zone_though_most_of_the_map_is_thick():
    cover = np.where(np.arange(20) < 4, 0.1, 1.0) * np.ones((20, 1))
    keys = WHOLE | {"landscape.cover": cover, "initial.S_G": "K_G", "release": []}
    zones = {"zones": {"main": [4e3, 0, 2e4, 2e4], "island": [0, 0, 4e3, 2e4]}}
    assert "too few" not in said(gridsim.check, keys)
    warning = "100% of the capacity for grey squirrels in the zone island is in tiles that hold"
    warning += " about 1.6 "
    assert warning in said(gridsim.check, keys | zones)
    assert not said(gridsim.check, keys | zones | {"neighbourhood.g_G": 3000})


def test_a_neighbourhood_is_said_to_cross_a_barrier():
    fence = {"barrier": [{"line": [[5000, 0], [5000, 2e4]], "permeability": 0.2}]}
    near = {"neighbourhood.force": 1000}
    warning = "barrier.0: .* neighbourhood of force, so infection crosses it freely"
    assert re.search(warning, said(gridsim.check, fence | near))
    for harmless in (fence, near, fence | near | {"barrier.0.permeability": 1}):
        assert not said(gridsim.check, harmless)


def test_a_cut_off_is_said_to_shorten_the_mean_move():
    keys = {"dispersal.kernel": "exponential", "dispersal.mean_distance": 2000}
    lengths = stats.gamma(2, scale=1000)
    mean = lengths.expect(ub=3000, conditional=True)
    cut = said(gridsim.check, keys | {"dispersal.max_distance": 3000})
    assert f"shortens their mean from 2000 to {mean:.4g}" in cut
    assert not said(gridsim.check, keys | {"dispersal.max_distance": 7000})
    left = stats.gamma(2, scale=50_000).expect(ub=100_000, conditional=True)
    with pytest.raises(gridsim.InputError, match=f"leaves a mean move of at most {left:,.0f}"):
        gridsim.check(GREYS, set=keys | {"dispersal.mean_distance": 100_000})


@pytest.mark.parametrize(
    ("start", "duration", "warning"),
    [(0, 0.5, "holds no dispersal"), (1.5, 1.5, "only 1 of the 2"), (0, 1.5, ""), (2026.5, 3, "")],
)
def test_a_run_that_would_lose_a_dispersal_is_warned_of(start, duration, warning):
    keys = {"run.start": start, "run.duration": duration}
    found = said(gridsim.check, keys)
    assert warning in found and bool(found) == bool(warning)
    assert not said(gridsim.check, keys | {"dispersal.season": [0, 1]})


@pytest.mark.parametrize(
    ("timing", "warning", "times"),
    [
        ({}, "last instant, 2036, .* set until = 2035", "11 times, from year 2026 to 2036"),
        ({"until": 2050}, "last instant", "11 times"),
        ({"until": 2036}, "^$", "11 times"),
        ({"time": 2026.75, "until": 2030}, "set until = 2030.75", "from year 2026.75 to 2029.75"),
        ({"time": 2026.75, "until": 2030.75}, "^$", "5 times"),
        ({"time": 2026.75, "until": 2030, "every": 2}, "until = 2030.75", "2 times"),
        ({"time": 2026.75, "until": 2029, "every": 2}, "^$", "2 times"),
    ],
)
@pytest.mark.parametrize("table", ["release", "removal"])
def test_one_repeat_too_many_or_too_few(table, timing, warning, times):
    entry = {"every": 1, "animals": {"N": 3}} | timing
    scenario = gridsim.Scenario(
        model="exponential", run={"start": 2026, "duration": 10}, **{table: [entry]}
    )
    with collecting_warnings() as messages:
        rows = dict(gridsim.check(scenario)._display().rows)
    assert re.search(warning, " ".join(messages)) and times in rows[f"{table}.0"]


def test_a_warning_has_a_code_and_fields_which_a_result_keeps(tmp_path):
    late = {"release.0.time": 9, "run.duration": 1}
    with pytest.warns(gridsim.GridsimWarning) as given:
        gridsim.run(GREYS, tmp_path / "late.nc", set=late).close()
    (warning,) = (each.message for each in given)
    assert (warning.code, warning.fields) == ("outside-the-run", {"about": "release.0"})
    with gridsim.open_result(tmp_path / "late.nc") as stored:
        assert json.loads(stored.warning_codes) == [{"code": warning.code, **warning.fields}]
        assert json.loads(stored.warnings) == [str(warning)]
