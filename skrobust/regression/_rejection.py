"""Which rows are evident errors, with allowance for the error of the fit."""

from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.families._link import Link
from skrobust.regression._basis import squared_lengths
from skrobust.regression._rows import Block
from skrobust.regression._steps import State

# The predictor is tried at these many standard errors towards the response. With more,
# any row could excuse itself by being far out in the features.
_SHIFTS = np.array([0.0, 0.4, 1.0, 1.7, 2.5])
# For counts, the error that is allowed for ends here, at a factor of 150 in the mean or
# the odds. Past that, a far row that agrees with the fit tells nothing anyway.
_LARGEST_COUNT_ERROR = 2.0
# A row with a smaller probit is never an error, and needs no closer look.
_NOTABLE = 2.5
# The degrees of freedom of a robust spread, for each row that the coefficients leave.
_FREEDOM = 0.6
# A tail has no digits left past the probit of the smallest float.
_DEEPEST = 37.0
# Fewer doubtful rows than this are no group, and are judged one by one.
_GROUP = 3


class Judge(NamedTuple):
    """Tells evident errors by a fit."""

    link: Link
    coefficients: Array  # of standardized rows
    params: Array
    errors: Array  # a row's predictor has the standard error ``|x @ errors|``
    limit: float = np.inf
    # If the remote rows are wrong as a group: they are those with ``|x @ remote| > 1``.
    remote: Array | None = None

    @classmethod
    def lenient(cls, link: Link) -> "Judge":
        """Return the judge that rejects nothing."""
        return cls(link, *np.empty((3, 0)))

    def surprise(self, block: Block) -> Array:
        """Return how many standard errors it takes to explain each row.

        That is the least distance, over the predictor's error and the response's own.
        For a row that is plainly ordinary, it is 0.
        """
        link, params = self.link, self.params
        eta = block.x @ self.coefficients + block.offset
        surprise = np.zeros(len(eta))
        rows = np.flatnonzero(~link.is_central(block.y, eta, params, block.trials))
        below, above = link.tails(block.y[rows], eta[rows], params, block.trials[rows])
        notable = np.minimum(below, above) < special.ndtr(-_NOTABLE)
        if len(rows := rows[notable]):
            some, up = take(block, rows), (above < below)[notable]
            errors = np.sqrt(squared_lengths(some.x, self.errors))
            errors = errors if link.alike else np.minimum(errors, _LARGEST_COUNT_ERROR)
            errors *= np.where(up, 1, -1)
            shifted = (eta[rows] + _SHIFTS[:, None] * errors).ravel()
            y, trials, up = (
                np.tile(a, len(_SHIFTS)) for a in (some.y, some.trials, up)
            )
            below, above = link.tails(y, shifted, params, trials)
            probits = np.maximum(-special.ndtri(np.where(up, above, below)), 0.0)
            distances = np.hypot(probits.reshape(len(_SHIFTS), -1), _SHIFTS[:, None])
            surprise[rows] = np.fmin.reduce(distances, axis=0)
        return np.where(link.impossible(block.y, block.trials), np.inf, surprise)

    def rejected(self, block: Block) -> Array:
        """Return the mask of the evident errors."""
        if self.limit == np.inf:
            return np.zeros(len(block.y), dtype=bool)
        return self.verdict(block, self.surprise(block))

    def verdict(self, block: Block, surprise: Array) -> Array:
        """Return the same, from the surprise of each row."""
        if self.remote is None:
            return surprise > self.limit
        remote = squared_lengths(block.x, self.remote) > 1
        return surprise > np.where(remote, _NOTABLE, self.limit)


def make_judge(
    state: State, covariance: Array, sample: Block, rate: float, remote: Array
) -> tuple[Judge, Array]:
    """Return the judge for a rate, and the rows of the sample that it rejects.

    The limit is Simes's: k rows go if each is rarer than ``k * rate / n``. A clean
    sample then loses a row at the same rate as with k = 1, but a cluster cannot hide as
    well.

    Rows that are remote in the features can drag the fit until none of them is evident.
    So their median is tried too, as if it were the only row. If it fails, all the
    notable ones go.
    """
    link, rank, size = state.link, len(state.coefficients), sample.weights.sum()
    values, vectors = np.linalg.eigh(covariance[:rank, :rank])
    root = vectors * np.sqrt(np.maximum(values, 0.0)) * link.unit(state.params)
    transform = state.transform
    judge = Judge(link, transform @ state.coefficients, state.params, transform @ root)
    surprise = judge.surprise(sample)
    order = np.argsort(-surprise, kind="stable")
    order = order[: np.sum(surprise > _NOTABLE)]
    counts = np.r_[1.0, np.maximum(sample.weights[order].cumsum(), 1.0)]

    def limits_at(rates: Array, counts: Array | float) -> Array:
        limits = -special.ndtri(rates / 2)
        if link.others:  # The rows that go tell nothing of the spread.
            spare = np.maximum(size - rank - (counts - 1), 1.0)
            freedom = _FREEDOM * spare / len(link.others) ** 2
            limits = -special.stdtrit(freedom, rates / 2)
        return np.clip(limits, _NOTABLE, _DEEPEST)

    limits = limits_at(counts * rate / size, counts)
    limit = limits[np.r_[True, surprise[order] > limits[1:]]].min()
    strict = judge._replace(limit=float(limit))
    group = sample.weights * (squared_lengths(sample.x, remote) > 1)
    failed = group * (surprise > limits_at(np.array(rate), max(group.sum(), 1.0)))
    if 2 * failed.sum() > group.sum() and failed @ (surprise <= limit) >= _GROUP:
        strict = strict._replace(remote=remote)
    rejected = strict.verdict(sample, surprise)
    if 2 * (sample.weights @ rejected) >= size:
        return Judge.lenient(link), np.zeros(len(rejected), dtype=bool)
    return strict, rejected
