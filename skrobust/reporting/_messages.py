"""Turn the flags of each column's fit into one error or one warning."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._labels import Labels
from skrobust.diagnostics._flags import FitFlag
from skrobust.exceptions import RMXConvergenceWarning, RMXWarning
from skrobust.families._model import Model
from skrobust.influence._problem import IRREGULAR, UNCONVERGED
from skrobust.inputs._tables import (
    WEIGHTS_ARE_COUNTS,
    huge_counts_error,
    infinity_error,
)
from skrobust.reporting._misfit_messages import explain_misfit, explain_unsuited
from skrobust.univariate._causes import threshold_names
from skrobust.univariate._fit import Fit
from skrobust.univariate._result import Part, Result
from skrobust.univariate.starts._spliced import FEWEST_IN_TAIL, part_sizes
from skrobust.univariate.starts._start import FirstPass

# These tell nothing to one who asks about cells, and left the family to be chosen.
_BESIDE_THE_POINT = FitFlag.AT_LIMIT | FitFlag.OUTSIDE | FitFlag.FRACTIONAL
_NO_MAXIMUM = (
    "The likelihood has no maximum for {}, so there is no estimate. The data say too "
    "little: all values are censored on one side, the only failure is the largest "
    "time, rounded values fill just two steps, or all but the zeros are equal. Collect "
    "more exact values, or fix a parameter."
)
_SHORT_TAIL = (
    f"Spliced needs at least {FEWEST_IN_TAIL} values on each side of a threshold, and "
    "there are fewer in {}, so there is no estimate. Move the threshold until about a "
    "tenth of the values lie in the tail, or fit without Spliced."
)


def _count(value: float) -> str:
    return f"{value:.12g}" if value == round(value) else f"{value:.4g}"


def describe_support(model: Model) -> str:
    """Return the fixed part of the support as an interval."""
    low, high = model.outer_support
    # An excluded end is held as the float next to it.
    ends = [float(f"{end:.14g}") if abs(end) > 1e-300 else 0.0 for end in (low, high)]
    left = "[" if np.isfinite(low) and ends[0] == low else "("
    right = "]" if np.isfinite(high) and ends[1] == high else ")"
    kind = "the whole numbers in " if model.discrete else ""
    return f"{kind}{left}{ends[0]:.14g}, {ends[1]:.14g}{right}"


def _for_other_support(model: Model) -> str:
    """Return the remedy for data that lie mostly off the support."""
    first = "Choose"
    if threshold_names(model):
        first = "For a tail, pass only the values above its threshold. Otherwise choose"
    return (
        f"{first} a family whose support holds the data, such as ZeroInflated(...) if "
        "they are zeros, or shift or rescale them."
    )


def refuse(
    model: Model,
    labels: Labels,
    first_pass: FirstPass,
    *,
    weighted: bool,
    whole: bool = True,
) -> None:
    """Raise for data that cannot be fitted, which may be the ``whole`` table."""
    tallies, flags = first_pass.tallies, first_pass.start.flags
    if not flags.any():
        return
    if (mask := flags & FitFlag.INFINITE > 0).any():
        raise infinity_error(labels, mask)
    if (mask := flags & FitFlag.HUGE_COUNTS > 0).any():
        raise huge_counts_error(labels, mask)
    if not whole:
        return
    mask = flags & FitFlag.MOSTLY_OUTSIDE > 0
    if mask.any() and (flags & (FitFlag.MOSTLY_OUTSIDE | FitFlag.TOO_FEW)).all():
        where = labels.listing(
            mask, lambda j: f"{_count(tallies.outside[j])} of {_count(tallies.size[j])}"
        )
        raise ValueError(
            f"Half or more of the values in {where} lie off the support of the "
            f"{model.name} family, {describe_support(model)}. "
            + _for_other_support(model)
        )
    if (mask := flags & FitFlag.NO_MAXIMUM > 0).all():
        raise ValueError(_NO_MAXIMUM.format(labels.listing(mask)))
    if (mask := flags & FitFlag.SHORT_TAIL > 0).all():
        sizes = np.vstack([part_sizes(model, s.data) for s in first_pass.sketches])
        where = labels.listing(mask, lambda j: f"{sizes[j].min():.0f} values")
        raise ValueError(_SHORT_TAIL.format(where))
    if (mask := flags & FitFlag.TOO_FEW > 0).all():
        least = len(model.free) + 1
        needed = f"The {model.name} family needs at least {least} values"
        size = _count(tallies.size.max())
        where = labels.name(0) if labels.width == 1 else "the fullest column"
        if weighted:
            raise ValueError(
                f"{needed}, but sample_weight sums to {size} in {where}. "
                f"{WEIGHTS_ARE_COUNTS}"
            )
        missing = (
            f" and {_count(tallies.missing.max())} missing"
            if tallies.missing.any()
            else ""
        )
        raise ValueError(
            f"{needed}, but {where} has {size}{missing} (n_samples={size})."
        )


def report(result: Result, *, for_cells: bool = False) -> None:
    """Give one warning for all doubts, or raise if the model is nowhere smooth."""
    if for_cells and result.chosen.any():
        # A column's own tails judge its cells, however its family fares.
        ignored = result.chosen * _BESIDE_THE_POINT
        ignored[result.own_tails.present] = ~FitFlag.NEGATIVE
        result = _without_flags(result, ignored)
    elif result.labels.single and not result.parts:
        warn(
            f"The few values of {result.labels.name(0)} look like codes, so no family "
            "was fitted. To fit one anyway, name it in family."
        )
    doubtful = [part for part in result.parts if part.fit.flags.any()]
    if result.one_family and doubtful and result.code_limits is None:
        fit, model = doubtful[0].fit, doubtful[0].curves.model
        if (
            np.isnan(fit.params).any(axis=1) & (fit.flags & FitFlag.IRREGULAR > 0)
        ).all():
            raise ValueError(
                f"For the {model.name} family at {_values(model, fit.start[0])}, "
                f"{IRREGULAR} If those values are far off, give better ones as start."
            )
    if paragraphs := explain_all(result):
        stopped = FitFlag.START_UNCONVERGED | FitFlag.CURVE_UNCONVERGED
        unconverged = any((part.fit.flags & stopped).any() for part in doubtful)
        warn(
            "\n".join(paragraphs), RMXConvergenceWarning if unconverged else RMXWarning
        )


def report_estimates(result: Result) -> None:
    """Add the doubts about the estimates of columns that have their own tails.

    They matter to a step that uses those estimates, and :func:`report` leaves them out.
    """
    said = _BESIDE_THE_POINT | FitFlag.NEGATIVE
    ignored = np.where(result.own_tails.present, said, ~0)
    for paragraph in explain_all(_without_flags(result, ignored)):
        warn(paragraph)


def _without_flags(result: Result, ignored: Array) -> Result:
    parts = [
        Part(columns, fit._replace(flags=fit.flags & ~ignored[columns]), curves)
        for columns, fit, curves in result.parts
    ]
    return replace(result, parts=parts)


def explain_all(result: Result) -> list[str]:
    """Return the paragraphs of :func:`explain` for all parts."""
    return explain_unsuited(result) + [
        paragraph
        for columns, fit, curves in result.parts
        if fit.flags.any()
        for paragraph in explain(curves.model, result.labels.select(columns), fit)
    ]


def _values(model: Model, params: Array) -> str:
    return ", ".join(f"{model.names[j]}={params[j]:.4g}" for j in model.free)


def explain(model: Model, labels: Labels, fit: Fit) -> list[str]:
    """Return a paragraph for each kind of doubt: the columns, the cause, the remedy."""
    name, total = model.name, fit.size + fit.rejected

    def share(counts: Array) -> Callable[[int], str]:
        return lambda j: f"{_count(counts[j])} of {_count(total[j])}"

    def constant(j: int) -> str:
        spikes = np.nansum(fit.evident[j])
        text = f"{_count(total[j] - spikes)} times {fit.constant[j]:g}"
        text += " up to rounding" * bool(fit.flags[j] & FitFlag.NOISY)
        return text + f", beside {_count(spikes)} taken for errors" * bool(spikes)

    def limits(j: int) -> str:
        at = [i for i in model.shapes if fit.params[j, i] in model.axes[i].range]
        return ", ".join(f"{model.names[i]}={fit.params[j, i]:.12g}" for i in at)

    def past_ends(j: int) -> str:
        ends = zip(("below", "above"), model.support(fit.params[[j]])[0], strict=True)
        past = [f"{side} {end:.4g}" for side, end in ends if np.isfinite(end)]
        return f"{share(fit.outside)(j)}, {' or '.join(past)}"

    support = describe_support(model)
    for_zeros = ", such as ZeroInflated(...) for zeros" * support.startswith("(0,")
    shifted = ""
    if labels.names and fit.size[-1] == 0:
        shifted = (
            " If the rows of a file end in a separator but its header does not, pandas "
            "shifts all data one column to the left: pass index_col=False to read_csv."
        )
    texts: dict[int, tuple[Callable[[int], str] | None, str]] = {
        FitFlag.TOO_FEW: (
            lambda j: f"{_count(fit.size[j])} values, {_count(fit.missing[j])} missing",
            f"Too few values in {{}}: at least {len(model.free) + 1} are needed, so "
            f"the estimates are NaN. Drop such columns.{shifted}",
        ),
        FitFlag.MOSTLY_OUTSIDE: (
            share(fit.outside),
            f"Half or more of the values in {{}} lie off the support of the {name} "
            f"family, {support}, so the estimates are NaN. "
            + _for_other_support(model),
        ),
        FitFlag.CONSTANT: (
            constant,
            "The data are constant in {}. The fit puts all probability on that value, "
            f"or is NaN if the {name} family cannot. Drop such columns, or record more "
            "digits.",
        ),
        FitFlag.NO_MAXIMUM: (None, _NO_MAXIMUM),
        FitFlag.SHORT_TAIL: (None, _SHORT_TAIL),
        FitFlag.IRREGULAR: (None, f"For {{}}, {IRREGULAR}"),
        FitFlag.FAILED: (
            None,
            "The estimates for {} are NaN, since they overflow or the family cannot be "
            "evaluated there. Rescale the data, give start values, or try another "
            "family.",
        ),
        FitFlag.OUTSIDE: (
            share(fit.outside),
            f"Values in {{}} lie off the support of the {name} family, {support}, and "
            "were treated as gross errors. If they are codes for missing values, "
            f"replace them by NaN; if they are real, choose another family{for_zeros}.",
        ),
        FitFlag.NEGATIVE: (
            lambda j: f"{fit.outside[j] / total[j]:.1%}",
            "Some values in {} are negative, though the others look like amounts. They "
            "vary too much to be codes, so only the extreme ones count as outliers. If "
            "they are refunds or the like, judge them apart. If they are errors, "
            "replace them by NaN.",
        ),
        FitFlag.FRACTIONAL: (
            share(fit.fractional),
            f"Values in {{}} are not whole numbers, but {name} is a family of counts. "
            "They were used as they are. Round them, or choose a continuous family."
            if model.step == 1 and model.discrete
            else f"Values in {{}} are not multiples of {model.step:g}, and were "
            "taken for the nearest ones. Check the step, or shift the data.",
        ),
        FitFlag.TIED: (
            lambda j: f"{_count(fit.size[j])} values",
            "More than half of the values in {} are tied, so the estimate of their "
            "spread rests on the few others. Record more digits, or use a family of "
            "counts, ZeroInflated(...) or family='auto'.",
        ),
        FitFlag.AT_LIMIT: (
            limits,
            f"The estimate for {{}} is at a limit of the {name} family, where standard "
            f"errors do not hold. {model.limit_advice(fit.params)}",
        ),
        FitFlag.FAR_START: (
            None,
            "The last step of the fit for {} was too long to be reliable, so the "
            "estimates are doubtful. If some values may be absurd, pass reject=True. "
            "Otherwise use more steps, fix a parameter, or try another family.",
        ),
        FitFlag.START_UNCONVERGED: (
            None,
            "The start did not converge for {}, so the estimates are doubtful. Try "
            "another family, pass start='quantile' or your own start values, or fix a "
            "parameter.",
        ),
        FitFlag.CURVE_UNCONVERGED: (None, f"For {{}}, {UNCONVERGED}"),
    }
    if model.moving_support:
        texts[FitFlag.OUTSIDE] = (
            past_ends,
            f"Values in {{}} lie off the support of the fitted {name} distribution, "
            "which calls them impossible. If they are codes for missing values, "
            "replace them by NaN. If they are real, quantiles near that end fall "
            "short: fix xi at 0 if the family has one, or choose another family. A "
            "higher efficiency also gives them more weight.",
        )
    # A constant column is passed over, wherever it lies.
    flags = fit.flags & ~((fit.flags & FitFlag.CONSTANT > 0) * FitFlag.MOSTLY_OUTSIDE)
    flags *= flags & FitFlag.UNSUITED == 0  # That says it all.
    return explain_misfit(model, labels, fit._replace(flags=flags)) + [
        text.replace("{}", labels.listing(mask, details), 1)
        for flag, (details, text) in texts.items()
        if (mask := flags & flag > 0).any()
    ]
