"""What to say when a family does not describe the data."""

from functools import partial

import numpy as np

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._counts import LEFT_CENSORED, RIGHT_CENSORED
from skrobust.data._labels import Labels
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._quantiles import sample_quantiles
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.families._registry import layers_of, make_model, spell
from skrobust.families.wrappers._declarations import Censored, Truncated
from skrobust.families.wrappers._shifted import Shifted
from skrobust.families.wrappers._spliced import Spliced
from skrobust.univariate._causes import threshold_names
from skrobust.univariate._fit import Fit
from skrobust.univariate._result import Result

CHOOSE = "Try family='auto', or see compare_families."
NOTHING_FITS = (
    "The data may be a mixture or have limits: fit them by group, or give "
    "Censored(...) or Truncated(...)."
)
# A threshold may lie below the least value by this share of the lowest quarter's range,
_START_SLACK = 0.1
# and by so many of the mean spacings in that quarter.
_START_SPACINGS = 3
# The least value is remembered to within this share of that slack.
_CODING_ERROR = 1e-3
# A warning lists so many refuted answers.
_MOST_ANSWERS = 4


def _limited(family: Family, wrapper: type[Censored | Truncated], end: str) -> str:
    """Spell the family with a limit to be filled in, and no wrapper twice."""
    ends = {}
    if isinstance(family, wrapper):
        ends = {"lower": family.lower, "upper": family.upper}
    given = [f"{k}={v}" for k, v in (ends | {end: "..."}).items() if v is not None]
    inner = family.family if isinstance(family, wrapper) else family
    return f"{wrapper.__name__}({spell(inner)}, {', '.join(given)})"


def _round_start(fit: Fit) -> str:
    """Return the roundest number at which a lone column that starts late may start."""
    late = np.flatnonzero(fit.flags & FitFlag.LATE_START)
    if len(late) != 1:
        return "..."
    kept = fit.kept_frame[late[0]], fit.kept_quantiles[late[0]]
    least, quartile = sample_quantiles(*kept, np.array([0.0, 0.25]))
    slack = (quartile - least) * (
        _START_SLACK + _START_SPACINGS * 4 / fit.size[late[0]]
    )
    if not slack > 0:
        return "..."
    # A grid that is finer than the slack has a point within it.
    units = 10 ** (np.floor(np.log10(slack)) + np.arange(3, -1, -1))
    starts = np.floor((least + _CODING_ERROR * slack) / units) * units
    return f"{starts[(starts >= least - slack).argmax()]:.10g}"


def _remedies(model: Model, start: str) -> dict[int, str]:
    family, name = model.family, spell(model.family)
    wider = name.replace(spell(model.base.family), repr(model.traits.wider))
    known = threshold_names(model)
    threshold = f"fixed={{{known[0]!r}: {start}}}, or " if known else ""
    shift = f" If you do not know it, fit Shifted({name})." * _can_shift(model)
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
        f"threshold, give it with {threshold}{_limited(family, Truncated, 'lower')}."
        + shift,
    }


def _can_shift(model: Model) -> bool:
    try:
        make_model(Shifted(model.family))
    except ValueError:
        return False
    return True


def _size_of_misfit(fit: Fit, j: int) -> str:
    exact = fit.size[j] - fit.incomplete[j, [LEFT_CENSORED, RIGHT_CENSORED]].sum()
    # Censored rows fit any family, so a small distance can be a gross misfit.
    censored = f", with only {exact / fit.size[j]:.1%} of the rows uncensored"
    return f"distance {fit.distance[j]:.2g}" + censored * bool(2 * exact < fit.size[j])


def explain_misfit(model: Model, labels: Labels, fit: Fit) -> list[str]:
    """Return a paragraph for each likely cause: the columns, the size, the remedy."""
    left, paragraphs = fit.flags & FitFlag.MISFIT > 0, []
    if not left.any():
        return []
    remedies = _remedies(model, _round_start(fit)) | {FitFlag.MISFIT: ""}
    for cause, remedy in remedies.items():
        if (mask := left & (fit.flags & cause > 0)).any():
            left &= ~mask
            where = labels.listing(mask, partial(_size_of_misfit, fit))
            paragraphs.append(
                f"The {model.name} family does not fit {where}. The distance is the "
                "largest gap between the fitted cdf and that of the data. "
                + f"{remedy} {CHOOSE}".strip()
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


def both_answers(fitted: float, own: float) -> str:
    """Put a fit's answer beside that of its kept values."""
    return f"it gives {fitted:.4g}, and the sample itself about {own:.4g}"


def tail_remedy(result: Result, columns: Array) -> str:
    """Return how to make the fit of some columns follow their tails."""
    families = (result.families[j] for j in columns)
    if all(Spliced in map(type, layers_of(family)[1]) for family in families):
        return "To follow a tail more closely, give Spliced a threshold further out."
    choose = "" if result.chosen[columns].all() else ", or with family='auto'"
    return f"A tail can be fitted with Spliced(family, lower=..., upper=...){choose}."


def warn_of_refuted(
    result: Result, names: list[str], answers: Array, own: Array
) -> None:
    """Warn where the kept values refute answers ``(p, m)``, and give their ``own``."""
    columns, places = np.nonzero(~np.isnan(own))
    if not len(columns):
        return
    listed = [
        f"{result.labels.name(j)} at {names[i]} "
        f"({both_answers(answers[j, i], own[j, i])})"
        for j, i in zip(columns[:_MOST_ANSWERS], places, strict=False)
    ]
    if rest := len(columns) - len(listed):
        listed.append(f"at {rest} more")
    fitted = result.gather(
        lambda part: part.fit.evident.sum(axis=1) - part.fit.rejected
    )
    errors = (
        "Evident errors still pull the fit: set them aside with reject=True."
        if (fitted[columns] > 0).any()
        else "If the values that disagree are errors, pass their share here as eps."
    )
    warn(
        f"The fitted distribution does not fit {', nor '.join(listed)}. Prefer the "
        f"sample's answer. {tail_remedy(result, columns)} {errors}"
    )


def warn_of_infinite(result: Result, answers: Array, own: Array) -> None:
    """Warn where an answer ``(p, m)`` is infinite, with the kept values' ``own``."""
    infinite = np.isinf(answers)
    if not infinite.any():
        return

    def instead(j: int) -> str:
        value = own[j, infinite[j].argmax()]
        return "by the fit" if np.isnan(value) else f"its values give about {value:.4g}"

    where = result.labels.listing(infinite.max(axis=1), instead)
    warn(
        f"The estimate for {where} is infinite. If it is a mean or a variance, the "
        "fitted tail is so heavy that it does not exist. Ask for a quantile, or for "
        "the mean of the values up to a limit: lambda d: d.expect(ub=limit, "
        "conditional=True)."
    )
