"""What to say when a family does not describe the data."""

from functools import partial

import numpy as np

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._labels import Labels
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._quantiles import sample_quantiles
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.families._registry import spell
from skrobust.families.wrappers._declarations import Censored, Truncated
from skrobust.univariate._causes import threshold_names
from skrobust.univariate._fit import Fit
from skrobust.univariate._result import Result

CHOOSE = "Try family='auto', or see compare_families."
NOTHING_FITS = (
    "The data may be a mixture or have limits: fit them by group, or give "
    "Censored(...) or Truncated(...)."
)


def _limited(family: Family, wrapper: type[Censored | Truncated], end: str) -> str:
    """Spell the family with a limit to be filled in, and no wrapper twice."""
    ends = {}
    if isinstance(family, wrapper):
        ends = {"lower": family.lower, "upper": family.upper}
    given = [f"{k}={v}" for k, v in (ends | {end: "..."}).items() if v is not None]
    inner = family.family if isinstance(family, wrapper) else family
    return f"{wrapper.__name__}({spell(inner)}, {', '.join(given)})"


def _round_start(fit: Fit) -> str:
    """Return a round number just below the values of a lone column that starts late."""
    late = np.flatnonzero(fit.flags & FitFlag.LATE_START)
    if len(late) != 1:
        return "..."
    kept = fit.kept_frame[late[0]], fit.kept_quantiles[late[0]]
    least, quartile = sample_quantiles(*kept, np.array([0.0, 0.25]))
    unit = 10 ** np.round(np.log10(quartile - least))
    return f"{np.floor(least / unit + 1e-4) * unit:.10g}" if unit > 0 else "..."


def _remedies(model: Model, start: str) -> dict[int, str]:
    family, name = model.family, spell(model.family)
    wider = name.replace(spell(model.base.family), repr(model.traits.wider))
    known = threshold_names(model)
    threshold = f"fixed={{{known[0]!r}: {start}}}, or " if known else ""
    return {
        FitFlag.COARSE: f"A few values hold most of the data. If they were rounded, "
        f"fit Rounded({name}, step=...).",
        FitFlag.EXCESS_ZEROS: f"There are too many zeros: fit ZeroInflated({name}).",
        FitFlag.OVERDISPERSED: f"The counts vary too much: try family={wider}.",
        FitFlag.PILED_LOW: "Many values equal the smallest. If that is a detection "
        f"limit, fit {_limited(family, Censored, 'lower')}.",
        FitFlag.PILED_HIGH: "Many values equal the largest. If that is a cap, fit "
        f"{_limited(family, Censored, 'upper')}.",
        FitFlag.LATE_START: "The data begin well above the model. If they start at a "
        f"threshold, give it with {threshold}{_limited(family, Truncated, 'lower')}.",
    }


def explain_misfit(model: Model, labels: Labels, fit: Fit) -> list[str]:
    """Return a paragraph for each likely cause: the columns, the size, the remedy."""
    left, paragraphs = fit.flags & FitFlag.MISFIT > 0, []
    if not left.any():
        return []
    remedies = _remedies(model, _round_start(fit)) | {FitFlag.MISFIT: ""}
    for cause, remedy in remedies.items():
        if (mask := left & (fit.flags & cause > 0)).any():
            left &= ~mask
            where = labels.listing(mask, lambda j: f"distance {fit.distance[j]:.2f}")
            paragraphs.append(
                f"The {model.name} family does not fit {where}: the fitted and the "
                "observed cdf differ by that much. " + f"{remedy} {CHOOSE}".strip()
            )
    return paragraphs


def explain_unsuited(result: Result) -> list[str]:
    """Return a paragraph on the columns that no candidate fits, if there are any."""
    if result.code_limits is None:
        return []
    mask = result.gather(lambda part: part.fit.flags & FitFlag.UNSUITED) > 0
    if not mask.any():
        return []
    families = result.families
    where = result.labels.listing(mask, lambda j: f"best: {spell(families[j])}")
    return [
        f"No candidate family fits {where}, so those estimates are doubtful. "
        f"{NOTHING_FITS}"
    ]


def warn_of_refuted(
    result: Result, names: list[str], answers: Array, own: Array, eps: float
) -> None:
    """Warn where the kept values refute answers ``(p, m)``, and give their ``own``."""
    sentences = [
        f"The fitted distribution does not fit the values of {where} at {name}."
        for name, wrong, right in zip(names, answers.T, own.T, strict=True)
        if (mask := ~np.isnan(right)).any()
        and (where := result.labels.listing(mask, partial(_both, wrong, right)))
    ]
    if sentences:
        remedy = (
            "Use the sample's own answer, or fit a tail with "
            "Spliced(family, lower=..., upper=...)."
        )
        if not result.chosen.any():
            remedy += f" {CHOOSE}"
        errors = "more" if eps else "some"
        warn(
            f"{' '.join(sentences)} {remedy} If {errors} values are errors, fit with "
            "reject=True, and give their share here as eps."
        )


def _both(answers: Array, own: Array, j: int) -> str:
    return f"it gives {answers[j]:.4g}, and the sample itself about {own[j]:.4g}"


def warn_of_infinite(result: Result, answers: Array) -> None:
    """Warn where an answer ``(p, m)`` is a moment that does not exist."""
    mask: Array = np.isinf(answers).max(axis=1)
    if not mask.any():
        return
    warn(
        f"The fitted tail of {result.labels.listing(mask)} is so heavy that this "
        "mean or moment does not exist, so the estimate is infinite. Ask for a "
        "quantile, or for a mean up to a limit, as lambda d: d.expect(ub=limit) does."
    )
