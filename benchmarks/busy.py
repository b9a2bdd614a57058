"""Times *busy* in gridsim and its peers, each at the cheapest setting that is accurate enough.

Usage: python benchmarks/busy.py [PEER ...]
"""

import sys
import time
from functools import partial

import busy_case
import numpy as np
from peers import PEERS, THREADS

import gridsim

FIRST_GUESS = 53
ROUNDS = 40
SECONDS_EACH = 5


def fewest_steps(run, error_of, steps):
    """Walk from a guess to the fewest steps a year that meet the accuracy."""
    while not error_of(run(steps)) <= busy_case.ACCURACY:
        steps += 1
    while error_of(run(steps - 1)) <= busy_case.ACCURACY:
        steps -= 1
    return steps


def converged(scenario):
    return gridsim.run(scenario, set={"run.tolerance": 1e-11, "run.precision": "float64"})


def our_contenders(scenario):
    habitat = busy_case.habitat()
    managed = busy_case.scenario(
        parameters={"K_G": 80 * habitat.T**0.3, "K_R": 60 * habitat[::-1] ** 0.3},
        change=[{"start": 5, "zone": [64, 64, 192, 192], "set": {"cull_G": 0.5}}],
    )
    cases = {
        "gridsim": ("defaults", scenario, None),
        "gridsim, all in float64": (
            "precision",
            scenario.with_values({"run.precision": "float64"}),
            None,
        ),
        "gridsim, one thread": ("defaults", scenario, 1),
        "gridsim, 2 maps and a cull": ("defaults", managed, None),
    }
    for name, (setting, case, threads) in cases.items():
        run = partial(gridsim.run, case, threads=threads)
        error = abs(busy_case.frames_of(run()) - busy_case.frames_of(converged(case))).max()
        yield name, setting, error, run


def peer_contenders(names, reference):
    def error_of(frames):
        return np.abs(frames - reference).max()

    steps = None
    for name in names:
        try:
            run = PEERS[name]()
        except ImportError as missing:
            print(f"{name} is left out: {missing}")
            continue
        # They all use RK4, so one search serves for all that it leaves accurate enough.
        error = error_of(run(steps)) if steps else np.inf
        if not error <= busy_case.ACCURACY:
            steps = fewest_steps(run, error_of, steps or FIRST_GUESS)
            error = error_of(run(steps))
        yield name, f"{steps} steps a year", error, partial(run, steps)


def main(names):
    scenario = busy_case.scenario()
    exact = converged(scenario)
    reds, greys = float(exact.red_total[-1]), float(exact.grey_total[-1])
    assert (round(reds, 1), round(greys, 1)) == (242034.6, 3371840.5), (reds, greys)
    contenders = [*our_contenders(scenario), *peer_contenders(names, busy_case.frames_of(exact))]
    times = {name: [] for name, *_ in contenders}
    # Taking turns gives every contender the same share of a machine's quiet spells.
    for _ in range(ROUNDS):
        for name, _, error, run in contenders:
            assert error <= busy_case.ACCURACY, (name, error)
            if sum(times[name]) < SECONDS_EACH:
                time.sleep(0.05)  # lets the last contender's threads stop spinning
                began = time.perf_counter()
                run()
                times[name].append(time.perf_counter() - began)
    print(f"{THREADS} threads. Seconds, and their ratio to gridsim's.")
    print(f"{'':28}{'setting':>16}{'error':>9}{'runs':>6}{'best':>15}{'median':>15}")
    for name, setting, error, _ in contenders:
        figures = [(pick(times[name]), pick(times["gridsim"])) for pick in (min, np.median)]
        shown = "".join(f"{theirs:8.3f}{theirs / ours:7.2f}" for theirs, ours in figures)
        print(f"{name:28}{setting:>16}{error:9.1e}{len(times[name]):6}{shown}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(PEERS))
