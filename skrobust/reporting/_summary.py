"""The report on a fit, as text and as HTML."""

from __future__ import annotations

import html
import textwrap

import numpy as np
import pandas as pd

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.fitting._fit import Fit
from skrobust.inference._intervals import parameter_intervals, standard_errors
from skrobust.influence._cniper import probability_between
from skrobust.influence._curves import Curves
from skrobust.influence._influence_curve import wrap
from skrobust.inputs._labels import Labels
from skrobust.reporting._messages import explain

_MOST_COLUMNS = 4
_NAME_LENGTH = 24


class Summary(str):
    """Text that shows itself as such in a terminal, and as tables in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str.__str__(self)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str.__str__(self),)

    def _repr_html_(self) -> str:
        return self._html


def summarize(
    fit: Fit, curves: Curves, labels: Labels, method: str, level: float, eps: float
) -> Summary:
    """Report on the first few columns, and on the counts and doubts of all."""
    model, problem = curves.model, curves.problem
    shown = slice(min(labels.width, _MOST_COLUMNS))
    names = [_short(name) for name in labels.columns[shown]]
    part, own = take(fit, shown), curves[shown]
    heading = [
        f"Radius-minimax fit of the {model.name} family"
        + (
            ""
            if labels.single
            else f" to {labels.width} column{'s' * (labels.width > 1)}"
        ),
        f"{method}, {problem.neighborhood} neighborhood, {problem.norm} norm",
    ]
    tables = [
        _estimates(part, own, level, eps).set_axis(
            model.names
            if labels.single
            else pd.MultiIndex.from_product([names, model.names])
        ),
        _diagnostics(part, own).set_axis([""] if labels.single else names, axis=1),
    ]
    allowance = (
        f"allow for {eps:.3g} of the data being" if eps else "assume that there are no"
    )
    notes = [f"The intervals {allowance} gross errors."]
    if labels.width > _MOST_COLUMNS:
        notes.append(
            f"{labels.width - _MOST_COLUMNS} more columns are not shown. In all "
            f"columns, {fit.missing.sum():.12g} values are missing and "
            f"{fit.outside.sum():.12g} are off the support."
        )
    notes += explain(model, labels, fit)

    texts = [table.to_string(header=list(table) != [""]) for table in tables]
    wrapped = [textwrap.fill(note, 80) for note in notes]
    summary = Summary("\n\n".join(["\n".join(heading), *texts, "\n".join(wrapped)]))
    summary._html = "\n".join(
        [
            "<p><strong>{}</strong><br>{}</p>".format(*map(html.escape, heading)),
            *(table.to_html(border=0, header=list(table) != [""]) for table in tables),
            *(f"<p>{html.escape(note)}</p>" for note in notes),
        ]
    )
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


def _estimates(fit: Fit, curves: Curves, level: float, eps: float) -> pd.DataFrame:
    model = curves.model
    estimates, lower, upper = parameter_intervals(fit, curves, level, eps).reshape(
        3, -1
    )
    errors = standard_errors(fit, curves).ravel()
    spec = _enough_digits(estimates, errors)
    table = pd.DataFrame(
        {
            "estimate": _format(spec, estimates),
            "std. error": _format("{:.3g}", errors),
            f"{100 * level:g}% lower": _format(spec, lower),
            f"{100 * level:g}% upper": _format(spec, upper),
            "start": _format(spec, fit.start.ravel()),
        }
    )
    fixed = np.tile([name in model.fixed for name in model.names], len(curves))
    table.iloc[fixed, 1:] = ""
    table.iloc[fixed, 1] = "fixed"
    return table


def _diagnostics(fit: Fit, curves: Curves) -> pd.DataFrame:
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
        "values used": _format("{:.12g}", fit.size),
        "missing": _format("{:.12g}", fit.missing),
        "off the support": _format("{:.12g}", fit.outside),
        "radius": _format("{:.4g}", curve.radius),
        "  as a share of gross errors": _format("{:.2%}", curve.radius / root),
        "efficiency at the ideal model": _format("{:.1%}", curve.efficiency),
        "maximum bias": _format("{:.3g}", curve.bias / root),
        "maximum MSE": _format("{:.3g}", curve.mse() / fit.size),
        "maximum inefficiency": _format("{:.3f}", curve.max_inefficiency),
        "lower cniper point": _format(spec, points[:, 0]),
        "upper cniper point": _format(spec, points[:, 1]),
        "  share of the data beyond": _format("{:.1%}", observed),
        "  share of the model beyond": _format("{:.1%}", expected),
    }
    return pd.DataFrame(rows).T
