"""Writing a scenario back to a file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from gridsim.errors import InputError
from gridsim.files.output import PathLike, writing
from gridsim.model import Model
from gridsim.scenario.resolve import files_used
from gridsim.scenario.scenario import Scenario


def save_scenario(scenario: Scenario, output: PathLike, *, overwrite: bool = False) -> Path:
    """Write a scenario as TOML, with its paths made to work from the new place."""
    output, files = Path(output), files_used(scenario)

    def plain(value: Any, key: str) -> Any:
        if isinstance(value, Model):
            return value.model_dump(by_alias=True, exclude_defaults=True)
        if isinstance(value, Mapping):
            return {str(k): plain(v, f"{key}.{k}") for k, v in value.items() if v is not None}
        if isinstance(value, list | tuple):
            return [plain(each, key) for each in value]
        if isinstance(value, str | os.PathLike):
            moved = Path(value) in files and not Path(value).is_absolute()
            return (
                _seen_from(output.parent, scenario._folder / value) if moved else os.fspath(value)
            )
        if isinstance(value, int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        raise InputError(
            f"{key[1:]}: an array cannot be written as TOML. Save it as a map, and name that."
        )

    text = tomli_w.dumps(plain(scenario._keys, ""), multiline_strings=True)
    with writing(output, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return output


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()
