"""Times this gridsim beside an earlier release, taking turns, on the cases where users wait.

Usage: python benchmarks/release.py [--release 1.1] [--land-systems FILE] [--rounds N] [CASE ...]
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
RELEASES = {"1.0": "6cf41db", "1.1": "1fac929"}
QUICK = "square", "grid", "busy"
CASES = *QUICK, "ensemble", "uncertain", "values", "stochastic-britain", "fine-tiles", "isles"


@contextmanager
def released_checkout(release="1.0"):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASES[release]])  # noqa: S607
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def work_of(case, land_systems):
    import busy_case
    import regional

    import gridsim

    match case:
        case "square":
            return partial(gridsim.run, "single-square")
        case "grid":
            return partial(gridsim.run, "grid-11x11")
        case "ensemble":
            return partial(gridsim.sweep, "grid-11x11", replicates=200, set={"run.seed": 1})
        case "uncertain":
            keys = {"run.seed": 1, "run.stochastic": True, "uncertain.beta.uniform": [0.5, 0.9]}
            return partial(gridsim.sweep, "grid-11x11", replicates=200, set=keys)
        case "values":
            values = [0.5 + each / 500 for each in range(200)]
            return partial(gridsim.sweep, "grid-11x11", {"beta": values})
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
    rounds = 1 if case == "isles" else 8 * options.rounds if case in QUICK else 1 + options.rounds
    for _ in range(rounds):
        for server, own in zip(servers, times, strict=True):
            print(file=server.stdin)
            own.append(float(server.stdout.readline()))
    for server in servers:
        server.communicate()
    then, now = map(min, times)
    print(f"{case:20}{then:9.4f}{now:9.4f}{then / now:8.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--release", choices=RELEASES, default="1.0")
    parser.add_argument("--land-systems", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.cases[0], options.land_systems)
        return
    with released_checkout(options.release) as release:
        print(f"{'best seconds':20}{options.release:>9}{'now':>9}{'ratio':>8}")
        for case in options.cases or CASES[: None if options.land_systems else -1]:
            compare(case, [release, ROOT], options)


if __name__ == "__main__":
    main()
