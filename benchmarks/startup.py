"""How long the commands take from a cold start, beside release 1.0, and from a warm one."""

import os
import tempfile

from measuring import in_a_process
from release import ROOT, released_checkout

FIRST_RUNS = [
    "run grid-11x11",
    "run grid-11x11 --set run.stochastic=true",
    "run grid-11x11 --set landscape.shape=[100,100] --set run.duration=2",
    "run grid-11x11 --set landscape.shape=[100,100] --set run.duration=2 "
    "--set dispersal.interval=0.02",
]


def seconds(line, checkout, folder):
    env = os.environ | {"GRIDSIM_CACHE": folder, "PYTHONPATH": str(checkout)}
    output = ["-o", f"{folder}/run.nc", "--overwrite"] if line.startswith("run") else []
    return in_a_process("-P", "-m", "gridsim", *line.split(), *output, env=env)[0]


def from_cold(line, checkout):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(line, checkout, folder)


with released_checkout() as release:
    for line in FIRST_RUNS:
        turns = [[from_cold(line, each) for each in (release, ROOT)] for _ in range(2)]
        then, now = map(min, zip(*turns, strict=True))
        print(f"gridsim {line}, the first time: {now:.1f} s, {now / then:.2f} of 1.0's", flush=True)
with tempfile.TemporaryDirectory() as folder:
    for line in ("run single-square", "--help"):
        print(f"gridsim {line}: {min(seconds(line, ROOT, folder) for _ in range(4)):.2f} s")
