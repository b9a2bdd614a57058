"""Prepares and runs dispersal."""

import numpy as np

from gridsim.engine.codegen.generate import template
from gridsim.engine.kernels import boundaries
from gridsim.engine.kernels.boundaries import Moves, Terrain
from gridsim.engine.kernels.diffusion import STRIP
from gridsim.engine.simd.lanes import WIDTH
from gridsim.engine.stepper import Stepper
from gridsim.engine.workers import aligned_zeros
from gridsim.scenario.movement import Movement

_EDGES = dict(zip(("reflecting", "absorbing", "periodic"), boundaries.EDGES, strict=True))
_MOVES_WORTH_A_THREAD = 100_000


def _moves_and_terrain(movement: Movement, open_to: list[np.ndarray]) -> tuple[Moves, Terrain]:
    """`open_to` has a mask for each compartment. Equal ones share a group."""
    masks: list[np.ndarray] = []
    groups = []
    for mask in open_to:
        alike = [known is mask or np.array_equal(known, mask) for known in masks]
        if any(alike):
            groups.append(alike.index(True))
        else:
            groups.append(len(masks))
            masks.append(mask)
    moves = Moves(
        movement.down.astype(np.int64),
        movement.across.astype(np.int64),
        movement.weights.copy(),
        movement.fractions.copy(),
        np.array(groups, np.int64),
        movement.weights.tolist() == [1 / 8] * 8,
    )
    gates = np.require(movement.gates, requirements=["C", "W"])
    return moves, Terrain(np.ascontiguousarray(np.stack(masks)), gates, _EDGES[movement.edges])


class Diffusion:
    """Deterministic dispersal."""

    def __init__(self, movement: Movement, open_to: list[np.ndarray], stepper: Stepper) -> None:
        self._moves, self._terrain = _moves_and_terrain(movement, open_to)
        self._workers, tiles, columns = stepper.workers, stepper.tiles, stepper.columns
        is_open = self._terrain.is_open
        cells = tiles.cells[: tiles.number]
        offsets = self._moves.down * is_open.shape[2] + self._moves.across
        used = np.zeros(columns // STRIP, bool)
        used[cells // STRIP] = True
        strips = np.flatnonzero(used) * STRIP
        # A strip that would read beyond the arrays is left wholly to the careful path.
        fits = (strips + offsets.min() >= WIDTH) & (strips + offsets.max() + 2 * STRIP <= columns)
        careful = np.zeros(columns, bool)
        careful[: is_open[0].size] = self._near_edge_or_barrier().ravel()
        careful.reshape(-1, STRIP)[strips[~fits] // STRIP] = True
        awkward = cells[careful[cells]].astype(np.int64)
        first_awkward = np.append(np.searchsorted(awkward, strips), len(awkward))
        self._route = offsets, np.where(fits, strips, -1), awkward, first_awkward
        self._threads = (
            self._workers.threads if len(cells) * len(offsets) > _MOVES_WORTH_A_THREAD else 1
        )
        self._leads = self._find_leads(stepper.after.animals)

    def __call__(self, before: np.ndarray, after: np.ndarray, time: float) -> None:
        self._run(before, after, self._moves, self._leads)

    def _run(self, before: np.ndarray, after: np.ndarray, moves: Moves, leads: np.ndarray) -> None:
        call = before, after, moves, self._terrain, leads, self._route
        self._workers.run(template("diffusion"), "dispersal", [call] * self._threads)

    def _find_leads(self, spare: np.ndarray) -> np.ndarray:
        """What a tile would receive if every open tile sent out one whole animal."""
        is_open = self._terrain.is_open.reshape(len(self._terrain.is_open), -1)
        ones, leads = spare[: len(is_open)], aligned_zeros(len(is_open), spare.shape[1])
        ones[:, : is_open.shape[1]] = is_open
        everyone = self._moves._replace(fractions=np.ones(len(ones)), groups=np.arange(len(ones)))
        self._run(ones, leads, everyone, ones)
        leads[ones == 0] = -1
        ones[:] = 0
        return leads

    def _near_edge_or_barrier(self) -> np.ndarray:
        reach = int(max(self._moves.down.max(), self._moves.across.max()))
        near = np.ones(self._terrain.is_open.shape[1:], bool)
        near[reach:-reach, reach:-reach] = False
        if self._terrain.gates.size:
            from scipy.ndimage import maximum_filter

            near |= maximum_filter((self._terrain.gates < 1).any(axis=0), size=2 * reach + 1)
        return near


class RandomWalk:
    """Dispersal of whole animals."""

    def __init__(self, movement: Movement, open_to: list[np.ndarray], stepper: Stepper) -> None:
        self._shared = *_moves_and_terrain(movement, open_to), stepper.tiles
        self._draws = np.cumsum(movement.weights), movement.jump_share, movement.jump_distance
        self._workers = stepper.workers

    def __call__(self, before: np.ndarray, after: np.ndarray, time: float) -> None:
        after[:] = before
        call = before, after, *self._shared, (np.zeros(1, np.uint64), time, *self._draws)
        self._workers.run(template("random_walk"), "stochastic dispersal", [call])
