import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

from gridsim.study.fitting.posterior import plan_for, search
from gridsim.study.scoring import bootstrap
from gridsim.study.scoring.recording import Recording, Sample, best_recording

RECORDING = Recording(np.array([0.3, 1.7]), np.array([0.02, 0.2]), 2.5)


def sample(kind, visits=40):
    random = np.random.default_rng(1)
    animals, effort = random.exponential([3, 0.6], (visits, 2)), random.uniform(0.2, 4, (visits, 2))
    effort = np.ones_like(effort) if kind == "presences" else effort
    means = effort * RECORDING.rates * (animals + RECORDING.strays)
    counts = random.negative_binomial(2.5, 2.5 / (2.5 + means)).astype(float)
    return Sample(kind, counts, effort, animals), means


def by_scipy(each, means, k):
    if each.kind == "presences":
        weights = k * means / means.sum(axis=1, keepdims=True)
        counts = stats.betabinom(each.counts.sum(axis=1), *weights.T)
        return counts.logpmf(each.counts[:, 0]), counts.sf(0)
    counts = stats.nbinom(k, k / (k + means))
    if each.kind == "surveys":
        return np.where(each.counts, counts.logsf(0), counts.logpmf(0)).sum(1), counts.sf(0)[:, 0]
    return counts.logpmf(each.counts).sum(axis=1), counts.sf(0)[:, 0]


@pytest.mark.parametrize("kind", ["presences", "surveys", "counts"])
def test_likelihoods_and_their_slopes_are_scipys(kind):
    each, means = sample(kind)
    found, by_mean, by_evenness = RECORDING.likelihood(each)
    expected, chance = by_scipy(each, means, 2.5)
    ways = stats.binom.logpmf(each.counts[:, 0], each.counts.sum(1), 0.5)
    constant = ways + each.counts.sum(axis=1) * np.log(2) if kind == "presences" else 0
    assert_allclose(found + constant, expected, atol=1e-9)
    assert_allclose(RECORDING.chance_of_a_record(each)[:, 0], chance, atol=1e-9)
    more = np.exp(1e-7)
    assert_allclose(
        (by_scipy(each, means * [more, 1], 2.5)[0] - expected) / 1e-7, by_mean[:, 0], atol=1e-4
    )
    slope = (by_scipy(each, means, 2.5 * more)[0] - expected).sum() / 1e-7
    assert by_evenness.sum() == pytest.approx(slope, abs=1e-4)


def test_the_way_of_recording_is_recovered():
    found = best_recording(sample("counts", 20_000)[0])
    assert_allclose([*found.rates, found.evenness], [0.3, 1.7, 2.5], rtol=0.05)
    assert_allclose(found.strays, RECORDING.strays, atol=0.02)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.integers(0, 2)), max_size=30))
def test_auc_is_mann_and_whitneys_with_ties_and_repeated_blocks(squares):
    ranking, found, block = map(np.array, zip(*squares, (1, True, 0), (2, False, 0), strict=True))
    times = np.array([[1, 1, 1], [2, 0, 1]])
    for auc, counted in zip(bootstrap.auc(ranking, found, block, times), times, strict=True):
        ranks, has = ranking.repeat(counted[block]), found.repeat(counted[block])
        pairs = has.sum() * (~has).sum()
        assert auc == pytest.approx(stats.mannwhitneyu(ranks[has], ranks[~has]).statistic / pairs)


def searched(peaks, curvature):
    """Each block's likelihood is a quadratic with a peak of its own."""

    def likelihoods(z):
        away = z[:, None] - peaks
        return -np.einsum("pbi,ij,pbj->pb", away, curvature, away) / 2

    return search(likelihoods, np.full(len(curvature), 0.5), plan_for(len(curvature), 200))


def test_a_normal_likelihood_gives_the_exact_posterior_and_a_flat_one_the_prior():
    curvature = np.array([[9, 4, 0], [4, 3, 0], [0, 0, 0.0]])
    allowed, has_settled = searched(np.tile([0.7, -0.4, 0], (20, 1)), curvature)
    exact = np.linalg.inv(20 * curvature + np.eye(3))
    assert has_settled
    assert_allclose(allowed.covariance, exact, atol=1e-4)
    assert_allclose(allowed.mean, exact @ (20 * curvature) @ [0.7, -0.4, 0], atol=1e-3)


def test_blocks_that_disagree_widen_the_range_to_the_error_of_their_mean():
    peaks = np.random.default_rng(0).normal(0.6, 0.3, (30, 1))
    allowed, _ = searched(peaks, np.array([[1e4]]))
    assert np.sqrt(allowed.covariance.item()) == pytest.approx(stats.sem(peaks).item(), rel=0.02)
    assert ndtr(allowed.mean.item()) == pytest.approx(ndtr(peaks.mean()), abs=0.002)
