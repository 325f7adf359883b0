"""The errors and warnings of a regression."""

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._rows import Rows, weighted_quantile
from skrobust.diagnostics._errors import TOO_MANY_ERRORS
from skrobust.diagnostics._uniformity import TOLERATED
from skrobust.exceptions import RMXConvergenceWarning, RMXWarning
from skrobust.inputs._tables import WEIGHTS_ARE_COUNTS
from skrobust.regression._checks import Misfit
from skrobust.regression._counts import RowCounts, huge_means_error
from skrobust.regression._fit import RegressionOutcome, RegressionSettings
from skrobust.regression._link import Link
from skrobust.regression._mistakes import has_excess_zeros, has_precision_weights
from skrobust.regression._totals import Totals
from skrobust.reporting._messages import describe_support
from skrobust.reporting._recorded_regression import (
    explain_lost_failures,
    explain_open,
)

_ALL_AT_END = (
    "Every value of y {}, so no finite estimate is best. A weak penalty keeps the "
    "predictions just short of that, but the coefficients and their standard errors "
    "mean little. Collect more rows."
)
_USE_ZERO_INFLATED = " For amounts that are often 0, use ZeroInflated."
_USE_SIGMA = " For weights of 1 / variance, pass sigma instead."
# A support that leaves out 0 begins at the next float, which is below this.
_TINY = 1e-300
# A balanced total is reported if it leaves out more than this share of y's sum,
_NOTABLE_SHARE = 0.1
# unless those rows outweigh all the others, as wrong units and codes do.
_ABSURD_SHARE = 0.5


def _support(link: Link) -> str:
    if link.limited:
        return f"{link.declared.name} family, {describe_support(link.declared)}"
    if link.trials is not None:
        return f"{link.model.name} family, 0 to the number of trials (1 unless given)"
    return f"{link.model.name} family, {describe_support(link.model)}"


def _for_zeros(link: Link) -> str:
    """Return the remedy for amounts of 0, if the family would need it."""
    positive = not link.model.discrete and 0 <= link.model.outer_support[0] < _TINY
    return _USE_ZERO_INFLATED * bool(positive and not link.inflated)


def _rows_outside(counts: RowCounts) -> str:
    rows = f"{counts.rows_outside} of {counts.rows}"
    share = counts.outside / counts.size
    return rows if counts.rows == counts.size else f"{rows}, {share:.0%} by weight"


def refuse_rows(settings: RegressionSettings, counts: RowCounts, count: int) -> None:
    """Raise for rows that cannot give so many coefficients."""
    link = settings.link
    needed = count + bool(link.nuisance)
    if counts.size < needed <= counts.rows:
        remedy = WEIGHTS_ARE_COUNTS + _USE_SIGMA * link.takes_sigma
        raise ValueError(
            f"A regression with {count} coefficients needs at least {needed} rows, but "
            f"sample_weight sums to {counts.size:g}. {remedy}"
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
            + _for_zeros(link)
        )
    if 2 * (counts.outside + counts.at_origin) >= counts.size:
        raise ValueError(
            f"Half or more of y is {link.model.origin:g} or less, where the logarithm "
            f"in the link of the {link.model.name} family does not exist."
            + _USE_ZERO_INFLATED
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
    # One heavy row looks like a tie.
    weighted = _USE_SIGMA * (regression.link.takes_sigma and counts.rows != counts.size)
    if regression.link.pivotal and share > 0.5 and not explained:
        effect = "No continuous family has such ties"
        if regression.exact:
            effect = "The fit follows those ties and takes the other rows for errors"
        return [
            f"More than half of y is tied: {share:.0%} equals {median:g}. {effect}. "
            "Use a family of counts, or fit the tied rows and the others apart."
            + weighted
        ]
    if regression.exact and misfit.evident > TOLERATED * counts.size + 1:
        return [
            "Most rows lie exactly on one plane, and the other "
            f"{misfit.evident / counts.size:.0%} were taken for errors. If they are "
            "real, drop any feature from which y was computed, or collect more rows "
            f"or digits.{weighted}"
        ]
    return []


def _explain_misfit(
    outcome: RegressionOutcome, counts: RowCounts, misfit: Misfit
) -> list[str]:
    model, estimate = outcome.regression.link.model, outcome.regression.estimate
    share = estimate.rejected / counts.size
    remedy = (
        "Try a skewed or heavy-tailed family, or add or transform features. "
        "ResidualDisplay shows whether the relation bends."
    )
    # Rows off the support have a message of their own.
    unexplained = share - counts.outside / counts.size
    doubtful = unexplained > TOO_MANY_ERRORS and not outcome.regression.exact
    if model.traits.wider and (misfit.too_wide or doubtful):
        remedy = f"The counts vary too much: try family={model.traits.wider!r}."
    elif model.discrete and misfit.too_wide:
        remedy = "The counts vary too much: add features that tell the rows apart."
    elif (
        model.discrete
        and (outcome.sample.y == 0).any()
        and not outcome.sample.incomplete
    ):
        remedy = "Add features, or use ZeroInflated if there are too many zeros."
    elif model.discrete:
        remedy = "Add features, or try a continuous family."
    if misfit.misfit:
        return [
            f"The {model.name} family does not fit the residuals. The range that "
            f"should hold 95% of y holds {1 - misfit.outside:.0%}, and predicted "
            f"probabilities are off by up to {misfit.distance:.2f}. {remedy}"
        ]
    if doubtful:
        return [
            f"{share:.0%} of the rows were set aside, and the fit describes only the "
            f"others. If they are real, the {model.name} family does not fit the "
            f"residuals. {remedy}"
        ]
    return []


def _explain_total(link: Link, totals: Totals | None) -> list[str]:
    if not totals:
        return []
    sums = (
        f"The predictions of the kept rows add up to {totals.predicted:.6g}, but their "
        f"responses to {totals.observed:.6g}."
    )
    if totals.extrapolated:
        effect = "To balance the total, all other predictions were made too small."
        return [
            "Some predictions lie far above every response, since the trend runs away "
            "at rows that are far out in a feature. "
            f"{effect if totals.balanced else sums} Transform that feature, as with a "
            "logarithm or SplineTransformer."
        ]
    if totals.missed and not totals.balanced:
        return [
            f"{sums} The fit follows the typical rows, and the {link.model.name} "
            "family misjudges the others. If means or totals matter, pass "
            "balance=True, or choose another family."
        ]
    if totals.balanced and _NOTABLE_SHARE < totals.set_aside < _ABSURD_SHARE:
        return [
            f"The rows that were set aside hold {totals.set_aside:.0%} of the sum of "
            "y, and the balanced predictions leave that out. Look at those rows, in "
            "outliers_. If they are real, pass reject=False. If not, drop them."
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
            "sample_weight looks like 1 / variance, but it is read as how often each "
            f"row was seen ({counts.size:.4g} times in all, for {counts.rows} rows). "
            "So the scale and the intervals are wrong. For such weights, pass "
            "sigma=sample_weight ** -0.5 instead. Scale survey weights to a mean of 1."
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


def _explain_values(link: Link, counts: RowCounts) -> list[str]:
    """Tell of responses that the family cannot have."""
    notes = []
    if counts.outside:
        notes.append(
            f"{counts.rows_outside} values of y lie off the support of the "
            f"{_support(link)}, and were treated as gross errors. If they are real, "
            f"choose another family.{_for_zeros(link)}"
        )
    if counts.fractional:
        notes.append(
            f"{counts.fractional} values of y are not whole numbers, but "
            f"{link.model.name} is a family of counts. Pass the counts, with exposure "
            "or trials for rates: sample_weight only repeats a row."
        )
    return notes


def _explain_lost_end(outcome: RegressionOutcome, misfit: Misfit) -> list[str]:
    if not misfit.lost_end:
        return []
    return [
        "Most rows at one end, those with the highest or the lowest predictions, were "
        f"set aside ({outcome.regression.estimate.rejected:.12g} rows in all). If they "
        "are real, the relation bends there, and predictions for such rows are wrong. "
        "Transform the features, as with a logarithm or SplineTransformer."
    ]


def _explain_separation(outcome: RegressionOutcome) -> list[str]:
    if not outcome.separated:
        return []
    if outcome.sample.incomplete:
        return [explain_open(outcome)]
    return [
        "The responses are separated, or nearly so: the features predict some of them "
        "perfectly, as in a group whose responses are all 0. A weak penalty keeps the "
        "coefficients of those features finite, but their sizes, intervals and "
        "p-values mean little. Drop features or merge rare levels."
    ]


def _explain_limit(outcome: RegressionOutcome) -> list[str]:
    link, params = outcome.regression.link, outcome.regression.estimate.params[0]
    model = link.model
    return [
        f"{model.names[j]}={params[j]:g} is at a limit of the {model.name} family, "
        f"where its standard error does not hold. {model.traits.limit_advice}"
        for j in link.nuisance
        if params[j] in model.axes[j].range
    ][:1]


def report_fit(
    outcome: RegressionOutcome,
    rows: Rows,
    counts: RowCounts,
    misfit: Misfit,
    totals: Totals | None,
    doubts: list[str],
) -> list[str]:
    """Give one warning for all doubts, with those given, and return its paragraphs.

    Causes come before their symptoms.
    """
    if mistake := _explain_mistake(outcome, rows, counts):
        warn("\n".join([mistake, *doubts]))
        return [mistake, *doubts]
    link, zeros = outcome.regression.link, _explain_zeros(outcome)
    notes = _explain_values(link, counts) + zeros
    notes += _explain_ties(outcome, counts, misfit)
    notes += _explain_misfit(outcome, counts, misfit) + _explain_total(link, totals)
    notes += (
        _explain_lost_end(outcome, misfit) + explain_lost_failures(outcome) + doubts
    )
    if not zeros:  # They drive a fit to these extremes, whose remedies would mislead.
        notes += _explain_separation(outcome) + _explain_limit(outcome)
    if not outcome.converged:
        notes.append(
            "The fit did not converge. The family may not suit y, or there are too "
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
            "In a search or a cross-validation, only the model's own score and "
            "divergence_score can get it, with "
            "sklearn.set_config(enable_metadata_routing=True)."
        )


def warn_of_unseen(outside: Array) -> None:
    """Warn of new rows whose predictor the fitted rows do not determine."""
    if outside.any():
        warn(
            f"{outside.sum()} of {len(outside)} rows have a combination of features "
            "that the fit never saw, such as a new level of a category. Their "
            "predictions are a guess, and their intervals are too short. Fit again "
            "with such rows, or merge rare levels."
        )
