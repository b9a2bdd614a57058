"""Dispersal kernels: where those that leave a tile go, as moves between tiles and their weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from gridsim.errors import InputError, warn
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.scenario.actions.by_animal import DEFAULT, as_table, by_compartment, names_chosen
from gridsim.schema import Positive, Share, Table

if TYPE_CHECKING:
    from gridsim.scenario.actions.dispersal import Dispersal

MAX_REACH = 100  # tiles, of a kernel or of the drift at one dispersal
_LEAST_OF_THE_MEAN = 0.95  # that a cut-off may leave without a warning
# For each kernel: its density at a distance given in mean distances, and the distance within which
# 99.99% of moves end.
_KERNELS = {
    "exponential": (lambda r: np.exp(-2 * r), 5.9),
    "gaussian": (lambda r: np.exp(-math.pi / 4 * r**2), 3.5),
    "fat-tailed": (lambda r: (1 + (math.pi / 4 * r) ** 2) ** -3.0, 12.7),
}


class Jumps(Table):
    share: Share = Field(
        description="The share of the animals leaving a tile that jump, from 0 to 1."
    )
    mean_distance: Annotated[Positive, Field(le=1e8)] = Field(
        description="The mean length of a jump, in metres (tiles, on a grid with no tile size). "
        "Lengths are exponential, and directions random."
    )


@dataclass(frozen=True, eq=False)
class Kernel:
    """Where those that leave a tile go."""

    down: np.ndarray  # for each move, in tiles
    across: np.ndarray
    weights: np.ndarray  # what they lack of 1 is the share of moves that end in the same tile
    jump_share: float
    jump_distance: float  # in tiles

    @property
    def mean_square(self) -> float:
        """Of a move's length, in tiles."""
        return float(self.weights @ (self.down**2 + self.across**2))


def kernels_of(dispersal: "Dispersal", model: Model, grid: Grid) -> list[Kernel]:
    def each_of(key: str, default: object = None) -> list[Any]:
        table = {DEFAULT: default} | as_table(getattr(dispersal, key))
        return by_compartment(table, model, f"dispersal.{key}")

    shapes = each_of("kernel", "neighbours")
    for key in ("mean_distance", "max_distance"):
        table = {DEFAULT: None} | as_table(getattr(dispersal, key))
        chosen = zip(names_chosen(table, model, f"dispersal.{key}"), shapes, strict=True)
        used = {name for name, shape in chosen if shape != "neighbours"}
        for name in table.keys() - used - {DEFAULT}:
            raise InputError(
                f"dispersal.{key}.{name}: it is of no animal that has a distance kernel. Give "
                "them one under dispersal.kernel, or remove it."
            )
    known, found = dict[str, Kernel](), []
    given = zip(shapes, *map(each_of, ("mean_distance", "max_distance", "jumps")), strict=True)
    for name, (shape, mean, most, jumps) in zip(model.compartments, given, strict=True):
        if shape != "neighbours" and mean is None:
            raise InputError(
                f"dispersal.mean_distance: the {shape} kernel of {name} needs one. Add {name}, or "
                "default."
            )
        alike = repr([shape, jumps] if shape == "neighbours" else [shape, mean, most, jumps])
        if alike not in known:
            far = (jumps.share, jumps.mean_distance / grid.step) if jumps else (0.0, 0.0)
            known[alike] = Kernel(*_moves(shape, mean, most, grid), *far)
        found.append(known[alike])
    return found


def _moves(
    shape: str, mean_distance: float, max_distance: float | None, grid: Grid
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if shape == "neighbours":
        down, across = np.mgrid[-1:2, -1:2]
        weights = np.full((3, 3), 1 / 8)
    else:
        density, tail = _KERNELS[shape]
        mean = mean_distance / grid.step
        radius = (max_distance or tail * mean_distance) / grid.step
        if radius > MAX_REACH:
            left = mean_distance * _mean_within(density, MAX_REACH / mean)
            raise InputError(
                f"dispersal: the kernel reaches {radius:,.0f} tiles, and the limit is {MAX_REACH}. "
                f"Use larger tiles, or set max_distance to {MAX_REACH * grid.step:g} or less, "
                f"which leaves a mean move of at most {left:,.0f}."
            )
        if min(mean, radius) < 0.1:
            raise InputError(
                f"dispersal: the distances are under a tenth of a tile ({grid.step:g}), so hardly "
                "anyone would leave. They are in metres: check them, or use smaller tiles."
            )
        left = mean_distance * _mean_within(density, radius / mean)
        if left < _LEAST_OF_THE_MEAN * mean_distance:
            warn(
                "moves-cut-short",
                f"cutting moves off at {radius * grid.step:g} shortens "
                f"their mean from {mean_distance:g} to {left:.4g}, which slows the "
                "spread. Raise max_distance, or leave it out.",
                "dispersal.max_distance",
            )
        reach = math.ceil(radius)
        down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        weights = _tile_to_tile(lambda r: density(r / mean) * (r <= radius), reach)
    keep = (weights > 0) & ((down != 0) | (across != 0))
    return down[keep], across[keep], weights[keep]


def _mean_within(density: Callable[[np.ndarray], np.ndarray], radius: float) -> float:
    """The mean length of the moves that end within the radius. Both are in mean distances."""
    lengths = (np.arange(1000) + 0.5) * min(radius, 100) / 1000
    return float(np.average(lengths, weights=lengths * density(lengths)))


def _tile_to_tile(density: Callable[[np.ndarray], np.ndarray], reach: int) -> np.ndarray:
    """The chance of each move, for an animal that starts anywhere in its tile."""
    parts = max(128 // reach, 4)
    axis = np.arange(-reach * parts, reach * parts + 1) / parts
    fine = density(np.hypot(axis[:, None], axis))
    lands_in = np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None] - axis), 0)
    weights = lands_in @ fine @ lands_in.T
    weights += weights[::-1, ::-1].copy()  # Exact symmetry is what conserves animals.
    return weights / weights.sum()
