"""The probability of an interval of values, and the mean score in it.

For the interval ``(a, b]``, ``P = F(b) - F(a)``, and the mean score is the derivative
of ``log P`` in the parameters.

1. Take the difference in the nearer tail, so that a small ``P`` keeps its digits.
2. Differentiate it: exactly in the location and the scale, from the density at the
   ends, and by a central difference in a shape.
3. Where an interval is so narrow or so far out that these differences have no digits
   left, take the density and the score at one point of it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skrobust._batches import distinct_rows
from skrobust._typing import Array

# Balances the truncation and the rounding error of a central difference of a cdf.
_DIFFERENCE_STEP = 2e-5
# An interval with less than this share of its tail is narrow: its middle stands for it.
_NARROW = 1e-4
# A smaller probability is about to underflow, and has too few digits for a slope.
_LEAST_PROBABILITY = 1e-280
# The same in an upper tail that is only known as 1 - cdf.
_LEAST_COMPLEMENT = 1e-9


class IntervalMass(NamedTuple):
    """The mean score is the derivative of the logarithm of the probability."""

    probability: Array
    scores: list[Array]


def interval_mass(
    model: Any, low: Array, high: Array, params: Array, scores: bool
) -> IntervalMass:
    """Compute ``Model.interval`` for a model that is not a wrapper."""
    if len(params) > 1 and len(low) == len(high) == 1:
        # A quadrature repeats a row for each panel, and all ask about the same limit.
        first, place = distinct_rows(params)
        if len(first) < len(params):
            probability, means = interval_mass(model, low, high, params[first], scores)
            return IntervalMass(probability[place], [mean[place] for mean in means])
    a, b = (
        model.standardize(end + np.zeros((len(params), 1)), params)
        for end in (low, high)
    )
    if model.discrete:
        a, b = np.floor(a), np.floor(b)
    # Measure from the nearer tail, to keep the digits of small probabilities.
    upper = (b == np.inf) & (a > -np.inf)
    if not (upper.all() or (a == -np.inf).all()):
        upper = upper | (model.cdf(a, params) > 0.5)

    def measure(at: Array) -> tuple[Array, Array]:
        """Return the two tail probabilities whose difference is the interval's."""
        above = (_tail(model.sf, z, at, upper, np.inf) for z in (a, b))
        below = (_tail(model.cdf, z, at, ~upper, -np.inf) for z in (b, a))
        whole, rest = (
            np.where(upper, *pair) for pair in zip(above, below, strict=True)
        )
        return whole, rest

    tail, beyond = measure(params)
    probability = np.maximum(tail - beyond, 0.0)
    if model.discrete:
        # A half-line that holds only the least count has its exact score too.
        start = np.maximum(a, model.ends(params)[:, :1] - 1) if scores else a
        narrow, middle, width = b - start == 1, b, 1.0
    else:
        narrow = (probability < _NARROW * tail) & (a < b)
        middle = (a + b) / 2
        width = b - a
    if narrow.any():
        density = model.density(np.where(narrow, middle, 1.0), params)
        probability = np.where(
            narrow & (tail > 0), np.nan_to_num(density * width), probability
        )
    if not scores:
        return IntervalMass(probability, [])

    means = [slope / probability for slope in _slopes(model, a, b, params, measure)]
    # Far out in a tail, nearly all of the mass lies at the inner end.
    far_out = ~(probability > _LEAST_PROBABILITY)
    if (suspect := upper & (tail < _LEAST_COMPLEMENT)).any():
        far_out = far_out | suspect & (1 - (1 - tail) == tail)
    if (pointlike := narrow | far_out).any():
        inner = np.where(upper, a + model.discrete, b)
        points = model.score(
            np.where(narrow, middle, np.where(far_out, inner, 1.0)), params
        )
        means = [np.where(pointlike, *pair) for pair in zip(points, means, strict=True)]
    return IntervalMass(probability, means)


def _tail(
    function: Callable[[Array, Array], Array],
    z: Array,
    params: Array,
    needed: Array,
    end: float,
) -> Array | float:
    return function(z, params) if needed.any() and (z != end).any() else 0.0


def _slopes(
    model: Any,
    a: Array,
    b: Array,
    params: Array,
    measure: Callable[[Array], tuple[Array, Array]],
) -> list[Array]:
    """Return the derivatives of the probability, in the parameters' units."""
    by_location = by_scale = np.zeros(np.broadcast_shapes(a.shape, b.shape))
    if len(model.shapes) < len(model.free):
        low, high = model.ends(params).T[..., None]
        for z, sign in ((a, 1.0), (b, -1.0)):
            if (inside := (low < z) & (z < high)).any():
                z = np.where(inside, z, np.clip(1.0, low, high))
                density_term = (
                    sign * model.density(z, params) * model.formulas.inverse_slope(z)
                )
                transformed = model.formulas.transform(z)
                inside &= np.isfinite(density_term * transformed)
                by_location = by_location + np.where(inside, density_term, 0.0)
                by_scale = by_scale + np.where(inside, density_term * transformed, 0.0)
    slopes = []
    for j in model.free:
        if j not in model.shapes:
            slopes.append(by_location if j == model.location else by_scale)
            continue
        up, down = params.copy(), params.copy()
        step = _DIFFERENCE_STEP * model.axes[j].unit(params[:, j])
        up[:, j] += step
        down[:, j] -= step
        rise = np.subtract(*measure(up)) - np.subtract(*measure(down))
        slopes.append(rise / (up - down)[:, j, None])
    return slopes
