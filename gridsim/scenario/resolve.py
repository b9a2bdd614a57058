"""Turns a scenario into a setup, finding every fault in it before any long work."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridsim.errors import InputError, blame, collecting_warnings, noting_warnings, warn
from gridsim.landscape import MapSource
from gridsim.model.library import requirements_of
from gridsim.scenario.advice.artefacts import artefacts_expected
from gridsim.scenario.advice.plausibility import warnings_about
from gridsim.scenario.advice.requirements import require_sense
from gridsim.scenario.conditions import Change, Conditions, Field
from gridsim.scenario.draws import drawn_values, rows_to_draw_from
from gridsim.scenario.inputs import EAST, LAND, SOUTH, Inputs, Memory
from gridsim.scenario.limits import parameter_limits
from gridsim.scenario.movement import RULES, Movement, by_compartment, resolve_movement
from gridsim.scenario.neighbourhood import (
    check_terms,
    densities_met,
    refreshes_a_year,
    resolve_neighbourhoods,
)
from gridsim.scenario.places import Arrivals, Openings, changes_left_to_luck
from gridsim.scenario.prices import prices_in
from gridsim.scenario.provenance import provenance_of
from gridsim.scenario.pulses import narrowest_pulse
from gridsim.scenario.scenario import Scenario
from gridsim.scenario.setup import Release, Removal, Setup
from gridsim.scenario.spending import unpriced_management
from gridsim.scenario.timeline import lay_timeline


def resolve(scenario: Scenario, memory: Memory | None = None, *, in_study: bool = False) -> Setup:
    """With draws, the setup is that of the scenario's own replicate alone.

    A study checks the model's requirements itself, run by run.
    """
    with noting_warnings() as messages:
        setup = _resolved(scenario, memory)
        if not in_study:
            with blame(scenario._file):
                require_sense(setup)
        for check in (warnings_about, artefacts_expected, unpriced_management):
            for message in check(setup):
                warn(message)
    return replace(setup, warnings=messages)


def _resolved(scenario: Scenario, memory: Memory | None) -> Setup:
    with blame(scenario._file):
        seeded = with_seed(scenario, new_seed() if scenario._needs_a_seed else None)
        drawn: dict[str, float] = {}
        rows = rows_to_draw_from(seeded)
        if seeded._has_draws:
            drawn = drawn_values(seeded, seeded.run.replicate, rows)
            with blame("uncertain"):
                seeded = seeded.with_values({"uncertain": None}).with_values(drawn)
        resolver = _Resolver(seeded, memory, changes_left_to_luck(scenario, drawn, rows))
        setup = replace(resolver.setup(), drawn=drawn, has_draws=scenario._has_draws)
        if not drawn:
            _require_sense_in_any_year(seeded, setup)
        provenance = provenance_of(scenario, seeded, setup, resolver.interval, rows)
    return replace(setup, provenance=provenance)


def _require_sense_in_any_year(scenario: Scenario, setup: Setup) -> None:
    """Were a bad year refused only when it came, a study would be left with its lucky runs."""
    required = {name for each in requirements_of(setup.model) for name in each.inputs}
    if any(each.chance and required & each.set.keys() for each in scenario.change):
        certain = [
            each.model_copy(update={"chance": each.chance and 1}) for each in scenario.change
        ]
        with collecting_warnings():
            timeline = lay_timeline(scenario.model_copy(update={"change": certain}), None, None)
        require_sense(replace(setup, timeline=timeline))


def new_seed() -> int:
    return secrets.randbelow(2**31)


def with_seed(scenario: Scenario, seed: int | None) -> Scenario:
    """Give a scenario that names no seed the one that was chosen for it."""
    if scenario.run.seed is not None or seed is None:
        return scenario
    return scenario.with_values({"run.seed": int(seed)})


class _Resolver:
    def __init__(self, scenario: Scenario, memory: Memory | None, by_luck: list[bool]) -> None:
        self.scenario, self.model = scenario, scenario.model
        self.inputs = Inputs(scenario, memory)
        self.grid = self.inputs.grid
        self.base = self._base()
        self.changes = self._changes()
        self.barriers = [self.inputs.cut_links(at) for at in range(len(scenario.barrier))]
        movement = self._movement()
        self.interval = movement.interval if movement else None
        self.movement = movement if movement and movement.fractions.any() else None
        self.initial = self.inputs.starting_numbers(self.base)
        check_terms(scenario.neighbourhood, self.model)
        is_periodic = scenario.dispersal is not None and scenario.dispersal.edges == "periodic"
        self.neighbourhoods = resolve_neighbourhoods(
            scenario.neighbourhood, self.model, self.grid, is_periodic
        )
        self.refresh = self._refresh()
        interval = self.interval if self.movement else None
        self.timeline = lay_timeline(scenario, interval, self.refresh)
        self.openings = Openings(
            self.base, self.changes, self.timeline, by_luck, scenario.run.start
        )
        self.ever_open = self.openings.ever_open

    def setup(self) -> Setup:
        scenario, inputs, run = self.scenario, self.inputs, self.scenario.run
        self._check_coverage()
        zones = {name: inputs.zone(f"zones.{name}", each) for name, each in scenario.zones.items()}
        return Setup(
            title=scenario.name,
            model=self.model,
            grid=self.grid,
            run=run,
            extinction=scenario.extinction,
            base=self.base,
            ever_open=self.ever_open,
            initial=self.initial,
            timeline=self.timeline,
            movement=self.movement,
            changes=self.changes,
            releases=self._releases(),
            removals=self._removals(),
            zones={name: mask for name, mask in zones.items() if mask is not None},
            barriers=self.barriers,
            neighbourhoods=self.neighbourhoods,
            refresh=self.refresh,
            prices=prices_in(scenario.costs, self.model),
            account=inputs.account,
            pulse_width=narrowest_pulse(self.base, self.changes, run),
        )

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
        movement = resolve_movement(dispersal, self.model, self.grid, gates)
        rules = {rule: self._rule(rule) for rule in RULES if getattr(dispersal, rule)}
        return replace(movement, rules=rules)

    def _rule(self, rule: str) -> list[Field | str]:
        """A species that it does not name is not affected."""
        model, table = self.model, dict[str, Field | str](default=1.0)
        for name, source in getattr(self.scenario.dispersal, rule).items():
            key = f"dispersal.{rule}.{name}"
            if isinstance(source, str):
                allowed = [*model.compartments, *model.parameters, *LAND, "t"]
                table[name] = self.inputs.formula(key, source, allowed)
                continue
            table[name] = value = self.inputs.field(key, source, (0, np.inf))
            gaps = np.isnan(value) & (np.asarray(self.base.size) > 0)
            if np.any(gaps):
                raise InputError(
                    f"{key}: it has no data {self.inputs.first_cell(gaps, source)}, which is open. "
                    "Fill the gaps, or crop the landscape."
                )
        return by_compartment(table, model, f"dispersal.{rule}")

    def _refresh(self) -> float | None:
        scenario = self.scenario
        given = scenario.run.refresh or scenario.run.max_refresh
        if given and not scenario.neighbourhood:
            key = "refresh" if scenario.run.refresh else "max_refresh"
            raise InputError(f"run.{key}: there is no [neighbourhood] to refresh. Remove it.")
        if not self.neighbourhoods or given:
            return given if self.neighbourhoods else None
        released = [
            (each.animals, self.inputs.zone(f"release.{at}.zone", each.zone))
            for at, each in enumerate(scenario.release)
        ]
        densities = densities_met(self.neighbourhoods, self.base, self.initial, released)
        count = refreshes_a_year(
            self.neighbourhoods, self.base, self.changes, densities, scenario.run.stochastic
        )
        # A whole number between dispersals leaves no slivers of time.
        dispersals = round(1 / self.movement.interval, 9) if self.movement else 1.0
        return 1 / (
            math.ceil(count / dispersals) * dispersals if dispersals.is_integer() else count
        )

    def _releases(self) -> list[Release]:
        releases, arrivals = [], Arrivals(self.openings, self.grid, self.timeline.releases)
        for at, release in enumerate(self.scenario.release):
            zone = self.inputs.zone(f"release.{at}.zone", release.zone)
            if zone is None:
                cells = np.array([arrivals.cell(f"release.{at}", at, release, release.animals)])
            else:
                cells = arrivals.cells_in(f"release.{at}", at, zone, release.animals)
            releases.append(Release(cells, dict(release.animals), zone, bool(release.every)))
        return releases

    def _removals(self) -> list[Removal]:
        removals, arrivals = [], Arrivals(self.openings, self.grid, self.timeline.removals)
        for at, removal in enumerate(self.scenario.removal):
            amounts = removal.fraction or removal.animals
            zone = self.inputs.zone(f"removal.{at}.zone", removal.zone)
            to = arrivals.cell(f"removal.{at}.to", at, removal.to, amounts) if removal.to else None
            cells = np.flatnonzero(self.ever_open if zone is None else self.ever_open & zone)
            as_fraction, repeats = bool(removal.fraction), bool(removal.every)
            removals.append(Removal(zone, cells, dict(amounts), as_fraction, to, repeats))
        return removals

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
