"""Whether a chosen family can be trusted in its tails, and what takes their place.

The kept values are counted in cells that are cut at their quantiles, finely in the
tails, and past the last value on each side. The likelihood-ratio statistic
``2 * sum(count * log(count / expected))`` is then about chi-squared. The bulk counts
too: few values lie in a tail, and a family that is only roughly right in the middle is
seldom right far out.

If the test rejects, an estimator gets spliced tails, and a pipeline step judges a
table's cells by their column's own tails.
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

from skrobust._numerics import INWARDS
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._own_tails import (
    FEWEST_TAIL_VALUES,
    TAIL_SHARE,
    OwnTails,
    has_negatives,
)
from skrobust.diagnostics._prediction import prediction_limits
from skrobust.diagnostics._uniformity import TOLERATED
from skrobust.families._registry import FamilyLike, find_family, layers_of
from skrobust.families.wrappers._spliced import Spliced
from skrobust.influence._curves import Curves
from skrobust.selection._choose import is_unsuited
from skrobust.univariate._checks import kept_values, pit_of_values
from skrobust.univariate._rejection import (
    Outcome,
    fitted_limits,
    weight_outside,
)

_LOWER_CUTS = np.array([0.01, 0.03, 0.07, 0.15, 0.25, 0.35, 0.45])
_CUTS = np.r_[_LOWER_CUTS, 1 - _LOWER_CUTS[::-1], 1.0]
# A longer sample counts as this long, or a misfit of no consequence would show.
_LARGEST_TEST_SIZE = 20_000
# The level of the test before a splice.
_SPLICE_LEVEL = 0.01
# Its level for cells. A needless own tail only costs some alarms, while a wrong family
# raises false ones.
_CELL_LEVEL = 0.2
# For cells, the values beyond this tail probability are also counted on their own.
_RARE = 1e-3
# A value or a limit is far if it lies so many times as far out as another.
_FAR = 2.0
# A shorter sample gets no tails, which would hold over a fifth of it each.
_FEWEST_FOR_TAILS = 100
# It takes more distinct values than a tail has parameters to determine them.
_FEWEST_DISTINCT = 4
# Once its tails are cut off, a third parameter of the body is barely determined. It is
# kept only for a family that is within this Kolmogorov distance of the data.
_CLOSE_DISTANCE = 0.05
# Positive values get a lower tail only if its threshold is under this multiple of the
# least one. A tail that comes nearer to 0 would give probability to negative values.
_CLEAR_OF_ZERO = 2.0

# Parameters of a spliced family's body that are held fixed, by name.
Held = dict[str, float]


def _fit_pvalue(curves: Curves, x: Array, weights: Array) -> float:
    """Return the p-value of a fit for its distinct kept values, or 0 if it failed."""
    model, params = curves.model, curves.params
    if np.isnan(params).any() or len(x) < 2:
        return 0.0
    cumulative = np.r_[0.0, weights.cumsum() / weights.sum()]
    places = np.unique(np.r_[0, cumulative.searchsorted(_CUTS - 1e-9)])
    # Half way between two values, a cut is the same if the values were rounded.
    padded = np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]]
    cuts = (padded[:-1] / 2 + padded[1:] / 2)[None, places]
    cdf = model.cdf(cuts if model.recorded else model.standardize(cuts, params), params)
    seen, expected = (np.diff(np.r_[0.0, c, 1.0]) for c in (cumulative[places], cdf[0]))
    divergence = special.kl_div(seen.clip(0.0), expected.clip(1e-300)).sum()
    statistic = 2 * min(weights.sum(), _LARGEST_TEST_SIZE) * divergence
    return float(special.chdtrc(len(places) - 1, statistic))


def own_tails(outcome: Outcome, j: int) -> OwnTails | None:
    """Return the tails that judge the cells of a column, if its family's should not."""
    fit, curves, first_pass = outcome
    if fit.flags[j] & (FitFlag.TOO_FEW | FitFlag.CONSTANT):
        return None
    data, column = _values(outcome, j), curves[j : j + 1]
    if (
        (first_pass.tallies.outside[j] > 0 and has_negatives(data))
        or is_unsuited(fit)[j]
        or curves.model.informative(column.params) < TAIL_SHARE
        or _fit_pvalue(column, *_distinct(kept_values(data, fit.window[[j]])))
        < _CELL_LEVEL
        or _shoulder_pvalue(column, data) < _CELL_LEVEL
    ):
        return OwnTails.of(data)
    # The error of a fit may leave its tail free to let anything pass.
    probits = special.ndtri(_RARE) * INWARDS[None]
    upper = prediction_limits(column, fit.size[[j]], probits)[0, 1]
    if not upper > _FAR * fitted_limits(column, _RARE)[0, 1]:
        return None
    own = OwnTails.of(data)
    return own if upper > _FAR * own.limits(2 * _RARE)[0, 1] > 0 else None


def _shoulder_pvalue(curves: Curves, data: Empirical) -> float:
    """Return the Poisson p-value of the number of values that are rare, but not far."""
    limits = fitted_limits(curves, _RARE)
    far = data.median + _FAR * (limits - data.median)
    count = (weight_outside(data, limits) - weight_outside(data, far)).sum()
    return special.gammainc(count, 2 * _RARE * data.total[0, 0]) if count > 1 else 1.0


def spliced_families(
    outcome: Outcome, j: int, ranked: list[FamilyLike], reject: bool
) -> list[tuple[FamilyLike, Held]]:
    """Return the spliced families to try in turn for a column, if it calls for any.

    Each comes with the values of any parameters that it holds fixed.
    ``ranked`` are the candidates, of which ``outcome`` has the first. ``reject`` tells
    whether the new fit will set the errors aside.
    """
    model, column = outcome.curves.model, outcome.curves[j : j + 1]
    kept = kept_values(_values(outcome, j), outcome.fit.window[[j]])
    x, weights = distinct = _distinct(kept)
    if model.inflated:
        x, weights = x[x != 0], weights[x != 0]
    if (
        weights.sum() < _FEWEST_FOR_TAILS
        or _fit_pvalue(column, *distinct) >= _SPLICE_LEVEL
    ):
        return []
    count = max(TAIL_SHARE * weights.sum(), FEWEST_TAIL_VALUES)
    ends = -_threshold(-x[::-1], weights[::-1], count), _threshold(x, weights, count)
    # A tail cannot be told from errors that make up much of it.
    wanted = np.isfinite(ends) & (
        reject | (outcome.fit.evident[j] <= TOLERATED * count)
    )
    wanted[0] &= x[0] < 0 or ends[0] < _CLEAR_OF_ZERO * x[0]
    if not wanted.any():
        return []
    lower, upper = (float(e) if w else None for e, w in zip(ends, wanted, strict=True))
    simple = [f for f in ranked if len(find_family(layers_of(f)[0], {}).parameters) < 3]
    close = pit_of_values(model, kept, column.params).distance[0] <= _CLOSE_DISTANCE
    bodies = dict.fromkeys(ranked[: int(close)] + simple[:1])
    # Cut off from its tails, a flat body sends its scale to infinity. It then keeps
    # the estimate that it has from all values.
    held = dict(zip(model.base.names, column.params[0].tolist(), strict=False))
    return [
        *((Spliced(body, lower, upper), {}) for body in bodies),
        (Spliced(ranked[0], lower, upper), held),
    ]


def first_usable(fits: Iterable[Outcome]) -> Outcome | None:
    """Return the first spliced fit of a column that has an estimate."""
    for outcome in fits:
        if outcome.curves.solution.regular[0]:
            flags = outcome.fit.flags
            # Whoever left the family to be chosen can do nothing about these.
            flags &= ~(FitFlag.AT_LIMIT | FitFlag.START_UNCONVERGED | FitFlag.FAR_START)
            flags |= is_unsuited(outcome.fit) * FitFlag.UNSUITED
            return outcome
    return None


def _values(outcome: Outcome, j: int) -> Empirical:
    return outcome.first_pass.select(np.array([j])).sketches[0].data


def _distinct(data: Empirical) -> tuple[Array, Array]:
    distinct = data.distinct()
    present = distinct.mass[0] > 0
    return distinct.values[0, present], distinct.mass[0, present]


def _threshold(x: Array, weights: Array, count: float) -> float:
    """Return the cut with about that weight above it, or infinity if ties forbid."""
    beyond = weights[::-1].cumsum()[:-1]
    possible = (beyond >= FEWEST_TAIL_VALUES * (1 - 1e-9)) & (
        beyond < weights.sum() / 2
    )
    possible[: _FEWEST_DISTINCT - 1] = False
    if not possible.any():
        return np.inf
    taken = 1 + np.where(possible, abs(np.log(beyond / count)), np.inf).argmin()
    return x[-taken] / 2 + x[-taken - 1] / 2
