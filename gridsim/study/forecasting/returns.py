"""Trapping returns: effort and catches by place and date, which cull the animals and weigh them.

A row's effort is spread evenly over its wood and its period, in sessions of at most a quarter of a
year. In each, an animal is caught with the chance 1 - exp(-catchability * effort / km² of wood).
Each replicate shares the real catch out among the sessions at random, loses those animals, and is
weighed by how likely it was to have caught them. Where nothing is born, dies or moves, this is the
removal model of Moran (1951) and Zippin (1956).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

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
# What a replicate holds of a row: the catch that it expected; the real one still to take; its
# animals when last seen; its log likelihood; and the animals by which it fell short.
_OWN_CATCH, _TO_TAKE, _LEFT, _LOG_LIKELIHOOD, _SHORT = range(5)


def trapped_in(model: Model) -> tuple[str, set[str]]:
    """What the model's trapping takes, and the parameters that are its effort."""
    for each in model.transfers:
        inputs = model.inputs_of(each.rate)
        if CATCHABILITY in inputs and each.source and not each.to:
            return str(model.flows[each.flow].source), (inputs & model.parameters.keys()) - {
                CATCHABILITY
            }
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


def warn_of_a_known_start(setup: Setup) -> None:
    others = [key for key in setup.drawn if CATCHABILITY not in key]
    if not (setup.start or others or setup.noise.keys() - {CATCHABILITY}):
        warn(
            "start-taken-as-known",
            "A catch can come from many animals that are hard to catch, or from few that are easy. "
            "This scenario says exactly how many there were, so the ranges will be too narrow. Put "
            "their capacity, or their starting number, under [uncertain].",
        )


class Returns(Witness):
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
        starts = self._start[self._sessions > 1]
        return np.concatenate([starts, self._when, [self._end.max(initial=0)]])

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

    def begin(self, replicates: int, is_trial: bool) -> None:
        self.held, self._is_trial = np.zeros((replicates, len(self.seen), 5)), is_trial
        self.held[..., _TO_TAKE] = self.seen[:, 0]

    def _apart(self, visits: np.ndarray) -> Iterator[tuple[np.ndarray, sparse.csr_array]]:
        """In sets whose places do not overlap: their positions in `visits`, and those places."""
        waiting = np.arange(len(visits))
        while waiting.size:
            places = self.places[visits[waiting]]
            is_repeat = np.ones(places.nnz, bool)
            is_repeat[np.unique(places.indices, return_index=True)[1]] = False
            must_wait = np.logical_or.reduceat(is_repeat, places.indptr[:-1])
            yield waiting[~must_wait], places[~must_wait]
            waiting = waiting[must_wait]

    def observe(self, particles: Particles, time: float, random: np.random.Generator) -> None:
        sessions, self._now = np.flatnonzero(self._when == time), time
        for which, places in self._apart(self._visit[sessions]):
            self._trap(particles, sessions[which], places, random)
        if (starting := np.flatnonzero((self._start == time) & (self._sessions > 1))).size:
            there = self.places[starting] @ particles.total(self._species).T
            self.held[:, starting, _LEFT] = there.T

    def _trap(
        self,
        particles: Particles,
        sessions: np.ndarray,
        places: sparse.csr_array,
        random: np.random.Generator,
    ) -> None:
        visits, cells, is_whole = self._visit[sessions], places.indices, self._setup.run.stochastic
        block = np.ix_(particles.rows(self._species), range(len(particles)), cells)
        summed = partial(np.add.reduceat, indices=places.indptr[:-1], axis=-1)
        in_cells = partial(np.repeat, repeats=np.diff(places.indptr), axis=-1)
        wood = summed(particles.then[WOOD][:, cells])
        effort = self.effort[visits] / self._sessions[visits] / np.where(wood > 0, wood, np.inf)
        chances = -np.expm1(
            -np.nan_to_num(particles.then[CATCHABILITY][:, cells]) * in_cells(effort)
        )
        animals = particles.animals[block]
        if self._is_trial:
            caught = (
                random.binomial(animals.astype(np.int64), chances)
                if is_whole
                else animals * chances
            )
            particles.animals[block] = animals - caught
            self.held[:, visits, _OWN_CATCH] += summed(caught.sum(axis=0))
            return
        by_cell = animals.sum(axis=0)
        there, chance = summed(by_cell), summed((by_cell + 1e-9) * chances) / summed(by_cell + 1e-9)
        taken = self._share_of_the_catch(sessions, there, chance, random)
        caught = np.minimum(
            animals * chances * in_cells(taken / (there * chance + 1e-300)), animals
        )
        if is_whole:
            in_order = caught.transpose(1, 2, 0)
            whole = in_whole_numbers(in_order.reshape(len(in_order), -1), random)
            caught = np.minimum(whole.reshape(in_order.shape).transpose(2, 0, 1), animals)
        # Where more were caught than a replicate had, as many again are likely to have been missed.
        short, is_home = (taken - there).clip(0), cells == in_cells(roomiest(places, self._room))
        animals[0] += in_cells(short) * is_home
        particles.animals[block] = animals - caught
        self.held[:, visits, _SHORT] += short
        self.held[:, visits, _LEFT] = (there - taken).clip(0) + short

    def _share_of_the_catch(
        self,
        sessions: np.ndarray,
        there: np.ndarray,
        chance: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        """This session's, by replicate. Any way of drawing it is fair, as the weight allows for it.

        The best is as it would fall if the animals went on changing as they have just been.
        """
        visits, done = self._visit[sessions], self._done[sessions]
        held, to_come = self.held[:, visits], self._sessions[visits] - done
        growth = (there.sum(axis=0) + 1) / (held[..., _LEFT].sum(axis=0) + 1)
        decline = (1 - chance) * np.where(done, growth, growth**2).clip(0.5, 2)
        later = np.arange(to_come.max())[:, None, None]
        share = 1 / (decline**later * (later < to_come)).sum(axis=0)
        taken = held[..., _TO_TAKE] * share
        if self._setup.run.stochastic:
            taken = random.binomial(held[..., _TO_TAKE].astype(np.int64), share)
        drawn = log_binomial(taken, held[..., _TO_TAKE], share) * (to_come > 1)
        held[..., _LOG_LIKELIHOOD] += log_binomial(taken, there, chance) - drawn
        held[..., _TO_TAKE] -= taken
        in_all = (1 - (1 - chance) ** to_come).clip(1e-12)
        exposed = np.round(there * chance / share / in_all).astype(np.int64)
        np.copyto(held[..., _OWN_CATCH], random.binomial(exposed, in_all), where=done == 0)
        self.held[:, visits] = held
        return taken

    def log_likelihood(self, visits: np.ndarray) -> np.ndarray:
        return self.held[:, visits, _LOG_LIKELIHOOD]

    def simulate(self, visits: np.ndarray, random: np.random.Generator, vague: bool) -> np.ndarray:
        caught = self.held[:, visits, _OWN_CATCH, None]
        return random.poisson(caught) if vague and not self._setup.run.stochastic else caught

    def mend(
        self,
        particles: Particles,
        visits: np.ndarray,
        donors: np.ndarray,
        random: np.random.Generator,
    ) -> int:
        going = np.flatnonzero((self._start <= self._now) & (self.times > self._now))
        self.held[:, going] = self.held[donors[:, going], going]
        return int((self.held[:, visits, _SHORT] > 0).all(axis=0).sum())
