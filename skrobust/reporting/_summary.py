"""The report on a fit, as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
import pandas as pd

from skrobust._typing import Array
from skrobust.data._counts import ENTERED_LATE
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._quantiles import LEVELS, sample_quantiles
from skrobust.influence._cniper import probability_between
from skrobust.influence._influence_curve import wrap
from skrobust.reporting._messages import explain_all
from skrobust.reporting._misfit_messages import both_answers, tail_remedy
from skrobust.univariate._answers import refutations
from skrobust.univariate._fit import SHOWN_COLUMNS, Fit
from skrobust.univariate._intervals import parameter_intervals, standard_errors
from skrobust.univariate._result import Part, Result

# A longer name is shortened in the middle.
_NAME_LENGTH = 24
# A shift of so many standard errors begins to cost an interval its coverage.
_NOTABLE_PULL = 0.25


class Summary(str):
    """Text that shows itself as such in a terminal, and as tables in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str.__str__(self)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str.__str__(self),)

    def _repr_html_(self) -> str:
        return self._html


def summarize(result: Result, method: str, level: float, eps: float) -> Summary:
    """Report on the first few columns, and on the counts and doubts of all."""
    labels = result.labels
    count = min(labels.width, SHOWN_COLUMNS)
    shown = [
        (_short(name), part)
        for j, name in enumerate(labels.columns[:count])
        if (part := result.column(j))
    ]
    title, tables, last = "a family for each column", [], []
    # Censored columns are each a part of their own, though of the same family.
    families = {part.curves.model.name for part in result.parts}
    fitted = sum(len(part.columns) for part in result.parts)
    if len(families) == 1 and fitted == labels.width:
        title = f"the {families.pop()} family"
    if result.one_family:
        problem = result.parts[0].curves.problem
        method += f", {problem.neighborhood} neighborhood, {problem.norm} norm"
    where = (
        "" if labels.single else f" to {labels.width} column{'s' * (labels.width > 1)}"
    )
    if shown:
        names, parts = zip(*shown, strict=True)
        estimates = pd.concat(
            [_estimates(part, level, eps) for part in parts], keys=names
        )
        counted = np.any([part.fit.incomplete[0] > 0 for part in parts], axis=0)
        checks, theory = (
            pd.concat(columns, axis=1).set_axis(
                [""] if labels.single else names, axis=1
            )
            for columns in (
                [_checks(part, not result.one_family, counted) for part in parts],
                [_theory(part, late=counted[ENTERED_LATE]) for part in parts],
            )
        )
        tables = [estimates.droplevel(0) if labels.single else estimates, checks]
        last = [render(["The radius and the cniper points", method], [theory], [])]
    heading = [f"Radius-minimax fit of {title}{where}"]
    return join_sections([render(heading, tables, _notes(result, eps)), *last])


def _notes(result: Result, eps: float) -> list[str]:
    labels = result.labels
    allowance = (
        f"allow for {eps:.3g} of the data being" if eps else "assume that there are no"
    )
    notes = [f"The intervals {allowance} gross errors."]
    if labels.width > SHOWN_COLUMNS:
        missing = sum(part.fit.missing.sum() for part in result.parts)
        outside = sum(part.fit.outside.sum() for part in result.parts)
        hidden = labels.width - SHOWN_COLUMNS
        notes.append(
            f"Not shown: {hidden} more column{'s' * (hidden > 1)}. In all "
            f"columns, {missing:.12g} values are missing and {outside:.12g} are off "
            "the support."
        )
    if (swayed := result.gather(_pull) > _NOTABLE_PULL).any():
        notes.append(
            f"The evident errors in {labels.listing(swayed)} still pull the estimates. "
            "Set them aside with reject=True."
        )
    shown = {j: result.column(j) for j in range(min(labels.width, SHOWN_COLUMNS))}
    rough = {j: _worst_quantile(p) for j, p in shown.items() if p and _is_rough(p)}
    if rough:
        mask = np.isin(np.arange(labels.width), list(rough))
        notes.append(
            f"The family only roughly fits {labels.listing(mask, rough.__getitem__)}. "
            + tail_remedy(result, np.flatnonzero(mask))
        )
    if (codes := np.isnan(result.gather(lambda part: part.fit.size))).any():
        notes.append(f"No family was fitted to the codes in {labels.listing(codes)}.")
    return notes + explain_all(result)


def _refuted_levels(part: Part) -> Array:
    """Tell which quantiles the kept values of one column refute."""
    fit = part.fit
    # Errors that were not set aside pull the fit, which is no fault of the family.
    return refutations(part, (fit.evident.sum() - fit.rejected[0]) / fit.size[0])[0]


def _is_rough(part: Part) -> bool:
    """Tell whether one column's fit passes as a whole, but not at some quantile."""
    return not part.fit.flags[0] & FitFlag.MISFIT and bool(_refuted_levels(part).any())


def _worst_quantile(part: Part) -> str:
    """Describe the refuted quantile of one column that is furthest off."""
    fit, model, params = part.fit, part.curves.model, part.curves.params
    own = sample_quantiles(fit.kept_frame[0], fit.kept_quantiles[0], LEVELS)
    # Past these levels, the sample has only its least and its greatest value.
    levels = LEVELS.clip(0.5 / fit.size[0], 1 - 0.5 / fit.size[0])
    fitted = model.restore(model.ppf(levels, params), params)[0]
    i = np.lexsort([abs(fitted - own), _refuted_levels(part)])[-1]
    return f"at the {round(levels[i], 5):g} quantile {both_answers(fitted[i], own[i])}"


def _pull(part: Part) -> Array:
    """Return how far the errors that were fitted can move a fit, in standard errors."""
    fit, solution = part.fit, part.curves.solution
    kept = fit.evident.sum(axis=1) - fit.rejected
    return kept * solution.upper / np.sqrt(fit.size * solution.variance)


def render(heading: list[str], tables: list[pd.DataFrame], notes: list[str]) -> Summary:
    """Lay out a title with any lines below it, tables of text, and paragraphs."""
    texts = [table.to_string(header=list(table) != [""]) for table in tables]
    wrapped = "\n".join(textwrap.fill(note, 80) for note in notes)
    summary = Summary("\n\n".join(["\n".join(heading), *texts, wrapped]).rstrip())
    title, *lines = map(html.escape, heading)
    summary._html = "\n".join(
        [
            f"<p>{'<br>'.join([f'<strong>{title}</strong>', *lines])}</p>",
            *(table.to_html(border=0, header=list(table) != [""]) for table in tables),
            *(f"<p>{html.escape(note)}</p>" for note in notes),
        ]
    )
    return summary


def join_sections(sections: list[Summary]) -> Summary:
    """Put rendered sections one below the other."""
    summary = Summary("\n\n".join(sections))
    summary._html = "\n".join(section._html for section in sections)
    return summary


def _short(name: object) -> str:
    text = str(name)
    half = _NAME_LENGTH // 2 - 1
    return text if len(text) <= _NAME_LENGTH else f"{text[:half]}..{text[-half:]}"


def _format(spec: str, *values: Array) -> list[str]:
    return [
        "-" if np.isnan(row).any() else spec.format(*row)
        for row in zip(*values, strict=True)
    ]


def _enough_digits(values: Array, differences: Array) -> str:
    """Return a format in which such differences between the values show."""
    digits = np.log10(abs(values) / differences)
    most = np.max(digits, where=np.isfinite(digits), initial=0)
    return f"{{:.{int(np.clip(most + 3, 5, 15))}g}}"


def estimates_table(
    intervals: Array, errors: Array, level: float, names: Iterable[object]
) -> pd.DataFrame:
    """Format estimates with their bounds, ``(3, K)``, and their standard errors."""
    estimates, lower, upper = intervals
    spec = _enough_digits(estimates, errors)
    columns = {
        "estimate": _format(spec, estimates),
        "std. error": _format("{:.3g}", errors),
        f"{100 * level:g}% lower": _format(spec, lower),
        f"{100 * level:g}% upper": _format(spec, upper),
    }
    return pd.DataFrame(columns, index=list(map(_short, names)))


def _estimates(part: Part, level: float, eps: float) -> pd.DataFrame:
    fit, curves, model = part.fit, part.curves, part.curves.model
    intervals = parameter_intervals(fit, curves, level, eps).reshape(3, -1)
    errors = standard_errors(fit, curves).ravel()
    table = estimates_table(intervals, errors, level, model.names)
    table["start"] = _format(_enough_digits(intervals[0], errors), fit.start.ravel())
    fixed = np.isin(model.names, list(model.fixed))
    table.iloc[fixed, 1:] = ""
    table.iloc[fixed, 1] = "fixed"
    return table


def _verdict(part: Part) -> str:
    fit = part.fit
    if not part.curves.solution.regular[0] or np.isnan(fit.evident).any():
        return "-"
    if fit.flags[0] & FitFlag.MISFIT:
        return f"no, by {fit.distance[0]:.2g}"
    return "roughly" if _is_rough(part) else "yes"


def _incomplete(fit: Fit, counted: Array) -> dict[str, list[str]]:
    """Count the kinds of rows that are ``counted``, and beside them the exact ones."""
    left, right, interval, _ = counted
    exact = fit.size - fit.incomplete[:, :ENTERED_LATE].sum(axis=1)
    names = ["left-censored", "right-censored", "interval-censored", "entered late"]
    rows = (
        {"exact (failures)" if right else "exact": exact}
        if left or right or interval
        else {}
    )
    rows |= {name: fit.incomplete[:, i] for i, name in enumerate(names) if counted[i]}
    return {f"  {name}": _format("{:.12g}", np.round(n, 6)) for name, n in rows.items()}


def _checks(part: Part, named: bool, counted: Array) -> pd.DataFrame:
    fit = part.fit
    rows = {"family": [_short(part.curves.model.name)]} if named else {}
    rows |= {
        "the family fits": [_verdict(part)],
        "evident errors": _format("{:.12g}", fit.evident.sum(axis=1)),
        "  set aside": _format("{:.12g}", fit.rejected),
        "values used": _format("{:.12g}", fit.size),
        **_incomplete(fit, counted),
        "missing": _format("{:.12g}", fit.missing),
        "off the support": _format("{:.12g}", fit.outside),
    }
    return pd.DataFrame(rows).T


def _theory(part: Part, *, late: bool) -> pd.DataFrame:
    """Describe the influence curve. ``late`` tells whether any rows entered late."""
    fit, curves = part.fit, part.curves
    curve, root = wrap(curves, single=False), np.sqrt(fit.size)
    expected, known = np.full(len(curves), np.nan), curves.solution.regular
    lower, upper = curves.solution.cniper[known].T[..., None]
    if known.any():
        below = probability_between(curves[known], np.full(lower.shape, -np.inf), lower)
        above = probability_between(curves[known], upper, np.full(upper.shape, np.inf))
        expected[known] = (below + above)[:, 0]
    observed = np.where(known, fit.beyond.sum(axis=1) / fit.size, np.nan)
    points = curve.cniper_points
    spec = _enough_digits(points, np.diff(points))
    rows = {
        "radius": _format("{:.4g}", curve.radius),
        "  as a share of gross errors": _format("{:.2%}", curve.radius / root),
        "efficiency on clean data": _format("{:.1%}", curve.efficiency),
        "maximum bias": _format("{:.3g}", curve.bias / root),
        "maximum MSE": _format("{:.3g}", curve.mse() / fit.size),
        "maximum inefficiency": _format("{:.3f}", curve.max_inefficiency),
        "lower cniper point": _format(spec, points[:, 0]),
        "upper cniper point": _format(spec, points[:, 1]),
        "  share of the data beyond": _format("{:.1%}", observed),
        "  share of the model beyond": _format("{:.1%}", expected),
    }
    if late:
        # The rest would hold for rows of one entry only.
        rows = dict(takewhile(lambda row: "efficiency" not in row[0], rows.items()))
    return pd.DataFrame(rows).T
