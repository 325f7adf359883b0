"""The gamma-divergence score, by which far outliers do not sway model selection."""

from functools import partial

import numpy as np

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._sample import Sample, weighted_sums
from skrobust.influence._quadrature import make_rule, rule_groups

_POWER = 0.25


def divergence_scores(sample: Sample, model: Model, params: Array) -> Array:
    """Return each column's score, and its weight of infinities, ``(p, 2)``.

    The score is ``log(mean f^g) / g - log(E f^g) / (1 + g)``. It is NaN for a
    column without data or without a fit.
    """
    norm = np.full(len(params), np.nan)
    fitted = np.flatnonzero(~np.isnan(params).any(axis=1))
    for group in rule_groups(model, params[fitted]) if len(fitted) else ():
        norm[fitted[group]] = _expected_power(model, params[fitted[group]])
    powers, size, infinite = weighted_sums(
        sample, lambda columns: partial(_terms, model, params[columns]), "score"
    ).T
    return np.c_[np.log(powers / size) / _POWER - np.log(norm) / (1 + _POWER), infinite]


def _terms(model: Model, params: Array, x: Array) -> list[Array]:
    return [np.exp(_POWER * model.logpdf(x, params)), ~np.isnan(x), np.isinf(x)]


def _expected_power(model: Model, params: Array) -> Array:
    rule = make_rule(model, params)
    # Next to an end of the support, a node can round onto it.
    x = np.clip(
        model.restore(rule.points(), params), *model.support(params).T[..., None]
    )
    powers = np.exp(_POWER * model.logpdf(x, params))
    return (rule.weights * np.where(np.isfinite(powers), powers, 0.0)).sum(axis=1)
