"""The fit of a table whose families differ by column, or are to be chosen.

1. Give each column its family (``_families.py``), and fit each family to its columns.
2. Hold a chosen family against the kept values. Far errors must not count against it,
   so they are set aside for this even if ``reject`` is off.
3. Where the values contradict its tails (``selection/_tails.py``), fit a spliced family
   in its place. A fit that is to judge cells gets the column's own tails instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skrobust._batches import replaced
from skrobust._typing import Arguments, Array
from skrobust.data._intervals import IntervalSample
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._own_tails import OwnTails
from skrobust.estimators._arguments import (
    read_settings,
)
from skrobust.estimators._families import assign, same_entries
from skrobust.estimators._part import LabelledSample, fit_part
from skrobust.families._candidates import CODES
from skrobust.families._registry import FamilyLike, make_model_with
from skrobust.selection._choose import is_unsuited
from skrobust.selection._tails import Held, first_usable, own_tails, spliced_families
from skrobust.univariate._rejection import Outcome
from skrobust.univariate._result import Part, Result


def fit_mixed(
    table: LabelledSample, given: Arguments, for_cells: bool, cniper: bool
) -> Result:
    """Return the fit of all columns."""
    sample, labels, _ = table
    families, chosen, ranked, code_limits = assign(
        given["family"], given["fixed"], sample, labels
    )

    def fit(
        family: FamilyLike,
        columns: Array,
        held: Held | None = None,
        needed: bool = False,
        **changes: Any,
    ) -> Outcome:
        model = make_model_with(family, given["fixed"], held)
        settings = read_settings(model, {**given, **changes}, cniper=cniper)
        return fit_part(table, columns, settings, needed=needed)

    parts, tails = [], OwnTails.none(labels.width)
    for columns in (c for same in same_entries(families) for c in sample.groups(same)):
        if (family := families[columns[0]]) == CODES:
            continue
        outcome = without_errors = fit(family, columns, needed=True)
        part = Part(columns, outcome.fit, outcome.curves)
        doubtful = is_unsuited(part.fit) | part.fit.evident.any(axis=1)
        if not given["reject"] and (doubtful & chosen[columns]).any():
            without_errors = fit(family, columns, reject=True)
        unsuited = chosen[columns] & is_unsuited(without_errors.fit)
        part.fit.flags[unsuited] |= FitFlag.UNSUITED
        code_limits[columns[~unsuited]] = np.nan

        exact = not isinstance(sample.select(columns[:1]), IntervalSample)
        rows = np.flatnonzero(chosen[columns] & exact).tolist()
        if for_cells:
            tails = _with_own_tails(tails, part, without_errors, rows)
            parts.append(part)
        else:
            options = {
                i: spliced_families(without_errors, i, bodies, bool(given["reject"]))
                for i in rows
                if (bodies := ranked[columns[i]])
            }
            parts += _with_splices(part, options, fit)
    parts.sort(key=lambda part: part.columns[0])
    present = tails if tails.present.any() else None
    return Result(parts, labels, code_limits, present, chosen)


def _with_own_tails(
    tails: OwnTails, part: Part, without_errors: Outcome, rows: list[int]
) -> OwnTails:
    """Add the tails of those of a part's columns that call for them."""
    for i in rows:
        if own := own_tails(without_errors, i):
            tails = replaced(tails, part.columns[[i]], own)
            if own.least[0] < 0 and without_errors.first_pass.tallies.outside[i]:
                part.fit.flags[i] |= FitFlag.NEGATIVE
    return tails


def _with_splices(
    part: Part,
    options: dict[int, list[tuple[FamilyLike, Held]]],
    fit: Callable[[FamilyLike, Array, Held], Outcome],
) -> list[Part]:
    """Split off each column that one of its spliced ``options`` can be fitted to."""
    parts, plain = [], np.ones(len(part.columns), dtype=bool)
    for i, families in options.items():
        column = part.columns[[i]]
        fits = (fit(family, column, held) for family, held in families)
        if spliced := first_usable(fits):
            parts.append(Part(column, spliced.fit, spliced.curves))
            plain[i] = False
    return [*parts, part.select(plain)] if plain.any() else parts
