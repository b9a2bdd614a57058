"""What is promised of a write holds for each format."""

import errno
import os

import numpy as np
import pytest
from cases import pox
from disks import as_on_windows, contents, room_for
from matplotlib.figure import Figure

import gridsim

SCENARIO = pox(1, landscape={"shape": [9, 7], "resolution": 1000}, dispersal={"fraction": 0.2})


def export(result, path):
    gridsim.export(result, path, overwrite=True)


def draw(_, path):
    figure = Figure((2, 1))
    figure.text(0.1, 0.5, "Reds")
    gridsim.plot.save(figure, path, overwrite=True)


def animate(result, path):
    gridsim.plot.animate(result, path, overwrite=True, max_frames=2)


WRITERS = {
    "run.nc": lambda _, path: gridsim.run(SCENARIO, path, overwrite=True).close(),
    "sweep.nc": lambda _, path: gridsim.sweep(SCENARIO, {"b": [0.3]}, path, overwrite=True).close(),
    "saved.toml": lambda _, path: gridsim.save_scenario(SCENARIO, path, overwrite=True),
    "copied.toml": lambda _, path: gridsim.copy_scenario("sir", path, overwrite=True),
    "a.html": lambda result, path: gridsim.plot.report(result, path, overwrite=True),
    **dict.fromkeys(["a.csv", "a.dat", "a.tif"], export),
    **dict.fromkeys(["a.png", "a.svg", "a.pdf"], draw),
    **dict.fromkeys(["a.gif", "a.mp4"], animate),
}
every_format = pytest.mark.parametrize("name", WRITERS)


@pytest.fixture(scope="module")
def result():
    return gridsim.run(SCENARIO)


@every_format
def test_a_disk_that_fills_at_any_point_leaves_the_earlier_file(result, tmp_path, name):
    path = tmp_path / name
    WRITERS[name](result, path)
    size = path.stat().st_size
    path.write_text("earlier")
    (tmp_path / f"{name}.aux.xml").write_text("its statistics")
    for room in (0, size // 2, size - 20):
        with room_for(room), pytest.raises(gridsim.RunError, match=f"{name}: .*Make room"):
            WRITERS[name](result, path)
        files = {each.name: each.read_text() for each in tmp_path.iterdir() if each.is_file()}
        assert files == {name: "earlier", f"{name}.aux.xml": "its statistics"}


@every_format
def test_a_drive_that_admits_late_that_it_is_full(result, tmp_path, monkeypatch, name):
    def full(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    path = tmp_path / name
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gridsim.RunError, match="quota exceeded"):
        WRITERS[name](result, path)
    assert path.read_text() == "earlier"


@every_format
def test_a_file_that_another_program_holds_is_refused_at_once(result, tmp_path, monkeypatch, name):
    path = tmp_path / name
    path.write_text("earlier")
    as_on_windows(monkeypatch)
    with path.open(), pytest.raises(gridsim.InputError, match="Close any program"):
        WRITERS[name](result, path)
    assert contents(tmp_path) == {name: b"earlier"}


@every_format
def test_overwriting_in_a_folder_with_accents_leaves_nothing_stale(result, tmp_path, name):
    folder = tmp_path / "Forêt d'Été 森"
    folder.mkdir()
    for ending in ("", ".aux.xml", ".ovr", ".msk", ".qml"):
        (folder / f"{name}{ending}").write_text("earlier")
    WRITERS[name](result, folder / name)
    left = contents(folder)
    assert set(left) == {name, f"{name}.qml"} and len(left[name]) > 100


@pytest.fixture
def latin1_folder(tmp_path):
    """Its name is not UTF-8, so the libraries fail there as they do on accents in Windows."""
    try:
        folder = tmp_path / os.fsdecode(b"For\xeat")
        folder.mkdir()
    except (OSError, UnicodeError):
        pytest.skip("this system allows no such name")
    return folder


@every_format
def test_a_folder_that_the_libraries_cannot_name(result, latin1_folder, name):
    WRITERS[name](result, latin1_folder / name)
    left = contents(latin1_folder)
    assert set(left) == {name} and len(left[name]) > 100


def test_a_result_in_such_a_folder_is_read_back(result, latin1_folder):
    with gridsim.run(SCENARIO, latin1_folder / "run.nc") as saved:
        np.testing.assert_array_equal(saved.S_R, result.S_R)
        (latin1_folder / "cut.nc").write_bytes((latin1_folder / "run.nc").read_bytes()[:9000])
    keys = SCENARIO.model_dump(include={"landscape"}, exclude_defaults=True)
    later = gridsim.Scenario(latin1_folder, model="squirrelpox", initial={"from": "run.nc"}, **keys)
    assert gridsim.run(later).red_total[0] == pytest.approx(float(result.red_total[-1]))
    with pytest.raises(gridsim.InputError, match="damaged"):
        gridsim.open_result(latin1_folder / "cut.nc")
