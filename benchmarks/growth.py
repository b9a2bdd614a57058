"""How memory grows with replicates, and time with zones."""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

from measuring import best_time, in_a_process

import gridsim

CULLED = gridsim.Scenario(
    model="squirrelpox",
    landscape={"shape": [100, 100]},
    parameters={"cull_G": 1},
    initial={"S_G": 0.05},
    run={"duration": 1, "seed": 1},
)
INVADED = gridsim.Scenario(
    model="squirrelpox",
    landscape={"shape": [60, 60]},
    dispersal={"fraction": 0.3},
    initial={"S_R": "K_R"},
    release=[{"row": 59, "col": 0, "animals": {"S_G": 100}}],
    run={"duration": 15},
)


def run_and_summarise(zones, output):
    boxes = {f"zone {at}": [at % 60, at // 60] * 2 for at in range(zones)}
    with gridsim.run(INVADED, output, set={"zones": boxes}, overwrite=True) as result:
        gridsim.summarise(result)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        gridsim.sweep(CULLED, replicates=int(sys.argv[1]))
        sys.exit()
    in_a_process(__file__, 2)  # compiles
    for replicates in (100, 1000):
        print(f"{replicates:,} replicates: {in_a_process(__file__, replicates)[1] / 1e6:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        for zones in (300, 3000):
            seconds = best_time(partial(run_and_summarise, zones, Path(folder, "zones.nc")), 3, 60)
            print(f"{zones:,} zones: {seconds:.2f} s")
