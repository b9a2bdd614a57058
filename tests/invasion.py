"""A small invasion, and records made from it, for scoring and fitting."""

import numpy as np
import pandas as pd

import gridsim

SIDE = 12


def invasion(**keys):
    return gridsim.Scenario(
        model="squirrelpox",
        landscape={"shape": [SIDE, SIDE], "resolution": 2000},
        dispersal={"diffusivity": 0.9},
        initial={"S_R": "K_R"},
        release=[{"row": 2, "col": 3, "animals": {"S_G": 20}}],
        run={"duration": 12},
    ).with_values(keys)


def counts(result, years=(6, 12), seed=0):
    """For every tile and year. Effort differs a hundredfold, and reds are seen more readily."""
    random, tables = np.random.default_rng(seed), []
    row, col = np.indices((SIDE, SIDE)).reshape(2, -1)
    for year in years:
        frame, effort = result.sel(time=year), 10 ** random.uniform(-2, 0, SIDE**2)
        grey = random.poisson(effort * frame.S_G.values.ravel())
        red = random.poisson(3 * effort * frame.S_R.values.ravel())
        table = {"row": row, "col": col, "year": year, "grey": grey, "red": red, "effort": effort}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def presences(result, **options):
    return counts(result, **options).drop(columns="effort")
