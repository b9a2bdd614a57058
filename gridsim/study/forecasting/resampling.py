"""The correction of a block particle filter (Rebeschini and van Handel 2015).

Each block of tiles weighs the replicates by its own records, and draws a new set of them. Which of
those goes to which replicate is free. Were it left to chance, neighbouring blocks would err
independently, and the range of a zone's total would be far too narrow. So each replicate gets the
one that best keeps the part of its error which the records did not mend. Its noise is moved the
rest of the way, which also saves a field with a long memory from dwindling to a few values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from gridsim.landscape import Grid
from gridsim.study.forecasting.witness import Witness

FEWEST = 5  # replicates that may carry a block's weight. Sharper weights are flattened to this.
_LARGEST_SIDE, _VISITS_IN_A_BLOCK = 3, 2.2
_FAR = 3.0  # deviations
_MOST_MATCHED = 256  # replicates at once, as the work grows with the cube of their number
_TINY = 1e-9


class Blocks(NamedTuple):
    of_cell: np.ndarray
    tiles: sparse.csr_array  # a row for each block, with a 1 for each of its cells


def blocks_for_filter(grid: Grid, side: int | None, witnesses: Sequence[Witness]) -> Blocks:
    """By default the largest that hold few visits at a time. With more, few replicates fit all."""
    for each in [side] if side else range(_LARGEST_SIDE, 0, -1):
        blocks = _squares(grid, each, [own.places for own in witnesses])
        visits = np.hstack([[own.times, blocks.of_cell[own.cells]] for own in witnesses])
        if visits.shape[1] <= _VISITS_IN_A_BLOCK * np.unique(visits, axis=1).shape[1]:
            break
    return blocks


def _squares(grid: Grid, side: int, places: list[sparse.csr_array]) -> Blocks:
    """Squares of `side` tiles, but a place that one record covers is never split between two."""
    rows, cols = np.indices(grid.shape) // side
    labels = (rows * grid.cols + cols).ravel()
    for each in places:
        sizes = np.diff(each.indptr)
        for cells in (
            each.indices[each.indptr[at] :][: sizes[at]] for at in np.flatnonzero(sizes > 1)
        ):
            labels[cells] = (
                labels[cells[len(cells) // 2]] if len(cells) < side**2 else -1 - cells[0]
            )
    _, labels = np.unique(labels, return_inverse=True)
    return Blocks(
        labels, sparse.csr_array((np.ones(labels.size), (labels, np.arange(labels.size))))
    )


class Resampled(NamedTuple):
    donors: np.ndarray  # by block and replicate
    shifts: np.ndarray  # by field too: what to add to the donor's
    carrying: np.ndarray  # the effective number of replicates in each block, before any flattening


def resample(
    log_weights: np.ndarray,
    animals: np.ndarray,
    fields: np.ndarray,
    values: np.ndarray,
    random: np.random.Generator,
) -> Resampled:
    """`log_weights` is by block and replicate; so are `animals`, by species, and `fields` of noise.

    `values` has each replicate's uncertain values, as uncorrelated standard normal numbers. They
    have been learnt from these records already, and stay with their replicates.
    """
    weights, carrying = _weights(log_weights)
    if values.size:
        weights, _ = _weights(np.log(weights + 1e-300) - _tilt(weights, values))
    levels, species = np.sqrt(animals), animals.shape[-1]
    aims = _aims(np.concatenate([levels, fields], axis=-1), weights, values, random)
    # Drawn in order of their numbers, they come out as evenly as they can.
    order = levels.sum(axis=-1).argsort(axis=1, kind="stable")
    drawn = np.take_along_axis(order, _systematic(np.take_along_axis(weights, order, 1), random), 1)
    donors = _handed_out(drawn, levels, aims[..., :species])
    shifts = aims[..., species:] - np.take_along_axis(fields, donors[..., None], axis=1)
    return Resampled(donors, shifts, carrying)


def _handed_out(drawn: np.ndarray, levels: np.ndarray, aims: np.ndarray) -> np.ndarray:
    """So that the replicates come as near to their aims as they can."""
    donors = np.empty_like(drawn)
    np.put_along_axis(donors, aims.sum(axis=-1).argsort(axis=1, kind="stable"), drawn, axis=1)
    varying = (np.ptp(levels, axis=1) > 0).sum(axis=-1)
    parts = np.array_split(np.arange(drawn.shape[1]), -(-drawn.shape[1] // _MOST_MATCHED))
    for block in np.flatnonzero(varying > 1):  # With one species, the ranks have done it.
        for part in parts:
            own = donors[block, part]
            distances = cdist(aims[block, part], levels[block, own], "sqeuclidean")
            donors[block, part] = own[linear_sum_assignment(distances)[1]]
    return donors


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _effective(weights: np.ndarray) -> np.ndarray:
    return 1 / (weights**2).sum(axis=1)


def _weights(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weights, power = _normalised(log_weights), 1.0
    carrying, fewest = _effective(weights), min(FEWEST, log_weights.shape[1] / 2)
    while (sharp := _effective(weights) < fewest).any():
        power *= 0.8
        weights[sharp] = _normalised(power * log_weights[sharp])
    return weights, carrying


def _tilt(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The log of how far the weights favour some values: their normal density, over the prior's."""
    doubt = values.shape[1] / _effective(weights)[:, None]
    means = weights @ values
    variances = (weights @ values**2 - means**2 + doubt) / (1 + doubt)
    precisions, means = 1 / variances.clip(0.5, 1), means / (1 + doubt)
    return (means * precisions) @ values.T - (precisions - 1) @ values.T**2 / 2


def _systematic(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each row, as many draws as it has weights, in order."""
    blocks, count = weights.shape
    offsets = np.arange(blocks)[:, None]
    points = offsets + (np.arange(count) + random.uniform(1e-6, 1 - 1e-6, (blocks, 1))) / count
    edges = offsets + weights.cumsum(axis=1).clip(max=1)
    return (edges.ravel().searchsorted(points) - offsets * count).clip(0, count - 1)


def _aims(
    state: np.ndarray, weights: np.ndarray, values: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Where each replicate would be, were it moved as an ensemble Kalman filter moves one.

    Together they have the weighted mean and covariance. A replicate's uncertain values account for
    a part of its place. Of the rest, along each axis, the share of the variance that the records
    leave is its old error, and the remainder is the records' own, which is new.
    """
    count, effective = len(values), _effective(weights)[:, None, None]
    old = state - state.mean(axis=1, keepdims=True)
    old -= values @ (values.T @ old) / count
    sizes, axes = np.linalg.eigh(old.mT @ old / count)
    is_varied = sizes > _TINY * (1 + sizes[:, -1:])
    scales = np.sqrt(np.where(is_varied, sizes, 1))[:, None]

    weights = weights[..., None]
    mean = (weights * state).sum(axis=1, keepdims=True)
    centred = values - (weights * values).sum(axis=1, keepdims=True)
    spread = (weights * centred).mT @ centred + np.eye(values.shape[1]) / effective
    slopes = np.linalg.solve(spread, (weights * centred).mT @ (state - mean))
    rest = (state - mean - centred @ slopes) @ axes / scales
    unbiased = (1 - 1 / count) / (1 - 1 / effective).clip(0.5)
    left, turned = np.linalg.eigh((weights * rest).mT @ rest * unbiased)
    left = left.clip(0)[:, None]
    # The weights' own noise seems to narrow some axes. That is no news, and brings no new error.
    by_chance = np.sqrt(2 * state.shape[-1] * (1 / effective - 1 / count).clip(0))
    kept = np.minimum(left * (1 + by_chance), 1)
    new = random.standard_normal(state.shape)
    new -= new.mean(axis=1, keepdims=True)
    old = old @ axes / scales @ turned
    errors = np.sqrt(left) * (np.sqrt(kept) * old + np.sqrt(1 - kept) * new)
    # One that was far out already must not be thrown farther, where the records widen the spread.
    farthest = np.maximum(abs(old), _FAR * np.sqrt(left))
    errors = errors.clip(-farthest, farthest)
    return mean + values @ slopes + (errors @ turned.mT * scales * is_varied[:, None]) @ axes.mT
