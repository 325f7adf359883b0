"""The gamma-divergence score, by which far outliers do not sway model selection.

    log(mean f(x_i)^g) / g - log(E f(X)^g) / (1 + g)

Here ``f`` is the model's density, or for a censored row its interval's probability, and
``X`` follows the model. A far outlier adds 0 to the mean, whatever the model.

Fujisawa and Eguchi (2008), Robust parameter estimation with a small bias against heavy
contamination. Journal of Multivariate Analysis 99, 2053-2081.
"""

from functools import partial

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._censoring import CensoringScheme
from skrobust.data._intervals import IntervalSample, only_value
from skrobust.data._sample import Sample, weighted_sums
from skrobust.families._model import Model
from skrobust.influence._curves import Curves
from skrobust.influence._quadrature import make_quadrature, quadrature_groups

# The exponent g. At 0 the score is the mean log likelihood, which one outlier can ruin.
# A larger one ignores outliers sooner, and tells close models apart less well.
POWER = 0.25


def divergence_scores(sample: Sample, model: Model, params: Array) -> Array:
    """Return each column's score, and its weight of infinities, ``(p, 2)``.

    The score is NaN for a column without data or without a fit.
    """
    if model.recorded and isinstance(sample, IntervalSample):
        sample = sample.as_recorded(model)
    norm = np.full(len(params), np.nan)
    fitted = np.flatnonzero(~np.isnan(params).any(axis=1))
    for group in quadrature_groups(model, params[fitted]) if len(fitted) else ():
        own = params[fitted[group]]
        if isinstance(sample, IntervalSample) and len(sample.lows):
            norm[:] = _expected_under(sample.turnbull.scheme, model, own)
        else:
            norm[fitted[group]] = expected_power(model, own)

    def interval_terms(low: Array, high: Array) -> list[Array]:
        probability = model.interval(low, high, params, scores=False).probability
        return [probability**POWER, np.ones(low.shape), np.zeros(low.shape)]

    sums = weighted_sums(
        sample, lambda rows: partial(_terms, model, params[rows]), "score"
    )
    powers, size, infinite = (sums + sample.interval_sums(interval_terms)).T
    return np.c_[np.log(powers / size) / POWER - np.log(norm) / (1 + POWER), infinite]


def _terms(model: Model, params: Array, x: Array) -> list[Array]:
    return [np.exp(POWER * model.logpdf(x, params)), ~np.isnan(x), np.isinf(x)]


def expected_power(model: Model, params: Array) -> Array:
    """Return ``E f^g`` under the model, ``(p,)``."""
    rule = make_quadrature(model, params)
    # Next to an end of the support, a node can round onto it.
    x = np.clip(
        model.restore(rule.points(), params), *model.support(params).T[..., None]
    )
    powers = np.exp(POWER * model.logpdf(x, params))
    return (rule.weights * np.where(np.isfinite(powers), powers, 0.0)).sum(axis=1)


def _expected_under(scheme: CensoringScheme, model: Model, params: Array) -> Array:
    """Return ``E f^g``, where f is an interval's probability, or else a density."""
    lows, highs, shares = scheme.reported_intervals(model, params)
    probability = np.where(
        lows < highs, model.interval(lows, highs, params, scores=False).probability, 0.0
    )
    f, count = probability.copy(), len(scheme.shares)
    if scheme.exact:
        points = highs if model.step else lows / 2 + highs / 2
        points = np.where(np.nextafter(lows, np.inf) == highs, highs, points)
        f[:, count:] = np.nan_to_num(np.exp(model.logpdf(points[:, count:], params)))
    return (shares * probability * f**POWER).sum(axis=1)


def log_probabilities(curves: Curves, lows: Array, highs: Array) -> Array:
    """Return one column's log probability of intervals, and NaN for other rows."""
    censored, value = lows < highs, only_value(curves.model, lows, highs)
    lows = np.where(np.isnan(value), lows, just_below(value))
    highs = np.where(np.isnan(value), highs, value)
    mass = curves.model.interval(lows[None], highs[None], curves.params, scores=False)
    return np.where(censored, np.log(mass.probability[0]), np.nan)
