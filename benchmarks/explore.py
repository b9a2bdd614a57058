"""How quickly the page answers, in headless Chromium. It needs the test extra.

Usage: python benchmarks/explore.py [RERUNS]
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import psutil
from playwright.sync_api import sync_playwright

# Gives the seconds from a slider's move to the whole of the new curves.
MOVE = """async (value) => {
  const slider = document.querySelector("[data-slider='parameters.beta']");
  const [old, began] = [page.watching.run, performance.now()];
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  const isNew = (run) => run !== old && run.frames.length === run.times.length;
  while (!isNew(page.watching.run)) await new Promise((next) => setTimeout(next, 2));
  return (performance.now() - began) / 1000;
}"""
# Gives the seconds from a click to the second frame, and then the frames a second.
PLAY = """async () => {
  const [began, shown] = [performance.now(), new Map()];
  document.querySelector("[data-name=britain-history]").click();
  while (shown.size < 120 && performance.now() - began < 120000) {
    await new Promise(requestAnimationFrame);
    const year = document.querySelector("#year").textContent;
    if (page.watching.run && !shown.has(year)) shown.set(year, performance.now());
  }
  const times = [...shown.values()];
  return [(times[1] - began) / 1000, (1000 * (times.length - 2)) / (times.at(-1) - times[1])];
}"""


@contextmanager
def serving(tab, **environment):
    line = [sys.executable, "-m", "gridsim", "explore", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with (
        tempfile.TemporaryDirectory() as folder,
        psutil.Popen(line, cwd=folder, env=os.environ | environment, **pipes) as server,
    ):
        try:
            tab.goto(server.stdout.readline().split()[-1])
            tab.wait_for_selector("[data-name=stronghold]")
            yield server
        finally:
            server.kill()


def show(tab, name):
    if not tab.is_visible("#start"):
        tab.click("#open")
    tab.click(f"[data-name={name}]")
    tab.wait_for_selector("#start", state="hidden")
    tab.wait_for_selector("#status:text-is('Up to date')", timeout=120_000)
    tab.fill("#time", "30")


def megabytes(tab, server):
    tab.request_gc()
    return server.memory_info().rss // 10**6, tab.evaluate(
        "performance.memory.usedJSHeapSize"
    ) // 10**6


def main(reruns=500):
    with sync_playwright() as playwright:
        options = {
            "executable_path": shutil.which("chromium"),
            "args": ["--enable-precise-memory-info"],
        }
        tab = playwright.chromium.launch(**options).new_page()
        with serving(tab) as server:
            for name in ("stronghold", "grid-11x11"):
                show(tab, name)
                times = []
                for turn in range(10):
                    times.append(tab.evaluate(MOVE, 0.5 + turn / 100))
                    time.sleep(0.3)
                print(f"{name}: median {statistics.median(times):.2f} s, worst {max(times):.2f} s")
            for turn in range(reruns + 1):
                tab.evaluate(MOVE, 0.6 + turn % 30 / 100)
                if turn in (reruns // 10, reruns):
                    print(
                        f"after {turn} reruns, MB in the server and the page:",
                        megabytes(tab, server),
                    )
        for turn in ("the first time", "again"):
            with serving(tab):
                print(
                    "britain-history, {}: plays after {:.1f} s, at {:.0f} frames a second".format(
                        turn, *tab.evaluate(PLAY)
                    )
                )
        with tempfile.TemporaryDirectory() as empty, serving(tab, GRIDSIM_CACHE=empty):
            tab.click("[data-name=stronghold]")
            tab.wait_for_selector("#status:has-text('Getting ready')")
            began = time.perf_counter()
            tab.click("[data-tool=release]")
            tab.click("#stage")
            tab.wait_for_selector("[data-key='release.1.time']")
            print(f"while compiling, a release is drawn in {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
