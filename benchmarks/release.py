"""Times this gridsim beside release 1.0, taking turns, on the cases where users wait.

Usage: python benchmarks/release.py [--land-systems FILE.tif] [--rounds N] [CASE ...]
The release comes from the git history. For the map, see `regional.py`.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "6cf41db"
CASES = "ensemble", "stochastic-britain", "busy", "fine-tiles", "isles"


@contextmanager
def released_checkout():
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])  # noqa: S607
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def work_of(case, land_systems):
    import busy_case
    import regional

    import gridsim

    match case:
        case "ensemble":
            return partial(gridsim.sweep, "grid-11x11", replicates=200, set={"run.seed": 1})
        case "stochastic-britain":
            return partial(gridsim.run, "britain", set={"run.stochastic": True, "run.seed": 1})
        case "busy":
            return partial(gridsim.run, busy_case.scenario())
        case "fine-tiles":
            return partial(gridsim.run, busy_case.on_fine_tiles())
    return partial(gridsim.run, regional.scenario(land_systems, *regional.DIFFUSING))


def serve(case, land_systems):
    """Does the work once for each line read, and prints the seconds that it took."""
    warnings.simplefilter("ignore")
    work = work_of(case, land_systems)
    for _ in sys.stdin:
        began = time.perf_counter()
        work()
        print(time.perf_counter() - began, flush=True)


def compare(case, checkouts, options):
    command = [sys.executable, __file__, "--serve", f"--land-systems={options.land_systems}", case]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(each)}, **pipes)
        for each in checkouts
    ]
    times = [[] for _ in servers]
    # The first round loads the kernels. The long case has only that, so run it when they are kept.
    rounds = {"isles": 1, "busy": 8 * options.rounds}.get(case, 1 + options.rounds)
    for _ in range(rounds):
        for server, own in zip(servers, times, strict=True):
            print(file=server.stdin)
            own.append(float(server.stdout.readline()))
    for server in servers:
        server.communicate()
    then, now = map(min, times)
    print(f"{case:20}{then:9.3f}{now:9.3f}{then / now:8.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--land-systems", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.cases[0], options.land_systems)
        return
    with released_checkout() as release:
        print(f"{'best seconds':20}{'1.0':>9}{'now':>9}{'ratio':>8}")
        for case in options.cases or CASES[: None if options.land_systems else -1]:
            compare(case, [release, ROOT], options)


if __name__ == "__main__":
    main()
