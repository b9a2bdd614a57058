"""Turns a scenario into a setup, finding every fault in it before any long work."""

import math
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridsim.errors import InputError, blame, collecting_warnings, give, noting_warnings, warn
from gridsim.landscape import LandscapeSpec, load_landscape
from gridsim.model.library import requirements_of
from gridsim.scenario.actions.action import Action, Scheduled, When
from gridsim.scenario.actions.change import Openings, turns_of, values_taken
from gridsim.scenario.actions.dispersal import resolve_dispersal
from gridsim.scenario.actions.response import Past, Responsive, Triggered
from gridsim.scenario.actions.yearly import YearlySteps
from gridsim.scenario.advice.artefacts import artefacts_expected
from gridsim.scenario.advice.plausibility import warnings_about
from gridsim.scenario.advice.requirements import require_sense, unmet_by_noise
from gridsim.scenario.advice.responses import require_prices, warnings_about_responses
from gridsim.scenario.conditions import LAND, Conditions, Field, parameter_limits
from gridsim.scenario.costs import prices_in
from gridsim.scenario.draws import drawn_values, rows_to_draw_from
from gridsim.scenario.following import Following, at_time, follows_time, frames_needed
from gridsim.scenario.going_on import going_on, past_of, timing_after, warnings_about_forecast
from gridsim.scenario.initial import StartingNumbers
from gridsim.scenario.inputs import Inputs, Memory
from gridsim.scenario.neighbourhood import (
    check_terms,
    densities_met,
    refreshes_a_year,
    resolve_neighbourhoods,
)
from gridsim.scenario.noise import warnings_about_noise, year_turns
from gridsim.scenario.provenance import provenance_of
from gridsim.scenario.pulses import narrowest_pulse
from gridsim.scenario.scenario import (
    ORDER,
    Scenario,
    forecast_of,
    has_draws,
    needs_a_seed,
    noise_of,
    origin_of,
    path_of,
)
from gridsim.scenario.setup import Setup
from gridsim.scenario.timeline import Pace, lay_timeline

_TIMING = {"time", "every", "until", "start", "end"}


def resolve(scenario: Scenario, memory: Memory | None = None, *, in_study: bool = False) -> Setup:
    """With draws, the setup is that of the scenario's own replicate alone.

    A study checks the model's requirements itself, run by run.
    """
    with noting_warnings() as notices, blame(origin_of(scenario).file):
        scenario = going_on(scenario)
        seeded = with_seed(scenario, new_seed() if needs_a_seed(scenario) else None)
        drawn: dict[str, float] = {}
        rows = rows_to_draw_from(seeded)
        if has_draws(seeded):
            drawn = drawn_values(seeded, seeded.run.replicate, rows)
            with blame("uncertain"):
                seeded = seeded.with_values({"uncertain": None}).with_values(drawn)
        resolver = _Resolver(seeded, inputs_of(seeded, memory))
        setup = resolver.setup(_changes_left_to_luck(scenario, drawn, rows))
        setup = replace(setup, drawn=drawn, has_draws=has_draws(scenario))
        if not drawn:
            _require_sense_in_any_year(setup)
        setup = replace(setup, provenance=provenance_of(scenario, seeded, setup, rows))
        if not in_study:
            require_sense(setup)
        require_prices(setup)
        give([*warnings_about(setup), *warnings_about_responses(setup), *artefacts_expected(setup)])
        give(warnings_about_noise(setup.noise, setup.base, setup.changed_values, setup.grid))
        give([*unmet_by_noise(setup), *warnings_about_forecast(setup)])
    return replace(setup, warnings=notices)


def inputs_of(scenario: Scenario, memory: Memory | None = None) -> Inputs:
    wraps = scenario.dispersal is not None and scenario.dispersal.edges == "periodic"
    folder = origin_of(scenario).folder
    land = landscape_at_first(scenario)
    return Inputs(scenario.model, land, folder, scenario.zones, wraps, memory)


def landscape_at_first(scenario: Scenario) -> LandscapeSpec:
    """With the first frame of any map that follows time."""
    land = scenario.landscape
    own = {n: _frames(scenario, f"landscape.{n}", getattr(land, n))[0][1] for n in LAND}
    return (
        land.model_copy(update=own) if any(follows_time(getattr(land, n)) for n in LAND) else land
    )


def _frames(scenario: Scenario, key: str, source: Any) -> list[tuple[float, Any]]:
    run = scenario.run
    return frames_needed(key, source, origin_of(scenario).folder, run.start, run.duration)


def _land_of(first: LandscapeSpec, folder: Path, name: str, source: object) -> np.ndarray:
    with blame(f"landscape.{name}, {at_time(source)}"):
        return np.array(
            getattr(load_landscape(first.model_copy(update={name: source}), folder), name)
        )


def _changes_left_to_luck(
    scenario: Scenario, drawn: Iterable[str], rows: Mapping[str, Sequence[float]]
) -> list[bool]:
    """Whether each can close a place to arrivals in one replicate and not in another.

    Of the uncertain keys, that takes a time, or a column of `rows` that holds a 0.
    """
    paths = [
        path
        for key in drawn
        if (path := path_of(scenario, key))[-1] in _TIMING or 0 in rows.get(key, ())
    ]
    arrivals_vary = any(path[0] != "change" and path[-1] in _TIMING for path in paths)
    varying = {path[1] for path in paths if path[0] == "change"}
    return [
        arrivals_vary or str(at) in varying or each.chance is not None or each.when is not None
        for at, each in enumerate(scenario.change)
    ]


def _require_sense_in_any_year(setup: Setup) -> None:
    """Were a bad year refused only when it came, a study would be left with its lucky runs."""
    required = {name for each in requirements_of(setup.model) for name in each.inputs}
    if any(each.chance and required & each.set.keys() for each, _ in setup.changes):
        certain = [
            each.model_copy(update={"chance": each.chance and 1}) for each, _ in setup.changes
        ]
        with collecting_warnings():
            changes = [Scheduled(each, each.timing("", setup.run, [])) for each in certain]
        require_sense(replace(setup, actions={**setup.actions, "change": changes}))


def new_seed() -> int:
    return secrets.randbelow(2**31)


def with_seed(scenario: Scenario, seed: int | None) -> Scenario:
    """Give a scenario that names no seed the one that was chosen for it."""
    if scenario.run.seed is not None or seed is None:
        return scenario
    return scenario.with_values({"run.seed": int(seed)})


class _Resolver:
    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self.scenario, self.inputs = scenario, inputs
        self.model, self.grid = scenario.model, inputs.grid
        self.base, self.forecast = self._base(), forecast_of(scenario)
        self.actions: dict[str, list[Any]] = {table: self._placed(table) for table in ORDER}
        for table, entries in self.actions.items():
            entries[:] = [
                Scheduled(action, self._triggered(f"{table}.{at}", action, when))
                for at, (action, when) in enumerate(entries)
            ]
        self.changed = values_taken(self.base, self.actions["change"])
        self.movement = None
        if scenario.dispersal:
            dispersal, self.movement = resolve_dispersal(
                scenario.dispersal, inputs, self.base, self.actions["barrier"], scenario.run
            )
            self.actions["dispersal"] = [dispersal]
        self.start = StartingNumbers(
            scenario.initial, inputs, self.forecast, scenario.run.replicate
        )
        self.initial = self.start.numbers(self.base)
        check_terms(scenario.neighbourhood, self.model)
        self.neighbourhoods = resolve_neighbourhoods(
            scenario.neighbourhood, self.model, self.grid, inputs.wraps
        )

    def setup(self, changes_by_luck: list[bool]) -> Setup:
        scenario, inputs, run = self.scenario, self.inputs, self.scenario.run
        pace = self._pace()
        noise = noise_of(scenario)
        turns = np.append(year_turns(noise, run), turns_of(self.base, self.actions["change"]))
        timeline = lay_timeline(run, self.actions, self.movement, pace, turns)
        openings = Openings(self.base, self.actions["change"], run, changes_by_luck)
        self._check_coverage(openings.ever_open)
        is_sure = not self.forecast and self.base.opening_names.isdisjoint(
            set().union(*self.changed)
        )
        for at, (link, _) in enumerate(self.actions["link"]):
            link.check_ends(f"link.{at}", self.grid, openings.ever_open, is_sure)
        zones = {name: inputs.zone(f"zones.{name}", each) for name, each in scenario.zones.items()}
        for table, entries in reversed(self.actions.items()):
            for at, (action, when) in enumerate(entries):
                for arrival in action.arrivals():
                    openings.check(f"{table}.{at}", arrival, when, self.grid)
        return Setup(
            title=scenario.name,
            model=self.model,
            grid=self.grid,
            run=run,
            extinction=scenario.extinction,
            base=self.base,
            ever_open=openings.ever_open,
            initial=self.initial,
            timeline=timeline,
            movement=self.movement,
            actions=self.actions,
            zones={name: mask for name, mask in zones.items() if mask is not None},
            neighbourhoods=self.neighbourhoods,
            refresh=pace.refresh if pace else None,
            noise=noise,
            start=self.forecast and self.forecast.without(scenario.initial),
            prices=prices_in(scenario.costs, self.model, [each.name for each in scenario.survey]),
            account=self.start.account,
            pulse_width=narrowest_pulse(self.base, self.changed, run),
        )

    def _placed(self, table: str) -> list[Scheduled[Action]]:
        if table == "yearly":
            steps = [YearlySteps(at=at) for at in self.model.steps]
            return [Scheduled(each, each.timing(table, self.scenario.run, [])) for each in steps]
        given, placed = getattr(self.scenario, table), []
        for at, each in enumerate(given if isinstance(given, list) else ()):
            key = f"{table}.{at}"
            action, run = each.on_grid(key, self.inputs), self.scenario.run
            if self.forecast:
                when = timing_after(self.forecast, key, each, run, given[:at])
            else:
                when = each.timing(key, run, given[:at])
            placed.append(Scheduled(action, when))
        return placed

    def _triggered(self, key: str, action: Action, when: When) -> When:
        if not isinstance(action, Responsive) or action.when is None:
            return when
        at = [each.name for each in self.scenario.survey].index(action.when.survey)
        visits, run = self.actions["survey"][at].when.times, self.scenario.run
        past = past_of(self.forecast, key, action, run) if self.forecast else Past()
        return Triggered(action, when, at, visits, run, self.inputs, past)

    def _base(self) -> Conditions:
        values: dict[str, Field] = dict(self.model.defaults)
        following = self._following()
        fixed = {n: v for n, v in self.scenario.parameters.items() if n not in following}
        values |= self.inputs.parameters("parameters", fixed)
        landscape = self.inputs.landscape
        for name, layer in (("habitat", landscape.habitat), ("cover", landscape.cover)):
            is_uniform = not any(layer.strides)
            values[name] = float(layer[0, 0]) if is_uniform else layer
        tile, reference = self.grid.tile_area_km2, self.model.reference_area_km2
        ratio = tile / reference if tile and reference else 1.0
        values |= {name: each.first for name, each in following.items()}
        return Conditions(self.model, self.grid.shape, values, ratio, following)

    def _following(self) -> dict[str, Following]:
        scenario, inputs, found = self.scenario, self.inputs, {}
        land = {name: getattr(scenario.landscape, name) for name in LAND}
        for name, source in (scenario.parameters | land).items():
            if follows_time(source):
                key = f"{'landscape' if name in LAND else 'parameters'}.{name}"
                read = inputs.reader(key, parameter_limits(self.model, name))
                if name in LAND:
                    read = partial(_land_of, inputs.spec, inputs.folder.absolute(), name)
                years = scenario.run.start, scenario.run.duration
                following = partial(Following, _frames(scenario, key, source), read)
                found[name] = inputs.once(f"following {key}", [source, years], following)
        return found

    def _pace(self) -> Pace | None:
        scenario = self.scenario
        given = scenario.run.refresh or scenario.run.max_refresh
        if given and not scenario.neighbourhood:
            key = "refresh" if scenario.run.refresh else "max_refresh"
            raise InputError(f"run.{key}: there is no [neighbourhood] to refresh. Remove it.")
        if not self.neighbourhoods or given:
            return Pace(given) if given and self.neighbourhoods else None
        released = [(each.animals, each.zone) for each, _ in self.actions["release"]]
        densities = densities_met(self.neighbourhoods, self.base, self.initial, released)
        counts = refreshes_a_year(
            self.neighbourhoods, self.base, self.changed, densities, scenario.run.stochastic
        )
        count = max(counts)
        # A whole number between dispersals leaves no slivers of time.
        dispersals = round(1 / self.movement.interval, 9) if self.movement else 1.0
        if dispersals.is_integer():
            count = math.ceil(count / dispersals) * int(dispersals)
        # In the equations, infection is never quite gone.
        has_lulls = scenario.run.stochastic and any(n.is_of_infection for n in self.neighbourhoods)
        return Pace(1 / count, count // counts[1] if has_lulls else 1)

    def _check_coverage(self, ever_open: np.ndarray) -> None:
        values = self.base.values
        wooded = (values["cover"] > 0) & (values["habitat"] > 0)
        for name, source in self.scenario.parameters.items():
            if np.ndim(values[name]) == 0:
                continue
            species = self.model.parameters[name].capacity
            # A gap in a capacity closes its tile, so it must be looked for in closed tiles too.
            needed = ever_open | wooded if species else ever_open
            following = self.base.following.get(name)
            gaps = (np.isnan(values[name]) if following is None else following.gaps) & needed
            if not gaps.any():
                continue
            key = f"parameters.{name}"
            problem = f"it has no data {self.inputs.first_cell(gaps, source)}"
            if not species:
                raise InputError(
                    f"{key}: {problem}, which is open. Fill the gaps, or crop the landscape."
                )
            warn(
                "gaps-in-capacity",
                f"{problem}. Such tiles ({gaps.sum()}) are closed to {species}.",
                key,
            )
