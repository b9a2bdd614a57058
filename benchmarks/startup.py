"""How long the commands take from a cold start, beside release 1.1, and from a warm one."""

import os
import signal
import subprocess
import sys
import tempfile
import time

import psutil
from measuring import in_a_process
from release import ROOT, released_checkout

TURNS = int(sys.argv[1]) if sys.argv[1:] else 2
FIRST_RUNS = [
    "run grid-11x11",
    "run grid-11x11 --set run.stochastic=true",
    "run grid-11x11 --set landscape.shape=[100,100] --set run.duration=2",
    "run grid-11x11 --set landscape.shape=[100,100] --set run.duration=2 "
    "--set dispersal.interval=0.02",
    "run grid-11x11 --set run.stochastic=true --set landscape.resolution=2000 "
    "--set neighbourhood.force=2000",
]


def seconds(line, checkout, folder):
    env = os.environ | {"GRIDSIM_CACHE": folder, "PYTHONPATH": str(checkout)}
    output = ["-o", f"{folder}/run.nc", "--overwrite"] if line.startswith("run") else []
    return in_a_process("-P", "-m", "gridsim", *line.split(), *output, env=env)[0]


def from_cold(line, checkout):
    with tempfile.TemporaryDirectory() as folder:
        return seconds(line, checkout, folder)


def interrupted(after):
    """The seconds that a first run takes to end after Ctrl-C, and the processes that it leaves."""
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(
            [sys.executable, "-m", "gridsim", *FIRST_RUNS[1].split(), "-o", f"{folder}/run.nc"],
            env=os.environ | {"GRIDSIM_CACHE": folder},
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        time.sleep(after)
        children, began = process.children(), time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        return time.perf_counter() - began, sum(each.is_running() for each in children)


waits, left = zip(*map(interrupted, (2.5, 4, 5.5)), strict=True)
print(f"Ctrl-C while compiling: at most {max(waits):.2f} s, leaving {sum(left)} processes")
with released_checkout("1.1") as release:
    for line in FIRST_RUNS:
        turns = [[from_cold(line, each) for each in (release, ROOT)] for _ in range(TURNS)]
        then, now = map(min, zip(*turns, strict=True))
        print(f"gridsim {line}, the first time: {now:.1f} s, {now / then:.2f} of 1.1's", flush=True)
with tempfile.TemporaryDirectory() as folder:
    for line in ("run single-square", "--help"):
        print(f"gridsim {line}: {min(seconds(line, ROOT, folder) for _ in range(4)):.2f} s")
