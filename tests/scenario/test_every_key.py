"""Every key of a layer, with every kind of source, in every place: it is used, or it is refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from outlines import FORMATS, km_box, write_outlines

import gridsim
from gridsim.records.source import RecordSource
from gridsim.scenario import resolve

VALUES = np.array([[1, 0, 0.5], [0, 0.5, 0]])
X, Y = 300_500 + 1000.0 * np.arange(3), 701_500 - 1000.0 * np.arange(2)
STACK = xr.DataArray(
    [[VALUES[::-1]], [VALUES]], {"time": [1, 2], "y": Y, "x": X}, ("time", "z", "y", "x")
)
TABLE = pd.DataFrame({"x": np.tile(X, 2), "y": np.repeat(Y, 3), "value": VALUES.ravel()})
TABLE = TABLE.assign(other=VALUES[::-1].ravel(), year=[1, 2] * 3, species=["red"] * 4 + ["SQ"] * 2)

# Each of these would change the outcome, if it were used.
KEYS = {
    "layer": "second",
    "where": {"year": 2},
    "band": 2,
    "variable": "other",
    "time": 1,
    "classes": {0: 0.5, 1: 1},
    "nodata": 1,
    "crs": 29903,
    "weight": 0.5,
    "species": {"grey": "SQ"},
    "columns": {"count": "other"},
    "years": 1,
    "fill": True,
}
SOURCES = [
    "a.tif",
    "a.asc",
    "a.nc",
    "a.csv",
    "a.xlsx",
    "a.csv.zip",
    *(f"a{end}" for end in FORMATS),
]
ARRAYS = {"array": VALUES, "DataArray": STACK, "DataFrame": TABLE}
PLACES = {
    "landscape.cover": lambda layer: layer,
    "landscape.habitat": lambda layer: layer,
    "landscape.crop": lambda layer: layer,
    "parameters.K_R": lambda layer: layer,
    "initial.S_R": lambda layer: layer,
    "initial.from": lambda layer: layer,
    "zones.a": lambda layer: layer,
    "barrier.0": lambda layer: {"line": layer},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    header = "ncols 3\nnrows 2\nxllcorner 300000\nyllcorner 700000\ncellsize 1000\n"
    (folder / "a.asc").write_text(header + " ".join(map(str, VALUES.flat)))
    (folder / "land.asc").write_text(header + "1 " * 6)
    transform = rasterio.Affine(1000, 0, 300_000, 0, -1000, 702_000)
    with rasterio.open(
        folder / "a.tif", "w", "GTiff", 3, 2, 2, 27700, transform, "float64"
    ) as file:
        file.write(np.stack([VALUES, VALUES[::-1]]))
    STACK.to_dataset(name="S_R").to_netcdf(folder / "a.nc")
    TABLE.to_csv(folder / "a.csv", index=False)
    TABLE.to_csv(folder / "a.csv.zip", index=False)
    TABLE.to_excel(folder / "a.xlsx", index=False)
    shapes = [km_box(0.1, 1.1, 0.9, 1.9), shapely.buffer(km_box(2.2, 0.2, 2.8, 0.8), 50)]
    for suffix in FORMATS:
        write_outlines(folder / f"a{suffix}", shapes, year=[1, 2], other=[0.0, 0.5])
    return folder


def outcome(folder, place, layer):
    keys = {"landscape": {"cover": "land.asc", "crs": 27700, "resolution": 1000}}
    scenario = gridsim.Scenario(folder, model="squirrelpox", **keys)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gridsim.GridsimWarning)
            setup = resolve(scenario.with_values({place: PLACES[place](layer)}))
    except gridsim.InputError:
        return None
    maps = [*map(setup.base.values.get, ("cover", "habitat")), *setup.provenance.maps.values()]
    return repr((setup.grid, [np.asarray(each).tolist() for each in maps]))


def test_every_key_is_tried():
    assert set(KEYS) == set(RecordSource.model_fields) - {"file", "data"}


@pytest.mark.parametrize("source", [*SOURCES, *ARRAYS])
def test_no_key_is_ignored(folder, source):
    layer = {"data": ARRAYS[source]} if source in ARRAYS else {"file": source}
    plain = {place: outcome(folder, place, layer) for place in PLACES}
    assert any(plain.values())
    for place in filter(plain.get, PLACES):
        for key, value in KEYS.items():
            assert outcome(folder, place, layer | {key: value}) != plain[place], (place, key)
