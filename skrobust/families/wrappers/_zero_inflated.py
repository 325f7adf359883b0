"""Values that are 0 with a probability of their own.

With the share ``w`` of extra zeros, ``P(B) = w * [0 in B] + (1 - w) * P_inner(B)``.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.families._interval_mass import IntervalMass
from skrobust.families._model import Model
from skrobust.families._parameter import Parameter
from skrobust.families.wrappers._observation import ObservationModel, Wrapper

ZERO_SHARE = Parameter("zero_share", 0, 1, limits=(1e-6, 1 - 1e-6))
_ZERO = np.zeros((1, 1))


class ZeroInflatedModel(ObservationModel):
    """A mixture of 0 and the inner model. The share of 0 is the last parameter."""

    family: Wrapper

    def __init__(
        self, family: Wrapper, inner: Model, fixed: Mapping[str, float]
    ) -> None:
        super().__init__(family, inner, fixed)
        self.has_atoms = True

    @cached_property
    def latent(self) -> Model:
        return (
            self.family._wrap(self.inner.latent, self.fixed)
            if self.inner.recorded
            else self
        )

    def atoms(self) -> list[float]:
        return [*super().atoms(), 0.0]

    def limit_advice(self, params: Array) -> str:
        advice = []
        if any(
            np.isin(params[:, j], self.axes[j].range).any() for j in self.inner.shapes
        ):
            advice.append(self.inner.limit_advice(params[:, :-1]))
        if (params[:, -1] == self.axes[-1].range[0]).any():
            advice.append("There are no extra zeros: fit without ZeroInflated.")
        return " ".join(advice)

    def informative(self, params: Array) -> Array:
        return (1 - params[:, -1]) * super().informative(params)

    def record(self, x: Array) -> Array:
        return np.where(x == 0, 0.0, self.inner.record(x))

    def support(self, params: Array) -> Array:
        return np.clip(
            self.inner.support(params[:, :-1]), [-np.inf, 0.0], [0.0, np.inf]
        )

    def logpdf(self, x: Array, params: Array) -> Array:
        zero = self.interval(just_below(_ZERO), _ZERO, params, scores=False).probability
        others = self.inner.logpdf(x, params[:, :-1]) + np.log1p(-params[:, -1:])
        return np.where(self.record(x) == 0, np.log(zero), others)

    def score(self, z: Array, params: Array) -> list[Array]:
        zeros = z == 0
        # The inner score may have a pole at 0, where capping it is slow.
        others = self.inner.score_of(np.where(zeros, 1.0, z), params[:, :-1])
        others += [np.where(np.isnan(z), np.nan, -1 / (1 - params[:, -1:]))]
        at_zero = self.interval(just_below(_ZERO), _ZERO, params).scores
        return [np.where(zeros, *pair) for pair in zip(at_zero, others, strict=False)]

    def cdf(self, z: Array, params: Array) -> Array:
        share, inner = params[:, -1:], params[:, :-1]
        standard = z if self.inner.recorded else self.inner.standardize(z, inner)
        own = self.inner.cdf(standard, inner)
        return (z >= 0) * share + (1 - share) * own

    def interval(
        self, low: Array, high: Array, params: Array, *, scores: bool = True
    ) -> IntervalMass:
        share, has_zero = params[:, -1:], (low < 0) & (high >= 0)
        own = self.inner.interval(low, high, params[:, :-1], scores=scores)
        probability = has_zero * share + (1 - share) * own.probability
        if not scores:
            return IntervalMass(probability, [])
        # The posterior probability that a value of the interval is no extra zero.
        part = np.where(has_zero, (1 - share) * own.probability / probability, 1.0)
        last = np.where(has_zero, (1 - own.probability) / probability, -1 / (1 - share))
        return IntervalMass(
            probability, [*(part * mean for mean in own.scores), last][: len(self.free)]
        )

    def quantile(self, below: Array, above: Array, params: Array) -> Array:
        share = params[:, -1:]
        negative = below < self.below(_ZERO, params)
        positive = above < self.sf(_ZERO, params)
        below, above = below - share * positive, above - share * negative
        x = self.inner_quantile(
            below / (1 - share), above / (1 - share), params[:, :-1]
        )
        return np.where(negative | positive, x, 0 * share)
