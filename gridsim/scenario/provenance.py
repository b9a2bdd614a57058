"""What a result keeps of its scenario: what was asked and, apart from that, what was derived."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.files.sidecars import shapefile_parts
from gridsim.landscape import Grid, LandscapeSpec, Layer, Zone, input_files
from gridsim.landscape.projection import same_crs
from gridsim.model import builtin_models
from gridsim.scenario.actions.action import Action
from gridsim.scenario.actions.dispersal import RULES
from gridsim.scenario.actions.places import Place, position_of
from gridsim.scenario.conditions import LAND, Part
from gridsim.scenario.initial import Start, starts_in
from gridsim.scenario.inputs import file_checksum
from gridsim.scenario.keys import KeyPath, without_arrays
from gridsim.scenario.scenario import (
    ACTIONS,
    Scenario,
    as_given,
    forecast_of,
    keys_of,
    needs_a_seed,
    origin_of,
)
from gridsim.scenario.setup import Provenance, Setup
from gridsim.schema import Keys, Table

MAP_PREFIX = "input_"
FRAMES_OF = "input_frames_{}"


def provenance_of(scenario: Scenario, drawn: Scenario, setup: Setup, rows: Keys) -> Provenance:
    """`drawn` is the scenario with its uncertain values filled in, from any `rows`."""
    asked = keys_of(scenario) | {"model": str(_model_file(scenario) or scenario.model.name)}
    listing = _Listing(drawn, setup)
    resolved = listing.keys()
    derived = list(_stand_ins(scenario, setup.grid, resolved))
    if "from" in scenario.uncertain:
        # The columns that were left out are not in `rows`, so they need no mention.
        table = keys_of(scenario)["uncertain"]
        own = {key: each for key, each in table.items() if each and key != "from"}
        derived.append((("uncertain",), own | ({"from": {"rows": rows}} if rows else {})))
    return Provenance(
        asked={key: without_arrays(value) for key, value in asked.items()},
        derived=derived,
        resolved=resolved,
        maps=listing.maps,
        checksums=_checksums(scenario),
    )


def files_used(scenario: Scenario) -> list[Path]:
    """Every file that a scenario reads, as it names them."""
    values = [value for key, value in scenario if key != "model"]
    return input_files([_model_file(scenario), values])


def _model_file(scenario: Scenario) -> Path | None:
    source = origin_of(scenario).model
    return Path(source) if source and source.lower() not in builtin_models() else None


def _checksums(scenario: Scenario) -> dict[str, str]:
    checksums = {}
    paths = files_used(scenario)
    for path in list(paths):
        if path.suffix.lower() == ".shp" and (origin_of(scenario).folder / path).is_file():
            parts = shapefile_parts(origin_of(scenario).folder / path).values()
            paths += [path.with_name(each.name) for each in parts]
    for path in dict.fromkeys(paths):
        if (origin_of(scenario).folder / path).is_file():
            checksums[str(path)] = file_checksum(origin_of(scenario).folder / path)
    return checksums


class _Listing:
    """Every value that a run uses, under the scenario's keys. Maps are referred to by name.

    Checkpoints hash this, maps in order, so what it gives for a scenario must never change.
    """

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self._scenario, self._setup = scenario, setup
        self.maps: dict[str, np.ndarray] = {}

    def keys(self) -> Keys:
        scenario, setup = self._scenario, self._setup
        plain = {"format_version", "title", "about", "run", "extinction", "outputs"}
        keys = scenario.model_dump(include=plain, exclude_none=True)
        keys["run"] = setup.run.model_dump(exclude_none=True)
        for placed, _ in setup.actions["dispersal"]:
            keys["dispersal"] = self._stored("dispersal", placed, scenario.dispersal)
        optional: dict[str, Mapping[str, object]] = {
            "neighbourhood": scenario.neighbourhood,
            "noise": {name: each.model_dump() for name, each in setup.noise.items()},
            "forecast": {"digest": setup.start.digest} if setup.start else {},
            "drawn": setup.drawn,
            "costs": scenario.costs,
        }
        keys |= {name: dict(table) for name, table in optional.items() if table}
        parameters = {name: setup.base.values[name] for name in setup.model.parameters}
        keys |= {
            "title": scenario.name,
            "model": setup.model.name,
            "parameters": self._table("parameters", parameters, scenario.parameters),
            "landscape": self._landscape(),
            "change": self._entries("change"),
            "barrier": self._entries("barrier"),
            "initial": self._table("initial", setup.initial, scenario.initial),
            "zones": self._table("zones", setup.zones, scenario.zones),
            "release": self._entries("release"),
            "removal": self._entries("removal"),
        }
        later = [table for table in ACTIONS if table not in keys and setup.actions[table]]
        keys |= {table: self._entries(table) for table in later}
        return keys | ({"following": self._following()} if setup.base.following else {})

    def _following(self) -> Keys:
        """The frames of a large map are not kept, so its reference leads to nothing."""
        scenario, found = self._scenario, {}
        for name, each in self._setup.base.following.items():
            source = (
                getattr(scenario.landscape, name) if name in LAND else scenario.parameters[name]
            )
            found[name] = _reference(FRAMES_OF.format(name), source)
            if each.kept is not None:
                self.maps[FRAMES_OF.format(name)] = each.kept
        return found

    def _entries(self, table: str) -> list[Keys]:
        both = zip(self._setup.actions[table], getattr(self._scenario, table), strict=True)
        return [self._stored(f"{table}.{at}", a, asked) for at, ((a, _), asked) in enumerate(both)]

    def _stored(self, key: str, placed: Action, asked: Any) -> Keys:
        return placed.stored(
            asked, lambda end, value, source: self._value(key + end, value, source)
        )

    def _value(self, key: str, value: object, source: object) -> object:
        if isinstance(value, list) and any(isinstance(each, Part) for each in value):
            return [
                {n: self._value(f"{key}.{at}.{n}", v, source) for n, v in part._asdict().items()}
                for at, part in enumerate(value)
            ]
        if not isinstance(value, np.ndarray):
            return value
        name = MAP_PREFIX + re.sub(r"\W", "_", key)
        while name in self.maps:
            name += "_"
        self.maps[name] = value
        return _reference(name, source)

    def _table(self, key: str, values: Mapping[str, object], sources: Mapping[str, object]) -> Keys:
        return {
            name: self._value(f"{key}.{name}", value, sources.get(name, sources.get("from")))
            for name, value in values.items()
        }

    def _landscape(self) -> Keys:
        grid = self._setup.grid
        keys: Keys = {"shape": grid.shape, "resolution": grid.tile_size, "crs": grid.crs}
        at_origin = grid == Grid(grid.rows, grid.cols, grid.tile_size, crs=grid.crs)
        for name in ("habitat", "cover"):
            value = self._setup.base.values[name]
            # Even a uniform map is referred to, unless the shape alone would place the grid.
            if at_origin and isinstance(value, float):
                keys[name] = value
            else:
                keys[name] = _reference(name, getattr(self._scenario.landscape, name))
        return keys


def _reference(name: str, source: object) -> Keys:
    return {"stored": name, "read_from": [str(path) for path in input_files(source)]}


def _stand_ins(scenario: Scenario, grid: Grid, resolved: Keys) -> Iterator[tuple[KeyPath, object]]:
    """What must replace parts of the scenario for it to give the same run without its files."""
    if not scenario.title:
        yield ("title",), scenario.name
    if scenario.run.seed is None and needs_a_seed(scenario):
        yield ("run", "seed"), resolved["run"]["seed"]
    landscape, following = scenario.landscape, resolved.get("following", {})
    land = {name: following[name] | {"placed": True} for name in LAND if name in following}
    if any(map(_needs_a_map, (landscape.cover, landscape.habitat, landscape.crop))):
        yield ("landscape",), _landscape_stand_in(landscape, resolved["landscape"] | land)
    has_zones = any(map(starts_in, scenario.initial.values()))
    if forecast_of(scenario):  # It is too large to be kept in every plan's result.
        files = [
            (origin_of(scenario).folder / n).absolute()
            for n in input_files(scenario.initial["from"])
        ]
        own = {name: resolved["initial"][name] for name in scenario.initial if name != "from"}
        yield ("initial",), own | {"from": str(files[0]) if files else None}
    elif any(map(_needs_a_map, scenario.initial.values())) or (has_zones and _is_reprojected(grid)):
        yield ("initial",), resolved["initial"]
    for name, source in scenario.parameters.items():
        if _needs_a_map(source):
            yield ("parameters", name), following.get(name, resolved["parameters"][name])
    for name, zone in scenario.zones.items():
        if _needs_a_file(scenario, grid, zone):
            yield ("zones", name), resolved["zones"][name]
    for rule in (*RULES, "drift"):
        if any(map(_needs_a_map, (getattr(scenario.dispersal, rule, None) or {}).values())):
            yield ("dispersal", rule), resolved["dispersal"].get(rule)
    for table in ACTIONS:
        given = getattr(scenario, table)
        for at, action in enumerate(given if isinstance(given, list) else ()):
            for path, stand_in in _within(action, resolved[table][at], scenario, grid):
                yield (table, str(at), *path), stand_in


def _within(
    asked: Table, stored: Keys, scenario: Scenario, grid: Grid
) -> Iterator[tuple[KeyPath, object]]:
    """The stand-ins for an action, or for a place in one."""
    for key, value in asked:
        if isinstance(value, dict):
            yield from (((key, n), stored[key][n]) for n, v in value.items() if _needs_a_map(v))
        elif isinstance(value, Place):
            yield from (((key, *p), v) for p, v in _within(value, {}, scenario, grid))
        elif isinstance(value, list | Layer | Zone) and _needs_a_file(scenario, grid, value):
            yield ((key,), stored[key]) if key in stored else ((), stored)
    if isinstance(asked, Place) and asked.x is not None and _is_reprojected(grid):
        x, y = position_of(asked, grid)
        yield from {("x",): float(x), ("y",): float(y)}.items()


def _needs_a_file(scenario: Scenario, grid: Grid, shape: object) -> bool:
    is_needed = _needs_a_map(shape) or _is_reprojected(grid)
    return is_needed and not isinstance(as_given(scenario, shape), str)  # A name stands as it is.


def _landscape_stand_in(given: LandscapeSpec, resolved: Keys) -> Keys:
    """An array has no place of its own: a new resolution stretches it, and does not resample it."""
    arrays = [each.data for each in (given.cover, given.habitat) if isinstance(each, Layer)]
    are_bare = arrays and all(isinstance(each, np.ndarray) for each in arrays)
    if given.crop is not None or not are_bare:
        return resolved
    return {
        key: value | {"placed": False} if isinstance(value, dict) else value
        for key, value in resolved.items()
    }


def _is_reprojected(grid: Grid) -> bool:
    """Then coordinates may be in the system of the landscape's file, which a result lacks."""
    return grid.source is not None and not same_crs(grid.source.crs, grid.crs)


def _needs_a_map(source: object) -> bool:
    if isinstance(source, Start):
        return _needs_a_map(source.value) or _needs_a_map(source.zone)
    if isinstance(source, Zone):
        return _needs_a_map(source.shape) or _needs_a_map(source.minus)
    if isinstance(source, list):
        return any(map(_needs_a_map, source))
    return isinstance(source, Layer)
