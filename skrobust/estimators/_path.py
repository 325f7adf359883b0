"""The one path from a user's arguments and data to a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from skrobust._batches import SERIAL, Runner, replaced
from skrobust._numerics import quiet
from skrobust._typing import Arguments, Array
from skrobust.data._intervals import IntervalSample, WithIntervals
from skrobust.data._labels import Labels
from skrobust.data._sample import ArraySample, Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.diagnostics._own_tails import OwnTails
from skrobust.estimators._arguments import (
    read_settings,
    read_shared_settings,
    read_tuning,
    start_by_column,
)
from skrobust.estimators._families import assign, is_one_family, same_entries
from skrobust.families._candidates import CODES
from skrobust.families._registry import FamilyLike, make_model, make_model_with
from skrobust.inputs._dask import is_dask, open_dask
from skrobust.inputs._intervals import (
    Intervals,
    has_intervals,
    read_entry,
    read_intervals,
    refuse_intervals,
)
from skrobust.inputs._misread import check_reading
from skrobust.inputs._tables import (
    TableLike,
    Weights,
    check_counts,
    read_table,
    read_weights,
)
from skrobust.reporting._censoring_messages import refuse_entry, refuse_one_sided
from skrobust.reporting._messages import refuse, report
from skrobust.selection._choose import is_unsuited
from skrobust.selection._tails import first_usable, own_tails, spliced_families
from skrobust.univariate._checks import assess
from skrobust.univariate._fit import Settings
from skrobust.univariate._rejection import Outcome, fit_sample
from skrobust.univariate._result import Part, Result
from skrobust.univariate.starts._start import find_start, for_columns


def open_sample(
    X: TableLike,
    sample_weight: Weights,
    discrete: bool,
    runner: Runner = SERIAL,
    entry: Weights = None,
) -> tuple[Sample, Labels]:
    """Read data in memory or in Dask."""
    if is_dask(X):
        if entry is not None:
            raise ValueError("entry needs the data in memory. Compute them first.")
        refuse_intervals(
            X, "Dask would need them all in one place to estimate the censoring"
        )
        return open_dask(X, sample_weight, discrete, runner)
    if has_intervals(X):
        table, ends = read_intervals(X, by_position=sample_weight is not None)
    else:
        check_reading(X, discrete)
        table, ends = read_table(X), {}
    if is_dask(sample_weight):
        sample_weight = sample_weight.compute()  # No longer than the data in memory.
    weights = read_weights(sample_weight, len(table.values))
    if discrete:
        check_counts(table, weights)
    sample = ArraySample(table.values, weights, runner)
    entries = None
    if entry is not None:
        entries = read_entry(entry, X, Intervals(table, ends))
        columns = enumerate(table.values.T.astype(float))
        ends = {j: ends.get(j, np.array([x, x])) for j, x in columns}
    if not ends:
        return sample, table.labels
    intervals = {
        j: IntervalSample.of(low, high, weights, entries)
        for j, (low, high) in ends.items()
    }
    return WithIntervals(sample, intervals), table.labels


@quiet
def fit_columns(
    X: TableLike,
    sample_weight: Weights,
    given: Arguments,
    *,
    diagnose: bool,
    for_cells: bool = False,
    cniper: bool = True,
    entry: Weights = None,
) -> Result:
    """Fit each column, and raise or warn as the data call for.

    ``for_cells`` tells that the fit is to judge cells, and its estimates are not shown.
    """
    weighted = sample_weight is not None
    if is_one_family(given["family"]):
        model = make_model(given["family"], given["fixed"])
        settings = read_settings(model, given, cniper=cniper)
        sample, labels = open_sample(
            X, sample_weight, model.discrete, settings.runner, entry
        )
        settings = start_by_column(settings, given["start"], labels)
        parts = [
            Part(
                columns,
                *fit_part(sample, labels, columns, settings, weighted, diagnose)[:2],
            )
            for columns in sample.groups(np.arange(labels.width))
        ]
        result = Result(parts, labels)
    else:
        runner = read_shared_settings(given).runner
        sample, labels = open_sample(X, sample_weight, False, runner, entry)
        result = _fit_mixed(sample, labels, given, weighted, for_cells, cniper)
    read_tuning(given).check_reached([part.curves for part in result.parts])
    report(result, for_cells=for_cells)
    return result


def _fit_mixed(
    sample: Sample,
    labels: Labels,
    given: Arguments,
    weighted: bool,
    for_cells: bool,
    cniper: bool,
) -> Result:
    """Fit each family to its columns, and hold a chosen one against the kept values."""
    families, chosen, ranked, code_limits = assign(
        given["family"], given["fixed"], sample, labels
    )

    def fit(
        family: FamilyLike, columns: Array, *, needed: bool, **changes: Any
    ) -> Outcome:
        model = make_model_with(family, given["fixed"])
        settings = read_settings(model, {**given, **changes}, cniper=cniper)
        return fit_part(
            sample, labels, columns, settings, weighted, True, needed=needed
        )

    parts, tails = [], OwnTails.none(labels.width)
    for columns in (c for same in same_entries(families) for c in sample.groups(same)):
        if (family := families[columns[0]]) == CODES:
            continue
        outcome = judged = fit(family, columns, needed=True)
        part = Part(columns, outcome.fit, outcome.curves)
        doubtful = is_unsuited(part.fit) | part.fit.evident.any(axis=1)
        if not given["reject"] and (doubtful & chosen[columns]).any():
            # Far errors must not count against the family, set aside or not.
            judged = fit(family, columns, needed=False, reject=True)
        unsuited = chosen[columns] & is_unsuited(judged.fit)
        part.fit.flags[unsuited] |= FitFlag.UNSUITED
        code_limits[columns[~unsuited]] = np.nan

        plain = np.ones(len(columns), dtype=bool)
        exact = not isinstance(sample.select(columns[:1]), IntervalSample)
        for i in np.flatnonzero(chosen[columns] & exact).tolist():
            if for_cells:
                if own := own_tails(judged, i):
                    tails = replaced(tails, columns[[i]], own)
                    negative = (own.least < 0) & (
                        judged.first_pass.tallies.outside[i] > 0
                    )
                    part.fit.flags[[i]] |= negative * FitFlag.NEGATIVE
            elif bodies := ranked[columns[i]]:
                options = spliced_families(judged, i, bodies, bool(given["reject"]))
                fits = (fit(option, columns[[i]], needed=False) for option in options)
                if other := first_usable(fits):
                    parts.append(Part(columns[[i]], other.fit, other.curves))
                    plain[i] = False
        if plain.any():
            parts.append(part.select(plain))
    parts.sort(key=lambda part: part.columns[0])
    return Result(
        parts, labels, code_limits, tails if tails.present.any() else None, chosen
    )


def fit_part(
    sample: Sample,
    labels: Labels,
    columns: Array,
    settings: Settings,
    weighted: bool,
    diagnose: bool,
    *,
    needed: bool = True,
) -> Outcome:
    """Fit one family to some columns, and check it.

    It is an error if all of a table is left without a fit that is ``needed``.
    """
    model, whole = settings.problem.model, len(columns) == labels.width
    sample = sample.select(columns)
    if not whole:
        settings = replace(settings, start=for_columns(settings.start, columns))
    if isinstance(sample, IntervalSample):
        refuse_entry(model, labels.select(columns), sample)
        sample = sample.simplest(model)
    if model.recorded:
        sample = sample.as_recorded(model)
    if isinstance(sample, IntervalSample) and sample.entry is not None:
        start = find_start(sample, model, settings.start).start
        sample = sample.judged_by(model, start.params)
    outcome = fit_sample(sample, settings, diagnose=diagnose)
    if whole and needed:
        refuse_one_sided(model, labels, sample, outcome.first_pass)
    refuse(
        model,
        labels.select(columns),
        outcome.first_pass,
        weighted=weighted,
        whole=whole and needed,
    )
    return assess(sample, settings, outcome, diagnose=diagnose)
