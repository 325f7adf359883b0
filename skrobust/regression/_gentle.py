"""A second fit that clips far less, for residuals that thin out by degrees.

If the model is only roughly right, as where the relation bends, the optimal curve takes
the rows that it misses for errors. It then fits the others better still, and predicts
badly. Such rows are no cluster: they reach from the bulk to far beyond it. So:

1. Stop unless the residuals have a real tail, by the rule for errors, or the fit has
   given up too many rows. Errors in a feature are spread out too, but leave the
   shoulder of the residuals as it was.
2. Find the rows that no gap parts from the bulk, in the residuals or in a feature. Stop
   unless the rare ones among them are spread out.
3. Start from least squares on those rows, and fit with a curve of nearly full
   efficiency. Only rows that stand apart count as errors in it.
4. That fit wins if its root mean squared residual on those rows is clearly the smaller.

A start that fits most rows exactly, as where y is often 0, is the extreme case. It
gives way to step 3 if the rows off its plane are many, spread out and not far.
"""

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._rows import Block
from skrobust.diagnostics._errors import TOO_MANY_ERRORS
from skrobust.diagnostics._gaps import gap_limits
from skrobust.diagnostics._uniformity import TOLERATED
from skrobust.influence._tuning import Tuning
from skrobust.regression._link import Link
from skrobust.regression._response import is_ordinary, tail_probabilities
from skrobust.regression._rounds import CurveProblem, TrimmedFit, reject_and_refit
from skrobust.regression._solver import Iterate, SolverOptions
from skrobust.regression._start import RegressionStart, classical_start

# A residual is rare if a clean sample has one like it with this probability.
_RARE = 0.05
# The residuals of a cluster of errors lie within this ratio of each other, and a wider
# spacing parts it from the other rows.
_CLUSTER_RATIO = 1.4
# The efficiency of the gentler curve. It still bounds the pull of each row.
_EFFICIENCY = 0.997
# The factor by which it must win. Least squares always wins by a little.
_LEAST_GAIN = 1.1


def gentler_fit(
    fit: TrimmedFit,
    problem: CurveProblem,
    options: SolverOptions,
    rate: float,
    numeric: Array,
) -> tuple[TrimmedFit, CurveProblem] | None:
    """Return that fit with its curve's problem if it wins, and else None.

    ``numeric`` is the mask of the columns in which a value can be far out.
    """
    iterate, sample, tuning = fit.iterate, fit.sample, problem.tuning
    if not _may_be_gentle(tuning, iterate.link, sample):
        return None
    rejected = np.average(fit.rejected, weights=sample.weights)
    if not fit.outlier_test.has_real_tail and rejected <= TOO_MANY_ERRORS:
        return None
    sizes = _residual_sizes(iterate, sample)
    joined, rare = _joined(sizes, fit.rejected), _rare(iterate, sample)
    if not _is_spread_out(sizes[joined & rare]):
        return None  # This spares most fits the search for gaps in the features.
    joined &= _within_gaps(sample, numeric)
    if not _is_spread_out(sizes[joined & rare]):
        return None

    link, transform = iterate.link, iterate.transform
    start = _least_squares_on(joined, link, transform, sample)
    problem = problem._replace(tuning=gentle(tuning))
    first = TrimmedFit.first(link, transform, start, problem, sample)
    other = reject_and_refit(
        first._replace(real_tails=True), problem, None, options, rate
    )
    old, new = (
        sample.weights[joined] @ each[joined] ** 2
        for each in (sizes, _residual_sizes(other.iterate, sample))
    )
    return (other, problem) if other.converged and old > _LEAST_GAIN**2 * new else None


def start_off_plane(
    link: Link,
    transform: Array,
    exact: RegressionStart,
    sample: Block,
    tuning: Tuning,
    numeric: Array,
) -> RegressionStart | None:
    """Return a start for the gentler curve, if the rows off an exact fit look real."""
    if not _may_be_gentle(tuning, link, sample):
        return None
    working = link.working(sample.y, sample.multiplier) - sample.offset
    sizes = abs(working - sample.x @ (transform @ exact.coefficients))
    off = (sizes > exact.plane) & np.isfinite(sizes) & (sample.weights > 0)
    if sample.weights @ off <= TOLERATED * sample.weights.sum() + 1:
        return None
    misses = Empirical.of(sizes[None, off], sample.weights[off])
    joined = (sizes <= gap_limits(misses)[0, 1]) & _within_gaps(sample, numeric)
    # The rows are far if their median residual exceeds the standard deviation of y on
    # the plane. If y is constant there, it gives no scale, and none count as far.
    spread = np.std(working[sizes <= exact.plane])
    far = exact.plane < spread < misses.median[0, 0]
    if far or not _is_spread_out(sizes[joined & off]):
        return None
    start = _least_squares_on(joined, link, transform, sample)
    return start if np.isnan(start.plane) else None


def gentle(tuning: Tuning) -> Tuning:
    """Return the tuning of the gentler curve."""
    return tuning._replace(efficiency=_EFFICIENCY)


def _least_squares_on(
    rows: Array, link: Link, transform: Array, sample: Block
) -> RegressionStart:
    """Return the start of step 3, which trusts the rows of a mask."""
    some = sample._replace(weights=sample.weights * rows)
    return classical_start(link, some, transform)._replace(trusted=rows)


def _may_be_gentle(tuning: Tuning, link: Link, sample: Block) -> bool:
    # Whoever gives an efficiency or a least share of errors has chosen the curve.
    chosen = tuning.classical or tuning.eps[0] > 0 or tuning.efficiency is not None
    return link.pivotal and not (chosen or sample.incomplete)


def _within_gaps(sample: Block, numeric: Array) -> Array:
    """Return the mask of the rows in which no feature stands apart."""
    if not numeric.any():
        return np.ones(len(sample.y), dtype=bool)
    x = sample.x[:, numeric] / sample.x[:, :1]
    low, high = gap_limits(Empirical.of(x.T, sample.weights)).T
    return np.logical_and.reduce((low <= x) & (x <= high), axis=1)


def _residual_sizes(iterate: Iterate, block: Block) -> Array:
    """Return the absolute residuals, on the scale of the predictor."""
    working = iterate.link.working(block.y, block.multiplier)
    return abs(working - iterate.predictor(block))


def _joined(sizes: Array, rejected: Array) -> Array:
    """Return the mask of the kept rows, and of those that follow them without a gap."""
    edge = sizes.max(where=~rejected & np.isfinite(sizes), initial=0.0)
    beyond = np.r_[edge, np.sort(sizes[sizes > edge]), np.inf]
    return sizes <= beyond[np.argmax(beyond[1:] > _CLUSTER_RATIO * beyond[:-1])]


def _rare(iterate: Iterate, sample: Block) -> Array:
    link, eta = iterate.link, iterate.predictor(sample)
    rare = ~is_ordinary(link, sample, eta, iterate.params)
    rows = np.flatnonzero(rare)
    tails = tail_probabilities(link, take(sample, rows), eta[rows], iterate.params)
    rare[rows] = tails.min(axis=0) < _RARE / 2 / sample.weights.sum()
    return rare


def _is_spread_out(sizes: Array) -> bool:
    return bool(len(sizes) and sizes.max() > _CLUSTER_RATIO * sizes.min())
