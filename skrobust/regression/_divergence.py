"""The gamma-divergence score of a regression (Fujisawa and Eguchi, 2008).

With ``f`` the density of a row's response and ``g`` the power, it is
``log(mean(f(y)**g / E[f(Y)**g]**(g / (1 + g)))) / g``. A far error adds 0 to the mean.
"""

from functools import partial

import numpy as np

from skrobust._batches import distinct_rows, take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.influence._quadrature import quadrature_groups
from skrobust.regression._result import Regression
from skrobust.regression._solver import Iterate
from skrobust.univariate._divergence import POWER, expected_power


def regression_score(regression: Regression, rows: Rows) -> float:
    """Return the score of a regression, with each row's density normalized apart."""
    total, size = rows.sum(partial(_regression_sums, regression))
    return float(np.log(total / size) / POWER)


def _regression_sums(regression: Regression, block: Block) -> Array:
    block = take(block, block.weights > 0)
    if not len(block.y):
        return np.zeros(2)
    if regression.exact:
        # All mass is on the plane, where the density is infinite.
        terms = np.where(regression.outlyingness(block) == 0, np.inf, 0.0)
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
    powers = np.exp(POWER * model.logpdf(block.y[:, None], params)[:, 0])
    return np.nan_to_num(powers / norms ** (POWER / (1 + POWER)), posinf=0.0)
