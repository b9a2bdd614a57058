"""Located records, as `score` and `fit` read them, as a witness for the filter.

How readily a species is recorded is fitted afresh at each correction, to all the records so far.
Presences are taken to record every species as readily. A fitted rate would make up for a model that
loses a species, and hide that from the filter.
"""

import numpy as np
from scipy.special import betaincinv

from gridsim.model.declaration import usual_compartment
from gridsim.records.evidence import Evidence
from gridsim.scenario import Setup
from gridsim.study.forecasting.particles import Particles
from gridsim.study.forecasting.witness import Witness, by_month, roomiest
from gridsim.study.scoring.predictions import summing
from gridsim.study.scoring.recording import Recording, Sample, best_recording

_VISITS_FITTED, _REPLICATES_FITTED = 3000, 16
_VAGUE = 0.5  # the deviation of the logarithm of a rate of recording that is in doubt
_FOUNDERS = 5.0  # animals, for a replicate that has none where one was found
_LEAST_LIKELY = 0.25  # A share is raised to this quantile of what a square's presences allow.
_WORDS = {"presences": "records", "surveys": "surveys that found it"}


class Sightings(Witness):
    """`held` has each species' density, or for a census its number."""

    def __init__(self, evidence: Evidence, setup: Setup) -> None:
        self._evidence, self._setup, grid = evidence, setup, setup.grid
        account = dict(evidence.account)
        account["taken as"] += ", as if all were as likely to be reported" * (
            evidence.kind == "presences"
        )
        super().__init__(
            evidence.path,
            list(account.items()),
            evidence.species,
            _WORDS.get(evidence.kind, "animals counted"),
            (np.maximum(by_month(evidence.year) - setup.run.start, 0)).round(9),
            summing(evidence.boxes[evidence.square], grid),
            evidence.counts,
            evidence.effort,
            evidence.weight,
        )
        area = evidence.tiles_in_square[evidence.square] * (grid.tile_area_km2 or 1)
        self._areas = np.ones(len(area)) if evidence.kind == "census" else area
        self._has_rates = evidence.kind in ("surveys", "counts")
        self._recording = Recording(np.ones(0), np.ones(0), 1.0)

    def observe(self, particles: Particles, time: float, random: np.random.Generator) -> None:
        visits = np.flatnonzero(self.times == time)
        for at, name in enumerate(self.series if visits.size else ()):
            animals = self.places[visits] @ particles.total(name).T
            self.held[:, visits, at] = animals.T / self._areas[visits]

    def _sample(self, visits: np.ndarray, replicates: np.ndarray | slice = slice(None)) -> Sample:
        """Those visits, once for each replicate in turn."""
        evidence, animals = self._evidence, self.held[:, visits][replicates].astype(float)
        counts, effort = (
            np.tile(a[visits], (len(animals), 1)) for a in (self.seen, evidence.effort)
        )
        return Sample(evidence.kind, counts, effort, animals.reshape(counts.shape))

    def calibrate(self, time: float) -> None:
        so_far = np.flatnonzero(self.times <= time)
        visits = np.random.default_rng(0).permutation(so_far)[:_VISITS_FITTED]
        some = np.unique(np.linspace(0, len(self.held) - 1, _REPLICATES_FITTED).astype(int))
        self._recording = best_recording(self._sample(visits, some), len(some), self._has_rates)

    def log_likelihood(self, visits: np.ndarray) -> np.ndarray:
        each, _, _ = self._recording.likelihood(self._sample(visits))
        return each.reshape(len(self.held), -1)

    def simulate(self, visits: np.ndarray, random: np.random.Generator, vague: bool) -> np.ndarray:
        sample, shape = self._sample(visits), (len(self.held), len(visits), len(self.series))
        if vague and self._has_rates:
            doubt = random.lognormal(0, _VAGUE, (shape[0], 1, shape[2]))
            sample = sample._replace(
                effort=(sample.effort.reshape(shape) * doubt).reshape(-1, shape[2])
            )
        return self._recording.simulate(sample, random).reshape(shape)

    def mend(
        self,
        particles: Particles,
        visits: np.ndarray,
        donors: np.ndarray,
        random: np.random.Generator,
    ) -> int:
        model, unexplained = self._setup.model, np.zeros(len(visits), bool)
        present = np.stack([self.places[visits] @ particles.total(n).T for n in self.series], -1)
        for at, name in enumerate(self.series):
            compartment, is_find = usual_compartment(model, name), self.seen[visits, at] > 0
            room = self._setup.base.room_for(model.species_of[compartment])
            cells, own = roomiest(self.places[visits], room), present[..., at]
            least = np.floor(self._least_share(visits, at)[:, None] * present.sum(axis=-1))
            founders = np.clip(np.floor(self.places[visits] @ room.ravel()), 1, _FOUNDERS)
            founders = founders if model.capacities(model.species_of[compartment]) else _FOUNDERS
            wanted = np.maximum(least, (own < 1) * np.reshape(founders, (-1, 1)))
            which, replicates = np.nonzero((own < wanted) & (is_find & (cells >= 0))[:, None])
            row = model.compartments.index(compartment)
            particles.animals[row, replicates, cells[which]] += (wanted - own)[which, replicates]
            unexplained |= is_find & (self.held[:, visits, at] * self._areas[visits] < 1).all(
                axis=0
            )
        return int(unexplained.sum())

    def _least_share(self, visits: np.ndarray, at: int) -> np.ndarray:
        """The lowest share of a square's animals that its presences leave likely."""
        if self._evidence.kind != "presences":
            return np.zeros(len(visits))
        found, total = self.seen[visits, at], self.seen[visits].sum(axis=1)
        worth = (self._recording.evenness + 1) / (self._recording.evenness + total)  # if clumped
        return betaincinv(found * worth + 1e-9, (total - found) * worth + 1, _LEAST_LIKELY)
