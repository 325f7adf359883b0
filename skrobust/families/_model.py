"""A family with its fixed parameters, made safe to evaluate anywhere."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from skrobust._numerics import EVERYTHING, last_float, quiet
from skrobust._typing import Array, Frozen, PerColumn
from skrobust.families._base import Family
from skrobust.families._interval_mass import IntervalMass, interval_mass
from skrobust.families._space import ParameterSpace
from skrobust.families._traits import FamilyTraits

# Scores are capped below this, so that they can be multiplied and squared.
_LARGEST_SCORE = 1e100
# Arbitrary places on a parameter's unbounded axis, at which supports are compared.
_TRIAL_PLACES = np.array([-0.37, 0.23, 1.11])


class Model(ParameterSpace):
    """What the other layers know of a family.

    Shapes, here and in every layer above: ``p`` columns, ``n`` values in each, ``K``
    parameters of which ``k`` are free. ``params`` is ``(p, K)``, data are ``(p, n)``,
    and a function of data with ``k`` components is a list of ``(p, n)`` arrays.

    ``z`` stands for standardized data, with location 0 and scale 1. Methods that take
    or return ``z`` read only the shapes in ``params``, and their scores are in the
    parameters' :meth:`units`. No step then depends on the unit of the data.
    """

    # Whether this is an `ObservationModel`: censored, truncated, rounded, zero-inflated
    # or spliced. Those are not equivariant.
    recorded = False
    # Whether some of those values are never seen.
    truncated = False
    # The thresholds beyond which the tails are spliced on.
    thresholds = EVERYTHING
    # Whether the support starts at the last parameter, which is estimated.
    free_shift = False

    def __init__(self, family: Family, fixed: Mapping[str, float]) -> None:
        self.family, self.name = family, family.name
        # A wrapper has no closed forms of its own, but takes the inner `traits`.
        self.formulas = family if isinstance(family, FamilyTraits) else FamilyTraits()
        super().__init__(family.parameters, fixed, self.formulas)
        self.discrete = self.has_atoms = family.discrete
        # The spacing of the values if they lie on a grid, and else 0.
        self.step = float(family.discrete)
        # The free parameters that standardizing does not remove: the distribution of
        # the score, and so the curve in standard units, depends on them.
        self.nonpivotal = self.shapes
        # A user's family may have any state, so it shares no cache entry.
        identity = self.formulas.identity()
        self.key: Hashable = (identity or object(), *fixed.items())

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.key == other.key

    @property
    def latent(self) -> "Model":
        """The model of the quantity itself, before it was recorded."""
        return self

    @property
    def base(self) -> "Model":
        """The model within all wrappers. Its parameters are the first ones."""
        return self

    @property
    def inflated(self) -> bool:
        """Whether the last parameter is a share of extra zeros."""
        return self.recorded and self.names[-1] == "zero_share"

    @property
    def free_zeros(self) -> bool:
        """Whether the share of extra zeros is estimated."""
        return self.inflated and self.names[-1] in self.free_names

    @property
    def shared_zeros(self) -> bool:
        """Whether extra zeros are estimated beside zeros of the inner family."""
        return self.free_zeros and bool(self.step)

    def standard_params(self, params: Array) -> Array:
        """Return a copy of the parameters for which the data are ``z``."""
        params = params.copy()
        for j, value in ((self.location, 0.0), (self.scale, self.scale_parameter(1.0))):
            if j is not None:
                params[:, j] = value
        return params

    def standard(self, params: Array) -> list[Array | float]:
        """Return the family's arguments at location 0 and scale 1."""
        return [
            0.0
            if j == self.location
            else self.scale_parameter(1.0)
            if j == self.scale
            else params[:, j, None]
            for j in range(len(self.names))
        ]

    def limit_advice(self, params: Array) -> str:
        """Return what to do about those of these estimates that are at a limit."""
        return self.traits.limit_advice

    # Data

    def record(self, x: Array) -> Array:
        """Return the values that would be written down for these."""
        return x

    def stands_for(self, x: Array) -> tuple[Array, Array]:
        """Return the least and the greatest latent value behind each recorded one."""
        return x, x

    def off_grid(self, x: Array) -> Array:
        """Tell which values are not multiples of ``step``."""
        return x > np.floor(x)

    def standardize(self, x: Array, params: Array) -> Array:
        """Return ``z``."""
        x = self.formulas.transform(x)
        if self.location is not None:
            x = x - params[:, self.location, None]
        if self.scale is not None:
            x = x / self.scale_of(params)[:, None]
        return self.formulas.inverse_transform(x)

    def restore(self, z: Array, params: Array) -> Array:
        """Invert :meth:`standardize`."""
        z = self.formulas.transform(z)
        if self.scale is not None:
            z = z * self.scale_of(params)[:, None]
        if self.location is not None:
            z = z + params[:, self.location, None]
        return self.formulas.inverse_transform(z)

    def ends(self, params: Array) -> Array:
        """Return the ends of the support of ``z``, ``(p, 2)``."""
        ends = np.empty((len(params), 2))
        ends[:, :1], ends[:, 1:] = self.family.support(*self.standard(params))
        return ends

    def support(self, params: Array) -> Array:
        """Return the lowest and the highest possible value of the data, ``(p, 2)``.

        An end at which the score or the log density is not finite, such as the gamma's
        0, is left out.
        """
        ends = self.ends(params)
        if not np.isfinite(ends).any():
            return ends
        safe = np.where(np.isfinite(ends), ends, 0.0)
        terms = self.raw_score(safe, params)
        if not self.discrete:  # A count's mass may merely have underflowed.
            terms.append(self.family.logpdf(safe, *self.standard(params)))
        excluded = np.isfinite(ends) & ~_is_moderate(terms)
        ends = self.restore(ends, params)
        return np.where(excluded, np.nextafter(ends, -EVERYTHING), ends)

    @property
    def outer_support(self) -> tuple[float, float]:
        """The ends of :meth:`support` that no free parameter moves, else infinity."""
        low, high, _ = _compare_supports(self)
        return low, high

    @property
    def moving_support(self) -> bool:
        """Whether a free parameter moves an end of the support."""
        *_, moving = _compare_supports(self)
        return moving

    # The distribution

    def distribution(self, *params: PerColumn) -> Frozen:
        """Return the distribution of the quantity itself, frozen for SciPy."""
        return self.family.distribution(*params)

    def logpdf(self, x: Array, params: Array) -> Array:
        """Return the log density of data, with -inf at impossible values."""
        low, high = self.support(params).T[..., None]
        density = self.family.logpdf(np.clip(x, low, high), *params.T[..., None])
        impossible = (x < low) | (x > high) | np.isnan(density)
        if self.discrete:
            impossible |= x != np.floor(x)
        unknown = np.isnan(x) | np.isnan(params).any(axis=1, keepdims=True)
        return np.where(unknown, np.nan, np.where(impossible, -np.inf, density))

    def density(self, z: Array, params: Array) -> Array:
        """Return the density, or the probability of a count, at possible ``z``."""
        return np.exp(self.family.logpdf(z, *self.standard(params)))

    def span(self, params: Array, tail: float = 1e-15) -> Array:
        """Return counts ``(p, 2)`` beyond which about ``tail`` is left on each side."""
        args = self.standard(params)
        if known := self.formulas.span(tail, *args):
            return np.concatenate(known, axis=1)
        median, (low, high) = self.ppf(0.5, params), self.ends(params).T[..., None]
        distance = np.ceil(2.0 ** np.arange(1.5, 53.5, 0.25))
        distance = distance[
            : 1 + np.searchsorted(distance, np.max(high - low, initial=0))
        ]
        ends = []
        for side in (-1, 1):
            x = np.clip(median + side * distance, low, high)
            # The mass beyond a point is at most about its own times its distance.
            heavy = self.density(x, params) * distance > tail
            last = (heavy * np.arange(1, len(distance) + 1)).max(axis=1, keepdims=True)
            ends.append(np.take_along_axis(x, np.minimum(last, len(distance) - 1), 1))
        return np.concatenate(ends, axis=1)

    def cdf(self, z: Array, params: Array) -> Array:
        """Return the cdf at any ``z``."""
        args = self.standard(params)
        low, high = self.family.support(*args)
        if self.discrete:
            z = np.floor(z)
        inside = (z >= low if self.discrete else z > low) & (z < high)
        if inside.all():
            return self.family.cdf(z, *args)
        filler = np.clip(1.0, low, high)
        value = self.family.cdf(np.where(inside, z, filler), *args)
        return np.where(inside, value, np.where(np.isnan(z), np.nan, z >= high))

    def sf(self, z: Array, params: Array) -> Array:
        """Return 1 - cdf, accurately where the family has a formula for it."""
        args = self.standard(params)
        low, high = self.family.support(*args)
        z = np.floor(z) if self.discrete else z
        inside = (z >= low if self.discrete else z > low) & (z < high)
        known = self.formulas.sf(np.where(inside, z, np.clip(1.0, low, high)), *args)
        if known is None:
            return 1 - self.cdf(z, params)
        return np.where(inside, known, np.where(np.isnan(z), np.nan, z < high))

    def interval(
        self, low: Array, high: Array, params: Array, *, scores: bool = True
    ) -> IntervalMass:
        """Return the probability of data in ``(low, high]``, and their mean score."""
        return interval_mass(self, low, high, params, scores)

    def inclusion_probability(self, params: Array) -> Array | float:
        """Return the probability ``(p, 1)`` that a value is not lost to truncation."""
        return 1.0

    def informative(self, params: Array) -> Array:
        """Return the share ``(p,)`` of values that are not extra zeros."""
        return np.ones(len(params))

    def breaks(self, params: Array) -> Array:
        """Return the probits ``(p, m)`` at which a continuous model's score jumps."""
        return np.empty((len(params), 0))

    def jumps(self, params: Array) -> Array:
        """Return the values ``(p, m)`` at which the score jumps, if they can move."""
        return np.empty((len(params), 0))

    def below(self, z: Array, params: Array) -> Array:
        """Return the probability of a value less than ``z``."""
        return self.cdf(np.ceil(z) - 1 if self.discrete else z, params)

    def cdf_limits(self, x: Array, params: Array) -> tuple[Array, Array]:
        """Return the cdf just before and at data. They differ at an atom."""
        z = self.standardize(x, params)
        at = self.cdf(z, params)
        return (self.below(z, params) if self.has_atoms else at), at

    def ppf(self, q: Array | float, params: Array) -> Array:
        """Return quantiles of ``z``, ``(p, n)``."""
        q = np.atleast_2d(q)
        z = self.family.ppf(q, *self.standard(params))
        return z + np.zeros((len(params), 1))

    def smooth_ppf(self, q: Array, params: Array) -> Array:
        """Return quantiles that are smooth in the shapes, and linear in the others.

        They lie on the axis of location and scale. On a lattice each count's mass is
        spread over the unit interval below it, so rounding up gives :meth:`ppf`.
        """
        z = self.ppf(q, params)
        if self.discrete:
            z = z - np.clip((self.cdf(z, params) - q) / self.density(z, params), 0, 1)
        return self.formulas.transform(z)

    def probit_quantile(self, t: Array, params: Array) -> Array:
        """Return the ``z`` whose cdf is ``ndtr(t)``, accurately in both tails."""
        t = t + np.zeros((len(params), 1))
        return self.quantile(special.ndtr(t), special.ndtr(-t), params)

    def quantile(self, below: Array, above: Array, params: Array) -> Array:
        """Return the ``z`` with these probabilities below and above it, ``(p, n)``.

        They add up to 1. The smaller is inverted, since it has more digits.
        """
        z, left = np.empty(below.shape), below <= above
        for side, tail, invert in (
            (left, below, self.family.ppf),
            (~left, above, self.family.isf),
        ):
            rows = params[np.nonzero(side)[0]]
            z[side] = invert(tail[side][:, None], *self.standard(rows))[:, 0]
        return z

    def score(self, z: Array, params: Array) -> list[Array]:
        """Return the score, finite for any ``z`` but NaN.

        Off the support, and where it would overflow, it keeps its last value.
        """
        low, high = self.family.support(*self.standard(params))
        if (np.isfinite(low) | np.isfinite(high)).any():
            if not self.discrete:
                low, high = np.nextafter(low, np.inf), np.nextafter(high, -np.inf)
            z = np.clip(z, low, high)
        scores = self.raw_score(z, params)
        if not z.size or all(max(s.max(), -s.min()) < _LARGEST_SCORE for s in scores):
            return scores
        overflowed = ~_is_moderate(scores) & ~np.isnan(z)
        rows = np.flatnonzero(overflowed.any(axis=1) & ~np.isnan(params).any(axis=1))
        if len(rows):
            median, *ends = _moderate_range(self, params[rows].tobytes()).T[..., None]
            z = np.broadcast_to(z, overflowed.shape)[rows]
            capped = self.raw_score(np.where(z < median, *ends), params[rows])
            scores = [np.array(score) for score in scores]
            for score, patch in zip(scores, capped, strict=True):
                score[rows] = np.where(overflowed[rows], patch, score[rows])
        return scores

    def score_of(self, x: Array, params: Array) -> list[Array]:
        """Return the :meth:`score` of data."""
        return self.score(self.standardize(x, params), params)

    def probit_score(self, t: Array, params: Array) -> list[Array]:
        """Return the score at :meth:`probit_quantile`."""
        args = self.standard(params)
        scores = self.formulas.quantile_score(special.ndtr(t), special.ndtr(-t), *args)
        if scores is None:
            return self.score(self.probit_quantile(t, params), params)
        return self._select(scores)

    def raw_score(self, z: Array, params: Array) -> list[Array]:
        """Return the score on the support, where it may overflow."""
        return self._select(self.family.score(z, *self.standard(params)))

    def _select(self, scores: Sequence[Any]) -> list[Array]:
        return [scores[j] for j in self.free]


def _is_moderate(scores: Sequence[Array]) -> Array:
    """Tell where all components are numbers below the largest score."""
    return np.logical_and.reduce([abs(score) < _LARGEST_SCORE for score in scores])


@lru_cache(maxsize=16)
def _moderate_range(model: Model, packed: bytes) -> Array:
    """Return the median, and the range on which the score is moderate, ``(p, 3)``.

    The blocks of a long sample share this.
    """
    params = np.frombuffer(packed).reshape(-1, len(model.names))

    def moderate(z: Array) -> Array:
        return _is_moderate(
            model.raw_score(np.trunc(z) if model.discrete else z, params)
        )

    median = model.ppf(0.5, params)
    ends = last_float(moderate, median, model.ends(params))
    return np.concatenate([median, np.trunc(ends) if model.discrete else ends], axis=1)


@lru_cache(maxsize=128)
@quiet
def _compare_supports(model: Model) -> tuple[float, float, bool]:
    """Return the ends of the support that stay put, and whether any end moves."""
    # Each parameter gets its own values, or ratios of them would seem constant.
    values = {
        model.names[j]: model.axes[j].from_unbounded(_TRIAL_PLACES * np.sqrt(j + 1))
        for j in model.free
    }
    supports = model.support(model.assemble(values, len(_TRIAL_PLACES)))
    supports = supports[~np.isnan(supports).any(axis=1)]
    if len(supports) < 2:
        return -np.inf, np.inf, True
    steady = np.isclose(supports, supports[0], rtol=1e-12, atol=1e-300).all(axis=0)
    widest = [supports[:, 0].min(), supports[:, 1].max()]
    low, high = np.where(steady, widest, EVERYTHING)
    return float(low), float(high), not steady.all()
