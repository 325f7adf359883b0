"""A family with its fixed parameters, made safe to evaluate anywhere."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skrobust._numerics import last_float, quiet
from skrobust._typing import Array, Frozen, PerColumn
from skrobust.families._axis import Axis
from skrobust.families._base import Family
from skrobust.families._shortcuts import Shortcuts

# Scores are held below this, so that they can be multiplied and squared.
_LARGEST_SCORE = 1e100
_DIFFERENCE_STEP = 1e-7
_INWARDS = np.array([np.inf, -np.inf])


class Model:
    """What the other layers know of a family.

    Shapes, here and in every layer above: ``p`` columns, ``n`` values in each, ``K``
    parameters of which ``k`` are free. ``params`` is ``(p, K)``, data are ``(p, n)``,
    and a function of data with ``k`` components is a list of ``(p, n)`` arrays.

    ``z`` stands for standardized data, with location 0 and scale 1. Methods that take
    or return ``z`` read only the shapes in ``params``, and their scores are in the
    parameters' :meth:`units`. No step then depends on the unit of the data.
    """

    def __init__(self, family: Family, fixed: Mapping[str, float]) -> None:
        self.family = family
        self.name = family.name
        self.shortcuts = family if isinstance(family, Shortcuts) else Shortcuts()
        self.fixed = dict(fixed)
        self.discrete = family.discrete
        self.has_atoms = family.discrete
        self.parameters = tuple(family.parameters)
        self.axes = [Axis(parameter) for parameter in self.parameters]
        self.names = [parameter.name for parameter in self.parameters]
        self.free = [j for j, name in enumerate(self.names) if name not in fixed]
        self.free_names = [self.names[j] for j in self.free]
        roles = [parameter.role for parameter in self.parameters]
        self.location = roles.index("location") if "location" in roles else None
        self.scale = roles.index("scale") if "scale" in roles else None
        self.shapes = [j for j in self.free if roles[j] == "shape"]
        # The parameters on which a curve in standard units depends.
        self.forming = self.shapes
        # A user's family may have any state, so it shares no cache entry.
        identity = self.shortcuts.identity()
        self._key: Hashable = (identity or object(), *fixed.items())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    @property
    def truth(self) -> "Model":
        """The model of the quantity itself, before it was recorded."""
        return self

    # Parameters

    def assemble(self, values: Mapping[str, ArrayLike], count: int) -> Array:
        """Return ``params`` with these values and the fixed ones, and NaN elsewhere."""
        params = np.full((count, len(self.names)), np.nan)
        for name, value in {**values, **self.fixed}.items():
            params[:, self.names.index(name)] = np.ravel(value)
        return params

    @property
    def domain(self) -> Array:
        """The open ends of the free parameters' space, ``(2, k)``."""
        free = [self.parameters[j] for j in self.free]
        return np.array([[p.lower for p in free], [p.upper for p in free]])

    @property
    def origin(self) -> float:
        """The location if it is fixed, and else 0."""
        if self.location is None:
            return 0.0
        return self.fixed.get(self.names[self.location], 0.0)

    def scale_of(self, params: Array) -> Array:
        """Return the scale, or 1 for a family without one, ``(p,)``."""
        return np.ones(len(params)) if self.scale is None else params[:, self.scale]

    def units(self, params: Array) -> Array:
        """Return the unit of each free parameter: the scale, or 1 for a shape."""
        units = np.ones((len(params), len(self.free)))
        for i, j in enumerate(self.free):
            if j not in self.shapes:
                units[:, i] = self.scale_of(params)
        return units

    def link_units(self, params: Array) -> Array:
        """Return the change, in :meth:`units`, for a unit :meth:`move`."""
        rates = np.ones((len(params), len(self.free)))
        for j in self.shapes:
            rates[:, self.free.index(j)] = self.axes[j].unit(params[:, j])
        return rates

    def move(self, params: Array, step: Array) -> Array:
        """Move the free parameters on unit-free, unbounded axes, up to the limits."""
        moved = params.copy()
        for i, j in enumerate(self.free):
            axis, value = self.axes[j], params[:, j]
            if j == self.location:
                moved[:, j] = value + self.scale_of(params) * step[:, i]
            elif j == self.scale:
                moved[:, j] = value * np.exp(step[:, i])
            else:
                new = axis.unlink(axis.link(value) + step[:, i])
                low, high = axis.range
                new = np.minimum(np.maximum(new, low), high)
                moved[:, j] = np.where(step[:, i] == 0, value, new)
        return moved

    def displace(self, params: Array, step: Array) -> Array:
        """Take a step in :meth:`units`, on axes where errors are about constant."""
        moved = self.move(params, step / self.link_units(params))
        if (name := self.shortcuts.plateau) in self.free_names:
            j, i = self.names.index(name), self.free_names.index(name)
            offset = self.shortcuts.plateau_offset(*params.T)
            old = 1 / params[:, j] + offset
            new = old * np.exp(-step[:, i] / params[:, j] ** 2 / old) - offset
            moved[:, j] = np.clip(1 / np.maximum(new, 0.0), *self.axes[j].range)
        return moved

    def room(self, params: Array) -> Array:
        """Return the :meth:`move` from each parameter to its limits, ``(2, p, k)``."""
        # The slack makes up for rounding, so that such a move ends on the limit itself.
        room = _INWARDS[::-1, None, None] * np.ones((len(params), len(self.free)))
        for j in self.shapes:
            link, ends = self.axes[j].link, np.array(self.axes[j].range)
            gaps = (
                link(ends)[:, None] + np.array([[-1e-12], [1e-12]]) - link(params[:, j])
            )
            room[:, :, self.free.index(j)] = gaps
        return room

    def shape_slope(
        self, function: Callable[[Array], Array], params: Array, j: int, value: Array
    ) -> Array:
        """Differentiate a function with this ``value`` along a shape's :meth:`move`."""
        unit, nearby = self.axes[j].unit(params[:, j]), params.copy()
        nearby[:, j] += np.maximum(
            _DIFFERENCE_STEP * unit, np.spacing(abs(params[:, j]))
        )
        return (function(nearby) - value) * (unit / (nearby[:, j] - params[:, j]))[
            :, None
        ]

    def standard_params(self, params: Array) -> Array:
        """Return a copy of the parameters for which the data are ``z``."""
        params = params.copy()
        for j, value in ((self.location, 0.0), (self.scale, 1.0)):
            if j is not None:
                params[:, j] = value
        return params

    def standard(self, params: Array) -> list[Array | float]:
        """Return the family's arguments at location 0 and scale 1."""
        return [
            0.0
            if j == self.location
            else 1.0
            if j == self.scale
            else params[:, j, None]
            for j in range(len(self.names))
        ]

    # Data

    def standardize(self, x: Array, params: Array) -> Array:
        """Return ``z``."""
        x = self.shortcuts.to_line(x)
        if self.location is not None:
            x = x - params[:, self.location, None]
        if self.scale is not None:
            x = x / params[:, self.scale, None]
        return self.shortcuts.from_line(x)

    def restore(self, z: Array, params: Array) -> Array:
        """Invert :meth:`standardize`."""
        z = self.shortcuts.to_line(z)
        if self.scale is not None:
            z = z * params[:, self.scale, None]
        if self.location is not None:
            z = z + params[:, self.location, None]
        return self.shortcuts.from_line(z)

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
        excluded = np.isfinite(ends) & ~_tame(terms)
        ends = self.restore(ends, params)
        return np.where(excluded, np.nextafter(ends, _INWARDS), ends)

    @property
    def outer_support(self) -> tuple[float, float]:
        """The ends of :meth:`support` that no free parameter moves, else infinity."""
        return _compare_supports(self)[:2]

    @property
    def moving_support(self) -> bool:
        """Whether a free parameter moves an end of the support."""
        return _compare_supports(self)[2]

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
        if known := self.shortcuts.span(tail, *args):
            return np.concatenate(known, axis=1)
        median, (low, high) = self.ppf(0.5, params), self.ends(params).T[..., None]
        distance = np.ceil(2.0 ** np.arange(1.5, 53.5, 0.25))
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

    def line_ppf(self, q: Array, params: Array) -> Array:
        """Return quantiles that are smooth in the shapes, and linear in the others.

        They lie on the axis of location and scale. On a lattice each count's mass is
        spread over the unit interval below it, so rounding up gives :meth:`ppf`.
        """
        z = self.ppf(q, params)
        if self.discrete:
            z = z - np.clip((self.cdf(z, params) - q) / self.density(z, params), 0, 1)
        return self.shortcuts.to_line(z)

    def probit_quantile(self, t: Array, params: Array) -> Array:
        """Return the ``z`` whose cdf is ``ndtr(t)``, accurately in both tails."""
        t = t + np.zeros((len(params), 1))
        z = np.empty(t.shape)
        for side, invert in ((t <= 0, self.family.ppf), (t > 0, self.family.isf)):
            rows = params[np.nonzero(side)[0]]
            tail = special.ndtr(-abs(t[side]))[:, None]
            z[side] = invert(tail, *self.standard(rows))[:, 0]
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
        wild = ~_tame(scores) & ~np.isnan(z)
        rows = np.flatnonzero(wild.any(axis=1) & ~np.isnan(params).any(axis=1))
        if len(rows):
            median, *ends = _tame_range(self, params[rows].tobytes()).T[..., None]
            z = np.broadcast_to(z, wild.shape)[rows]
            held = self.raw_score(np.where(z < median, *ends), params[rows])
            scores = [np.array(score) for score in scores]
            for score, patch in zip(scores, held, strict=True):
                score[rows] = np.where(wild[rows], patch, score[rows])
        return scores

    def probit_score(self, t: Array, params: Array) -> list[Array]:
        """Return the score at :meth:`probit_quantile`."""
        args = self.standard(params)
        scores = self.shortcuts.quantile_score(special.ndtr(t), special.ndtr(-t), *args)
        if scores is None:
            return self.score(self.probit_quantile(t, params), params)
        return self._select(scores)

    def raw_score(self, z: Array, params: Array) -> list[Array]:
        """Return the score on the support, where it may overflow."""
        return self._select(self.family.score(z, *self.standard(params)))

    def _select(self, scores: Sequence[Any]) -> list[Array]:
        return [scores[j] for j in self.free]


def _tame(scores: Sequence[Array]) -> Array:
    return np.logical_and.reduce([abs(score) < _LARGEST_SCORE for score in scores])


@lru_cache(maxsize=16)
def _tame_range(model: Model, packed: bytes) -> Array:
    """Return the median, and how far from it the score stays tame, ``(p, 3)``.

    The blocks of a long sample share this.
    """
    params = np.frombuffer(packed).reshape(-1, len(model.names))

    def tame(z: Array) -> Array:
        return _tame(model.raw_score(np.trunc(z) if model.discrete else z, params))

    median = model.ppf(0.5, params)
    reach = last_float(tame, median, model.ends(params))
    return np.concatenate(
        [median, np.trunc(reach) if model.discrete else reach], axis=1
    )


@lru_cache(maxsize=128)
@quiet
def _compare_supports(model: Model) -> tuple[float, float, bool]:
    """Compare the supports of a few members."""
    links = np.array([-0.37, 0.23, 1.11])
    # Each parameter gets its own values, or ratios of them would seem constant.
    values = {
        model.names[j]: model.axes[j].unlink(links * np.sqrt(j + 1)) for j in model.free
    }
    supports = model.support(model.assemble(values, len(links)))
    supports = supports[~np.isnan(supports).any(axis=1)]
    if len(supports) < 2:
        return -np.inf, np.inf, True
    steady = np.isclose(supports, supports[0], rtol=1e-12, atol=1e-300).all(axis=0)
    widest = [supports[:, 0].min(), supports[:, 1].max()]
    low, high = np.where(steady, widest, -_INWARDS)
    return float(low), float(high), not steady.all()
