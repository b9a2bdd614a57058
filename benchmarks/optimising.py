"""How good and how quick `optimise` is.

Usage: python benchmarks/optimising.py [corridors] [landscapes] [noise] [scotland]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import gridsim

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from corridors import corridors as corridor_scenario

CULLING = {"cull_G": (0, 4)}
BLOCKS = {"zone": "reserve", "units": 10_000}


def timed(scenario, budget, **options):
    began = time.perf_counter()
    found = gridsim.optimise(scenario, CULLING, budget, **options)
    return found, time.perf_counter() - began


def corridors():
    found, seconds = timed(corridor_scenario(), 15, **BLOCKS)
    print(f"corridors: {seconds:.0f} s, {found.runs} runs\n{found.returns}")


def landscapes(count=6, starts=3):
    """Against the best of several plain SLSQP searches, each from a random plan."""
    for seed in range(count):
        random = np.random.default_rng(seed)
        field = gaussian_filter(random.normal(size=(20, 30)), 2)
        cover = np.clip(0.25 + 0.3 * field / field.std(), 0, 1)
        west = np.arange(30) < 8
        scenario = corridor_scenario(
            landscape={"cover": cover, "resolution": 2000},
            initial={"S_G": 64 * cover * west, "S_R": 48 * cover * ~west},
            run={"duration": 50, "save_every": 50},
        )
        budget = float(random.choice([15, 40, 80]))
        found, seconds = timed(scenario, budget, **BLOCKS)
        ours = found.returns.loc[(budget, "best"), "value"]
        rivals = [_climb(scenario, cover, budget, random) for _ in range(starts)]
        print(
            f"landscape {seed}: {seconds:.0f} s, {ours:.1f} reds, {ours / max(rivals):.4f} of the "
            f"best climb; the worst climb had {min(rivals) / max(rivals):.3f}",
            flush=True,
        )


def _climb(scenario, cover, budget, random):
    wood = 4 * cover.reshape(4, 5, 6, 5).sum(axis=(1, 3)).ravel().clip(1e-9)

    def reds(shares):
        effort = np.kron((shares * budget / wood).clip(0, 4).reshape(4, 6), np.ones((5, 5)))
        return float(gridsim.run(scenario, set={"cull_G": effort}).red_zone_total[0, -1])

    found = minimize(
        lambda shares: -np.log(reds(shares) + 1e-30),
        random.dirichlet(np.full(24, 0.4)),
        method="SLSQP",
        bounds=[(0, 4 * each / budget) for each in wood],
        constraints={"type": "ineq", "fun": lambda shares: 1 - shares.sum()},
        options={"eps": 1e-3, "ftol": 1e-5, "maxiter": 25},
    )
    return reds(found.x / max(found.x.sum(), 1))


def noise():
    """The corridors with whole animals, against the plan that is best for the equations."""
    scenario = corridor_scenario(run={"duration": 60, "seed": 1})
    exact, _ = timed(scenario, 15, **BLOCKS)
    found, seconds = timed(scenario, 15, replicates=200, **BLOCKS)
    both = gridsim.compare(exact.scenario, found.scenario, zone="reserve", replicates=200)
    print(f"noise: {seconds:.0f} s\n{found.returns}\n{both.table.head(2).to_string()}")


def scotland():
    south = [0, 520_000, 480_000, 720_000]
    keys = {
        "landscape.resolution": 10_000,
        "landscape.crop": [50_000, 540_000, 420_000, 980_000],
        "initial": {
            "S_G": {"value": "0.8 * K_G", "zone": south},
            "S_R": [{"value": "K_R", "zone": {"shape": south, "outside": True}}],
        },
        "release": [{"zone": south, "animals": {"I_G": 200}}],
        "barrier": [],
        "dispersal": {"diffusivity": 6, "interval": 0.25},
        "parameters": {},
        "zones": {"highlands": [100_000, 780_000, 420_000, 980_000]},
        "costs": {"currency": "£", "cull_G": 400},
        "run": {"start": 2026, "duration": 50, "stochastic": True, "seed": 1},
    }
    scenario = gridsim.load_scenario("britain-history", keys)
    found, seconds = timed(scenario, 400_000, zone="highlands", units=40_000)
    print(f"scotland: {seconds:.0f} s, {len(found.units)} units, {found.runs} runs")
    print(found.returns, *found.findings, sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ("corridors", "landscapes", "noise", "scotland"):
        globals()[name]()
