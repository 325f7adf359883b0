"""The distribution of ``|Y(X)|``, the size of the unclipped curve, under the model.

For a continuous model:

1. Evaluate the size at evenly spaced probits of ``X``.
2. Cut them into stretches on which it only rises or only falls.
3. ``P(|Y| >= s)`` is the sum over the stretches of the normal probability of the part
   at or above ``s``.

For counts, sort the sizes and add up their probabilities.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from skrobust._typing import Array
from skrobust.influence._curves import Curves, combine, length
from skrobust.influence._quadrature import LatticeQuadrature
from skrobust.influence._scan import DEEPEST_PROBIT, FARTHEST

# Keeps a limit itself on the side that passes, in spite of rounding.
INSIDE = 1 - 1e-8

# An even count leaves out the median, where a score may jump.
_PROBITS = np.linspace(-DEEPEST_PROBIT, DEEPEST_PROBIT, 1024)
# Quantiles are costly, so a smooth curve is interpolated from these few nodes.
_NODES = chebyshev.chebpts1(64)
_TO_SERIES = chebyshev.chebvander(_NODES, 63) * np.r_[1, np.full(63, 2)] / 64
_FROM_SERIES = chebyshev.chebvander(_PROBITS / DEEPEST_PROBIT, 63).T
# Its error may be this share of the curve's least move between two of the probits.
_INTERPOLATION_RTOL = 1e-5
# The places between two knots at which a level is sought.
_SHARES = np.linspace(0, 1, 257)
# A curve ranks values if those deep in a tail have a smaller p-value than this.
_RARE = 1e-3
# In place of the size at the far end of a tail that is bounded.
_BOUNDED = -1


class ProbitLaw:
    """For a continuous model, from the sizes at evenly spaced probits."""

    def __init__(self, sizes: Array, far: Array) -> None:
        self.sizes, self.largest = sizes.copy(), sizes.max()
        # Cut the axis into stretches on which the size only rises or only falls.
        change = np.diff(sizes)
        moves = np.flatnonzero(abs(change) > 1e-10 * sizes[1:])
        cuts = [0, *moves[1:][np.diff(change[moves] > 0)], len(change)]
        self.stretches = []
        for first, last in pairwise(cuts):
            rising, t = self.sizes[first : last + 1], _PROBITS[first : last + 1]
            if rising[0] > rising[-1]:
                rising, t = rising[::-1], t[::-1]
            # Measure from the nearer tail, to keep the digits of small probabilities.
            t = -t if t[-1] > 0 else t
            self.stretches.append((rising, t, *special.ndtr(t[[0, -1]])))
        self.ranks = _ranks(self, sizes, far)

    def survival(self, size: Array) -> Array:
        """Return the probability of a size at least this large."""
        order, result = np.argsort(size, axis=None), np.empty(size.size)
        result[order] = self._survival_of_sorted(size.ravel()[order])
        return np.where(np.isnan(size), np.nan, result.reshape(size.shape))

    def _survival_of_sorted(self, size: Array) -> Array:
        total = np.zeros(len(size))
        for rising, t, bottom, top in self.stretches:
            first, last = size.searchsorted(rising[0]), size.searchsorted(rising[-1])
            total[:first] += abs(bottom - top)
            if last > first:
                reached = special.ndtr(np.interp(size[first:last], rising, t))
                total[first:last] += abs(reached - top)
        return np.minimum(total, 1.0)

    def level(self, rate: float) -> float:
        """Return the largest size that passes at a rate."""
        knots = np.sort(self.sizes)
        # The survival function is smooth between two knots, and may jump at one.
        i = 1 + np.count_nonzero(self._survival_of_sorted(knots[1:-1]) >= rate)
        low = np.nextafter(knots[i - 1], np.inf)
        sizes = low + max(knots[i] - low, 0.0) * _SHARES
        return float(np.interp(-rate, -self._survival_of_sorted(sizes), sizes)) * INSIDE

    def crossings(self, level: float) -> int:
        """Return how often the size is seen to pass through a level."""
        return int(np.count_nonzero(np.diff(self.sizes > level)))


class LatticeLaw:
    """For a discrete model, from the sizes at all counts that carry its mass."""

    def __init__(self, curve: Curves, far: Array) -> None:
        rule = LatticeQuadrature(curve.model, curve.params)
        sizes = curve.size_at(rule.position)[0]
        order = np.argsort(sizes)
        self.sizes, self.largest = sizes[order], sizes.max()
        self.tails = np.append(np.cumsum(rule.weights[0, order[::-1]])[::-1], 0.0)
        self.ranks = _ranks(self, sizes, far)

    def survival(self, size: Array) -> Array:
        """Return the probability of a size at least this large."""
        tail = self.tails[np.searchsorted(self.sizes, size * (1 - 1e-12))]
        return np.minimum(tail, 1.0)

    def level(self, rate: float) -> float:
        """Return the largest size that passes at a rate."""
        return float(self.sizes[np.sum(self.tails >= rate) - 1]) * (1 + 1e-10)

    def crossings(self, level: float) -> int:
        """Return 0, since the table does not keep the order of the counts."""
        return 0


Law = ProbitLaw | LatticeLaw


def _ranks(law: Law, sizes: Array, far: Array) -> bool:
    """Tell whether points deep in an unbounded tail are rare by their size."""
    deep = np.minimum(far, sizes[[0, -1]])[far != _BOUNDED]
    return bool((law.survival(deep * (1 - 1e-6)) < _RARE).all())


def _probit_sizes(curves: Curves) -> Array:
    """Return the size of each curve at ``_PROBITS``."""

    def unclipped(curves: Curves, t: Array) -> list[Array]:
        scores = curves.model.probit_score(np.tile(t, (len(curves), 1)), curves.params)
        return combine(curves.solution.coefficients, scores)

    series = np.stack(unclipped(curves, DEEPEST_PROBIT * _NODES), axis=1) @ _TO_SERIES
    values = list((series @ _FROM_SERIES).swapaxes(0, 1))
    least = length([np.diff(component) for component in values]).min(axis=1)
    sizes = curves.size(values)
    rough = ~(abs(series[..., -4:]).max(axis=(1, 2)) < _INTERPOLATION_RTOL * least)
    if rough.any():
        sizes[rough] = curves[rough].size(unclipped(curves[rough], _PROBITS))
    return sizes


def _build(curves: Curves) -> list[Law]:
    # The size at the far end of each tail, unless it is bounded.
    far = curves.size_at(FARTHEST + np.zeros((len(curves), 1)))
    far[~np.isinf(curves.model.ends(curves.params))] = _BOUNDED
    if curves.model.discrete:
        return [LatticeLaw(curves[i : i + 1], ends) for i, ends in enumerate(far)]
    return list(map(ProbitLaw, _probit_sizes(curves), far))


@lru_cache(maxsize=1024)
def _cache_slot(*key: object) -> list[Law]:
    """Return the place where a law is kept, which is empty at first."""
    return []


def size_laws(curves: Curves) -> list[Law]:
    """Return the law of each curve. Those that were not kept are built together."""
    solution, shapes = curves.solution, curves.params[:, curves.model.nonpivotal]
    coefficients = solution.coefficients.reshape(len(curves), -1)
    keys = np.c_[shapes, coefficients, solution.upper, solution.lower]
    slots = [_cache_slot(curves.problem, key.tobytes()) for key in keys]
    if len(new := np.flatnonzero([not slot for slot in slots])):
        for row, law in zip(new, _build(curves[new]), strict=True):
            slots[row][:] = [law]
    return [slot[0] for slot in slots]
