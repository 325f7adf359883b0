"""The curve of least worst-case MSE for one parameter, under either neighborhood.

The curve is the score ``s`` clipped to an interval ``[l, u]``, shifted and rescaled.
With ``G(v) = E(v - s)+``, the equations of Kohl, Ruckdeschel and Rieder (2010, section
3.2 and appendix A) become

    contamination:    E|s - l| = E|s - u| = (1 + r^2) (u - l) / 2,
    total variation:  G(l) = G(u) - u = r^2 (u - l).

1. Sort the scores, so that cumulative sums give ``G`` anywhere.
2. One equation gives ``u`` from ``l``. The other is then piecewise linear in ``l``, and
   a bracketed search finds its root, even where no node lies between ``l`` and ``u``,
   as happens past the lower case radius.
3. Rescale the clipped score so that ``E psi s = 1``.
"""

import numpy as np

from skrobust._numerics import find_root, row_search
from skrobust._typing import Array
from skrobust.influence._multipliers import Multipliers

# A cumulative probability this near one half is one half.
_TIE = 1e-10
# The relative rounding error of the cumulative sums.
_ROUNDING = 5e-16
# The two sides of the equation need agree no better than this.
_RTOL = 1e-12
# A score that is this near the center is the center, but for rounding.
_AT_CENTER = 1e-9


class ScalarSolver:
    """Solves for the clipping points ``l`` and ``u``, given the scores at nodes."""

    def __init__(
        self, scores: Array, weights: Array, metric: Array, total_variation: bool
    ) -> None:
        s = scores[:, 0]
        self.total_variation = total_variation
        self.unit = abs(metric[:, 0])
        self.row = np.arange(len(s))[:, None]
        if (s[:, 1:] < s[:, :-1]).any():
            order = np.argsort(s, axis=1, kind="stable")
            s, weights = s[self.row, order], weights[self.row, order]
        self.scores, self.weights, self.moments = s[:, None], weights, weights * s
        self.rank = row_search(s)
        self.mass, self.moment = np.zeros((2, len(s), s.shape[1] + 1))
        np.cumsum(weights, axis=1, out=self.mass[:, 1:])
        np.cumsum(self.moments, axis=1, out=self.moment[:, 1:])
        # The middle of the medians, since with two of them the shift is not unique.
        ranks = [(self.mass[:, 1:] < 0.5 + tie).sum(axis=1) for tie in (-_TIE, _TIE)]
        self.median = s[self.row, np.transpose(ranks)].mean(axis=1, keepdims=True)

    def solve(self, radius: Array, warm: Multipliers | None) -> Multipliers:
        """Solve at positive, finite radii, starting from nearby solutions if given."""
        factor = self._width_factor(radius)
        # The interval holds this point, and Chebyshev's inequality limits its width.
        inside = 0 * radius if self.total_variation else self.median + 0 * radius
        widest = np.where(factor > 2, 4 / factor, 2 / radius + 2)
        spread = self._sides(inside)[0]
        width, rounding = spread / factor, _ROUNDING * spread
        if warm is None:
            guess = inside - np.minimum(width / 2, 1.0)
        else:
            slope, intercept = np.moveaxis(warm.coefficients[..., 0, :], -1, 0)
            before = (-warm.lower / self.unit - intercept) / slope
            guess = (
                inside + (before - inside) * self._width_factor(warm.radius) / factor
            )

        def imbalance(low: Array) -> tuple[Array, Array]:
            left, left_slope, _, _ = self._sides(low)
            _, _, right, right_slope = self._sides(low + left / factor)
            value = right - left
            slope = right_slope * (1 + left_slope / factor) - left_slope
            value[abs(value) <= rounding + _RTOL * left / (1 + factor)] = 0.0
            return (-value, -slope) if self.total_variation else (value, slope)

        guess = np.clip(guess, inside - widest, inside)
        root = find_root(
            imbalance,
            inside - widest,
            inside,
            guess,
            tolerance=rounding + _ROUNDING * widest,
        )
        low = root.x
        width = self._sides(low)[0] / factor
        shift = 0 * low if self.total_variation else low + width / 2
        below, above = low - shift, low - shift + width
        psi = self.scores - shift[..., None]
        np.maximum(psi, below[..., None], out=psi)
        np.minimum(psi, above[..., None], out=psi)
        slope = 1 / (psi @ self.moments[..., None])[..., 0]
        scale = slope * self.unit
        return Multipliers(
            radius,
            coefficients=np.stack([slope, -slope * shift], axis=-1)[..., None, :],
            upper=scale * (above if self.total_variation else width / 2),
            lower=scale * (-below if self.total_variation else width / 2),
            variance=scale**2 * (np.square(psi) @ self.weights[..., None])[..., 0],
            sensitivity=scale * (width if self.total_variation else width / 2),
            converged=root.converged & (slope > 0),
        )

    def lower_case_radius(self) -> Array:
        """Return the radius from which all nodes but a central atom are clipped."""
        s = self.scores[:, 0]
        center = np.zeros_like(self.median) if self.total_variation else self.median
        low = np.where(s < center - _AT_CENTER, s, -np.inf).max(axis=1, keepdims=True)
        high = np.where(s > center + _AT_CENTER, s, np.inf).min(axis=1, keepdims=True)
        # Both sides are linear from the center to its neighbors.
        left, left_slope, _, _ = self._sides(center - _AT_CENTER)
        _, _, right, right_slope = self._sides(center + _AT_CENTER)
        left, right = left + _AT_CENTER * left_slope, right - _AT_CENTER * right_slope
        # They change by equal amounts, until an end of the interval meets a neighbor.
        widths = (center - low) * (1 + abs(left_slope / right_slope))
        others = (high - center) * (1 + abs(right_slope / left_slope))
        width = np.fmin(widths, others)
        rise = width / (1 / abs(left_slope) + 1 / abs(right_slope))
        if self.total_variation:
            return np.sqrt(np.maximum(left - rise, 0.0) / width)[:, 0]
        flat = abs(left_slope) + abs(right_slope) < _AT_CENTER
        factor = np.where(flat, left / (high - low), (left + rise) / width)
        return np.sqrt(np.maximum(2 * factor - 1, 0.0))[:, 0]

    def _width_factor(self, radius: Array) -> Array:
        """Return the factor on ``u - l`` in the equations."""
        return radius**2 if self.total_variation else (1 + radius**2) / 2

    def _sides(self, v: Array) -> tuple[Array, Array, Array, Array]:
        """Return the equation's terms for ``l`` and for ``u``, with their slopes."""
        rank = self.rank(v)
        mass = self.mass[self.row, rank]
        shortfall = v * mass - self.moment[self.row, rank]
        if self.total_variation:
            return shortfall, mass, shortfall - v, mass - 1
        distance, slope = 2 * shortfall - v, 2 * mass - 1
        return distance, slope, distance, slope
