import numpy as np
import pytest

import gridsim


def test_survivors_count_as_the_last_year_and_the_absent_as_the_first():
    vary, years = {"initial.N": (0, 6), "r": (-1, -0.05)}, 4
    with pytest.warns(gridsim.GridsimWarning, match="extinction had not come by year 1904"):
        found = gridsim.sensitivity(
            "exponential", vary, samples=512, set={"run.start": 1900, "run.duration": years}
        )
    middles = (np.arange(500) + 0.5) / 500
    start, rate = (low + (high - low) * middles for low, high in vary.values())
    times = (np.log(start)[:, None] / -rate).clip(0, years)
    alone = np.array([times.mean(axis=1).var(), times.mean(axis=0).var()]) / times.var()
    np.testing.assert_allclose(found.first_order, alone, atol=0.02)
    np.testing.assert_allclose(found.total, 1 - alone[::-1], atol=0.02)
    assert found.censored == pytest.approx((times == years).mean(), abs=0.01)
