"""The [initial] table: starting numbers from numbers, maps, formulas, records or a result."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter

from gridsim.errors import InputError, blame, warn
from gridsim.files.netcdf_reading import open_netcdf
from gridsim.landscape import Layer, MapSource, ZoneSource, align
from gridsim.landscape.readers.formats import file_format
from gridsim.landscape.sources import as_map, refuse_unused
from gridsim.model.expression import NAME
from gridsim.records.located import read_records
from gridsim.records.source import RecordSource, as_records, is_records
from gridsim.records.starting import animals_in_tiles, shares_of_capacity
from gridsim.scenario import conditions
from gridsim.scenario.conditions import LAND, Conditions, Part, Starting
from gridsim.scenario.forecast_start import FORECAST, ForecastStart
from gridsim.scenario.inputs import FormulaOrMap, Inputs, formula_or_map, is_formula
from gridsim.schema import Keys, Table, is_dataset

STACKED = "compartment"
MOST_ANIMALS = 1e15


def with_files_marked(keys: Keys, folder: Path) -> Keys:
    """A file with no ending, such as maps/reds, would otherwise be read as a division."""

    def marked(value: object) -> object:
        is_path = isinstance(value, str) and is_formula(value) and not re.fullmatch(NAME, value)
        return {"file": value} if is_path and os.path.exists(folder / str(value)) else value  # noqa: PTH110

    if not isinstance(keys.get("initial"), dict):
        return keys
    return keys | {"initial": {name: marked(each) for name, each in keys["initial"].items()}}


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
        is_forecast = FORECAST in cast(Any, value).attrs
        return ForecastStart.of(cast(Any, value)) if is_forecast else _last_maps(value)
    if isinstance(value, ForecastStart):
        return value
    if _is_start(value):
        return Start.model_validate(value)
    if isinstance(value, list) and any(_is_start(each) or _names_no_file(each) for each in value):
        parts = [each if _is_start(each) else {"value": each} for each in value]
        return TypeAdapter(list[Start]).validate_python(parts)
    return as_records(value) if is_records(value) else formula_or_map(value)


def _names_no_file(value: object) -> bool:
    return is_formula(value) and "/" not in str(value)


def starts_in(value: object) -> list[Start]:
    parts = value if isinstance(value, list) else [value]
    return [each for each in parts if isinstance(each, Start)]


StartingValue = Annotated[Any, PlainValidator(_starting_value)]


def _layer_in(source: Layer, name: str, key: str) -> Layer:
    stack = cast(Any, source.data)
    if name not in stack[STACKED]:
        raise InputError(f"{key}: the Dataset has no {name}. Give one of its maps.")
    own = stack.sel({STACKED: name}, drop=True)
    return source.model_copy(update={"data": own if "crs" in own.coords else own.values})


class StartingNumbers:
    def __init__(
        self, given: Mapping[str, Any], inputs: Inputs, forecast: ForecastStart | None, run: int = 0
    ) -> None:
        self._given, self._inputs, self._forecast, self._run = given, inputs, forecast, run
        self.model, self.grid, self.folder = inputs.model, inputs.grid, inputs.folder
        self.account: list[tuple[str, str]] = []  # of the rows of any records

    def numbers(self, base: Conditions) -> dict[str, Starting]:
        given, found = dict(self._given), dict[str, Starting]()
        if "from" in given:
            with blame("initial.from"):
                found |= self._whole_state(given.pop("from"), base)
        held = self._forecast.animals if self._forecast else found
        if overruled := [name for name in given if np.any(np.asarray(held.get(name, 0)) > 0)]:
            keys = " and ".join(f"initial.{name}" for name in overruled)
            warn(
                "start-overruled",
                f"its {' and '.join(overruled)} are not used, as they are overruled. "
                f"To start from them, remove {keys}.",
                "initial.from",
            )
        for name, source in given.items():
            parts = [
                Part(
                    self._one_compartment(name, start.value),
                    self._inputs.zone(f"initial.{name}.{at}.zone", start.zone),
                )
                for at, start in enumerate(starts_in(source))
            ]
            found[name] = parts or self._one_compartment(name, source)
        for name, value in found.items():
            source = self._given.get(name, self._given.get("from"))
            for part in parts_of(value):
                self._check_start(name, source, part, base)
        return found

    def _check_start(self, name: str, source: object, part: Part, base: Conditions) -> None:
        numbers = _numbers_of(name, part, base)
        if isinstance(part.value, str) and np.isnan(numbers).any():
            place = self._inputs.first_cell(np.isnan(numbers), None)
            raise InputError(
                f"initial.{name}: it is not a number {place}. "
                "Look for the log or root of a negative number."
            )
        self._inputs.check_range(f"initial.{name}", source, numbers, (0, MOST_ANIMALS))

    def _one_compartment(self, name: str, source: MapSource | str) -> conditions.Field | str:
        key = f"initial.{name}"
        if isinstance(source, str):
            return self._inputs.formula(key, source, [*self.model.parameters, *LAND])
        if isinstance(source, ForecastStart):
            raise InputError(f"{key}: a forecast gives every compartment. Give it as initial.from.")
        if isinstance(source, RecordSource):
            raise InputError(
                f"{key}: species, columns, years and DataFrames are for records. Give those as "
                "initial.from."
            )
        if isinstance(source, Layer) and is_stack(source):
            source = _layer_in(source, name, key)
        if isinstance(source, Layer) and source.file and source.variable is None:
            with blame(key):
                dims = self._variables(source.file).get(name)
            if dims is not None:
                source = source.model_copy(update={"variable": name})
            if dims and "time" in dims and source.time is None:  # to carry on from a result
                source = source.model_copy(update={"time": "last"})
        return align(source, self.grid, self.folder, key, counts=True)

    def record_source(self) -> RecordSource | None:
        """What initial.from names, if that is records and not an earlier result."""
        source = self._given.get("from")
        if source is None or is_stack(source) or self._forecast:
            return None
        is_array = isinstance(source, Layer) and source.file is None
        if not isinstance(source, Layer) or (is_array and not isinstance(source, RecordSource)):
            raise InputError("give a table of records, or an earlier result (.nc).")
        kind = file_format(self.folder / source.file) if source.file else "table"
        if kind not in ("table", "NetCDF"):
            raise InputError(
                f"{source.file}: this is a {kind} file. Give a table of records or an earlier "
                "result (.nc), or give a map of counts to one compartment."
            )
        return as_records(source) if kind == "table" else None

    def _whole_state(self, source: Layer, base: Conditions) -> dict[str, conditions.Field | str]:
        """Every compartment that a table of records, or an earlier result, has."""
        model = self.model
        if self._forecast:
            return dict(self._as_forecast(self._forecast))
        if table := self.record_source():
            return dict(self._recorded(table, base))
        used = "time", "band", "crs", "nodata", "weight"
        label, stack = source.file or "the Dataset", cast(Any, source.data)
        refuse_unused(source, used, label, "an earlier result")
        held = self._variables(label) if stack is None else stack[STACKED].values.tolist()
        names = [name for name in model.compartments if name in held]
        if not names:
            raise InputError(
                f"{label}: it has none of {', '.join(model.compartments)}. Give a result of "
                "this model, or a table of records."
            )
        if unset := [n for n in model.compartments if n not in [*held, *self._given]]:
            warn(
                "missing-compartments",
                f"{label} has no {', '.join(unset)}, which start at 0.",
                "initial.from",
            )
        return {name: self._one_compartment(name, source) for name in names}

    def _as_forecast(self, forecast: ForecastStart) -> dict[str, np.ndarray]:
        """This replicate's, of the compartments in which any replicate has animals."""
        forecast.require_same_tiles(self.grid)
        for name in forecast.stocked - {*self.model.compartments}:
            raise InputError(
                f"the forecast has {name}, and {self.model.name} does not. Use its model."
            )
        row = forecast.rows(self._run)
        return {
            n: v[row].astype(float) for n, v in forecast.animals.items() if n in forecast.stocked
        }

    def _recorded(self, table: RecordSource, base: Conditions) -> dict[str, np.ndarray]:
        model = self.model

        def read() -> tuple[dict[str, np.ndarray], list[tuple[str, str]]]:
            records = read_records(table, self.folder, model, self._inputs.landscape)
            animals = animals_in_tiles(records, table, model, self.grid)
            if not table.fill:
                return animals, records.account
            shares, account = shares_of_capacity(records, table.fill, model, self._inputs.landscape)
            return shares, [*records.account, ("filled", account)]

        source = [table, model.species, model.groups, model.other_names]
        found, self.account = self._inputs.shared("initial.from", source, read)
        if not table.fill:
            return found
        for species in map(model.species_of.__getitem__, found):
            if not model.capacities(species):
                raise InputError(f"fill: {species} has no capacity to fill a tile to. Remove fill.")
        return {
            name: table.weight * share * base.room_for(model.species_of[name])
            for name, share in found.items()
        }

    def _variables(self, file: str) -> dict[str, tuple[object, ...]]:
        """Each with its dimensions."""
        if file_format(self.folder / file) != "NetCDF":
            return {}
        try:
            with open_netcdf(self.folder / file) as dataset:
                return {str(name): each.dimensions for name, each in dataset.variables.items()}
        except (OSError, ValueError):
            return {}


def parts_of(start: Starting) -> list[Part]:
    return start if isinstance(start, list) else [Part(start, None)]


def _numbers_of(name: str, part: Part, base: Conditions) -> conditions.Field:
    """A formula counts only where its animals will be put."""
    numbers = base.animals(part.value)
    if not isinstance(part.value, str):
        return numbers
    matters = base.open_to[base.model.species_of[name]]
    return np.where(matters if part.zone is None else matters & part.zone, numbers, 0)


def impossible_starts(
    initial: Mapping[str, Starting], base: Conditions, runs: int
) -> dict[int, str]:
    """Of runs that are packed side by side, whose own values go into the formulas."""
    found: dict[int, str] = {}
    for name, start in initial.items():
        for part in (each for each in parts_of(start) if isinstance(each.value, str)):
            numbers = np.broadcast_to(_numbers_of(name, part, base), (runs, *base.shape))
            is_wrong = ~((numbers >= 0) & (numbers <= MOST_ANIMALS))
            for run in np.flatnonzero(is_wrong.any(axis=(1, 2))).tolist():
                first = numbers[run][is_wrong[run]][0]
                text = f"it comes to {first:g}. It must be from 0 to {MOST_ANIMALS:g}."
                found.setdefault(run, f"initial.{name}: {text}")
    return found
