"""Whether the rows of high leverage are wrong as a group.

Such rows can drag a fit until none of them is evident, and a wrong label is hardly ever
evident on its own. So:

1. Find the group. If more rows lie just short of it than a normal design would have,
   the features have a real tail. Then only the rows that stand apart count, as for
   responses (``diagnostics/_errors.py``).
2. Fit the other rows alone.
3. The group is wrong if most of it lies in the tails of that fit.
"""

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._rows import Rows
from skrobust.diagnostics._errors import is_crowded
from skrobust.diagnostics._gaps import gap_limits
from skrobust.regression._basis import squared_lengths
from skrobust.regression._central import LEFT_OUT, whiten
from skrobust.regression._rejection import (
    critical_value,
    predictor_errors,
    smaller_tail,
)
from skrobust.regression._rounds import CurveProblem, TrimmedFit
from skrobust.regression._solver import SolverOptions, converge

# A row has high leverage if its squared Mahalanobis distance is over so many times the
# greatest in the curve's design.
_DISTANCE_FACTOR = 1.5
# Fewer rows than this are no group, and are judged one by one.
_LEAST_GROUP = 3
# Most of a wrong group lies in a tail with this probability. Its drag alone would not
# tell: in a large sample, any slight bend of the truth is worth many standard errors.
_TAIL = 0.025


def without_high_leverage(
    fit: TrimmedFit,
    problem: CurveProblem,
    options: SolverOptions,
    rate: float,
    whole: bool,
) -> TrimmedFit | None:
    """Return the fit of the other rows if those of high leverage contradict it."""
    root, sample = _high_leverage_map(problem), fit.sample
    distances = np.sqrt(squared_lengths(sample.x, root))
    shoulder = sample.weights @ (
        (distances > _DISTANCE_FACTOR**-0.5) & (distances <= 1)
    )
    if is_crowded(shoulder, LEFT_OUT * sample.weights.sum()):
        limit = gap_limits(Empirical.of(distances[None], sample.weights))[0, 1]
        root = root / max(limit, 1.0)
    mask = squared_lengths(sample.x, root) > 1
    # Rows that a sample rejects may yet come back, one after another, among all rows.
    if sample.weights @ (mask & ~(fit.rejected & whole)) < _LEAST_GROUP:
        return None
    group, kept = take(sample, mask), take(sample, ~(mask | fit.rejected))
    iterate = converge(fit.iterate, Rows([kept]), kept, options)[0]
    other = fit._replace(
        iterate=iterate,
        rejected=mask | fit.rejected,
        moments=iterate.moments(kept),
        tested=False,
    )

    link, eta = iterate.link, iterate.predictor(group)
    errors = predictor_errors(iterate, other.covariance(options.ridge))
    limit = critical_value(iterate, np.array(rate / 2), kept.weights.sum())
    leeway = limit * np.sqrt(squared_lengths(group.x, errors))
    # The error of this fit cannot excuse a row that has dragged the other one further.
    leeway *= abs(fit.iterate.predictor(group) - eta) <= leeway
    in_tail = smaller_tail(link, group, eta, iterate.params, leeway) < _TAIL
    wrong = group.weights @ (in_tail | fit.rejected[mask])
    if wrong < _LEAST_GROUP or 2 * wrong <= group.weights.sum():
        return None
    return other._replace(outlier_test=other.outlier_test._replace(high_leverage=root))


def _high_leverage_map(problem: CurveProblem) -> Array:
    """Return the map under which only the rows of high leverage are longer than 1."""
    x, columns = problem.design.x, problem.columns
    found = whiten(x[:, columns], problem.design.weights)
    whitener = np.zeros((len(columns), found.shape[1]))
    whitener[columns] = found
    return whitener / np.sqrt(_DISTANCE_FACTOR * squared_lengths(x, whitener).max())
