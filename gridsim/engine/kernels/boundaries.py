"""Where a move ends up: edges, closed tiles and barriers. Both kinds of dispersal use it."""

from typing import Any, NamedTuple

import numpy as np

from gridsim.engine.kernels.jit import compiled, inlined, pasted

REFLECTING, ABSORBING, PERIODIC = range(3)
OFF_THE_MAP = -1


class Terrain(NamedTuple):
    is_open: np.ndarray  # group, row, column; species with the same open tiles share a group
    gates: np.ndarray  # the permeability of each tile's east and south links; may be empty
    near_a_gate: np.ndarray  # the tiles from which a move may meet one; empty if `gates` is
    edges: int


class Moves(NamedTuple):
    down: np.ndarray  # in tiles, for each possible move
    across: np.ndarray
    weights: np.ndarray
    fractions: np.ndarray  # for each compartment
    groups: np.ndarray
    to_neighbours: bool  # whether the moves are the usual eight, equally likely


@inlined
def locate(terrain: Any, cell: int) -> Any:
    """The first cell of its own copy of the map, and its row and column there."""
    _, rows, cols = terrain.is_open.shape
    within = cell if cell < rows * cols else cell % (rows * cols)
    return cell - within, within // cols, within % cols


@inlined
def is_clear(terrain: Any, row: int, col: int) -> bool:
    return terrain.gates.size == 0 or not terrain.near_a_gate[row, col]


@pasted
def destination(terrain: Any, group: int, row: int, col: int, down: int, across: int) -> Any:
    """The cell that a move reaches, and the share of those trying it who get there."""
    _, rows, cols = terrain.is_open.shape
    to_row, to_col = row + down, col + across
    if not (0 <= to_row < rows and 0 <= to_col < cols):
        if terrain.edges == REFLECTING:
            return OFF_THE_MAP, 0.0
        if terrain.edges == ABSORBING:
            return OFF_THE_MAP, _passage(terrain, group, row, col, down, across)
        to_row, to_col = to_row % rows, to_col % cols
    if not terrain.is_open[group, to_row, to_col]:
        return OFF_THE_MAP, 0.0
    if is_clear(terrain, row, col):
        return to_row * cols + to_col, 1.0
    return to_row * cols + to_col, _passage(terrain, group, row, col, down, across)


@compiled
def _passage(terrain: Any, group: int, row: int, col: int, down: int, across: int) -> float:
    """The product of the gates along the straight path. It is the same in both directions."""
    if terrain.gates.size == 0:
        return 1.0
    if down < 0 or (down == 0 and across < 0):
        row, col, down, across = row + down, col + across, -down, -across
    steps = max(down, abs(across))
    share, here_row, here_col = 1.0, row, col
    for step in range(1, steps + 1):
        next_row = row + (2 * down * step + steps) // (2 * steps)
        next_col = col + (2 * across * step + steps) // (2 * steps)
        # A diagonal goes round by one corner or the other, so it cannot slip through a barrier.
        by_row = _gate(terrain, here_row, here_col, here_row, next_col) * _gate(
            terrain, here_row, next_col, next_row, next_col
        )
        by_col = _gate(terrain, here_row, here_col, next_row, here_col) * _gate(
            terrain, next_row, here_col, next_row, next_col
        )
        if by_row != by_col:
            # A corner in the sea is no way round the end of a fence.
            best = max(
                by_row * _is_land(terrain, group, here_row, next_col),
                by_col * _is_land(terrain, group, next_row, here_col),
            )
            by_row = max(best, min(by_row, by_col))
        share *= by_row
        here_row, here_col = next_row, next_col
    return share


@inlined
def _wrapped(terrain: Any, row: int, col: int) -> Any:
    _, rows, cols = terrain.is_open.shape
    if 0 <= row < rows and 0 <= col < cols:
        return True, row, col
    return terrain.edges == PERIODIC, row % rows, col % cols


@inlined
def _is_land(terrain: Any, group: int, row: int, col: int) -> bool:
    inside, row, col = _wrapped(terrain, row, col)
    return inside and terrain.is_open[group, row, col]


@inlined
def _gate(terrain: Any, row: int, col: int, to_row: int, to_col: int) -> float:
    inside, north, west = _wrapped(terrain, min(row, to_row), min(col, to_col))
    if not inside or (row == to_row and col == to_col):
        return 1.0
    return terrain.gates[int(row != to_row), north, west]
