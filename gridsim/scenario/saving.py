"""A scenario as the text of a file."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gridsim.errors import InputError
from gridsim.files.schema import Keys
from gridsim.files.text import MAX_TOML_BYTES
from gridsim.model import load_model
from gridsim.records.source import is_frame
from gridsim.scenario.provenance import files_used
from gridsim.scenario.scenario import Scenario

_MOST_CELLS = MAX_TOML_BYTES // 4


def as_toml(scenario: Scenario, folder: Path) -> str:
    """Its paths are made to work from `folder`."""
    files = {file for file in files_used(scenario) if not file.is_absolute()}

    def moved(name: str) -> str:
        return _seen_from(folder, scenario._folder / name) if Path(name) in files else name

    def plain(value: object, key: str) -> object:
        if isinstance(value, dict):
            table = {name: plain(each, f"{key}.{name}") for name, each in value.items()}
            if isinstance(value.get("file"), str):
                table["file"] = moved(value["file"])
                return table["file"] if len(table) == 1 else table
            is_one_number = key.startswith("dispersal.") and list(table) == ["default"]
            return table["default"] if is_one_number else table
        if isinstance(value, list):
            return [plain(each, key) for each in value]
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return int(value)
        if isinstance(value, str | int | float):
            return value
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

    given = scenario._keys()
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
    if scenario._model_source:
        with suppress(InputError):
            named = load_model(scenario._model_source, scenario._folder)
            if named.model_dump(by_alias=True, exclude_defaults=True) == tables:
                return scenario._model_source
    return tables


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
