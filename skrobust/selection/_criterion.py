"""The likelihood of a histogram under a family, if a share of the values may be errors.

With a background ``B`` that is wider than any family, and its share ``w``, it is

    sum(count * log((1 - w) * P(cell) + w * B(cell))) + m * log(1 - w),

where ``m`` is a prior number of good values. An absurd value then costs all families
the same, while a tail that thins out by degrees still tells them apart. Maximizing it
needs no influence curve, so it is cheap:

1. Guess the parameters from quantiles.
2. Update ``w`` by the EM algorithm.
3. Take a step of Fisher scoring in the parameters, and shorten it if it does not gain.
4. Repeat from 2, until the gain is negligible or the family cannot win.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._numerics import pack_rows, solve_each
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.families._model import Model
from skrobust.selection._column import ColumnSummary
from skrobust.univariate.starts._initial import initial_values
from skrobust.univariate.starts._spliced import with_rough_tails

# The background is Cauchy in the logarithm of the distance, with this scale.
_BACKGROUND_WIDTH = 4.0
# The background's share at the start of a search.
_FIRST_SHARE = 0.02
# Its largest share. That is generous, since some of its mass falls among good values.
_LARGEST_SHARE = 0.4
# The share is estimated as if so many more values were known to be good. In a small
# sample, a narrow family could else pass off a whole tail as errors.
_KNOWN_GOOD = 30.0
# A search that is still gaining after so many steps keeps what it has.
_MAX_STEPS = 40
# No parameter moves further in one step, on its unbounded axis.
_LONGEST_MOVE = 1.0
# The step of the forward differences that give the scores.
_DIFFERENCE_STEP = 1e-6
# A gain in the log likelihood that could not change a choice.
_NEGLIGIBLE = 0.01
# A search is not expected to gain more than so many times its last and its next step.
_OPTIMISM = 5.0
# A search ends once a step that is cut to this share still does not gain.
_SHORTEST_STEP = 0.01
# The updates of the share for each step in the parameters.
_EM_STEPS = 3
# Added to the information, this holds a shape that the data say nothing of.
_RIDGE = 0.1


class Histograms(NamedTuple):
    """The histograms of several columns, padded to one width."""

    cuts: Array  # the finite edges
    first: Array
    last: Array
    counts: Array
    background: Array
    quantiles: Array  # these three as in ColumnSummary
    nonzero: Array
    zeros: Array

    def probabilities(self, cdf: Array) -> Array:
        """Return each cell's probability, from a cdf ``(..., p, cuts)``."""
        zero = 0 * cdf[..., :1]
        padded_cdf = np.concatenate([zero, cdf, zero + 1], axis=-1)
        starts = padded_cdf.shape[-1] * np.arange(len(self.cuts))[:, None]
        flat = padded_cdf.reshape(*cdf.shape[:-2], -1)
        return np.fmax(
            flat.take(starts + self.last, -1) - flat.take(starts + self.first, -1), 0.0
        )


def log_likelihoods(model: Model, cells: Histograms, needed: Array) -> Array:
    """Return the greatest log likelihood for each column, or -inf.

    A search that cannot reach the value that is ``needed`` is given up early.
    """
    count, params = len(needed), _first_guess(model, cells)
    share = np.full((count, 1), _FIRST_SHARE)
    best, step_length = np.full(count, -np.inf), np.ones((count, 1))
    trial, step = params.copy(), np.zeros((count, len(model.free)))
    rows = np.flatnonzero(np.isfinite(params).all(axis=1))
    active = cells
    for _ in range(_MAX_STEPS if len(rows) else 0):
        if len(rows) < len(active.cuts):
            active = take(cells, rows)
        value, new_share, ascent, expected_gain = _examine(
            model, active, trial[rows], share[rows]
        )
        gain = value - best[rows]
        better, risen = gain > 0, rows[gain > 0]
        best[risen], params[risen] = value[better], trial[risen]
        share[risen], step[risen] = new_share[better], ascent[better]
        step_length[rows] = np.where(
            better[:, None],
            np.minimum(2 * step_length[rows], 1.0),
            step_length[rows] / 4,
        )
        going = np.where(
            better,
            gain + expected_gain > _NEGLIGIBLE,
            step_length[rows, 0] > _SHORTEST_STEP,
        )
        hopeless = better & (value + _OPTIMISM * (gain + expected_gain) < needed[rows])
        if not len(rows := rows[going & ~hopeless]):
            break
        trial[rows] = model.move(params[rows], step_length[rows] * step[rows])
    return best


def _examine(
    model: Model, cells: Histograms, params: Array, share: Array
) -> tuple[Array, Array, Array, Array]:
    """Do steps 2 and 3. Return the log likelihood, ``w``, the move and its gain."""
    count, k = len(params), len(model.free)
    moves = (np.eye(k + 1, k, -1) * _DIFFERENCE_STEP).repeat(count, axis=0)
    nearby = model.move(np.concatenate([params] * (k + 1)), moves)
    cuts = np.concatenate([cells.cuts] * (k + 1))
    cdf = model.cdf(model.standardize(cuts, nearby), nearby)
    probabilities = cells.probabilities(cdf.reshape(k + 1, count, -1))
    total = cells.counts.sum(axis=1, keepdims=True) + _KNOWN_GOOD
    for _ in range(_EM_STEPS):  # The EM algorithm, for the share alone.
        from_background = share * cells.background
        mixed = from_background + (1 - share) * probabilities[0]
        share = (cells.counts * from_background / mixed).sum(
            axis=1, keepdims=True
        ) / total
        share = np.minimum(np.maximum(share, _NEGLIGIBLE / total), _LARGEST_SHARE)
    mixed = share * cells.background + (1 - share) * probabilities[0]
    scores = (
        (1 - share)
        * (probabilities[1:] - probabilities[0])
        / (_DIFFERENCE_STEP * mixed)
    )
    scores = scores.swapaxes(0, 1)
    weighted = scores * cells.counts[:, None]
    slope, information = weighted.sum(axis=2), weighted @ scores.swapaxes(1, 2)
    ascent = solve_each(information + _RIDGE * np.eye(k), slope)
    ascent[~np.isfinite(ascent)] = 0.0
    ascent /= np.maximum(abs(ascent).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1.0)
    value = (cells.counts * np.log(mixed)).sum(axis=1)
    value += _KNOWN_GOOD * np.log1p(-share[:, 0])
    return value, share, ascent, (ascent * slope).sum(axis=1) / 2


def _first_guess(model: Model, cells: Histograms) -> Array:
    x = cells.nonzero if model.inflated else cells.quantiles
    base, params = model.base, model.nan_params(len(x))
    # Rounding may have put good values on an end of the support, such as 0.
    low, high = base.outer_support
    data = Empirical.of(np.where((low <= x) & (x <= high), x, np.nan))
    if base.free:
        params[:, : len(base.names)] = initial_values(base, data)[0]
    if model.free_zeros:
        params[:, -1] = np.clip(cells.zeros, 1e-3, 1 - 1e-3)
    return with_rough_tails(model, data, params)


def stack(columns: Sequence[ColumnSummary]) -> Histograms:
    """Return the histograms of some columns, which all families share."""

    def padded(rows: list[Array], fill: Array | float) -> Array:
        lengths = np.array([len(row) for row in rows])
        mask = np.arange(lengths.max()) < lengths[:, None]
        return pack_rows(mask, np.concatenate(rows), fill)

    edges, first, last, counts = zip(*(c.histogram for c in columns), strict=True)
    cuts = padded([e[1:-1] for e in edges], np.array([e[-2:-1] for e in edges]))
    top = cuts.shape[1] + 1
    last = tuple(
        np.where(index == len(e) - 1, top, index)
        for index, e in zip(last, edges, strict=True)
    )
    places = (
        padded(list(i), fill).astype(np.intp) for i, fill in ((first, 0), (last, top))
    )
    cells = Histograms(
        cuts,
        next(places),
        next(places),
        padded(list(counts), 0.0),
        background=cuts,
        quantiles=np.array([column.quantiles for column in columns]),
        nonzero=np.array([column.nonzero for column in columns]),
        zeros=np.array([column.zeros for column in columns]),
    )
    probabilities = cells.probabilities(_background(cuts, cells.nonzero))
    return cells._replace(background=np.maximum(probabilities, 1e-300))


def _background(x: Array, quantiles: Array) -> Array:
    """Return the cdf of errors that are far from the median, or a tiny part of it."""

    def cauchy(t: Array) -> Array:
        return 0.5 + np.arctan(t / _BACKGROUND_WIDTH) / np.pi

    data = Empirical(quantiles)
    spread = np.where(data.spread > 0, data.spread, 1.0)
    far = cauchy(np.arcsinh((x - data.median) / spread))
    tiny = cauchy(np.log(np.maximum(x, 0.0) / data.median))
    return np.where(data.median > 0, (far + tiny) / 2, far)
