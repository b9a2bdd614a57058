"""Turns a scenario into a setup, finding every fault in it before any long work."""

import hashlib
import math
import secrets
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import Grid, input_files
from gridsim.model import Model, builtin_models
from gridsim.scenario.inputs import Inputs
from gridsim.scenario.movement import Movement, resolve_movement
from gridsim.scenario.places import find_tile
from gridsim.scenario.plausibility import doubts_about
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.schema import Place
from gridsim.scenario.setup import Change, Conditions, Field, Provenance, Release, Removal, Setup
from gridsim.scenario.timeline import Timeline, lay_timeline

_LAND_LIMITS = {"habitat": (0.0, math.inf), "cover": (0.0, 1.0)}


def resolve(scenario: Scenario) -> Setup:
    with blame(scenario._file):
        setup = _Resolver(scenario).setup()
    for doubt in doubts_about(setup):
        warn(doubt)
    return setup


def new_seed() -> int:
    return secrets.randbelow(2**31)


def files_used(scenario: Scenario) -> list[Path]:
    """Every file that a scenario reads, as it names them."""
    model = scenario._keys["model"]
    own_model = isinstance(model, str | Path) and str(model).lower() not in builtin_models()
    tables = [value for key, value in scenario if key != "model"]
    return input_files([Path(model) if own_model else None, tables])


def parameter_limits(model: Model, name: str) -> tuple[float, float]:
    return _LAND_LIMITS.get(name) or model.parameters[name].limits


class _Resolver:
    """Works out each part of the setup, and writes what it found into `keys` as it goes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.model = scenario, scenario.model
        self.inputs = Inputs(scenario)
        self.grid = self.inputs.grid
        plain = {"format_version", "title", "about", "dispersal", "run", "extinction", "outputs"}
        self.keys: dict[str, Any] = scenario.model_dump(include=plain, exclude_none=True)
        self.keys |= {"title": scenario.name, "model": self.model.name}

    def setup(self) -> Setup:
        scenario, inputs = self.scenario, self.inputs
        run = scenario.run
        if run.stochastic and run.seed is None:
            self.keys["run"]["seed"] = new_seed()
            run = run.model_copy(update={"seed": self.keys["run"]["seed"]})
        base, changes, movement = self._base(), self._changes(), self._movement()
        timeline = lay_timeline(scenario, movement.interval if movement else None)

        @cache
        def open_to(active: tuple[int, ...]) -> dict[str, np.ndarray]:
            return base.changed([changes[index] for index in active]).open_to

        ever_open = np.zeros(self.grid.shape, bool)
        for active in set(timeline.active.values()):
            for mask in open_to(active).values():
                ever_open |= mask
        self._check_coverage(base, ever_open)
        initial = inputs.starting_numbers()
        self.keys["initial"] = self._kept("initial", initial, scenario.initial)
        zones = {name: inputs.zone(f"zones.{name}", each) for name, each in scenario.zones.items()}
        self.keys["zones"] = self._kept("zones", zones, scenario.zones)
        releases, removals = self._events(timeline, open_to, ever_open)
        return Setup(
            title=scenario.name,
            model=self.model,
            grid=self.grid,
            run=run,
            extinction=scenario.extinction,
            base=base,
            ever_open=ever_open,
            initial=initial,
            timeline=timeline,
            movement=movement,
            changes=changes,
            releases=releases,
            removals=removals,
            zones={name: mask for name, mask in zones.items() if mask is not None},
            provenance=Provenance(self.keys, inputs.maps, self._checksums()),
        )

    def _kept(self, key: str, values: dict[str, Any], sources: dict[str, Any]) -> dict[str, Any]:
        return {
            name: self.inputs.keep(f"{key}.{name}", value, sources.get(name, sources.get("from")))
            for name, value in values.items()
        }

    def _fields(self, key: str, sources: dict[str, Any]) -> dict[str, Field]:
        return {
            name: self.inputs.field(f"{key}.{name}", source, parameter_limits(self.model, name))
            for name, source in sources.items()
        }

    def _base(self) -> Conditions:
        given, landscape = self.scenario.parameters, self.inputs.landscape
        values: dict[str, Field] = {**self.model.defaults, **self._fields("parameters", given)}
        self.keys["parameters"] = self._kept("parameters", values, given)
        spec, grid = self.scenario.landscape, self.grid
        kept: dict[str, Any] = {"shape": grid.shape, "resolution": grid.tile_size, "crs": grid.crs}
        plain = grid == Grid(grid.rows, grid.cols, grid.tile_size, crs=grid.crs)
        for name, layer in (("habitat", landscape.habitat), ("cover", landscape.cover)):
            values[name] = layer if any(layer.strides) else float(layer[0, 0])
            files = [str(path) for path in input_files(getattr(spec, name))]
            # Even a uniform map is referred to, unless the shape alone would place the grid.
            by_number = plain and isinstance(values[name], float)
            kept[name] = values[name] if by_number else {"stored": name, "read_from": files}
        self.keys["landscape"] = kept
        tile, reference = self.grid.tile_area_km2, self.model.reference_area_km2
        ratio = tile / reference if tile and reference else 1.0
        return Conditions(self.model, self.grid.shape, values, ratio)

    def _changes(self) -> list[Change]:
        changes, self.keys["change"] = [], []
        for at, change in enumerate(self.scenario.change):
            key = f"change.{at}"
            zone = self.inputs.zone(f"{key}.zone", change.zone)
            values = self._fields(f"{key}.set", change.set)
            changes.append(Change(zone, values))
            self.keys["change"].append(
                change.model_dump(exclude={"zone", "set"})
                | self._kept(key, {"zone": zone}, {"zone": change.zone})
                | {"set": self._kept(f"{key}.set", values, change.set)}
            )
        return changes

    def _movement(self) -> Movement | None:
        scenario, dispersal = self.scenario, self.scenario.dispersal
        gates = np.ones((2, *self.grid.shape) if scenario.barrier else (0, 0, 0))
        self.keys["barrier"] = []
        for at, barrier in enumerate(scenario.barrier):
            links = self.inputs.cut_links(at)
            gates[np.stack([links & 1, links & 2]) > 0] *= barrier.permeability
            kept = self.inputs.keep(f"barrier.{at}", links, [barrier.line, barrier.zone])
            self.keys["barrier"].append(
                {"name": barrier.name, "links": kept, "permeability": barrier.permeability}
            )
        if dispersal is None or (self.grid.shape == (1, 1) and dispersal.edges != "absorbing"):
            return None
        if dispersal.jumps and not scenario.run.stochastic:
            raise InputError(
                "dispersal.jumps: rare jumps need run.stochastic = true. For the equations, use "
                'kernel = "fat-tailed".'
            )
        movement = resolve_movement(dispersal, self.model, self.grid, gates)
        self.keys["dispersal"]["interval"] = movement.interval
        return movement if movement.fractions.any() else None

    def _events(
        self,
        timeline: Timeline,
        open_to: Callable[[tuple[int, ...]], dict[str, np.ndarray]],
        ever_open: np.ndarray,
    ) -> tuple[list[Release], list[Removal]]:
        def locate(place: Place, names: list[str], stops: dict[int, list[int]], at: int) -> Any:
            species = {self.model.species_of[self.model.members(name)[0]] for name in names}
            is_open = ever_open
            for stop in (stop for stop, events in stops.items() if at in events):
                for each in species:
                    is_open = is_open & open_to(timeline.active_at(stop))[each]
            row, col = find_tile(place, self.grid, is_open, " and ".join(sorted(species)))
            return row * self.grid.cols + col, {"row": row, "col": col}

        releases, removals = [], []
        self.keys |= {"release": [], "removal": []}
        for at, release in enumerate(self.scenario.release):
            with blame(f"release.{at}"):
                cell, tile = locate(release, list(release.animals), timeline.releases, at)
            releases.append(Release(np.array([cell]), dict(release.animals)))
            self.keys["release"].append(release.model_dump(exclude=set(Place.model_fields)) | tile)
        for at, removal in enumerate(self.scenario.removal):
            amounts, key = removal.fraction or removal.animals, f"removal.{at}"
            zone = self.inputs.zone(f"{key}.zone", removal.zone)
            cell = tile = None
            if removal.to:
                with blame(f"{key}.to"):
                    cell, tile = locate(removal.to, list(amounts), timeline.removals, at)
            cells = np.flatnonzero(ever_open if zone is None else ever_open & zone)
            removals.append(Removal(cells, amounts, bool(removal.fraction), cell))
            self.keys["removal"].append(
                removal.model_dump(exclude={"zone", "to"})
                | {"to": tile, "zone": self.inputs.keep(f"{key}.zone", zone, removal.zone)}
            )
        return releases, removals

    def _check_coverage(self, base: Conditions, ever_open: np.ndarray) -> None:
        land = (base.values["cover"] > 0) & (base.values["habitat"] > 0)
        for name, source in self.scenario.parameters.items():
            capacity = self.model.parameters[name].capacity
            gaps = np.isnan(base.values[name])
            if not gaps.any() or not (gaps := gaps & (ever_open | bool(capacity) & land)).any():
                continue
            problem = f"parameters.{name}: it has no data {self.inputs.first_cell(gaps, source)}"
            if not capacity:
                raise InputError(f"{problem}, which is open. Fill the gaps, or crop the landscape.")
            warn(f"{problem}. Such tiles ({gaps.sum()}) are closed to {capacity}.")

    def _checksums(self) -> dict[str, str]:
        checksums = {}
        for path in files_used(self.scenario):
            if (self.scenario._folder / path).is_file():
                with (self.scenario._folder / path).open("rb") as file:
                    checksums[str(path)] = (
                        "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
                    )
        return checksums
