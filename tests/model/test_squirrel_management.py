import warnings

import numpy as np
import pytest
from cases import pox
from scipy.integrate import solve_ivp

import gridsim

pytestmark = pytest.mark.filterwarnings("ignore:.*of an animal")
MODEL = "squirrel-management"


def test_with_everything_off_it_is_squirrelpox():
    keys = {"landscape": {"cover": np.array([[1, 0.3], [0.6, 0]])}, "dispersal": {"fraction": 0.2}}
    plain, managed = (gridsim.run(pox(20, model=each, **keys)) for each in ("squirrelpox", MODEL))
    for name in ("S_G", "I_G", "R_G", "S_R", "I_R", "red_extinction_time"):
        np.testing.assert_allclose(managed[name], plain[name], rtol=1e-4, atol=1e-5)
    assert not (managed.R_R > 0).any() and "marten" not in " ".join(gridsim.summarise(managed))
    defaults = gridsim.load_model(MODEL).parameters
    for name, each in gridsim.load_model("squirrelpox").parameters.items():
        assert defaults[name] == each


def test_every_lever_at_once_matches_scipy():
    def rates(_, animals):
        s, i, r, sr, ir, rr, martens = animals
        greys, reds, force = s + i + r, sr + ir + rr, 0.7 * (i + ir)
        g, g_red = 1.2 - 0.01 * (greys + 0.61 * reds), 1 - 0.01 * (reds + 1.65 * greys)
        dying = 0.4 - min(g, 0) + 0.002 * 30 + 0.35 * martens
        red_dying, red_force = 0.4 - min(g_red, 0) + 0.04 * martens, 0.7 * (i + 4 * ir)
        return [
            0.8 * max(g, 0) * greys - (dying + force) * s + 0.9 * r,
            force * s - (dying + 13) * i,
            13 * i - (dying + 0.9) * r,
            max(g_red, 0) * reds - (red_dying + red_force + 0.3) * sr + 0.5 * rr,
            red_force * sr - (red_dying + 26 + 2.3) * ir,
            2.3 * ir + 0.3 * sr - (red_dying + 0.5) * rr,
            0.3 * martens * (1 - martens / 2),
        ]

    levers = {"trapping": 30, "contraception": 0.2, "vaccination": 0.3, "waning_G": 0.9}
    levers |= {"spread_R": 4, "gamma_R": 2.3}
    start = {"S_G": 50, "I_G": 2, "R_G": 0, "S_R": 45, "I_R": 0, "R_R": 0, "M": 0.1}
    result = gridsim.run(pox(4, model=MODEL, parameters=levers, initial=start, release=[]))
    exact = solve_ivp(rates, (0, 4), [*start.values()], "LSODA", range(5), rtol=1e-11, atol=1e-30)
    for name, expected in zip(start, exact.y, strict=True):
        np.testing.assert_allclose(result[name].values.ravel(), expected, rtol=1e-4, atol=1e-8)


def test_the_island_is_cleared_and_guarded_with_no_warning():
    with warnings.catch_warnings(action="error"):
        study = gridsim.sweep("island", replicates=20, set={"run.seed": 1}).sel(zone="island")
    clear = study.grey_zone_absence_probability
    assert clear.sel(time=2) == 0 and clear.sel(time=slice(12, 25)).mean() > 0.75
    assert 0 < study.grey_zone_reinvasion_probability < 1
    assert "when the survey 'feeders' finds any" in " ".join(gridsim.summarise(study))
