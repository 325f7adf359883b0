"""The gamma family and its special case, the exponential."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from skrobust._numerics import TINIEST
from skrobust._typing import Array, Frozen
from skrobust.families._parameter import SCALE, Parameter
from skrobust.families._traits import Data, Positive

# The squared MAD of the logarithms tends to this / shape for large shapes,
_LARGE_SHAPE_TERM = 0.455
# and to this / shape**2 for small ones.
_SMALL_SHAPE_TERM = 0.232


def log_positive(x: Array) -> Array:
    """Take logarithms, and put values up to 0 far below all others."""
    return np.log(np.maximum(x, TINIEST))


def gamma_shape(log_spread: Array) -> Array:
    """Return about the shape whose logarithms have this median absolute deviation."""
    # Solve MAD**2 = a / shape + b / shape**2, which joins the two limits.
    a, b, square = _LARGE_SHAPE_TERM, _SMALL_SHAPE_TERM, log_spread**2
    return (a + np.sqrt(a**2 + 4 * b * square)) / (2 * square)


class Gamma(Positive):
    name = "gamma"
    parameters = (Parameter("shape", 0, limits=(0.02, 1e6)), SCALE)
    rough_guess = True
    limit_advice = "Try family='normal' at the upper limit, 'lognormal' at the lower."

    def logpdf(self, x: Array, shape: Array, scale: Array) -> Array:
        log_z = np.log(x) - np.log(scale)  # The ratio itself may underflow.
        return shape * log_z - x / scale - np.log(x) - special.gammaln(shape)

    def cdf(self, x: Array, shape: Array, scale: Array) -> Array:
        return special.gammainc(shape, x / scale)

    def sf(self, x: Array, shape: Array, scale: Array) -> Array:
        return special.gammaincc(shape, x / scale)

    def ppf(self, q: Array, shape: Array, scale: Array) -> Array:
        return scale * special.gammaincinv(shape, q)

    def isf(self, q: Array, shape: Array, scale: Array) -> Array:
        return scale * special.gammainccinv(shape, q)

    def score(self, x: Array, shape: Array, scale: Array) -> tuple[Array, Array]:
        z = x / scale
        # At a large shape the scores are nearly collinear, and every digit counts.
        mean = np.maximum(shape, 1.0)
        offset = np.log(mean) - special.digamma(shape)
        return np.log(z / mean) + offset, (z - shape) / scale

    def distribution(self, shape: Array, scale: Array) -> Frozen:
        return stats.gamma(shape, scale=scale)

    def mean_per_scale(self, shape: Array, scale: Array) -> Array:
        return shape

    def guess_shapes(
        self, data: Data, fixed: Mapping[str, float]
    ) -> dict[str, Array] | None:
        if "scale" in fixed:
            return None  # The median then says far more than the spread.
        return {"shape": gamma_shape(data.map(log_positive).spread)}


class Exponential(Positive):
    name = "exponential"
    parameters = (SCALE,)

    def logpdf(self, x: Array, scale: Array) -> Array:
        return -x / scale - np.log(scale)

    def cdf(self, x: Array, scale: Array) -> Array:
        return -np.expm1(-x / scale)

    def sf(self, x: Array, scale: Array) -> Array:
        return np.exp(-x / scale)

    def ppf(self, q: Array, scale: Array) -> Array:
        return -scale * np.log1p(-q)

    def isf(self, q: Array, scale: Array) -> Array:
        return -scale * np.log(q)

    def score(self, x: Array, scale: Array) -> tuple[Array]:
        return ((x / scale - 1) / scale,)

    def distribution(self, scale: Array) -> Frozen:
        return stats.expon(scale=scale)
