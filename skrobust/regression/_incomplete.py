"""The curve of a row whose response is censored, truncated, or mixed with an atom.

Let ``psi`` be the centered clipped score of a complete row. An incomplete row gives

    E[psi(Y) | what was recorded] - E[psi(Y) | Y lies where it could be seen].

That is bounded, has mean 0 whatever the censoring, and without clipping is the score of
the likelihood. The means are differences of partial sums of ``psi``:

1. For a continuous family, tabulate those along the probit of the cdf, for a grid of
   leverages, and interpolate.
2. For counts, sum over the smaller tail of each row, since the whole sum is 0.
"""

from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from skrobust._batches import similar_rows, take
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.influence._quadrature import lattice_nodes, lattice_weights
from skrobust.regression._centering import (
    CenteringTable,
    count_span,
    distinct_keys,
    norm,
)
from skrobust.regression._link import RateLink
from skrobust.regression._response import interval_scores, outer_tails, response_ends

# The table ends at this probit, as the nodes of the centres do.
_DEEPEST = 6.5
# Its cells, which leave errors under 1e-4 in a mean.
_CELLS = 512
# A tail of counts is summed over at most so many nodes.
_COUNT_NODES = 48
# The spacing in the predictor of the grid on which their ends are found.
_SPAN_SPACING = 0.5
# So many nodes are held at a time.
_NODES_AT_ONCE = 2**16
# A smaller leverage clips nothing that has any mass.
_LEAST_LEVERAGE = 1e-20
# The share of a complete row's moments that keeps those of a few rows from vanishing.
_STEADY = 0.05


class ScoreTable(CenteringTable):
    """The centres, and the means of the clipped score over intervals.

    A table serves for any scale, so the methods are told the current ``params``.
    """

    @cached_property
    def _sums(self) -> dict[int, Array]:
        """The partial sums that are known, by the place of the leverage on its grid."""
        return {}

    def adjust(self, psi: Array, block: Block, eta: Array, params: Array) -> Array:
        """Turn the clipped scores at ``y``, ``(k, n)``, into those of the rows."""
        if block.atom.size:
            return psi * self._atom_factors(block, eta)[0]
        if len(rows := np.flatnonzero(block.censored)):
            psi[:, rows] = self._mean(take(block, rows), eta[rows], params, 0)
        if len(rows := np.flatnonzero(block.truncated)):
            psi[:, rows] -= self._mean(take(block, rows), eta[rows], params, 2)
        return psi

    def rough_moments(self, block: Block, eta: Array, params: Array) -> Array:
        """Return a rough slope and covariance for each row, ``(2, n, k, k)``.

        The true ones depend on the law of the censoring. These outer products are
        positive definite however far the fit is from the root, as the solver needs.
        """
        complete = self.moments(block.leverage, eta, block.multiplier)
        if block.atom.size:
            return complete * self._atom_factors(block, eta)[1][:, None, None]
        means = self._means(block, eta, params, *response_ends(self.link, block))
        if len(rows := np.flatnonzero(block.truncated)):
            some = take(block, rows)
            means[:, rows] -= self._means(
                some, eta[rows], params, *some.limits[:, 2:].T
            )
        psi, u = np.split(means, 2)
        sizes = [norm(v, block.leverage, self.rest) for v in (u, psi)]
        clipped_by = np.fmax(np.nan_to_num(sizes[0] / sizes[1], posinf=1.0), 1.0)
        squares = psi.T[:, :, None] * psi.T[:, None]
        outside = outer_tails(self.link, block, eta, params).sum(axis=0)
        steady = _STEADY * outside[:, None, None] * complete
        return np.array([squares * clipped_by[:, None, None], squares]) + steady

    def _atom_factors(self, block: Block, eta: Array) -> tuple[Array, Array]:
        """Return the shares that are left of a label's score, and of its information.

        A 1 may come from the atom, and its score is then that of a fractional label.
        """
        rate, share = special.expit(eta), block.atom[:, 1]
        left = np.nan_to_num(rate * (1 - share) / (share + rate * (1 - share)))
        return np.where(block.y == 1, left, 1.0), left

    def _mean(self, block: Block, eta: Array, params: Array, column: int) -> Array:
        """Return that of ``psi`` between two columns of the limits."""
        low, high = block.limits[:, column : column + 2].T
        if block.leverage.any():
            return self._means(block, eta, params, low, high)[: self.k]
        return interval_scores(self.link, block, eta, params, low, high)

    def _means(
        self, block: Block, eta: Array, params: Array, low: Array, high: Array
    ) -> Array:
        """Return those of ``psi`` and of the score in ``(low, high]``, ``(2 k, n)``."""
        if self.link.pivotal:
            ends = (self._place(block, eta, params, end) for end in (low, high))
            return self._tabulated_means(block.leverage, *ends)
        return self._count_means(block, eta, low, high)

    def _terms(self, scores: Array, centres: Array, leverage: Array) -> Array:
        """Return ``psi`` above the score, at nodes ``(n, k, m)``."""
        u = scores - centres.T[..., None]
        size = norm(u, leverage[:, None], self.rest)
        psi = u / np.maximum(size, 1.0)[:, None]
        return np.hstack([psi, np.broadcast_to(scores, psi.shape)])

    # Continuous families

    def _place(self, block: Block, eta: Array, params: Array, y: Array) -> Array:
        """Return the place of responses in the table, in cells."""
        probits, model = y.copy(), self.link.model
        if len(rows := np.flatnonzero(np.isfinite(y))):
            z, own = self.link.standardize(
                y[rows], eta[rows], params, block.multiplier[rows]
            )
            probits[rows] = special.ndtri(model.cdf(z, own)[0])
        return (np.nan_to_num(probits / _DEEPEST).clip(-1, 1) + 1) * (_CELLS / 2)

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        """The scores in the middle of each cell, and the cells' probabilities."""
        edges = np.linspace(-_DEEPEST, _DEEPEST, _CELLS + 1)
        middles = (edges[None, 1:] + edges[:-1]) / 2
        scores = self.link.model.probit_score(middles, self.params)
        stacked = np.stack(self.link.convert(scores, self.params), axis=1)
        return stacked, special.softmax(-(middles[0] ** 2) / 2)

    def _partial_sums(self, levels: Array) -> Array:
        """Return the mass and the terms up to each edge, ``(1 + 2 k, all edges)``."""
        if new := [level for level in levels.tolist() if level not in self._sums]:
            (scores, mass), ones = self._nodes, np.ones(len(new))
            leverage = np.exp(np.array(new) * self.spacings[0])
            centres = self.centres(leverage, ones, ones)
            terms = self._terms(scores, centres, leverage)
            terms -= (terms @ mass)[..., None]  # What the centres' own nodes left.
            sums = np.zeros((len(new), 1 + terms.shape[1], _CELLS + 1))
            sums[:, 0, 1:], sums[:, 1:, 1:] = mass, terms * mass
            self._sums.update(zip(new, sums.cumsum(axis=2), strict=True))
        return np.hstack([self._sums[level] for level in levels.tolist()])

    def _tabulated_means(self, leverage: Array, start: Array, end: Array) -> Array:
        place = np.log(np.maximum(leverage, _LEAST_LEVERAGE)) / self.spacings[0]
        below = np.floor(place).astype(np.int64)
        levels, which = distinct_keys(np.r_[below, below + 1])
        sums, first = self._partial_sums(levels), which.reshape(2, -1) * (_CELLS + 1)

        def up_to(edge: Array) -> Array:
            cell = np.minimum(edge.astype(np.int64), _CELLS - 1)
            left, right = (sums.take(first + cell + i, axis=1) for i in (0, 1))
            return left + (edge - cell) * (right - left)

        # A narrower interval is widened to a cell, which interpolates the nodes.
        half = np.maximum(end - start, 1.0) / 2
        middle = np.clip((start + end) / 2, half, _CELLS - half)
        parts = up_to(middle + half) - up_to(middle - half)
        parts = parts[:, 0] + (place - below) * (parts[:, 1] - parts[:, 0])
        return parts[1:] / parts[0]

    # Counts

    def _spans(self, eta: Array, params: Array) -> Array:
        """Return the first and the last count that has any mass, ``(2, n)``."""
        if not self.link.nuisance:
            return count_span(self.link, params).T
        # With a dispersion they take a search, so those of a grid are interpolated.
        eta = np.clip(eta, *cast(RateLink, self.link).range)
        below = np.floor(eta / _SPAN_SPACING)
        grid = np.union1d(below, below + 1) * _SPAN_SPACING
        own = self.link.params_at(grid, self.params, np.ones(len(grid)))
        logs = np.log1p(count_span(self.link, own).T)
        return np.round(np.expm1([np.interp(eta, grid, end) for end in logs]))

    def _count_means(self, block: Block, eta: Array, low: Array, high: Array) -> Array:
        model = self.link.model
        params = self.link.params_at(eta, self.params, block.multiplier)
        centres = self.centres(block.leverage, eta, block.multiplier)
        least, most = self._spans(eta, params)
        first, last = np.clip([np.floor(low) + 1, np.floor(high)], least, most)

        def sums(rows: Array, first: Array, last: Array) -> Array:
            """Return the mass and the terms of the counts from first to last."""
            result = np.zeros((len(eta), 1 + 2 * self.k))
            rows = np.flatnonzero(rows & (first <= last))
            widths = np.minimum(last - first + 1, _COUNT_NODES)[rows]
            for some in (rows[group] for group in similar_rows(widths, _NODES_AT_ONCE)):
                own, span = params[some], np.c_[first[some], last[some]]
                counts = lattice_nodes(model, own, span, _COUNT_NODES)
                mass = model.density(counts, own) * lattice_weights(counts)
                mass = np.maximum(mass, np.finfo(float).tiny)
                scores = np.stack(self.link.convert(model.score(counts, own), own), 1)
                terms = self._terms(scores, centres[:, some], block.leverage[some])
                result[some, 0] = mass.sum(axis=1)
                result[some, 1:] = (terms @ mass[..., None])[..., 0]
            return result.T

        outside = model.cdf(first[:, None] - 1, params)
        outside += model.sf(last[:, None], params)
        most_of = (outside[:, 0] < 0.5) & (first < last)
        parts = sums(~most_of, first, last)
        parts -= sums(most_of, least, first - 1) + sums(most_of, last + 1, most)
        return parts[1:] / (parts[0] + most_of)
