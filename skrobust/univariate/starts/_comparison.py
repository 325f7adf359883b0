"""The Cramér-von Mises distance of a model from the data, with its derivatives.

    sum w_i * (F(x_i) - F_n(x_i))^2

For a continuous model the sum runs over the data, with their weights, and ``F_n`` is
taken half way up its jump. For a discrete one it runs over the counts, with the model's
probabilities as weights. A *gap* is one difference ``F - F_n``, and its *slopes* are
its derivatives along the axes of ``Model.move``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.families._model import Model
from skrobust.influence._quadrature import lattice_nodes, lattice_weights

# A discrete model is compared at so many counts at most.
LATTICE_NODES = 1024
# The step of a difference quotient on the unbounded axes.
_DIFFERENCE_STEP = 1e-6
# A truncated model can fit ever better as less of it is seen. A search stops at this
# probability of being seen, where the tails of the visible part have not underflowed.
_LEAST_SEEN = 1e-200
# The probit's second derivative over its squared first is about this times
# (2 F - 1) / (F (1 - F)).
_PROBIT_BEND = 0.85
# Allowing for it may change a term's curvature by this factor at most.
_MOST_BEND = 10.0


class Expansion(NamedTuple):
    """A weighted sum of squares, with half of its first and second derivatives."""

    value: Array
    gradient: Array
    curvature: Array


def expand(
    gaps: Array, slopes: list[Array], weights: Array, curvature_weights: Array
) -> Expansion:
    """Return ``sum(weights * gaps**2)`` with Gauss and Newton's derivatives."""
    terms = np.array([gaps, *slopes])
    sums = np.einsum("ipn,pn->pi", terms, weights * gaps)
    curvature = np.einsum("ipn,jpn->pij", terms[1:] * curvature_weights, terms[1:])
    return Expansion(sums[:, 0], sums[:, 1:], curvature)


def cdf_slopes(
    model: Model, cdf: Callable[[Array], Array], params: Array, value: Array
) -> list[Array]:
    """Differentiate a function of the parameters that has this ``value`` at them."""
    slopes, room = [], model.moves_to_limits(params)[1]
    for move in _DIFFERENCE_STEP * np.eye(len(model.free)):
        # At an upper limit, go by the opposite move.
        stuck = (move > room).any(axis=1, keepdims=True)
        moved = cdf(model.move(params, np.where(stuck, -move, move)))
        slopes.append(
            (np.where(stuck, 2 * value - moved, moved) - value) / _DIFFERENCE_STEP
        )
    return slopes


class AtValues(NamedTuple):
    """For a continuous model, a comparison at the data."""

    x: Array
    level: Array  # the middle of the empirical cdf's jump
    jump: Array  # its height, which tied values share
    weight: Array

    @classmethod
    def create(cls, data: Empirical) -> AtValues:
        """Prepare the comparison."""
        # With shared jumps, a search takes one path for repeated rows and for weights.
        before, after = data.jumps()
        weight = data.mass / data.total
        return cls(data.values, (before + after) / 2, after - before, weight)

    @classmethod
    def around(cls, data: Empirical) -> AtValues:
        """Compare just before each value and at it, which suits atoms too."""
        data = data.distinct()
        x = np.hstack([just_below(data.values), data.values])
        weight = np.tile(data.mass / data.total / 2, 2)
        return cls(x, np.hstack(data.jumps()), 0 * weight, weight)

    def gaps(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return the model's cdf less ``level``, and its slopes."""
        if model.recorded:
            visible = model.inclusion_probability(params) > _LEAST_SEEN
            cdf = np.where(visible, model.cdf(self.x, params), np.nan)
            slopes = cdf_slopes(model, partial(model.cdf, self.x), params, cdf)
            return cdf - self.level, slopes
        family, z = model.formulas, model.standardize(self.x, params)
        cdf, slopes = model.cdf(z, params), []
        if len(model.shapes) < len(model.free):
            shift = model.density(z, params) * -family.inverse_slope(z)
            stretch = shift * family.transform(z)
            # Where the cdf is flat, the density may be undefined or overflow.
            flat = ~((cdf > 0) & (cdf < 1) & np.isfinite(stretch))
            shift[flat] = stretch[flat] = 0.0
        for j in model.free:
            if j in model.shapes:
                slopes.append(model.shape_slope(partial(model.cdf, z), params, j, cdf))
            else:
                slopes.append(shift if j == model.location else stretch)
        return cdf - self.level, slopes

    def distance(self, model: Model, params: Array) -> Expansion:
        """Return the Cramér-von Mises distance, less a constant."""
        gaps, slopes = self.gaps(model, params)
        # Gauss-Newton takes the cdf for linear in the parameters. Its probit is far
        # nearer to that, and allowing for the probit's bend saves half the steps.
        centred = gaps + self.level - 0.5
        curvature_weights = gaps * centred
        curvature_weights /= 0.25 + 1e-16 - np.square(centred, out=centred)
        curvature_weights *= -2 * _PROBIT_BEND
        curvature_weights += 1
        curvature_weights.clip(1 / _MOST_BEND, _MOST_BEND, out=curvature_weights)
        curvature_weights *= self.weight
        return expand(gaps, slopes, self.weight, curvature_weights)


class OnLattice(NamedTuple):
    """For a discrete model, a comparison at the counts that carry its mass."""

    x: Array
    level: Array  # the empirical cdf
    counts: Array  # how many counts each node stands for
    ahead: Array  # how many of them lie above it

    @classmethod
    def create(
        cls, model: Model, data: Empirical, params: Array, span: Array
    ) -> OnLattice:
        """Prepare the comparison on the counts of a span."""
        z = lattice_nodes(model, params, span, LATTICE_NODES)
        ahead = (np.diff(z, axis=1, append=z[:, -1:] + 1) - 1) / 2
        return cls(z, data.cdf(model.restore(z, params)), lattice_weights(z), ahead)

    @property
    def jump(self) -> float:
        """Both cdfs jump at the nodes, so there is nothing to allow for."""
        return 0.0

    def gaps(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return the model's cdf less ``level``, and its slopes."""
        return self._gaps(*self._mass(model, params))

    def distance(self, model: Model, params: Array) -> Expansion:
        """Return the Cramér-von Mises distance."""
        mass, scores = self._mass(model, params)
        gaps, slopes = self._gaps(mass, scores)
        # The weights move with the parameters too.
        terms = [a + gaps * b / 2 for a, b in zip(slopes, scores, strict=True)]
        weights = self.counts * mass
        # The last node has no mass to speak of. It is made to count the mass that has
        # left the nodes, or leaving them would pass for a good fit.
        gaps[:, -1] += self.level[:, -1] - 1
        weights[:, -1] = 1.0
        for term, slope in zip(terms, slopes, strict=True):
            term[:, -1] = slope[:, -1]
        return expand(gaps, terms, weights, weights)

    def _mass(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        mass = model.density(self.x, params)
        rates = model.axis_units(params).T[..., None]
        scores = model.score(self.x, params)
        return mass, [rate * score for rate, score in zip(rates, scores, strict=True)]

    def _gaps(self, mass: Array, scores: list[Array]) -> tuple[Array, list[Array]]:
        def accumulate(terms: Array) -> Array:
            return np.cumsum(self.counts * terms, axis=1) - self.ahead * terms

        slopes = [accumulate(mass * score) for score in scores]
        return accumulate(mass) - self.level, slopes
