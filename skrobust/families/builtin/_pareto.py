"""The Pareto family above a known threshold."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from skrobust._typing import Array, Frozen
from skrobust.families._parameter import Parameter
from skrobust.families._traits import BuiltIn, Data


class Pareto(BuiltIn):
    name = "pareto"
    # The density jumps at the scale, so the model is not smooth in it.
    parameters = (
        Parameter("shape", 0, limits=(0.05, 1e6)),
        Parameter("scale", role="scale", known=1.0),
    )

    def support(self, shape: Array, scale: Array) -> tuple[Array, float]:
        return scale, np.inf

    def logpdf(self, x: Array, shape: Array, scale: Array) -> Array:
        return np.log(shape / scale) - (shape + 1) * np.log(x / scale)

    def cdf(self, x: Array, shape: Array, scale: Array) -> Array:
        return -np.expm1(-shape * np.log(x / scale))

    def sf(self, x: Array, shape: Array, scale: Array) -> Array:
        return (x / scale) ** -shape

    def ppf(self, q: Array, shape: Array, scale: Array) -> Array:
        return scale * np.exp(-np.log1p(-q) / shape)

    def isf(self, q: Array, shape: Array, scale: Array) -> Array:
        return scale * q ** (-1 / shape)

    def score(self, x: Array, shape: Array, scale: Array) -> tuple[Array, None]:
        return 1 / shape - np.log(x / scale), None

    def distribution(self, shape: Array, scale: Array) -> Frozen:
        return stats.pareto(shape, scale=scale)

    def guess_shapes(self, data: Data, fixed: Mapping[str, float]) -> dict[str, Array]:
        excess = data.map(lambda x: np.log(np.maximum(x / fixed["scale"], 1.0)))
        typical = np.where(excess.median > 0, excess.median, excess.spread)
        return {"shape": np.log(2) / typical}
