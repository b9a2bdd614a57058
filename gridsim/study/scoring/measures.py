"""How well predictions match what was found, with intervals from resampling whole blocks."""

import numpy as np

_RESAMPLES = 1000
_BANDS = np.linspace(0, 1, 6)


def resamples(blocks: int) -> np.ndarray:
    """How often each block is counted: once in the first row, and at random in the rest."""
    drawn = np.random.default_rng(0).multinomial(blocks, np.full(blocks, 1 / blocks), _RESAMPLES)
    return np.vstack([np.ones(blocks), drawn])


def auc(ranking: np.ndarray, found: np.ndarray, block: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The chance that a square with the species outranks one without. One for each resample."""
    _, rank = np.unique(ranking, return_inverse=True)
    ranks, aucs = rank.max() + 1, np.full(len(times), np.nan)
    for at, counted in enumerate(times):
        with_it = np.bincount(rank[found], counted[block[found]], ranks)
        without = np.bincount(rank[~found], counted[block[~found]], ranks)
        if pairs := with_it.sum() * without.sum():
            aucs[at] = with_it @ (without.cumsum() - without / 2) / pairs
    return aucs


def mean(values: np.ndarray, block: np.ndarray, times: np.ndarray) -> np.ndarray:
    sums, squares = (np.bincount(block, each, times.shape[1]) for each in (values, None))
    with np.errstate(invalid="ignore"):
        return (times @ sums) / (times @ squares)


def with_interval(name: str, values: np.ndarray) -> dict[str, float]:
    """The value itself, and the middle 95% of the resamples."""
    known = values[1:][~np.isnan(values[1:])]
    lower, upper = np.quantile(known, [0.025, 0.975]) if known.size else (np.nan, np.nan)
    return {name: float(values[0]), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}


def calibration(
    chance: np.ndarray, found: np.ndarray, block: np.ndarray, times: np.ndarray
) -> list[dict[str, float]]:
    """For each fifth of the chances, the share of squares in which the species was found."""
    band = np.digitize(chance, _BANDS[1:-1])
    return [
        {"squares": int(inside.sum()), "predicted": float(chance[inside].mean())}
        | with_interval("observed", mean(found[inside], block[inside], times))
        for inside in (band == each for each in np.unique(band))
    ]
