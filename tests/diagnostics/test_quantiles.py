"""Whether the kept values refute an answer."""

import numpy as np
import pytest
from scipy import stats

from skrobust import RMXEstimator, RMXWarning


@pytest.mark.parametrize("n", [500, 3000])
@pytest.mark.parametrize("q", [1e-5, 1 - 1e-5])
def test_an_answer_past_all_values_is_judged_by_the_tail_before_it(n, q):
    x = stats.t(2).ppf((np.arange(n) + 0.5) / n)
    with pytest.warns(RMXWarning, match="the sample itself"):
        RMXEstimator().fit(x).quantile(q)


def test_both_tails_are_judged_alike():
    x = np.random.default_rng(0).standard_t(4, (500, 40))
    with pytest.warns(RMXWarning, match="the sample itself"):
        upper = RMXEstimator().fit(x).quantile(0.999)
        lower = RMXEstimator().fit(-x).quantile(0.001)
    assert np.allclose(upper["upper"], -lower["lower"], rtol=0.02)
