"""The mean, the median and the quantiles of each row's response.

For a continuous family, the predictor only shifts the working response. So the mean is
evaluated once, at a predictor of 0, and then shifted to each row.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import integrate, special, stats

from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.families._traits import FamilyTraits
from skrobust.regression._link import Link, RateLink
from skrobust.regression._solver import Iterate

# The probits over which a mean is summed. Past them, a cdf has too few digits left.
_PROBITS = np.linspace(-7.0, 7.0, 1401)
# The mean exists if x * P(X > x) falls at least as this power of P(X > x).
_LEAST_DECAY = 0.02
# A mean within this share of the scale from the location is there but for rounding.
_SYMMETRIC = 1e-9


def mean_response(link: Link, eta: Array, params: Array, multiplier: Array) -> Array:
    """Return the mean response, or NaN or infinity if the family has none."""
    if isinstance(link, RateLink):
        # Unlike `link.rate`, this follows the predictor however far it goes.
        return link.axis.from_unbounded(eta) * multiplier
    return _shifted(link, eta, params, multiplier, _mean_of)


def overall_mean(iterate: Iterate, block: Block, shift: Array | float = 0.0) -> Array:
    """Return the mean with any extra zeros, once the predictor is shifted."""
    eta = iterate.predictor(block) + shift
    means = mean_response(iterate.link, eta, iterate.params, block.multiplier)
    return means * (1 - block.atom[:, 1]) if block.atom.size else means


def has_mean(link: Link, params: Array) -> bool:
    """Tell whether the family has a mean. A far row's may overflow even so."""
    return bool(np.isfinite(mean_response(link, np.zeros(1), params, np.ones(1))[0]))


def is_centered(link: Link, params: Array) -> bool:
    """Tell whether the mean is the location, whatever the row's ``sigma``."""
    means = mean_response(link, np.zeros(2), params, np.array([1.0, 2.0]))
    return not abs(means[1] - means[0]) > _SYMMETRIC * link.unit(params)


def quantile_response(
    link: Link, probits: Array, eta: Array, params: Array, multiplier: Array
) -> Array:
    """Return the quantiles at probits ``(n or 1, m)``, as ``(n, m)``."""
    own = link.params_at(eta, params, multiplier)
    return link.model.restore(link.model.probit_quantile(probits, own), own)


def overall_median(iterate: Iterate, block: Block) -> Array:
    """Return the median response of a continuous family, with any extra zeros."""
    link, eta, params = iterate.link, iterate.predictor(block), iterate.params
    if block.atom.size:
        own = link.params_at(eta, params, block.multiplier)
        return link.declared.distribution(*own.T, block.atom[:, 1]).median()
    return _shifted(link, eta, params, block.multiplier, _median_of)


def _shifted(
    link: Link,
    eta: Array,
    params: Array,
    multiplier: Array,
    statistic: Callable[[Model, Array], Array],
) -> Array:
    zero, one = np.zeros(1), np.ones(1)
    if link.unit(params) == 0 or np.isnan(params[0, link.nuisance]).any():
        return link.inverse(eta, params, multiplier)  # An exact fit has no spread.
    # Where the location is that of log(y), sigma changes the shape of y's law.
    reshaped = type(link.model.formulas).transform is not FamilyTraits.transform
    if link.takes_sigma and reshaped and (multiplier != 1).any():
        return statistic(link.model, link.params_at(eta, params, multiplier))
    model, own = link.model, link.params_at(zero, params, one)
    if reshaped:
        value = _remembered(statistic, model, own.tobytes())
    else:
        standard = _remembered(statistic, model, model.standard_params(own).tobytes())
        value = model.restore(standard[None], own)[0]
    return link.inverse(eta + link.working(value, one), params, multiplier)


@lru_cache(maxsize=16)
def _remembered(
    statistic: Callable[[Model, Array], Array], model: Model, packed: bytes
) -> Array:
    """Cache a statistic for other blocks and fits: SciPy takes a millisecond."""
    return statistic(model, np.frombuffer(packed)[None])


def _median_of(model: Model, params: Array) -> Array:
    return model.restore(model.ppf(0.5, params), params)[:, 0]


def _mean_of(model: Model, params: Array) -> Array:
    if type(model.family).distribution is not Family.distribution:
        return model.distribution(*params.T).mean()
    return np.array([_integrated_mean(model, row[None]) for row in params])


def _integrated_mean(model: Model, params: Array) -> float:
    # SciPy would take seconds to integrate, and find a number even where there is none.
    x = model.restore(model.probit_quantile(_PROBITS[None], params), params)[0]
    x -= (median := x[len(x) // 2])
    mean = median + integrate.trapezoid(x * stats.norm.pdf(_PROBITS), _PROBITS)
    for ends in [0, 100], [-1, -101]:  # Beyond, a tail is taken to follow a power.
        tails = special.ndtr(-abs(_PROBITS[ends]))
        decay = np.diff(np.log(abs(x[ends]) * tails))[0] / np.diff(np.log(tails))[0]
        mean += x[ends[0]] * tails[0] / decay if decay > _LEAST_DECAY else np.nan
    return float(mean)
