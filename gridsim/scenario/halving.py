"""The same scenario on tiles half as wide."""

from typing import Any

import numpy as np

from gridsim.errors import InputError
from gridsim.files.schema import Keys
from gridsim.scenario.conditions import Field, Starting
from gridsim.scenario.draws import rows_to_draw_from
from gridsim.scenario.inputs import EAST, SOUTH
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.setup import Setup


def on_half_tiles(scenario: Scenario, setup: Setup) -> Scenario:
    """Each tile becomes four, with the same woodland, animals and diffusivity."""
    grid, model = setup.grid, setup.model
    keys: Keys = _with_split_maps(setup.provenance.resolved, setup)
    keys.pop("drawn", None)
    declared = model.model_dump(by_alias=True, exclude_defaults=True)
    keys["model"] = {"reference_area_km2": grid.tile_area_km2} | declared
    keys["landscape"] = {"shape": [2 * grid.rows, 2 * grid.cols], "resolution": grid.step / 2}
    for name in ("cover", "habitat"):
        keys["landscape"][name] = _split(setup.base.values[name])
    keys["initial"] = {
        name: value
        if isinstance(value, str) and value in model.parameters
        else _quartered(value, setup)
        for name, value in setup.initial.items()
    }
    for entry, release in zip(keys["release"], setup.releases, strict=True):
        if release.zone is None:
            row, col = entry.pop("row"), entry.pop("col")
            entry["zone"] = np.zeros(keys["landscape"]["shape"], bool)
            entry["zone"][2 * row : 2 * row + 2, 2 * col : 2 * col + 2] = True
    for entry in keys["removal"]:
        if "to" in entry:
            entry["to"] = {axis: 2 * index for axis, index in entry["to"].items()}
    for entry in keys["barrier"]:
        entry["links"][:, ::2] &= ~EAST
        entry["links"][::2] &= ~SOUTH
    if scenario.dispersal:
        keys["dispersal"] = _same_diffusivity(keys["dispersal"], scenario)
    return Scenario(scenario._folder, **keys, uncertain=_drawn_alike(scenario))


def _same_diffusivity(keys: Keys, scenario: Scenario) -> Keys:
    """Moves to a neighbour are half as long, so there must be four times as many."""
    assert scenario.dispersal
    if scenario.dispersal.interval is None and "fraction" not in keys:
        keys.pop("interval", None)
    if keys["kernel"] == "neighbours":
        if "interval" in keys:
            keys["interval"] /= 4
        if "rate" in keys:
            keys["rate"] = {name: 4 * rate for name, rate in keys["rate"].items()}
    return keys


def _drawn_alike(scenario: Scenario) -> Keys:
    """Only these keys mean the same on other tiles."""
    names = [
        *rows_to_draw_from(scenario),
        *(k for k, v in scenario.uncertain.items() if v and k != "from"),
    ]
    for key in names:
        path = scenario._path(key)
        if path[0] not in ("parameters", "neighbourhood") and path[:2] != (
            "dispersal",
            "diffusivity",
        ):
            raise InputError(
                f"uncertain.{key}: it cannot be drawn on other tiles. For this check, set it to "
                "one value."
            )
    return dict(scenario.uncertain)


def _split(values: Field) -> Field:
    return np.repeat(np.repeat(values, 2, axis=0), 2, axis=1) if np.ndim(values) else values


def _quartered(start: Starting, setup: Setup) -> Field:
    numbers = np.nan_to_num(setup.base.animals(start)) / 4
    return _split(numbers) if np.ndim(numbers) else float(numbers)


def _with_split_maps(value: object, setup: Setup) -> Any:
    if isinstance(value, list):
        return [_with_split_maps(each, setup) for each in value]
    if not isinstance(value, dict):
        return value
    if "read_from" in value:
        return _split(setup.provenance.maps.get(value["stored"], 0.0))
    return {key: _with_split_maps(each, setup) for key, each in value.items() if each is not None}
