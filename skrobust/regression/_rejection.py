"""The rule for evident errors (``diagnostics/_errors.py``), applied to residuals.

A response's *studentized residual* tells how rare it is. That is the least distance, in
standard errors, by which the fit and the response must move to agree. For a normal
response with a known scale, it is about

    residual / sqrt(scale**2 + var(fit)).

1. Find the rows that stand apart. This goes by plain standardized residuals, which
   unlike tail probabilities keep their digits however far out they lie.
2. Set one limit for those as a group, and one for the others by the step-up test of
   Simes (1986).
3. On a side whose shoulder is crowded, drop the second limit: that tail is real.
4. If half of the rows or more would go, reject none.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._numerics import EVERYTHING, OUTWARDS, finite
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._rows import Block
from skrobust.diagnostics._errors import (
    SHOULDERS,
    group_level,
    is_crowded,
    simes_level,
)
from skrobust.diagnostics._gaps import gap_limits
from skrobust.regression._basis import squared_lengths
from skrobust.regression._link import Link, RateLink
from skrobust.regression._response import is_ordinary, off_support, tail_probabilities
from skrobust.regression._sketch import DEEPEST_SCORE
from skrobust.regression._solver import Iterate

# The predictor is tried at these many standard errors towards the response. With more,
# any row could excuse itself by being far out in the features.
_SHIFTS = np.array([0.0, 0.4, 1.0, 1.7, 2.5])
# A shape is tried at these many standard errors from its estimate. Where it moves an
# end of the support, no other allowance would do.
_SHAPE_SHIFTS = (-3.0, -1.5, 1.5, 3.0)
# For counts, the error that is allowed for ends here, at a factor of 150 in the mean or
# the odds. Past that, a far row that agrees with the fit tells nothing anyway.
_LARGEST_COUNT_ERROR = 2.0
# The degrees of freedom of a robust spread, for each row that the coefficients leave.
_FREEDOM = 0.6
# A row of high leverage that belongs to a wrong group stays if its tail probability is
# over this, once the predictor has moved a standard error its way.
_AGREEING = 0.15

# Under heavy censoring, every failure would stand apart from the limit that the other
# rows share. So if a smaller share is uncensored, gaps are sought among those alone.
_FEW_BOUNDED = 0.05
# A count stands for these places around it, so that the step to the next is no gap.
_AROUND_COUNT = np.arange(-3, 4, 2) / 8


class OutlierTest(NamedTuple):
    """Tells evident errors by the estimate, and by a few plausible fits near it."""

    link: Link
    coefficients: Array  # (fits, 1 + p), of standardized rows. The estimate is first.
    params: Array  # (fits, K)
    distances: Array  # from the estimate, in standard errors
    errors: Array  # a row's predictor has the standard error ``|x @ errors|``
    # The size of an error's studentized residual, below the fit and above it.
    limit: Array | float = np.inf
    # The range of the residuals that do not stand apart, and the limit for the others.
    gaps: Array = EVERYTHING
    group_limits: Array | float = np.inf
    # If the rows of high leverage are wrong as a group: those with ``|x @ this| > 1``.
    high_leverage: Array | None = None

    @classmethod
    def lenient(cls, link: Link) -> "OutlierTest":
        """Return the test that rejects nothing."""
        nothing = np.empty(0)
        return cls(link, nothing, nothing, nothing, nothing)

    @property
    def has_real_tail(self) -> bool:
        """Whether evident rows stay on some side, unless they stand apart."""
        return bool(len(self.distances) and np.isinf(self.limit).any())

    def studentized_residuals(self, block: Block) -> Array:
        """Return the signed studentized residuals, with 0 for plainly ordinary rows."""
        link, (eta, params) = self.link, self._at(0, block)
        residuals = np.zeros(len(eta))
        rows = np.flatnonzero(~is_ordinary(link, block, eta, params))
        below, above = tail_probabilities(link, take(block, rows), eta[rows], params)
        rare = np.minimum(below, above) < SHOULDERS[0]
        if len(rows := rows[rare]):
            some, signs = take(block, rows), np.where((above < below)[rare], 1.0, -1.0)
            shifts = _SHIFTS[:, None] * signs * self._errors(some)
            each_shift = np.tile(np.arange(len(rows)), len(_SHIFTS))
            tiled = take(some._replace(x=some.x[:, :0]), each_shift)
            least = np.full(len(rows), np.inf)
            for i, distance in enumerate(self.distances):
                eta, params = self._at(i, some)
                tails = tail_probabilities(link, tiled, (eta + shifts).ravel(), params)
                below, above = tails.reshape(2, *shifts.shape)
                scores = -special.ndtri(np.where(signs > 0, above, below).clip(0, 0.5))
                sizes = np.hypot(scores, np.hypot(_SHIFTS[:, None], distance))
                least = np.fmin(least, np.fmin.reduce(sizes, axis=0))
            residuals[rows] = signs * least
        return residuals

    def rejected(self, block: Block, studentized: Array | None = None) -> Array:
        """Return the mask of the errors, from the studentized residuals if known."""
        if not len(self.distances):
            return np.zeros(len(block.y), dtype=bool)
        if studentized is None:
            studentized = self.studentized_residuals(block)
        rejected, rows = off_support(self.link, block), np.flatnonzero(studentized)
        some = take(block, rows)
        residuals = standardized_residuals(self.link, some, *self._at(0, some))
        apart = (residuals[:, None] - self.gaps) * OUTWARDS > 0
        limits = np.where(apart, np.minimum(self.group_limits, self.limit), self.limit)
        rejected[rows] |= (studentized[rows, None] * OUTWARDS > limits).any(axis=1)
        if self.high_leverage is not None:
            far = squared_lengths(block.x, self.high_leverage) > 1
            some = take(block, far)
            tails = smaller_tail(
                self.link, some, *self._at(0, some), self._errors(some)
            )
            rejected[far] |= tails < _AGREEING
        return rejected

    def _errors(self, block: Block) -> Array:
        """Return the standard error of the predictor that each row is allowed."""
        errors = np.sqrt(squared_lengths(block.x, self.errors))
        return errors if self.link.pivotal else np.minimum(errors, _LARGEST_COUNT_ERROR)

    def _at(self, i: int, block: Block) -> tuple[Array, Array]:
        """Return the predictor and the parameters of one of the fits."""
        return block.x @ self.coefficients[i] + block.offset, self.params[i, None]


def make_outlier_test(
    iterate: Iterate,
    covariance: Array,
    sample: Block,
    rate: float,
    high_leverage: Array | None,
    real_tails: bool = False,
) -> tuple[OutlierTest, Array]:
    """Return the test for a rate, and the rows of the sample that it rejects."""
    link, weights, size = iterate.link, sample.weights, sample.weights.sum()
    fits, distances = zip(*_plausible_fits(iterate, covariance), strict=True)
    gaps, apart = find_gaps(iterate, sample)
    test = OutlierTest(
        link,
        np.array([iterate.transform @ fit.coefficients for fit in fits]),
        np.vstack([fit.params for fit in fits]),
        np.array(distances),
        predictor_errors(iterate, covariance),
        gaps=gaps,
        high_leverage=high_leverage,
    )
    studentized = test.studentized_residuals(sample)
    outwards, left = studentized * OUTWARDS[:, None], size - (apart @ weights).sum()

    def of_group(counts: Array) -> Array:
        return critical_value(iterate, group_level(counts, size, rate), left)

    def of_each(counts: Array) -> Array:
        levels = simes_level(counts, size, rate)
        return critical_value(iterate, levels, left - counts + 1)

    limit = _step_up(abs(studentized) * ~apart.any(axis=0), weights, of_each)
    groups = [_step_up(sizes, weights, of_group) for sizes in outwards * apart]
    test = test._replace(limit=limit, group_limits=np.array(groups))

    rejected = test.rejected(sample, studentized)
    kept = weights * ~rejected
    beyond = outwards[:, None] > critical_value(iterate, SHOULDERS, left)[:, None]
    real = is_crowded(beyond @ kept, SHOULDERS * kept.sum()).any(axis=1)
    test = test._replace(limit=np.where(real | real_tails, np.inf, limit))
    if test.has_real_tail:
        rejected = test.rejected(sample, studentized)
    if 2 * (weights @ rejected) >= size:
        return OutlierTest.lenient(link), np.zeros(len(rejected), dtype=bool)
    return test, rejected


def _step_up(sizes: Array, weights: Array, limits: Callable[[Array], Array]) -> float:
    """Return the critical value of a step-up test.

    That is the least ``limits(k)`` that the ``k`` largest sizes all exceed, or else
    ``limits(1)``.
    """
    rows = np.flatnonzero(sizes > 0)
    order = rows[np.argsort(-sizes[rows], kind="stable")]
    each = limits(np.r_[1.0, weights[order].cumsum()])
    return float(each[np.r_[True, sizes[order] > each[1:]]].min())


def standardized_residuals(
    link: Link, block: Block, eta: Array, params: Array
) -> Array:
    """Return each response at location 0 and scale 1, or for counts Pearson's."""
    if isinstance(link, RateLink):
        rate, trials = link.rate(eta), block.multiplier
        return (block.y - rate * trials) / np.sqrt(link.axis.unit(rate) * trials)
    return link.standardize(block.y, eta, params, block.multiplier)[0][0]


def find_gaps(iterate: Iterate, sample: Block) -> tuple[Array, Array]:
    """Return the range of the residuals within the gaps, and masks of the others."""
    link, eta = iterate.link, iterate.predictor(sample)
    residuals = standardized_residuals(link, sample, eta, iterate.params)
    weights, bounded = sample.weights, sample.weights * sample.bounded
    if 0 < bounded.sum() < _FEW_BOUNDED * weights.sum():
        weights = bounded
    values = residuals
    if link.takes_exposure or (link.trials is not None and sample.multiplier.max() > 1):
        around = sample._replace(y=sample.y + _AROUND_COUNT[:, None])
        values = standardized_residuals(link, around, eta, iterate.params).ravel()
        weights = np.tile(weights / len(_AROUND_COUNT), len(_AROUND_COUNT))
    data = Empirical.of(finite(values)[None].clip(-1e300, 1e300), weights)
    gaps = gap_limits(data, link.pivotal and link.model.outer_support[0] > 0)[0]
    return gaps, np.array([residuals < gaps[0], residuals > gaps[1]])


def smaller_tail(
    link: Link, block: Block, eta: Array, params: Array, leeway: Array
) -> Array:
    """Return each response's smaller tail probability, with the predictor's leeway."""
    below = tail_probabilities(link, block, eta - leeway, params)[0]
    above = tail_probabilities(link, block, eta + leeway, params)[1]
    return np.minimum(below, above)


def predictor_errors(iterate: Iterate, covariance: Array) -> Array:
    """Return the map that gives a row the length of its predictor's standard error."""
    rank = len(iterate.coefficients)
    values, vectors = np.linalg.eigh(covariance[:rank, :rank])
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    return iterate.transform @ root * iterate.link.unit(iterate.params)


def critical_value(iterate: Iterate, levels: Array, size: Array | float) -> Array:
    """Return the studentized residuals with these tail probabilities.

    They are quantiles of Student's t, if ``size`` rows tell a scale or a shape.
    """
    values = -special.ndtri(levels)
    if count := len(iterate.link.nuisance):
        spare = np.maximum(size - len(iterate.coefficients), 1.0)
        values = -special.stdtrit(_FREEDOM * spare / count**2, levels)
    return np.clip(values, 0.0, DEEPEST_SCORE)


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
