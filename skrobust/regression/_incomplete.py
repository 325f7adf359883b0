"""The curve of a row whose response is censored, truncated, or mixed with an atom.

Let ``psi`` be the centered clipped score of a complete row. An incomplete row gives

    E[psi(Y) | what was recorded] - E[psi(Y) | Y lies where it could be seen].

That is bounded, has mean 0 whatever the censoring, and without clipping is the score of
the likelihood.

1. Move the centre of a truncated row by the mean score of what could be seen. In a far
   tail, all of that would otherwise be clipped alike, and tell nothing.
2. Take the means by quadrature over each row's own intervals.
3. Continuous rows that are only censored have a shortcut: partial sums of ``psi`` along
   the probit of the cdf, tabulated for a grid of leverages.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from skrobust._batches import similar_rows, take
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.influence._quadrature import lattice_nodes, lattice_weights
from skrobust.regression._centering import (
    LEAST_LEVERAGE,
    CenteringTable,
    count_span,
    distinct_keys,
    norm,
)
from skrobust.regression._link import RateLink
from skrobust.regression._response import (
    interval_scores,
    outer_tails,
    probits_of,
    response_ends,
)

# The table ends at this probit, where a sum from the other end still has five digits.
_DEEPEST = 6.5
# Its cells, which leave errors under 1e-4 in a mean.
_CELLS = 512
# An interval of counts is summed over at most so many nodes.
_COUNT_NODES = 48
# Above a truncation, at least so many counts are among them, however rare.
_SEEN_COUNTS = 8
# The first and last counts with any mass are found at predictors this far apart.
_SPAN_SPACING = 0.5
# The nodes of a continuous interval, as probits of the share of its probability.
_PROBITS = np.linspace(-4.5, 4.5, 32)
# So many nodes are held at a time. Rows with few are then not padded to many.
_NODES_AT_ONCE = 2**13
# The share of a complete row's moments that keeps those of a few rows from vanishing.
_STEADY = 0.05


class ScoreTable(CenteringTable):
    """The centres, and the means of the clipped score over intervals.

    A table serves for any scale, so the methods are told the current ``params``.
    """

    def adjust(self, psi: Array, block: Block, eta: Array, params: Array) -> Array:
        """Turn the clipped scores at ``y``, ``(k, n)``, into those of the rows."""
        if block.atom.size:
            return psi * self._atom_factors(block, eta)[0]
        if block.leverage.any():
            rows = block.censored | block.truncated
            psi[:, rows] = self._terms(take(block, rows), eta[rows], params)[: self.k]
            return psi

        def mean(rows: Array, column: int) -> Array:
            """Return the mean of the unclipped score, which no table could hold."""
            some = take(block, rows)
            low, high = some.limits[:, column : column + 2].T
            return interval_scores(self.link, some, eta[rows], params, low, high)

        if (censored := block.censored).any():
            psi[:, censored] = mean(censored, 0)
        if (truncated := block.truncated).any():
            psi[:, truncated] -= mean(truncated, 2)
        return psi

    def rough_moments(self, block: Block, eta: Array, params: Array) -> Array:
        """Return a rough slope and covariance for each row, ``(2, n, k, k)``.

        The true ones depend on the law of the censoring. These outer products are
        positive definite however far the fit is from the root, as the solver needs.
        """
        complete = self.moments(block.leverage, eta, block.multiplier)
        if block.atom.size:
            return complete * self._atom_factors(block, eta)[1][:, None, None]
        psi, u = np.split(self._terms(block, eta, params), 2)
        sizes = [norm(v, block.leverage, self.rest) for v in (u, psi)]
        clipped_by = np.fmax(np.nan_to_num(sizes[0] / sizes[1], posinf=1.0), 1.0)
        squares = psi.T[:, :, None] * psi.T[:, None]
        outside = outer_tails(self.link, block, eta, params).sum(axis=0)
        steady = _STEADY * outside[:, None, None] * complete
        # The rows that truncation leaves tell far less than complete ones would.
        steady[:, block.truncated] *= _STEADY
        return np.array([squares * clipped_by[:, None, None], squares]) + steady

    def _atom_factors(self, block: Block, eta: Array) -> tuple[Array, Array]:
        """Return the shares that are left of a label's score, and of its information.

        A 1 may come from the atom, and its score is then that of a fractional label.
        """
        rate, share = special.expit(eta), block.atom[:, 1]
        left = np.nan_to_num(rate * (1 - share) / (share + rate * (1 - share)))
        return np.where(block.y == 1, left, 1.0), left

    def _terms(self, block: Block, eta: Array, params: Array) -> Array:
        """Return each row's ``psi``, stacked on its plain score, ``(2 k, n)``."""
        terms = np.empty((2 * self.k, len(eta)))
        quick = ~block.truncated & self.link.pivotal
        for rows, method in (quick, self._by_table), (~quick, self._by_quadrature):
            if rows.any():
                some = block if rows.all() else take(block, rows)
                terms[:, rows] = method(some, eta[rows], params)
        return terms

    def _at_nodes(self, scores: Array, centres: Array, leverage: Array) -> Array:
        """Return ``psi`` stacked on the plain score, at nodes ``(n, k, m)``."""
        u = scores - centres.T[..., None]
        size = norm(u, leverage[:, None], self.rest)
        psi = u / np.maximum(size, 1.0)[:, None]
        return np.hstack([psi, np.broadcast_to(scores, psi.shape)])

    # Steps 1 and 2 of the module's docstring: the means by quadrature.

    def _by_quadrature(self, block: Block, eta: Array, params: Array) -> Array:
        nodes = self._continuous_nodes if self.link.pivotal else self._count_nodes
        centres = self.centres(block.leverage, eta, block.multiplier)
        result, seen = np.zeros((2 * self.k, len(eta))), np.flatnonzero(block.truncated)
        if len(seen):
            some = take(block, seen)
            least, most = some.limits[:, 2:].T
            for group, scores, mass in nodes(some, eta[seen], params, least, most):
                rows = seen[group]
                centres[:, rows] += (scores @ mass)[..., 0].T
                terms = self._at_nodes(scores, centres[:, rows], block.leverage[rows])
                result[:, rows] = -(terms @ mass)[..., 0].T
        low, high = response_ends(self.link, block)
        for rows, scores, mass in nodes(block, eta, params, low, high):
            terms = self._at_nodes(scores, centres[:, rows], block.leverage[rows])
            result[:, rows] += (terms @ mass)[..., 0].T
        return result

    def _continuous_nodes(
        self, block: Block, eta: Array, params: Array, low: Array, high: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield groups of rows, with scores ``(n, k, m)`` and masses ``(n, m, 1)``."""
        ends = np.array(
            [probits_of(self.link, block, eta, params, y) for y in (low, high)]
        )
        # Measure from the nearer tail, to keep its digits.
        signs = np.where(ends[0] > 0, -1.0, 1.0)
        first, last = special.ndtr(signs * ends)[..., None]
        wide, table = np.nextafter(low, np.inf) < high, self._cells[0][0]
        for mask, probits in (wide, _PROBITS), (~wide, np.zeros(1)):
            rows, mass = np.flatnonzero(mask), special.softmax(-(probits**2) / 2)
            for some in np.array_split(
                rows, 1 + len(rows) * len(mass) // _NODES_AT_ONCE
            ):
                tails = first[some] + (last - first)[some] * special.ndtr(probits)
                places = _place(signs[some, None] * special.ndtri(tails)) - 0.5
                cell = places.astype(np.int64).clip(0, _CELLS - 2)
                left, right = table.take(cell, axis=1), table.take(cell + 1, axis=1)
                scores = left + (places - cell) * (right - left)
                yield some, scores.swapaxes(0, 1), mass[:, None]

    def _count_nodes(
        self, block: Block, eta: Array, params: Array, low: Array, high: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        model = self.link.model
        each = self.link.params_at(eta, params, block.multiplier)
        least, most = self._spans(eta, each)
        seen = np.minimum(block.limits[:, 2] + _SEEN_COUNTS, model.ends(each)[:, 1])
        ends = np.clip([np.floor(low) + 1, np.floor(high)], least, np.fmax(most, seen))
        spans = np.c_[ends.min(axis=0), ends[1]]
        widths = np.minimum(np.diff(spans)[:, 0] + 1, _COUNT_NODES)
        for rows in similar_rows(widths, _NODES_AT_ONCE):
            own = each[rows]
            counts = lattice_nodes(model, own, spans[rows], _COUNT_NODES)
            mass = np.fmax(model.density(counts, own), 1e-300) * lattice_weights(counts)
            scores = np.stack(self.link.convert(model.score(counts, own), own), axis=1)
            yield rows, scores, (mass / mass.sum(axis=1, keepdims=True))[..., None]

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

    # Step 3: the shortcut by partial sums.

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """The scores in the middle of each cell, and the cells' probabilities."""
        edges = np.linspace(-_DEEPEST, _DEEPEST, _CELLS + 1)
        middles = (edges[None, 1:] + edges[:-1]) / 2
        scores = self.link.model.probit_score(middles, self.params)
        stacked = np.stack(self.link.convert(scores, self.params), axis=1)
        return stacked, special.softmax(-(middles[0] ** 2) / 2)

    @cached_property
    def _sums(self) -> dict[int, Array]:
        """The partial sums that are known, by the place of the leverage on its grid."""
        return {}

    def _partial_sums(self, levels: Array) -> Array:
        """Return the mass and the terms up to each edge, ``(1 + 2 k, all edges)``."""
        if new := [level for level in levels.tolist() if level not in self._sums]:
            (scores, mass), ones = self._cells, np.ones(len(new))
            leverage = np.exp(np.array(new) * self.spacings[0])
            terms = self._at_nodes(scores, self.centres(leverage, ones, ones), leverage)
            terms -= (terms @ mass)[..., None]  # What the centres' own nodes left.
            sums = np.zeros((len(new), 1 + terms.shape[1], _CELLS + 1))
            sums[:, 0, 1:], sums[:, 1:, 1:] = mass, terms * mass
            self._sums.update(zip(new, sums.cumsum(axis=2), strict=True))
        return np.hstack([self._sums[level] for level in levels.tolist()])

    def _by_table(self, block: Block, eta: Array, params: Array) -> Array:
        start, end = (
            _place(probits_of(self.link, block, eta, params, y))
            for y in response_ends(self.link, block)
        )
        place = np.log(np.maximum(block.leverage, LEAST_LEVERAGE)) / self.spacings[0]
        below = np.floor(place).astype(np.int64)
        levels, which = distinct_keys(np.r_[below, below + 1])
        sums, first = self._partial_sums(levels), which.reshape(2, -1) * (_CELLS + 1)

        def up_to(edge: Array) -> Array:
            cell = np.minimum(edge.astype(np.int64), _CELLS - 1)
            left, right = (sums.take(first + cell + i, axis=1) for i in (0, 1))
            return left + (edge - cell) * (right - left)

        # A narrower interval is widened to a cell, which interpolates the middles.
        half = np.maximum(end - start, 1.0) / 2
        middle = np.clip((start + end) / 2, half, _CELLS - half)
        parts = up_to(middle + half) - up_to(middle - half)
        parts = parts[:, 0] + (place - below) * (parts[:, 1] - parts[:, 0])
        return parts[1:] / parts[0]


def _place(probits: Array) -> Array:
    """Return the position of probits in the table, counted in cells."""
    return (np.nan_to_num(probits / _DEEPEST).clip(-1, 1) + 1) * (_CELLS / 2)
