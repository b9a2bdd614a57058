"""Takes an ensemble through the years that have records, with or without correcting it."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import sparse

from gridsim.engine.kernels.interface import SLACK
from gridsim.study.forecasting.particles import Particles
from gridsim.study.forecasting.resampling import FEWEST, Blocks, resample
from gridsim.study.forecasting.witness import Witness
from gridsim.study.runner.leg import Leg

QUANTILES = 0.05, 0.5, 0.95
_MOST_NOISE = 4.5  # deviations. A model that drifts would otherwise push it on without end.
_TRIAL, _CORRECTION = range(2)  # They label random streams.


def halts_of(witnesses: Sequence[Witness]) -> np.ndarray:
    return np.unique(np.concatenate([each.halts for each in witnesses]))


def _leg(witnesses: Sequence[Witness], until: float, halts: bool) -> Leg:
    leg = Leg({}, until, halts, {})
    for each in witnesses:
        leg = each.asking(leg)
    return leg


def made_up_records(
    particles: Particles, witnesses: Sequence[Witness], label: int, tick: Callable[[], object]
) -> list[np.ndarray]:
    """For each witness, those that each replicate gives when it is left to itself."""
    random = np.random.default_rng([particles.setup.run.seed or 0, _TRIAL, label])
    for each in witnesses:
        each.begin(len(particles), is_trial=True)
    for time in halts_of(witnesses).tolist():
        particles.go(_leg(witnesses, time, True))
        for each in witnesses:
            each.observe(particles, time, random)
        tick()
    for each in witnesses:
        each.calibrate(np.inf)
    return [each.simulate(np.arange(len(each.seen)), random, True) for each in witnesses]


class Filter:
    """`notes` has all that it has seen, and with the particles and witnesses is all its state."""

    def __init__(
        self,
        particles: Particles,
        witnesses: Sequence[Witness],
        blocks: Blocks,
        values: np.ndarray,
        frames: np.ndarray,
        keeps_maps: bool,
    ) -> None:
        self.particles, self.witnesses, self.frames = particles, witnesses, frames
        self._blocks, self._values, self._halts = blocks, values, halts_of(witnesses)
        self.times = np.union1d(self._halts, frames)
        model, (_, replicates, cells) = particles.setup.model, particles.animals.shape
        compartments, groups = len(model.compartments), len(model.groups)
        self.notes = {
            "steps": np.zeros(1, int),
            "totals": np.zeros((len(frames), compartments, replicates)),
            "zones": np.zeros((len(frames), compartments, replicates, len(particles.setup.zones))),
            "means": np.zeros((len(frames), groups, cells), np.float32),
            "occupancy": np.zeros((len(frames), groups, cells), np.float32),
            "maps": np.zeros((len(frames) * keeps_maps, *particles.animals.shape), np.float32),
            "corrections": np.zeros(2, int),  # of a block, and those that few replicates carried
            "unexplained": np.zeros(len(witnesses), int),
        }
        for at, each in enumerate(witnesses):
            each.begin(replicates, is_trial=False)
            shape = len(np.unique(each.times)), replicates, len(each.series)
            self.notes[f"expected {at}"] = np.zeros(shape)  # each time's records in all

    @property
    def finished(self) -> bool:
        return bool(self.notes["steps"][0] == len(self.times))

    def arrays(self) -> dict[str, np.ndarray]:
        held = {f"held {at}": each.held for at, each in enumerate(self.witnesses)}
        return self.notes | held

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for name, each in self.arrays().items():
            each[:] = saved[name]
        self.particles.restore(saved)

    def step(self) -> None:
        step, particles = int(self.notes["steps"][0]), self.particles
        time = float(self.times[step])
        animals = particles.go(_leg(self.witnesses, time, time in self._halts))
        if time in self._halts:
            occasion = int(self._halts.searchsorted(time))
            random = np.random.default_rng([particles.setup.run.seed or 0, _CORRECTION, occasion])
            for each in self.witnesses:
                each.observe(particles, time, random)
            self._correct(time, random)
        if time in self.frames:
            self._note_frame(int(self.frames.searchsorted(time)), animals)
        self.notes["steps"] += 1

    def _correct(self, time: float, random: np.random.Generator) -> None:
        particles, blocks = self.particles, self._blocks
        due = [np.flatnonzero(each.times == time) for each in self.witnesses]
        if not any(map(len, due)):
            return
        weighed, likelihoods = [], []
        for at, (each, visits) in enumerate(zip(self.witnesses, due, strict=True)):
            if visits.size:
                each.calibrate(time)
                expected = each.simulate(visits, random, False).sum(axis=1)
                self.notes[f"expected {at}"][np.unique(each.times).searchsorted(time)] = expected
                weighed.append(blocks.of_cell[each.cells[visits]])
                likelihoods.append(each.weight * each.log_likelihood(visits))
        active, block = np.unique(np.concatenate(weighed), return_inverse=True)
        adding = sparse.csr_array((np.ones(len(block)), (block, np.arange(len(block)))))
        tiles = blocks.tiles[active]
        species, sizes = particles.setup.model.species, np.diff(tiles.indptr)[:, None]
        state = [tiles @ particles.total(name).T for name in species]
        state += [tiles @ each.T / sizes for each in particles.fields.values()]
        animals, fields = np.split(np.stack(state, axis=-1), [len(species)], axis=-1)
        found = resample(adding @ np.hstack(likelihoods).T, animals, fields, self._values, random)
        self.notes["corrections"] += len(active), np.count_nonzero(found.carrying < FEWEST)

        # The last row is for the blocks with no records, which stay as they are.
        donors = np.vstack([found.donors, np.arange(len(particles))])
        row = np.full(blocks.tiles.shape[0], -1)
        row[active] = np.arange(len(active))
        of_cell = row[blocks.of_cell[tiles.indices]]
        particles.copy_over(tiles.indices, donors[of_cell].T)
        for at, field in enumerate(particles.fields.values()):
            field[:, tiles.indices] += found.shifts[of_cell, :, at].T
            field.clip(-_MOST_NOISE, _MOST_NOISE, out=field)
        for at, (each, visits) in enumerate(zip(self.witnesses, due, strict=True)):
            own = donors[row[blocks.of_cell[each.cells]]].T
            self.notes["unexplained"][at] += each.mend(particles, visits, own, random)

    def _note_frame(self, frame: int, animals: np.ndarray) -> None:
        setup, notes = self.particles.setup, self.notes
        notes["totals"][frame] = animals.sum(axis=-1)
        for at, inside in enumerate(setup.zones.values()):
            notes["zones"][frame, ..., at] = animals[..., inside.ravel()].sum(axis=-1)
        for at, name in enumerate(setup.model.groups):
            notes["means"][frame, at] = sum(
                animals[r].mean(axis=0) for r in self.particles.rows(name)
            )
            counted = sum(animals[setup.model.compartments.index(n)] for n in setup.counted(name))
            notes["occupancy"][frame, at] = np.mean(counted >= setup.tile_threshold * SLACK, axis=0)
        if len(notes["maps"]):
            notes["maps"][frame] = animals
