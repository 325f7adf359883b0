"""Tail probabilities from a column's own tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrobust.data._empirical import Empirical
from skrobust.diagnostics._own_tails import OwnTails

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Callers do so too.
TRUTHS = {
    "uniform": stats.uniform(),
    "student_t": stats.t(3),
    "lognormal": stats.lognorm(1),
    "lomax": stats.lomax(2),
}
each_truth = pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)


def fitted(x):
    return OwnTails.of(Empirical.of(x[None]))


def draw(truth, seed=0):
    return truth.rvs(1000, random_state=seed)


@each_truth
def test_new_values_are_flagged_no_more_often_than_asked(truth):
    low, high = np.vstack([fitted(draw(truth, i)).limits(0.01) for i in range(30)]).T
    assert np.mean(truth.cdf(low) + truth.sf(high)) < 0.01


@each_truth
@pytest.mark.parametrize("rate", [0.3, 1e-2, 1e-5])
def test_the_limits_are_quantiles_of_the_same_probability(truth, rate):
    tails = fitted(draw(truth))
    assert_allclose(np.exp(tails.log_pvalues(tails.limits(rate))), rate, rtol=1e-6)


@each_truth
def test_errors_that_stand_apart_do_not_move_the_limits(truth):
    x = draw(truth)
    spoiled = np.r_[x, np.full(50, 1e6)]
    assert_allclose(fitted(spoiled).limits(1e-3), fitted(x).limits(1e-3))


def test_a_code_among_amounts_is_impossible_and_a_refund_is_not():
    x = draw(stats.lognorm(1))
    coded, refunds = np.r_[x, np.full(30, -1.0)], np.r_[x, -x[:30]]
    new = np.array([[-1.0]])
    assert fitted(coded).log_pvalues(new) == -np.inf
    assert fitted(refunds).log_pvalues(new) > np.log(1e-3)
