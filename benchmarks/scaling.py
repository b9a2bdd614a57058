"""Time and memory for each tile as the grid grows, and as frames are added."""

import os
import sys
import tempfile
import time
from pathlib import Path

import busy_case
from measuring import in_a_process

import gridsim

SIDES = (512, 1024, 2048, 5024)
YEARS = 4


def run_once(side, save_every):
    """In a process of its own. Prints the run's seconds."""
    scenario = busy_case.scenario(side, run={"duration": YEARS, "save_every": save_every})
    with tempfile.TemporaryDirectory() as folder:
        gridsim.run(busy_case.scenario(96), Path(folder, "warm.nc")).close()
        began = time.perf_counter()
        gridsim.run(scenario, Path(folder, "run.nc")).close()
        print(time.perf_counter() - began)


def measure(side, save_every=YEARS):
    _, peak, printed = in_a_process(__file__, side, save_every, env=os.environ)
    return float(printed), peak


def main():
    measure(32)  # compiles
    _, interpreter = measure(32)
    print(f"The interpreter and libraries: {interpreter / 1e6:.0f} MB")
    for side in SIDES:
        seconds, peak = measure(side)
        each = seconds / side**2 * 1e9, (peak - interpreter) / side**2
        print(f"{side**2:>12,} tiles: {each[0]:.0f} ns and {each[1]:.0f} bytes a tile", flush=True)
    for frames in (10, 200):
        _, peak = measure(SIDES[0], YEARS / frames)
        print(f"{SIDES[0] ** 2:,} tiles, {frames} frames: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    run_once(int(sys.argv[1]), float(sys.argv[2])) if sys.argv[1:] else main()
