"""Whether the rows that are remote in the features are wrong as a group.

Such rows can drag a fit until none of them is evident, and a wrong label is hardly ever
evident on its own. So the fit is compared with one that leaves them all out.
"""

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Rows
from skrobust.regression._basis import squared_lengths
from skrobust.regression._central import whiten
from skrobust.regression._rejection import limit_for, predictor_errors, smaller_tail
from skrobust.regression._rounds import CurveProblem, TrimmedFit
from skrobust.regression._solver import SolverOptions, converge

# A remote row's squared distance is over so many times the greatest in the design.
_BEYOND = 1.5
# Fewer rows than this are no group, and are judged one by one.
_GROUP = 3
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
    """Return the fit of the other rows if the remote ones contradict it, else None."""
    high_leverage, sample = _high_leverage_map(problem), fit.sample
    mask = squared_lengths(sample.x, high_leverage) > 1
    # Rows that a sample rejects may yet come back, one after another, among all rows.
    if sample.weights @ (mask & ~(fit.rejected & whole)) < _GROUP:
        return None
    group, kept = take(sample, mask), take(sample, ~(mask | fit.rejected))
    iterate = converge(fit.iterate, Rows([kept]), kept, options)[0]
    other = fit._replace(
        iterate=iterate, rejected=mask | fit.rejected, moments=iterate.moments(kept)
    )
    link, eta = iterate.link, iterate.predictor(group)
    errors = predictor_errors(iterate, other.covariance(options.ridge))
    limit = limit_for(iterate, np.array(rate), kept.weights.sum())
    leeway = limit * np.sqrt(squared_lengths(group.x, errors))
    # The error of this fit cannot excuse a row that has dragged the other one further.
    leeway *= abs(fit.iterate.predictor(group) - eta) <= leeway
    odd = smaller_tail(link, group, eta, iterate.params, leeway) < _TAIL
    wrong = group.weights @ (odd | fit.rejected[mask])
    if wrong < _GROUP or 2 * wrong <= group.weights.sum():
        return None
    return other._replace(
        outlier_test=other.outlier_test._replace(high_leverage=high_leverage)
    )


def _high_leverage_map(problem: CurveProblem) -> Array:
    """Return the map under which only remote rows are longer than 1."""
    x, columns = problem.design.x, problem.columns
    found = whiten(x[:, columns], problem.design.weights)
    whitener = np.zeros((len(columns), found.shape[1]))
    whitener[columns] = found
    return whitener / np.sqrt(_BEYOND * squared_lengths(x, whitener).max())
