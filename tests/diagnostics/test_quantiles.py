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


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_the_interval_of_a_chosen_family_allows_for_a_wrong_choice():
    truth = stats.lognorm(0.5)
    X = truth.rvs((500, 100), random_state=0)
    named, chosen = (
        RMXEstimator(f).fit(X).quantile(0.99) for f in ("gamma", ["gamma"])
    )
    assert np.allclose(named["estimate"], chosen["estimate"])
    covered = [(table["upper"] > truth.ppf(0.99)).mean() for table in (named, chosen)]
    assert covered[1] > covered[0] + 0.2
