"""From the rows of a regression to its fit.

The estimate solves ``sum(w * psi(x, y)) = 0`` over the kept rows, where ``psi`` is the
optimal influence curve of ``_curve.py`` and ``w`` is a row's weight.

1. Draw a sample of the rows. A small table is its own sample.
2. On the sample, find a start with a high breakdown point (``_start.py``). If most rows
   lie exactly on its plane, that is the fit, unless the others look real.
3. Solve for the curve on the rows that are central in the features.
4. On the sample, reject evident errors and solve the equations, in turn
   (``_rounds.py``). If the rows leave a predictor open, as separated counts or a group
   without failures do, do so again under a weak ridge penalty.
5. Test whether the rows of high leverage are wrong as a group.
6. If the residuals thin out by degrees, hold the fit against a gentler one
   (``_gentle.py``).
7. Go on with all rows, which enter by sums alone, and take the sandwich covariance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array, Rng
from skrobust.data._rows import Block, Rows
from skrobust.diagnostics._errors import USUAL_RATE
from skrobust.influence._tuning import Tuning
from skrobust.regression._basis import Basis, ColumnTypes, squared_lengths
from skrobust.regression._centering import fineness_for
from skrobust.regression._central import central_rows
from skrobust.regression._counts import RowCounts, huge_means_error, largest_mean
from skrobust.regression._covariance import (
    Sandwich,
    allow_for_cusp,
    degrees_of_freedom,
    incomplete_sums,
    mixed_covariance,
)
from skrobust.regression._curve import invert
from skrobust.regression._gentle import gentle, gentler_fit, start_off_plane
from skrobust.regression._high_leverage import without_high_leverage
from skrobust.regression._incomplete import ScoreTable
from skrobust.regression._link import Link
from skrobust.regression._rejection import OutlierTest, make_outlier_test
from skrobust.regression._result import Estimate, Regression
from skrobust.regression._rounds import (
    CurveProblem,
    TrimmedFit,
    reject_and_refit,
    unclipped,
    within_limits,
)
from skrobust.regression._sampling import sample_rows, thin
from skrobust.regression._sketch import sketch_residuals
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
# A predictor with this standard error is not determined: the rows are separated.
_UNDETERMINED = 8.0
# But a predictor so many standard errors from 0 is merely steep.
_STEEP = 3.0
# However steep it is, a larger standard error than this shows separation.
_LARGEST_ERROR = 1000.0
# The standard deviation of the normal prior that keeps separated coefficients finite.
_PRIOR_SPREAD = 10.0


class RegressionSettings(NamedTuple):
    """The checked arguments of a regression."""

    link: Link
    tuning: Tuning
    rate: float  # at which evident errors are rejected, or 0
    rng: Rng

    @property
    def classical(self) -> bool:
        """Whether the fit is maximum likelihood on all rows."""
        return self.tuning.classical and not self.rate


class RegressionOutcome(NamedTuple):
    """A fit, with what the checks need to know."""

    regression: Regression
    sample: Block  # prepared, and with the weights from before any rejection
    rejected: Array  # a mask of the sample
    converged: bool
    separated: bool
    errors: Array  # the sample's evident errors, whether or not they were rejected
    error_masks: list[Array]  # the same for each block of all rows


def fit_rows(
    settings: RegressionSettings,
    basis: Basis,
    column_types: ColumnTypes,
    rows: Rows,
    row_counts: RowCounts,
) -> RegressionOutcome:
    """Fit standardized rows."""
    link, transform, rate = settings.link, basis.transform, settings.rate
    rank, robust = transform.shape[1], not settings.tuning.classical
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
    tuning, numeric = settings.tuning, column_types.numeric
    if exact := not np.isnan(start.plane):
        inexact = (
            start_off_plane(link, transform, start, sample, tuning, numeric)
            if rate
            else None
        )
        if inexact is None:
            return _exact_fit(settings, basis, start, rows, sample, size)
        start, tuning = inexact, gentle(tuning)

    # Indicators are left out of the leverage, or each rare level would be far out.
    columns = numeric.copy()
    columns[0] = transform[0].any() or not columns[1:].all()
    design = thin(
        take(sample, central), max(_DESIGN_ROWS, _DESIGN_ROWS_PER_COLUMN * rank)
    )
    problem = CurveProblem(design, columns, tuning, size, fineness_for(size))
    first = TrimmedFit.first(link, transform, start, problem, sample)
    first = first._replace(real_tails=exact)
    if sample.limits.size and not settings.classical:
        first = within_limits(first)
    tolerance = _TOLERANCE if robust else _CLASSICAL_TOLERANCE
    rough = tolerance if whole else _SAMPLE_TOLERANCE * np.sqrt(size / len(sample.y))
    options = SolverOptions(rough, robust * rank / size, 0.0)

    # A curve tuned to an estimate that ran away would lead further rounds anywhere.
    is_separated = partial(_is_separated, near=near)
    fit = reject_and_refit(first, problem, None, options, rate, stop=is_separated)
    if separated := is_separated(fit):
        centre = start.coefficients * link.pivotal
        options = options._replace(ridge=_PRIOR_SPREAD**-2, prior_mean=centre)
        fit = reject_and_refit(first, problem, None, options, rate)
    if rate and (other := without_high_leverage(fit, problem, options, rate, whole)):
        fit = reject_and_refit(other, problem, None, options, rate)
    if rate and (gentler := gentler_fit(fit, problem, options, rate, numeric)):
        fit, problem = gentler
    if not whole:
        options = options._replace(tolerance=_LONG_TOLERANCE if robust else tolerance)
        fit = reject_and_refit(fit, problem, rows, options, rate)
    _refuse_huge_means(fit, near)
    regression, masks = _conclude(
        settings, basis, fit, rows, whole, size, options.ridge
    )
    errors = fit.rejected
    if not (rate or settings.classical):
        # The errors are in the fit, but must not count against its answers.
        covariance = fit.covariance(options.ridge)
        test, errors = make_outlier_test(
            fit.iterate, covariance, fit.sample, USUAL_RATE, None
        )
        masks = rows.collect(test.rejected)
    if not (settings.classical or sample.incomplete):
        sketch = sketch_residuals(fit.iterate, take(fit.sample, ~errors))
        regression = replace(
            regression, estimate=regression.estimate._replace(sketch=sketch)
        )
    return RegressionOutcome(
        regression, fit.sample, fit.rejected, fit.converged, separated, errors, masks
    )


def _conclude(
    settings: RegressionSettings,
    basis: Basis,
    fit: TrimmedFit,
    rows: Rows,
    whole: bool,
    size: float,
    ridge: float,
) -> tuple[Regression, list[Array]]:
    """Return the fit with its covariance, and each block's mask of rejected rows."""
    link, iterate = settings.link, fit.iterate
    if not link.pivotal and whole:
        # The moments of counts have kinks, which a small sample's coarse table blurs.
        rest, fineness = iterate.table.rest, max(iterate.table.fineness, 1.0)
        iterate = replace(
            iterate, table=ScoreTable(link, iterate.params, rest, fineness)
        )
    # The residuals of separated counts are all about 0, and tell nothing.
    by_model, incomplete = settings.classical or bool(ridge), fit.sample.incomplete
    sums: Callable[[Block], Array] = iterate.moments
    if incomplete:
        sums = partial(incomplete_sums, iterate, fit.moments[0], size)
    elif not by_model:
        sums = Sandwich.create(iterate, fit.kept, fit.moments[0]).sums
    if whole:
        moments, kept = sums(fit.kept), fit.kept.weights.sum()
        masks = rows.collect(fit.outlier_test.rejected)
    else:
        parts = rows.collect(partial(_kept_sums, fit, sums))
        moments = np.sum([part[0] for part in parts], axis=0)
        kept = sum(part[1] for part in parts)
        masks = [part[2] for part in parts]

    penalty = ridge * np.eye(len(moments[0]))
    inverse = invert(moments[0] + penalty)
    rank, outliers = len(iterate.coefficients), np.concatenate(masks)
    if incomplete:
        covariance = inverse @ (moments[1] + penalty) @ inverse.T
        if settings.classical:  # The observed information, as other programs have it.
            covariance = (inverse + inverse.T) / 2
    elif by_model:
        covariance = inverse @ moments[1] @ inverse
        if link.nuisance and link.pivotal and settings.classical:
            covariance *= kept / max(kept - rank, 1.0)  # As for least squares.
    else:
        covariance = allow_for_cusp(iterate, mixed_covariance(moments), kept)
    kept = float(kept) if outliers.any() else size
    estimate = Estimate(
        coefficients=iterate.coefficients,
        params=iterate.params,
        inverse=inverse * kept,
        covariance=covariance,
        outliers=outliers,
        size=kept,
        rejected=size - kept,
        steps=fit.steps,
        plane=np.nan,
        freedom=degrees_of_freedom(iterate, kept, settings.classical),
        sketch=np.empty((2, 0)),
        shift=np.zeros(rank),
    )
    return Regression(link, basis, fit.clipping, estimate, fit.outlier_test), masks


def _kept_sums(
    fit: TrimmedFit, sums: Callable[[Block], Array], block: Block
) -> tuple[Array, float, Array]:
    """Return the sums and the weight of the kept rows, and the others' mask."""
    rejected = fit.outlier_test.rejected(block)
    leverage = squared_lengths(block.x, fit.clipping.leverage_root)
    kept = block._replace(leverage=leverage, weights=block.weights * ~rejected)
    return sums(kept), kept.weights.sum(), rejected


def _refuse_huge_means(fit: TrimmedFit, near: Array) -> None:
    """Refuse counts whose predictor has run past the family's limit."""
    link, sample = fit.iterate.link, fit.sample
    limit = largest_mean(link)
    beyond = abs(fit.iterate.predictor(sample)) > np.log(limit)
    if (beyond & near & (sample.y > limit)).any():
        raise huge_means_error(link)


def _is_separated(fit: TrimmedFit, near: Array) -> bool:
    """Tell whether no finite estimate is best, going by the rows that are not far out.

    Such separation shows as a huge standard error of some row's predictor.
    """
    iterate, rank = fit.iterate, len(fit.iterate.coefficients)
    if iterate.link.pivotal and not fit.sample.incomplete:
        return False
    z = fit.sample.x[near] @ iterate.transform
    variances = ((z @ fit.covariance(0.0)[:rank, :rank]) * z).sum(axis=1)
    sizes = abs(z @ iterate.coefficients) * (not iterate.link.pivotal)
    allowed = np.clip(sizes / _STEEP, _UNDETERMINED, _LARGEST_ERROR)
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
    estimate = Estimate(
        coefficients=start.coefficients,
        params=start.params,
        inverse=zeros,
        covariance=zeros,
        outliers=np.empty(0),
        size=size,
        rejected=0.0,
        steps=1,
        plane=start.plane,
        freedom=np.inf,
        sketch=np.empty((2, 0)),
        shift=np.zeros(rank),
    )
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
    errors = off(sample)[0]
    return RegressionOutcome(
        regression, sample, errors, True, False, errors, list(masks)
    )


def _off_plane(regression: Regression, block: Block) -> tuple[Array, float]:
    mask = regression.outlyingness(block) > 0
    return mask, float(block.weights @ mask)
