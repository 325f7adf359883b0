"""From the rows of a regression to its fit.

The estimate solves ``sum(w * psi(x, y)) = 0`` over the kept rows, where ``psi`` is the
optimal influence curve of ``_curve.py`` and ``w`` is a row's weight.

1. Draw a sample of the rows. A small table is its own sample.
2. On the sample, find a start with a high breakdown point (``_start.py``). If most rows
   lie exactly on its plane, that is the fit.
3. Solve for the curve on the rows that are central in the features.
4. On the sample, reject evident errors and solve the equations, in turn
   (``_rounds.py``). If counts are separated, do so again under a weak ridge penalty.
5. Test whether the rows of high leverage are wrong as a group.
6. Go on with all rows, which enter by sums alone, and take the sandwich covariance.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array, Rng
from skrobust.data._rows import Block, Rows
from skrobust.regression._basis import Basis, ColumnTypes
from skrobust.regression._centering import CenteringTable, fineness_for
from skrobust.regression._central import central_rows
from skrobust.regression._counts import RowCounts
from skrobust.regression._curve import invert
from skrobust.regression._high_leverage import without_high_leverage
from skrobust.regression._link import Link
from skrobust.regression._rejection import OutlierTest
from skrobust.regression._result import Estimate, Regression
from skrobust.regression._rounds import (
    CurveProblem,
    TrimmedFit,
    reject_and_refit,
    unclipped,
)
from skrobust.regression._sampling import sample_rows, thin
from skrobust.regression._solver import SolverOptions
from skrobust.regression._start import RegressionStart, classical_start, find_start

# The curve is solved on so many rows, which tell the law of the features well enough.
_DESIGN_ROWS = 400
# A wide design needs more: so many for each column.
_DESIGN_ROWS_PER_COLUMN = 10
# The steps end within this many standard errors of the root.
_TOLERANCE = 1e-3
# The classical fit is compared with other programs digit by digit.
_CLASSICAL_TOLERANCE = 1e-7
# On a thinned sample, the steps need only come within this share of its own error.
_SAMPLE_TOLERANCE = 0.1
# A pass over all rows of a long table is costly, and the last digits are not worth one.
_LONG_TOLERANCE = 0.02
# Counts do not determine a predictor with this standard error: they are separated.
_UNDETERMINED = 8.0
# But a predictor so many standard errors from 0 is merely steep.
_STEEP = 3.0
# A larger standard error than this only shows where the digits ran out.
_HOPELESS = 1000.0
# The standard deviation of the normal prior that keeps separated coefficients finite.
_PRIOR_SPREAD = 10.0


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
    column_types: ColumnTypes,
    rows: Rows,
    row_counts: RowCounts,
) -> RegressionOutcome:
    """Fit standardized rows."""
    link, transform, rate = settings.link, basis.transform, settings.rate
    rank, robust = transform.shape[1], settings.eps[1] > 0
    size = row_counts.size
    sample, whole = sample_rows(
        rows.map(column_types.with_hat_values), row_counts, len(basis.centre)
    )
    central, near = central_rows(sample, column_types)
    if settings.classical:
        start = classical_start(link, sample, transform)
    else:
        # Very far rows could pin the plane at no cost to themselves.
        some = sample._replace(weights=sample.weights * near)
        start = find_start(link, some, transform, central, settings.rng)
    if not np.isnan(start.plane):
        return _exact_fit(settings, basis, start, rows, sample, size)

    # Indicators are left out of the leverage, or each rare level would be far out.
    columns = column_types.numeric.copy()
    columns[0] = transform[0].any() or not columns[1:].all()
    design = thin(
        take(sample, central), max(_DESIGN_ROWS, _DESIGN_ROWS_PER_COLUMN * rank)
    )
    radii = np.multiply(settings.eps, np.sqrt(size))
    problem = CurveProblem(design, columns, radii, fineness_for(size))
    first = TrimmedFit.first(link, transform, start, problem, sample)
    tolerance = _TOLERANCE if robust else _CLASSICAL_TOLERANCE
    rough = tolerance if whole else _SAMPLE_TOLERANCE * np.sqrt(size / len(sample.y))
    options = SolverOptions(rough, robust * rank / size, 0.0)

    # A curve tuned to an estimate that ran away would lead further rounds anywhere.
    is_separated = partial(_is_separated, near=near)
    fit = reject_and_refit(first, problem, None, options, rate, stop=is_separated)
    if separated := is_separated(fit):
        options = options._replace(ridge=_PRIOR_SPREAD**-2)
        fit = reject_and_refit(first, problem, None, options, rate)
    if rate and (other := without_high_leverage(fit, problem, options, rate, whole)):
        fit = reject_and_refit(other, problem, None, options, rate)
    if whole:
        (slope, spread), kept = _last_moments(fit), fit.kept.weights.sum()
        outliers = rows.collect(fit.outlier_test.rejected)
    else:
        options = options._replace(tolerance=_LONG_TOLERANCE if robust else tolerance)
        fit = reject_and_refit(fit, problem, rows, options, rate)
        moments, weights, masks = zip(*rows.collect(fit.final_sums), strict=True)
        outliers = list(masks)
        (slope, spread), kept = np.sum(moments, axis=0), sum(weights)

    inverse = invert(slope + options.ridge * np.eye(len(slope)))
    covariance = inverse @ spread @ inverse
    if link.nuisance and link.pivotal and not robust:  # As for least squares.
        covariance *= kept / max(kept - rank, 1.0)
    estimate = Estimate(
        fit.iterate.coefficients,
        fit.iterate.params,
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


def _last_moments(fit: TrimmedFit) -> Array:
    """Those of counts have kinks, which the coarse table of a small sample blurs."""
    iterate, table = fit.iterate, fit.iterate.table
    if iterate.link.pivotal:
        return fit.moments
    table = CenteringTable(
        iterate.link, iterate.params, table.rest, max(table.fineness, 1.0)
    )
    return replace(iterate, table=table).moments(fit.kept)


def _is_separated(fit: TrimmedFit, near: Array) -> bool:
    """Tell whether counts leave the predictor undetermined, other than at far rows."""
    iterate, rank = fit.iterate, len(fit.iterate.coefficients)
    if iterate.link.pivotal:
        return False
    z = fit.sample.x[near] @ iterate.transform
    variances = ((z @ fit.covariance(0.0)[:rank, :rank]) * z).sum(axis=1)
    allowed = np.clip(abs(z @ iterate.coefficients) / _STEEP, _UNDETERMINED, _HOPELESS)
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
