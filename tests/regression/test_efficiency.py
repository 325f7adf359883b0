"""A regression tuned by its efficiency on clean data."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from skrobust import RMXClassifier, RMXRegressor

RNG = np.random.default_rng(0)
# No row of this design is far out, so the curve is tuned to all of them.
X = RNG.uniform(-1.5, 1.5, (20_000, 2))
DESIGN = np.c_[np.ones(len(X)), X]
ETA = DESIGN @ [0.5, 1.0, -1.0]
NORMAL = ETA + RNG.normal(size=len(X))


def efficiency_of(model, y, information):
    """Compare the curve's covariance over the rows with the Cramér-Rao bound."""
    psi = model.fit(X, y).influence_curve_(X, y)
    return len(information) / np.trace(information @ psi.T @ psi / len(X))


def information_of(variances):
    return (DESIGN.T * variances) @ DESIGN / len(X)


@pytest.mark.parametrize("efficiency", [0.9, 0.95])
def test_the_curve_has_the_efficiency(efficiency):
    rng, options = np.random.default_rng(1), {"efficiency": efficiency, "reject": False}
    normal = np.diag([0.0, 0, 0, 2])
    normal[:3, :3] = information_of(1.0)
    counts, rate = rng.poisson(np.exp(ETA)), expit(ETA)
    labels = rng.random(len(X)) < rate
    reached = [
        efficiency_of(RMXRegressor(**options), NORMAL, normal),
        efficiency_of(
            RMXRegressor("poisson", **options), counts, information_of(np.exp(ETA))
        ),
        efficiency_of(RMXClassifier(**options), labels, information_of(rate - rate**2)),
    ]
    assert_allclose(reached, efficiency, atol=0.025)


def test_groups_with_a_known_scale_get_hubers_curve():
    groups = (X[:500, :1] > 0) * 1.0
    model = RMXRegressor(efficiency=0.95, fixed={"scale": 1}, reject=False)
    model.fit(groups, NORMAL[:500] - ETA[:500])
    far = model.predict(groups[:2]) + 10
    assert_allclose(model.influence_curve_.weights(groups[:2], far), 0.1345, rtol=0.02)


def test_it_overrides_eps():
    def fit(**options):
        return RMXRegressor(**options).fit(X[:200], NORMAL[:200])

    assert_array_equal(fit(efficiency=0.9, eps=0).params_, fit(efficiency=0.9).params_)
    assert_array_equal(fit(efficiency=1).params_, fit(eps=0).params_)
    assert pickle.loads(pickle.dumps(fit(efficiency=0.9))).efficiency == 0.9


def test_an_efficiency_below_that_of_least_bias_is_refused():
    with pytest.raises(ValueError, match=r"reachable range is from 0\.[56]"):
        RMXRegressor(efficiency=0.3).fit(X[:200], NORMAL[:200])
    with pytest.raises(ValueError, match="efficiency must be"):
        RMXClassifier(efficiency=95).fit(X[:200], NORMAL[:200] > 0)
