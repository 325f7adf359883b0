"""The model's cdf beside the empirical one, for the minimum distance estimators.

Slopes are derivatives along the axes of ``Model.move``.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.fitting._empirical import Empirical
from skrobust.influence._quadrature import lattice_counts, lattice_nodes

LATTICE_NODES = 1024


class AtValues(NamedTuple):
    """For a continuous model, a comparison at the data."""

    x: Array
    level: Array  # the middle of the empirical cdf's jump
    jump: Array

    @classmethod
    def create(cls, data: Empirical) -> AtValues:
        """Prepare the comparison."""
        jump = data.mass / data.total
        return cls(data.values, data.cumulative / data.total - jump / 2, jump)

    def gaps(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return the model's cdf less ``level``, and its slopes."""
        family, z = model.family, model.standardize(self.x, params)
        cdf, slopes = model.cdf(z, params), []
        if len(model.shapes) < len(model.free):
            # Where the cdf is flat, the density may be undefined or overflow.
            alive = (cdf > 0) & (cdf < 1)
            density = np.exp(family.logpdf(z, *model.standard(params)))
            shift = -density * family._line_slope(z)
        for j in model.free:
            if j in model.shapes:
                slopes.append(model.shape_slope(partial(model.cdf, z), params, j))
            else:
                slope = shift if j == model.location else shift * family._to_line(z)
                slopes.append(np.where(alive & np.isfinite(slope), slope, 0.0))
        return cdf - self.level, slopes

    def residuals(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return terms whose squares sum to the Cramér-von Mises distance, and slopes."""
        gaps, slopes = self.gaps(model, params)
        root = np.sqrt(self.jump)
        return root * gaps, [root * slope for slope in slopes]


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
        return cls(z, data.cdf(model.restore(z, params)), lattice_counts(z), ahead)

    @property
    def jump(self) -> float:
        """Both cdfs jump at the nodes, so there is nothing to allow for."""
        return 0.0

    def gaps(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return the model's cdf less ``level``, and its slopes."""
        return self._gaps(*self._mass(model, params))

    def residuals(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        """Return terms whose squares sum to the Cramér-von Mises distance, and slopes."""
        mass, scores = self._mass(model, params)
        gaps, slopes = self._gaps(mass, scores)
        root = np.sqrt(self.counts * mass)
        terms = [
            slope + gaps * score / 2
            for slope, score in zip(slopes, scores, strict=True)
        ]
        # One more term holds the mass that has left the nodes, or leaving them would
        # pass for a good fit.
        lost = gaps[:, -1:] + self.level[:, -1:] - 1
        return np.hstack([root * gaps, lost]), [
            np.hstack([root * term, slope[:, -1:]])
            for term, slope in zip(terms, slopes, strict=True)
        ]

    def _mass(self, model: Model, params: Array) -> tuple[Array, list[Array]]:
        mass = np.exp(model.family.logpdf(self.x, *model.standard(params)))
        rates = model.link_units(params).T[..., None]
        scores = model.score(self.x, params)
        return mass, [rate * score for rate, score in zip(rates, scores, strict=True)]

    def _gaps(self, mass: Array, scores: list[Array]) -> tuple[Array, list[Array]]:
        def accumulate(terms: Array) -> Array:
            return np.cumsum(self.counts * terms, axis=1) - self.ahead * terms

        slopes = [accumulate(mass * score) for score in scores]
        return accumulate(mass) - self.level, slopes


Comparison = AtValues | OnLattice
