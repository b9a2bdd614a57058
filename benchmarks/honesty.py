"""How often a forecast's 90% ranges hold the truth, on made-up worlds of 400 tiles.

Usage: honesty.py [TRIALS [FIRST_SEED [WORLD...]]]

Each trial draws a world from the scenario itself, makes records of it, and forecasts from those.
"""

import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

os.environ.setdefault("NUMBA_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
import gridsim

LAST, AHEAD, SIDE = 8, 5, 20
ZONES = {
    "zone": [10_000, 0, 20_000, 10_000],
    "north-west": [0, 10_000, 10_000, 20_000],
    "south-west": [0, 0, 10_000, 10_000],
    "north-east": [10_000, 10_000, 20_000, 20_000],
}
MAP = {
    "landscape": {"shape": [SIDE, SIDE], "resolution": 1000},
    "zones": ZONES,
    "dispersal": {"rate": 0.4, "interval": 0.25},
    "run": {"duration": LAST + AHEAD, "stochastic": True},
}
COUNT = {"name": "count", "time": 1, "every": 1, "until": LAST, "share": 0.3, "detection": 0.2}
PEST = gridsim.Model(
    species={"pest": ["N"]},
    parameters={"a": 1.0, "b": 0.5, "K": 30, "catchability": 0.002, "trapping": 0},
    flows={
        "births": {"to": "N", "rate": "a * N"},
        "deaths": {"from": "N", "per_capita": "b + (a - b) * N / K"},
        "catches": {"from": "N", "per_capita": "catchability * trapping", "removal": True},
    },
)


def surveyed(scenario, truth, random):
    with tempfile.TemporaryDirectory() as folder:
        finds = pd.read_csv(gridsim.export(truth, Path(folder) / "finds.csv", survey="count"))
    return finds, {"survey": "count"}


def sighted(scenario, truth, random):
    """Of both species, with effort that differs a hundredfold and is not known."""
    effort, tables = 10 ** random.uniform(-3, -1, (SIDE, SIDE)), []
    x, y = (each.ravel() for each in np.meshgrid(truth.x, truth.y))
    for year in range(1, LAST + 1):
        then = truth.sel(time=year)
        seen = {n: random.poisson(effort * then[n]).ravel() for n in ("R", "G")}
        tables.append(
            pd.DataFrame({"x": x, "y": y, "year": year, "red": seen["R"], "grey": seen["G"]})
        )
    return pd.concat(tables), {"kind": "presences"}


def trapped(scenario, truth, random):
    """A row for each tile and year. The catches are those that the run itself made."""
    with tempfile.TemporaryDirectory() as folder:
        finds = pd.read_csv(gridsim.export(truth, Path(folder) / "finds.csv", survey="bag"))
    row, col = (SIDE - 1 - finds["y"] // 1000).astype(int), (finds["x"] // 1000).astype(int)
    efforts = np.array([each.set["trapping"].data for each in scenario.change])
    year = finds["year"].astype(int) - 1
    table = {"x": finds["x"], "y": finds["y"], "year": year, "catch": finds["count"]}
    return pd.DataFrame(table | {"trap_nights": efforts[year, row, col]}), {}


def trapping(random):
    usual = random.uniform(100, 500, (SIDE, SIDE))
    efforts = usual * random.uniform(0.5, 1.5, (LAST, 1, 1))
    return [{"start": at, "end": at + 1, "set": {"trapping": v}} for at, v in enumerate(efforts)]


def patchy(random):
    noise = {"K": {"sd": 0.5, "range": 5000, "memory": 0.9}}
    keys = {"noise": noise, "initial": {"N": "K"}, "survey": [COUNT | {"species": "pest"}]}
    return gridsim.Scenario(model=PEST, **MAP, **keys), "pest", surveyed


def invasion(random):
    keys = {
        "initial": {"N": {"value": 10, "zone": [8000, 8000, 12_000, 12_000]}},
        "uncertain": {"a": {"uniform": [0.8, 1.5]}, "K": {"lognormal": [30, 1.5]}},
        "noise": {"b": {"sd": 0.15}},
        "survey": [COUNT | {"species": "pest", "share": 0.5, "detection": 0.3}],
    }
    moves = {"dispersal": {"rate": 1.5, "interval": 0.25}}
    return gridsim.Scenario(model=PEST, **MAP | moves, **keys), "pest", surveyed


def rivals(random):
    field = {"sd": 0.3, "range": 6000, "memory": 0.95}
    keys = {
        "parameters": {"K_R": 40, "K_G": 40, "c_G": 0.7, "c_R": 0.6},
        "initial": {"R": 20, "G": 10},
        "noise": {"K_R": field, "K_G": field},
    }
    return gridsim.Scenario(model="competition", **MAP, **keys), "red", sighted


def returns(random):
    keys = {
        "uncertain": {
            "catchability": {"lognormal": [0.002, 1.5]},
            "initial.N": {"uniform": [5, 30]},
        },
        "change": trapping(random),
        "survey": [COUNT | {"name": "bag", "flow": "catches", "share": 1, "detection": 1}],
    }
    return gridsim.Scenario(model=PEST, **MAP, **keys), "pest", trapped


WORLDS = {each.__name__: each for each in (patchy, invasion, rivals, returns)}


def rank(values, truth, random):
    """The share of replicates below the truth, with ties split at random."""
    values = np.asarray(values)
    return (values < truth).mean() + random.random() * (values == truth).mean()


def trial(name, seed):
    warnings.simplefilter("ignore", gridsim.GridsimWarning)
    random = np.random.default_rng(seed)
    scenario, species, recorded = WORLDS[name](random)
    truth = gridsim.run(scenario, set={"run.seed": seed})
    records, options = recorded(scenario, truth, random)
    own = {"run.seed": seed + 10**6} | ({"survey": None} if name == "returns" else {})
    found = gridsim.forecast(scenario, records, set=own, **options)
    ranks, totals = {}, f"{species}_zone_total"
    for when, year in (("now", LAST), ("five years on", LAST + AHEAD)):
        for zone in ZONES:
            place = {"zone": zone, "time": year}
            ranks[zone, when] = rank(
                found[totals].sel(place), float(truth[totals].sel(place)), random
            )
        whole = found[f"{species}_total"].sel(time=year)
        ranks["whole map", when] = rank(
            whole, float(truth[f"{species}_total"].sel(time=year)), random
        )
    for key in {"a", "K", "catchability"} & set(found.coords):
        ranks[key, ""] = rank(found[key], float(truth[key]), random)
    return ranks


if __name__ == "__main__":
    trials, first = (int(each) for each in [*sys.argv[1:3], *["100", "1000"][len(sys.argv) - 1 :]])
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        for name in sys.argv[3:] or WORLDS:
            began = time.perf_counter()
            ranks = pd.DataFrame(pool.map(trial, [name] * trials, range(first, first + trials)))
            print(f"{name}: {trials} trials in {time.perf_counter() - began:.0f} s", flush=True)
            for key, each in ranks.items():
                low, high = (each < 0.05).mean(), (each > 0.95).mean()
                held = f"{1 - low - high:.0%} held it, {low:.0%} were too high, {high:.0%} too low"
                print(f"  {' '.join(key):28}{held}", flush=True)
