"""What a result keeps of its scenario: what was asked and, apart from that, what was derived."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gridsim.files.sidecars import shapefile_parts
from gridsim.landscape import Grid, LandscapeSpec, Layer, Zone, input_files
from gridsim.landscape.projection import same_crs
from gridsim.model import builtin_models
from gridsim.scenario.events import Place
from gridsim.scenario.keys import KeyPath, without_arrays
from gridsim.scenario.movement import RULES
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.schema import Dispersal
from gridsim.scenario.setup import Provenance, Setup
from gridsim.scenario.values import Start, starts_in
from gridsim.schema import Keys, as_keys

MAP_PREFIX = "input_"


def provenance_of(
    scenario: Scenario, drawn: Scenario, setup: Setup, interval: float | None, rows: Keys
) -> Provenance:
    """`drawn` is the scenario with its uncertain values filled in, from any `rows`.

    `interval` is the years between dispersals, if they were worked out.
    """
    asked = scenario._keys() | {"model": str(_model_file(scenario) or scenario.model.name)}
    listing = _Listing(drawn, setup)
    resolved = listing.keys(interval)
    derived = list(_stand_ins(scenario, setup.grid, resolved))
    if "from" in scenario.uncertain:
        # The columns that were left out are not in `rows`, so they need no mention.
        table = scenario._keys()["uncertain"]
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
    source = scenario._model_source
    return Path(source) if source and source.lower() not in builtin_models() else None


def _checksums(scenario: Scenario) -> dict[str, str]:
    checksums = {}
    paths = files_used(scenario)
    for path in list(paths):
        if path.suffix.lower() == ".shp" and (scenario._folder / path).is_file():
            parts = shapefile_parts(scenario._folder / path).values()
            paths += [path.with_name(each.name) for each in parts]
    for path in dict.fromkeys(paths):
        if (scenario._folder / path).is_file():
            with (scenario._folder / path).open("rb") as file:
                checksums[str(path)] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    return checksums


class _Listing:
    """Every value that a run uses, under the scenario's keys. Maps are referred to by name.

    Checkpoints hash this, maps in order, so what it gives for a scenario must never change.
    """

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self._scenario, self._setup = scenario, setup
        self.maps: dict[str, np.ndarray] = {}

    def keys(self, interval: float | None) -> Keys:
        scenario, setup = self._scenario, self._setup
        plain = {"format_version", "title", "about", "run", "extinction", "outputs"}
        keys = scenario.model_dump(include=plain, exclude_none=True)
        keys["run"] = setup.run.model_dump(exclude_none=True)
        if scenario.dispersal:
            keys["dispersal"] = self._dispersal(scenario.dispersal, interval)
        optional: dict[str, Mapping[str, object]] = {
            "neighbourhood": scenario.neighbourhood,
            "drawn": setup.drawn,
            "costs": scenario.costs,
        }
        keys |= {name: dict(table) for name, table in optional.items() if table}
        parameters = {name: setup.base.values[name] for name in setup.model.parameters}
        return keys | {
            "title": scenario.name,
            "model": setup.model.name,
            "parameters": self._table("parameters", parameters, scenario.parameters),
            "landscape": self._landscape(),
            "change": [self._change(at) for at in range(len(setup.changes))],
            "barrier": [self._barrier(at) for at in range(len(setup.barriers))],
            "initial": self._table("initial", setup.initial, scenario.initial),
            "zones": self._table("zones", setup.zones, scenario.zones),
            "release": [self._release(at) for at in range(len(setup.releases))],
            "removal": [self._removal(at) for at in range(len(setup.removals))],
        }

    def _dispersal(self, given: Dispersal, interval: float | None) -> Keys:
        keys = given.model_dump(exclude=set(RULES), exclude_none=True)
        if interval is not None:
            keys["interval"] = interval
        for rule, values in self._setup.movement.rules.items() if self._setup.movement else ():
            named = zip(self._setup.model.compartments, values, strict=True)
            sources = getattr(given, rule)
            keys[rule] = {n: self._value(f"dispersal.{rule}.{n}", v, sources) for n, v in named}
        return keys

    def _value(self, key: str, value: object, source: object) -> object:
        if isinstance(value, list):  # of starting numbers, by zone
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

    def _change(self, at: int) -> Keys:
        given, change = self._scenario.change[at], self._setup.changes[at]
        return given.model_dump(exclude={"zone", "set"}) | {
            "zone": self._value(f"change.{at}.zone", change.zone, given.zone),
            "set": self._table(f"change.{at}.set", change.values, given.set),
        }

    def _barrier(self, at: int) -> Keys:
        given = self._scenario.barrier[at]
        links = self._value(f"barrier.{at}", self._setup.barriers[at], [given.line, given.zone])
        return {"name": given.name, "links": links, "permeability": given.permeability}

    def _release(self, at: int) -> Keys:
        given, release = self._scenario.release[at], self._setup.releases[at]
        keys = given.model_dump(exclude={"zone", *Place.model_fields})
        if release.zone is None:
            return keys | self._tile(int(release.cells[0]))
        return keys | {"zone": self._value(f"release.{at}.zone", release.zone, given.zone)}

    def _removal(self, at: int) -> Keys:
        given, removal = self._scenario.removal[at], self._setup.removals[at]
        return given.model_dump(exclude={"zone", "to"}) | {
            "to": None if removal.to is None else self._tile(removal.to),
            "zone": self._value(f"removal.{at}.zone", removal.zone, given.zone),
        }

    def _tile(self, cell: int) -> Keys:
        row, col = divmod(cell, self._setup.grid.cols)
        return {"row": row, "col": col}


def _reference(name: str, source: object) -> Keys:
    return {"stored": name, "read_from": [str(path) for path in input_files(source)]}


def _stand_ins(scenario: Scenario, grid: Grid, resolved: Keys) -> Iterator[tuple[KeyPath, object]]:
    """What must replace parts of the scenario for it to give the same run without its files."""
    if not scenario.title:
        yield ("title",), scenario.name
    if scenario.run.seed is None and scenario._needs_a_seed:
        yield ("run", "seed"), resolved["run"]["seed"]
    landscape = scenario.landscape
    if any(map(_needs_a_map, (landscape.cover, landscape.habitat, landscape.crop))):
        yield ("landscape",), _landscape_stand_in(landscape, resolved["landscape"])
    has_zones = any(map(starts_in, scenario.initial.values()))
    if any(map(_needs_a_map, scenario.initial.values())) or (has_zones and _is_reprojected(grid)):
        yield ("initial",), resolved["initial"]
    for rule in RULES:
        if any(map(_needs_a_map, (getattr(scenario.dispersal, rule, None) or {}).values())):
            yield ("dispersal", rule), resolved["dispersal"].get(rule)
    for name, source in scenario.parameters.items():
        if _needs_a_map(source):
            yield ("parameters", name), resolved["parameters"][name]
    for at, change in enumerate(scenario.change):
        for name, source in change.set.items():
            if _needs_a_map(source):
                yield ("change", str(at), "set", name), resolved["change"][at]["set"][name]
    yield from _stand_ins_for_places(scenario, grid, resolved)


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


def _stand_ins_for_places(
    scenario: Scenario, grid: Grid, resolved: Keys
) -> Iterator[tuple[KeyPath, object]]:
    reprojected = _is_reprojected(grid)
    names = scenario._names_by_id()

    def needs_a_file(shape: object) -> bool:
        if shape is None or isinstance(as_keys(shape, names), str):
            return False
        return reprojected or _needs_a_map(shape)

    for name, zone in scenario.zones.items():
        if needs_a_file(zone):
            yield ("zones", name), resolved["zones"][name]
    for table in ("change", "removal", "release"):
        for at, entry in enumerate(getattr(scenario, table)):
            if needs_a_file(entry.zone):
                yield (table, str(at), "zone"), resolved[table][at]["zone"]
    for at, barrier in enumerate(scenario.barrier):
        if any(map(needs_a_file, (barrier.line, barrier.zone, barrier.links))):
            yield ("barrier", str(at)), resolved["barrier"][at]
    places: dict[KeyPath, Place | None] = {}
    places |= {("release", str(at)): each for at, each in enumerate(scenario.release)}
    places |= {("removal", str(at), "to"): each.to for at, each in enumerate(scenario.removal)}
    for path, place in places.items():
        if reprojected and place and place.x is not None and place.y is not None:
            x, y = grid.from_map(place.x, place.y)
            yield (*path, "x"), float(x)
            yield (*path, "y"), float(y)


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
