"""The summary of a regression."""

import numpy as np
import pandas as pd

from skrobust._typing import Array
from skrobust.families._traits import FamilyTraits
from skrobust.regression._link import Link, RateLink, ScaleLink
from skrobust.regression._storage import Fitted
from skrobust.reporting._summary import Summary, estimates_table, join_sections, render

_RADIUS_HEADING = [
    "The radius",
    "The larger it is, the more the pull of each row is limited.",
]


def summarize_fit(
    fitted: Fitted,
    intervals: pd.DataFrame,
    errors: Array,
    p_values: Array,
    level: float,
    eps: float,
) -> Summary:
    """Lay out the estimates, the checks, the doubts, and last the method's radius."""
    regression = fitted.regression
    table = estimates_table(intervals.to_numpy().T, errors, level, intervals.index)
    table["p-value"] = ["-" if np.isnan(p) else f"{p:.2g}" for p in p_values]
    heading = [
        f"Radius-minimax regression of the {regression.link.declared.name} family",
        f"One more unit of a feature with coefficient b {_effect(regression.link)}.",
    ]
    if regression.link.inflated:
        heading.append(
            "That leaves out the extra zeros. The rows with zero_ give their log odds."
        )
    tables = [table, pd.DataFrame({"": _checks(fitted)})]
    sections = [render(heading, tables, _notes(fitted, eps))]
    if not regression.exact:
        radius = pd.DataFrame({"": {"radius": f"{regression.clipping.radius:.4g}"}})
        sections.append(render(_RADIUS_HEADING, [radius], []))
    return join_sections(sections)


def _effect(link: Link) -> str:
    """Say what a coefficient ``b`` does."""
    if isinstance(link, RateLink):
        return f"multiplies the {'mean' if link.trials is None else 'odds'} by exp(b)"
    if isinstance(link, ScaleLink):
        own_mean = type(link.model.formulas).mean_per_scale
        of_mean = own_mean is not FamilyTraits.mean_per_scale
        return f"multiplies the {'mean' if of_mean else 'scale'} by exp(b)"
    return f"adds b to the family's {link.model.names[link.linked]}"


def _verdict(fitted: Fitted) -> str:
    """Say whether the family fits. Each answer but yes has a note that explains it."""
    misfit, totals = fitted.misfit, fitted.totals
    missed, balanced = (totals.missed, totals.balanced) if totals else (False, False)
    if fitted.regression.exact:
        return "-"
    if misfit.misfit or misfit.lost_end or (missed and not balanced):
        return "no, see below"
    if fitted.notes:
        return "unsure, see below"
    return "roughly, see below" if misfit.real_tail or missed else "yes"


def _checks(fitted: Fitted) -> dict[str, str]:
    parts, totals = fitted.regression.parts, fitted.totals
    aside = sum(part.estimate.rejected for part in parts)
    checks = {
        **{name: f"{round(count, 6):.12g}" for name, count in fitted.kinds.items()},
        "the family fits": _verdict(fitted),
        "evident errors": f"{max(round(fitted.misfit.evident), aside):.12g}",
        "  set aside": f"{aside:.12g}",
        # The last part has seen all rows, but for those that the first has set aside.
        "rows used": f"{parts[-1].estimate.size:.12g}",
    }
    if totals:
        predicted = "-" if np.isnan(totals.predicted) else f"{totals.predicted:.6g}"
        # Without rejection the errors are in the fit, but still in neither total.
        fate = "in evident errors" if totals.set_aside and not aside else "set aside"
        checks |= {
            "total of the kept responses": f"{totals.observed:.6g}",
            "total of their predictions": predicted,
            f"share of y's sum {fate}": f"{totals.set_aside:.1%}",
        }
    return checks


def _notes(fitted: Fitted, eps: float) -> list[str]:
    regression, totals = fitted.regression, fitted.totals
    allowance = (
        f"allow for {eps:.3g} of the rows being" if eps else "assume that there are no"
    )
    notes = [f"The intervals {allowance} gross errors.", *fitted.notes]
    if fitted.misfit.real_tail:
        notes.append(
            "More responses lie far from their predictions than the "
            f"{regression.link.model.name} family expects. They were kept as real, "
            "since no gap parts them from the rest. For the range of a new response, "
            "trust predict_interval rather than predict_distribution."
        )
    if totals and totals.balanced:
        moved = (regression.basis.to_raw @ regression.estimate.shift)[0]
        note = f"The intercept was moved by {moved:+.3g} to balance the totals."
        if fitted.misfit.evident and not regression.estimate.rejected:
            note += " With reject=False, the evident errors count in them too."
        notes.append(note)
    if regression.exact:
        notes.append(
            "The features predict the responses exactly, so there is no spread to "
            "estimate, and there are no p-values."
        )
    if not regression.basis.identified.all():
        notes.append(
            "Some features are collinear. Predictions hold, but the coefficients "
            "without a standard error are one choice among many. Drop one of those "
            "features, as OneHotEncoder(drop='first') does for each category."
        )
    return notes
