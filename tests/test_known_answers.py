"""Figures computed beforehand with SciPy's DOP853, at a relative tolerance of 1e-10 or tighter."""

import numpy as np
import pytest

import gridsim

NEVER = np.nan


def no_virus(greys):
    return {"release.0.animals": {"S_G": greys}}


ONE_SQUARE = [
    ({}, 11.472, 6.568),
    ({"extinction.threshold": 2}, 11.039, 6.065),
    (no_virus(2), NEVER, 14.101),
    (no_virus(17), NEVER, 9.174),
    (no_virus(18), 38.717, 9.043),
    ({"beta": 0.6}, 17.942, 7.354),
    ({"beta": 0.55}, 30.216, 7.861),
    ({"beta": 0.52}, NEVER, 8.222),
    ({"alpha": 19}, 8.321, 5.975),
    ({"alpha": 35}, 35.158, 7.150),
    ({"release.0.animals.S_G": 1}, 9.432, 5.796),
    ({"a_R": 1.2, "a_G": 1.0}, 15.777, 8.512),
    ({"a_R": 0.8, "a_G": 1.4}, 8.748, 5.291),
]


def years(expected):
    return pytest.approx(expected, abs=0.005, nan_ok=True)


@pytest.mark.parametrize("model", ["squirrelpox", "squirrelpox-published"])
@pytest.mark.parametrize(("change", "equal", "published"), ONE_SQUARE)
def test_extinction_in_one_square(model, change, equal, published):
    for c_R, expected in ((1.65, equal), (0.61, published)):
        result = gridsim.run("single-square", set={"model": model, "c_R": c_R, **change})
        assert float(result.red_extinction_time) == years(expected)


@pytest.mark.parametrize(
    ("change", "expected"),
    [({"extinction.count.red": ["S_R"]}, 11.439), ({"release.0.animals.I_G": 25}, 2.123)],
)
def test_other_counts_and_starts(change, expected):
    assert float(gridsim.run("single-square", set=change).red_extinction_time) == years(expected)


def test_greys_settle_with_the_virus():
    end = gridsim.run("single-square").isel(time=-1, x=0, y=0)
    assert pytest.approx([19.143, 1.817, 59.041], abs=5e-4) == [end.S_G, end.I_G, end.R_G]


@pytest.mark.parametrize(
    ("c_R", "reds", "mean", "total", "without_virus"),
    [
        (1.65, [4831.90, 3783.69, 1409.99], 61.612, 67.976, NEVER),
        (0.61, [4632.14, 869.73, 0.00], 34.675, 39.113, 53.628),
    ],
)
def test_eleven_by_eleven(c_R, reds, mean, total, without_virus):
    result = gridsim.run("grid-11x11", set={"c_R": c_R})
    assert result.red_total.sel(time=[10, 30, 50]).values == pytest.approx(reds, abs=0.006)
    assert float(result.red_mean_extinction_time) == years(mean)
    assert float(result.red_extinction_time) == years(total)
    healthy = gridsim.run("grid-11x11", set={"c_R": c_R, **no_virus(2)})
    assert float(healthy.red_extinction_time) == years(without_virus)


@pytest.mark.parametrize(
    ("role", "reds", "greys"),
    [
        ("cover", [172518.7, 87535.9, 16983.0, 383.0], [20.0, 39582.7, 181041.4, 225496.3]),
        ("habitat", [172518.7, 152030.6, 72009.9, 689.7], [20.0, 19387.0, 124663.0, 224898.1]),
    ],
)
def test_scotland(real_data, role, reds, greys):
    scenario = gridsim.Scenario(
        model="squirrelpox",
        landscape={role: real_data / "scotland_nfi2017_cover_10km.asc", "crs": "EPSG:27700"},
        dispersal={"fraction": 0.2, "interval": 1},
        initial={"S_R": "K_R"},
        release=[{"x": 325000, "y": 675000, "animals": {"I_G": 20}}],
        run={"duration": 100, "save_every": 25},
    )
    result = gridsim.run(scenario).sel(time=[0, 25, 50, 100])
    assert result.I_G[0, 53, 26] == 20
    assert result.red_total.values == pytest.approx(reds, rel=1e-4, abs=0.05)
    assert result.grey_total.values == pytest.approx(greys, rel=1e-4, abs=0.05)
    assert (result.S_R >= 0).sum() == 4 * 973


@pytest.mark.parametrize(
    ("harvest", "reds", "greys"), [(0, 122115, 2988964), (0.2, 738541, 2201824)]
)
def test_the_uk_in_2025(harvest, reds, greys):
    year = gridsim.run("uk-competition", set={"harvest_G": harvest}).sel(time=2025)
    assert [year.red_total, year.grey_total] == pytest.approx([reds, greys], abs=0.6)


def test_an_epidemic_leaves_some_susceptible():
    assert float(gridsim.run("sir").S_total[-1]) == pytest.approx(59.448, abs=5e-4)


def test_closed_forms():
    growth = gridsim.run("exponential", set={"turnover": 3})
    assert growth.N_total.values == pytest.approx(2 * np.exp(0.8 * growth.time.values), rel=1e-8)
    crowded = gridsim.run("logistic", set={"turnover": 3})
    expected = 100 / (1 + 49 * np.exp(-0.82 * crowded.time.values))
    assert crowded.N_total.values == pytest.approx(expected, rel=1e-8)


def test_the_models_reduce_to_one_another():
    grid = {"landscape": {"habitat": np.array([[1, 0.3, 0.7]])}, "dispersal": {"fraction": 0.2}}

    def run(model, parameters, initial):
        span = {"duration": 30, "tolerance": 1e-10}
        return gridsim.run(
            gridsim.Scenario(model=model, parameters=parameters, initial=initial, run=span, **grid)
        )

    rates = {"r_R": 0.6, "r_G": 0.8, "K_R": 60, "K_G": 80, "c_G": 1.65, "c_R": 0.61}
    healthy = run("squirrelpox", {}, {"S_R": 50, "S_G": 3})
    competing = run("competition", rates, {"R": 50, "G": 3})
    for name in ("red_total", "grey_total"):
        np.testing.assert_allclose(healthy[name], competing[name], rtol=1e-7)
    alone, logistic = (
        run("competition", rates, {"G": 3}),
        run("logistic", {"r": 0.8, "K": 80}, {"N": 3}),
    )
    np.testing.assert_allclose(alone.grey_total, logistic.N_total, rtol=1e-9)


@pytest.mark.parametrize("metres", [1000, 5000])
def test_a_logistic_front_moves_at_fishers_speed(metres):
    cols = 1_800_000 // metres
    start = np.zeros((3, cols))
    start[:, cols // 2] = 100
    scenario = gridsim.Scenario(
        model="logistic",
        landscape={"shape": [3, cols], "resolution": metres},
        dispersal={"diffusivity": 17.9, "edges": "periodic"},
        initial={"N": start},
        run={"duration": 100, "save_every": 20},
    )
    result = gridsim.run(scenario)
    filled_km = result.N_total / 600 * metres / 1000
    assert float(filled_km.sel(time=100) - filled_km.sel(time=60)) / 40 == pytest.approx(
        7.66, rel=0.03
    )
    assert gridsim.spread(result, start=60, end=100).front_speed == pytest.approx(7.66, rel=0.03)
