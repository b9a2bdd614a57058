"""Learning the [uncertain] values, which hold for the whole map, from all the records together.

No one block's weights can do that. So the ensemble is first run a few times without correction,
and makes records of its own. A few summaries of those are regressed on the values, which gives a
normal likelihood for the real ones (Wood's synthetic likelihood, 2010). It allows for noise and for
the animals' luck, as the made-up records have both. Each round is run nearer the answer.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtr, ndtri

from gridsim.study.forecasting.witness import Witness

MOST_ROUNDS = 6
_PERIODS, _REGIONS_ACROSS, _MOST_SUMMARIES = 8, 3, 10
_WIDER, _NARROWEST = 1.5, 0.25  # A round's spread, beside the answer's and the last round's.
_SETTLED = 0.75  # It has, once the answer's spread is this share of the last answer's.
_FARTHEST = 3.0  # deviations of the prior
_FEW_CHOICES = 20
UNTOLD = 0.85  # The records cannot tell a value whose spread is still this share of the prior's.


class Normal(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray

    def at(self, standard: np.ndarray) -> np.ndarray:
        return self.mean + standard @ np.linalg.cholesky(self.covariance).T


class Prior:
    """Each key's own distribution, joined by a Gaussian copula. Its scores are standard normal."""

    def __init__(self, draws: Mapping[str, np.ndarray], together: Sequence[str]) -> None:
        """The keys in `together` are columns of one table, and so may be correlated."""
        self.keys, self._draws = list(draws), draws
        self._sorted = [np.sort(each) for each in draws.values()]
        correlation = np.eye(len(draws))
        if len(at := [self.keys.index(k) for k in together if np.ptp(draws[k]) > 0]) > 1:
            own = np.corrcoef([self._scores_of(self.keys[each]) for each in at])
            correlation[np.ix_(at, at)] = 0.9999 * own + 0.0001 * np.eye(len(at))
        self.scores = Normal(np.zeros(len(draws)), correlation)
        self._together = together

    def _scores_of(self, key: str) -> np.ndarray:
        return ndtri((stats.rankdata(self._draws[key]) - 0.5) / len(self._draws[key]))

    def values(self, scores: np.ndarray) -> dict[str, list[float]]:
        """A column with few values is a list of choices, so nothing between them is drawn."""
        found = {}
        for key, known, shares in zip(self.keys, self._sorted, ndtr(scores).T, strict=True):
            method = "inverted_cdf" if len(np.unique(known)) <= _FEW_CHOICES else "hazen"
            found[key] = np.quantile(known, shares, method=method).tolist()  # type: ignore[call-overload]
        return found

    def ranges(self, quantiles: Sequence[float]) -> list[list[float]]:
        return [np.quantile(each, quantiles).tolist() for each in self._sorted]

    def nearest_rows(self, scores: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Of its table, one of the nearest for each of these."""
        from scipy.spatial import KDTree

        own = np.column_stack([self._scores_of(key) for key in self._together])
        wanted = scores[:, [self.keys.index(key) for key in self._together]]
        _, near = KDTree(own).query(wanted, range(1, max(len(own) // 40, 1) + 1))
        return near[np.arange(len(near)), random.integers(near.shape[1], size=len(near))]


def standard_scores(count: int, keys: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube of normal numbers."""
    return uncorrelated(ndtri((random.random((count, keys)).argsort(axis=0) + 0.5) / count))


def uncorrelated(scores: np.ndarray) -> np.ndarray:
    """With a mean of 0 and a variance of 1 too, if there are enough rows."""
    count, keys = scores.shape
    if not keys or count <= 2 * keys + 2:
        return scores
    scores = scores - scores.mean(axis=0)
    return np.linalg.solve(np.linalg.cholesky(scores.T @ scores / count), scores.T).T


def pooling(witness: Witness, shape: tuple[int, int]) -> sparse.csr_array:
    """Adds its visits up by period, and by period and region. The first count for more."""
    times, periods = np.unique(witness.times, return_inverse=True)
    periods = periods * min(_PERIODS, len(times)) // len(times)
    down, across = (
        (each - each.min()) * _REGIONS_ACROSS // (np.ptp(each) + 1)
        for each in np.divmod(witness.cells, shape[1])
    )
    cells = 1 + down * _REGIONS_ACROSS + across
    groups = np.concatenate([periods, periods + _PERIODS * cells])
    weights = np.repeat([4.0, 1.0], len(periods)) * witness.weight
    return sparse.csr_array((weights, (groups, np.tile(np.arange(len(periods)), 2))))


def summaries(records: np.ndarray, pooled: sparse.csr_array) -> np.ndarray:
    """By replicate. Square roots give counts of any size about the same noise."""
    return np.hstack([np.sqrt(pooled @ each + 3 / 8).T for each in records.T])


class Learnt(NamedTuple):
    scores: Normal
    standard: np.ndarray  # each replicate's place in that, as uncorrelated standard normal numbers
    has_settled: bool


def learn(
    prior: Normal,
    real: np.ndarray,
    simulate: Callable[[int, np.ndarray], np.ndarray],
    count: int,
    random: np.random.Generator,
) -> Learnt:
    """`simulate` gives a round's summaries for some scores, with the same luck in every round."""
    tried, keys = prior, len(prior.mean)
    for at in range(MOST_ROUNDS):
        scores = tried.at(standard_scores(count, keys, random))
        found, pulls = _posterior(prior, scores, simulate(at, scores), real)
        # In the units of the round that was just run.
        inverse = np.linalg.inv(root := np.linalg.cholesky(tried.covariance))
        moved = inverse @ (found.mean - tried.mean)
        spreads, axes = np.linalg.eigh(inverse @ found.covariance @ inverse.T)
        has_settled = bool(abs(moved).max() < 1 and spreads.min() > (_SETTLED / _WIDER) ** 2)
        if has_settled:
            break
        spreads = (_WIDER**2 * spreads).clip(_NARROWEST**2, _WIDER**2)
        covariance = root @ (axes * spreads) @ axes.T @ root.T
        shrink = np.minimum(1, 1 / np.sqrt(covariance.diagonal()))
        tried = Normal(found.mean, covariance * np.outer(shrink, shrink))
    # As in an ensemble smoother, a replicate that had good years is given values that make up for
    # them. Otherwise the doubt of each would be added to that of the other.
    pulls = pulls + prior.at(standard_scores(count, keys, random)) @ np.linalg.inv(prior.covariance)
    ranks = (pulls @ np.linalg.cholesky(found.covariance)).argsort(axis=0).argsort(axis=0)
    return Learnt(found, uncorrelated(ndtri((ranks + 0.5) / count)), has_settled)


def _posterior(
    prior: Normal, scores: np.ndarray, made: np.ndarray, real: np.ndarray
) -> tuple[Normal, np.ndarray]:
    """And the slope of the log likelihood that each replicate's own luck gives, turned round."""
    (count, keys), centre = scores.shape, made.mean(axis=0)
    _, sizes, axes = np.linalg.svd(made - centre, full_matrices=False)
    axes = axes[sizes > 1e-6][: min(_MOST_SUMMARIES, count // 10)]
    if not len(axes):
        return prior, 0 * scores
    made, real = ((each - centre) @ axes.T for each in (made, real))
    offsets, unlikely = scores - scores.mean(axis=0), stats.chi2.isf(0.01, len(axes))
    slopes = np.linalg.lstsq(offsets, made, rcond=None)[0]
    errors = made - offsets @ slopes
    # This is the unbiased estimate of the precision (Hartlap and others 2007).
    scatter = errors.T @ errors + 1e-9 * np.eye(len(axes))
    precision = np.linalg.inv(scatter) * max(count - keys - len(axes) - 2, 1)
    # A key that the records do not bear on would otherwise be moved about by chance.
    strengths = np.einsum("ks,st,kt->k", slopes, precision, slopes)
    slopes[strengths < unlikely * np.linalg.inv(offsets.T @ offsets).diagonal()] = 0
    gap, misfit = real + scores.mean(axis=0) @ slopes, 1.0
    for _ in range(2):
        gain = slopes @ precision / misfit
        covariance = np.linalg.inv(np.linalg.inv(prior.covariance) + gain @ slopes.T)
        mean = covariance @ gain @ gap
        pulls = -(misfit**0.5) * errors @ gain.T
        # Where no values could have made these records, they tell less than they seem to.
        left = gap - mean @ slopes
        misfit = max(1.0, left @ precision @ left / unlikely)
    return Normal(mean.clip(-_FARTHEST, _FARTHEST), covariance), pulls
