"""Times whole commands on Britain and Ireland at 1 km, with their peak memory.

Usage: python benchmarks/regional.py LAND_SYSTEMS.tif
The map is that of Dou et al. (2021, doi:10.34894/XNC5KA), cut to the British Isles, in EPSG:3035.
"""

import sys
import tempfile
from pathlib import Path

from measuring import in_a_process

import gridsim

HABITAT = {
    **dict.fromkeys([41, 42, 43], 1.0),
    **dict.fromkeys([71, 72, 74, 75], 0.6),
    **dict.fromkeys([731, 732, 733], 0.3),
    **dict.fromkeys([21, 22, 23], 0.2),
    **dict.fromkeys([31, 32, 51, 52, 53, 61, 62, 63], 0.1),
    **dict.fromkeys([11, 12, 13, 80, 90], 0.02),
}
DIFFUSING = {"diffusivity": 17.9}, {"duration": 150, "save_every": 5}
CASES = {
    "100 years, fraction 0.2": ({"fraction": 0.2}, {"duration": 100, "save_every": 10}),
    "150 years, diffusivity 17.9": DIFFUSING,
}


def scenario(land_systems, dispersal, run):
    releases = [
        each.model_dump(exclude_none=True) for each in gridsim.load_scenario("britain").release
    ]
    releases[2] |= {"lon": -4.80}  # At 1 km, Loch Long's own tile is water.
    return gridsim.Scenario(
        model="squirrelpox",
        landscape={"habitat": land_systems.resolve(), "classes": HABITAT},
        dispersal=dispersal,
        initial={"S_R": "K_R"},
        release=releases,
        run={"start": 1876, **run},
    )


def main(land_systems):
    for name, keys in CASES.items():
        case = scenario(land_systems, *keys)
        gridsim.run(case, set={"run.duration": 1, "release": []})  # compiles
        with tempfile.TemporaryDirectory() as folder:
            file, output = (
                gridsim.save_scenario(case, f"{folder}/run.toml"),
                Path(folder, "run.nc"),
            )
            seconds, peak, printed = in_a_process("-m", "gridsim", "run", file, "-o", output)
            size = output.stat().st_size
        print(
            f"{name}: {seconds:.1f} s, {peak / 1e6:.0f} MB of memory, a file of {size / 1e6:.0f} MB"
        )
        print("    " + printed.splitlines()[2], flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
