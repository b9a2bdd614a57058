"""Tries the tests' invariants on thousands of random scenarios.

    python benchmarks/combinations.py 0 2000      all of them, which takes some hours
    python benchmarks/combinations.py 0 2000 2    conservation, and two others for each scenario

It prints each seed that breaks one. Give that seed alone to see its keys and the whole error.
"""

import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path
from pprint import pprint

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from invariants import faults_of  # noqa: E402
from random_scenarios import RandomScenario  # noqa: E402


def main(first, stop=None, sample=None):
    counts = Counter()
    for seed in range(first, stop or first + 1):
        with tempfile.TemporaryDirectory() as folder:
            if stop is None:
                pprint(RandomScenario(seed, Path(folder)).keys, sort_dicts=False, width=100)
            try:
                faults = faults_of(seed, Path(folder), sample)
            except Exception as error:
                faults = {"what_check_accepts_runs": error}
        counts["refused" if faults is None else "broken" if faults else "sound"] += 1
        if sum(counts.values()) % 25 == 0:
            print(f"To seed {seed}: {dict(counts)}", flush=True)
        for name, error in (faults or {}).items():
            print(seed, name, type(error).__name__, " ".join(str(error).split())[:200], flush=True)
            if stop is None:
                traceback.print_exception(error)
    print(dict(counts))
    return counts["broken"] > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
