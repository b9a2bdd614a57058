"""A survey's real finds, as a witness for the filter. They set off the scenario's responses too."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from gridsim.errors import InputError, blame, option, suggest, warn
from gridsim.records.source import RecordSource
from gridsim.records.visits import Visits, read_visits
from gridsim.scenario import Setup
from gridsim.scenario.advice.responses import chances_of_finding
from gridsim.study.forecasting.particles import Particles
from gridsim.study.forecasting.witness import Witness, log_binomial
from gridsim.study.runner.leg import CHANCES, MET, Leg
from gridsim.wording import year

_MONTH = 1 / 12 + 1e-6


class Finds(Witness):
    """`held` has the animals that each visit could have found, and its chance of finding each."""

    def __init__(self, source: RecordSource, name: str, setup: Setup, before: float) -> None:
        names = [each.name for each, _ in setup.surveys]
        if name not in names:
            hint = suggest(name, names) if names else "Add a [[survey]] to the scenario."
            raise InputError(f"{option('survey')}: no survey is called '{name}'. {hint}")
        self.name, self._at, self._setup = name, names.index(name), setup
        self._survey, when = setup.surveys[self._at]
        for key in setup.drawn.keys() & {
            f"survey.{self._at}.{n}" for n in ("time", "every", "until")
        }:
            raise InputError(f"uncertain.{key}: the records say when it was. Remove this.")
        sought = self._survey.compartments(setup.model)
        table = read_visits(source, setup.model, setup.grid, setup.zones, sought)
        self._own_cells = setup.cells_surveyed(self._survey)
        with blame(table.path):
            rows, visit = _visits_of(table, when.times, setup, before)
            cells = self._cells_of(table, rows)
            self._chances = self._chances_of(table, rows, cells)
            self._check(table, rows, visit, cells)
        self._has_effort = table.effort is not None
        places = sparse.csr_array(
            (np.ones(len(rows)), (np.arange(len(rows)), cells)), (len(rows), setup.ever_open.size)
        )
        account = [*table.account, ("taken as", f"finds of the survey '{name}'")]
        series, counts = [self._survey.species or str(self._survey.flow)], table.count[rows]
        super().__init__(
            table.path,
            account,
            series,
            "finds",
            when.times[visit],
            places,
            counts[:, None],
            self._chances,
            source.weight,
        )
        self._columns = self._own_cells.searchsorted(cells)
        self._real = np.zeros((len(when.times), len(self._own_cells)))
        np.add.at(self._real, (visit, self._columns), counts)

    def _cells_of(self, table: Visits, rows: np.ndarray) -> np.ndarray:
        places = table.places[table.place[rows]]
        if (np.diff(places.indptr) > 1).any():
            raise InputError("each row needs a place. Add x and y, or lon and lat.")
        if (outside := ~np.isin(places.indices, self._own_cells)).any():
            raise InputError(
                f"line {table.lines[rows][outside.argmax()]} is at sea, or outside the zone of the "
                f"survey '{self.name}'. Check its place, or widen the zone."
            )
        return places.indices

    def _chances_of(self, table: Visits, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        if table.effort is None:
            return chances_of_finding(self._setup, self._survey).flat[cells]
        if (table.effort > 1).any():
            raise InputError(
                f"line {table.lines[table.effort.argmax()]}: here the effort is the chance of "
                "finding each animal in the tile, so it cannot be above 1. To use the survey's own "
                f"detection, set {option('columns', {'effort': ''})}."
            )
        return table.effort[rows]

    def _check(self, table: Visits, rows: np.ndarray, visit: np.ndarray, cells: np.ndarray) -> None:
        lines, counts = table.lines[rows], table.count[rows]
        if (is_odd := (counts > 0) & (self._chances == 0)).any():
            raise InputError(
                f"line {lines[is_odd.argmax()]} has a find where the survey '{self.name}' can find "
                "nothing. Check its place, and the survey's detection and sites."
            )
        _, firsts = np.unique(np.column_stack([visit, cells]), axis=0, return_index=True)
        if len(firsts) < len(rows):
            raise InputError(
                f"line {np.delete(lines, firsts)[0]} is of the same tile and visit as an earlier "
                "one. Add them up into one row."
            )
        if counts.all() and len(rows) < len(np.unique(visit)) * len(self._own_cells):
            text = (
                "it has no row with a count of 0. A tile with no row is taken as not visited, so "
                "if nothing was found there, the forecast is too high. Add those rows."
            )
            warn("finds-without-blanks", text, table.path)

    def asking(self, leg: Leg) -> Leg:
        finds = self._real + leg.finds.get(self._at, 0)
        return replace(leg, finds={**leg.finds, self._at: finds})

    def begin(self, replicates: int, is_trial: bool) -> None:
        self.held = np.zeros((replicates, len(self.seen), 2))

    def observe(self, particles: Particles, time: float, random: np.random.Generator) -> None:
        if (visits := np.flatnonzero(self.times == time)).size:
            met, chances = (
                particles.then[n.format(self._at)][:, self._columns[visits]] for n in (MET, CHANCES)
            )
            self.held[:, visits, 0] = met
            self.held[:, visits, 1] = self.effort[visits] if self._has_effort else chances

    def log_likelihood(self, visits: np.ndarray) -> np.ndarray:
        found, (animals, chances) = self.seen[visits, 0], np.moveaxis(self.held[:, visits], -1, 0)
        if self._setup.run.stochastic:
            return log_binomial(found, animals, chances)
        means = chances * animals
        return xlogy(found, means + 1e-9) - means

    def simulate(self, visits: np.ndarray, random: np.random.Generator, vague: bool) -> np.ndarray:
        animals, chances = self.held[:, visits, :1], self.held[:, visits, 1:]
        if self._setup.run.stochastic:
            return random.binomial(animals.round().astype(np.int64), chances)
        return random.poisson(animals * chances)

    def mend(
        self,
        particles: Particles,
        visits: np.ndarray,
        donors: np.ndarray,
        random: np.random.Generator,
    ) -> int:
        found, cells, rows = self.seen[visits, 0], self.cells[visits], particles.rows(self._source)
        # Fractions of animals are there to be found, and a flow's have gone on their way.
        is_exact = self._setup.run.stochastic and self._survey.flow is None
        needed = found if is_exact else np.minimum(found, 1)
        lacking = needed - self.held[donors[:, visits], visits, 0]
        if is_exact:
            added = lacking.clip(0)
        else:
            present = particles.total(self._source)[:, cells]
            added = np.where(lacking > 0, found - present, 0).clip(0)
        particles.animals[rows[0]][:, cells] += added
        return int((self.held[:, visits, 0] < needed).all(axis=0).sum())

    @property
    def _source(self) -> str:
        return self._survey.species or self._survey.source(self._setup.model)

    def as_notes(self) -> list[list[object]]:
        """Each visit that found any: its year, its finds in all, and the cells that had them."""
        notes: list[list[object]] = []
        for time in np.unique(self.times[self.seen[:, 0] > 0]).tolist():
            own = (self.times == time) & (self.seen[:, 0] > 0)
            when = round(self._setup.run.start + time, 9)
            notes.append([when, float(self.seen[own].sum()), self.cells[own].tolist()])
        return notes


def _visits_of(
    table: Visits, times: np.ndarray, setup: Setup, before: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are within the run and before that year, and the visit that each is of."""
    start, end = (each - setup.run.start for each in (table.start, table.end))
    firsts, lasts = (times.searchsorted(each - 1e-6) for each in (start, end))
    is_dated = start == end
    # A forecast that is being brought up to date has read those of its own last visit.
    is_past = np.where(is_dated, start < 1e-6 if setup.start else start < 0, lasts == 0) & (
        start <= 0
    )
    rows = np.flatnonzero(~is_past & (table.start < before))
    if is_past.any() and not setup.start:
        warn(
            "rows-left-out",
            f"rows before the run starts ({is_past.sum():,}) are left out.",
            table.path,
        )
    if not rows.size:
        return rows, rows
    if not times.size:
        raise InputError("the survey makes no visit within the run. Check its time.")
    nearest = abs(start[:, None] - times).argmin(axis=1)
    gaps = np.where(is_dated, abs(times[nearest] - start), 0)[rows]
    is_lost = np.where(is_dated, False, lasts - firsts != 1)[rows]
    is_lost |= gaps > (np.diff(times).min() / 2 if len(times) > 1 else 0.5)
    if is_lost.any():
        row = rows[is_lost.argmax()]
        raise InputError(
            f"line {table.lines[row]}, of year {year(table.start[row], 3)}, matches no one visit "
            f"of the survey. Those run from {year(setup.run.start + times[0], 3)} to "
            f"{year(setup.run.start + times[-1], 3)}. Give each row its date, or change the "
            "survey's time, every and until, or run.duration."
        )
    if gaps.max() > _MONTH:
        text = (
            f"each row is taken to be of the survey's nearest visit, which moves some by "
            f"{12 * gaps.max():.1f} months. If that matters, change the survey's time and every."
        )
        warn("finds-moved", text, table.path)
    return rows, np.where(is_dated, nearest, firsts)[rows]
