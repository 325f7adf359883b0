"""The gamma-divergence score, by which far outliers do not sway model selection."""

from functools import partial

import numpy as np

from skrobust._batches import distinct_rows, take
from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._by_row import IntervalSample
from skrobust.fitting._sample import Sample, weighted_sums
from skrobust.influence._cell_rule import Scheme
from skrobust.influence._quadrature import make_rule, rule_groups
from skrobust.regression._result import Regression
from skrobust.regression._rows import Block, Rows
from skrobust.regression._steps import State

_POWER = 0.25


def divergence_scores(sample: Sample, model: Model, params: Array) -> Array:
    """Return each column's score, and its weight of infinities, ``(p, 2)``.

    The score is ``log(mean f^g) / g - log(E f^g) / (1 + g)``. It is NaN for a
    column without data or without a fit.
    """
    if model.recorded and isinstance(sample, IntervalSample):
        sample = sample.as_recorded(model)
    norm = np.full(len(params), np.nan)
    fitted = np.flatnonzero(~np.isnan(params).any(axis=1))
    for group in rule_groups(model, params[fitted]) if len(fitted) else ():
        own = params[fitted[group]]
        if isinstance(sample, IntervalSample) and len(sample.lows):
            norm[:] = _expected_under(sample.turnbull.scheme, model, own)
        else:
            norm[fitted[group]] = _expected_power(model, own)

    def interval_terms(low: Array, high: Array) -> list[Array]:
        chance = model.cell(low, high, params, scores=False).chance
        return [chance**_POWER, np.ones(low.shape), np.zeros(low.shape)]

    sums = weighted_sums(
        sample, lambda rows: partial(_terms, model, params[rows]), "score"
    )
    powers, size, infinite = (sums + sample.interval_sums(interval_terms)).T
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


def _expected_under(scheme: Scheme, model: Model, params: Array) -> Array:
    """Return ``E f^g``, where f is an interval's probability, or else a density."""
    lows, highs, shares = scheme.cells(model, params)
    chance = np.where(
        lows < highs, model.cell(lows, highs, params, scores=False).chance, 0.0
    )
    f, count = chance.copy(), len(scheme.shares)
    if scheme.exact:
        points = highs if model.step else lows / 2 + highs / 2
        points = np.where(np.nextafter(lows, np.inf) == highs, highs, points)
        f[:, count:] = np.nan_to_num(np.exp(model.logpdf(points[:, count:], params)))
    return (shares * chance * f**_POWER).sum(axis=1)


def regression_score(regression: Regression, rows: Rows) -> float:
    """Return the score of a regression, with each row's density normalized apart."""
    total, size = rows.sum(partial(_regression_sums, regression))
    return float(np.log(total / size) / _POWER)


def _regression_sums(regression: Regression, block: Block) -> Array:
    block = take(block, block.weights > 0)
    if not len(block.y):
        return np.zeros(2)
    if regression.exact:
        # All mass is on the plane, where the density is infinite.
        terms = np.where(regression.outlyingness(block) == 0, np.inf, 0.0)
    else:
        terms = _normalized_powers(regression.state, block)
    return np.array([block.weights @ terms, block.weights.sum()])


def _normalized_powers(state: State, block: Block) -> Array:
    link, model, eta = state.link, state.link.model, state.predictor(block)
    params = link.params_at(eta, state.params, block.trials)
    if link.alike:
        # A density only shifts or stretches along the predictor, so one sum serves all.
        first = link.params_at(np.zeros(1), state.params, block.trials[:1])
        rows = np.vstack([first, params])
        heights = model.logpdf(model.restore(model.ppf(0.5, first), rows), rows)[:, 0]
        norms = _expected_power(model, first) * np.exp(
            _POWER * (heights[1:] - heights[0])
        )
    else:
        distinct, place = distinct_rows(params)
        norms = np.empty(len(distinct))
        for group in rule_groups(model, params[distinct]):
            norms[group] = _expected_power(model, params[distinct[group]])
        norms = norms[place]
    powers = np.exp(_POWER * model.logpdf(block.y[:, None], params)[:, 0])
    return np.nan_to_num(powers / norms ** (_POWER / (1 + _POWER)), posinf=0.0)
