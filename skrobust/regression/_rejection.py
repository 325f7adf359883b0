"""Which rows are evident errors, with allowance for the error of the fit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.regression._basis import squared_lengths
from skrobust.regression._link import Link
from skrobust.regression._response import is_ordinary, off_support, tail_probabilities
from skrobust.regression._solver import Iterate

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
# Of remote rows that are wrong as a group, those stay whose tail is over this once the
# predictor has moved so many standard errors their way.
_AGREEING, _LEEWAY = 0.15, 1.0
# A shape is tried at these many standard errors from its estimate. Where it moves an
# end of the support, no other allowance would do.
_SHAPE_SHIFTS = (-3.0, -1.5, 1.5, 3.0)


class OutlierTest(NamedTuple):
    """Tells evident errors by a fit, and by some others that are plausible."""

    link: Link
    coefficients: Array  # (fits, 1 + p), of standardized rows. The estimate is first.
    params: Array  # (fits, K)
    distances: Array  # from the estimate, in standard errors
    errors: Array  # a row's predictor has the standard error ``|x @ errors|``
    limit: float = np.inf
    # If the remote rows are wrong as a group: they are those with ``|x @ remote| > 1``.
    high_leverage: Array | None = None

    @classmethod
    def lenient(cls, link: Link) -> "OutlierTest":
        """Return the judge that rejects nothing."""
        nothing = np.empty(0)
        return cls(link, nothing, nothing, nothing, nothing)

    def studentized_residual(self, block: Block) -> Array:
        """Return how many standard errors it takes to explain each row.

        That is the least distance, over the fit's error and the response's own. For a
        row that is plainly ordinary, it is 0.
        """
        link, (eta, params) = self.link, self._at(0, block)
        studentized_residual = np.zeros(len(eta))
        rows = np.flatnonzero(~is_ordinary(link, block, eta, params))
        below, above = tail_probabilities(link, take(block, rows), eta[rows], params)
        notable = np.minimum(below, above) < special.ndtr(-_NOTABLE)
        if len(rows := rows[notable]):
            some, up = take(block, rows), (above < below)[notable]
            errors = self._errors(some)
            shifts = _SHIFTS[:, None] * np.where(up, errors, -errors)
            y, multiplier, up = (
                np.tile(a, len(_SHIFTS)) for a in (some.y, some.multiplier, up)
            )
            tiled = some._replace(y=y, multiplier=multiplier)
            studentized_residual[rows] = np.inf
            for i, distance in enumerate(self.distances):
                eta, params = self._at(i, some)
                below, above = tail_probabilities(
                    link, tiled, (eta + shifts).ravel(), params
                )
                probits = np.maximum(-special.ndtri(np.where(up, above, below)), 0.0)
                away = np.hypot(_SHIFTS[:, None], distance)
                sizes = np.hypot(probits.reshape(shifts.shape), away)
                studentized_residual[rows] = np.fmin(
                    studentized_residual[rows], np.fmin.reduce(sizes, axis=0)
                )
        return np.where(off_support(link, block), np.inf, studentized_residual)

    def rejected(self, block: Block) -> Array:
        """Return the mask of the evident errors."""
        if self.limit == np.inf:
            return np.zeros(len(block.y), dtype=bool)
        return self.verdict(block, self.studentized_residual(block))

    def verdict(self, block: Block, studentized_residual: Array) -> Array:
        """Return the same, from the surprise of each row."""
        rejected = studentized_residual > self.limit
        if self.high_leverage is not None:
            some = take(
                block, high_leverage := squared_lengths(block.x, self.high_leverage) > 1
            )
            leeway = _LEEWAY * self._errors(some)
            tails = smaller_tail(self.link, some, *self._at(0, some), leeway)
            rejected[high_leverage] |= tails < _AGREEING
        return rejected

    def _errors(self, block: Block) -> Array:
        """Return the standard error of the predictor that each row is allowed."""
        errors = np.sqrt(squared_lengths(block.x, self.errors))
        return errors if self.link.pivotal else np.minimum(errors, _LARGEST_COUNT_ERROR)

    def _at(self, i: int, block: Block) -> tuple[Array, Array]:
        """Return the predictor and the parameters of one of the fits."""
        return block.x @ self.coefficients[i] + block.offset, self.params[i, None]


def smaller_tail(
    link: Link, block: Block, eta: Array, params: Array, leeway: Array
) -> Array:
    """Return that of each response, once the predictor has moved so far its way."""
    below = tail_probabilities(link, block, eta - leeway, params)[0]
    above = tail_probabilities(link, block, eta + leeway, params)[1]
    return np.minimum(below, above)


def predictor_errors(iterate: Iterate, covariance: Array) -> Array:
    """Return the map that gives a row the length of its predictor's standard error."""
    rank = len(iterate.coefficients)
    values, vectors = np.linalg.eigh(covariance[:rank, :rank])
    root = (
        vectors * np.sqrt(np.maximum(values, 0.0)) * iterate.link.unit(iterate.params)
    )
    return iterate.transform @ root


def limit_for(iterate: Iterate, rates: Array, size: Array | float) -> Array:
    """Return the distance that has a chance, if so many rows tell the spread."""
    limits = -special.ndtri(rates / 2)
    if others := iterate.link.nuisance:
        spare = np.maximum(size - len(iterate.coefficients), 1.0)
        limits = -special.stdtrit(_FREEDOM * spare / len(others) ** 2, rates / 2)
    return np.clip(limits, _NOTABLE, _DEEPEST)


def make_outlier_test(
    iterate: Iterate,
    covariance: Array,
    sample: Block,
    rate: float,
    high_leverage: Array | None,
) -> tuple[OutlierTest, Array]:
    """Return the judge for a rate, and the rows of the sample that it rejects.

    The limit is Simes's: k rows go if each is rarer than ``k * rate / n``. A clean
    sample then loses a row at the same rate as with k = 1, but a cluster cannot hide as
    well.
    """
    link, size = iterate.link, sample.weights.sum()
    fits, distances = zip(*_plausible_fits(iterate, covariance), strict=True)
    outlier_test = OutlierTest(
        link,
        np.array([iterate.transform @ fit.coefficients for fit in fits]),
        np.vstack([fit.params for fit in fits]),
        np.array(distances),
        predictor_errors(iterate, covariance),
        high_leverage=high_leverage,
    )
    studentized_residual = outlier_test.studentized_residual(sample)
    order = np.argsort(-studentized_residual, kind="stable")
    order = order[: np.sum(studentized_residual > _NOTABLE)]
    counts = np.r_[1.0, np.maximum(sample.weights[order].cumsum(), 1.0)]
    limits = limit_for(iterate, counts * rate / size, size - (counts - 1))
    limit = limits[np.r_[True, studentized_residual[order] > limits[1:]]].min()
    outlier_test = outlier_test._replace(limit=float(limit))
    rejected = outlier_test.verdict(sample, studentized_residual)
    if 2 * (sample.weights @ rejected) >= size:
        return OutlierTest.lenient(link), np.zeros(len(rejected), dtype=bool)
    return outlier_test, rejected


def _plausible_fits(
    iterate: Iterate, covariance: Array
) -> Iterator[tuple[Iterate, float]]:
    """Yield the estimate, and those with another shape, which takes the rest along."""
    yield iterate, 0.0
    link = iterate.link
    for i, j in enumerate(link.nuisance, len(iterate.coefficients)):
        error = np.sqrt(covariance[i, i])
        if j in link.model.shapes and 0 < error < np.inf:
            # A shape that the data leave open must not excuse everything.
            step = covariance[i] / error / max(error, 1.0)
            for shift in _SHAPE_SHIFTS:
                yield iterate.moved(shift * step), abs(shift)
