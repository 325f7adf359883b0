"""Starts for censored, truncated, rounded, zero-inflated and spliced families.

1. Impute a complete sample: spread the rows of each bounded interval evenly over it,
   and leave out open intervals and extra zeros.
2. Take the inner family's initial values from that sample's quantiles, and the share of
   extra zeros from the zeros that those values leave unexplained.
3. From there, minimize the Cramér-von Mises distance between the model of what was
   recorded and the empirical cdf. For data censored by row, that cdf is Turnbull's.
"""

import numpy as np

from skrobust._batches import take
from skrobust._numerics import TINIEST
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.families._model import Model
from skrobust.families.wrappers._spliced_model import SplicedModel
from skrobust.univariate.starts._comparison import AtValues
from skrobust.univariate.starts._distances import (
    Comparison,
    cramer_von_mises,
    kolmogorov,
)
from skrobust.univariate.starts._initial import initial_values
from skrobust.univariate.starts._late_entry import AtEntries
from skrobust.univariate.starts._spliced import with_tails

# The imputed sample has a value at each of these levels.
_LEVELS = (np.arange(127) + 0.5) / 127
# A search from a smaller share of zeros than this would hardly move it.
_LEAST_ZEROS = 0.02


def lacks_maximum(model: Model, lows: Array, highs: Array) -> Array:
    """Tell for each column of closed intervals whether its likelihood has no maximum.

    That is so if all intervals are open on the same side. With two free parameters it
    is also so if they share a point, to which the model can shrink, or if all are open
    and the left-censored ones end first, so that the model gains by spreading out.
    """
    base, censored = model.base, lows < highs
    # Zeros have a parameter of their own, and say nothing of the others.
    counted = (lows > 0) | (highs < 0) | (not model.inflated)
    left = (lows <= base.outer_support[0] - base.discrete) & censored
    right = highs == np.inf
    one_sided = left.all(axis=1, where=counted) | right.all(axis=1, where=counted)
    if len(base.free) < 2:
        return one_sided & counted.any(axis=1) & bool(base.free)
    highest_low = lows.max(axis=1, where=counted, initial=-np.inf)
    gap = highest_low - highs.min(axis=1, where=counted, initial=np.inf)
    # Equal exact values are a constant, unless there are zeros beside them.
    shared = (gap < 0 if base.discrete else gap <= 0) & (censored | ~counted).any(1)
    last = highs.max(axis=1, where=left, initial=-np.inf)
    first = lows.min(axis=1, where=right, initial=np.inf)
    split = (left | right).all(axis=1, where=counted) & (last <= first)
    return (one_sided | shared | split) & counted.any(axis=1)


def from_values(model: Model, data: Empirical, method: str) -> tuple[Array, Array]:
    """Return the start of a wrapped family, and whether its search converged."""
    data = data.map(model.record)
    if isinstance(model, SplicedModel) and model.body.free:
        # The body and the tails share no parameter, so each has its own values.
        params, body = model.nan_params(len(data)), model.body
        inside = data.within(np.tile(model.thresholds, (len(data), 1)))
        params[:, : len(body.names)], converged = from_values(body, inside, method)
        return with_tails(model, data, params), converged
    params, converged = _search(
        model, method, data, *model.stands_for(data.values), AtValues.around(data)
    )
    if not model.truncated and np.isfinite(model.stands_for(data.values)).all():
        # A tail that is seen whole is spared the misfit of the body.
        params = with_tails(model, data, params)
    if model.free_zeros:
        # Where all zeros are extra ones, their count is better than the search, which
        # spends some of their share on the shape of the other values.
        zero = np.zeros((len(data), 1))
        observed = np.clip(data.share_at(zero), *model.axes[-1].range)
        alone = np.isclose(np.exp(model.logpdf(zero, params)), params[:, -1:], atol=0)
        params[:, -1:] = np.where(alone, observed, params[:, -1:])
    return params, converged


def from_intervals(
    model: Model, sample: IntervalSample, method: str
) -> tuple[Array, Array]:
    """Return the start for data that are censored by row, or that enter late."""
    table = sample.turnbull
    x, weight = table.knots[None], table.knot_weights[None] / table.knot_weights.sum()
    # Far errors inherit the mass of all censored rows, so the initial values go by the
    # rows' ends instead.
    low, high = model.base.outer_support
    ends = Empirical(x, weight * ((low <= x) & (x <= high)))
    comparison: Comparison = (
        AtValues(x, table.cdf[None], 0 * x, weight)
        if sample.entry is None
        else AtEntries.create(sample)
    )
    return _search(model, method, ends, x, x, comparison)


def _search(
    model: Model,
    method: str,
    data: Empirical,
    lows: Array,
    highs: Array,
    comparison: Comparison,
) -> tuple[Array, Array]:
    base = model.base
    params = model.nan_params(len(data))
    if base.free:
        imputed = _impute(base, data, lows, highs, model.inflated)
        params[:, : len(base.names)] = initial_values(base, imputed)[0]
    params = with_tails(model, data, params)
    if model.free_zeros:
        zero = np.zeros((len(data), 1))
        low, high = zero - TINIEST - model.step / 2, zero + model.step / 2
        inner = params[:, : len(base.names)]
        own = base.interval(low, high, inner, scores=False).probability
        extra = (data.share_at(zero) - own) / (1 - own)
        params[:, -1:] = np.clip(extra, _LEAST_ZEROS, 1 - _LEAST_ZEROS)
    converged = np.ones(len(params), dtype=bool)
    if len(rows := np.flatnonzero(np.isfinite(params).all(axis=1))):
        comparison = take(comparison, rows)
        params[rows], converged[rows] = cramer_von_mises(
            model, comparison, params[rows]
        )
        if method == "kolmogorov":
            params[rows] = kolmogorov(model, comparison, params[rows])[0]
    return params, converged


def _impute(
    base: Model, data: Empirical, lows: Array, highs: Array, inflated: bool
) -> Empirical:
    """Return a complete sample, with each bounded interval's rows spread over it."""
    lows, highs = (np.clip(end, *base.outer_support) for end in (lows, highs))
    own = ~(inflated & (data.values == 0))
    bounded = np.isfinite(highs - lows) & own & (data.mass > 0)
    # Without two such values, take all as they were recorded.
    varied = highs.max(axis=1, where=bounded, initial=-np.inf) > lows.min(
        axis=1, where=bounded, initial=np.inf
    )
    lows, highs = (np.where(bounded, end, data.values) for end in (lows, highs))
    kept = Empirical(data.values, data.mass * (bounded | own & ~varied[:, None]))
    before, after = kept.jumps()
    places = Empirical(np.tile(np.arange(lows.shape[1]), (len(data), 1)), kept.weights)
    pick = np.arange(len(data))[:, None], places.at_rank(_LEVELS * places.total)
    share = np.clip((_LEVELS - before[pick]) / (after - before)[pick], 0.0, 1.0)
    x = lows[pick] + share * (highs - lows)[pick]
    return Empirical.of(np.ceil(x) if base.discrete else x)
