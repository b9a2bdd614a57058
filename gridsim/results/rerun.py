"""Getting back the scenario that made a result."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsim.errors import InputError, option, warn
from gridsim.results.older_draws import warn_of_rerun
from gridsim.results.reading import format_of, model_of, steering_of
from gridsim.scenario import Scenario
from gridsim.scenario.keys import KeyPath, key_path, number_at, value_at, with_value
from gridsim.scenario.provenance import MAP_PREFIX
from gridsim.schema import Keys

if TYPE_CHECKING:
    import xarray as xr

OF_THE_FIRST_RUN = "This is the first run's map. The others' differ."


def scenario_keys(result: "xr.Dataset") -> Keys:
    """Every value that the run used. Each map is {"stored": a variable, "read_from": its files}.

    In a run selected from a sweep, the numbers that were varied are that run's.
    """
    keys = dict(json.loads(result.attrs["scenario"]))
    for key, path in _varied(result).items():
        if _is_one_number(result, key) and number_at(keys, path) is not None:
            keys = with_value(keys, path, result[key].item())
    drawn = [
        key for key in json.loads(result.attrs.get("drawn", "[]")) if _is_one_number(result, key)
    ]
    for key in drawn:
        path = key_path(key, Scenario.model_fields, model_of(result))
        keys = with_value(keys, ("drawn", key), result[key].item())
        if number_at(keys, path) is not None:
            keys = with_value(keys, path, result[key].item())
    return keys


def scenario_of(result: "xr.Dataset") -> Scenario:
    """What was asked for, with the result's own maps in place of the files that it named."""
    from gridsim.results.selections import in_order

    if steering_of(result):
        raise InputError(
            "it was steered as it ran, so its scenario alone would give other numbers. Give the "
            "scenario itself, or start from this result with initial.from."
        )
    result = in_order(result)
    if format_of(result) == 1:
        keys = _from_format_1(result)
        warn_of_rerun(result)
    else:
        keys = _without_files(result)
    for key, path in _varied(result).items():
        if key == "replicate" and not _is_one_number(result, key):
            continue
        known = key == "replicate" or number_at(keys, path) is not None
        if not (known and _is_one_number(result, key)):
            raise InputError(
                f"it is from a sweep over {key}, so it is not one scenario. Run the scenario file "
                f"with {option('set', {key: 'VALUE'})}."
            )
        keys = with_value(keys, path, result[key].item())
    return Scenario(**_with_maps(keys, result) | {"model": model_of(result)})


def _without_files(result: "xr.Dataset") -> Keys:
    keys = dict(json.loads(result.attrs["asked"]))
    for path, stand_in in json.loads(result.attrs["derived"]):
        keys = with_value(keys, path, stand_in)
    for key in json.loads(result.attrs.get("drawn", "[]")):
        path = key_path(key, Scenario.model_fields, model_of(result))
        if any(_is_stored(value_at(keys, path[:at])) for at in range(1, len(path) + 1)):
            keys = _with_draw_held(keys, key, result)
    return keys


def _with_draw_held(keys: Keys, key: str, result: "xr.Dataset") -> Keys:
    """A stored map has its drawn weight in it already."""
    if "replicate" in result.coords:
        raise InputError(
            f"its runs differ in {key}, and it has only the first's map, so it cannot be run "
            "again. Give the scenario file."
        )
    warn(
        f"uncertain.{key}: a result has only the map as it was drawn, so every run from it has "
        "that one. To draw others, give the scenario file."
    )
    return with_value(keys, ("uncertain", key), False)


def _is_stored(value: object) -> bool:
    return isinstance(value, dict) and "read_from" in value and isinstance(value.get("stored"), str)


def _from_format_1(result: "xr.Dataset") -> Keys:
    """It kept only the values used. A row and column would be elsewhere on other tiles."""
    keys = dict(json.loads(result.attrs["scenario"]))
    grid_shape = tuple(keys["landscape"]["shape"])
    is_whole = (result.sizes.get("y"), result.sizes.get("x")) == grid_shape
    is_swept_by_tile = any(path[-1] in ("row", "col") for path in _varied(result).values())
    if "tile_size" in result.attrs and is_whole and not is_swept_by_tile:
        for place in [*keys["release"], *(each["to"] for each in keys["removal"] if each["to"])]:
            place["x"] = float(result["x"][place.pop("col")])
            place["y"] = float(result["y"][place.pop("row")])
    return keys


def _with_maps(value: object, result: "xr.Dataset") -> Any:
    if isinstance(value, list):
        return [_with_maps(each, result) for each in value]
    if not isinstance(value, dict):
        return value
    if not _is_stored(value):
        return {key: _with_maps(each, result) for key, each in value.items() if each is not None}
    name = value["stored"]
    if name not in result or result[name].ndim != 2:
        raise InputError(
            f"it lacks the map '{name}', so it cannot be run again. Give the scenario file."
        )
    if result[name].attrs.get("comment") == OF_THE_FIRST_RUN:
        raise InputError(
            f"its runs differ in the map '{name}', and it has only the first's, so it cannot be "
            "run again. Give the scenario file."
        )
    # Further maps lie on the landscape's cells, wherever those are.
    has_coordinates = value.get("placed", not name.startswith(MAP_PREFIX))
    return _with_coordinates(result, name) if has_coordinates else result[name].values


def _with_coordinates(result: "xr.Dataset", name: str) -> "xr.DataArray | np.ndarray":
    if "crs" not in result.variables:
        return result[name].values
    layer = result[name].reset_coords(drop=True).load().assign_coords(crs=result["crs"].variable)
    return layer.assign_attrs(grid_mapping="crs")


def _varied(result: "xr.Dataset") -> dict[str, KeyPath]:
    paths = {
        key: key_path(key, Scenario.model_fields, model_of(result))
        for key in json.loads(result.attrs.get("varied", "[]"))
    }
    if "replicate" in result.coords:
        paths["replicate"] = "run", "replicate"
    return paths


def _is_one_number(result: "xr.Dataset", key: str) -> bool:
    return key in result.coords and result[key].ndim == 0 and result[key].dtype.kind in "if"
