"""The order of the work in a regression's fit, from raw rows to the warning."""

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.families._candidates import TWO_LABELS
from skrobust.regression._basis import find_basis
from skrobust.regression._checks import assess_residuals
from skrobust.regression._counts import RowCounts, count_rows
from skrobust.regression._fit import RegressionOutcome, RegressionSettings, fit_rows
from skrobust.regression._link import make_link
from skrobust.regression._totals import check_inflated_total, check_total
from skrobust.regression._zeros import (
    ZeroInflatedRegression,
    inner_rows,
    label_rows,
    lacks_zeros,
)
from skrobust.reporting._recorded_regression import (
    count_kinds,
    explain_zero_part,
    refuse_few_nonzero,
    refuse_limits,
)
from skrobust.reporting._regression import refuse_rows, report_fit


def fit_regression(
    settings: RegressionSettings,
    given: Rows,
    width: int,
    intercept: bool,
    balance: bool | None,
) -> dict[str, Any]:
    """Return the fields of ``Fitted`` that the rows tell.

    With ``balance=None``, their total is not checked.
    """

    def fit(
        settings: RegressionSettings, rows: Rows, counts: RowCounts
    ) -> tuple[RegressionOutcome, Rows]:
        basis, types, rows = find_basis(settings.link, rows, counts, width, intercept)
        return fit_rows(settings, basis, types, rows, counts), rows

    link, count = settings.link, width + intercept
    all_counts = count_rows(link, given)
    refuse_limits(all_counts, balance)
    complete = not any(all_counts.incomplete)
    summable = complete and balance is not None
    if complete:
        given = given.map(Block.plain)
    rows, counts, zeros = given, all_counts, None
    if link.inflated:
        rows = given.map(partial(inner_rows, link, False))
        counts = count_rows(link, rows)
        refuse_few_nonzero(counts, count + bool(link.nuisance))
        zeros = all_counts.size - counts.size
    refuse_rows(settings, counts, count)
    kinds = count_kinds(counts, zeros)

    # A second fit, with the zeros, must draw the subsets that the inner family would.
    fresh_rng = deepcopy(settings.rng) if link.inflated else settings.rng
    outcome, rows = fit(settings, rows, counts)
    if with_zeros := link.inflated and lacks_zeros(outcome.regression, given):
        counts = all_counts
        outcome, rows = fit(settings._replace(rng=fresh_rng), given, counts)
    regression, influence = outcome.regression, _largest_influence(outcome)
    totals, doubts = None, []
    if summable and not outcome.sample.incomplete:
        regression, totals = check_total(outcome, rows, bool(balance))
    if link.inflated:
        binary = settings._replace(link=make_link(TWO_LABELS, None))
        labels = given.map(partial(label_rows, regression, with_zeros))
        second = fit(binary, labels, count_rows(binary.link, labels))[0]
        regression = ZeroInflatedRegression.join(
            regression, second.regression, with_zeros, given
        )
        # A share of all rows is a larger share of those that are not 0.
        influence *= all_counts.size / counts.size
        influence = np.r_[influence, _largest_influence(second)]
        doubts = explain_zero_part(second, with_zeros)
        if summable:
            prepared = given.map(regression.prepare)
            regression, totals = check_inflated_total(
                regression, prepared, outcome.sample, totals, bool(balance)
            )
    misfit = assess_residuals(outcome)
    return {
        "regression": regression,
        "influence": influence,
        "misfit": misfit,
        "totals": totals,
        "kinds": kinds,
        "notes": report_fit(outcome, rows, counts, misfit, totals, doubts),
    }


def _largest_influence(outcome: RegressionOutcome) -> Array:
    kept = take(outcome.sample, ~outcome.rejected)
    return outcome.regression.largest_influence(kept)
