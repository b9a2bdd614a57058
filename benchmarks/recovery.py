"""Fits to records that a known scenario made, and counts how often the 90% ranges hold the truth.

Usage: python benchmarks/recovery.py [TRIALS] [equations | animals]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import gridsim

FREE = {"dispersal.diffusivity": (0.2, 4), "parameters.K_G.classes.2": (10, 160), "c_G": (0.5, 3)}
YEARS = 8, 14, 20


def scenario(stochastic):
    rows, cols = np.mgrid[:24, :24]
    woods = 1 + (np.sin(rows / 2.5) * np.cos(cols / 3) > 0.1)
    return gridsim.Scenario(
        model="squirrelpox",
        landscape={"shape": [24, 24], "resolution": 2000, "cover": 0.6},
        parameters={"K_G": {"data": woods, "classes": {1: 120, 2: 50}}},
        dispersal={"diffusivity": 1},
        initial={"S_R": "K_R"},
        release=[
            {"row": row, "col": col, "animals": {"S_G": 15}} for row, col in [(5, 4), (17, 9)]
        ],
        run={"duration": YEARS[-1], "stochastic": stochastic},
    )


def records_of(result, random):
    """Effort differs a hundredfold between squares, and reds are reported twice as readily."""
    effort = 10 ** random.uniform(-2.5, -0.5, result.S_R.shape[1:])
    tables = []
    for year in YEARS:
        frame = result.sel(time=year)
        grey, red = (random.poisson(effort * n) for n in (frame.S_G, 2 * frame.S_R))
        row, col = np.nonzero(grey + red)
        columns = {"row": row, "col": col, "grey": grey[row, col], "red": red[row, col]}
        tables.append(pd.DataFrame(columns | {"year": year}))
    return pd.concat(tables)


def trial(number, stochastic):
    random, start = np.random.default_rng(number), scenario(stochastic)
    truth = dict(zip(FREE, random.uniform([0.5, 30, 1], [2, 100, 2.2]), strict=True))
    seed = {"run.seed": 1000 + number} if stochastic else {}
    found = gridsim.fit(start, records_of(gridsim.run(start, set=truth | seed), random), FREE)
    for key, true in truth.items():
        low, high = found.ranges[key]
        error = abs(np.log(found.values[key] / true))
        yield {"key": key, "held": low <= true <= high, "error": error, "width": np.log(high / low)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    trials = int(sys.argv[1]) if sys.argv[1:] else 30
    for kind in sys.argv[2:] or ["equations", "animals"]:
        table = pd.DataFrame(row for n in range(trials) for row in trial(n, kind == "animals"))
        print(f"{kind}: {table.held.mean():.0%} of {len(table)} ranges hold the truth")
        summary = {"held": "mean", "error": "median", "width": "median"}
        print(table.groupby("key").agg(summary).to_string(float_format="{:.1%}".format), flush=True)
