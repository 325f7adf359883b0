"""Values that are seen only between two limits.

With ``P`` the inner model's probability of that range, the density is ``f(x) / P``,
and the score is the inner score less its mean over the range.
"""

from collections.abc import Mapping

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.families._interval_mass import IntervalMass
from skrobust.families._model import Model
from skrobust.families.wrappers._observation import ObservationModel, Wrapper


class TruncatedModel(ObservationModel):
    """The inner model, given that the value lies in a closed range."""

    def __init__(
        self, family: Wrapper, inner: Model, fixed: Mapping[str, float], limits: Array
    ) -> None:
        super().__init__(family, inner, fixed, *limits)
        self.limits, self.truncated = limits, True
        self._range = just_below(limits[:1, None]), limits[1:, None]

    def support(self, params: Array) -> Array:
        return np.clip(self.inner.support(params), *self.limits)

    def inclusion_probability(self, params: Array) -> Array:
        own = self.inner.interval(*self._range, params, scores=False).probability
        return own * self.inner.inclusion_probability(params)

    def logpdf(self, x: Array, params: Array) -> Array:
        seen = self.inner.interval(*self._range, params, scores=False).probability
        value = self.record(x)
        unseen = (value < self.limits[0]) | (value > self.limits[1])
        return np.where(unseen, -np.inf, self.inner.logpdf(x, params) - np.log(seen))

    def score(self, z: Array, params: Array) -> list[Array]:
        # A value past a limit is a gross error. Its own score says so if it is far out.
        own = self.inner.score_of(z, params)
        seen = self.inner.interval(*self._range, params)
        return [a - b for a, b in zip(own, seen.scores, strict=True)]

    def interval(
        self, low: Array, high: Array, params: Array, *, scores: bool = True
    ) -> IntervalMass:
        overlap = (low < self._range[1]) & (high > self._range[0])
        low, high = (
            np.where(overlap, np.clip(end, *self._range), end) for end in (low, high)
        )
        own = self.inner.interval(low, high, params, scores=scores)
        seen = self.inner.interval(*self._range, params, scores=scores)
        means = [a - b for a, b in zip(own.scores, seen.scores, strict=True)]
        return IntervalMass(
            np.minimum(overlap * own.probability / seen.probability, 1.0), means
        )

    def quantile(self, below: Array, above: Array, params: Array) -> Array:
        edges = np.array([[-np.inf, *np.ravel(self._range), np.inf]])
        parts = self.inner.interval(edges[:, :-1], edges[:, 1:], params, scores=False)
        under, seen, over = parts.probability.T[..., None]
        x = self.inner_quantile(under + below * seen, over + above * seen, params)
        return np.clip(x, *self.limits)
