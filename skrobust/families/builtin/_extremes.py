"""The generalized extreme value and generalized Pareto families.

Both are written in the reduced variate ``h = log(1 + xi z) / xi``, which is Gumbel or
exponential whatever ``xi`` is, and smooth through ``xi = 0``.
"""

import numpy as np
from scipy import special, stats

from skrobust._typing import Array, Frozen
from skrobust.families._parameter import LOCATION, SCALE, Parameter
from skrobust.families._traits import BuiltIn

# The Fisher information is infinite from -0.5 down.
_XI = Parameter("xi", limits=(-0.45, 5.0))
# A smaller xi is 0, where the formulas are 0 / 0.
_ZERO_XI = 1e-200
# Below this xi * h, the series of dh / dxi beats its formula.
_SERIES_BELOW = 3e-3


def _reduce(x: Array, loc: Array, scale: Array, xi: Array) -> Array:
    z = (x - loc) / scale
    return np.where(abs(xi) < _ZERO_XI, z, np.log1p(np.maximum(xi * z, -1.0)) / xi)


def _expand(h: Array, loc: Array, scale: Array, xi: Array) -> Array:
    return loc + scale * np.where(abs(xi) < _ZERO_XI, h, np.expm1(xi * h) / xi)


def _score(h: Array, h_score: Array, scale: Array, xi: Array) -> list[Array]:
    """Return the score, given minus the log density's derivative in ``h``."""
    v = xi * h
    ratio = special.exprel(-v)
    series = -1 / 2 + v * (1 / 6 + v * (-1 / 24 + v / 120))
    dh_dxi = h * h * np.where(abs(v) < _SERIES_BELOW, series, (ratio - 1) / v)
    return [
        h_score * np.exp(-v) / scale,
        (h_score * h * ratio - 1) / scale,
        -h - h_score * dh_dxi,
    ]


class _Extreme(BuiltIn):
    # Near the lower limit of xi, the information lies far out in the tail.
    tail = 1e-90
    # The standard error of xi grows as 1 + xi, as that of maximum likelihood does.
    error_origin = ("xi", -1.0)
    limit_advice = (
        "Fix xi, or try another family. Below xi = -0.5 the data end too abruptly for "
        "a smooth model, and a sample may suit family='beta' once it is rescaled."
    )

    def _ends(self, loc: Array, scale: Array, xi: Array) -> tuple[Array, Array]:
        end = loc - scale / np.asarray(xi)
        return np.where(xi > 0, end, -np.inf), np.where(xi < 0, end, np.inf)


class GEV(_Extreme):
    name = "gev"
    parameters = (LOCATION, SCALE, _XI)

    def support(self, loc: Array, scale: Array, xi: Array) -> tuple[Array, Array]:
        return self._ends(loc, scale, xi)

    def logpdf(self, x: Array, loc: Array, scale: Array, xi: Array) -> Array:
        h = _reduce(x, loc, scale, xi)
        return -(1 + xi) * h - np.exp(-h) - np.log(scale)

    def cdf(self, x: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return np.exp(-np.exp(-_reduce(x, loc, scale, xi)))

    def sf(self, x: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return -np.expm1(-np.exp(-_reduce(x, loc, scale, xi)))

    def ppf(self, q: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return _expand(-np.log(-np.log(q)), loc, scale, xi)

    def isf(self, q: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return _expand(-np.log(-np.log1p(-q)), loc, scale, xi)

    def score(self, x: Array, loc: Array, scale: Array, xi: Array) -> list[Array]:
        h = _reduce(x, loc, scale, xi)
        return _score(h, xi - np.expm1(-h), scale, xi)

    def distribution(self, loc: Array, scale: Array, xi: Array) -> Frozen:
        return stats.genextreme(-xi, loc=loc, scale=scale)

    def quantile_score(
        self, below: Array, above: Array, loc: Array, scale: Array, xi: Array
    ) -> list[Array]:
        rate = -np.where(below < 0.5, np.log(below), np.log1p(-above))
        return _score(-np.log(rate), 1 + xi - rate, scale, xi)


class GPD(_Extreme):
    name = "gpd"
    # The density jumps at the threshold, so the model is not smooth in it.
    parameters = (Parameter("loc", role="location", known=0.0), SCALE, _XI)

    def support(self, loc: Array, scale: Array, xi: Array) -> tuple[Array, Array]:
        return loc, self._ends(loc, scale, xi)[1]

    def logpdf(self, x: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return -(1 + xi) * _reduce(x, loc, scale, xi) - np.log(scale)

    def cdf(self, x: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return -np.expm1(-_reduce(x, loc, scale, xi))

    def sf(self, x: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return np.exp(-_reduce(x, loc, scale, xi))

    def ppf(self, q: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return _expand(-np.log1p(-q), loc, scale, xi)

    def isf(self, q: Array, loc: Array, scale: Array, xi: Array) -> Array:
        return _expand(-np.log(q), loc, scale, xi)

    def score(self, x: Array, loc: Array, scale: Array, xi: Array) -> list[Array]:
        return _score(_reduce(x, loc, scale, xi), 1 + xi, scale, xi)

    def distribution(self, loc: Array, scale: Array, xi: Array) -> Frozen:
        return stats.genpareto(xi, loc=loc, scale=scale)

    def quantile_score(
        self, below: Array, above: Array, loc: Array, scale: Array, xi: Array
    ) -> list[Array]:
        return _score(-np.log(above), 1 + xi, scale, xi)
