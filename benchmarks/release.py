"""Times this gridsim beside an earlier release, taking turns, on the cases where users wait.

Usage: python benchmarks/release.py [--release 1.1] [--land-systems FILE] [--rounds N] [CASE ...]
The release comes from the git history. For the map, see `regional.py`.
"""

import argparse
import io
import os
import re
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
CASES = (
    *QUICK,
    *("ensemble", "uncertain", "values", "neighbourhoods", "epidemics", "optimise"),
    *("history", "history-command", "stochastic-britain", "fine-tiles", "isles"),
)


@contextmanager
def released_checkout(release="1.0"):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASES[release]])  # noqa: S607
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def tutorial_search():
    """That of 1.1's tutorial, which both releases can make. It prints how good its plan is."""
    import gridsim

    show = ["git", "-C", ROOT, "show", f"{RELEASES['1.1']}:docs/tutorial.md"]
    page = subprocess.check_output(show, text=True)
    os.chdir(tempfile.mkdtemp())
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    Path("nothing.toml").write_text(re.search(r"file=nothing.toml\n(.*?)```", page, re.S)[1])
    options = {"zone": "reserve", "units": 8000, "runs": 400, "replicates": 40}

    def search():
        found = gridsim.optimise("nothing.toml", {"cull_G": (0, 4)}, 6000, **options)
        print(f"{found.returns.loc[(6000, 'best'), 'value']:.0f} reds", file=sys.stderr)

    return search


def command(*words):
    output = ["-o", f"{tempfile.mkdtemp()}/run.nc", "--overwrite"]
    line = [sys.executable, "-P", "-m", "gridsim", *words, *output]
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # An installed package has its bytecode.
    return partial(subprocess.run, line, check=True, capture_output=True, env=env)


def work_of(case, land_systems):
    import busy_case
    import neighbourhoods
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
        case "neighbourhoods" | "epidemics":
            keys = neighbourhoods.ALL | {"landscape.cover": neighbourhoods.COVER[:60, :60]}
            if case == "epidemics":  # The virus is never allowed to die out.
                keys |= {"release.0.time": 0, "release.0.every": 0.5, "run.duration": 4}
            return partial(gridsim.sweep, neighbourhoods.SCENARIO, replicates=20, set=keys)
        case "optimise":
            return tutorial_search()
        case "history":
            return partial(gridsim.run, "britain-history")
        case "history-command":
            return command("run", "britain-history")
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
    line = [sys.executable, __file__, "--serve", f"--land-systems={options.land_systems}", case]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    servers = [
        subprocess.Popen(line, env=os.environ | {"PYTHONPATH": str(each)}, **pipes)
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
    parser.add_argument("--release", choices=RELEASES, default="1.1")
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
