import numpy as np
import pytest
from cases import feeders, pests, trapping

import gridsim

AWKWARD = '</script><b id="bold">$x^$ & "more"</b><!-- \\frac'


@pytest.fixture(scope="session")
def awkward():
    """Words that matplotlib would take for mathematics, and a browser for markup."""
    return AWKWARD


@pytest.fixture(scope="session")
def island(tmp_path_factory):
    """The file of a lopsided run: sea in the north-east, bare land in the south-west, and greys
    released in the north-west in year 2."""
    cover = np.ones((8, 12))
    cover[:3, 8:], cover[6:, :2] = np.nan, 0
    scenario = gridsim.Scenario(
        title=AWKWARD,
        about=AWKWARD,
        model="squirrelpox",
        landscape={"cover": cover, "resolution": 2000},
        dispersal={"fraction": 0.2, "interval": 1},
        initial={"S_R": "K_R"},
        zones={AWKWARD: [16000, 0, 24000, 6000]},
        barrier=[{"line": [[12000, 0], [12000, 6000]]}],
        release=[
            {"name": AWKWARD, "time": 2, "row": 1, "col": 1, "animals": {"S_G": 30, "I_G": 2}}
        ],
        run={"duration": 20, "save_every": 2},
    )
    path = tmp_path_factory.mktemp("island") / "island.nc"
    gridsim.run(scenario, path).close()
    return path


@pytest.fixture(scope="session")
def square():
    return gridsim.run("single-square")


@pytest.fixture(scope="session")
def ensemble():
    small = {"landscape.shape": [3, 4], "run.duration": 30, "release.0.animals.S_G": 10}
    return gridsim.sweep("grid-11x11", replicates=10, set=small | {"run.seed": 1})


@pytest.fixture(scope="session")
def felled():
    """A row of tiles: felled for two years, thinned, left alone, planted, and sea."""
    changes = [
        {"start": 2002, "end": 2004, "zone": [-1, -1, 0.4, 1], "set": {"habitat": 0}},
        {"start": 2002, "set": {"cover": np.array([[np.nan, 0.25, np.nan, 1, 1]])}},
        {"start": 2002, "zone": [2.6, -1, 5, 1], "set": {"habitat": 4}},
    ]
    landscape, run = {"cover": np.array([[1, 1, 1, 0, np.nan]])}, {"start": 2000, "duration": 5}
    keys = {"initial": {"S_R": "K_R"}, "landscape": landscape, "change": changes, "run": run}
    return gridsim.run(gridsim.Scenario(model="squirrelpox", **keys))


@pytest.fixture(scope="session")
def hunted():
    """Pests in the west tile are found in year 1 alone, and it and the next are worked until 3."""
    sites = {"points": [[500, 500]], "area": 1}
    scenario = pests(
        np.array([[9.0, 0, 0, 0]]),
        landscape={"shape": [1, 4], "resolution": 1000},
        survey=[feeders(every=None, sites=sites)],
        change=[trapping(0.01, radius=1000, lasts=2)],
    )
    return gridsim.run(scenario)
