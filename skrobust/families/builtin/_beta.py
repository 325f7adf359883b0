"""The beta family on the unit interval."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from skrobust._numerics import find_root
from skrobust._typing import Array, Frozen
from skrobust.families._parameter import Parameter
from skrobust.families._traits import BuiltIn, Data
from skrobust.families.builtin._gamma import gamma_shape, log_positive

# As for the gamma's shape: beyond these, quantiles underflow or scores lose digits.
_LIMITS = (0.02, 1e6)
# Below this logarithm of x, the leading power of the cdf has all of its digits.
_LOG_NEGLIGIBLE = -100


def _matching_shape(median: Array, a: Array | float) -> Array:
    """Return the ``b`` that gives this median."""

    def excess(log_b: Array) -> Array:
        return special.betainc(a, np.exp(log_b), median) - 0.5

    low, high = np.log(_LIMITS)
    return np.exp(find_root(excess, low, high, 0 * median, tolerance=1e-9).x)


class Beta(BuiltIn):
    name = "beta"
    parameters = (Parameter("a", 0, limits=_LIMITS), Parameter("b", 0, limits=_LIMITS))
    rough_guess = True

    def support(self, a: Array, b: Array) -> tuple[float, float]:
        return 0.0, 1.0

    def logpdf(self, x: Array, a: Array, b: Array) -> Array:
        return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b)

    def cdf(self, x: Array, a: Array, b: Array) -> Array:
        return special.betainc(a, b, x)

    def sf(self, x: Array, a: Array, b: Array) -> Array:
        return special.betaincc(a, b, x)

    def ppf(self, q: Array, a: Array, b: Array) -> Array:
        return special.betaincinv(a, b, q)

    def isf(self, q: Array, a: Array, b: Array) -> Array:
        return special.betainccinv(a, b, q)

    def score(self, x: Array, a: Array, b: Array) -> tuple[Array, Array]:
        return self._log_score(np.log(x), np.log1p(-x), a, b)

    def distribution(self, a: Array, b: Array) -> Frozen:
        return stats.beta(a, b)

    def _log_score(
        self, log_x: Array, log_rest: Array, a: Array, b: Array
    ) -> tuple[Array, Array]:
        both = special.digamma(a + b)
        return log_x + (both - special.digamma(a)), log_rest + (
            both - special.digamma(b)
        )

    def quantile_score(
        self, below: Array, above: Array, a: Array, b: Array
    ) -> tuple[Array, Array]:
        # With a small b, much of the mass is closer to 1 than a float can say, so
        # solve for whichever of x and 1 - x is the smaller.
        flip = below > special.betainc(a, b, 0.5)
        near, far = np.where(flip, b, a), np.where(flip, a, b)
        inner, outer = np.where(flip, above, below), np.where(flip, below, above)
        small = np.where(
            inner < 0.5,
            special.betaincinv(near, far, inner),
            special.betainccinv(near, far, outer),
        )
        # Where it underflows, the cdf is a pure power.
        power = (np.log(inner * near) + special.betaln(a, b)) / near
        logs = np.where(power < _LOG_NEGLIGIBLE, power, np.log(small)), np.log1p(-small)
        return self._log_score(np.where(flip, *logs[::-1]), np.where(flip, *logs), a, b)

    def guess_shapes(self, data: Data, fixed: Mapping[str, float]) -> dict[str, Array]:
        median = data.median
        if "a" in fixed:
            return {"b": _matching_shape(median, fixed["a"])}
        if "b" in fixed:
            return {"a": _matching_shape(1 - median, fixed["b"])}
        # Seen from the nearer end, the data are about gamma distributed.
        flip = median > 0.5
        logs = data.map(lambda x: np.where(flip, -log_positive(1 - x), log_positive(x)))
        to_end = np.where(flip, 1 - median, median)
        near = np.clip(gamma_shape(logs.spread) * (1 - to_end), *_LIMITS)
        # Both must shrink if the larger is past its limit, or the median would move.
        near = np.clip(_LIMITS[1] * to_end / (1 - to_end), _LIMITS[0], near)
        far = _matching_shape(to_end, near)
        return {"a": np.where(flip, far, near), "b": np.where(flip, near, far)}
