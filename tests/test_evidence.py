"""Small seeded versions of the studies in docs/evidence.md."""

import numpy as np
import pytest
from scipy import stats

from skrobust import RMXEstimator, rmx
from tests.cases import ORDINARY

CASES = {case.family: case for case in ORDINARY}
# Places of gross errors at which the coverage is low.
WORST_PLACES = {
    "normal": [16, 2000],
    "gamma": [0.03, 5],
    "weibull": [0.3, 2],
    "poisson": [0, 10],
    "gev": [-2000, 70],
}


def contaminate(x, place):
    return np.where(np.random.default_rng(1).random(x.shape) < 0.05, place, x)


def coverage(case, fit, eps=0.0):
    """Return that of each parameter and, unless it is a count, of the 0.99 quantile."""
    frame, truth = fit.conf_int(eps=eps), case.params
    pairs = [(frame.xs(name, level=1), value) for name, value in truth.items()]
    if not case.discrete:
        pairs.append((fit.quantile(0.99, eps=eps), case.truth.ppf(0.99)))
    return np.array([((c.lower <= v) & (v <= c.upper)).mean() for c, v in pairs])


@pytest.mark.parametrize("family", WORST_PLACES)
def test_intervals_cover_on_clean_data(family):
    case = CASES[family]
    fit = RMXEstimator(family).fit(case.draw((500, 1500)))
    np.testing.assert_allclose(coverage(case, fit), 0.95, atol=0.02)


@pytest.mark.filterwarnings("ignore:.*off the support:skrobust.RMXWarning")
@pytest.mark.filterwarnings("ignore:.*the sample itself:skrobust.RMXWarning")
@pytest.mark.parametrize(
    ("family", "place"), [(f, x) for f, places in WORST_PLACES.items() for x in places]
)
def test_intervals_need_eps_to_cover_under_gross_errors(family, place):
    case = CASES[family]
    fit = RMXEstimator(family).fit(contaminate(case.draw((500, 400)), place))
    assert coverage(case, fit, eps=0.05).min() >= 0.92
    assert coverage(case, fit).min() < 0.9


@pytest.mark.parametrize("eps", [(0.0, 0.5), 0.05])
def test_worst_error_of_the_normal_is_below_that_of_median_and_mad(eps):
    clean = np.random.default_rng(0).normal(size=(100, 2000))
    ours, theirs = [], []
    for place in (1.5, 2, 3, 1000):
        x = contaminate(clean, place)
        peer = np.median(x, axis=0), stats.median_abs_deviation(x, scale="normal")
        for risks, (loc, scale) in ((ours, rmx(x, eps=eps)), (theirs, peer)):
            risks.append(len(x) * np.mean(loc**2 + (scale - 1) ** 2))
    # The standard error is 0.08.
    assert max(ours) == pytest.approx(3.4, abs=0.25)
    assert max(ours) < 0.9 * max(theirs)
