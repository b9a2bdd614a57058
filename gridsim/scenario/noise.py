"""The [noise] table: parameters that vary by chance, from place to place and from year to year.

Each is multiplied by exp(sd z - sd² / 2), which has a mean of 1. The field z is standard normal in
every tile, and follows a first-order autoregression from one calendar year to the next.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from gridsim.errors import Notice, notice
from gridsim.landscape import Grid
from gridsim.scenario.actions.when import DECIMALS
from gridsim.scenario.conditions import Conditions
from gridsim.scenario.settings import Run
from gridsim.schema import NonNegative, Positive, Share, Table
from gridsim.wording import distance, number

if TYPE_CHECKING:
    from scipy import sparse

RARE = 3.0  # deviations: a tile is this far out on one side in about one year of 700
_KNOTS_IN_A_RANGE, _KNOTS_EITHER_SIDE = 2, 5  # The correlation is then right to 0.001.
_UNRELATED = 1 / 3  # tiles. At a shorter range, neighbours' correlation is below 0.0002.
_FIRST_YEAR = 2**31  # Seeds cannot be negative, and years can.


class Noise(Table):
    sd: Annotated[NonNegative, Field(le=3)] = Field(
        description="The standard deviation of its logarithm. At 0.3, two values in three lie "
        "within about 30% of the usual one."
    )
    range: Annotated[Positive, Field(le=1e12)] | None = Field(
        default=None,
        description="In metres. Places a distance d apart have a correlation of exp(-(d / "
        "range)²). By default it is alike everywhere.",
    )
    memory: Share = Field(
        default=0.0,
        description="The correlation from one calendar year to the next: 0 is weather, and 1 is a "
        "map that is wrong for good.",
    )

    def factor(self, field: np.ndarray | float) -> np.ndarray:
        return np.exp(self.sd * field - self.sd**2 / 2)

    def field(self, grid: Grid, random: np.random.Generator) -> np.ndarray:
        """A standard normal number for each tile, or one for all."""
        if self.range is None:
            return random.standard_normal((1, 1))
        down, across = (_smoother(count, self.range / grid.step) for count in grid.shape)
        white = random.standard_normal((across.shape[1], down.shape[1]))
        return down @ (across @ white).T

    def in_words(self, has_metres: bool) -> str:
        where = "alike everywhere"
        if self.range is not None:
            where = f"in patches about {distance(self.range, has_metres)} across"
        when = {0.0: "afresh each year", 1.0: "the same in every year"}.get(self.memory)
        when = when or f"with a correlation of {number(self.memory)} from year to year"
        return f"varies by chance, by a factor of about {math.exp(self.sd):.2g}, {where}, {when}"


@lru_cache(maxsize=8)
def _smoother(tiles: int, reach: float) -> "sparse.csr_array":
    """White noise at evenly spaced knots, times this, has the Gaussian correlation along an axis.

    That correlation is the product of those along the two axes, so each can be smoothed in turn.
    """
    from scipy import sparse

    if reach < _UNRELATED:
        return sparse.csr_array(sparse.identity(tiles))
    places = (np.arange(tiles)[:, None] + 0.5) * _KNOTS_IN_A_RANGE / reach
    knots = np.round(places).astype(int) + np.arange(-_KNOTS_EITHER_SIDE, _KNOTS_EITHER_SIDE + 1)
    weights = np.exp(-2 * ((knots - places) / _KNOTS_IN_A_RANGE) ** 2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rows = np.repeat(np.arange(tiles), knots.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, (knots + _KNOTS_EITHER_SIDE).ravel())))


def year_turns(noise: Mapping[str, Noise], run: Run) -> np.ndarray:
    """The years since the start at which any field changes."""
    if all(each.memory == 1 for each in noise.values()):
        return np.zeros(0)
    start, end = round(run.start, DECIMALS), round(run.start + run.duration, DECIMALS)
    return (np.arange(math.floor(start) + 1, math.floor(end) + 1) - run.start).round(DECIMALS)


class NoiseFields:
    """Each parameter's field z, by run, row and column."""

    def __init__(
        self, noise: Mapping[str, Noise], grid: Grid, run: Run, replicates: np.ndarray
    ) -> None:
        self._noise, self._grid, self._run, self._replicates = noise, grid, run, replicates
        self.turns = frozenset(year_turns(noise, run).tolist())
        self.fields = {name: np.zeros((len(replicates), *grid.shape)) for name in noise}

    def begin(self, known: Mapping[str, np.ndarray]) -> None:
        """`known` has the fields that a forecast has learnt."""
        for name, field in self.fields.items():
            if name in known:
                field[:] = known[name]
            else:
                self._renew(name, 0.0, memory=0.0)

    def turn_year(self, elapsed: float) -> None:
        for name, noise in self._noise.items():
            if noise.memory < 1:
                self._renew(name, elapsed, noise.memory)

    def _renew(self, name: str, elapsed: float, memory: float) -> None:
        """Its luck hangs on the calendar year, so that plans meet the same good and bad years."""
        year = math.floor(round(self._run.start + elapsed, DECIMALS)) + _FIRST_YEAR
        purpose = zlib.crc32(f"noise {name}".encode())
        for field, replicate in zip(self.fields[name], self._replicates.tolist(), strict=True):
            random = np.random.default_rng([self._run.seed or 0, replicate, purpose, year])
            field *= memory
            field += math.sqrt(1 - memory**2) * self._noise[name].field(self._grid, random)

    def applied_to(self, planned: Conditions) -> Conditions:
        if not self.fields:
            return planned
        values = dict(planned.values)
        for name, field in self.fields.items():
            factor = self._noise[name].factor(field if len(field) > 1 else field[0])
            values[name] = np.clip(values[name] * factor, *planned.model.parameters[name].limits)
        return replace(planned, values=values)


def warnings_about_noise(
    noise: Mapping[str, Noise], base: Conditions, changed: list[dict], grid: Grid
) -> Iterator[Notice]:
    for name, each in noise.items():
        key, (low, high) = f"noise.{name}", base.model.parameters[name].limits
        given = [base.values[name], *(own[name] for own in changed if name in own)]
        values = np.concatenate([np.ravel(own)[np.ravel(own) != 0] for own in given])
        if not values.size:
            text = f"{name} is 0 throughout, so multiplying it changes nothing. Give it a value."
            yield notice("idle-noise", text, key)
        extremes = np.outer(values, each.factor(np.array([-RARE, RARE])))
        if ((extremes < low) | (extremes > high)).any():
            text = (
                f"it can take {name} outside {low:g} to {high:g}. It is held at that limit, which "
                "shifts its mean. Lower sd."
            )
            yield notice("noise-at-limit", text, key)
        if each.range is not None and each.range < grid.step / 2 and grid.shape != (1, 1):
            text = (
                f"{each.range:g} is under half a tile, so each tile varies on its own, and the "
                "outcome depends on the size of the tiles. Distances are in metres: check it."
            )
            yield notice("noise-finer-than-tiles", text, f"{key}.range")
