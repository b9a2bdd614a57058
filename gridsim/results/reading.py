"""Opening a result, and getting back what made it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from gridsim.errors import InputError, blame
from gridsim.files.output import PathLike
from gridsim.files.text import require_file
from gridsim.landscape import Grid, Landscape
from gridsim.model import Model
from gridsim.scenario import Scenario

if TYPE_CHECKING:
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
        dataset = xr.open_dataset(path, engine="netcdf4", cache=False)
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
    """The resolved scenario. Each map in it is {"stored": a variable, "read_from": its files}."""
    return dict(json.loads(result.attrs["scenario"]))


def scenario_of(result: "xr.Dataset") -> Scenario:
    """The scenario that made a result, with its maps taken from the result itself."""

    def restored(value: Any) -> Any:
        if isinstance(value, list):
            return [restored(each) for each in value]
        if not isinstance(value, dict):
            return value
        if "read_from" not in value:
            return {key: restored(each) for key, each in value.items() if each is not None}
        if value["stored"] not in result:
            raise InputError(
                f"it lacks the map '{value['stored']}', so it cannot be run again. Give the "
                "scenario file, or the whole result of a single run."
            )
        return result[value["stored"]].values

    keys = restored(scenario_keys(result))
    land = keys["landscape"]
    keys["landscape"] = Landscape(Grid.from_dataset(result), land["cover"], land["habitat"])
    return Scenario(**keys | {"model": model_of(result)})
