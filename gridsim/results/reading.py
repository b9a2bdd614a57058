"""Opening a result, and getting back what made it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridsim.errors import InputError, blame
from gridsim.files.netcdf_reading import open_lazily
from gridsim.files.output import PathLike
from gridsim.files.text import require_file
from gridsim.model import Model
from gridsim.scenario import Scenario

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

FORMAT_VERSION = 1
FATES = ("never_reached_threshold", "survived", "extinct", "extinct_then_returned")

ResultSource: TypeAlias = "xr.Dataset | PathLike"


def open_result(source: ResultSource) -> "xr.Dataset":
    """Open a result or a sweep lazily, checking that this version can read it."""
    import xarray as xr

    if isinstance(source, xr.Dataset):
        _check_format(source)
        return source
    path = Path(source)
    if not path.is_file() and unfinished_folder(path).is_dir():
        raise InputError(f"{path}: its run has not finished. Run it again with --resume.")
    require_file(path)
    try:
        dataset = open_lazily(path, cache=False)
    except (OSError, ValueError):
        raise InputError(
            f"{path}: not a NetCDF file, or a damaged one. Give the .nc file that a run wrote."
        ) from None
    with blame(path):
        _check_format(dataset)
    return dataset


def unfinished_folder(output: Path) -> Path:
    return output.with_name(output.name + ".partial")


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this gridsim reads up to {FORMAT_VERSION}. "
            "Upgrade gridsim to open it."
        )


def _check_format(dataset: "xr.Dataset") -> None:
    version = str(dataset.attrs.get("format_version", ""))
    if version.isdecimal():
        check_version(int(version))
    if not version.isdecimal() or not {"scenario", "model"} <= set(dataset.attrs):
        raise InputError("not a gridsim result. Give the .nc file that a run wrote.")


def model_of(result: "xr.Dataset") -> Model:
    return Model(**json.loads(result.attrs["model"]))


def scenario_keys(result: "xr.Dataset") -> dict[str, Any]:
    """The resolved scenario. Each map in it is {"stored": a variable, "read_from": its files}.

    In a run selected from a sweep, the numbers that were varied are that run's.
    """
    keys = dict(json.loads(result.attrs["scenario"]))
    for key in _varied(result):
        table, last = _place_of(keys, key)
        if table is not None and _is_one_number(result, key):
            table[last] = result[key].item()
    return keys


def scenario_of(result: "xr.Dataset") -> Scenario:
    """The scenario that made a result, with its maps taken from the result itself."""

    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return [restored(each) for each in value]
        if not isinstance(value, dict):
            return value
        if "read_from" not in value:
            return {key: restored(each) for key, each in value.items() if each is not None}
        name = value["stored"]
        if name not in result or result[name].ndim != 2:
            raise InputError(
                f"it lacks the map '{name}', so it cannot be run again. Give the scenario file."
            )
        return result[name].values if name.startswith("input_") else _placed(result, name)

    keys = scenario_keys(result)
    for key in _varied(result):
        known = _place_of(keys, key)[0] is not None and _is_one_number(result, key)
        if not known and key != "replicate":
            raise InputError(
                f"it is from a sweep over {key}, so it is not one scenario. Run the scenario file "
                f"with --set {key}=VALUE."
            )
    return Scenario(**restored(keys) | {"model": model_of(result)})


def _placed(result: "xr.Dataset", name: str) -> "xr.DataArray | np.ndarray":
    if "crs" not in result.variables:
        return result[name].values
    layer = result[name].reset_coords(drop=True).load().assign_coords(crs=result["crs"].variable)
    return layer.assign_attrs(grid_mapping="crs")


def _varied(result: "xr.Dataset") -> list[str]:
    keys = json.loads(result.attrs.get("varied", "[]"))
    return [*keys, "replicate"] if "replicate" in result.coords else list(keys)


def _is_one_number(result: "xr.Dataset", key: str) -> bool:
    return key in result.coords and result[key].ndim == 0 and result[key].dtype.kind in "if"


def _place_of(keys: dict[str, Any], key: str) -> tuple[Any, Any]:
    """The table or list that holds a number for a varied key, and its place there; or None."""
    prefix = "run." if key == "replicate" else "" if "." in key else "parameters."
    node: Any = keys
    for part in (prefix + key).split("."):
        table, last = node, int(part) if isinstance(node, list) and part.isdecimal() else part
        try:
            node = table[last]
        except (LookupError, TypeError):
            return None, None
    if isinstance(node, dict) and list(node) == ["default"]:
        return node, "default"
    return (table, last) if isinstance(node, int | float) else (None, None)
