"""The error at default settings on variations of *busy*, with other maps and parameters."""

import busy_case
import numpy as np

import gridsim


def variation(seed):
    random = np.random.default_rng(seed)
    y, x = np.mgrid[: busy_case.SIDE, : busy_case.SIDE]
    across, down = random.uniform(4, 15, 2)
    hills = random.uniform(0.1, 0.35) * np.sin(x / across) * np.cos(y / down)
    speckle = random.uniform(0.05, 0.2) * random.uniform(-1, 1, x.shape)
    defaults = gridsim.load_model("squirrelpox").defaults
    return {
        "landscape.habitat": random.uniform(0.7, 0.9) + hills + speckle,
        "dispersal.fraction": random.uniform(0.1, 0.4),
        "c_R": random.uniform(0.5, 1.65),
        **{
            name: defaults[name] * random.uniform(0.75, 1.25) for name in ("beta", "alpha", "gamma")
        },
        "run.precision": "float64",
    }


def main():
    errors = []
    for seed in range(30):
        scenario = busy_case.scenario().with_values(variation(seed))
        runs = gridsim.run(scenario), gridsim.run(scenario, set={"run.tolerance": 1e-11})
        errors.append(abs(np.subtract(*map(busy_case.frames_of, runs))).max())
    print("Largest error in any compartment, tile and tenth year, for each variation:")
    print(" ".join(f"{each:.1e}" for each in sorted(errors)))


if __name__ == "__main__":
    main()
