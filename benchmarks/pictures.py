"""Times `gridsim animate`, start-up included, on britain and on 100 frames of a million tiles.

Usage: python benchmarks/pictures.py
"""

import tempfile
from pathlib import Path

import busy_case
from measuring import in_a_process

import gridsim

COMMAND = "from gridsim.cli import main; main()"


def measure(name, scenario, folder, target):
    result = folder / "result.nc"
    gridsim.run(scenario, result, overwrite=True).close()
    for command, suffix in (("animate", ".gif"), ("animate", ".mp4"), ("report", ".html")):
        output = result.with_suffix(suffix)
        seconds, peak, _ = in_a_process("-c", COMMAND, command, result, "-o", output, "--overwrite")
        print(
            f"{name:28} {suffix:5} {seconds:5.1f} s {peak / 1e6:5.0f} MB of memory, "
            f"a file of {output.stat().st_size / 1e6:4.1f} MB"
            + f"  (target: {target})"
            * (suffix == ".gif"),
            flush=True,
        )


def main():
    million = busy_case.scenario(1000, run={"duration": 49.5, "save_every": 0.5})
    with tempfile.TemporaryDirectory() as folder:
        measure("britain, 101 frames", "britain", Path(folder), "15 s")
        measure("a million tiles, 100 frames", million, Path(folder), "60 s and 1 GB")


if __name__ == "__main__":
    main()
