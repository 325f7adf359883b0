"""A family between two thresholds, and a generalized Pareto tail beyond each.

With the thresholds ``l`` and ``u``, the inner density ``f`` and the generalized Pareto
density ``g``, the density is::

    lower_share * g(l - x; lower_scale, lower_xi)       for x < l
    body_share * f(x) / P(l <= X <= u)                  for l <= x <= u
    upper_share * g(x - u; upper_scale, upper_xi)       for x > u

The excess of a count is a generalized Pareto value, rounded up. Since the thresholds
are fixed, the model is regular, and its score is that of a mixture whose components do
not overlap. See Scarrott and MacDonald (2012), REVSTAT 10, 33-60.
"""

from collections.abc import Mapping
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from scipy import stats

from skrobust._typing import Array
from skrobust.families._interval_mass import IntervalMass
from skrobust.families._model import Model
from skrobust.families._parameter import Parameter
from skrobust.families.builtin._extremes import GPD
from skrobust.families.wrappers._observation import ObservationModel, Wrapper

SIDES = ("lower", "upper")
# The model of an excess. Its parameters are (0, scale, xi).
EXCESS = Model(GPD(), {"loc": 0.0})
# The quantiles over which a moment of the body is summed.
_PROBITS = np.linspace(-8.0, 8.0, 801)
# A moment of counts is summed over so many of them. Past that, rounding up adds a half.
_COUNTS = 4096


def tail_parameters(side: str) -> tuple[Parameter, ...]:
    """Return the share, the scale and the shape of the lower or the upper tail."""
    return (
        Parameter(f"{side}_share", 0, 1, limits=(1e-9, 1 - 1e-9)),
        Parameter(f"{side}_scale", 0, limits=(1e-150, 1e150)),
        Parameter(f"{side}_xi", limits=EXCESS.axes[-1].range),
    )


class Tail(NamedTuple):
    """The excess of ``x`` over a threshold is ``sign * (x - threshold)``."""

    sign: float
    threshold: float
    first: int  # the place of the share among the parameters. Scale and xi follow.

    def share(self, params: Array) -> Array:
        """Return the probability of the tail, ``(p, 1)``."""
        return params[:, self.first, None]

    def excess_params(self, params: Array) -> Array:
        """Return the parameters of ``EXCESS``."""
        return np.c_[np.zeros(len(params)), params[:, self.first + 1 : self.first + 3]]

    def excess(self, x: Array) -> Array:
        """Return how far values lie beyond the threshold."""
        return self.sign * (x - self.threshold)


def tails_of(model: Model) -> list[Tail]:
    """Return the spliced tails of a model, which may have further wrappers."""
    return [
        Tail(sign, float(threshold), model.names.index(f"{side}_share"))
        for sign, side, threshold in zip((-1, 1), SIDES, model.thresholds, strict=True)
        if np.isfinite(threshold)
    ]


class SplicedModel(ObservationModel):
    """The mixture of ``body``, the inner model between the thresholds, and tails."""

    def __init__(
        self,
        family: Wrapper,
        inner: Model,
        body: Model,
        fixed: Mapping[str, float],
        thresholds: Array,
    ) -> None:
        super().__init__(family, inner, fixed, *thresholds)
        self.body, self.thresholds = body, thresholds
        self.tails = tails_of(self)

    @property
    def latent(self) -> Model:
        return self

    def limit_advice(self, params: Array) -> str:
        advice, own = [], self._body_params(params)
        if any(np.isin(own[:, j], self.axes[j].range).any() for j in self.inner.shapes):
            advice.append(self.inner.limit_advice(own))
        shapes = params[:, [tail.first + 2 for tail in self.tails]]
        if np.isin(shapes, EXCESS.axes[-1].range).any():
            advice.append(
                "A tail's xi is at its lower limit if the data end abruptly. Quantiles "
                "past the last value are then too far out."
            )
        return " ".join(advice)

    def support(self, params: Array) -> Array:
        ends = self.body.support(self._body_params(params))
        for tail in self.tails:
            longest = EXCESS.support(tail.excess_params(params))[:, 1]
            longest = np.ceil(longest) if self.discrete else longest
            ends[:, int(tail.sign > 0)] = tail.threshold + tail.sign * longest
        return ends

    def logpdf(self, x: Array, params: Array) -> Array:
        logs = self.body.logpdf(x, self._body_params(params))
        logs = logs + np.log(self._body_share(params))
        for tail in self.tails:
            y, own = tail.excess(x), tail.excess_params(params)
            if self.discrete:
                mass = EXCESS.interval(y - 1, y, own, scores=False).probability
                in_tail = np.log(mass * (y % 1 == 0))
            else:
                in_tail = EXCESS.logpdf(y, own)
            logs = np.where(y > 0, in_tail + np.log(tail.share(params)), logs)
        return logs

    def score(self, z: Array, params: Array) -> list[Array]:
        inside = np.clip(z, *self.thresholds)
        scores = [self.body.score(inside, self._body_params(params))]
        posteriors = [np.where(np.isnan(z), np.nan, z == inside)]
        for tail in self.tails:
            y, own = np.maximum(tail.excess(z), 0.0), tail.excess_params(params)
            posteriors.append(np.sign(y))
            scores.append(
                EXCESS.interval(np.ceil(y) - 1, np.ceil(y), own).scores
                if self.discrete
                else EXCESS.score_of(y, own)
            )
        return self._mixture_score(posteriors, scores, params)

    def interval(
        self, low: Array, high: Array, params: Array, *, scores: bool = True
    ) -> IntervalMass:
        if self.discrete:
            low, high = np.floor(low), np.floor(high)
        parts = [
            self.body.interval(low, high, self._body_params(params), scores=scores)
        ]
        masses = [self._body_share(params) * parts[0].probability]
        within = []
        for tail in self.tails:
            # Counts in (low, high] are those from low + 1 to high.
            near, far = (low, high) if tail.sign > 0 else (high, low)
            near, far = (
                np.maximum(tail.excess(end) - (self.discrete and tail.sign < 0), 0.0)
                for end in (near, far)
            )
            own = tail.excess_params(params)
            parts.append(EXCESS.interval(near, far, own, scores=scores))
            masses.append(tail.share(params) * parts[-1].probability)
            within.append(near > 0)
        total = np.sum(np.broadcast_arrays(*masses), axis=0)
        if not scores:
            return IntervalMass(total, [])
        # An interval without probability goes by the component in which it lies.
        within.insert(0, ~np.logical_or.reduce(np.broadcast_arrays(*within)))
        posteriors = [
            np.where(total > 0, mass / total, inside)
            for mass, inside in zip(masses, within, strict=True)
        ]
        means = [part.scores for part in parts]
        return IntervalMass(total, self._mixture_score(posteriors, means, params))

    def quantile(self, below: Array, above: Array, params: Array) -> Array:
        shares: list[Array | float] = [0.0, 0.0]
        for tail in self.tails:
            shares[tail.sign > 0] = tail.share(params)
        levels = (
            np.clip((level - share) / self._body_share(params), 0.0, 1.0)
            for level, share in zip((below, above), shares, strict=True)
        )
        x = self.body.quantile(next(levels), next(levels), self._body_params(params))
        for tail in self.tails:
            beyond = (above if tail.sign > 0 else below) / tail.share(params)
            own, level = tail.excess_params(params), np.minimum(beyond, 1.0)
            y = EXCESS.restore(EXCESS.quantile(1 - level, level, own), own)
            y = np.ceil(y) if self.discrete else y
            x = np.where(beyond < 1, tail.threshold + tail.sign * y, x)
        return x

    def moment(self, order: int, *values: float) -> float:
        """Return a raw moment of one member, which is infinite if it does not exist."""
        params = np.array([values], dtype=float)
        total = self._body_share(params).item() * self._body_moment(order, params)
        for tail in self.tails:
            _, scale, xi = tail.excess_params(params)[0]
            if order * xi >= 1:
                total += tail.sign**order * np.inf
                continue
            total += tail.share(params).item() * (
                _count_moment(order, tail, scale, xi)
                if self.discrete
                else _shifted_moment(order, tail.threshold, tail.sign * scale, xi)
            )
        return total

    def _body_moment(self, order: int, params: Array) -> float:
        own = self._body_params(params)
        ends = self.body.support(own)[0]
        if np.isinf(ends).any():  # A side without a tail keeps the family's.
            inner = self.inner.distribution(*own[0])
            if not np.isfinite(inner.moment(order)):
                return float(ends[np.isinf(ends)][0] ** order)
        x = self.body.probit_quantile(_PROBITS[None], own)[0]
        weights = stats.norm.pdf(_PROBITS)
        if self.discrete and x[-1] - x[0] < _COUNTS**2:
            x = np.arange(x[0], x[-1] + 1)
            weights = self.body.density(x[None], own)[0]
        return float(np.average(x**order, weights=weights))

    def _body_params(self, params: Array) -> Array:
        return params[:, : len(self.inner.names)]

    def _body_share(self, params: Array) -> Array:
        return np.maximum(1 - sum(tail.share(params) for tail in self.tails), 1e-300)

    def _mixture_score(
        self, posteriors: list[Array], scores: list[list[Array]], params: Array
    ) -> list[Array]:
        """Weigh the score of the body and of each tail by its posterior probability."""

        def weighted(posterior: Array, score: Array) -> Array:
            return np.where(posterior == 0, 0.0, posterior * score)

        found = {
            j: weighted(posteriors[0], score)
            for j, score in zip(self.inner.free, scores[0], strict=True)
        }
        for tail, posterior, (scale, xi) in zip(
            self.tails, posteriors[1:], scores[1:], strict=True
        ):
            j, body = tail.first, posteriors[0] / self._body_share(params)
            found[j] = posterior / tail.share(params) - body
            found[j + 1] = weighted(posterior, scale) / params[:, j + 1, None]
            found[j + 2] = weighted(posterior, xi)
        return [found[j] for j in self.free]


def _shifted_moment(order: int, origin: float, scale: float, xi: float) -> float:
    """Return that of ``origin + scale * Y``, where ``E Y^j = j! / prod(1 - i xi)``."""
    return sum(
        comb(order, j)
        * origin ** (order - j)
        * scale**j
        * factorial(j)
        / float(np.prod(1 - xi * np.arange(1, j + 1)))
        for j in range(order + 1)
    )


def _count_moment(order: int, tail: Tail, scale: float, xi: float) -> float:
    """Sum over the first counts. The excess over the last is generalized Pareto."""
    y = np.arange(_COUNTS + 1.0)
    survival, x = stats.genpareto.sf(y, xi, scale=scale), tail.threshold + tail.sign * y
    origin, scale = x[-1] + tail.sign / 2, tail.sign * (scale + xi * _COUNTS)
    rest = survival[-1] * _shifted_moment(order, origin, scale, xi)
    return float(-np.diff(survival) @ x[1:] ** order + rest)
