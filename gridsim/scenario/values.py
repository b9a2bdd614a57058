"""Values that may be a formula as well as a number or a map."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter

from gridsim.errors import InputError
from gridsim.landscape import ZoneSource
from gridsim.landscape.sources import as_map
from gridsim.model.expression import NAME, names_in, parse
from gridsim.records.source import as_records, is_records
from gridsim.schema import Keys, Table, is_dataset

STACKED = "compartment"


def is_formula(value: object) -> bool:
    """The dot of a file's ending cannot stand in a formula."""
    if not isinstance(value, str):
        return False
    try:
        return bool(names_in(parse(value)))
    except InputError:
        return bool(re.search(r"[*+(]", value)) and not re.search(r"\.[A-Za-z]\w*$", value)


def with_files_marked(keys: Keys, folder: Path) -> Keys:
    """A file with no ending, such as maps/reds, would otherwise be read as a division."""

    def marked(value: object) -> object:
        is_path = isinstance(value, str) and is_formula(value) and not re.fullmatch(NAME, value)
        return {"file": value} if is_path and os.path.exists(folder / str(value)) else value  # noqa: PTH110

    if not isinstance(keys.get("initial"), dict):
        return keys
    return keys | {"initial": {name: marked(each) for name, each in keys["initial"].items()}}


def _formula_or_map(value: object) -> object:
    return value if is_formula(value) else as_map(value)


FormulaOrMap = Annotated[Any, PlainValidator(_formula_or_map)]


class Start(Table):
    """Starting numbers in one zone."""

    value: FormulaOrMap = Field(
        description='Animals in each tile: a number, a map, or a formula such as "0.5 * K_G".'
    )
    zone: ZoneSource | None = Field(
        default=None,
        description="Where they are: a name from [zones], or any zone. By default, everywhere.",
    )


def _is_start(value: object) -> bool:
    keys = {str(key).lower() for key in value} if isinstance(value, Mapping) else set()
    return isinstance(value, Start) or not keys.isdisjoint(Start.model_fields)


def _last_maps(dataset: Any) -> object:
    """Those of a result or of a Simulation's state, stacked by name. The rest need not be kept."""
    maps = [name for name, each in dataset.data_vars.items() if {*each.dims} - {"time"} == {*"yx"}]
    timed = [name for name in maps if "time" in dataset[name].dims]
    if not maps or "replicate" in dataset.dims:
        raise ValueError(
            "give one run's result, or its state. Of several, choose one, as in "
            "state.sel(replicate=0)."
        )
    frame = dataset[timed].isel(time=dataset["time"].values.argmax()) if timed else dataset[maps]
    stack = frame.reset_coords(drop=True).to_dataarray(STACKED)
    stack = stack.sortby("x").sortby("y", ascending=False).transpose(STACKED, "y", "x")
    if "crs" in dataset.variables:
        stack = stack.assign_coords(crs=dataset["crs"].variable).assign_attrs(grid_mapping="crs")
    return as_map(stack)


def is_stack(source: object) -> bool:
    return STACKED in getattr(getattr(source, "data", None), "dims", ())


def _starting_value(value: object) -> object:
    if is_dataset(value):
        return _last_maps(value)
    if _is_start(value):
        return Start.model_validate(value)
    if isinstance(value, list) and any(_is_start(each) or _names_no_file(each) for each in value):
        parts = [each if _is_start(each) else {"value": each} for each in value]
        return TypeAdapter(list[Start]).validate_python(parts)
    return as_records(value) if is_records(value) else _formula_or_map(value)


def _names_no_file(value: object) -> bool:
    return is_formula(value) and "/" not in str(value)


def starts_in(value: object) -> list[Start]:
    parts = value if isinstance(value, list) else [value]
    return [each for each in parts if isinstance(each, Start)]


def for_everyone(value: object) -> object:
    is_table_of_animals = isinstance(value, Mapping) and {"file", "data"}.isdisjoint(value)
    return value if is_table_of_animals else {"default": value}


StartingValue = Annotated[Any, PlainValidator(_starting_value)]
Rule = Annotated[dict[str, FormulaOrMap], BeforeValidator(for_everyone)]
