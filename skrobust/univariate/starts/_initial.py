"""Initial values for a search: rough but robust parameters, from a few quantiles.

1. Take the shapes from the family's own rule. Without one, try a grid of shapes, and
   keep the best by the cdf at the data's quantiles, or for counts by the likelihood.
2. Choose location and scale so that the model has the data's median and median absolute
   deviation (MAD).
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product

import numpy as np

from skrobust._batches import slices
from skrobust._numerics import OUTWARDS, find_root
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.families._model import Model

# The quantiles at which a candidate is compared with continuous data.
_LEVELS = (np.arange(15) + 0.5) / 15
# The quantiles that stand for counts in a candidate's likelihood.
_COUNT_LEVELS = (np.arange(128) + 0.5) / 128
# Without location or scale, the grid is laid so many times, each time 3 times as fine.
_REFINEMENTS = 7
# With them, one grid suffices, of this half-width on the shapes' unbounded axes.
_HALF_WIDTH = 3.5
# The most candidates that are evaluated at once.
_MOST_CANDIDATES = 20_000
# So many columns are searched at a time, which bounds the memory.
_BATCH = 64
# About the normal's standard deviation over its MAD.
_SD_PER_MAD = 1.5
# A grid is centered here and not at 0, where many families have a singular case.
_OFF_ZERO = 0.1

Loss = Callable[[Array], Array]


def initial_values(model: Model, data: Empirical) -> tuple[Array, bool]:
    """Return parameters, and whether they are only the best of a grid."""
    shapes = model.formulas.guess_shapes(data, model.fixed) if model.shapes else {}
    if shapes is None:
        parts = [_grid_search(model, data[rows]) for rows in slices(len(data), _BATCH)]
        return np.concatenate(parts), True
    params = model.assemble(shapes, len(data))
    for j in model.shapes:
        params[:, j] = np.clip(params[:, j], *model.axes[j].range)
    return _match_location_scale(model, params, _median_and_mad(model, data)), False


def initial_values_by_size(model: Model, data: Empirical) -> Array:
    """Return the best parameters among sizes that can be formed from the data's own.

    Without a declared scale, a shape may be a mean, a variance or a rate in the data's
    unit. A grid that knows nothing of that unit can miss them.
    """
    k, m, s = len(model.shapes), data.median, _SD_PER_MAD * data.spread
    # The likeliest come first, since many shapes leave room for few sizes.
    sizes = [m, s, 1 + 0 * m, 4 + 0 * m, s**2, 1 / s, (m / s) ** 2, m / s**2, s**2 / m]
    sizes += [np.log(abs(m)), s / m, m / s, 1 / s**2]
    count = min(len(sizes), int(_MOST_CANDIDATES ** (1 / k)))
    choices = np.array(list(product(range(count), repeat=k))).T
    table, quantiles, best = np.hstack(sizes), data.quantile(_LEVELS), []
    for rows in slices(len(data), _MOST_CANDIDATES // count**k):
        values = {
            model.names[j]: np.clip(table[rows, choice], *model.axes[j].range)
            for j, choice in zip(model.shapes, choices, strict=True)
        }
        x = np.repeat(quantiles[rows], count**k, axis=0)
        params = model.assemble(values, len(x))
        gaps = model.cdf(model.standardize(x, params), params) - _LEVELS
        losses = np.nan_to_num(abs(gaps).mean(axis=1), nan=np.inf).reshape(-1, count**k)
        best.append(params[np.arange(len(losses)) * count**k + losses.argmin(axis=1)])
    return np.concatenate(best)


def _median_and_mad(model: Model, data: Empirical) -> tuple[Array, Array] | None:
    """Return the median and the MAD that location and scale are to match.

    With a fixed location, they are that location and the median distance from it.
    """
    if len(model.shapes) == len(model.free):
        return None
    transformed = data.map(model.formulas.transform)
    if model.location in model.free:
        return transformed.median, transformed.spread
    centre = np.full((len(data), 1), model.origin)
    # Values off the support must not be mirrored into it.
    ends = model.formulas.transform(np.array(model.outer_support))
    return centre, transformed.map(lambda x: np.clip(x, *ends)).deviation(centre)[0]


def _standard_median_and_mad(model: Model, params: Array) -> tuple[Array, Array]:
    """Return :func:`_median_and_mad` for the model at location 0 and scale 1."""
    family = model.formulas
    low, median, high = family.transform(
        model.ppf(np.array([0.25, 0.5, 0.75]), params)
    ).T[..., None]
    centre = median if model.location in model.free else np.zeros_like(median)
    if (family.transform(model.ends(params)[:, :1]) >= centre).all():
        return centre, median - centre
    widest = np.maximum(high - centre, centre - low)

    def excess(share: Array) -> Array:
        ends = centre + share * widest * OUTWARDS
        return np.diff(model.cdf(family.inverse_transform(ends), params), axis=1) - 0.5

    first = (high - low) / 2 / widest
    return centre, widest * find_root(
        excess, 0.0, 1.0, first, tolerance=1e-12, slope=0.5
    ).x


@lru_cache(maxsize=64)
def _cached_median_and_mad(model: Model) -> tuple[Array, Array]:
    return _standard_median_and_mad(model, model.nan_params())


def _match_location_scale(
    model: Model, params: Array, targets: tuple[Array, Array] | None
) -> Array:
    """Fill in the free ones of location and scale."""
    if targets is None:
        return params
    centre, width = (
        _standard_median_and_mad(model, params)
        if model.shapes
        else _cached_median_and_mad(model)
    )
    if model.scale in model.free:
        params[:, model.scale] = model.scale_parameter(targets[1] / width)[:, 0]
    if model.location in model.free:
        params[:, model.location] = (
            targets[0][:, 0] - model.scale_of(params) * centre[:, 0]
        )
    return params


def _grid_search(model: Model, data: Empirical) -> Array:
    """Return the best parameters on a grid of shapes, on their unbounded axes."""
    shapes = [model.axes[j] for j in model.shapes]
    low, high = np.array(
        [shape.to_unbounded(np.array(shape.range)) for shape in shapes]
    ).T
    points = {1: 17, 2: 9}.get(len(shapes), 5)
    # Densest in the middle, where most shapes are found.
    ticks = np.sinh(2 * np.linspace(-1, 1, points)) / np.sinh(2)
    offsets = np.array(list(product(ticks, repeat=len(shapes))))
    middle = np.where((low < 0) & (high > _OFF_ZERO), _OFF_ZERO, (low + high) / 2)
    targets = _median_and_mad(model, data)
    if targets:
        # With the data matched in place, the later search gets anywhere from these.
        low = np.maximum(low, middle - _HALF_WIDTH)
        high = np.minimum(high, middle + _HALF_WIDTH)
    grid = middle + offsets * np.where(offsets < 0, middle - low, high - middle)
    grid = np.tile(grid, (len(data), 1, 1))
    row, each = np.arange(len(data)), np.repeat(np.arange(len(data)), len(offsets))
    loss = (_lattice_loss if model.discrete else _cdf_loss)(model, data, each)
    # Where shapes alone must find the data, a coarse grid can miss them entirely.
    for refinement in range(1 if targets else _REFINEMENTS):
        values = {
            shape.name: np.clip(shape.from_unbounded(grid[..., i]), *shape.range)
            for i, shape in enumerate(shapes)
        }
        params = model.assemble(values, len(each))
        params = _match_location_scale(
            model, params, targets and (targets[0][each], targets[1][each])
        )
        losses = np.nan_to_num(loss(params), nan=np.inf, posinf=np.inf)
        best = losses.reshape(len(data), -1).argmin(axis=1)
        if targets:
            # With mostly ties, the outliers alone would choose the shapes. Take the
            # simpler family at the top of the grid if there is one, or else the middle.
            simplest = (
                len(offsets) - 1 if model.traits.reciprocal_shape else len(offsets) // 2
            )
            best[data.tied] = simplest
        half_width = (high - low) / 4 / 3**refinement
        grid = np.clip(grid[row, best, None] + half_width * offsets, low, high)
    return params[row * len(offsets) + best]


def _cdf_loss(model: Model, data: Empirical, each: Array) -> Loss:
    """Return a loss that compares the cdf at the data's quantiles with their levels."""
    quantiles = data.quantile(_LEVELS)[each]
    median, spread = data.median[each], data.spread[each]

    def loss(params: Array) -> Array:
        gaps = model.cdf(model.standardize(quantiles, params), params) - _LEVELS
        # The cdf is flat far from the data, where this term shows the way.
        offset = (model.restore(model.ppf(0.5, params), params) - median) / spread
        return abs(gaps).mean(axis=1) + np.log1p(abs(offset[:, 0])) / 10

    return loss


def _lattice_loss(model: Model, data: Empirical, each: Array) -> Loss:
    """Return minus the log likelihood of the winsorized counts."""
    counts = np.round(data.winsorized().quantile(_COUNT_LEVELS))
    counts = np.clip(counts, *model.outer_support)[each]
    return lambda params: -model.logpdf(counts, params).mean(axis=1)
