"""The one path from a user's arguments and data to a fit."""

from dataclasses import replace

import numpy as np

from skrobust._batches import SERIAL, Runner
from skrobust._numerics import quiet
from skrobust._typing import Arguments, Array
from skrobust.data._intervals import IntervalSample, WithIntervals
from skrobust.data._labels import Labels
from skrobust.data._sample import ArraySample, Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.estimators._arguments import (
    read_settings,
    read_shared_settings,
    read_tuning,
    start_by_column,
)
from skrobust.estimators._families import assign, is_one_family, same_entries
from skrobust.families._candidates import CODES
from skrobust.families._registry import make_model, make_model_with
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
from skrobust.univariate._checks import assess
from skrobust.univariate._fit import Settings
from skrobust.univariate._rejection import USUAL_RATE, fit_sample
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
            fit_part(sample, labels, columns, settings, weighted, diagnose)
            for columns in sample.groups(np.arange(labels.width))
        ]
        result = Result(parts, labels)
    else:
        runner = read_shared_settings(given).runner
        sample, labels = open_sample(X, sample_weight, False, runner, entry)
        result = _fit_mixed(sample, labels, given, weighted, diagnose, cniper)
    read_tuning(given).check_reached([part.curves for part in result.parts])
    report(result, for_cells=for_cells)
    return result


def _fit_mixed(
    sample: Sample,
    labels: Labels,
    given: Arguments,
    weighted: bool,
    diagnose: bool,
    cniper: bool,
) -> Result:
    """Fit each family to its columns, and keep fences where none is of use."""
    families, chosen, gap_limits = assign(
        given["family"], given["fixed"], sample, labels
    )
    parts, ordinary = [], np.where(chosen[:, None], gap_limits, np.nan)
    for columns in same_entries(families):
        if (family := families[columns[0]]) == CODES:
            continue
        model = make_model_with(family, given["fixed"])
        settings = read_settings(model, given, cniper=cniper)
        for some in sample.groups(columns):
            parts.append(fit_part(sample, labels, some, settings, weighted, diagnose))
            fit = parts[-1].fit
            unsuited = chosen[some] & is_unsuited(fit)
            if unsuited.any() and not settings.rate:
                # Far errors must not count against the family, kept or not.
                rest = replace(settings, rate=USUAL_RATE), weighted, True
                again = fit_part(sample, labels, some[unsuited], *rest, needed=False)
                unsuited[unsuited] = is_unsuited(again.fit)
            fit.flags[unsuited] |= FitFlag.UNSUITED
            gap_limits[some[~unsuited]] = np.nan
    return Result(parts, labels, gap_limits, ordinary)


def fit_part(
    sample: Sample,
    labels: Labels,
    columns: Array,
    settings: Settings,
    weighted: bool,
    diagnose: bool,
    *,
    needed: bool = True,
) -> Part:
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
    return Part(
        columns, assess(sample, settings, outcome, diagnose=diagnose), outcome.curves
    )
