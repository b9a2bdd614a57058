import warnings
from types import SimpleNamespace

import pytest

import gridsim
from gridsim.scenario import resolve

# Three by three tiles of 1 km. The middle one is NY6181.
WOOD = "ncols 3\nnrows 3\nxllcorner 360000\nyllcorner 580000\ncellsize 1000\n" + "1 1 1\n" * 3


@pytest.fixture
def start(tmp_path):
    """From some text, a file or a DataFrame: the animals by tile, and what was said."""
    (tmp_path / "wood.asc").write_text(WOOD)

    def read(content=None, landscape=None, **keys):
        if isinstance(content, str):
            (tmp_path / "records.csv").write_text(content, encoding="utf-8")
            keys["file"] = "records.csv"
        scenario = gridsim.Scenario(
            tmp_path,
            model="squirrelpox",
            landscape={"habitat": "wood.asc", "crs": 27700} | (landscape or {}),
            initial={"from": keys},
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", gridsim.GridsimWarning)
            setup = resolve(scenario)
        animals = {
            (name, int(row), int(col)): values[row, col]
            for name, values in setup.initial.items()
            for row, col in zip(*values.nonzero(), strict=True)
        }
        said = " ".join(str(w.message) for w in caught if w.category is gridsim.GridsimWarning)
        return SimpleNamespace(
            animals=animals, total=sum(animals.values()), said=said, account=dict(setup.account)
        )

    return read
