"""Compare estimates in the only unit that suits every family: standard errors."""

import numpy as np

from skrobust import RMXEstimator


def fit(case, x, sample_weight=None, **options):
    estimator = RMXEstimator(case.family, fixed=case.fixed, **options)
    return estimator.fit(x, sample_weight=sample_weight)


def errors(estimator, params):
    """Return how many standard errors the farthest estimate is from these values."""
    names = estimator.influence_curve_.param_names
    gaps = estimator.params_[names].to_numpy() - [params[name] for name in names]
    return np.max(abs(gaps) / estimator.standard_errors_[names].to_numpy())
