import numpy as np
import pytest

import gridsim


def test_a_stochastic_threshold_is_where_half_of_the_runs_go_extinct():
    # Five animals that only die are all gone within two years with chance (1 - exp(2 r))^5.
    settings = {"initial.N": 5, "run.duration": 2, "run.seed": 1}
    found = gridsim.threshold("exponential", {"r": (-3, -0.1)}, replicates=1000, set=settings)
    assert (1 - np.exp(2 * found.value)) ** 5 == pytest.approx(0.5, abs=0.06)
    assert found.extinct_at_low and not found.extinct_at_high
