"""The time loop knows nothing of the kinds of action, or of how they choose when to act."""

from dataclasses import replace

import numpy as np
import pytest
from cases import EXACT
from numpy.testing import assert_allclose

import gridsim
from gridsim.scenario import resolve
from gridsim.scenario.actions.action import Scheduled, When
from gridsim.simulate import run_setup

GROWTH = np.exp(0.5)


class WhereThereAreMany(When):
    def now(self, population):
        return (population.animals[0] > 10).reshape(-1, 1, 2)


def final_numbers(table, entry):
    """Of two tiles, which start with 3 and 8, where that entry is asked each year."""
    setup = resolve(
        gridsim.Scenario(
            model="logistic",
            parameters={"r": 0.5, "K": 1e12},
            landscape={"shape": [1, 2]},
            initial={"N": np.array([[3.0, 8.0]])},
            run={"duration": 3, **EXACT},
            **{table: [entry]},
        )
    )
    decided = [Scheduled(setup.actions[table][0].action, WhereThereAreMany([1.0, 2.0]))]
    return run_setup(replace(setup, actions={**setup.actions, table: decided})).N[-1, 0]


@pytest.mark.parametrize(
    ("table", "entry", "second_tile"),
    [
        ("removal", {"fraction": {"N": 0.6}}, 8 * GROWTH**3 * 0.4),
        (
            "release",
            {"zone": [0, 0, 2, 1], "animals": {"N": 2}},
            ((8 * GROWTH + 2) * GROWTH + 2) * GROWTH,
        ),
        ("change", {"set": {"r": 0.1}}, 8 * GROWTH * np.exp(0.2)),
    ],
)
def test_any_action_can_be_decided_during_the_run(table, entry, second_tile):
    assert_allclose(final_numbers(table, entry), [3 * GROWTH**3, second_tile], 1e-5)
