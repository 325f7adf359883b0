"""The censoring mechanism of a sample, as it is estimated from the data.

Censoring is taken to be independent of the values. An interval ``(a, b]`` is then
reported with probability ``share * (F(b) - F(a))``, where the share does not depend on
the parameters. Expectations over censored data are sums with those weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.families._model import Model

# Grouping values into intervals loses a share of the Fisher information that is about
# the square of their width in probits.
# With so many intervals for rounded data, that is below 1e-6.
GRID_CELLS = 4096
# With so many for censored data, it is far below the error of the estimated censoring.
_EXACT_INTERVALS = 384
# Quantiles in the far tails, where the even spacing has none.
_TAIL_PROBITS = np.linspace(4.0, 8.0, 17)


@dataclass(frozen=True, eq=False)
class CensoringScheme:
    """How a sample was censored, row by row.

    A true value in ``(lows[j], highs[j]]`` is reported as that interval with
    probability ``shares[j]``. If no interval takes it, it is reported exactly, or for
    data without ``exact`` values as the stretch between the nearest ends.
    """

    lows: Array
    highs: Array
    shares: Array
    exact: bool

    def reported_intervals(
        self, model: Model, params: Array
    ) -> tuple[Array, Array, Array]:
        """Return all that can be reported: lows, highs and shares, ``(p, m)`` each.

        The censoring intervals come first. A partition of the line follows, whose
        narrow intervals stand for the exact values.
        """
        ends = np.unique(np.r_[self.lows, self.highs, -np.inf, np.inf])
        zeros = np.zeros((len(params), 1))
        edges = ends + zeros
        if self.exact:
            fine = quantile_edges(model, params, _EXACT_INTERVALS)
            edges = np.sort(np.hstack([edges, fine]), axis=1)
        opening, closing = (
            np.bincount(ends.searchsorted(at), self.shares, len(ends))
            for at in (self.lows, self.highs)
        )
        uncensored = np.maximum(1 - np.cumsum(opening - closing), 0.0)
        uncensored = uncensored[ends.searchsorted(edges[:, :-1], side="right") - 1]
        return (
            np.hstack([self.lows + zeros, edges[:, :-1]]),
            np.hstack([self.highs + zeros, edges[:, 1:]]),
            np.hstack([self.shares + zeros, uncensored]),
        )


def quantile_edges(model: Model, params: Array, count: int) -> Array:
    """Return about ``count`` quantiles, with an interval of its own for each atom."""
    # The best grouping of a normal variable goes by the quantiles of N(0, 3).
    probits = np.sqrt(3) * special.ndtri((np.arange(count) + 0.5) / count)
    probits = np.sort(np.r_[probits, _TAIL_PROBITS, -_TAIL_PROBITS])
    x = model.restore(model.probit_quantile(probits, params), params)
    if not model.has_atoms:
        return x
    repeated = np.pad(x[:, 1:] == x[:, :-1], ((0, 0), (0, 1)))
    return np.sort(np.where(repeated, just_below(x), x), axis=1)
