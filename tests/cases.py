"""Scenarios that several tests share. Few distinct models means few kernels to compile."""

import gridsim

EXACT = {"precision": "float64"}


def still(landscape, start, dispersal, years=1, run=None, **more):
    """Animals that neither breed nor die, so that only dispersal and events move them."""
    return gridsim.run(
        gridsim.Scenario(
            model="logistic",
            parameters={"r": 0},
            landscape=landscape,
            initial={"N": start},
            dispersal=dispersal,
            run={"duration": years, **EXACT, **(run or {})},
            **more,
        )
    )


def pox(years=10, run=None, **more):
    """squirrelpox with reds at capacity and two infected greys in the north-west tile."""
    keys = {
        "model": "squirrelpox",
        "initial": {"S_R": "K_R"},
        "release": [{"row": 0, "col": 0, "animals": {"I_G": 2}}],
        "run": {"duration": years, **EXACT, **(run or {})},
    }
    return gridsim.Scenario(**keys | more)


def assert_same(first, second):
    """Every variable, bit for bit."""
    assert set(first.variables) == set(second.variables)
    for name in first.variables:
        assert first[name].equals(second[name]), name
