"""Drift with wind or water: a share of each tile goes on to the next one downstream.

The share is the distance to be covered over the side of a tile, so the mean move is right at any
tile size. What would take more than a tile is done in parts, and so follows a bending stream.
"""

import math

import numpy as np

from gridsim.engine.luck import Luck
from gridsim.scenario.actions.action import DRIFTING
from gridsim.scenario.conditions import Field


class Drift:
    """Of one compartment. `shifts` are the tiles to go east and south at each dispersal."""

    def __init__(
        self, shifts: tuple[Field, Field], is_open: np.ndarray, gates: np.ndarray, edges: str
    ) -> None:
        shifts = np.where(is_open, shifts[0], 0.0), np.where(is_open, shifts[1], 0.0)
        self._parts = math.ceil(max(np.abs(each).max() for each in shifts) - 1e-9)
        self._absorbs, self._axes = edges == "absorbing", []
        for axis, shift, gate in zip(
            (-1, -2), shifts, gates if gates.size else (1, 1), strict=True
        ):
            if not shift.any():
                continue
            gate = np.broadcast_to(gate, is_open.shape).astype(float)
            ahead = np.roll(is_open, -1, axis) * gate
            behind = np.roll(is_open * gate, 1, axis)
            if edges != "periodic":
                ahead.swapaxes(axis, 0)[-1] = behind.swapaxes(axis, 0)[0] = self._absorbs
            share = np.minimum(abs(shift) / max(self._parts, 1), 1)
            self._axes.append(
                (axis, shift > 0, (share * np.where(shift > 0, ahead, behind)).ravel())
            )

    def __call__(self, animals: np.ndarray, luck: Luck, *labels: int) -> None:
        """`animals` are by run, row and column, and are moved in place."""
        for part in range(self._parts):
            for axis, is_forward, chances in self._axes:
                by_cell = animals.reshape(len(animals), -1)
                going = luck.some_of(by_cell, chances, slice(None), DRIFTING, *labels, part, -axis)
                going = going.reshape(animals.shape)
                animals -= going
                forward, back = going * is_forward, going * ~is_forward
                if self._absorbs:
                    forward.swapaxes(axis, 0)[-1] = back.swapaxes(axis, 0)[0] = 0
                animals += np.roll(forward, 1, axis) + np.roll(back, -1, axis)
