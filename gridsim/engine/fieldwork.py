"""What each survey has found so far, and so where responses are called for.

A visit between two stops is a replay, as a frame is, and draws from streams of its own. So a survey
changes no animal.
"""

import zlib

import numpy as np

from gridsim.engine.kernels.interface import State
from gridsim.engine.kernels.random_draws import SURVEYING, as_uniform, subkey
from gridsim.engine.stepper import Stepper
from gridsim.scenario.actions.action import Where
from gridsim.scenario.actions.response import Triggered
from gridsim.scenario.actions.survey import Survey
from gridsim.scenario.actions.when import occasion
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.costs import wood_km2

_COUNTING, _FINDING = np.uint64(0), np.uint64(1)
_LARGEST_EXACT = 1e9  # mean of finds. Beyond it they are drawn as normal.
_NOTES = "done", "finds", "effort", "paid_for", "tallied"


class Visits:
    """Of one survey. `finds` and `effort` are by run, visit, and each of `cells`."""

    def __init__(self, survey: Survey, times: np.ndarray, stepper: Stepper) -> None:
        self.survey, self.times, self._stepper = survey, times, stepper
        setup = stepper.setup
        self.cells = setup.cells_surveyed(survey)
        shape = stepper.copies, len(times), len(self.cells)
        self.done = np.zeros((stepper.copies, 1), np.int64)
        self.finds = np.zeros(shape)
        self.effort = np.zeros(shape, np.float32)  # the share of the tile's wood that was covered
        self.paid_for = np.zeros(shape[:2])  # km² of wood, or sites
        self.tallied = np.zeros((stepper.copies, len(self.cells) if survey.flow else 0))
        keys = subkey(stepper.streams(stepper.in_copies(self.cells)), np.uint64(SURVEYING))
        # It is known by its name, so that plans meet the same luck.
        self._keys = subkey(keys, np.uint64(zlib.crc32(survey.name.encode(errors="replace"))))
        detection = np.broadcast_to(np.asarray(survey.detection), setup.grid.shape)
        self._detection = np.nan_to_num(detection.flat[self.cells])
        self._sites = len(survey.site_tiles(setup.grid)) if survey.sites else 0
        self._land, self._is_as_at_first = setup.base.opening_names, False
        self._wood = self._covered = np.zeros(0)
        self.real_finds: np.ndarray | None = None  # by visit and cell, in place of any drawn
        # With real finds: the last visit's animals, and its chance of finding each if it came.
        self.met = np.zeros((2, stepper.copies, len(self.cells)))

    @property
    def count(self) -> int:
        return int(self.done[0, 0])

    @property
    def next_time(self) -> float:
        return float(self.times[self.count]) if self.count < len(self.times) else np.inf

    def make(self, state: State, conditions: Conditions) -> None:
        """The next visit."""
        at, stamp = self.count, np.uint64(occasion(self.next_time))
        self._take_in(conditions)
        covered, animals = self._covered, self._animals(state)
        if self.survey.share is not None:
            covered = self._chosen(self.survey.share, stamp)
        chances = np.broadcast_to(covered * self._detection, animals.shape)
        met = np.nonzero(animals * chances > 0)
        if self.real_finds is not None:
            self.finds[:, at] = self.real_finds[at]
            self.met[0], self.met[1] = animals, self._covered * self._detection
        elif len(met[0]):
            luck = as_uniform(subkey(subkey(self._keys[met], stamp), _FINDING))
            whole = self._stepper.setup.run.stochastic
            self.finds[:, at][met] = _found(animals[met], chances[met], luck, whole)
        self.effort[:, at] = covered
        self.paid_for[:, at] = self._sites or (covered * self._wood).sum(axis=-1)
        self.done += 1

    def _take_in(self, conditions: Conditions) -> None:
        """The km² of open wood in each of its cells, and the share of it that is covered."""
        survey, setup = self.survey, self._stepper.setup
        values, base = conditions.values, setup.base.values
        was_as_at_first = self._is_as_at_first
        self._is_as_at_first = all(values[name] is base[name] for name in self._land)
        if was_as_at_first and self._is_as_at_first:
            return
        species = {setup.model.species_of[each] for each in survey.compartments(setup.model)}
        is_open = np.any([conditions.open_to[each] for each in species], axis=0)
        wood = wood_km2(conditions, setup.grid) * is_open
        if np.array_equal(self._wood, wood.flat[self.cells]):
            return
        self._wood = wood.flat[self.cells]
        seen = (
            survey.seen_from_sites(wood, setup.grid).flat[self.cells]
            if survey.sites
            else self._wood
        )
        self._covered = np.minimum(seen / np.where(self._wood > 0, self._wood, 1), 1)

    def _chosen(self, share: float, stamp: np.uint64) -> np.ndarray:
        """Those with the lowest luck, so a larger share visits the same tiles and more."""
        is_open, chosen = self._wood > 0, np.zeros(self._keys.shape)
        if is_open.any():
            keys = subkey(self._keys[:, is_open], stamp)
            luck, rounding = as_uniform(keys), as_uniform(subkey(keys[:, 0], _COUNTING))
            wanted = np.floor(share * is_open.sum() + rounding).astype(int)
            highest = np.sort(luck)[np.arange(len(luck)), wanted - 1]
            chosen[:, is_open] = luck <= np.where(wanted > 0, highest, -1)[:, None]
        return chosen

    def _animals(self, state: State) -> np.ndarray:
        stepper, setup = self._stepper, self._stepper.setup
        if self.survey.flow is None:
            rows = map(setup.model.compartments.index, self.survey.compartments(setup.model))
            by_copy = stepper.by_copy(state.animals)
            return np.sum([by_copy[row].take(self.cells, axis=-1) for row in rows], axis=0)
        tallies = stepper.by_copy(state.tallies)[setup.tallies.index(self.survey.flow)]
        new = tallies.take(self.cells, axis=-1) - self.tallied
        self.tallied += new
        return new


def _found(animals: np.ndarray, chances: np.ndarray, luck: np.ndarray, whole: bool) -> np.ndarray:
    """Binomial for whole animals, and otherwise Poisson. More animals never give fewer finds."""
    from scipy import stats
    from scipy.special import ndtri

    if whole:
        return stats.binom.ppf(luck, animals.round(), chances)
    means = animals * chances
    excess = np.maximum(means - _LARGEST_EXACT, 0)
    return stats.poisson.ppf(luck, means - excess) + np.round(
        excess + np.sqrt(excess) * ndtri(luck)
    )


class Fieldwork:
    def __init__(self, stepper: Stepper) -> None:
        self._stepper = stepper
        self.surveys = [Visits(each, when.times, stepper) for each, when in stepper.setup.surveys]
        self._alerts: dict[int, tuple[range, np.ndarray, Where]] = {}

    @property
    def next_time(self) -> float:
        return min((each.next_time for each in self.surveys), default=np.inf)

    def arrays(self, copies: int | slice) -> dict[str, np.ndarray]:
        return {
            f"survey_{at}_{name}": getattr(each, name)[copies]
            for at, each in enumerate(self.surveys)
            for name in _NOTES
        }

    def alerted(self, when: Triggered, elapsed: float) -> Where:
        """Where finds call for that response then. It depends on the visits made, and no more."""
        stepper, visits, spans = self._stepper, self.surveys[when.survey], when.spans_at(elapsed)
        spans = range(spans.start, min(spans.stop, when.first_visit + visits.count))
        if not spans or spans.start == 0:
            return bool(spans)
        known, found, where = self._alerts.get(id(when), (range(0), np.zeros(0), False))
        if known == spans:
            return where
        if known.start != spans.start or known.stop > spans.stop:
            known = range(spans.start, spans.start)
            found = np.zeros((stepper.copies, stepper.map_cells), bool)
        for earlier in when.earlier[known.stop - 1 : spans.stop - 1]:
            found |= earlier.ravel()
        first, last = (max(each.stop - when.first_visit, 0) for each in (known, spans))
        finds = visits.finds[:, first:last]
        are_enough = finds.sum(axis=-1, keepdims=True) >= when.rule.at_least
        found[:, visits.cells] |= ((finds > 0) & are_enough).any(axis=1)
        where = when.round_finds(found.reshape(-1, *stepper.setup.grid.shape)).copy()
        where = where if stepper.copies > 1 else where[0]
        self._alerts[id(when)] = spans, found, where
        return where
