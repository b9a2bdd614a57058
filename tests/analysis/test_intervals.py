import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gridsim.analysis.intervals import Interval, mean_of, paired_difference, unpaired_difference
from gridsim.wording import money, number, percent


@given(st.integers(0, 1000), st.integers(3, 60))
def test_means_and_paired_differences_agree_with_scipy(seed, runs):
    first, second = np.random.default_rng(seed).gamma([[2], [5]], size=(2, runs))
    expected = stats.ttest_rel(second, first).confidence_interval()
    np.testing.assert_allclose(paired_difference(second - first, False)[1:], expected)
    wilson = stats.binomtest(int((first > 3).sum()), runs).proportion_ci(method="wilson")
    np.testing.assert_allclose(mean_of(1.0 * (first > 3), True)[1:], wilson, atol=1e-12)


@pytest.mark.parametrize("paired", [True, False])
def test_a_difference_of_chances_is_covered_95_times_in_100(paired):
    random, covered = np.random.default_rng(0), 0
    for _ in range(400):
        luck = random.random((2, 60))
        first, second = 1.0 * (luck[0] < 0.85), 1.0 * (luck[0 if paired else 1] < 0.6)
        if paired:
            _, lower, upper = paired_difference(second - first, True)
        else:
            _, lower, upper = unpaired_difference(mean_of(second, True), mean_of(first, True))
        covered += lower < -0.25 < upper
    assert 0.92 < covered / 400 < 0.98


def test_an_unpaired_difference_is_newcombes():
    plan, first = (mean_of(1.0 * (np.arange(n) < k), True) for k, n in ((56, 70), (48, 80)))
    assert unpaired_difference(plan, first) == pytest.approx((0.2, 0.0524, 0.3339), abs=5e-5)
    found = unpaired_difference(Interval(10, 7, 15), Interval(2, -10, 6))
    assert found == (8, 8 - 5, 8 + 13)


def test_a_paired_difference_of_chances_leans_towards_none():
    found = paired_difference(np.repeat([1.0, -1, 0], [7, 1, 10]), True)
    reach = stats.norm.ppf(0.975) * np.sqrt(9 - 6**2 / 20) / 20  # with 7.5 and 1.5 of 20
    assert found == pytest.approx((6 / 18, 0.3 - reach, 0.3 + reach))


def test_plans_that_never_differ_still_leave_some_doubt():
    assert paired_difference(np.zeros(10), True).upper > 0.1


def test_numbers_are_written_as_people_write_them():
    assert [number(each) for each in (30000, 0.00025, 1234567.8, 0)] == [
        "30,000",
        "0.00025",
        "1,234,568",
        "0",
    ]
    assert [percent(each) for each in (0.998, 0.001, 1)] == ["over 99%", "under 1%", "100%"]
    assert [money(12500.4, "£"), money(7.5, "EUR"), money(15, "")] == ["£12,500", "7.50 EUR", "15"]
