from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError

from gridsim.landscape import LandscapeSpec, Layer, LineSource, input_files
from gridsim.schema import Table, explain


class Fence(Table):
    line: LineSource


def test_sources_are_normalised():
    spec = LandscapeSpec(cover=1, habitat=[Path("a.tif"), {"FILE": "b.tif", "weight": 8}], crs=3035)
    assert isinstance(spec.cover, float)
    assert spec.habitat == [Layer(file="a.tif"), Layer(file="b.tif", weight=8)]
    assert spec.crs == "EPSG:3035"


@pytest.mark.parametrize("options", [{}, {"exclude_none": True}, {"exclude_defaults": True}])
def test_a_dump_round_trips_with_the_same_arrays(options):
    plain, labelled = np.ones((2, 2)), xr.DataArray(np.ones((2, 2)))
    spec = LandscapeSpec(
        cover=plain,
        habitat=[labelled, {"file": "a.tif", "classes": {23: 1}}],
        crop={"shape": [0, 0, 1, 1], "buffer": 5, "minus": plain},
    )
    again = LandscapeSpec.model_validate(spec.model_dump(**options))
    assert again == spec
    assert again.cover.data is again.crop.minus.data is plain
    assert again.habitat[0].data is labelled


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cover": True}, "cover: should be a number, not true or false"),
        ({"cover": float("nan")}, "cover: should be a finite number"),
        ({"cover": "0,5"}, "cover: '0,5' is text"),
        ({"cover": []}, "cover: is an empty list"),
        ({"cover": np.ones(3)}, "cover: should have rows and columns"),
        ({"cover": "/vsizip/a.zip/a.tif"}, "cover: '/vsizip/a.zip/a.tif' is not a local file"),
        ({"cover": ["a", {"file": "b", "wieght": 2}]}, "cover.1: unknown key 'wieght'. Did you"),
        ({"cover": {"file": "b", "band": 0}}, "cover.band: should be a band's name"),
        ({"cover": {"weight": 2}}, "cover: needs either file"),
        ({"classes": {"Oak": 1, "oak ": 2}}, "classes: the code oak  is given twice"),
        ({"crop": [5, 0, 1, 1]}, "crop: the box [5.0, 0.0, 1.0, 1.0] is inside out"),
        ({"crop": {"shape": "a", "minus": [1]}}, "crop.minus: a box should be four numbers"),
        ({"shape": 11}, "shape: should be two whole numbers"),
    ],
)
def test_an_error_is_one_line_at_its_key(keys, message):
    with pytest.raises(ValidationError) as caught:
        LandscapeSpec(**keys)
    (line,) = str(explain(caught.value)).splitlines()
    assert line.startswith(message)


def test_a_line_needs_two_points():
    assert Fence(line=np.array([[0, 1], [2, 3]])).line == [[0, 1], [2, 3]]
    with pytest.raises(ValidationError, match="two or more points"):
        Fence(line=[[0, 1]])


def test_input_files_finds_each_nested_file_once():
    spec = LandscapeSpec(habitat=["a", np.ones((1, 1))], crop={"shape": "b", "minus": "a"})
    found = input_files({"title": "no file", "parts": [spec, Fence(line="c")]})
    assert found == [Path("a"), Path("b"), Path("c")]
