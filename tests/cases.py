"""Scenarios that several tests share. Few distinct models means few kernels to compile."""

from pathlib import Path

import gridsim

RED, GREY = "#d9542b", "#36434f"
EXACT = {"precision": "float64"}
# Territories that fill, births and deaths, a cull above a target, and arrivals.
BIRDS = gridsim.Model(
    species={"bird": ["N"]},
    parameters=dict.fromkeys(["K", "k", "m", "b", "h", "target", "arrivals"], 0),
    flows={
        "settle": {"to": "N", "rate": "k * max(K - N, 0) + b * N + arrivals"},
        "deaths": {"from": "N", "rate": "m * N + h * max(N - target, 0)"},
    },
)


def renamed_model(built_in, compartment):
    """The text of a model of one compartment. Names reach no kernel, so it compiles nothing."""
    path = Path(gridsim.__file__).parent / "model" / "builtin" / f"{built_in}.toml"
    return path.read_text(encoding="utf-8").replace("N", compartment)


def still(landscape, start, dispersal, years=1, run=None, **more):
    """Animals that neither breed nor die, so that only dispersal and events move them."""
    if run and run.get("stochastic"):  # With no events, there is nothing to leap over.
        run = {"leaping": False} | run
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


# A pest that breeds, arrives from elsewhere, and can be trapped.
PEST = gridsim.Model(
    species={"pest": ["N"]},
    parameters={"a": 1.1, "K": 40, "m": 0.4, "arrive": 0, "cull": 0},
    flows={
        "births": {"to": "N", "rate": "a * N * max(1 - N / K, 0) + arrive"},
        "deaths": {"from": "N", "rate": "m * N"},
        "catches": {"from": "N", "rate": "cull * N", "removal": True},
    },
)


TRAPPED = gridsim.Model(
    species={"pest": ["N"]},
    parameters={"a": 1.1, "K": 40, "m": 0.4, "catchability": 0.001, "trapping": 0},
    flows={
        "births": {"to": "N", "rate": "a * N * max(1 - N / K, 0)"},
        "deaths": {"from": "N", "rate": "m * N"},
        "catches": {"from": "N", "per_capita": "catchability * trapping", "removal": True},
    },
)


def feeders(**more):
    return {"name": "feeders", "species": "pest", "time": 1, "every": 1, "detection": 1} | more


def trapping(cull=1.8, **when):
    return {"set": {"cull": cull}, "when": {"survey": "feeders", **when}}


def pests(start, years=4, run=None, **more):
    """Whole animals. Unless `parameters` are given, they neither breed nor die."""
    keys = {
        "model": PEST,
        "parameters": {"a": 0, "m": 0},
        "initial": {"N": start},
        "survey": [feeders()],
        "run": {"duration": years, "stochastic": True, "leaping": False, "seed": 1, **EXACT}
        | (run or {}),
    }
    return gridsim.Scenario(**keys | more)
