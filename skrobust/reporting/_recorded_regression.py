"""The errors, warnings and counts of a regression with limits or extra zeros."""

import numpy as np

from skrobust._warn import warn
from skrobust.diagnostics._errors import TOO_MANY_ERRORS
from skrobust.regression._counts import RowCounts
from skrobust.regression._fit import RegressionOutcome

_KINDS = "left-censored", "right-censored", "interval-censored", "truncated (or late)"


def refuse_limits(counts: RowCounts, balance: bool | None) -> None:
    """Raise for censored or truncated rows that cannot give what is asked for."""
    if balance and any(counts.incomplete):
        raise ValueError(
            "balance=True needs the sum of y, which censoring or truncation hides. "
            "Pass balance=False."
        )
    one_side = max(counts.left, counts.right)
    if one_side and np.isclose(one_side, counts.size - counts.outside, 1e-12):
        what = "right: there is no failure"
        what = what if counts.right else "left: none is above its limit"
        raise ValueError(
            f"All {counts.rows} values of y are censored on the {what}. So the "
            "likelihood has no maximum, and there is no estimate. Collect some exact "
            "values, or check which code of the event flag means an event."
        )


def refuse_few_nonzero(counts: RowCounts, needed: int) -> None:
    """Raise if the rows that are not 0 cannot give the inner family."""
    if counts.size < needed:
        raise ValueError(
            f"Only {counts.size:g} values of y are not 0, but the family within "
            f"ZeroInflated needs at least {needed}. Drop features, or add rows."
        )


def explain_open(outcome: RegressionOutcome) -> str:
    """Say why censored or truncated rows leave a predictor undetermined."""
    cause = "lie so near the limit of what can be seen"
    if outcome.sample.censored.any():
        cause = "are (nearly) all censored on one side, as in a group without failures,"
    elif outcome.regression.link.inflated:
        cause = "are all 0 or 1"
    return (
        f"For some values of the features, the responses {cause} so that no finite "
        "estimate is best. A weak penalty keeps the coefficients of those features "
        "finite, but their sizes and standard errors mean little. Drop features or "
        "merge rare levels."
    )


def explain_lost_failures(outcome: RegressionOutcome) -> list[str]:
    """Tell if the errors are few among all rows, but many among the exact ones."""
    weights, exact = outcome.sample.weights, ~outcome.sample.censored
    lost, total = weights @ (exact & outcome.rejected), weights @ exact
    if not (
        lost > TOO_MANY_ERRORS * total
        and weights @ outcome.rejected <= TOO_MANY_ERRORS * weights.sum()
    ):
        return []
    return [
        f"{lost / total:.0%} of the exact responses were set aside. If they are real, "
        "as early failures from another cause can be, the fit misses them. Look at "
        "outliers_, and fit them apart or pass reject=False."
    ]


def explain_zero_part(outcome: RegressionOutcome, lacking: bool) -> list[str]:
    """Return the doubts about the regression of the share of zeros."""
    if not outcome.sample.y.any():
        return ["No value of y is 0. Fit without ZeroInflated."]
    if lacking:
        return [
            "The positive counts alone suggest more zeros than there are, so there are "
            "no extra zeros on the whole. The inner family was fitted to all rows, and "
            "zero_coef_ means little. Fit without ZeroInflated."
        ]
    if outcome.separated:
        return [
            "For some or all values of the features, the share of extra zeros is "
            "about 0 or 1, so that no finite estimate of its logit is best. "
            "Predictions hold, but zero_coef_ and its standard errors mean little. "
            "Drop features or merge rare levels, or if there are no extra zeros, fit "
            "without ZeroInflated."
        ]
    if not outcome.converged:
        return ["The steps for the share of zeros did not converge. Drop features."]
    return []


def warn_of_entry() -> None:
    """Warn where responses lack the entry that those of the fit had."""
    warn(
        "The model was fitted with entry, but none is given for these rows, so they "
        "are taken as seen from the beginning. Pass entry, or entry=-np.inf if that is "
        "meant. In a search or a cross-validation, that takes "
        "sklearn.set_config(enable_metadata_routing=True)."
    )


def count_kinds(counts: RowCounts, zeros: float | None) -> dict[str, float]:
    """Return the rows of the summary that tell how the responses were recorded."""
    left, right, between, truncated = counts.incomplete
    kinds = {} if zeros is None else {"zeros": zeros}
    if censored := left + right + between:
        kinds["exact (failures)" if right else "exact"] = counts.size - censored
    weights = left, right, between, truncated * (zeros is None)
    kinds |= {name: n for name, n in zip(_KINDS, weights, strict=True) if n}
    if not kinds:
        return {}
    indented = {f"  {name}": n for name, n in kinds.items()}
    return {"rows": counts.size + (zeros or 0)} | indented
