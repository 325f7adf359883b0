"""Censored and rounded values: each stands for an interval of latent ones.

The likelihood of such a value is the inner model's probability of its interval, and
its score is the mean of the inner score over that interval.
"""

from collections.abc import Mapping

import numpy as np

from skrobust._numerics import just_below, quiet
from skrobust._typing import Array
from skrobust.families._interval_mass import IntervalMass
from skrobust.families._model import Model
from skrobust.families.wrappers._observation import ObservationModel, Wrapper

# In steps. It allows for float32, and for a step that was printed with few digits.
_GRID_TOLERANCE = 0.05
# The relative error that a change of unit may leave in a value at a limit.
_LIMIT_RTOL = 1e-15
# A longer sample repeats few values, and it pays to evaluate each of them once.
_LONG_SAMPLE = 64


class Coarsened(ObservationModel):
    """A model whose values are a rising function of the inner model's."""

    def latent_bound(self, x: Array) -> Array:
        """Return the greatest inner value that is recorded as ``x`` or less."""
        raise NotImplementedError

    def support(self, params: Array) -> Array:
        return self.record(self.inner.support(params))

    def interval(
        self, low: Array, high: Array, params: Array, *, scores: bool = True
    ) -> IntervalMass:
        return self.inner.interval(
            self.latent_bound(low), self.latent_bound(high), params, scores=scores
        )

    def quantile(self, below: Array, above: Array, params: Array) -> Array:
        return self.record(self.inner_quantile(below, above, params))


class CensoredModel(Coarsened):
    """Values beyond a limit are recorded as that limit."""

    def __init__(
        self, family: Wrapper, inner: Model, fixed: Mapping[str, float], limits: Array
    ) -> None:
        super().__init__(family, inner, fixed, *limits)
        self.limits, self.has_atoms = limits, True
        self._inexact_forms = _inexact_forms(limits)

    def atoms(self) -> list[float]:
        return [*super().atoms(), *self.limits[np.isfinite(self.limits)]]

    def record(self, x: Array) -> Array:
        x = np.clip(self.inner.record(x), *self.limits)
        for limit, stored, atol in self._inexact_forms:
            x = np.where((x == stored) | (abs(x - limit) <= atol), limit, x)
        return x

    def stands_for(self, x: Array) -> tuple[Array, Array]:
        low, high = self.inner.stands_for(x)
        return np.where(x <= self.limits[0], -np.inf, low), np.where(
            x >= self.limits[1], np.inf, high
        )

    def off_grid(self, x: Array) -> Array:
        return self.inner.off_grid(x) & (self.limits[0] < x) & (x < self.limits[1])

    def latent_bound(self, x: Array) -> Array:
        return np.where(
            x < self.limits[0], -np.inf, np.where(x >= self.limits[1], np.inf, x)
        )

    def logpdf(self, x: Array, params: Array) -> Array:
        logs = self.inner.logpdf(x, params)
        for beyond, mass in self._beyond(self.record(x), params, scores=False):
            logs = np.where(beyond, np.log(mass.probability), logs)
        return logs

    def score(self, z: Array, params: Array) -> list[Array]:
        scores = self.inner.score_of(z, params)
        for beyond, mass in self._beyond(z, params, scores=True):
            scores = [
                np.where(beyond, *pair)
                for pair in zip(mass.scores, scores, strict=True)
            ]
        return scores

    def _beyond(
        self, x: Array, params: Array, *, scores: bool
    ) -> list[tuple[Array, IntervalMass]]:
        sides = x <= self.limits[0], x >= self.limits[1]
        return [
            (side, self.interval(just_below(limit), limit, params, scores=scores))
            for side, limit in zip(sides, self.limits[:, None, None], strict=True)
            if side.any() and np.isfinite(limit).all()
        ]


@quiet
def _inexact_forms(limits: Array) -> list[tuple[float, float, float]]:
    """Return each limit with its float32, and how far arithmetic may have moved it.

    Such a value may lie inside the limit, where it would pass for an exact one.
    """
    stored = limits.astype(np.float32).astype(float)
    stored = np.where(np.isclose(stored, limits, atol=0), stored, limits)
    rows = np.c_[limits, stored, _LIMIT_RTOL * abs(limits)][np.isfinite(limits)]
    return [tuple(row) for row in rows]


class RoundedModel(Coarsened):
    """Values are recorded as the nearest multiple of a step."""

    def __init__(
        self, family: Wrapper, inner: Model, fixed: Mapping[str, float], step: float
    ) -> None:
        super().__init__(family, inner, fixed, step)
        self.step, self.has_atoms = step, True

    def record(self, x: Array) -> Array:
        return self._multiple(np.ceil(x / self.step - 0.5))

    def stands_for(self, x: Array) -> tuple[Array, Array]:
        low, high = self.latent_bound(just_below(x)), self.latent_bound(x)
        return self.inner.stands_for(low)[0], self.inner.stands_for(high)[1]

    def off_grid(self, x: Array) -> Array:
        return abs(x - self.record(x)) > _GRID_TOLERANCE * self.step

    def latent_bound(self, x: Array) -> Array:
        count = np.round(x / self.step)
        return (count - (self._multiple(count) > x) + 0.5) * self.step

    def logpdf(self, x: Array, params: Array) -> Array:
        logs = np.log(
            self._rounding_interval(self.record(x), params, scores=False).probability
        )
        return np.where(
            np.isnan(x) | np.isnan(params).any(axis=1, keepdims=True), np.nan, logs
        )

    def score(self, z: Array, params: Array) -> list[Array]:
        return self._rounding_interval(self.record(z), params, scores=True).scores

    def _rounding_interval(
        self, x: Array, params: Array, *, scores: bool
    ) -> IntervalMass:
        if len(x) == 1 and x.size > _LONG_SAMPLE:
            distinct, place = np.unique(x, return_inverse=True)
            probability, means = self.interval(
                just_below(distinct[None]), distinct[None], params, scores=scores
            )
            return IntervalMass(
                probability[:, place.ravel()],
                [mean[:, place.ravel()] for mean in means],
            )
        return self.interval(just_below(x), x, params, scores=scores)

    def _multiple(self, count: Array) -> Array:
        # Dividing by 10 gives the float that is written 0.3, and 3 * 0.1 does not.
        parts = 1 / self.step
        return (count / parts if parts % 1 == 0 else count * self.step) + 0.0
