"""How well predictions match what was found, with intervals from resampling whole blocks."""

import numpy as np
from scipy import sparse

_RESAMPLES, _TAIL = 1000, 0.025
_FEWEST_FOR_A_LEAD = 6  # blocks. Fewer can all agree by chance, more often than `_TAIL`.
_NUMBERS_AT_ONCE = 1_000_000
_BANDS = np.linspace(0, 1, 6)


def resamples(blocks: int) -> np.ndarray:
    """How often each block is counted: once in the first row, and at random in the rest."""
    drawn = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES)
    return np.vstack([np.ones(blocks), drawn])


def auc(ranking: np.ndarray, found: np.ndarray, block: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The chance that a square with the species outranks one without. One for each resample."""
    _, rank = np.unique(ranking, return_inverse=True)
    shape = rank.max() + 1, times.shape[1]
    finds, blanks = (sparse.csr_array((1.0 * e, (rank, block)), shape) for e in (found, ~found))
    aucs = []
    for some in np.array_split(times, 1 + len(times) * len(rank) // _NUMBERS_AT_ONCE):
        with_it, without = finds @ some.T, blanks @ some.T
        wins = (with_it * (without.cumsum(axis=0) - without / 2)).sum(axis=0)
        with np.errstate(invalid="ignore"):
            aucs.append(wins / (with_it.sum(axis=0) * without.sum(axis=0)))
    return np.concatenate(aucs)


def mean(values: np.ndarray, block: np.ndarray, times: np.ndarray) -> np.ndarray:
    sums, squares = (np.bincount(block, each, times.shape[1]) for each in (values, None))
    with np.errstate(invalid="ignore"):
        return (times @ sums) / (times @ squares)


def with_interval(name: str, values: np.ndarray, blocks: int) -> dict[str, float]:
    """A measure from 0 to 1, and the middle 95% of its resamples. It rests on so many blocks."""
    value, known = values[0], values[1:][~np.isnan(values[1:])]
    if blocks < 2 or not known.size:
        lower, upper = np.nan, np.nan
    elif value in (0, 1):  # Every resample is then the same. This is Clopper and Pearson's bound.
        bound = _TAIL ** (1 / blocks)
        lower, upper = (bound, 1) if value else (0, 1 - bound)
    else:
        lower, upper = np.quantile(known, [_TAIL, 1 - _TAIL])
    return {name: float(value), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}


def is_clear(lead: np.ndarray, blocks: int) -> bool:
    """Whether the resamples of a difference are beyond the noise."""
    return blocks >= _FEWEST_FOR_A_LEAD and bool(np.nanquantile(lead[1:], _TAIL) > 0)


def blocks_behind_auc(found: np.ndarray, block: np.ndarray) -> int:
    """Those with the species or those without, whichever are fewer."""
    return min(len({*block[found]}), len({*block[~found]}))


def calibration(
    chance: np.ndarray, found: np.ndarray, block: np.ndarray, times: np.ndarray
) -> list[dict[str, float]]:
    """For each fifth of the chances, the share of squares in which the species was found."""
    band = np.digitize(chance, _BANDS[1:-1])
    return [
        {"squares": int(inside.sum()), "predicted": float(chance[inside].mean())}
        | with_interval(
            "observed", mean(found[inside], block[inside], times), len({*block[inside]})
        )
        for inside in (band == each for each in np.unique(band))
    ]
