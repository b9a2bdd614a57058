"""What the surveys found, where work followed, and how well that served an eradication.

The last is followed for each species that is surveyed, in the whole map and in each zone.
"""

from functools import reduce

import numpy as np

from gridsim.engine.kernels.interface import SLACK, State
from gridsim.engine.kernels.region_levels import FIRST_ZONE, TOTAL
from gridsim.engine.loop import STEERING, Engine, Observer
from gridsim.scenario import Setup
from gridsim.scenario.actions.change import Change

IN_FORCE, ACTED = np.int8(1), np.int8(2)  # the bits of `worked`
_NOTES = "worked", "looked", "is_there", "arrived", "delay", "is_at_work", "stopped"
_ROUNDING = 5e-10  # years


def groups_surveyed(setup: Setup) -> list[str]:
    return list(dict.fromkeys(each.group(setup.model) for each, _ in setup.surveys))


def groups_worked_on(setup: Setup) -> set[str]:
    """Those whose finds keep some response at work for a time."""
    lasting = [when.survey for action, when in setup.responses.values() if action.is_lasting]
    return {setup.surveys[at].action.group(setup.model) for at in lasting}


class Findings(Observer):
    """Its notes are by copy of the map, region and group. Region 0 is the whole map."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._setup, copies = engine, engine.setup, engine.stepper.copies
        setup, self._surveys = engine.setup, engine.population.fieldwork.surveys
        self.groups = groups_surveyed(setup)
        self._rows = [list(setup.model.groups).index(name) for name in self.groups]
        self._group_of = [self.groups.index(each.group(setup.model)) for each, _ in setup.surveys]
        masks = [np.ones(setup.grid.shape, bool), *setup.zones.values()]
        self._regions = np.reshape(masks, (len(masks), -1))
        self._zones = [np.flatnonzero(each) for each in setup.zones.values()]
        self._in_regions = np.ix_(
            [TOTAL, *range(FIRST_ZONE, FIRST_ZONE + len(self._zones))], self._rows
        )
        self._responses, self._switches = list(setup.responses.values()), setup.switches
        shape = copies, len(masks), len(self.groups)
        self.worked = np.zeros((copies, len(self._switches), *setup.grid.shape), np.int8)
        self.looked = np.full((copies, 1), np.nan)
        self.is_there, self.is_at_work = np.zeros((2, *shape), bool)
        # When the latest arrival came, how long the first to be found took, and the first time
        # that work stopped too soon.
        self.arrived, self.delay, self.stopped = np.full((3, *shape), np.nan)

    def arrays(self, copies: int | slice) -> dict[str, np.ndarray]:
        return {f"findings_{name}": getattr(self, name)[copies] for name in _NOTES}

    def before(self, table: str) -> None:
        if np.isnan(self.looked[0, 0]):  # Those that are there from the start did not arrive.
            self.is_there[:], self.looked[:] = self._occupied(self._engine.stepper.before), 0

    def after(self, table: str) -> None:
        if table in ("survey", STEERING):
            self._look_at_a_stop()
        if table == "survey":
            self._note_finds(self._engine.elapsed)

    def at_visit(self, elapsed: float, state: State) -> None:
        self._look((self.looked[0, 0] + elapsed) / 2, self._occupied(state))
        self.looked[:] = elapsed
        self._note_finds(elapsed)

    def at_stop(self) -> None:
        self.before("")
        self._look_at_a_stop()
        at = self._switches.searchsorted(self._engine.elapsed)
        if at < len(self._switches) and self._switches[at] == self._engine.elapsed:
            self._note_work(self.worked[:, at])

    def _levels(self, state: State) -> np.ndarray:
        """By group, copy and cell."""
        stepper = self._engine.stepper
        return stepper.by_copy(stepper.levels(state, self._rows))

    def _occupied(self, state: State) -> np.ndarray:
        levels = self._levels(state)
        totals = [
            levels.sum(axis=-1),
            *(levels.take(each, -1).sum(axis=-1) for each in self._zones),
        ]
        return np.array(totals).transpose(2, 0, 1) >= self._setup.extinction.threshold * SLACK

    def _look_at_a_stop(self) -> None:
        """An arrival by dispersal or release is dated exactly, and any other half way."""
        engine, last = self._engine, self.looked[0, 0]
        if last < engine.elapsed:
            self._look((last + engine.elapsed) / 2, engine.regions.above[:, *self._in_regions])
        self._look(engine.elapsed, self._occupied(engine.stepper.before))
        self.looked[:] = engine.elapsed

    def _look(self, date: float, is_there: np.ndarray) -> None:
        self.arrived[is_there & ~self.is_there] = date
        self.is_there[:] = is_there

    def _note_finds(self, elapsed: float) -> None:
        for visits, group in zip(self._surveys, self._group_of, strict=True):
            if visits.count and visits.times[visits.count - 1] == elapsed:
                is_found = (visits.finds[:, visits.count - 1] > 0) @ self._regions[
                    :, visits.cells
                ].T
                delay, arrived = self.delay[..., group], self.arrived[..., group]
                np.copyto(delay, elapsed - arrived, where=is_found & np.isnan(delay))

    def _note_work(self, worked: np.ndarray) -> None:
        """A pause between seasons is no stop."""
        population, elapsed = self._engine.population, self._engine.elapsed
        is_at_work = np.zeros(self.is_at_work.shape, bool)
        # Tiles that the work itself has closed, as by felling, count too.
        masks = *self._setup.base.open_to.values(), *population.conditions.open_to.values()
        is_open = reduce(np.logical_or, masks) & self._setup.ever_open
        for action, when in self._responses:
            inside = action.tiles(is_open)
            worked |= (IN_FORCE if isinstance(action, Change) else ACTED) * (
                when.now(population) & inside
            )
            if action.is_lasting and when.years[0] <= elapsed < when.years[1]:
                called_for = np.broadcast_to(population.alerted(when) & inside, worked.shape)
                in_regions = called_for.reshape(len(worked), -1) @ self._regions.T
                is_at_work[..., self._group_of[when.survey]] |= in_regions
        has_stopped = self.is_at_work & ~is_at_work & np.isnan(self.stopped)
        for region, group in np.argwhere(has_stopped.any(axis=0)):
            is_too_soon = has_stopped[:, region, group] & self._remain(region, group)
            self.stopped[is_too_soon, region, group] = self._setup.run.start + elapsed
        self.is_at_work[:] = is_at_work

    def _remain(self, region: int, group: int) -> np.ndarray:
        """Only those count that the work could have reached: not a mainland's, for an island."""
        reach = [
            action.tiles(self._setup.ever_open).ravel()
            for action, when in self._responses
            if action.is_lasting and self._group_of[when.survey] == group
        ]
        cells = np.flatnonzero(self._regions[region] & np.any(reach, axis=0))
        levels = self._levels(self._engine.stepper.before)[group]
        return levels.take(cells, -1).sum(axis=-1) >= self._setup.extinction.threshold * SLACK

    # What a result keeps. Each has a row for each run, and `end` is in years since the start.

    def finds_by(self, elapsed: np.ndarray) -> np.ndarray:
        return np.stack(
            [_so_far(each.finds.sum(axis=-1), each.times, elapsed) for each in self._surveys], 1
        )

    def cost_by(self, elapsed: np.ndarray) -> np.ndarray:
        prices = self._setup.prices.surveys if self._setup.prices else {}
        costs = [
            prices.get(each.survey.name, 0) * _so_far(each.paid_for, each.times, elapsed)
            for each in self._surveys
        ]
        return np.stack(costs, 1)

    def in_all(self, name: str) -> np.ndarray:
        """Of "finds" or "effort": by run, survey, row and column."""
        maps = np.zeros((len(self.worked), len(self._surveys), self._regions.shape[1]))
        for at, each in enumerate(self._surveys):
            maps[:, at, each.cells] = getattr(each, name).sum(axis=1, dtype=float)
        return self._on_open_tiles(maps)

    def by_visit(self, name: str, end: float) -> np.ndarray:
        """Likewise, for each time at which any survey made a visit. NaN where it did not look."""
        times = visit_times(self._setup, end)
        shape = len(self.worked), len(self._surveys), len(times), self._regions.shape[1]
        maps = np.full(shape, np.nan, np.float32)
        for at, each in enumerate(self._surveys):
            made = np.flatnonzero(each.times <= end + _ROUNDING)
            values = np.where(each.effort[:, made] > 0, getattr(each, name)[:, made], np.nan)
            maps[:, at, times.searchsorted(each.times[made])[:, None], each.cells] = values
        return maps.reshape(*shape[:-1], *self._setup.grid.shape)

    def work_until(self, end: float) -> np.ndarray:
        return self.worked[:, self._switches <= end + _ROUNDING].copy()

    def years_worked(self, end: float) -> np.ndarray:
        years = np.zeros((len(self.worked), *self._setup.grid.shape))
        for at, length in enumerate(np.diff(np.minimum(self._switches, end), append=end)):
            years += length * (self.worked[:, at] & IN_FORCE)
        return self._on_open_tiles(years.reshape(len(years), -1))

    def detection_delay(self, group: str, end: float) -> np.ndarray:
        """By run and region. An arrival that is still unfound at the end counts until then."""
        unfound = np.where(self.is_there, end - self.arrived, np.nan)
        delay = np.where(np.isnan(self.delay), unfound, self.delay)
        return delay[..., self.groups.index(group)].round(9)

    def premature_stop(self, group: str) -> np.ndarray:
        return self.stopped[..., self.groups.index(group)].copy()

    def _on_open_tiles(self, by_cell: np.ndarray) -> np.ndarray:
        ever_open = self._setup.ever_open
        return np.where(ever_open, by_cell.reshape(*by_cell.shape[:-1], *ever_open.shape), np.nan)


def visit_times(setup: Setup, end: float) -> np.ndarray:
    times = np.unique(np.concatenate([when.times for _, when in setup.surveys]))
    return times[times <= end + _ROUNDING]


def _so_far(by_visit: np.ndarray, visits: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    sums = np.cumsum(np.pad(by_visit, ((0, 0), (1, 0))), axis=1)
    return sums[:, visits.searchsorted(elapsed + _ROUNDING)]
