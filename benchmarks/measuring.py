"""What the benchmarks share."""

import sys
import tempfile
import time

import psutil


def best_time(work, repeats=7, budget=10.0):
    """The shortest of several warm runs, stopping early once `budget` seconds are spent."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def in_a_process(*arguments, env=None):
    """Run Python with these arguments. Gives seconds, peak memory in bytes, and what it printed."""
    with tempfile.TemporaryFile("w+") as printed:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=printed, env=env)
        while process.poll() is None:
            peak = max(peak, _peak_memory(process))
            time.sleep(min((time.perf_counter() - began) / 100, 0.1))  # so as not to disturb it
        seconds = time.perf_counter() - began
        if process.returncode:
            raise SystemExit(f"{arguments} failed")
        printed.seek(0)
        return seconds, peak, printed.read()


def _peak_memory(process):
    try:
        if psutil.LINUX:
            with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
                return max(
                    [int(line.split()[1]) * 1024 for line in status if "VmHWM" in line] + [0]
                )
        return process.memory_info().rss
    except (OSError, psutil.Error):
        return 0
