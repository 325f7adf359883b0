"""Limits that allow for the error of the fit, where a tail's weight is estimated."""

import numpy as np
import pytest
from scipy import stats

from skrobust import OutlierClipper

pytestmark = pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")


def test_a_rarer_alarm_has_a_farther_limit_though_the_data_seem_to_end():
    x = np.linspace(0.05, 1, 10)[:, None]
    alphas = [0.05, 0.01, 1e-3, 1e-4]
    upper = [OutlierClipper("gpd", alpha=a).fit(x).bounds_[0, 1] for a in alphas]
    assert (np.diff(upper) > 0).all()


@pytest.mark.parametrize(
    ("family", "truth", "n"),
    [("gpd", stats.genpareto(0.3), 15), ("student_t", stats.t(3), 20)],
    ids=["gpd", "student_t"],
)
def test_false_alarms_come_at_about_alpha(family, truth, n):
    X = truth.rvs((n, 400), random_state=np.random.default_rng(0))
    low, high = OutlierClipper(family, alpha=0.001).fit(X).bounds_.T
    assert 0.5 < np.mean(truth.cdf(low) + truth.sf(high)) / 0.001 < 2
