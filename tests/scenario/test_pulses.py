"""A brief pulse in t is integrated, or warned of."""

import numpy as np
import pytest
from scipy.special import i0e

import gridsim
from gridsim.scenario import resolve


def spawning(rate, width=1e-3, **run):
    model = {
        "species": {"coral": ["N"]},
        "parameters": {"w": 1e-3},
        "terms": {"phase": "pi * t - 0.3"},
        "flows": {"births": {"to": "N", "rate": rate}},
    }
    run = {"start": 2000, "duration": 10, **run}
    return gridsim.Scenario(model=model, parameters={"w": width}, initial={"N": 100}, run=run)


YEARLY = "0.1 * N * exp(-(cos(phase) / (pi * w))^2) / (w * sqrt(pi))"
HALF_HEIGHT = 2 * np.sqrt(np.log(2))


@pytest.mark.parametrize(
    ("rate", "width"),
    [
        (YEARLY, HALF_HEIGHT * 1e-3),
        ("exp(-((t - 2005.37) / w)^2)", HALF_HEIGHT * 1e-3),
        ("N * (1 - exp(-((t - 2005.37) / w)^2))", HALF_HEIGHT * 1e-3),
        ("N * exp(-N * ((t - 2005.37) / w)^2 / 10)", HALF_HEIGHT * 1e-3),
        ("exp((cos(2 * phase) - 1) / (2 * (pi * w)^2))", HALF_HEIGHT * 1e-3),
        ("max(0, 1 - abs(t - 2003.21) / w)", 1e-3),
        ("min(max(1e6 * (t - 2005.1), 0), 1) - min(max(1e6 * (t - 2005.1 - w), 0), 1)", 1e-3),
        ("N * (1 + 0.8 * sin(2 * pi * t))", np.inf),
        ("N * max(sin(2 * pi * t), 0) + abs(cos(phase))", np.inf),
        ("N / (1 + exp(-1000 * (t - 2004)))", np.inf),
        ("N * exp(-t / 2000)", np.inf),
    ],
)
def test_a_pulses_width_is_found_and_a_season_or_a_step_is_none(rate, width):
    assert resolve(spawning(rate)).pulse_width == pytest.approx(width, rel=0.3)


def grown(width):
    return 100 * np.exp(i0e(0.5 / (np.pi * width) ** 2) / (width * np.sqrt(np.pi)))


@pytest.mark.parametrize("width", [6e-3, 1.8e-3, 5e-5])
def test_a_yearly_pulse_is_integrated(width):
    result = gridsim.run(spawning(YEARLY, width))
    assert float(result.coral_total[-1]) == pytest.approx(grown(width), rel=1e-6)


def test_a_pulse_that_a_change_or_a_sweep_narrows_is_integrated():
    changed = spawning(YEARLY, 0.05).with_values({"change.0": {"start": 2005, "set": {"w": 3e-4}}})
    expected = np.sqrt(grown(0.05) * grown(3e-4))
    assert float(gridsim.run(changed).coral_total[-1]) == pytest.approx(expected, rel=1e-6)
    widths = np.array([0.05, 3e-4])
    study = gridsim.sweep(spawning(YEARLY), {"w": widths})
    np.testing.assert_allclose(study.coral_total[:, -1], grown(widths), rtol=1e-6)


def test_whole_animals_feel_a_pulse():
    ends = gridsim.sweep(spawning(YEARLY, 1.8e-3, seed=1), replicates=60).coral_total[:, -1]
    assert float(ends.mean()) == pytest.approx(grown(1.8e-3), abs=4 * 21.6 / np.sqrt(60))


def test_a_pulse_that_cannot_be_followed_is_warned_of():
    with pytest.warns(gridsim.GridsimWarning, match="under five minutes"):
        gridsim.check(spawning(YEARLY, 1e-7))
    with pytest.warns(gridsim.GridsimWarning, match="steps of 0.01 may miss it"):
        gridsim.check(spawning(YEARLY, method="rk4", step=0.01))
