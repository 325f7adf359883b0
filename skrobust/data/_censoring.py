"""The censoring mechanism of a sample, as it is estimated from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.families._model import Model

# Merging cells costs about the square of their width, in probits. These counts keep
# that below 1e-6 on a fine grid, and far below the error of an estimated scheme.
GRID_CELLS, _SCHEME_CELLS = 4096, 384
_TAIL_PROBITS = np.linspace(4.0, 8.0, 17)


@dataclass(frozen=True, eq=False)
class CensoringScheme:
    """How a sample was censored, row by row.

    A true value in ``(lows[j], highs[j]]`` is reported as that interval with
    probability ``shares[j]``. If no interval takes it, it is reported exactly, or for
    data without ``exact`` values as the gap between the nearest ends.
    """

    lows: Array
    highs: Array
    shares: Array
    exact: bool

    def cells(self, model: Model, params: Array) -> tuple[Array, Array, Array]:
        """Return the intervals, then a partition for all other values, with shares."""
        ends = np.unique(np.r_[self.lows, self.highs, -np.inf, np.inf])
        rows = np.zeros((len(params), 1))
        edges = ends + rows
        if self.exact:
            fine = quantile_edges(model, params, _SCHEME_CELLS)
            edges = np.sort(np.hstack([edges, fine]), axis=1)
        opening, closing = (
            np.bincount(ends.searchsorted(at), self.shares, len(ends))
            for at in (self.lows, self.highs)
        )
        left = np.maximum(1 - np.cumsum(opening - closing), 0.0)
        left = left[ends.searchsorted(edges[:, :-1], side="right") - 1]
        parts = (
            (self.lows, edges[:, :-1]),
            (self.highs, edges[:, 1:]),
            (self.shares, left),
        )
        lows, highs, shares = (np.hstack([own + rows, rest]) for own, rest in parts)
        return lows, highs, shares


def quantile_edges(model: Model, params: Array, count: int) -> Array:
    """Return data that cut a model finely, and set each atom apart."""
    # This spacing makes the error of merging least.
    probits = np.sqrt(3) * special.ndtri((np.arange(count) + 0.5) / count)
    probits = np.sort(np.r_[probits, _TAIL_PROBITS, -_TAIL_PROBITS])
    x = model.restore(model.probit_quantile(probits, params), params)
    if not model.has_atoms:
        return x
    repeated = np.pad(x[:, 1:] == x[:, :-1], ((0, 0), (0, 1)))
    return np.sort(np.where(repeated, just_below(x), x), axis=1)
