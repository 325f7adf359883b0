"""Families that shift and rescale one density."""

from abc import abstractmethod

import numpy as np
from scipy import special, stats

from skrobust._typing import Array, Frozen
from skrobust.families._parameter import LOCATION, SCALE, Parameter
from skrobust.families._traits import BuiltIn, Positive

# A standardized value this near to 0 is 0, but for rounding.
_AT_CENTER = 1e-11


def _standardized(x: Array, loc: Array | float, scale: Array | float) -> Array:
    """Save two passes over the data where a model has standardized them already."""
    plain = isinstance(loc, float) and isinstance(scale, float)
    return x if plain and loc == 0 and scale == 1 else (x - loc) / scale


class LocationScale(BuiltIn):
    """A family given by its density at location 0 and scale 1."""

    parameters = (LOCATION, SCALE)
    _scipy: stats.rv_continuous

    @abstractmethod
    def _logpdf(self, z: Array) -> Array: ...

    @abstractmethod
    def _location_score(self, z: Array) -> Array:
        """Return minus the derivative of the log density."""

    @abstractmethod
    def _cdf(self, z: Array) -> Array: ...

    @abstractmethod
    def _ppf(self, q: Array) -> Array: ...

    def _sf(self, z: Array) -> Array:
        return self._cdf(-z)

    def _isf(self, q: Array) -> Array:
        return -self._ppf(q)

    def logpdf(self, x: Array, loc: Array, scale: Array) -> Array:
        return self._logpdf(_standardized(x, loc, scale)) - np.log(scale)

    def cdf(self, x: Array, loc: Array, scale: Array) -> Array:
        return self._cdf(_standardized(x, loc, scale))

    def sf(self, x: Array, loc: Array, scale: Array) -> Array:
        return self._sf((x - loc) / scale)

    def ppf(self, q: Array, loc: Array, scale: Array) -> Array:
        return loc + scale * self._ppf(q)

    def isf(self, q: Array, loc: Array, scale: Array) -> Array:
        return loc + scale * self._isf(q)

    def score(self, x: Array, loc: Array, scale: Array) -> tuple[Array, Array]:
        rate = 1 / scale
        z = (x - loc) * rate
        shift = self._location_score(z) * rate
        return shift, z * shift - rate

    def distribution(self, loc: Array, scale: Array) -> Frozen:
        return self._scipy(loc=loc, scale=scale)


class Normal(LocationScale):
    name = "normal"
    _scipy = stats.norm

    def _logpdf(self, z: Array) -> Array:
        return z * z * -0.5 - np.log(2 * np.pi) / 2

    def _location_score(self, z: Array) -> Array:
        return z

    def _cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def _ppf(self, q: Array) -> Array:
        return special.ndtri(q)


class Logistic(LocationScale):
    name = "logistic"
    _scipy = stats.logistic

    def _logpdf(self, z: Array) -> Array:
        return special.log_expit(z) + special.log_expit(-z)

    def _location_score(self, z: Array) -> Array:
        return np.tanh(z / 2)

    def _cdf(self, z: Array) -> Array:
        return special.expit(z)

    def _ppf(self, q: Array) -> Array:
        return special.logit(q)


class Laplace(LocationScale):
    name = "laplace"
    _scipy = stats.laplace
    cusp = True

    def _logpdf(self, z: Array) -> Array:
        return -abs(z) - np.log(2)

    def _location_score(self, z: Array) -> Array:
        # The score jumps at 0, and a start can land on a data point: rounding must
        # not decide that point's side.
        return np.sign(z) * (abs(z) > _AT_CENTER)

    def _cdf(self, z: Array) -> Array:
        tail = np.exp(-abs(z)) / 2
        return np.where(z < 0, tail, 1 - tail)

    def _ppf(self, q: Array) -> Array:
        return np.sign(0.5 - q) * np.log(2 * np.minimum(q, 1 - q))


class Cauchy(LocationScale):
    name = "cauchy"
    _scipy = stats.cauchy

    def _logpdf(self, z: Array) -> Array:
        return -2 * np.log(np.hypot(1.0, z)) - np.log(np.pi)

    def _location_score(self, z: Array) -> Array:
        return 2 / (z + 1 / z)

    def _cdf(self, z: Array) -> Array:
        return np.arctan2(1.0, -z) / np.pi

    def _ppf(self, q: Array) -> Array:
        return np.sign(q - 0.5) / np.tan(np.pi * np.minimum(q, 1 - q))


class Gumbel(LocationScale):
    name = "gumbel"
    _scipy = stats.gumbel_r

    def _logpdf(self, z: Array) -> Array:
        return -z - np.exp(-z)

    def _location_score(self, z: Array) -> Array:
        return -np.expm1(-z)

    def _cdf(self, z: Array) -> Array:
        return np.exp(-np.exp(-z))

    def _ppf(self, q: Array) -> Array:
        return -np.log(-np.log(q))

    def _sf(self, z: Array) -> Array:
        return -np.expm1(-np.exp(-z))

    def _isf(self, q: Array) -> Array:
        return -np.log(-np.log1p(-q))


class Lognormal(Normal, Positive):
    """The normal family on the logarithms."""

    name = "lognormal"
    parameters = (
        Parameter("meanlog", role="location"),
        Parameter("sdlog", role="scale"),
    )

    def logpdf(self, x: Array, loc: Array, scale: Array) -> Array:
        return super().logpdf(np.log(x), loc, scale) - np.log(x)

    def cdf(self, x: Array, loc: Array, scale: Array) -> Array:
        return super().cdf(np.log(x), loc, scale)

    def sf(self, x: Array, loc: Array, scale: Array) -> Array:
        return super().sf(np.log(x), loc, scale)

    def ppf(self, q: Array, loc: Array, scale: Array) -> Array:
        return np.exp(super().ppf(q, loc, scale))

    def isf(self, q: Array, loc: Array, scale: Array) -> Array:
        return np.exp(super().isf(q, loc, scale))

    def score(self, x: Array, loc: Array, scale: Array) -> tuple[Array, Array]:
        return super().score(np.log(x), loc, scale)

    def distribution(self, loc: Array, scale: Array) -> Frozen:
        return stats.lognorm(scale, scale=np.exp(loc))

    def transform(self, x: Array) -> Array:
        return np.log(np.maximum(x, 0.0))

    def inverse_transform(self, x: Array) -> Array:
        return np.exp(x)

    def inverse_slope(self, x: Array) -> Array:
        return x
