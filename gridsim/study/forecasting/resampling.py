"""The correction of a block particle filter (Rebeschini and van Handel 2015).

Each block of tiles weighs the replicates by its own records, and draws a new set of them. Which of
those goes to which replicate is free. Were it left to chance, neighbouring blocks would err
independently, and the range of a zone's total would be far too narrow. So they are handed out by
rank, to keep that part of each replicate's error which the records did not mend.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsim.landscape import Grid

FEWEST = 5  # replicates that may carry a block's weight. Sharper weights are flattened to this.
_TINY = 1e-12


class Blocks(NamedTuple):
    of_cell: np.ndarray
    tiles: sparse.csr_array  # a row for each block, with a 1 for each of its cells


def blocks_of(grid: Grid, side: int, places: list[sparse.csr_array]) -> Blocks:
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
    carrying: np.ndarray  # the effective number of replicates in each block, before any flattening


def resample(
    log_weights: np.ndarray, animals: np.ndarray, values: np.ndarray, random: np.random.Generator
) -> Resampled:
    """`log_weights` is by block and replicate, and `animals` by species too.

    `values` has each replicate's uncertain values, as uncorrelated standard normal numbers. They
    have been learnt from these records already, and stay with their replicates.
    """
    weights, carrying = _weights(log_weights)
    if values.size:
        weights, _ = _weights(np.log(weights + 1e-300) - _tilt(weights, values))
    level = _main_axis(np.log1p(animals))
    order = level.argsort(axis=1, kind="stable")
    drawn = np.take_along_axis(order, _systematic(np.take_along_axis(weights, order, 1), random), 1)
    ranks = _aims(level, weights, values, random).argsort(axis=1, kind="stable")
    donors = np.empty_like(drawn)
    np.put_along_axis(donors, ranks, drawn, axis=1)
    return Resampled(donors, carrying)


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


def _main_axis(levels: np.ndarray) -> np.ndarray:
    """One number for each block and replicate: the first principal component of its species."""
    centred = levels - levels.mean(axis=1, keepdims=True)
    _, axes = np.linalg.eigh(np.einsum("brs,brt->bst", centred, centred))
    return np.einsum("brs,bs->br", centred, axes[..., -1])


def _systematic(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each row, as many draws as it has weights, in order."""
    blocks, count = weights.shape
    offsets = np.arange(blocks)[:, None]
    points = offsets + (np.arange(count) + random.uniform(1e-6, 1 - 1e-6, (blocks, 1))) / count
    edges = offsets + weights.cumsum(axis=1).clip(max=1)
    return (edges.ravel().searchsorted(points) - offsets * count).clip(0, count - 1)


def _aims(
    level: np.ndarray, weights: np.ndarray, values: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Where each replicate's level would be, were it corrected as a Kalman filter corrects one.

    Its uncertain values account for a part. Of the rest, the share of the variance that the
    records left is its old error, and the remainder is theirs, which is new.
    """
    before = level - (level @ values / len(values)) @ values.T
    mean = (weights * level).sum(axis=1, keepdims=True)
    centred = values - (weights @ values)[:, None]
    spread = np.einsum("br,brk,brl->bkl", weights, centred, centred)
    ridge = np.eye(values.shape[1]) / _effective(weights)[:, None, None]
    moments = np.einsum("br,brk->bk", weights * (level - mean), centred)
    slopes = np.linalg.solve(spread + ridge, moments[..., None])[..., 0]
    explained = slopes @ values.T
    rest = level - mean - np.einsum("bk,brk->br", slopes, centred)
    left = (weights * rest**2).sum(axis=1, keepdims=True)
    old = (before**2).mean(axis=1, keepdims=True) + _TINY
    kept = np.minimum(left / old, 1)
    new = np.sqrt(1 - kept) * random.standard_normal(level.shape)
    return explained + np.sqrt(left + _TINY) * (np.sqrt(kept / old) * before + new * (left > _TINY))
