"""Times the default threads against one, while another program keeps a core busy."""

import subprocess
import sys
import warnings
from functools import partial

import busy_case
from measuring import best_time

import gridsim

CASES = {
    "britain-history": gridsim.load_scenario("britain-history"),
    "busy": busy_case.scenario(),
    "fine tiles": busy_case.on_fine_tiles(),
}

warnings.simplefilter("ignore")
for name, scenario in CASES.items():
    gridsim.run(scenario)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            turns = [
                [best_time(partial(gridsim.run, scenario, threads=n), 3, 1) for n in (1, None)]
                for _ in range(2)
            ]
        finally:
            other.kill()
    one, usual = (sum(each) / len(turns) for each in zip(*turns, strict=True))
    print(f"{name:18}one thread {one:.2f} s, the default {usual:.2f} s: {usual / one:.2f}")
