"""From the rows of a regression to its fit.

A sample of the rows gives the start and the curve. All rows give the steps and the
covariance, by sums. Rejection is the same with some weights at 0.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array, Rng
from skrobust.data._rows import Block, Rows
from skrobust.regression._basis import Basis, Kinds
from skrobust.regression._centering import CenteringTable, fineness_for
from skrobust.regression._central import central_rows
from skrobust.regression._counts import RowCounts
from skrobust.regression._curve import invert
from skrobust.regression._high_leverage import without_high_leverage
from skrobust.regression._link import Link
from skrobust.regression._rejection import OutlierTest
from skrobust.regression._result import Estimate, Regression
from skrobust.regression._rounds import Round, Tuner, settle, unclipped
from skrobust.regression._sampling import sample_rows, thin
from skrobust.regression._solver import Goal
from skrobust.regression._start import RegressionStart, classical_start, find_start

# The rows of the curve's design: at least, and for each column.
_DESIGN, _DESIGN_PER_COLUMN = 400, 10
# In standard errors. The classical fit is compared with other programs digit by digit.
_TOLERANCE, _CLASSICAL_TOLERANCE = 1e-3, 1e-7
# On a thinned sample, the steps need only settle to the first share of its own error.
# A pass over all rows is then costly, and they stop at the second.
_ROUGH_TOLERANCE, _LONG_TOLERANCE = 0.1, 0.02
# Counts do not determine a predictor with this standard error: they are separated. A
# prior with the second number as its spread then keeps the coefficients finite.
_UNDETERMINED, _PRIOR_SPREAD = 8.0, 10.0
# A predictor so many standard errors from 0 is merely steep. That holds up to a
# standard error of the second number: larger ones only show where digits ran out.
_STEEP, _HOPELESS = 3.0, 1000.0


class RegressionSettings(NamedTuple):
    """The checked arguments of a regression."""

    link: Link
    eps: tuple[float, float]
    rate: float  # at which evident errors are rejected, or 0
    rng: Rng

    @property
    def classical(self) -> bool:
        """Whether the fit is maximum likelihood on all rows."""
        return not (self.eps[1] or self.rate)


class RegressionOutcome(NamedTuple):
    """A fit, with what the checks need to know."""

    regression: Regression
    sample: Block  # prepared, and with the weights from before any rejection
    rejected: Array  # a mask of the sample
    converged: bool
    separated: bool


def fit_rows(
    settings: RegressionSettings,
    basis: Basis,
    kinds: Kinds,
    rows: Rows,
    row_counts: RowCounts,
) -> RegressionOutcome:
    """Fit standardized rows."""
    link, transform, rate = settings.link, basis.transform, settings.rate
    rank, robust = transform.shape[1], settings.eps[1] > 0
    size = row_counts.size
    sample, whole = sample_rows(rows.map(kinds.with_hat), row_counts, len(basis.centre))
    central, near = central_rows(sample, kinds)
    if settings.classical:
        start = classical_start(link, sample, transform)
    else:
        # Very far rows could pin the plane at no cost to themselves.
        some = sample._replace(weights=sample.weights * near)
        start = find_start(link, some, transform, central, settings.rng)
    if not np.isnan(start.plane):
        return _exact_fit(settings, basis, start, rows, sample, size)

    # Indicators are left out of the leverage, or each rare level would be far out.
    columns = kinds.graded.copy()
    columns[0] = transform[0].any() or not columns[1:].all()
    design = thin(take(sample, central), max(_DESIGN, _DESIGN_PER_COLUMN * rank))
    radii = np.multiply(settings.eps, np.sqrt(size))
    tuner = Tuner(design, columns, radii, fineness_for(size))
    first = Round.first(link, transform, start, tuner, sample)
    tolerance = _TOLERANCE if robust else _CLASSICAL_TOLERANCE
    rough = tolerance if whole else _ROUGH_TOLERANCE * np.sqrt(size / len(sample.y))
    goal = Goal(rough, robust * rank / size, 0.0)

    # A curve tuned to an estimate that ran away would lead further rounds anywhere.
    is_separated = partial(_is_separated, near=near)
    fit = settle(first, tuner, None, goal, rate, stop=is_separated)
    if separated := is_separated(fit):
        goal = goal._replace(ridge=_PRIOR_SPREAD**-2)
        fit = settle(first, tuner, None, goal, rate)
    if rate and (other := without_high_leverage(fit, tuner, goal, rate, whole)):
        fit = settle(other, tuner, None, goal, rate)
    if whole:
        (slope, spread), kept = _last_moments(fit), fit.kept.weights.sum()
        outliers = rows.collect(fit.outlier_test.rejected)
    else:
        goal = goal._replace(tolerance=_LONG_TOLERANCE if robust else tolerance)
        fit = settle(fit, tuner, rows, goal, rate)
        moments, weights, masks = zip(*rows.collect(fit.conclude), strict=True)
        outliers = list(masks)
        (slope, spread), kept = np.sum(moments, axis=0), sum(weights)

    inverse = invert(slope + goal.ridge * np.eye(len(slope)))
    covariance = inverse @ spread @ inverse
    if link.nuisance and link.pivotal and not robust:  # As for least squares.
        covariance *= kept / max(kept - rank, 1.0)
    estimate = Estimate(
        fit.state.coefficients,
        fit.state.params,
        inverse * kept,
        covariance,
        mask := np.concatenate(outliers),
        float(kept) if mask.any() else size,
        float(size - kept) if mask.any() else 0.0,
        fit.steps,
        np.nan,
    )
    regression = Regression(link, basis, fit.clipping, estimate, fit.outlier_test)
    return RegressionOutcome(
        regression, fit.sample, fit.rejected, fit.converged, separated
    )


def _last_moments(fit: Round) -> Array:
    """Those of counts have kinks, which the coarse table of a small sample blurs."""
    state, table = fit.state, fit.state.table
    if state.link.pivotal:
        return fit.moments
    table = CenteringTable(
        state.link, state.params, table.rest, max(table.fineness, 1.0)
    )
    return replace(state, table=table).moments(fit.kept)


def _is_separated(fit: Round, near: Array) -> bool:
    """Tell whether counts leave the predictor undetermined, other than at far rows."""
    state, rank = fit.state, len(fit.state.coefficients)
    if state.link.pivotal:
        return False
    z = fit.sample.x[near] @ state.transform
    variances = ((z @ fit.covariance(0.0)[:rank, :rank]) * z).sum(axis=1)
    allowed = np.clip(abs(z @ state.coefficients) / _STEEP, _UNDETERMINED, _HOPELESS)
    return not (variances < allowed**2).all()


def _exact_fit(
    settings: RegressionSettings,
    basis: Basis,
    start: RegressionStart,
    rows: Rows,
    sample: Block,
    size: float,
) -> RegressionOutcome:
    """Return the plane that holds most rows. The others are errors."""
    link, (width, rank) = settings.link, basis.transform.shape
    zeros = np.zeros((rank + len(link.nuisance),) * 2)
    first = start.coefficients, start.params, zeros, zeros
    estimate = Estimate(*first, np.empty(0), size, 0.0, 1, start.plane)
    clipping = unclipped(width, len(link.order))._replace(radius=np.nan)
    regression = Regression(link, basis, clipping, estimate, OutlierTest.lenient(link))
    off = partial(_off_plane, regression)
    masks, weights = zip(*rows.collect(off), strict=True)
    rejected = sum(weights) * bool(settings.rate)
    estimate = estimate._replace(
        outliers=np.concatenate(masks) & bool(settings.rate),
        size=size - rejected,
        rejected=rejected,
    )
    regression = replace(regression, estimate=estimate)
    return RegressionOutcome(regression, sample, off(sample)[0], True, False)


def _off_plane(regression: Regression, block: Block) -> tuple[Array, float]:
    mask = regression.outlyingness(block) > 0
    return mask, float(block.weights @ mask)
