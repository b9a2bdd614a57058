"""Updating only what has switched gives what laying every change afresh would."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import gridsim
from gridsim.scenario import resolve

SHAPE = 4, 5


def random_change(random):
    start, name = random.integers(0, 6), random.choice(["cull_G", "beta", "habitat"])
    value = random.uniform(0.1, 1)
    if random.random() < 0.4:
        value = np.where(random.random(SHAPE) < 0.3, np.nan, random.uniform(0.1, 1, SHAPE))
    change = {"start": start, "end": start + random.integers(1, 5), "set": {name: value}}
    if random.random() < 0.7:
        change["zone"] = random.random(SHAPE) < random.uniform(0.1, 0.6)
        change["zone"][2, random.integers(5)] = True
    return change


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_the_last_change_in_force_wins_in_each_tile(seed, count):
    random = np.random.default_rng(seed)
    habitat = np.ones(SHAPE)
    habitat[0, :2] = np.nan
    changes = [random_change(random) for _ in range(count)]
    setup = resolve(
        gridsim.Scenario(
            model="squirrelpox", landscape={"habitat": habitat}, change=changes, run={"duration": 8}
        )
    )
    conditions = setup.conditions()
    for year in [*range(9), *random.permutation(9)]:
        expected = {"cull_G": np.zeros(SHAPE), "beta": np.full(SHAPE, 0.7), "habitat": habitat * 1}
        for change in changes:
            ((name, value),) = change["set"].items()
            if change["start"] <= year < change["end"]:
                applies = change.get("zone", True) & ~np.isnan(value + expected[name])
                expected[name] = np.where(applies, value, expected[name])
        found = conditions.at(year).values
        for name, values in expected.items():
            np.testing.assert_array_equal(np.broadcast_to(found[name], SHAPE), values)
    np.testing.assert_array_equal(setup.base.values["habitat"], habitat)
