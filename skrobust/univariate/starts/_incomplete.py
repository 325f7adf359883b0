"""Starts for censored, truncated, rounded and zero-inflated values.

The inner family's guess comes from a stand-in for the true values. The search then
compares the model of what was recorded with the data.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._turnbull import Turnbull
from skrobust.families._model import Model
from skrobust.univariate.starts._comparison import AtValues
from skrobust.univariate.starts._distances import cramer_von_mises, kolmogorov
from skrobust.univariate.starts._guess import guess

_LEVELS = (np.arange(127) + 0.5) / 127
# A search from a smaller share of zeros than this would hardly move it.
_LEAST_ZEROS = 0.02


def lacks_maximum(model: Model, lows: Array, highs: Array) -> Array:
    """Tell for rows of closed intervals whether no member is the likeliest.

    A model can then gain for ever by shrinking to a point or by spreading out.
    """
    base, wide = model.base, lows < highs
    # Zeros have a parameter of their own, and say nothing of the others.
    counted = (lows > 0) | (highs < 0) | (not model.inflated)
    left = (lows <= base.outer_support[0] - base.discrete) & wide
    right = highs == np.inf
    one_sided = left.all(axis=1, where=counted) | right.all(axis=1, where=counted)
    if len(base.free) < 2:
        return one_sided & counted.any(axis=1) & bool(base.free)
    gap = lows.max(axis=1, where=counted, initial=-np.inf) - highs.min(
        axis=1, where=counted, initial=np.inf
    )
    # Equal exact values are a constant, unless there are zeros beside them.
    shared = (gap < 0 if base.discrete else gap <= 0) & (wide | ~counted).any(axis=1)
    last = highs.max(axis=1, where=left, initial=-np.inf)
    first = lows.min(axis=1, where=right, initial=np.inf)
    split = (left | right).all(axis=1, where=counted) & (last <= first)
    return (one_sided | shared | split) & counted.any(axis=1)


def from_values(model: Model, data: Empirical, method: str) -> tuple[Array, Array]:
    """Return the start of a wrapped family, and whether its search converged."""
    data = data.map(model.record)
    params, converged = _search(
        model, method, data, *model.stands_for(data.values), AtValues.around(data)
    )
    if model.free_zeros:
        # Where all zeros are extra ones, their count is better than the search, which
        # spends some of their share on the shape of the other values.
        zero = np.zeros((len(data), 1))
        seen = np.clip(data.share_at(zero), *model.axes[-1].range)
        alone = np.isclose(np.exp(model.logpdf(zero, params)), params[:, -1:], atol=0)
        params[:, -1:] = np.where(alone, seen, params[:, -1:])
    return params, converged


def from_intervals(model: Model, table: Turnbull, method: str) -> tuple[Array, Array]:
    """Return the start for data that are censored by row."""
    x, weight = table.knots[None], table.support[None] / table.support.sum()
    # Far errors inherit the mass of all censored rows, so the guess goes by counts.
    low, high = model.base.outer_support
    ends = Empirical(x, weight * ((low <= x) & (x <= high)))
    return _search(
        model, method, ends, x, x, AtValues(x, table.cdf[None], 0 * x, weight)
    )


def _search(
    model: Model,
    method: str,
    data: Empirical,
    lows: Array,
    highs: Array,
    comparison: AtValues,
) -> tuple[Array, Array]:
    base, inflated = model.base, model.inflated
    params = model.assemble({}, len(data))
    own = (
        guess(base, _stand_in(base, data, lows, highs, inflated))[0]
        if base.free
        else params[:, :-1]
    )
    params[:, : len(base.names)] = own
    if model.free_zeros:
        zeros = data.share_at(np.zeros((len(data), 1)))
        usual = base.interval(
            -5e-324 + 0 * zeros - model.step / 2,
            0 * zeros + model.step / 2,
            own,
            scores=False,
        ).probability
        params[:, -1:] = np.clip(
            (zeros - usual) / (1 - usual), _LEAST_ZEROS, 1 - _LEAST_ZEROS
        )
    converged = np.ones(len(params), dtype=bool)
    if (rows := np.isfinite(params).all(axis=1)).any():
        comparison = AtValues(*(field[rows] for field in comparison))
        params[rows], converged[rows] = cramer_von_mises(
            model, comparison, params[rows]
        )
        if method == "kolmogorov":
            params[rows] = kolmogorov(model, comparison, params[rows])[0]
    return params, converged


def _stand_in(
    base: Model, data: Empirical, lows: Array, highs: Array, inflated: bool
) -> Empirical:
    """Spread the values that have two ends evenly between those."""
    lows, highs = (np.clip(end, *base.outer_support) for end in (lows, highs))
    own = ~(inflated & (data.values == 0))
    telling = np.isfinite(highs - lows) & own & (data.mass > 0)
    # Without two such values, take all as they were recorded.
    varied = highs.max(axis=1, where=telling, initial=-np.inf) > lows.min(
        axis=1, where=telling, initial=np.inf
    )
    lows, highs = (np.where(telling, end, data.values) for end in (lows, highs))
    kept = Empirical(data.values, data.mass * (telling | own & ~varied[:, None]))
    before, after = kept.jumps()
    places = Empirical(np.tile(np.arange(lows.shape[1]), (len(data), 1)), kept.weights)
    pick = np.arange(len(data))[:, None], places.at_rank(_LEVELS * places.total)
    share = np.clip((_LEVELS - before[pick]) / (after - before)[pick], 0.0, 1.0)
    x = lows[pick] + share * (highs - lows)[pick]
    return Empirical.of(np.ceil(x) if base.discrete else x)
