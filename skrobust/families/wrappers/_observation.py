"""The base of the models that tell how another model's values were recorded."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy import special

from skrobust._numerics import INWARDS, just_below
from skrobust._typing import Array, Frozen, PerColumn
from skrobust.families._base import Family
from skrobust.families._model import Model

INFINITY = np.array([[np.inf]])
# A confidence limit of the share of zeros lies at most this many times as far from the
# estimate as the plain Wald limit does.
_MOST_SKEW = 1.5


class Wrapper(Family):
    """The public family that declares an observation model around ``family``."""

    family: object

    @abstractmethod
    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        """Return the model around ``inner``.

        With ``prune``, limits outside the support of ``inner`` are dropped.
        """


class ObservationModel(Model):
    """The distribution of what is recorded, when the latent value follows ``inner``.

    A subclass defines ``support``, ``logpdf``, ``score``, ``interval`` and ``quantile``
    by those of the inner model, and all else follows from them. Limits and grids have
    the unit of the data, so ``z`` is the recorded value itself. Scores stay in
    ``units``.
    """

    recorded = True

    def __init__(
        self,
        family: Wrapper,
        inner: Model,
        fixed: Mapping[str, float],
        *settings: float,
    ) -> None:
        names = {parameter.name for parameter in family.parameters}
        super().__init__(family, {k: v for k, v in fixed.items() if k in names})
        self.inner, self.traits = inner, inner.traits
        self.nonpivotal = self.free
        self.step, self.has_atoms = inner.step, inner.has_atoms
        self.truncated, self.thresholds = inner.truncated, inner.thresholds
        self.key = (type(self), inner.key, *settings, *self.fixed.items())

    @property
    def latent(self) -> Model:
        return self.inner.latent

    @property
    def base(self) -> Model:
        return self.inner.base

    def distribution(self, *params: PerColumn) -> Frozen:
        return self.latent.family.distribution(*params)

    def standard_params(self, params: Array) -> Array:
        return params.copy()

    def limit_advice(self, params: Array) -> str:
        return self.inner.limit_advice(params)

    def record(self, x: Array) -> Array:
        return self.inner.record(x)

    def stands_for(self, x: Array) -> tuple[Array, Array]:
        return self.inner.stands_for(x)

    def off_grid(self, x: Array) -> Array:
        return self.inner.off_grid(x)

    def standardize(self, x: Array, params: Array) -> Array:
        return self.record(x)

    def restore(self, z: Array, params: Array) -> Array:
        return z

    def ends(self, params: Array) -> Array:
        return self.support(params)

    def density(self, z: Array, params: Array) -> Array:
        return np.exp(self.logpdf(z, params))

    def span(self, params: Array, tail: float = 1e-15) -> Array:
        return self.probit_quantile(special.ndtri(tail) * INWARDS, params)

    def cdf(self, z: Array, params: Array) -> Array:
        mass = self.interval(-INFINITY, z, params, scores=False)
        return mass.probability + _nan_where_missing(z)

    def sf(self, z: Array, params: Array) -> Array:
        mass = self.interval(z, INFINITY, params, scores=False)
        return mass.probability + _nan_where_missing(z)

    def below(self, z: Array, params: Array) -> Array:
        return self.cdf(just_below(z), params)

    def ppf(self, q: Array | float, params: Array) -> Array:
        q = np.atleast_2d(q) + np.zeros((len(params), 1))
        return self.quantile(q, 1 - q, params)

    def probit_score(self, t: Array, params: Array) -> list[Array]:
        return self.score(self.probit_quantile(t, params), params)

    def atoms(self) -> list[float]:
        """Return the values that have a probability of their own in a density."""
        return self.inner.atoms() if isinstance(self.inner, ObservationModel) else []

    def inclusion_probability(self, params: Array) -> Array | float:
        return self.inner.inclusion_probability(params[:, : len(self.inner.names)])

    def informative(self, params: Array) -> Array:
        return self.inner.informative(params[:, : len(self.inner.names)])

    def displace(self, params: Array, step: Array) -> Array:
        moved, base = super().displace(params, step), self.base
        if base.free_shift:
            own = params[:, : len(base.names)], step[:, : len(base.free)]
            moved[:, : len(base.names)] = base.displace(*own)
        if self.shared_zeros:
            # Beside the family's own zeros, a share near 0 keeps a large error.
            change = (moved - params)[:, -1]
            most = _MOST_SKEW * abs(step[:, -1])
            moved[:, -1] = params[:, -1] + np.clip(change, -most, most)
        return moved

    def breaks(self, params: Array) -> Array:
        x = np.array([[*self.atoms(), *self.thresholds[np.isfinite(self.thresholds)]]])
        moving = self.base.jumps(params[:, : len(self.base.names)])
        x = np.hstack([x.repeat(len(params), axis=0), moving]) if moving.size else x
        edges = np.hstack([just_below(x), x])
        below, above = self.cdf(edges, params), self.sf(edges, params)
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))

    def inner_quantile(self, below: Array, above: Array, params: Array) -> Array:
        """Return the inner model's quantiles, as data."""
        below, above = np.clip(below, 0.0, 1.0), np.clip(above, 0.0, 1.0)
        return self.inner.restore(self.inner.quantile(below, above, params), params)


def _nan_where_missing(z: Array) -> Array:
    return np.where(np.isnan(z), np.nan, 0.0)
