"""What to say when a family does not describe the data."""

from functools import partial

import numpy as np

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._labels import Labels
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.families._registry import spell
from skrobust.families.wrappers._declarations import Censored, Truncated
from skrobust.univariate._checks import crowded_tail, empty_tail
from skrobust.univariate._fit import Fit
from skrobust.univariate._result import Part, Result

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


def _remedies(model: Model) -> dict[int, str]:
    family, name = model.family, spell(model.family)
    wider = name.replace(spell(model.base.family), repr(model.traits.wider))
    known = [
        n
        for n, p in zip(model.names, model.parameters, strict=True)
        if p.known is not False and p.role != "shape"
    ]
    threshold = f"fixed={{{known[0]!r}: ...}}, or " if known else ""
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
    for cause, remedy in (_remedies(model) | {FitFlag.MISFIT: ""}).items():
        if (mask := left & (fit.flags & cause > 0)).any():
            left &= ~mask
            where = labels.listing(mask, lambda j: f"distance {fit.distance[j]:.2f}")
            paragraphs.append(
                f"The {model.name} family does not fit {where}: the fitted and the "
                f"observed cdf differ by that much. {f'{remedy} {CHOOSE}'.strip()}"
            )
    return paragraphs


def explain_unsuited(result: Result) -> list[str]:
    """Return a paragraph on the columns that no candidate fits, if there are any."""
    if result.gap_limits is None:
        return []
    mask = result.gather(lambda part: part.fit.flags & FitFlag.UNSUITED) > 0
    if not mask.any():
        return []
    families = result.families
    where = result.labels.listing(mask, lambda j: f"best: {spell(families[j])}")
    return [
        f"No candidate family fits {where}, so those estimates are doubtful. Only "
        f"values past a wide gap are taken for outliers there. {NOTHING_FITS}"
    ]


def _crowded(side: int, tail: float, part: Part) -> Array:
    return crowded_tail(part.fit, side, tail)


def _empty(side: int, tail: float, part: Part) -> Array:
    return empty_tail(part.curves.model, part.fit, side, tail)


def check_quantiles(result: Result, levels: Array) -> None:
    """Warn if far too many ordinary values lie beyond a quantile, or none near it."""
    for q in levels[np.argsort(abs(levels - 0.5))]:
        side, tail = int(q > 0.5), min(q, 1 - q)
        too_near = (
            f"at least that share of the values lies {('below', 'above')[side]} the "
            f"{q:g} quantile. If they are real, it is too near the centre, and the "
            f"data need a family with a heavier tail. {CHOOSE}"
        )
        too_far = (
            "it expects at least so many "
            f"{('below the smallest', 'above the largest')[side]}, so the {q:g} "
            "quantile is too far out. See compare_families for a shorter tail, or "
            "give a limit with Truncated(...)."
        )
        for check, form, text in (
            (_crowded, "{:.2%}", too_near),
            (_empty, "{:.0f} values", too_far),
        ):
            sizes = result.gather(partial(check, side, tail))
            if (mask := sizes > 0).any():
                where = result.labels.listing(
                    mask, [*map(form.format, sizes)].__getitem__
                )
                warn(f"The fitted tail does not fit {where}: {text}")
                return
