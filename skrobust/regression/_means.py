"""The mean and the median response of each row.

For a continuous family, the predictor only shifts the working response. So either is
evaluated once, at a predictor of 0, and then shifted to each row.
"""

from collections.abc import Callable

import numpy as np
from scipy import integrate, special, stats

from skrobust._typing import Array
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.regression._link import Link, RateLink

# The probits over which a mean is summed. Past them, a cdf has too few digits left.
_PROBITS = np.linspace(-7.0, 7.0, 1401)
# A tail has no mean if its part of it falls with a lower power of its probability.
_LEAST_DECAY = 0.02


def mean_response(link: Link, eta: Array, params: Array, multiplier: Array) -> Array:
    """Return the mean response, or NaN or infinity if the family has none."""
    if isinstance(link, RateLink):
        # Unlike `link.rate`, this follows the predictor however far it goes.
        return link.axis.from_unbounded(eta) * multiplier
    return _shifted(link, eta, params, multiplier, _mean_of)


def median_response(link: Link, eta: Array, params: Array, multiplier: Array) -> Array:
    """Return the median response of a continuous family."""
    return _shifted(link, eta, params, multiplier, _median_of)


def _shifted(
    link: Link,
    eta: Array,
    params: Array,
    multiplier: Array,
    statistic: Callable[[Model, Array], float],
) -> Array:
    zero, one = np.zeros(1), np.ones(1)
    if link.unit(params) == 0 or np.isnan(params[0, link.nuisance]).any():
        return link.inverse(eta, params, multiplier)  # An exact fit has no spread.
    value = statistic(link.model, link.params_at(zero, params, one))
    return link.inverse(eta + link.working(value + zero, one), params, multiplier)


def _median_of(model: Model, params: Array) -> float:
    return float(model.restore(model.ppf(0.5, params), params)[0, 0])


def _mean_of(model: Model, params: Array) -> float:
    if type(model.family).distribution is not Family.distribution:
        return float(model.distribution(*params[0]).mean())
    # SciPy would take seconds to integrate, and find a number even where there is none.
    x = model.restore(model.probit_quantile(_PROBITS[None], params), params)[0]
    x -= (median := x[len(x) // 2])
    mean = median + integrate.trapezoid(x * stats.norm.pdf(_PROBITS), _PROBITS)
    for ends in [0, 100], [-1, -101]:  # Beyond, a tail is taken to follow a power.
        tails = special.ndtr(-abs(_PROBITS[ends]))
        decay = np.diff(np.log(abs(x[ends]) * tails))[0] / np.diff(np.log(tails))[0]
        mean += x[ends[0]] * tails[0] / decay if decay > _LEAST_DECAY else np.nan
    return float(mean)
