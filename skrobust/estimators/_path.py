"""The one path from a user's arguments and data to a fit."""

import numpy as np

from skrobust._batches import SERIAL, Runner
from skrobust._numerics import quiet
from skrobust._typing import Arguments
from skrobust.data._groups import GroupedSample
from skrobust.data._intervals import IntervalSample, WithIntervals
from skrobust.data._labels import Labels
from skrobust.data._sample import ArraySample, Sample
from skrobust.estimators._arguments import (
    read_settings,
    read_shared_settings,
    read_tuning,
    start_by_column,
)
from skrobust.estimators._families import is_one_family
from skrobust.estimators._mixed import fit_mixed
from skrobust.estimators._part import LabelledSample, fit_part
from skrobust.families._registry import make_model
from skrobust.inputs._dask import is_dask, open_dask
from skrobust.inputs._groups import Grouped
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
from skrobust.reporting._messages import report
from skrobust.univariate._groups import join_batches
from skrobust.univariate._result import Part, Result


def open_sample(
    X: TableLike,
    sample_weight: Weights,
    discrete: bool,
    runner: Runner = SERIAL,
    entry: Weights = None,
) -> tuple[Sample, Labels]:
    """Read data in memory or in Dask."""
    grouped = X if isinstance(X, Grouped) else None
    X = grouped.values if grouped else X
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
    if grouped:
        data = Intervals(table, ends)
        return grouped.split(data, weights, entries, runner), grouped.labels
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
        table, parts = LabelledSample(sample, labels, weighted), []
        for columns in sample.groups(np.arange(labels.width)):
            fit, curves, _ = fit_part(table, columns, settings, diagnose=diagnose)
            parts.append(Part(columns, fit, curves))
        result = Result(parts, labels)
    else:
        runner = read_shared_settings(given).runner
        sample, labels = open_sample(X, sample_weight, False, runner, entry)
        result = fit_mixed(
            LabelledSample(sample, labels, weighted), given, for_cells, cniper
        )
    if isinstance(sample, GroupedSample):
        result = join_batches(result, sample)
    read_tuning(given).check_reached([part.curves for part in result.parts])
    report(result, for_cells=for_cells)
    return result
