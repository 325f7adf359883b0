"""The errors, warnings and summary of a regression."""

import numpy as np
import pandas as pd

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._rows import Rows, weighted_quantile
from skrobust.diagnostics._uniformity import TOLERATED
from skrobust.exceptions import RMXConvergenceWarning, RMXWarning
from skrobust.families._traits import FamilyTraits
from skrobust.inputs._tables import WEIGHTS_ARE_COUNTS
from skrobust.regression._checks import Misfit
from skrobust.regression._counts import RowCounts, huge_means_error
from skrobust.regression._fit import RegressionOutcome, RegressionSettings
from skrobust.regression._link import Link, RateLink, ScaleLink
from skrobust.regression._mistakes import has_excess_zeros, has_precision_weights
from skrobust.regression._storage import Fitted
from skrobust.regression._totals import Totals
from skrobust.reporting._messages import describe_support
from skrobust.reporting._recorded_regression import (
    MANY,
    explain_lost_failures,
    explain_open,
)
from skrobust.reporting._summary import Summary, estimates_table, render

_ALL_AT_END = (
    "Every value of y {}, so no finite estimate is best. A weak penalty keeps the "
    "predictions just short of that, but the coefficients and their standard errors "
    "mean little. Collect more rows."
)


def _support(link: Link) -> str:
    if link.limited:
        return f"{link.declared.name} family, {describe_support(link.declared)}"
    if link.trials is not None:
        return f"{link.model.name} family, 0 to the number of trials (1 unless given)"
    return f"{link.model.name} family, {describe_support(link.model)}"


def _predictor(link: Link) -> str:
    name = link.model.names[link.linked]
    if isinstance(link, RateLink):
        return f"the {'logarithm' if link.trials is None else 'logit'} of {name}"
    if isinstance(link, ScaleLink):
        own_mean = type(link.model.formulas).mean_per_scale
        of_mean = own_mean is not FamilyTraits.mean_per_scale
        return f"the logarithm of {'the mean' if of_mean else name}"
    return name


def _rows_outside(counts: RowCounts) -> str:
    rows = f"{counts.rows_outside} of {counts.rows}"
    share = counts.outside / counts.size
    return rows if counts.rows == counts.size else f"{rows}, {share:.0%} by weight"


def refuse_rows(settings: RegressionSettings, counts: RowCounts, count: int) -> None:
    """Raise for rows that cannot give so many coefficients."""
    link = settings.link
    needed = count + bool(link.nuisance)
    if counts.size < needed <= counts.rows:
        raise ValueError(
            f"A regression with {count} coefficients needs at least {needed} rows, but "
            f"sample_weight sums to {counts.size:g}. {WEIGHTS_ARE_COUNTS}"
            + " For weights of 1 / variance, pass sigma instead."
            * link.takes_sigma
        )
    if counts.size < needed:
        raise ValueError(
            f"A regression with {count} coefficients needs at least {needed} rows with "
            f"a weight above zero, but there are fewer (n_samples={counts.size:g}). "
            "Drop features, or collect more rows."
        )
    if 2 * counts.outside >= counts.size:
        raise ValueError(
            f"Half or more of y ({_rows_outside(counts)}) lies off the "
            f"support of the {_support(link)}. Choose a family whose support holds it."
        )
    if 2 * (counts.outside + counts.at_origin) >= counts.size:
        raise ValueError(
            f"Half or more of y is {link.model.origin:g} or less, where the logarithm "
            f"in the link of the {link.model.name} family does not exist. For amounts "
            "that are often 0, use ZeroInflated."
        )
    if 2 * counts.too_large >= counts.size:
        raise huge_means_error(link)
    if counts.outside and settings.classical:
        raise ValueError(
            f"{counts.rows_outside} values of y lie off the support of the "
            f"{_support(link)}, so there is no maximum likelihood fit. Drop them, or "
            "pass reject=True."
        )


def _explain_ties(
    outcome: RegressionOutcome, counts: RowCounts, misfit: Misfit
) -> list[str]:
    regression, sample = outcome.regression, outcome.sample
    median = weighted_quantile(sample.y[None], sample.weights)[0]
    tied = (sample.y == median) & ~sample.censored
    share = sample.weights @ tied / sample.weights.sum()
    # Ties do no harm if the features explain every response.
    explained = regression.exact and not misfit.evident
    if regression.link.pivotal and share > 0.5 and not explained:
        effect = "No continuous family has such ties"
        if regression.exact:
            effect = "The fit follows those ties and takes the other rows for errors"
        return [
            f"More than half of y is tied: {share:.0%} equals {median:g}. {effect}. "
            "Use a family of counts, or fit the tied rows and the others apart."
        ]
    if regression.exact and misfit.evident > TOLERATED * counts.size + 1:
        return [
            "Most rows lie exactly on one plane, and the other "
            f"{misfit.evident / counts.size:.0%} were taken for errors. If they are "
            "real, collect more rows or record more digits."
        ]
    return []


def _explain_misfit(
    outcome: RegressionOutcome, counts: RowCounts, misfit: Misfit
) -> list[str]:
    model, estimate = outcome.regression.link.model, outcome.regression.estimate
    share = estimate.rejected / counts.size
    remedy = "Try a skewed or heavy-tailed family, transform y, or add features."
    doubtful = share > MANY and not outcome.regression.exact
    if model.traits.wider and (misfit.too_wide or doubtful):
        remedy = f"The counts vary too much: try family={model.traits.wider!r}."
    elif model.discrete and misfit.too_wide:
        remedy = "The counts vary too much: add features that tell the rows apart."
    elif model.discrete and not outcome.sample.incomplete:
        remedy = "Add features, or use ZeroInflated if there are too many zeros."
    if misfit.misfit:
        return [
            f"The {model.name} family does not fit the residuals: the fitted and the "
            f"observed cdf differ by {misfit.distance:.2f}, and {misfit.outside:.0%} "
            f"of y lies outside the central 95%. {remedy}"
        ]
    if doubtful:
        return [
            f"{share:.0%} of the rows were set aside, and the fit describes only the "
            f"others. If they are real, the {model.name} family does not fit the "
            f"residuals. {remedy}"
        ]
    return []


def _explain_total(link: Link, totals: Totals | None) -> list[str]:
    if totals and totals.extrapolated:
        effect = "They make the predicted total too large"
        if totals.balanced:
            effect = "To balance them, all other predictions were made too small"
        return [
            "Some predictions lie far above every response, as where a log link meets "
            f"rows that are far out in a feature. {effect}. Transform that feature, as "
            "with a logarithm or SplineTransformer."
        ]
    if totals and totals.missed and not totals.balanced:
        return [
            f"The predictions of the kept rows add up to {totals.predicted:.4g}, but "
            f"their responses to {totals.observed:.4g}. The fit follows the bulk, and "
            f"the {link.model.name} family misjudges the rest. If means or totals "
            "matter, pass balance=True, or choose another family."
        ]
    return []


def _explain_mistake(outcome: RegressionOutcome, rows: Rows, counts: RowCounts) -> str:
    """Return the one cause behind any other doubts about the fit, if it is known."""
    link, sample = outcome.regression.link, outcome.sample
    if outcome.separated and (sample.y == 0).all():
        return _ALL_AT_END.format("is 0")
    if (
        outcome.separated
        and link.trials is not None
        and (sample.y == sample.multiplier).all()
    ):
        return _ALL_AT_END.format("equals its trials")
    if has_precision_weights(outcome, rows, counts):
        return (
            "sample_weight looks like 1 / variance, but it counts how often each row "
            f"was seen: these {counts.rows} rows count as {counts.size:.4g}, so the "
            "scale and the intervals are wrong. If it is, pass sigma=sample_weight ** "
            "-0.5 instead. Scale survey weights to a mean of 1."
        )
    return ""


def _explain_zeros(outcome: RegressionOutcome) -> list[str]:
    if not has_excess_zeros(outcome):
        return []
    sample, name = outcome.sample, outcome.regression.link.model.name
    share = sample.weights @ (sample.y == 0) / sample.weights.sum()
    return [
        f"{share:.0%} of y is 0, but small counts are rare, which the {name} family "
        "cannot describe. Use ZeroInflated, with a continuous family if y holds "
        "amounts."
    ]


def report_fit(
    outcome: RegressionOutcome,
    rows: Rows,
    counts: RowCounts,
    misfit: Misfit,
    totals: Totals | None,
    doubts: list[str],
) -> list[str]:
    """Give one warning for all doubts, with those given, and return its paragraphs."""
    if mistake := _explain_mistake(outcome, rows, counts):
        warn("\n".join([mistake, *doubts]))
        return [mistake, *doubts]
    link, params = outcome.regression.link, outcome.regression.estimate.params
    model, zeros = link.model, _explain_zeros(outcome)
    notes = zeros + _explain_ties(outcome, counts, misfit)
    notes += _explain_misfit(outcome, counts, misfit) + _explain_total(link, totals)
    if misfit.lost_end:
        notes.append(
            "Most rows at one end of the predictions were set aside. "
            "If they are real, the relation bends there, and predictions for "
            "such rows are wrong. Transform the features, as with a logarithm or "
            "SplineTransformer."
        )
    notes += explain_lost_failures(outcome) + doubts
    if outcome.separated and outcome.sample.incomplete:
        notes.append(explain_open(outcome))
    elif outcome.separated and not zeros:
        notes.append(
            "The responses are separated, or nearly so once doubtful rows lose their "
            "weight: the features predict some of them perfectly, so no finite "
            "estimate is best. A weak penalty keeps the coefficients of those "
            "features finite, but their sizes and standard errors mean little. Drop "
            "features or merge rare levels."
        )
    if counts.outside:
        notes.append(
            f"{counts.rows_outside} values of y lie off the support of the "
            f"{_support(link)}, and were treated as gross errors. If they are real, "
            "choose another family."
        )
    if counts.fractional:
        notes.append(
            f"{counts.fractional} values of y are not whole numbers, but "
            f"{model.name} is a family of counts. Pass the counts, with exposure or "
            "trials for rates: sample_weight only repeats a row."
        )
    if at := [j for j in link.nuisance if params[0, j] in model.axes[j].range]:
        notes.append(
            f"{model.names[at[0]]}={params[0, at[0]]:g} is at a limit of the "
            f"{model.name} family, where its standard error does not hold. "
            f"{model.traits.limit_advice}"
        )
    if not outcome.converged:
        notes.append(
            "The steps did not converge. The family may not suit y, or there are too "
            "few rows for so many features: try another family, or fix a parameter."
        )
    if notes:
        warn(
            "\n".join(notes), RMXWarning if outcome.converged else RMXConvergenceWarning
        )
    return notes


def warn_of_sizes(missing: list[str]) -> None:
    """Warn where new rows lack the exposure, trials or sigma that the fit had."""
    for name in missing:
        warn(
            f"The model was fitted with {name}, but none is given for these rows, "
            f"so it is taken as 1. Pass {name}, or {name}=1 if that is meant. "
            "In a search or a cross-validation, "
            "that takes sklearn.set_config(enable_metadata_routing=True)."
        )


def summarize_fit(
    fitted: Fitted,
    intervals: pd.DataFrame,
    errors: Array,
    p_values: Array,
    level: float,
    eps: float,
) -> Summary:
    """Lay out the estimates, the checks and the doubts."""
    regression, misfit, totals = fitted.regression, fitted.misfit, fitted.totals
    model = regression.link.declared
    # The last part has seen all rows, but for those that the first has set aside.
    used = regression.parts[-1].estimate.size
    aside = sum(part.estimate.rejected for part in regression.parts)
    table = estimates_table(intervals.to_numpy().T, errors, level, intervals.index)
    table["p-value"] = ["-" if np.isnan(p) else f"{p:.2g}" for p in p_values]
    verdict = "not in the tails" if misfit.real_tail else "yes"
    verdict = "not the total" if totals and totals.missed else verdict
    verdict = "not at one end" if misfit.lost_end else verdict
    verdict = f"no, by {misfit.distance:.2f}" if misfit.misfit else verdict
    checks = {
        **{name: f"{round(count, 6):.12g}" for name, count in fitted.kinds.items()},
        "the family fits": "-" if regression.exact else verdict,
        "evident errors": f"{max(round(misfit.evident), aside):.12g}",
        "  set aside": f"{aside:.12g}",
        "rows used": f"{used:.12g}",
        "radius": "-" if regression.exact else f"{regression.clipping.radius:.4g}",
    }
    if totals:
        predicted = "-" if np.isnan(totals.predicted) else f"{totals.predicted:.6g}"
        checks |= {
            "total of the kept responses": f"{totals.observed:.6g}",
            "total of their predictions": predicted,
            "share of y's sum set aside": f"{totals.set_aside:.1%}",
        }
    allowance = (
        f"allow for {eps:.3g} of the rows being" if eps else "assume that there are no"
    )
    notes = [f"The intervals {allowance} gross errors.", *fitted.notes]
    if totals and totals.balanced:
        notes.append("The intercept was moved to balance the totals.")
    if regression.exact:
        notes.append("The fit is exact, so the responses tell of no spread or shape.")
    if not regression.basis.identified.all():
        notes.append(
            "Some features are collinear. Predictions hold, but the coefficients "
            "without a standard error are one choice among many."
        )
    heading = [
        f"Radius-minimax regression of the {model.name} family",
        f"The linear predictor is {_predictor(regression.link)}.",
    ]
    if regression.link.inflated:
        heading.append(
            "The rows with zero_ give the logit of the share of extra zeros."
        )
    return render(heading, [table, pd.DataFrame({"": checks})], notes)
