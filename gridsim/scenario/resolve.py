"""Turns a scenario into a setup, finding every fault in it before any long work."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from gridsim.errors import InputError, blame, warn
from gridsim.landscape import MapSource
from gridsim.scenario.conditions import Change, ChangingConditions, Conditions, Field
from gridsim.scenario.inputs import EAST, SOUTH, Inputs
from gridsim.scenario.limits import parameter_limits
from gridsim.scenario.movement import Movement, resolve_movement
from gridsim.scenario.places import find_tile
from gridsim.scenario.plausibility import warnings_about
from gridsim.scenario.provenance import provenance_of
from gridsim.scenario.pulses import narrowest_pulse
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.schema import Place
from gridsim.scenario.setup import Release, Removal, Setup
from gridsim.scenario.timeline import lay_timeline


def resolve(scenario: Scenario) -> Setup:
    with blame(scenario._file):
        setup = _Resolver(scenario).setup()
    for message in warnings_about(setup):
        warn(message)
    return setup


def new_seed() -> int:
    return secrets.randbelow(2**31)


def with_seed(scenario: Scenario, seed: int | None) -> Scenario:
    """Give a scenario that names no seed the one that was chosen for it."""
    if scenario.run.seed is not None or seed is None:
        return scenario
    return scenario.with_values({"run.seed": int(seed)})


class _Resolver:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.model = scenario, scenario.model
        self.inputs = Inputs(scenario)
        self.grid = self.inputs.grid
        self.base = self._base()
        self.changes = self._changes()
        self.barriers = [self.inputs.cut_links(at) for at in range(len(scenario.barrier))]
        movement = self._movement()
        self.interval = movement.interval if movement else None
        self.movement = movement if movement and movement.fractions.any() else None
        self.timeline = lay_timeline(scenario, self.interval if self.movement else None)
        self.ever_open = np.zeros(self.grid.shape, bool)
        opening = self._opening_changes()
        self.opening = ChangingConditions(self.base, opening, self.timeline)
        for stop, switched in sorted(self.timeline.switches.items()):
            if stop > 0 and not any(opening[index].values for index in switched):
                continue
            for mask in self.opening.at(stop).open_to.values():
                self.ever_open |= mask

    def setup(self) -> Setup:
        scenario, inputs, run = self.scenario, self.inputs, self.scenario.run
        if run.stochastic and run.seed is None:
            run = run.model_copy(update={"seed": new_seed()})
        self._check_coverage()
        initial = inputs.starting_numbers()
        zones = {name: inputs.zone(f"zones.{name}", each) for name, each in scenario.zones.items()}
        setup = Setup(
            title=scenario.name,
            model=self.model,
            grid=self.grid,
            run=run,
            extinction=scenario.extinction,
            base=self.base,
            ever_open=self.ever_open,
            initial=initial,
            timeline=self.timeline,
            movement=self.movement,
            changes=self.changes,
            releases=self._releases(),
            removals=self._removals(),
            zones={name: mask for name, mask in zones.items() if mask is not None},
            barriers=self.barriers,
            account=inputs.account,
            pulse_width=narrowest_pulse(self.base, self.changes, run),
        )
        return replace(setup, provenance=provenance_of(scenario, setup, self.interval))

    def _fields(self, key: str, sources: Mapping[str, MapSource]) -> dict[str, Field]:
        return {
            name: self.inputs.field(f"{key}.{name}", source, parameter_limits(self.model, name))
            for name, source in sources.items()
        }

    def _base(self) -> Conditions:
        values: dict[str, Field] = dict(self.model.defaults)
        values |= self._fields("parameters", self.scenario.parameters)
        landscape = self.inputs.landscape
        for name, layer in (("habitat", landscape.habitat), ("cover", landscape.cover)):
            is_uniform = not any(layer.strides)
            values[name] = float(layer[0, 0]) if is_uniform else layer
        tile, reference = self.grid.tile_area_km2, self.model.reference_area_km2
        ratio = tile / reference if tile and reference else 1.0
        return Conditions(self.model, self.grid.shape, values, ratio)

    def _changes(self) -> list[Change]:
        return [
            Change(
                self.inputs.zone(f"change.{at}.zone", change.zone),
                self._fields(f"change.{at}.set", change.set),
            )
            for at, change in enumerate(self.scenario.change)
        ]

    def _movement(self) -> Movement | None:
        scenario, dispersal = self.scenario, self.scenario.dispersal
        if dispersal is None or (self.grid.shape == (1, 1) and dispersal.edges != "absorbing"):
            return None
        if dispersal.jumps and not scenario.run.stochastic:
            raise InputError(
                "dispersal.jumps: rare jumps need run.stochastic = true. For the equations, use "
                'kernel = "fat-tailed".'
            )
        gates = np.ones((2, *self.grid.shape) if scenario.barrier else (0, 0, 0))
        for barrier, links in zip(scenario.barrier, self.barriers, strict=True):
            is_cut = np.stack([links & EAST, links & SOUTH]) > 0
            gates[is_cut] *= barrier.permeability
        return resolve_movement(dispersal, self.model, self.grid, gates)

    def _releases(self) -> list[Release]:
        releases, stops = [], _stop_of_each(self.timeline.releases)
        for at, release in enumerate(self.scenario.release):
            with blame(f"release.{at}"):
                cell = self._cell(release, release.animals, stops.get(at))
            releases.append(Release(np.array([cell]), dict(release.animals)))
        return releases

    def _removals(self) -> list[Removal]:
        removals, stops = [], _stop_of_each(self.timeline.removals)
        for at, removal in enumerate(self.scenario.removal):
            amounts = removal.fraction or removal.animals
            zone = self.inputs.zone(f"removal.{at}.zone", removal.zone)
            with blame(f"removal.{at}.to"):
                to = self._cell(removal.to, amounts, stops.get(at)) if removal.to else None
            cells = np.flatnonzero(self.ever_open if zone is None else self.ever_open & zone)
            removals.append(Removal(zone, cells, dict(amounts), bool(removal.fraction), to))
        return removals

    def _cell(self, place: Place, names: Iterable[str], stop: int | None) -> int:
        """It must be open to the animals named, at `stop` if the run gets that far."""
        species = {self.model.species_of.get(name, name) for name in names}
        is_open = self.ever_open
        if stop is not None:
            open_to = self.opening.at(stop).open_to
            for each in species:
                is_open = is_open & open_to[each]
        row, col = find_tile(place, self.grid, is_open, " and ".join(sorted(species)))
        return row * self.grid.cols + col

    def _opening_changes(self) -> list[Change]:
        """Each change, cut down to the values that can open or close a tile."""
        names = {"habitat", "cover"}.union(*map(self.model.capacities, self.model.species))
        return [
            Change(each.zone, {name: each.values[name] for name in names & each.values.keys()})
            for each in self.changes
        ]

    def _check_coverage(self) -> None:
        values = self.base.values
        wooded = (values["cover"] > 0) & (values["habitat"] > 0)
        for name, source in self.scenario.parameters.items():
            if np.ndim(values[name]) == 0:
                continue
            species = self.model.parameters[name].capacity
            # A gap in a capacity closes its tile, so it must be looked for in closed tiles too.
            needed = self.ever_open | wooded if species else self.ever_open
            gaps = np.isnan(values[name]) & needed
            if not gaps.any():
                continue
            problem = f"parameters.{name}: it has no data {self.inputs.first_cell(gaps, source)}"
            if not species:
                raise InputError(f"{problem}, which is open. Fill the gaps, or crop the landscape.")
            warn(f"{problem}. Such tiles ({gaps.sum()}) are closed to {species}.")


def _stop_of_each(by_stop: Mapping[int, list[int]]) -> dict[int, int]:
    return {index: stop for stop, indices in by_stop.items() for index in indices}
