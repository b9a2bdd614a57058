"""On one core: the share of the measured peak arithmetic rate reached in float64 on *busy*.

It also checks that the kernel's machine code is vector instructions.
"""

import os
import re
import sys
import tempfile
import time
from collections import Counter

import busy_case
import numba
from measuring import best_time

import gridsim
from gridsim.engine import stepper
from gridsim.engine.codegen import cache, source
from gridsim.engine.simd.memory import peek, poke
from gridsim.engine.simd.processor import WIDTH
from gridsim.engine.workers import aligned_zeros

STEP = "    take_stages(work, scratch.slots, busy, span, limits)\n"


@numba.njit(fastmath={"contract"})
def multiply_and_add(array, times):
    numbers = peek(array, 0, 12)
    for _ in range(times):
        numbers = numbers * 0.999 + 0.001
    poke(array, 0, numbers)


def peak_rate():
    array, times = aligned_zeros(12, WIDTH), 20_000_000
    return 2 * array.size * times / best_time(lambda: multiply_and_add(array, times), 40)


def main():
    usual_template, usual_advance = source.template, stepper.Stepper.advance
    spent = Counter()

    def counting(name):
        return usual_template(name).replace(STEP, STEP + "    scratch.failed_step[1, 0] += busy\n")

    def timed(self, *arguments, **keywords):
        ((scratch,),) = (each.scratch(1) for each in self._method.kernels)
        began, scratch.failed_step[1, 0] = time.perf_counter(), 0
        sums = usual_advance(self, *arguments, **keywords)
        spent.update(seconds=time.perf_counter() - began, steps=scratch.failed_step[1, 0])
        return sums

    source.template, stepper.Stepper.advance = counting, timed
    scenario, runs = busy_case.scenario().with_values({"run.precision": "float64"}), []
    for _ in range(20):
        spent.clear()
        gridsim.run(scenario, threads=1)
        runs.append((spent["seconds"], spent["steps"] * WIDTH))
    seconds, steps = min(runs)

    kernel = next(kernel for text, kernel in cache._loaded.items() if "take_stages" in text)
    (stages,) = sys.modules[kernel.py_func.__module__].take_stages.inspect_llvm().values()
    stages = re.search(r"^define [^\n]*take_stages.*?^}", stages, re.M | re.S)[0]
    operations = len(re.findall(rf"= f(?:add|sub|mul|div) [a-z ]*<{WIDTH} x double>", stages))
    rate, peak = operations * steps / seconds, peak_rate()
    print(
        f"{steps / busy_case.SIDE**2 / busy_case.YEARS:.2f} steps a tile-year, idle lanes included"
    )
    print(f"{operations} operations and {seconds / steps * 1e9:.1f} ns a step")
    print(f"{rate / 1e9:.1f} GFLOP/s, of a peak of {peak / 1e9:.1f}: {rate / peak:.0%}")
    (code,) = kernel.inspect_asm().values()
    kinds = Counter(re.findall(r"\bv(?:fn?m(?:add|sub)\d+|add|sub|mul|div)([ps])d\b", code))
    print(f"x86 arithmetic instructions: {kinds['p']} vector, {kinds['s']} scalar")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ[
        "GRIDSIM_CACHE"
    ]:  # only fresh code can be read
        main()
