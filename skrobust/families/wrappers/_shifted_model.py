"""The model of ``shift + Y``, for a positive ``Y`` from a family with a scale.

The support moves with the shift, and for a Weibull or gamma shape up to 2 the shift's
Fisher information is infinite. So values below a low quantile ``c`` of the model are
taken as left-censored there: all of them get the mean score of that range,
``d log F(c) / d theta``. That score has mean 0 and a finite variance for any shape. The
optimal curve for it is the best of those that are constant below ``c``.

On the irregular likelihood, see Smith (1985), Maximum likelihood estimation in a class
of nonregular cases. Biometrika 72, 67-90.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from skrobust._typing import Array, Value
from skrobust.families._interval_mass import IntervalMass
from skrobust.families._model import Model
from skrobust.families._traits import FamilyTraits
from skrobust.families.wrappers._observation import Wrapper

# The share of the model that is taken as censored. A smaller one places the shift more
# precisely, but needs more values: this leaves two of a hundred.
_CENSORED = 0.02
# A step is taken in two quantiles and the shapes: that one, and one in the bulk.
_ANCHORS = np.array([_CENSORED, 0.7])


class _Traits(FamilyTraits):
    limit_advice = (
        "Data that are not skewed to the right do not determine a shift. Fix it, or "
        "fit a family without one, such as 'normal'."
    )

    def __init__(self, inner: FamilyTraits) -> None:
        self.inner = inner

    def sf(self, x: Array, *params: Value, **_: Value) -> Array | None:
        return self.inner.sf(x - params[-1], *params[:-1])


class ShiftedModel(Model):
    """A model whose location is its last parameter, and the end of its support."""

    def __init__(
        self, family: Wrapper, inner: Model, fixed: Mapping[str, float]
    ) -> None:
        names = {parameter.name for parameter in family.parameters}
        super().__init__(family, {k: v for k, v in fixed.items() if k in names})
        self.formulas = self.traits = _Traits(inner.formulas)
        self.key = (type(self), inner.key, *self.fixed.items())
        self.free_shift = self.location in self.free

    def breaks(self, params: Array) -> Array:
        return np.full((len(params), int(self.free_shift)), special.ndtri(_CENSORED))

    def jumps(self, params: Array) -> Array:
        if not self.free_shift:
            return super().jumps(params)
        return self.restore(self.ppf(_CENSORED, params), params)

    def support(self, params: Array) -> Array:
        ends = self.restore(self.ends(params), params)
        return np.c_[np.nextafter(ends[:, 0], np.inf), ends[:, 1]]

    def raw_score(self, z: Array, params: Array) -> list[Array]:
        if not self.free_shift:
            return super().raw_score(z, params)
        limit, censored = self._censoring(params)
        exact = super().raw_score(np.maximum(z, limit), params)
        return [
            np.where(z < limit, *pair) for pair in zip(censored, exact, strict=True)
        ]

    def interval(
        self, low: Array, high: Array, params: Array, *, scores: bool = True
    ) -> IntervalMass:
        if not (scores and self.free_shift):
            return super().interval(low, high, params, scores=scores)
        whole = super().interval(low, high, params, scores=False)
        limit = self.jumps(params)
        censored = self._censoring(params)[1]
        rest = super().interval(np.maximum(low, limit), np.maximum(high, limit), params)
        share = np.where(low < limit, rest.probability / whole.probability, 1.0)
        means = [
            np.where(high <= limit, below, share * above + (1 - share) * below)
            for below, above in zip(censored, rest.scores, strict=True)
        ]
        return IntervalMass(whole.probability, means)

    def displace(self, params: Array, step: Array) -> Array:
        """Take a step that is linear in two quantiles.

        As the shape changes, shift and scale must follow a curve to stay on the data.
        """
        moved = super().displace(params, step)
        if not (self.shapes and self.free_shift and self.scale in self.free):
            return moved
        quantiles = partial(self.ppf, _ANCHORS)
        z, moves = quantiles(params), np.zeros((*params.T.shape, 1))
        moves[self.free] = step.T[..., None]
        change = moves[self.location] + z * moves[self.scale]
        for j in self.shapes:
            # A shape that has stopped at a limit moves the quantiles as if it had not.
            unit = self.axes[j].unit(params[:, j, None])
            change += self.shape_slope(quantiles, params, j, z) * moves[j] / unit
        width, new = np.diff(z)[:, 0], quantiles(moved)
        growth = np.exp(np.diff(change)[:, 0] / width)
        scale = self.scale_of(params) * growth * width / np.diff(new)[:, 0]
        lowest = self.restore(z + change, params)[:, 0]
        moved[:, self.scale] = self.scale_parameter(scale)
        moved[:, self.location] = lowest - scale * new[:, 0]
        return moved

    def _censoring(self, params: Array) -> tuple[Array, list[Array]]:
        """Return the censoring point as ``z``, and the mean score below it."""
        limit = self.ppf(_CENSORED, params)
        cdf, density = partial(self.cdf, limit), self.density(limit, params)
        slopes = {self.location: -density, self.scale: -density * limit}
        for j in self.shapes:
            unit = self.axes[j].unit(params[:, j, None])
            slopes[j] = self.shape_slope(cdf, params, j, cdf(params)) / unit
        return limit, [slopes[j] / _CENSORED for j in self.free]
