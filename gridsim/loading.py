"""Scenarios from wherever a user keeps them, and back to a file."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tomli_w
import xarray as xr

from gridsim.arguments import as_path, require_settings
from gridsim.errors import InputError, blame
from gridsim.files.output import PathLike, writing
from gridsim.files.text import MAX_TOML_BYTES
from gridsim.landscape.values import is_shapes
from gridsim.model import load_model
from gridsim.records.source import is_frame
from gridsim.results import open_result
from gridsim.results.rerun import scenario_of
from gridsim.scenario import Scenario, find_scenario
from gridsim.scenario.going_on import going_on
from gridsim.scenario.provenance import files_used
from gridsim.scenario.scenario import keys_of, origin_of
from gridsim.schema import Keys

ScenarioSource: TypeAlias = Scenario | xr.Dataset | PathLike
Settings: TypeAlias = Mapping[str, object] | None


_MOST_CELLS = MAX_TOML_BYTES // 4


def load_scenario(source: ScenarioSource, set: Settings = None) -> Scenario:
    """Get a scenario, to look at, change or run.

    Parameters
    ----------
    source : str, Path, Dataset or Scenario
        A bundled scenario's name, a scenario file, or a result or its file.
    set : dict, optional
        Keys to change, as for `Scenario.with_values`.

    Returns
    -------
    Scenario
        Always a new one.

    Examples
    --------
    >>> import gridsim
    >>> gridsim.load_scenario("grid-11x11", {"beta": 0.6}).parameters["beta"]
    0.6
    """
    require_settings("set", set)
    if isinstance(source, Scenario):
        scenario = source.model_copy()  # This checks whatever has been edited in place.
    elif isinstance(source, xr.Dataset):
        scenario = scenario_of(open_result(source))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a scenario. Give a name, a file, a result, or "
            "gridsim.Scenario(model=..., ...)."
        )
    elif Path(source).suffix.lower() == ".nc":
        with open_result(source) as result, blame(source):
            scenario = scenario_of(result)
    else:
        scenario = find_scenario(source)
    with blame(origin_of(scenario).file):
        return going_on(scenario.with_values(set) if set else scenario)


def save_scenario(scenario: ScenarioSource, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write a scenario as a TOML file, with its paths made to work from the new place.

    Parameters
    ----------
    scenario : str, Path, Dataset or Scenario
        As for `load_scenario`. Small arrays are written out in the file; save a large one, or a
        DataArray, as a map file first.
    output : str or Path
        The file to write.
    overwrite : bool, optional
        Replace the file if it exists.

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import gridsim
    >>> scenario = gridsim.Scenario(model="logistic", initial={"N": 5})
    >>> print(gridsim.save_scenario(scenario, "deer.toml").read_text(), end="")
    model = "logistic"
    <BLANKLINE>
    [initial]
    N = 5
    """
    output = as_path("output", output, "the name of a .toml file")
    text = as_toml(load_scenario(scenario), output.parent)
    with writing(output, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return output


def as_toml(scenario: Scenario, folder: Path) -> str:
    """Its paths are made to work from `folder`."""
    files = {file for file in files_used(scenario) if not file.is_absolute()}

    def moved(name: str) -> str:
        return (
            _seen_from(folder, origin_of(scenario).folder / name) if Path(name) in files else name
        )

    def plain(value: object, key: str) -> object:
        if isinstance(value, dict):
            table = {name: plain(each, f"{key}.{name}") for name, each in value.items()}
            if isinstance(value.get("file"), str):
                table["file"] = moved(value["file"])
                return table["file"] if len(table) == 1 else table
            is_one_number = key.startswith(("dispersal.", "link.")) and list(table) == ["default"]
            return table["default"] if is_one_number else table
        if isinstance(value, list):
            return [plain(each, key) for each in value]
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return int(value)
        if isinstance(value, str | int | float):
            return value
        if is_shapes(value):
            raise InputError(
                f"{key.removesuffix('.data')}: a GeoDataFrame cannot be written as TOML. Save it "
                "as a GeoPackage, and name that."
            )
        if is_frame(value):
            raise InputError(
                f"{key.removesuffix('.data')}: a DataFrame cannot be written as TOML. Save it as "
                "CSV, and name that."
            )
        if getattr(value, "size", 0) <= _MOST_CELLS and not hasattr(value, "dims"):
            return np.ma.filled(np.ma.asarray(value, float), np.nan).tolist()
        raise InputError(
            f"{key.removesuffix('.data')}: an array this large, or with coordinates, cannot be "
            "written as TOML. Save it as a map, and name that."
        )

    given = keys_of(scenario)
    keys = {key: plain(value, key) for key, value in given.items() if key != "model"}
    if "zones" in keys:
        keys["zones"] = _in_order(keys["zones"])
    model = _model(scenario)
    keys["model"] = moved(model) if isinstance(model, str) else model
    in_order = {key: keys[key] for key in Scenario.model_fields if key in keys}
    text = tomli_w.dumps(in_order, multiline_strings=True)
    if len(text.encode()) > MAX_TOML_BYTES:
        raise InputError(
            f"The scenario would be over the {MAX_TOML_BYTES:,} bytes that a scenario file may be. "
            "Save its arrays as maps, and name those."
        )
    return text


def _in_order(zones: Any) -> Keys:
    """TOML has tables after plain values, so a zone that follows a table must be one too."""
    kept: Keys = {}
    follows_a_table = False
    for name, zone in zones.items():
        kept[name] = {"shape": zone} if follows_a_table and not isinstance(zone, dict) else zone
        follows_a_table |= isinstance(zone, dict)
    return kept


def _model(scenario: Scenario) -> str | Keys:
    """Its name or file, if that still gives this very model. Otherwise its tables."""
    tables = scenario.model.model_dump(by_alias=True, exclude_defaults=True)
    if source := origin_of(scenario).model:
        with suppress(InputError):
            named = load_model(source, origin_of(scenario).folder)
            if named.model_dump(by_alias=True, exclude_defaults=True) == tables:
                return source
    return tables


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
