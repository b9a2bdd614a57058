"""Getting back the scenario that made a result."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridsim.errors import InputError, option, warn
from gridsim.landscape import Layer
from gridsim.landscape.readers.cf import FOLLOW
from gridsim.results.older import format_1
from gridsim.results.reading import format_of, has_all_replicates, steering_of
from gridsim.results.stored import is_stored, model_of, number_in, paths_of
from gridsim.scenario import Scenario
from gridsim.scenario.forecast_start import FORECAST, ForecastStart, start_named_by
from gridsim.scenario.keys import number_at, with_value
from gridsim.scenario.provenance import MAP_PREFIX
from gridsim.schema import Keys

if TYPE_CHECKING:
    import xarray as xr

OF_THE_FIRST_RUN = "This is the first run's map. The others' differ."


def scenario_of(result: "xr.Dataset") -> Scenario:
    """What was asked for, with the result's own maps in place of the files that it named."""
    from gridsim.results.selections import in_order

    if steering_of(result):
        raise InputError(
            "it was steered as it ran, so its scenario alone would give other numbers. Give the "
            "scenario itself, or start from this result with initial.from."
        )
    result = in_order(result)
    _warn_of_other_luck(result)
    keys = format_1.keys_to_rerun(result) if format_of(result) == 1 else _without_files(result)
    for key, path in paths_of(result, "varied").items():
        number = number_in(result, key)
        if key == "replicate" and number is None:
            continue
        if number is None or (key != "replicate" and number_at(keys, path) is None):
            raise InputError(
                f"it is from a sweep over {key}, so it is not one scenario. Run the scenario file "
                f"with {option('set', {key: 'VALUE'})}."
            )
        keys = with_value(keys, path, number)
    keys = _with_maps(keys, result) | {"model": model_of(result).model_copy()}
    if FORECAST in result.attrs:
        file = result.encoding.get("source") if has_all_replicates(result) else None
        start = ForecastStart.of(result)
        return Scenario(
            **keys | {"initial": {"from": file if _holds(file, start.digest) else start}}
        )
    forecast = json.loads(result.attrs["scenario"]).get("forecast")
    if forecast and not _holds(keys["initial"].get("from"), forecast["digest"], keys["initial"]):
        raise InputError(
            "it started from a forecast that was not in a file, or whose file has since been moved "
            "or changed. Give the scenario file, with initial.from."
        )
    return Scenario(**keys)


def _warn_of_other_luck(result: "xr.Dataset") -> None:
    keys, version = json.loads(result.attrs["scenario"]), str(result.attrs.get("gridsim_version"))
    if version.startswith("1.1.") and keys["run"].get("stochastic") and keys.get("neighbourhood"):
        warn(
            "other-luck",
            f"this result was made by gridsim {version}, which refreshed neighbourhoods at other "
            "times. The same seed may now give a different history, though by the same chances.",
        )


def _holds(file: str | None, digest: str, overruled: Collection[str] = ()) -> bool:
    start = start_named_by(Layer(file=file), Path()) if file else None
    return start is not None and start.without(overruled).digest == digest


def _without_files(result: "xr.Dataset") -> Keys:
    keys, derived = (json.loads(result.attrs[name]) for name in ("asked", "derived"))
    for path, stand_in in derived:
        keys = with_value(keys, path, stand_in)
    for key, path in paths_of(result, "drawn").items():
        is_replaced = any(path[: len(start)] == tuple(start) for start, _ in derived)
        if is_replaced and number_at(keys, path) is None:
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
        "drawn-map-held",
        "a result has only the map as it was drawn, so every run from it has "
        "that one. To draw others, give the scenario file.",
        f"uncertain.{key}",
    )
    return with_value(keys, ("uncertain", key), False)


def _with_maps(value: object, result: "xr.Dataset") -> Any:
    if isinstance(value, list):
        return [_with_maps(each, result) for each in value]
    if not isinstance(value, dict):
        return value
    if not is_stored(value):
        return {key: _with_maps(each, result) for key, each in value.items() if each is not None}
    name = value["stored"]
    if name not in result or result[name].ndim != 2 + (f"{name}_time" in result.dims):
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
    if result[name].ndim == 3:
        return {"data": _frames_in(result, name, has_coordinates), "time": FOLLOW}
    return _with_coordinates(result, name) if has_coordinates else result[name].values


def _frames_in(result: "xr.Dataset", name: str, has_coordinates: bool) -> "xr.DataArray":
    frames = _with_coordinates(result, name) if has_coordinates else None
    if frames is None or isinstance(frames, np.ndarray):
        frames = (
            result[name].reset_coords(drop=True).drop_vars(["x", "y"]).load().drop_attrs(deep=False)
        )
    return frames.rename({f"{name}_time": "time"})


def _with_coordinates(result: "xr.Dataset", name: str) -> "xr.DataArray | np.ndarray":
    if "crs" not in result.variables:
        return result[name].values
    layer = result[name].reset_coords(drop=True).load().assign_coords(crs=result["crs"].variable)
    return layer.assign_attrs(grid_mapping="crs")
