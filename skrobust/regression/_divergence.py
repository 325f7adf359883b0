"""The gamma-divergence score of a regression (Fujisawa and Eguchi, 2008).

With ``f`` the density of a row's response and ``g`` the power, it is
``log(mean(f(y)**g / E[f(Y)**g]**(g / (1 + g)))) / g``. A far error adds 0 to the mean.

Under censoring or truncation, that expectation would need the law of the limits. The
score is then ``mean(log(f(y) + e h(y)))``, where ``f`` is the likelihood of what was
recorded, ``e`` is small, and ``h`` is a density with heavy tails that the responses
alone set, or 1 for an interval. Again a far error adds the same under every model.
"""

from functools import partial

import numpy as np

from skrobust._batches import distinct_rows, take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows, weighted_quantile
from skrobust.influence._quadrature import quadrature_groups
from skrobust.regression._response import log_likelihoods, zero_probabilities
from skrobust.regression._result import Regression
from skrobust.regression._solver import Iterate
from skrobust.univariate._divergence import POWER, expected_power

# The ``e`` above: a row of the right model is seldom so rare.
_ERROR_SHARE = 1e-4


def regression_score(regression: Regression, rows: Rows) -> float:
    """Return the score of a regression, with each row's density normalized apart."""
    if any(rows.collect(_has_limits)):
        return _likelihood_score(regression, rows)
    total, size = rows.sum(partial(_regression_sums, regression))
    return float(np.log(total / size) / POWER)


def _has_limits(block: Block) -> bool:
    return bool(block.limits.size)


def _likelihood_score(regression: Regression, rows: Rows) -> float:
    terms = np.hstack(rows.collect(partial(_likelihood_terms, regression.predictive)))
    logs, y, censored, weights = terms
    distances = abs(y - weighted_quantile(y[None], weights)[0])
    spread = 1.0
    if (others := weights * (distances > 0)).any():
        spread = weighted_quantile(distances[None], others)[0]
    floors = np.log(_ERROR_SHARE / np.where(censored, 1.0, distances + spread))
    logs = np.nan_to_num(logs, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
    return float(np.average(np.logaddexp(logs, floors), weights=weights))


def _likelihood_terms(iterate: Iterate, block: Block) -> Array:
    logs = log_likelihoods(
        iterate.link, block, iterate.predictor(block), iterate.params
    )
    return np.array([logs, block.y, block.censored, block.weights])


def _regression_sums(regression: Regression, block: Block) -> Array:
    block = take(block, block.weights > 0)
    if not len(block.y):
        return np.zeros(2)
    if regression.exact:
        # All mass is on the plane, where the density is infinite. The base class's
        # method leaves out any regression of extra zeros.
        terms = np.where(Regression.outlyingness(regression, block) == 0, np.inf, 0.0)
    else:
        terms = _normalized_powers(regression.predictive, block)
    return np.array([block.weights @ terms, block.weights.sum()])


def _normalized_powers(iterate: Iterate, block: Block) -> Array:
    link, model, eta = iterate.link, iterate.link.model, iterate.predictor(block)
    params = link.params_at(eta, iterate.params, block.multiplier)
    if link.pivotal and (block.multiplier == block.multiplier[0]).all():
        # A density only shifts or stretches along the predictor, so one sum serves all.
        first = link.params_at(np.zeros(1), iterate.params, block.multiplier[:1])
        rows = np.vstack([first, params])
        heights = model.logpdf(model.restore(model.ppf(0.5, first), rows), rows)[:, 0]
        norms = expected_power(model, first) * np.exp(
            POWER * (heights[1:] - heights[0])
        )
    else:
        distinct, place = distinct_rows(params)
        norms = np.empty(len(distinct))
        for group in quadrature_groups(model, params[distinct]):
            norms[group] = expected_power(model, params[distinct[group]])
        norms = norms[place]
    if block.atom.size:
        share, own = block.atom[:, 1], np.zeros(len(eta))
        if model.discrete:
            own = zero_probabilities(link, block, eta, iterate.params)
        norms = (1 - share) ** (1 + POWER) * (norms - own ** (1 + POWER))
        norms += (share + (1 - share) * own) ** (1 + POWER)
    powers = np.exp(POWER * log_likelihoods(link, block, eta, iterate.params))
    return np.nan_to_num(powers / norms ** (POWER / (1 + POWER)), posinf=0.0)
