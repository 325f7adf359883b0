"""Whether the rows that are remote in the features are wrong as a group.

Such rows can drag a fit until none of them is evident, and a wrong label is hardly ever
evident on its own. So the fit is compared with one that leaves them all out.
"""

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.regression._basis import squared_lengths
from skrobust.regression._central import whiten
from skrobust.regression._rejection import limit_for, predictor_errors
from skrobust.regression._rounds import Round, Tuner
from skrobust.regression._rows import Rows
from skrobust.regression._steps import Goal, converge

# A remote row's squared distance is over so many times the greatest in the design.
_BEYOND = 1.5
# Fewer rows than this are no group, and are judged one by one.
_GROUP = 3
# In a large sample any slight bend of the truth drags the fit by many standard errors.
# So most of the group must also lie in a tail with this probability.
_TAIL = 0.025


def without_remote(
    fit: Round, tuner: Tuner, goal: Goal, rate: float, whole: bool
) -> Round | None:
    """Return the fit of the other rows if the remote ones contradict it, else None."""
    remote, sample = _remote_map(tuner), fit.sample
    mask = squared_lengths(sample.x, remote) > 1
    # Rows that a sample rejects may yet come back, one after another, among all rows.
    if sample.weights @ (mask & ~(fit.rejected & whole)) < _GROUP:
        return None
    group, kept = take(sample, mask), take(sample, ~(mask | fit.rejected))
    state = converge(fit.state, Rows([kept]), kept, goal)[0]
    other = fit._replace(
        state=state, rejected=mask | fit.rejected, moments=state.moments(kept)
    )
    eta = state.predictor(group)
    errors = squared_lengths(
        group.x, predictor_errors(state, other.covariance(goal.ridge))
    )
    limit = limit_for(state, np.array(rate), kept.weights.sum())
    dragged = (fit.state.predictor(group) - eta) ** 2 > limit**2 * errors
    tails = state.link.tails(group.y, eta, state.params, group.trials).min(axis=0)
    wrong = fit.rejected[mask] | (dragged & (tails < _TAIL))
    if 2 * (group.weights @ wrong) <= group.weights.sum():
        return None
    return other._replace(judge=other.judge._replace(remote=remote))


def _remote_map(tuner: Tuner) -> Array:
    """Return the map under which only remote rows are longer than 1."""
    x, columns = tuner.design.x, tuner.columns
    found = whiten(x[:, columns], tuner.design.weights)
    whitener = np.zeros((len(columns), found.shape[1]))
    whitener[columns] = found
    return whitener / np.sqrt(_BEYOND * squared_lengths(x, whitener).max())
