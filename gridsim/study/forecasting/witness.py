"""What the filter asks of a table of records, whatever their kind."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlog1py, xlogy

from gridsim.scenario import Scenario
from gridsim.study.forecasting.particles import Particles
from gridsim.study.runner.leg import Leg

_SHORTFALL = -12.0  # the log likelihood of each animal found that a replicate does not have


@dataclass(eq=False)
class Witness:
    """A visit is what was recorded in one place at one time. Arrays are by visit, then series."""

    path: str
    account: list[tuple[str, str]]
    series: list[str]  # the species, or whatever else it counts
    what: str  # the word for its numbers, such as "catches"
    times: np.ndarray  # years since the start, at which each visit is weighed
    places: sparse.csr_array  # with a 1 for each of its cells
    seen: np.ndarray
    effort: np.ndarray
    weight: float = 1.0
    # By replicate and visit: what the replicates held then. It is all of a witness's state.
    held: np.ndarray = field(init=False)

    @property
    def cells(self) -> np.ndarray:
        """One of each visit's."""
        places = self.places
        return places.indices[(places.indptr[:-1] + places.indptr[1:]) // 2]

    @property
    def halts(self) -> np.ndarray:
        """The times at which it needs the run to stop."""
        return self.times

    def dates(self, times: np.ndarray) -> np.ndarray:
        """At which to show the visits of those times."""
        return times

    def in_place_of_the_plan(self, scenario: Scenario) -> Scenario:
        """Less whatever the records themselves stand for."""
        return scenario

    def asking(self, leg: Leg) -> Leg:
        """With whatever it needs a leg to do besides."""
        return leg

    def begin(self, replicates: int, is_trial: bool) -> None:
        """In a trial, the replicates are left to make records of their own."""
        self.held = np.zeros((replicates, *self.seen.shape), np.float32)

    def observe(self, particles: Particles, time: float, random: np.random.Generator) -> None:
        """Fill in `held`, at any of its halts."""
        raise NotImplementedError

    def calibrate(self, time: float) -> None:
        """Work out from the visits so far whatever it must know of how records are made."""

    def log_likelihood(self, visits: np.ndarray) -> np.ndarray:
        """By replicate and visit."""
        raise NotImplementedError

    def simulate(self, visits: np.ndarray, random: np.random.Generator, vague: bool) -> np.ndarray:
        """What each replicate might have given. If `vague`, whatever was calibrated is in doubt."""
        raise NotImplementedError

    def mend(
        self,
        particles: Particles,
        visits: np.ndarray,
        donors: np.ndarray,
        random: np.random.Generator,
    ) -> int:
        """After a correction, whose `donors` are by replicate and each of all its visits.

        It gives animals to the replicates that lack what was found. Returns the number of those
        visits that no replicate could account for.
        """
        raise NotImplementedError


def log_binomial(found: np.ndarray, animals: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Too few animals are very unlikely, and not impossible, so that some replicate is the best."""
    enough, chance = np.maximum(animals, found), chance.clip(1e-12, 1 - 1e-9)
    ways = gammaln(enough + 1) - gammaln(enough - found + 1) - gammaln(found + 1)
    likelihood = ways + xlogy(found, chance) + xlog1py(enough - found, -chance)
    return likelihood + _SHORTFALL * (enough - animals)


def in_whole_numbers(numbers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Rounds each row at random, so that its total is right to the nearest one."""
    edges = np.floor(numbers.cumsum(axis=-1) + random.uniform(1e-6, 1 - 1e-6, (len(numbers), 1)))
    return np.diff(edges, axis=-1, prepend=0)


def roomiest(places: sparse.csr_array, room: np.ndarray) -> np.ndarray:
    """Each place's cell with the most, or -1 if it has none."""
    rooms = sparse.csr_array(places.multiply(room.ravel()))
    return np.where(rooms.sum(axis=1) > 0, np.ravel(rooms.argmax(axis=1)), -1)


def by_month(times: np.ndarray) -> np.ndarray:
    """As they are or, if they are many, each at the middle of its month."""
    if len(np.unique(times)) <= 12 * max(np.ptp(times) if len(times) else 0, 1):
        return times
    return (np.floor(times * 12 + 1e-9) + 0.5) / 12
