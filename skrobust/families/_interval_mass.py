"""The probability of an interval of values, and the mean score in it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skrobust._batches import distinct_rows
from skrobust._typing import Array

# Balances the truncation and the rounding error of a central difference of a cdf.
_DIFFERENCE_STEP = 2e-5
# A cell with less than this share of its tail is narrow: its middle stands for it.
_NARROW = 1e-4
# Below these, a probability has too few digits for a slope. The second holds in an
# upper tail that is only known as 1 - cdf.
_FAINT, _FAINT_BY_DIFFERENCE = 1e-280, 1e-9


class IntervalMass(NamedTuple):
    """The mean score is the derivative of the logarithm of the probability."""

    probability: Array
    scores: list[Array]


def interval_mass(
    model: Any, low: Array, high: Array, params: Array, scores: bool
) -> IntervalMass:
    """Compute ``Model.interval`` for a model that is not a wrapper."""
    if len(params) > 1 and len(low) == len(high) == 1:
        # A rule repeats a row for each of its panels, and all ask about the same limit.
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
        """Return the tail that holds the cell, and the part of it beyond the cell."""
        above = (_tail(model.sf, z, at, upper, np.inf) for z in (a, b))
        below = (_tail(model.cdf, z, at, ~upper, -np.inf) for z in (b, a))
        whole, rest = (
            np.where(upper, *pair) for pair in zip(above, below, strict=True)
        )
        return whole, rest

    tail, beyond = measure(params)
    probability = np.maximum(tail - beyond, 0.0)
    if model.discrete:
        # An open cell that holds only the least count has its exact score too.
        start = np.maximum(a, model.ends(params)[:, :1] - 1) if scores else a
        narrow, middle, width = b - start == 1, b, 1.0
    else:
        narrow, middle, width = (
            (probability < _NARROW * tail) & (a < b),
            (a + b) / 2,
            b - a,
        )
    if narrow.any():
        density = model.density(np.where(narrow, middle, 1.0), params)
        probability = np.where(
            narrow & (tail > 0), np.nan_to_num(density * width), probability
        )
    if not scores:
        return IntervalMass(probability, [])

    means = [slope / probability for slope in _slopes(model, a, b, params, measure)]
    # A faint cell is far out, and nearly all of its mass lies at its inner end.
    faint = ~(probability > _FAINT)
    if (suspect := upper & (tail < _FAINT_BY_DIFFERENCE)).any():
        faint = faint | suspect & (1 - (1 - tail) == tail)
    if (pointlike := narrow | faint).any():
        inner = np.where(upper, a + model.discrete, b)
        points = model.score(
            np.where(narrow, middle, np.where(faint, inner, 1.0)), params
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
    shift = stretch = np.zeros(np.broadcast_shapes(a.shape, b.shape))
    if len(model.shapes) < len(model.free):
        low, high = model.ends(params).T[..., None]
        for z, sign in ((a, 1.0), (b, -1.0)):
            if (inside := (low < z) & (z < high)).any():
                z = np.where(inside, z, np.clip(1.0, low, high))
                flow = sign * model.density(z, params) * model.formulas.inverse_slope(z)
                line = model.formulas.transform(z)
                inside &= np.isfinite(flow * line)
                shift = shift + np.where(inside, flow, 0.0)
                stretch = stretch + np.where(inside, flow * line, 0.0)
    slopes = []
    for j in model.free:
        if j not in model.shapes:
            slopes.append(shift if j == model.location else stretch)
            continue
        up, down = params.copy(), params.copy()
        step = _DIFFERENCE_STEP * model.axes[j].unit(params[:, j])
        up[:, j] += step
        down[:, j] -= step
        rise = np.subtract(*measure(up)) - np.subtract(*measure(down))
        slopes.append(rise / (up - down)[:, j, None])
    return slopes
