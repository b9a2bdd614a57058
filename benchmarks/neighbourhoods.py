"""Times 25 years of whole animals on 100 x 100 tiles of 1 km, with and without neighbourhoods."""

import warnings
from functools import partial

import numpy as np
from measuring import best_time

import gridsim

COVER = np.random.default_rng(0).beta(1, 3, (100, 100))
SCENARIO = gridsim.Scenario(
    model="squirrelpox",
    landscape={"cover": COVER, "resolution": 1000},
    dispersal={"diffusivity": 2.5},
    initial={"S_R": "K_R", "S_G": {"value": "K_G", "zone": [0, 0, 30_000, 100_000]}},
    release=[{"zone": [0, 0, 30_000, 100_000], "animals": {"I_G": 30}}],
    run={"duration": 25, "stochastic": True, "seed": 1},
)
ALL = {"neighbourhood": {"force": 1000, "g_G": 3000, "g_R": 3000}}
CASES = {
    "none": {},
    "crowding": {"neighbourhood": {"g_G": 3000, "g_R": 3000}},
    "crowding and infection": ALL,
    "those, and rules": ALL
    | {"dispersal.attraction": "cover", "dispersal.leaving.grey": "H_G / K_G"},
    "those, in solid woodland": ALL | {"landscape.cover": 1, "landscape.shape": [100, 100]},
    "crowding and infection, as equations": ALL | {"run.stochastic": False},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, keys in CASES.items():
        gridsim.run(SCENARIO, set=keys | {"run.duration": 0.5})  # compiles
        print(
            f"{name:40}{best_time(partial(gridsim.run, SCENARIO, set=keys), 3):6.1f} s", flush=True
        )
