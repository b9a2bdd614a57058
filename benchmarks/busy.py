"""Times *busy* in gridsim and its peers, each at the cheapest setting that is accurate enough.

Usage: python benchmarks/busy.py [PEER ...]
"""

import sys
import time

import busy_case
import numpy as np
from measuring import best_time
from peers import PEERS, THREADS

import gridsim

FIRST_GUESS = 56


def fewest_steps(run, error_of, steps):
    """Walk from a guess to the fewest steps a year that meet the accuracy."""
    while not error_of(run(steps)) <= busy_case.ACCURACY:
        steps += 1
    while error_of(run(steps - 1)) <= busy_case.ACCURACY:
        steps -= 1
    return steps


def main(names):
    scenario = busy_case.scenario()
    exact = gridsim.run(scenario, set={"run.tolerance": 1e-11, "run.precision": "float64"})
    reds, greys = float(exact.red_total[-1]), float(exact.grey_total[-1])
    assert (round(reds, 1), round(greys, 1)) == (242034.6, 3371840.5), (reds, greys)
    reference = busy_case.frames_of(exact)

    def error_of(frames):
        return np.abs(frames - reference).max()

    error = error_of(busy_case.frames_of(gridsim.run(scenario)))
    assert error <= busy_case.ACCURACY, error
    ours = best_time(lambda: gridsim.run(scenario), repeats=15)
    print(f"{THREADS} threads\n{'':12}{'setting':>18}{'error':>10}{'seconds':>10}{'ratio':>8}")
    print(f"{'gridsim':12}{'defaults':>18}{error:10.1e}{ours:10.3f}{1:8.2f}", flush=True)
    steps = None
    for name in names:
        try:
            run = PEERS[name]()
        except ImportError as missing:
            print(f"{name:12}not installed ({missing.name})")
            continue
        # They all use RK4, so one search serves.
        steps = steps or fewest_steps(run, error_of, FIRST_GUESS)
        error = error_of(run(steps))
        assert error <= busy_case.ACCURACY, (name, error)
        seconds = best_time(lambda: run(steps), repeats=15)  # noqa: B023
        setting = f"{steps} steps a year"
        print(
            f"{name:12}{setting:>18}{error:10.1e}{seconds:10.3f}{seconds / ours:8.2f}", flush=True
        )
        time.sleep(0.5)  # lets its idle threads stop spinning


if __name__ == "__main__":
    main(sys.argv[1:] or list(PEERS))
