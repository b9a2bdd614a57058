"""From the [dispersal] table to moves, their weights, and who makes them how often."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gridsim.errors import InputError, warn
from gridsim.landscape import Grid
from gridsim.model import Model
from gridsim.scenario.conditions import Field
from gridsim.scenario.schema import Dispersal
from gridsim.scenario.timeline import season_length

Given = TypeVar("Given")

RULES = "leaving", "attraction"
MAX_REACH = 100  # tiles
_LEAST_OF_THE_MEAN = 0.95  # that a cut-off may leave without a warning
# When 4/9 leave, a step to 8 neighbours has the kurtosis of true diffusion along both axes, which
# cancels the grid's leading error in the speed of a front.
_MOST_ACCURATE_FRACTION = 4 / 9
# Tiles that need more dispersals a year than this are so fine that the error is slight anyway. They
# may use the largest fraction at which no pattern flips sign from one event to the next.
_MANY_DISPERSALS = 25
_SMOOTH_FRACTION = 2 / 3
# A rate is followed in small steps: at least fortnightly, and with this share leaving at each,
# unless that would take more than so many a year.
_FORTNIGHTS, _SMALL_FRACTION, _ENOUGH_STEPS = 26, 0.02, 200

# For each kernel: its density at a distance given in mean distances, and the distance within which
# 99.99% of moves end.
_KERNELS = {
    "exponential": (lambda r: np.exp(-2 * r), 5.9),
    "gaussian": (lambda r: np.exp(-math.pi / 4 * r**2), 3.5),
    "fat-tailed": (lambda r: (1 + (math.pi / 4 * r) ** 2) ** -3.0, 12.7),
}


@dataclass(frozen=True, eq=False)
class Movement:
    interval: float
    fractions: np.ndarray  # for each compartment
    down: np.ndarray  # for each move, in tiles
    across: np.ndarray
    weights: np.ndarray  # what they lack of 1 is the share of moves that end in the same tile
    edges: str
    gates: np.ndarray  # the permeability of each tile's east and south links, or empty
    jump_share: float
    jump_distance: float  # in tiles
    events_a_year: float
    season: tuple[float, float] | None = None
    # For each rule in use, a map or a formula for each compartment.
    rules: Mapping[str, list[Field | str]] = field(default_factory=dict)


def resolve_movement(dispersal: Dispersal, model: Model, grid: Grid, gates: np.ndarray) -> Movement:
    down, across, weights = _moves(dispersal, grid)
    length = season_length(dispersal.season)
    if dispersal.fraction is not None:
        fractions = np.array(by_compartment(dispersal.fraction, model, "dispersal.fraction"))
        interval = _fitted(dispersal.interval or 1.0, dispersal)
    else:
        if dispersal.rate is not None:
            yearly = np.minimum(by_compartment(dispersal.rate, model, "dispersal.rate"), 1e100)
            events = _steps_a_year(yearly.max(), length)
        else:
            yearly = _moves_a_year(dispersal, model, grid, weights @ (down**2 + across**2))
            events = events_a_year(yearly.max())
        interval = _fitted(dispersal.interval, dispersal) if dispersal.interval else length / events
        fractions = yearly / length * interval
        if fractions.max() > 1 + 1e-12:
            kind = "diffusivity" if dispersal.rate is None else "rate"
            raise InputError(
                f"dispersal.interval: at this {kind} {fractions.max():.3g} times a tile's "
                f"animals would leave every {interval:g} years. Leave interval out, or keep it "
                f"below {length / yearly.max():.3g}."
            )
    jumps = dispersal.jumps
    return Movement(
        interval,
        np.minimum(fractions, 1),
        down,
        across,
        weights,
        dispersal.edges,
        gates,
        jumps.share if jumps else 0.0,
        jumps.mean_distance / grid.step if jumps else 0.0,
        length / interval,
        dispersal.season,
    )


def _fitted(interval: float, dispersal: Dispersal) -> float:
    """A season holds a whole number of intervals, and at least one."""
    if dispersal.season is None:
        return interval
    if interval > 1:
        raise InputError("dispersal.interval: a season comes every year. Make it 1 or less.")
    length = season_length(dispersal.season)
    return length / max(math.floor(length / interval + 1e-9), 1)


def _moves_a_year(dispersal: Dispersal, model: Model, grid: Grid, mean_square: float) -> np.ndarray:
    """`mean_square` is that of a move's length, in tiles."""
    if grid.tile_area_km2 is None:
        raise InputError(
            "dispersal.diffusivity: it needs the size of a tile. Set landscape.resolution, in "
            "metres, or give dispersal.fraction instead."
        )
    diffusivity = by_compartment(dispersal.diffusivity or {}, model, "dispersal.diffusivity")
    return 4 * np.minimum(diffusivity, 1e100) / (mean_square * grid.tile_area_km2)


def _steps_a_year(rate: float, season_length: float) -> int:
    small = min(rate / _SMALL_FRACTION, _ENOUGH_STEPS)
    return math.ceil(max(_FORTNIGHTS * season_length, small, rate / _MOST_ACCURATE_FRACTION) - 1e-9)


def events_a_year(yearly_fraction: float) -> int:
    """A whole number, which puts one at the end of every year."""
    most_accurate = yearly_fraction / _MOST_ACCURATE_FRACTION
    fewest = yearly_fraction / _SMOOTH_FRACTION
    dispersals = max(min(most_accurate, _MANY_DISPERSALS), fewest)
    return max(math.ceil(dispersals - 1e-9), 1)


def by_compartment(table: Mapping[str, Given], model: Model, key: str) -> list[Given]:
    values = []
    for name, species in model.species_of.items():
        chosen = next((each for each in (name, species, "default") if each in table), None)
        if chosen is None:
            raise InputError(
                f"{key}: it has no value for {name}. Add {name}, {species} or default."
            )
        values.append(table[chosen])
    return values


def _moves(dispersal: Dispersal, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if dispersal.mean_distance is None:
        down, across = np.mgrid[-1:2, -1:2]
        weights = np.full((3, 3), 1 / 8)
    else:
        density, tail = _KERNELS[dispersal.kernel]
        mean = dispersal.mean_distance / grid.step
        radius = (dispersal.max_distance or tail * dispersal.mean_distance) / grid.step
        if radius > MAX_REACH:
            left = dispersal.mean_distance * _mean_within(density, MAX_REACH / mean)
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
        left = dispersal.mean_distance * _mean_within(density, radius / mean)
        if left < _LEAST_OF_THE_MEAN * dispersal.mean_distance:
            warn(
                f"dispersal.max_distance: cutting moves off at {radius * grid.step:g} shortens "
                f"their mean from {dispersal.mean_distance:g} to {left:.4g}, which slows the "
                "spread. Raise max_distance, or leave it out."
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
