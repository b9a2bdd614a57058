"""How animals become records: the likelihood of some evidence, given the model's animals.

The number recorded is negative binomial, with the mean `effort * rate * (animals + strays)`.
A survey shows only whether it is above 0. Presences alone show only how the records of a square
are shared among the species, which makes them Dirichlet-multinomial. Each species' rate and strays
(wanderers and mistakes), and how clumped the records are, are fitted.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, gammaln, logsumexp, softmax

from gridsim.records.evidence import Kind

# These three are logarithms. The strays are a share of the mean number of animals.
_FIRST_STRAYS, _STRAYS = -3.0, (-12.0, 3.0)
_STRAYS_IN_A_CENSUS = -12.0, -6.0  # Any more could stand in for a capacity.
_EVENNESS = -6.0, 8.0
_VAGUE = 5.0  # the deviation of a prior that keeps them finite where the records fit perfectly

# The log likelihood of each visit, and its slopes by the logarithms of the means and the evenness.
Likelihood = tuple[np.ndarray, np.ndarray, np.ndarray]


class Sample(NamedTuple):
    """Each array is by visit and species."""

    kind: Kind
    counts: np.ndarray
    effort: np.ndarray
    animals: np.ndarray  # in the model: a density or, for a census, a number

    def only(self, visits: np.ndarray) -> Self:
        return type(self)(self.kind, *(each[visits] for each in self[1:]))


class Recording(NamedTuple):
    rates: np.ndarray
    strays: np.ndarray
    evenness: float  # the negative binomial's k

    def means(self, sample: Sample) -> np.ndarray:
        return np.maximum(sample.effort * self.rates * (sample.animals + self.strays), 1e-300)

    def likelihood(self, sample: Sample) -> Likelihood:
        return _LIKELIHOODS[sample.kind](sample, self.means(sample), self.evenness)

    def simulate(self, sample: Sample, random: np.random.Generator) -> np.ndarray:
        """Records that these animals might give. Presences keep each square's real total."""
        means, k = self.means(sample), self.evenness
        if sample.kind == "presences":
            shares = means / means.sum(axis=1, keepdims=True)
            drawn = random.gamma(k * shares) + 1e-200 * shares
            totals = sample.counts.sum(axis=1).round().astype(np.int64)
            return random.multinomial(
                totals, drawn / drawn.sum(axis=1, keepdims=True) * (1 - 1e-12)
            )
        counts = random.poisson(np.minimum(random.gamma(k, means / k), 1e15))
        return np.minimum(counts, 1) if sample.kind == "surveys" else counts

    def chance_of_a_record(self, sample: Sample) -> np.ndarray:
        means, k = self.means(sample), self.evenness
        if sample.kind != "presences":
            return -np.expm1(-k * np.log1p(means / k))
        total = sample.counts.sum(axis=1, keepdims=True)
        others = np.maximum(k * (1 - means / means.sum(axis=1, keepdims=True)), 1e-300)
        return -np.expm1(_log_rising(others, total) - _log_rising(k, total))


def best_recording(sample: Sample, replicates: int = 1, has_rates: bool = True) -> Recording:
    """The sample has its visits once for each replicate, any of which may be the right one.

    Unless it `has_rates` to fit, each is 1.
    """
    species, scale = sample.counts.shape[1], max(sample.animals.mean(), 1e-9)
    exposure = (sample.effort * (sample.animals + scale * np.exp(_FIRST_STRAYS))).sum(axis=0)
    rates = np.log((sample.counts.sum(axis=0) + 0.5) / (exposure + 0.5 * scale))
    room, first_strays, strays = 12, _FIRST_STRAYS, _STRAYS
    if sample.kind == "census" or not has_rates:
        rates, room = 0 * rates, 0
    if sample.kind == "census":
        first_strays, strays = _STRAYS_IN_A_CENSUS[1], _STRAYS_IN_A_CENSUS
    start = np.array([*rates, *[first_strays] * species, 0.0])
    bounds = [*((each - room, each + room) for each in rates), *[strays] * species, _EVENNESS]

    def recording_at(x: np.ndarray) -> Recording:
        return Recording(np.exp(x[:species]), scale * np.exp(x[species:-1]), np.exp(x[-1]))

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        recording, strayed = recording_at(x), (x - start) / _VAGUE
        each, by_mean, by_evenness = recording.likelihood(sample)
        by_strays = by_mean * recording.strays / (sample.animals + recording.strays)
        each = each.reshape(replicates, -1)
        slopes = softmax(each, axis=0).ravel() @ np.column_stack([by_mean, by_strays, by_evenness])
        return (strayed**2).sum() / 2 - logsumexp(each, axis=0).sum(), strayed / _VAGUE - slopes

    return recording_at(minimize(cost, start, jac=True, bounds=bounds, method="L-BFGS-B").x)


def _log_rising(start: np.ndarray | float, steps: np.ndarray) -> np.ndarray:
    return gammaln(start + steps) - gammaln(start)


def _of_counts(sample: Sample, means: np.ndarray, k: float) -> Likelihood:
    counts, spread = sample.counts, np.log1p(means / k)
    each = _log_rising(k, counts) - k * spread + counts * np.log(means / (k + means))
    by_mean = k * (counts - means) / (k + means)
    by_evenness = k * (digamma(counts + k) - digamma(k) - spread) - by_mean
    return (each - gammaln(counts + 1)).sum(axis=1), by_mean, by_evenness.sum(axis=1)


def _of_surveys(sample: Sample, means: np.ndarray, k: float) -> Likelihood:
    missed = np.minimum(-k * np.log1p(means / k), -1e-300)  # the log of the chance of none
    seen, slope = -np.expm1(missed), -k * means / (k + means)
    each = np.where(sample.counts > 0, np.log(seen), missed)
    by_missed = np.where(sample.counts > 0, -np.exp(missed) / seen, 1.0)
    return each.sum(axis=1), by_missed * slope, (by_missed * (missed - slope)).sum(axis=1)


def _of_presences(sample: Sample, means: np.ndarray, k: float) -> Likelihood:
    counts, totals = sample.counts, sample.counts.sum(axis=1)
    shares = means / means.sum(axis=1, keepdims=True)
    weights = k * shares
    each = _log_rising(weights, counts).sum(axis=1) - _log_rising(k, totals)
    by_weight = weights * (digamma(weights + counts) - digamma(weights))
    by_evenness = by_weight.sum(axis=1) - k * (digamma(k + totals) - digamma(k))
    return each, by_weight - shares * by_weight.sum(axis=1, keepdims=True), by_evenness


_LIKELIHOODS: dict[Kind, Callable[[Sample, np.ndarray, float], Likelihood]] = {
    "presences": _of_presences,
    "surveys": _of_surveys,
    "counts": _of_counts,
    "census": _of_counts,
}
