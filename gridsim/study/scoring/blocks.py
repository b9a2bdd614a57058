"""Square blocks of the map, which stand in for independent samples, and what is held out."""

import math
from dataclasses import dataclass

import numpy as np

from gridsim.arguments import require_number
from gridsim.errors import InputError, option, warn
from gridsim.landscape import Grid, Landscape
from gridsim.records.evidence import Evidence

_BLOCKS_WANTED, _FEWEST_BLOCKS = 36, 8


@dataclass(frozen=True)
class Blocks:
    """They start at the north-west corner, and alternate like a chessboard's squares."""

    grid: Grid
    side: float  # in the map's units
    hold_out: str | float | None

    def _places(self, evidence: Evidence) -> np.ndarray:
        return (evidence.centres[evidence.square] * self.grid.step // self.side).astype(int).T

    def of(self, evidence: Evidence) -> np.ndarray:
        """A number for each visit's block."""
        down, across = self._places(evidence)
        return down * (int(self.grid.cols * self.grid.step // self.side) + 1) + across

    def are_odd(self, evidence: Evidence) -> np.ndarray:
        return self._places(evidence).sum(axis=0) % 2 == 1

    def are_in_odd_rows(self, evidence: Evidence) -> np.ndarray:
        return self._places(evidence)[0] % 2 == 1

    def held_out(self, evidence: Evidence) -> np.ndarray:
        if self.hold_out is None:
            return np.zeros(len(evidence.year), bool)
        if isinstance(self.hold_out, str):
            return self.are_odd(evidence)
        return evidence.year >= self.hold_out

    def warn_if_few(self, count: int) -> None:
        if count == 1:
            warn(
                "few-blocks",
                f"The records lie in only 1 of the blocks of {self}, so a score has no interval, "
                f"and a fit's ranges may be far too narrow. Crop the map, or set a smaller "
                f"{option('block')}.",
            )
        elif count < _FEWEST_BLOCKS:
            warn(
                "few-blocks",
                f"The records lie in only {count} of the blocks of {self}, so the intervals and "
                f"ranges are rough. Crop the map, or set a smaller {option('block')}.",
            )

    def __str__(self) -> str:
        return f"{self.side / 1000:g} km" if self.grid.tile_size else f"{self.side:g} tiles"


def blocks_for(landscape: Landscape, side: float | None, hold_out: object) -> Blocks:
    """The usual side hangs on the map alone, so that a fit and a score hold out the same blocks."""
    grid = landscape.grid
    if side is None:
        wanted = math.sqrt(landscape.is_land.sum() / _BLOCKS_WANTED) * grid.step
        decade = 10 ** math.floor(math.log10(wanted))
        round_sides = [decade * each for each in (1, 2, 3, 5, 10)]
        side = max(min(round_sides, key=lambda each: abs(math.log(each / wanted))), grid.step)
    require_number("block", side)
    if not grid.step <= side < math.inf:
        raise InputError(f"{option('block')}: give a side in metres, of at least {grid.step:g}.")
    return Blocks(grid, float(side), _as_hold_out(hold_out))


def _as_hold_out(given: object) -> str | float | None:
    if given is None:
        return None
    text = str(given).strip().lower()
    if text == "blocks":
        return text
    try:
        return float(int(float(text)))
    except (ValueError, OverflowError):
        raise InputError(
            f"{option('hold_out')}: give blocks, or the first year to hold out, and not '{given}'."
        ) from None
