"""Nine cases of the Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson 2008).

Usage: python benchmarks/dsmts.py FOLDER [REPLICATES]
The folder holds the suite's exact means and deviations, from github.com/darrenjw/dsmts.
"""

import sys
from pathlib import Path

import numpy as np

import gridsim

MEAN_LIMIT, VARIANCE_LIMIT = 3, 5
TIMES_ALLOWED_OUTSIDE = 3  # of 50, as chance alone puts a few there


def scenario(start, parameters, **more):
    """X is born, arrives alone or in batches, forms from pairs of what is left of `n`, and dies."""
    rates = ["birth", "death", "arrival", "fives", "hundreds", "pairing"]
    model = {
        "species": {"thing": ["X"]},
        "parameters": dict.fromkeys([*rates, "n"], 0),
        "flows": {
            "births": {"to": "X", "rate": "birth * X + pairing * (n - 2*X) * (n - 2*X - 1) / 2"},
            "arrivals": {"to": "X", "rate": "arrival"},
            "in_fives": {"to": "X", "rate": "fives", "animals": 5},
            "in_hundreds": {"to": "X", "rate": "hundreds", "animals": 100},
            "deaths": {"from": "X", "per_capita": "death"},
        },
    }
    keys = {"parameters": parameters, "initial": {"X": start}, "run": {"duration": 50, "seed": 1}}
    return gridsim.Scenario(model=model, **keys, **more)


RESET = {
    "removal": [{"time": 25, "fraction": {"X": 1}}],
    "release": [{"time": 25, "animals": {"X": 50}}],
}
CASES = {
    "001-01": scenario(100, {"birth": 0.1, "death": 0.11}),
    "001-05": scenario(10_000, {"birth": 0.1, "death": 0.11}),
    "002-01": scenario(0, {"arrival": 1, "death": 0.1}),
    "002-04": scenario(0, {"arrival": 1000, "death": 0.1}),
    "002-09": scenario(0, {"arrival": 1, "death": 0.1}, **RESET),
    "003-02": scenario(0, {"n": 1000, "pairing": 0.0002, "death": 0.004}),
    "003-05": scenario(0, {"n": 100, "pairing": 0.001, "death": 0.01}),
    "004-01": scenario(0, {"fives": 1, "death": 0.2}),
    "004-03": scenario(0, {"hundreds": 1, "death": 4}),
}


def scores(case, folder, replicates):
    """The suite's Z for the mean and Y for the variance, at each time that has any variance."""
    mean, deviation = (
        np.loadtxt(folder / f"dsmts-{case}-{kind}.csv", delimiter=",", skiprows=1)[:, -1]
        for kind in ("mean", "sd")
    )
    found = gridsim.sweep(CASES[case], replicates=replicates).thing_total.values
    varies = deviation > 0
    assert (found[:, ~varies] == mean[~varies]).all()
    standard = (found - mean)[:, varies] / deviation[varies]
    z = np.sqrt(replicates) * standard.mean(axis=0)
    return z, np.sqrt(replicates / 2) * ((standard**2).mean(axis=0) - 1)


def times_outside(z, y):
    return max(np.sum(abs(z) > MEAN_LIMIT), np.sum(abs(y) > VARIANCE_LIMIT))


def is_within_limits(case, folder, replicates):
    z, y = scores(case, folder, replicates)
    outside = times_outside(z, y)
    print(f"{case:8}{replicates:12,}{abs(z).max():11.1f}{abs(y).max():11.1f}{outside:15}")
    return outside <= TIMES_ALLOWED_OUTSIDE


def passes(case, folder, replicates):
    # The 50 times rise and fall together, so chance can put many outside at once. With ten times
    # the runs, chance fades and a real bias grows threefold.
    return any(is_within_limits(case, folder, each) for each in (replicates, 10 * replicates))


def main(folder, replicates):
    print(f"{'case':8}{'replicates':>12}{'largest Z':>11}{'largest Y':>11}{'times outside':>15}")
    failed = [case for case in CASES if not passes(case, folder, replicates)]
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100_000)
