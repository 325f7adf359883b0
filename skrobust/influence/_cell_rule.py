"""Nodes for data that are intervals: each has its probability and its mean score."""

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
class Scheme:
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
            fine = _quantile_edges(model, params, _SCHEME_CELLS)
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


class CellRule:
    """The sum over cells, which needs no refinement."""

    exact = True

    def __init__(self, model: Model, params: Array, scheme: Scheme | None) -> None:
        self.model, self.params = model, params
        if scheme:
            lows, highs, shares = scheme.cells(model, params)
        else:
            edges = _grid_edges(model, params)
            lows, highs, shares = edges[:, :-1], edges[:, 1:], np.ones(1)
        chance, scores = model.cell(lows, highs, params)
        weights = np.where(lows < highs, shares * chance, 0.0)
        used = ~(weights <= 0).all(axis=0)
        self.weights, self.position = weights[:, used], highs[:, used]
        self.scores = np.where(weights[:, None] > 0, np.stack(scores, axis=1), 0.0)[
            ..., used
        ]

    def points(self) -> Array:
        """Return a value of ``z`` in each cell."""
        return self.position


def _quantile_edges(model: Model, params: Array, count: int) -> Array:
    """Return data that cut a model finely, and set each atom apart."""
    # This spacing makes the error of merging least.
    probits = np.sqrt(3) * special.ndtri((np.arange(count) + 0.5) / count)
    probits = np.sort(np.r_[probits, _TAIL_PROBITS, -_TAIL_PROBITS])
    x = model.restore(model.probit_quantile(probits, params), params)
    if not model.has_atoms:
        return x
    repeated = np.pad(x[:, 1:] == x[:, :-1], ((0, 0), (0, 1)))
    return np.sort(np.where(repeated, just_below(x), x), axis=1)


def _grid_edges(model: Model, params: Array) -> Array:
    """Return the edges of each cell of a grid, or of groups if there are too many."""
    low, high = model.span(params).T[..., None] / model.step
    count = np.nan_to_num(high - low).max() + 3
    if count <= GRID_CELLS:
        steps = np.minimum(np.floor(low) + np.arange(count), np.ceil(high))
        x = model.record(steps * model.step)
    else:
        x = _quantile_edges(model, params, GRID_CELLS)
    return np.pad(x, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
