"""Reads a scenario's maps onto its grid."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from gridsim.errors import InputError, blame, suggest, warn
from gridsim.files.netcdf_reading import open_netcdf
from gridsim.landscape import (
    Layer,
    MapSource,
    ZoneSource,
    align,
    crossings,
    input_files,
    load_landscape,
    zone_mask,
)
from gridsim.landscape.readers.formats import file_format, holds_outlines
from gridsim.landscape.sources import refuse_unused
from gridsim.model.expression import parse
from gridsim.records.located import read_records
from gridsim.records.source import RecordSource, as_records
from gridsim.records.starting import animals_in_tiles, shares_of_capacity
from gridsim.scenario.conditions import Conditions, Field, Part, Starting
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.values import STACKED, is_stack, starts_in
from gridsim.schema import as_keys

MOST_ANIMALS = 1e15
EAST, SOUTH = 1, 2
LAND = "cover", "habitat"


Memory = dict[str, tuple[object, object, Any]]
Read = TypeVar("Read")


def _identity(keys: object) -> object:
    """Variations of a scenario share its arrays."""
    if isinstance(keys, dict):
        return {key: _identity(each) for key, each in keys.items()}
    if isinstance(keys, list):
        return [_identity(each) for each in keys]
    return ("array", id(keys)) if hasattr(keys, "shape") else keys


def _layer_in(source: Layer, name: str, key: str) -> Layer:
    stack = cast(Any, source.data)
    if name not in stack[STACKED]:
        raise InputError(f"{key}: the Dataset has no {name}. Give one of its maps.")
    own = stack.sel({STACKED: name}, drop=True)
    return source.model_copy(update={"data": own if "crs" in own.coords else own.values})


class Inputs:
    """`memory` keeps what was last read for each key, for the next variation of the scenario."""

    def __init__(self, scenario: Scenario, memory: Memory | None = None) -> None:
        self._memory = {} if memory is None else memory
        self.scenario, self.folder, self.model = scenario, scenario._folder, scenario.model
        self.landscape = self._once(
            "landscape", None, lambda: load_landscape(scenario.landscape, self.folder)
        )
        self.grid = self.landscape.grid
        self.account: list[tuple[str, str]] = []  # of the rows of any records

    def _once(self, key: str, source: object, read: Callable[[], Read]) -> Read:
        sources = self.scenario.landscape, source
        identity = _identity(as_keys(sources))
        if key not in self._memory or self._memory[key][0] != identity:
            # The sources are kept too, so that no other array can take the id of theirs.
            self._memory[key] = identity, sources, read()
        return self._memory[key][2]

    def field(self, key: str, source: MapSource, limits: tuple[float, float]) -> Field:
        within, is_cover = self.scenario.landscape, key.endswith(".set.cover")
        read = partial(align, source, self.grid, self.folder, key, within=within, shares=is_cover)
        value = source if isinstance(source, float) else self._once(key, source, read)
        self.check_range(key, source, value, limits)
        return value

    def zone(self, key: str, source: ZoneSource | None) -> np.ndarray | None:
        if source is None:
            return None
        if isinstance(source, Layer) and source.file and not Path(source.file).suffix:
            hint = suggest(source.file, self.scenario.zones)
            raise InputError(f"{key}: '{source.file}' is not in [zones], nor a file name. {hint}")
        return self._once(key, source, lambda: zone_mask(source, self.grid, self.folder, key))

    def cut_links(self, at: int) -> np.ndarray:
        """For each tile, the sum of EAST and SOUTH for the links that a barrier cuts."""
        barrier, key = self.scenario.barrier[at], f"barrier.{at}"
        if barrier.links is not None:
            return self._links_map(f"{key}.links", barrier.links)
        dispersal = self.scenario.dispersal
        periodic = dispersal is not None and dispersal.edges == "periodic"
        inside = self.zone(f"{key}.zone", barrier.zone)
        east, south = crossings(self.grid, self.folder, key, barrier.line, inside, periodic)
        return (east * EAST + south * SOUTH).astype(np.int8)

    def _links_map(self, key: str, source: MapSource) -> np.ndarray:
        with blame(key):
            if holds_outlines(source, self.folder):
                raise InputError("it holds outlines. Give them as the barrier's line.")
        links = np.nan_to_num(self.field(key, source, (0, EAST + SOUTH)))
        array = source.data if isinstance(source, Layer) else None
        resized = isinstance(array, np.ndarray) and not self._is_tile_for_tile(array)
        if resized or (abs(links - np.round(links)) > 1e-6).any():
            raise InputError(
                f"{key}: a map of links holds 0, 1, 2 or 3 for each tile, so it cannot be "
                "resampled. Keep the tile size that it was made for, or give the barrier as a line "
                "or a zone."
            )
        return np.broadcast_to(np.round(links), self.grid.shape).astype(np.int8)

    def _is_tile_for_tile(self, array: np.ndarray) -> bool:
        """An array of another shape lies on the cells of the landscape's own map."""
        cells = self.grid.source
        if array.shape == self.grid.shape or cells is None:
            return True
        return self.grid.geometry.offset_in(cells) is not None

    def formula(self, key: str, text: str, allowed: Collection[str]) -> str:
        """It may use the model's terms too, if all that they use is allowed."""
        with blame(key):
            tree = parse(text)
            for name in sorted(self.model.inputs_of(tree) - {*allowed}):
                hint = suggest(name, [*allowed, *self.model.terms])
                raise InputError(
                    f"'{name}' is not a number, a map file, or a capacity or other name that can "
                    f"be used here. {hint}"
                )
        return text

    def starting_numbers(self, base: Conditions) -> dict[str, Starting]:
        given, found = dict(self.scenario.initial), dict[str, Starting]()
        if "from" in given:
            with blame("initial.from"):
                found |= self._whole_state(given.pop("from"), base)
        if overruled := [name for name in given if np.any(np.asarray(found.get(name, 0)) > 0)]:
            keys = " and ".join(f"initial.{name}" for name in overruled)
            warn(
                f"initial.from: its {' and '.join(overruled)} are not used, as they are overruled. "
                f"To start from them, remove {keys}."
            )
        for name, source in given.items():
            parts = [
                Part(
                    self._one_compartment(name, start.value),
                    self.zone(f"initial.{name}.{at}.zone", start.zone),
                )
                for at, start in enumerate(starts_in(source))
            ]
            found[name] = parts or self._one_compartment(name, source)
        for name, value in found.items():
            source = self.scenario.initial.get(name, self.scenario.initial.get("from"))
            for part in value if isinstance(value, list) else [Part(value, None)]:
                self._check_start(name, source, part, base)
        return found

    def _check_start(self, name: str, source: object, part: Part, base: Conditions) -> None:
        numbers = base.animals(part.value)
        if isinstance(part.value, str):
            matters = base.open_to[self.model.species_of[name]]
            numbers = np.where(matters if part.zone is None else matters & part.zone, numbers, 0)
            if np.isnan(numbers).any():
                place = self.first_cell(np.isnan(numbers), None)
                raise InputError(
                    f"initial.{name}: it is not a number {place}. "
                    "Look for the log or root of a negative number."
                )
        self.check_range(f"initial.{name}", source, numbers, (0, MOST_ANIMALS))

    def _one_compartment(self, name: str, source: MapSource | str) -> Field | str:
        key = f"initial.{name}"
        if isinstance(source, str):
            return self.formula(key, source, [*self.model.parameters, *LAND])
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
        source = self.scenario.initial.get("from")
        if source is None or is_stack(source):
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

    def _whole_state(self, source: Layer, base: Conditions) -> dict[str, Field | str]:
        """Every compartment that a table of records, or an earlier result, has."""
        model = self.model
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
        if unset := [n for n in model.compartments if n not in [*held, *self.scenario.initial]]:
            warn(f"initial.from: {label} has no {', '.join(unset)}, which start at 0.")
        return {name: self._one_compartment(name, source) for name in names}

    def _recorded(self, table: RecordSource, base: Conditions) -> dict[str, np.ndarray]:
        model = self.model

        def read() -> tuple[dict[str, np.ndarray], list[tuple[str, str]]]:
            records = read_records(table, self.folder, model, self.landscape)
            animals = animals_in_tiles(records, table, model, self.grid)
            if not table.fill:
                return animals, records.account
            shares, account = shares_of_capacity(records, table.fill, model, self.landscape)
            return shares, [*records.account, ("filled", account)]

        source = [table, model.species, model.other_names]
        found, self.account = self._once("initial.from", source, read)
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

    def check_range(
        self, key: str, source: object, value: Field, limits: tuple[float, float]
    ) -> None:
        bad = np.asarray((value < limits[0]) | (value > limits[1]))
        if not bad.any():
            return
        first = np.asarray(value)[bad].flat[0]
        bound = f"at least {limits[0]:g}" if first < limits[0] else f"at most {limits[1]:g}"
        where = f" {self.first_cell(bad, source)}" if bad.ndim else ""
        raise InputError(f"{key}: it is {first:g}{where}. It must be {bound}.")

    def first_cell(self, flagged: np.ndarray, source: object) -> str:
        row, col = np.unravel_index(flagged.argmax(), flagged.shape)
        files = " + ".join(str(path) for path in input_files(source))
        place = f"at {self.grid.describe_tile(int(row), int(col))}"
        return f"{place} in {files}" if files else place
