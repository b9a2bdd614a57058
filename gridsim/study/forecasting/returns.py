"""Trapping returns: effort and catches by place and date, which cull the animals and weigh them.

A row's effort is spread evenly over its wood and its period, in sessions of at most a quarter of a
year. In each, an animal is caught with the chance 1 - exp(-catchability * effort / km² of wood).
At the end of the period the real catch is binomial, out of all that were caught or remain. Each
replicate is weighed by that, and is then left with that pool less the real catch. Where nothing is
born or moves in the meantime, this is exactly the removal model of Moran (1951) and Zippin (1956).
"""

from dataclasses import replace

import numpy as np

from gridsim.errors import InputError, blame, option, warn
from gridsim.model import Model
from gridsim.records.source import RecordSource
from gridsim.records.visits import Visits, read_visits
from gridsim.scenario import Scenario, Setup
from gridsim.scenario.draws import rows_to_draw_from
from gridsim.scenario.scenario import path_of
from gridsim.study.forecasting.particles import Particles
from gridsim.study.forecasting.witness import (
    Witness,
    by_month,
    in_whole_numbers,
    log_binomial,
    roomiest,
)
from gridsim.study.runner.leg import WOOD, Leg

CATCHABILITY = "catchability"
_SESSIONS_A_YEAR = 4
_UNKNOWN = 3.0  # the factor either side of the scenario's own catchability, unless it says
_CAUGHT, _LEFT, _EXPECTED = range(3)


def trapped_in(model: Model) -> tuple[str, set[str]]:
    """What the model's trapping takes, and the parameters that are its effort."""
    for each in model.transfers:
        flow, inputs = model.flows[each.flow], model.inputs_of(each.rate)
        if CATCHABILITY in inputs and flow.source and not flow.to:
            return flow.source, (inputs & model.parameters.keys()) - {CATCHABILITY}
    raise InputError(
        f'Trapping returns need a model with a flow such as {{ from = "grey", per_capita = '
        f'"{CATCHABILITY} * trapping", removal = true }}, and {model.name} has none. Use the model '
        "squirrel-management, or add that flow and its two parameters to your own."
    )


def with_catchability_unknown(scenario: Scenario) -> Scenario:
    """Unless [uncertain] says what is known of it, or it is a map."""
    trapped_in(scenario.model)
    keys = [*rows_to_draw_from(scenario), *(key for key in scenario.uncertain if key != "from")]
    value = scenario.parameters.get(CATCHABILITY, scenario.model.defaults[CATCHABILITY])
    is_drawn = any(path_of(scenario, key)[:2] == ("parameters", CATCHABILITY) for key in keys)
    if is_drawn or not isinstance(value, float):
        return scenario
    if not value:
        raise InputError(f"{CATCHABILITY} is 0, so nothing could be caught. Give a guess at it.")
    return scenario.with_values({f"uncertain.{CATCHABILITY}": {"lognormal": [value, _UNKNOWN]}})


class Returns(Witness):
    """`held` has the catch so far, the animals left, and the catch that was to be expected."""

    def __init__(self, source: RecordSource, setup: Setup) -> None:
        self._setup, (self._species, self._efforts) = setup, trapped_in(setup.model)
        members = setup.model.members(self._species)
        table = read_visits(source, setup.model, setup.grid, setup.zones, members)
        self._room = setup.base.room_for(setup.model.species_of[members[0]])
        with blame(table.path):
            rows = self._rows_of(table)
        start, end = (each[rows] for each in (table.start, table.end))
        is_brief = end - start < 1 / 12 - 1e-6
        if is_brief.any():
            start[is_brief] = end[is_brief] = by_month((start + end)[is_brief] / 2)
        periods = (np.column_stack([start, end]) - setup.run.start).clip(0).round(9)
        keys, visit = np.unique(np.column_stack([table.place[rows], periods]), False, True, axis=0)
        assert table.effort is not None
        caught, effort = (np.bincount(visit.ravel(), a[rows]) for a in (table.count, table.effort))
        place, self._start, self._end = keys.T
        lengths = self._end - self._start
        self._sessions = np.maximum(np.ceil(lengths * _SESSIONS_A_YEAR - 0.05), 1).astype(int)
        self._visit = np.repeat(np.arange(len(keys)), self._sessions)
        self._done = (
            np.arange(len(self._visit)) - (self._sessions.cumsum() - self._sessions)[self._visit]
        )
        shares = (self._done + 0.5) / self._sessions[self._visit]
        self._when = (self._start[self._visit] + shares * lengths[self._visit]).round(9)
        if len(np.unique(self._when)) > 12 * max(np.ptp(self._when) if rows.size else 0, 1):
            self._when = np.maximum(
                by_month(self._when + setup.run.start) - setup.run.start, 0
            ).round(9)
        account = [*table.account, ("taken as", "trapping returns, which drive the culling")]
        super().__init__(
            table.path,
            account,
            [self._species],
            "catches",
            self._when[self._sessions.cumsum() - 1],
            table.places[place.astype(int)],
            caught[:, None],
            effort,
            source.weight,
        )

    def _rows_of(self, table: Visits) -> np.ndarray:
        setup, columns = self._setup, option("columns", {"effort": "NAME"})
        if table.effort is None:
            raise InputError(
                f"it has no column of effort, in trap-nights. Name it, as in {columns}."
            )
        if (is_odd := (table.count > 0) & (table.effort == 0)).any():
            raise InputError(
                f"line {table.lines[is_odd.argmax()]} has a catch but no effort. Give its effort."
            )
        is_past = table.start < setup.run.start - 1e-6
        is_past |= bool(setup.start) & (table.end < setup.run.start + 1e-6)
        if is_past.any() and not setup.start:
            text = f"rows that begin before the run does ({is_past.sum():,}) are left out."
            warn("rows-left-out", text, table.path)
        is_bare = ~is_past & (table.places @ self._room.ravel() == 0)[table.place]
        if is_bare.any():
            text = (
                f"rows in tiles with no woodland ({is_bare.sum():,}, with a catch of "
                f"{table.count[is_bare].sum():,.0f}) are left out. The first is on line "
                f"{table.lines[is_bare.argmax()]}."
            )
            warn("rows-left-out", text, table.path)
        return np.flatnonzero(~is_past & ~is_bare & (table.effort > 0))

    @property
    def halts(self) -> np.ndarray:
        """The last is the end of the last period, so that later returns can go on from there."""
        return np.append(self._when, self._end.max(initial=0))

    def dates(self, times: np.ndarray) -> np.ndarray:
        middles = (self._start + self._end) / 2
        return np.array([middles[self.times == each].mean() for each in times])

    def in_place_of_the_plan(self, scenario: Scenario) -> Scenario:
        """While there are returns, they stand for all the trapping that the scenario plans."""
        first, last = (
            self._setup.run.start + each for each in (self._start.min(), self._end.max())
        )
        if last <= first or self._efforts <= {*self._setup.idle_parameters}:
            return scenario
        none = {"start": first, "end": last, "set": dict.fromkeys(self._efforts, 0)}
        return scenario.with_values({f"change.{len(scenario.change)}": none})

    def asking(self, leg: Leg) -> Leg:
        return replace(leg, parameters=(CATCHABILITY,))

    def begin(self, replicates: int) -> None:
        self.held = np.zeros((replicates, len(self.seen), 3))

    def _block(self, particles: Particles, visit: int) -> tuple[np.ndarray, ...]:
        """Picks the animals of its place, by compartment, replicate and cell."""
        cells = self.places.indices[self.places.indptr[visit] : self.places.indptr[visit + 1]]
        return np.ix_(particles.rows(self._species), range(len(particles)), cells)

    def observe(self, particles: Particles, time: float, random: np.random.Generator) -> None:
        for session in np.flatnonzero(self._when == time).tolist():
            visit, block = self._visit[session], self._block(particles, self._visit[session])
            cells, held = block[2].ravel(), self.held[:, visit]
            wood = particles.then[WOOD][:, cells].sum(axis=1, keepdims=True)
            effort = self.effort[visit] / self._sessions[visit] / np.where(wood > 0, wood, np.inf)
            rates = np.nan_to_num(particles.then[CATCHABILITY][:, cells]) * effort
            animals, chances = particles.animals[block], -np.expm1(-rates)
            caught = animals * chances
            if self._setup.run.stochastic:
                caught = random.binomial(animals.astype(np.int64), chances).astype(float)
            particles.animals[block] = animals - caught
            there, caught = animals.sum(axis=(0, 2)), caught.sum(axis=(0, 2))
            # Those that have come or gone since the last session face only those that are to come.
            to_come, shares = (
                self._sessions[visit] - self._done[session],
                animals.sum(axis=0) + 1e-9,
            )
            chance = (shares * -np.expm1(-to_come * rates)).sum(axis=1) / shares.sum(axis=1)
            held[:, _EXPECTED] += (there - held[:, _LEFT]) * chance
            held[:, _CAUGHT] += caught
            held[:, _LEFT] = there - caught

    def log_likelihood(self, visits: np.ndarray) -> np.ndarray:
        caught, left, expected = np.moveaxis(self.held[:, visits], -1, 0)
        chance = np.where(caught + left > 0, expected / np.maximum(caught + left, 1e-9), 0.5)
        return log_binomial(self.seen[visits, 0], caught + left, chance.clip(1e-6, 1 - 1e-6))

    def simulate(self, visits: np.ndarray, random: np.random.Generator, vague: bool) -> np.ndarray:
        caught = self.held[:, visits, _CAUGHT, None]
        return caught if self._setup.run.stochastic else random.poisson(caught)

    def mend(
        self,
        particles: Particles,
        visits: np.ndarray,
        donors: np.ndarray,
        random: np.random.Generator,
    ) -> int:
        pools = self.held[:, visits, _CAUGHT] + self.held[:, visits, _LEFT]
        unexplained = int((pools < self.seen[visits, 0]).all(axis=0).sum())
        self.held[:] = self.held[donors, np.arange(len(self.seen))]
        homes = roomiest(self.places[visits], self._room) if visits.size else visits
        for visit, home in zip(visits.tolist(), homes.tolist(), strict=True):
            block = self._block(particles, visit)
            animals = particles.animals[block].transpose(1, 0, 2).copy()
            there = animals.sum(axis=(1, 2))
            wanted = (there + self.held[:, visit, _CAUGHT] - self.seen[visit, 0]).clip(0)
            animals[there == 0, 0] = block[2].ravel() == home
            kept = animals * (wanted / np.where(there > 0, there, 1))[:, None, None]
            if self._setup.run.stochastic:
                kept = in_whole_numbers(kept.reshape(len(kept), -1), random).reshape(kept.shape)
            particles.animals[block] = kept.transpose(1, 0, 2)
        return unexplained
