"""The largest error at default settings, in any compartment, tile and year, on random maps.

Usage: python benchmarks/accuracy.py [MAPS]
Even-numbered maps are smooth, as *busy* is. Odd ones are rough, with scattered outbreaks.
"""

import sys

import busy_case
import numpy as np

import gridsim

SIDE = 96
PRECISIONS = "float32", "float64"


def smooth_map(random):
    y, x = np.mgrid[:SIDE, :SIDE]
    across, down = random.uniform(4, 15, 2)
    hills = random.uniform(0.1, 0.35) * np.sin(x / across) * np.cos(y / down)
    speckle = random.uniform(0.05, 0.2) * random.uniform(-1, 1, x.shape)
    return {"landscape.habitat": random.uniform(0.7, 0.9) + hills + speckle}


def rough_map(random):
    habitat = random.uniform(random.uniform(0.02, 0.4), random.uniform(1, 1.5), (SIDE, SIDE))
    outbreaks = random.random((SIDE, SIDE)) < random.uniform(0.0005, 0.01)
    return {"landscape.habitat": habitat, "initial.I_G": 2.0 * outbreaks}


def variation(seed):
    random = np.random.default_rng(seed)
    keys = rough_map(random) if seed % 2 else smooth_map(random)
    defaults = gridsim.load_model("squirrelpox").defaults
    for name in ("beta", "alpha", "gamma"):
        keys[name] = defaults[name] * random.uniform(0.75, 1.25)
    keys |= {"dispersal.fraction": random.uniform(0.1, 0.4), "c_R": random.uniform(0.5, 1.65)}
    keys |= {"run.save_every": 1}
    return busy_case.scenario(SIDE).with_values(keys)


def errors_of(scenario):
    """For each precision. The default takes its steps in float32 where it can."""
    exact = gridsim.run(scenario, set={"run.tolerance": 1e-9, "run.precision": "float64"})
    runs = (gridsim.run(scenario, set={"run.precision": each}) for each in PRECISIONS)
    return [abs(busy_case.frames_of(run) - busy_case.frames_of(exact)).max() for run in runs]


def main(maps):
    errors = np.array([errors_of(variation(seed)) for seed in range(maps)])
    for precision, column in zip(PRECISIONS, errors.T, strict=True):
        for name, own in (("smooth", column[::2]), ("rough", column[1::2])):
            figures = f"median {np.median(own):.1e}, largest {own.max():.1e}"
            print(f"{precision}, {len(own)} {name} maps: {figures}")
    failed = np.flatnonzero(errors.max(axis=1) > busy_case.ACCURACY)
    if failed.size:
        raise SystemExit(f"Maps {failed.tolist()} are over {busy_case.ACCURACY:g} animals off.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
