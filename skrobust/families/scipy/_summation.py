"""The cdf and the quantiles of unbounded counts of which only the pmf is known."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from skrobust._numerics import last_float
from skrobust._typing import Array, Value

# So many counts are added one by one. From there on, a falling pmf is smooth.
_HEAD = 4096
# The logarithms of the tail's nodes, which spread out and end near 1e290.
_LOGS = np.log(_HEAD - 1) + np.expm1(np.linspace(0, 6.5, 2048))
# The sum and the integral may miss a total of 1 by this much.
_UNACCOUNTED = 1e-7


class Summation:
    """A cdf as a sum over the first counts, and an integral over the rest."""

    def __init__(
        self, pmf: Callable[..., Array], low: float, params: list[float]
    ) -> None:
        self.pmf, self.low, self.params = pmf, low, params
        self.head = np.cumsum(pmf(low + np.arange(_HEAD), *params))

    @cached_property
    def _tail(self) -> Callable[[Array], Array]:
        """The mass after the head up to a distance from ``low``, or NaN if unknown."""
        nodes = np.unique(np.round(np.exp(_LOGS)))
        logs, mass = np.log(nodes), self.pmf(self.low + nodes, *self.params)
        # Far out, formulas lose all their digits, and the pmf seems to rise again.
        falling = np.minimum.accumulate(np.nan_to_num(mass))
        rises = mass > falling
        mass = np.where(np.logical_or.accumulate(rises), 0.0, falling)
        area = CubicSpline(logs, mass * nodes).antiderivative()
        first = area(np.log(_HEAD - 0.5))
        rest = 1 - self.head[-1] - (area(logs[-1]) - first)
        # Mass that is not accounted for lies in a peak that the nodes cannot resolve.
        if abs(rest) > _UNACCOUNTED and not (rest > 0 and mass[-1] > 0):
            first = np.nan
        return lambda k: area(np.minimum(np.log(k + 0.5), logs[-1])) - first

    def cdf(self, x: Array) -> Array:
        """Return the cdf, with NaN where it is not known."""
        k = np.floor(x) - self.low
        p = self.head[np.clip(np.nan_to_num(k), 0, _HEAD - 1).astype(int)]
        if (far := ~(k < _HEAD)).any():
            p[far] += self._tail(k[far])
        return np.where(k < 0, 0.0, np.minimum(p, 1.0))

    def ppf(self, q: Array) -> Array:
        """Return quantiles, with NaN where they are not known."""
        x = self.low + self.head.searchsorted(q).astype(float)
        if (far := ~(q <= self.head[-1])).any():
            ends = np.array(np.inf), x[far] - 1
            found = last_float(lambda v: self.cdf(v) >= q[far], *ends)
            x[far] = np.where(np.isnan(self.cdf(found) + q[far]), np.nan, found)
        return x


def for_each_distribution(
    method: Callable[[Summation, Array], Array],
    pmf: Callable[..., Array],
    values: Array,
    low: Array,
    params: Sequence[Value],
) -> Array:
    """Apply a method of :class:`Summation`, once for each set of parameters."""
    rows = np.stack(np.broadcast_arrays(low, *params), axis=-1)
    distinct, which = np.unique(
        rows.reshape(-1, rows.shape[-1]), axis=0, return_inverse=True
    )
    values, which = np.broadcast_arrays(values, which.reshape(rows.shape[:-1]))
    result = np.full(values.shape, np.nan)
    for i, (first, *own) in enumerate(distinct):
        if np.isfinite(first):
            summation = Summation(pmf, first, own)
            result[which == i] = method(summation, values[which == i])
    return result
