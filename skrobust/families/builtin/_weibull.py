"""The Weibull family."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from skrobust._typing import Array, Frozen
from skrobust.families._parameter import SCALE, Parameter
from skrobust.families._traits import Data, Positive
from skrobust.families.builtin._gamma import log_positive

# The median absolute deviation of the logarithm of an exponential variable.
_LOG_SPREAD = 0.767049


class Weibull(Positive):
    name = "weibull"
    parameters = (Parameter("shape", 0, limits=(0.05, 1e6)), SCALE)
    power_shape = "shape"

    def logpdf(self, x: Array, shape: Array, scale: Array) -> Array:
        log_hazard = shape * (np.log(x) - np.log(scale))
        return np.log(shape) - np.log(x) + log_hazard - np.exp(log_hazard)

    def cdf(self, x: Array, shape: Array, scale: Array) -> Array:
        return -np.expm1(-((x / scale) ** shape))

    def sf(self, x: Array, shape: Array, scale: Array) -> Array:
        return np.exp(-((x / scale) ** shape))

    def ppf(self, q: Array, shape: Array, scale: Array) -> Array:
        return scale * (-np.log1p(-q)) ** (1 / shape)

    def isf(self, q: Array, shape: Array, scale: Array) -> Array:
        return scale * (-np.log(q)) ** (1 / shape)

    def score(self, x: Array, shape: Array, scale: Array) -> tuple[Array, Array]:
        log_z = np.log(x / scale)
        excess = np.expm1(shape * log_z)
        return 1 / shape - log_z * excess, excess * (shape / scale)

    def distribution(self, shape: Array, scale: Array) -> Frozen:
        return stats.weibull_min(shape, scale=scale)

    def guess_shapes(self, data: Data, fixed: Mapping[str, float]) -> dict[str, Array]:
        return {"shape": _LOG_SPREAD / data.map(log_positive).spread}
