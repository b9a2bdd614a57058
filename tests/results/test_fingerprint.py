"""Unfinished work is recognised by a hash, which must outlast what later releases add."""

import shutil

import pytest

import gridsim
from gridsim.model import library
from gridsim.results.fingerprint import fingerprint
from gridsim.scenario import resolve

# As gridsim 1.0.0 worked them out.
RELEASED = {
    "exponential": "626f55c9f2dd4b96",
    "grid-11x11": "270c166d600bee62",
    "logistic": "61df21341d57f316",
    "predator-prey-pesticide": "bfc3610b29cb3577",
    "sir": "c2be398645c71445",
    "uk-competition": "ff73307bcb2dcccf",
}


def hashed(name, changes=None):
    return fingerprint(resolve(gridsim.load_scenario(name, changes)))[:16]


@pytest.mark.parametrize("name", RELEASED)
def test_a_scenario_has_the_hash_that_it_was_released_with(name):
    assert hashed(name) == RELEASED[name]


def test_a_parameter_added_to_a_built_in_model_counts_only_when_it_is_used(tmp_path, monkeypatch):
    folder = shutil.copytree(library._BUILTIN, tmp_path / "builtin")
    text = (folder / "squirrelpox.toml").read_text(encoding="utf-8")
    text = text.replace("[parameters]\n", "[parameters]\nvaccination = 0\n")
    (folder / "squirrelpox.toml").write_text(text, encoding="utf-8")
    monkeypatch.setattr(library, "_BUILTIN", folder)
    assert hashed("grid-11x11") == RELEASED["grid-11x11"]
    assert hashed("grid-11x11", {"vaccination": 0.3}) != RELEASED["grid-11x11"]
