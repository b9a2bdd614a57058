"""An argument of the wrong type is refused in plain words, by its name in Python."""

import inspect

import numpy as np
import pytest
from matplotlib.figure import Figure

from gridsim import InputError, plot
from gridsim.errors import on_command_line


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("wrong", [None, 3, [["a.nc"]]])
@pytest.mark.parametrize("name", plot.__all__)
def test_the_thing_to_draw_is_checked(name, wrong):
    draw = getattr(plot, name)
    output = {"output": "a.gif"} if "output" in inspect.signature(draw).parameters else {}
    with pytest.raises(InputError, match=r": it is .*\. Give|not a scenario|not Sobol"):
        draw(wrong, **output)


@pytest.mark.parametrize(
    ("draw", "name", "wrong"),
    [
        (plot.series, "show", 3),
        (plot.series, "show", [["red"]]),
        (plot.series, "labels", 3),
        (plot.series, "targets", [5, "10"]),
        (plot.series, "targets", {"goal": None}),
        (plot.series, "zone", ["north"]),
        (plot.series, "ax", Figure()),
        (plot.overview, "figure", Figure().add_subplot()),
        (plot.extinction_probability, "species", ["red"]),
        (plot.arrival_map, "species", ["grey"]),
        (plot.extinction_map, "ax", "left"),
        (plot.sweep, "measure", 3),
        (plot.phase_plane, "y", ["red"]),
        (plot.still_map, "time", "4"),
        (plot.still_map, "time", [2, 4]),
        (plot.still_map, "layers", 3),
        (plot.snapshots, "times", [2, [4, 6]]),
        (plot.report, "output", None),
    ],
)
def test_an_option_of_the_wrong_type_is_named(island, draw, name, wrong):
    with pytest.raises(InputError, match=f"^{name}: it is"):
        draw(island, **{name: wrong})


@pytest.mark.parametrize(
    ("name", "wrong"), [("output", 3), ("other", 3), ("fps", "10"), ("max_frames", 2.5)]
)
def test_an_animation_checks_its_options(island, name, wrong):
    with pytest.raises(InputError, match=f"^{name}: it is"):
        plot.animate(island, **{"output": "a.gif", name: wrong})


def test_names_and_numbers_may_come_from_arrays(island):
    figure = plot.snapshots(island, np.array([2, 6]), layers=np.array(["red", "grey"]))
    assert [ax.get_title("left") for ax in figure.axes[:4]] == ["Year 2", "Year 6"] * 2


def test_advice_is_spelt_as_the_caller_would_type_it(square):
    with pytest.raises(InputError, match="Sweep with replicates=100"):
        plot.extinction_probability(square)
    with on_command_line(), pytest.raises(InputError, match="Sweep with --replicates 100"):
        plot.extinction_probability(square)
