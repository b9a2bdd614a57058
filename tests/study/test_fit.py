import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit, least_squares

import gridsim


def log_logistic(t, r, K, N):
    return np.log(K / (1 + (K / N - 1) * np.exp(-r * t)))


TIMES = np.array([0, 0.5, 2, 3, 4.25, 6, 7, 9, 12])
COUNTS = np.exp(
    log_logistic(TIMES, 0.9, 400, 5) + np.random.default_rng(0).normal(0, 0.1, 9)
).round(2)
WIDE = "Year,N\n" + "".join(f"{t},{n}\n" for t, n in zip(TIMES, COUNTS, strict=True)) + "5,\n"
LONG = "My counts\n\nSITE;SPECIES;TIME;COUNT\n" + "".join(
    f"a;population;{t};{n}\nb;population;{t};1\n".replace(".", ",")
    for t, n in zip(TIMES, COUNTS, strict=True)
)


@pytest.mark.parametrize(
    ("text", "encoding", "where"), [(WIDE, "utf-8", {}), (LONG, "utf-16", {"site": "A"})]
)
def test_values_and_errors_match_scipy(tmp_path, text, encoding, where):
    (tmp_path / "counts.csv").write_text(text, encoding=encoding)
    found = gridsim.fit("logistic", tmp_path / "counts.csv", ["r", "K", "N"], where=where, starts=2)
    values, covariance = curve_fit(log_logistic, TIMES, np.log(COUNTS), [1, 400, 5])
    assert [*found.values.values()] == pytest.approx(values, rel=1e-4)
    assert [*found.standard_errors.values()] == pytest.approx(
        np.sqrt(covariance.diagonal()), rel=1e-3
    )
    again = gridsim.run(gridsim.save_scenario(found.scenario, tmp_path / "fitted.toml"))
    assert np.log(float(again.N_total[-1])) == pytest.approx(log_logistic(12, *values), rel=1e-4)


def test_a_key_that_the_data_cannot_see_is_said_to_be(tmp_path):
    (tmp_path / "counts.csv").write_text(WIDE)
    with pytest.warns(gridsim.GridsimWarning, match="cannot determine turnover"):
        found = gridsim.fit(
            "logistic", tmp_path / "counts.csv", {"K": (100, 900), "turnover": None}, starts=1
        )
    assert found.standard_errors["turnover"] == np.inf > found.standard_errors["K"]


@pytest.mark.parametrize(
    ("text", "free", "message"),
    [
        ("when,N\n0,1\n1,2\n", ["r"], "no column of times"),
        ("year,deer\n0,1\n1,2\n", ["r"], "match={'N': 'NAME'}"),
        ("year,N\n0,1\n1,-2\n", ["r"], "line 3: N has no time, or is negative"),
        (WIDE, ["rr"], "Did you mean 'r'"),
    ],
)
def test_bad_observations(tmp_path, text, free, message):
    (tmp_path / "counts.csv").write_text(text)
    with pytest.raises(gridsim.InputError, match=message):
        gridsim.fit("logistic", tmp_path / "counts.csv", free)


def test_hares_and_lynx(real_data):
    free, match = ["a", "b", "m", "n", "prey", "predator"], {"prey": "hare", "predator": "lynx"}
    found = gridsim.fit("predator-prey", real_data / "hudson-bay-lynx-hare.csv", free, match=match)
    expected = [0.5402, 0.02717, 0.7964, 0.02369, 34.60, 5.845, 2.0187]
    assert [*found.values.values(), found.sum_of_squares] == pytest.approx(expected, rel=1e-3)


def test_gauses_paramecia(real_data):
    data = real_data / "gause_1934_book_app_t03.csv"
    alone = gridsim.fit(
        "logistic",
        data,
        ["r", "K", "N"],
        match={"N": "Paramecium aurelia"},
        where={"Treatment": "Monoculture"},
    )
    series = alone.observed["N"]
    expected, _ = curve_fit(log_logistic, series.time, np.log(series.values), [1, 500, 2])
    assert [*alone.values.values()] == pytest.approx(expected, rel=1e-4)
    mixed = gridsim.fit(
        "uk-competition",
        data,
        ["r_R", "r_G", "K_R", "K_G", "c_G", "c_R"],
        match={"G": "Paramecium aurelia", "R": "Paramecium caudatum"},
        where={"Treatment": "Mixture"},
        set={"initial": {"R": 2, "G": 2}},
    )
    logs = np.log(np.concatenate([each.values for each in mixed.observed.values()]))
    assert mixed.sum_of_squares < 0.05 * logs.var() * len(logs)
    assert gridsim.equilibria(mixed.scenario).outcome == "grey always wins"  # aurelia, as Gause saw


DEER = pd.DataFrame(
    {"year": [2001, 2002, 2004, 2006, 2008, 2011, 2014], "N": [12, 19, 51, 118, 190, 243, 251]}
)
GUESS = {"r": 0.1, "K": 250, "initial.N": 12}


def best_growth_rate():
    def residuals(r):
        curve = 250 / (1 + (250 / 12 - 1) * np.exp(-r * (DEER.year - 2001)))
        return np.log(curve / DEER.N)

    return least_squares(residuals, 0.5).x[0]


@pytest.mark.parametrize("limits", [(0.09, 2), (0.1, 2)])
def test_a_guess_on_a_limit_is_not_taken_for_the_answer(limits):
    found = gridsim.fit("logistic", DEER, {"r": limits}, set=GUESS, starts=1)
    assert found.values["r"] == pytest.approx(best_growth_rate(), rel=1e-4)


def test_an_answer_at_a_limit_is_warned_of():
    with pytest.warns(gridsim.GridsimWarning, match="limit"):
        found = gridsim.fit("logistic", DEER, {"r": (0.1, 0.4)}, set=GUESS, starts=1)
    assert found.values["r"] == pytest.approx(0.4)


@pytest.mark.parametrize("key", ["dispersal.fraction", "dispersal.fraction.default"])
def test_the_dispersal_fraction_can_be_fitted(key):
    scenario = gridsim.Scenario(
        model="logistic",
        landscape={"shape": [1, 8]},
        dispersal={"fraction": 0.3},
        release=[{"row": 0, "col": 0, "animals": {"N": 10}}],
        run={"duration": 11},
    )
    counts = gridsim.run(scenario).N_total.to_series().rename("N").reset_index()
    found = gridsim.fit(scenario, counts, [key], set={"dispersal.fraction": 0.7}, starts=1)
    assert found.values[key] == pytest.approx(0.3, rel=1e-3)
