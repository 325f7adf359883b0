"""Whether the family of a regression describes its responses.

This is the check of a sample (``diagnostics/_uniformity.py``), on each response's own
cdf. It leaves out the errors that stand apart. One more check is for the predictor: if
the rows at one of its ends were set aside, the relation may bend there.
"""

from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.data._rows import Block, weighted_quantile
from skrobust.diagnostics._uniformity import FAR, Pit, allowed_departure
from skrobust.regression._fit import RegressionOutcome
from skrobust.regression._rejection import find_gaps, standardized_residuals
from skrobust.regression._response import tail_probabilities

# An end of the predictor is lost if most of its rows were rejected, and at least so
# many.
_LOST_ROWS = 10
# In a long table, they must also be this share of all rows.
_LOST_SHARE = 0.005
# So many of them must adjoin the kept rows, which a cluster of errors does not.
_ADJOINING = 3
# So must this share of them on top: beside many errors, a few good rows are lost too.
_ADJOINING_SHARE = 0.02
# A row adjoins if its leverage is at most this times that at the edge of the kept rows.
_NEAR = 2.25
# That edge is this quantile of their leverages.
_EDGE_LEVEL = 0.99
# The probability in each tail outside the central 95%, which a warning quotes.
_TAIL = 0.025


class Misfit(NamedTuple):
    """How the responses depart from the model."""

    distance: float  # of their PIT from the uniform
    outside: float  # the share beyond the central 95%
    evident: float  # the weight of evident errors
    misfit: bool
    too_wide: bool  # both tails are too full
    real_tail: bool  # rows that the family finds too rare were kept as real
    lost_end: bool  # the fit leaves the rows at one end of the predictor


def assess_residuals(outcome: RegressionOutcome) -> Misfit:
    """Compare the sample of a fit with its model."""
    regression, sample = outcome.regression, outcome.sample
    iterate, errors = regression.iterate, float(sample.weights @ outcome.errors)
    if regression.exact:
        return Misfit(np.nan, np.nan, errors, False, False, False, False)
    eta = iterate.predictor(sample)
    below, above = tail_probabilities(iterate.link, sample, eta, iterate.params)
    apart = _clear_errors(outcome, eta)
    weights = sample.weights * ~apart
    pit = Pit.of(1 - above[None], below[None], weights[None])
    size = min(weights.sum(), len(weights))
    # A robust fit can pass through as many rows as it has coefficients.
    overfit = len(iterate.coefficients) / size / 2
    share = np.average(sample.bounded, weights=weights) or 1.0
    misfit = pit.departure[0] > allowed_departure(size, share) + overfit
    lower, upper = pit.at(np.array([_TAIL, 1 - _TAIL]))
    too_wide = misfit and min(lower, 1 - upper) > _TAIL
    real_tail = regression.outlier_test.has_real_tail
    lost_end = _is_cut_off(eta - sample.offset, sample, outcome.rejected, apart)
    findings = map(bool, (misfit, too_wide, real_tail, lost_end))
    return Misfit(pit.distance[0], lower + 1 - upper, errors, *findings)


def _clear_errors(outcome: RegressionOutcome, eta: Array) -> Array:
    """Return the mask of the errors that stand apart, or lie very far out."""
    iterate, sample, errors = outcome.regression.iterate, outcome.sample, outcome.errors
    if not errors.any():
        return errors
    residuals = standardized_residuals(iterate.link, sample, eta, iterate.params)
    sizes = abs(residuals - np.median(residuals[~errors]))
    far = sizes > FAR * sizes[~errors].max()
    return errors & (far | find_gaps(iterate, sample)[1].any(axis=0))


def _is_cut_off(eta: Array, sample: Block, rejected: Array, apart: Array) -> bool:
    """Tell whether most rows at one end were rejected, as where a relation bends."""
    kept, order = ~rejected, np.argsort(eta, kind="stable")
    edge = weighted_quantile(
        sample.leverage[None, kept], sample.weights[kept], _EDGE_LEVEL
    )
    near = rejected & ~apart & (sample.leverage <= _NEAR * edge)
    from_ends = np.array([order, order[::-1]])
    total, lost, adjoining = (
        (sample.weights * mask)[from_ends].cumsum(axis=1)
        for mask in (1, rejected, near)
    )
    least = max(_LOST_ROWS, _LOST_SHARE * sample.weights.sum())
    cut_off = (
        (lost >= least)
        & (2 * lost > total)
        & (adjoining >= _ADJOINING + _ADJOINING_SHARE * lost)
    )
    # Rows with the same predictor belong to an end together.
    return bool((cut_off[:, :-1] & (np.diff(eta[from_ends]) != 0)).any())
