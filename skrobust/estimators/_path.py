"""The one path from a user's arguments and data to a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skrobust._batches import Runner
from skrobust._numerics import quiet
from skrobust.estimators._arguments import read_settings, start_by_column
from skrobust.families._registry import make_model
from skrobust.fitting._rejection import fit_sample
from skrobust.fitting._sample import ArraySample, Sample
from skrobust.inference._misfit import assess
from skrobust.inputs._dask import is_dask, open_dask
from skrobust.inputs._labels import Labels
from skrobust.inputs._misread import check_reading
from skrobust.inputs._tables import (
    TableLike,
    Weights,
    check_counts,
    read_table,
    read_weights,
)
from skrobust.reporting._messages import refuse, report
from skrobust.reporting._result import Part, Result


def open_sample(
    X: TableLike, sample_weight: Weights, discrete: bool, runner: Runner
) -> tuple[Sample, Labels]:
    """Read data in memory or in Dask."""
    if is_dask(X):
        return open_dask(X, sample_weight, discrete, runner)
    check_reading(X, discrete)
    values, labels = table = read_table(X)
    if is_dask(sample_weight):
        sample_weight = sample_weight.compute()  # No longer than the data in memory.
    weights = read_weights(sample_weight, len(values))
    if discrete:
        check_counts(table, weights)
    return ArraySample(values, weights, runner), labels


@quiet
def fit_columns(
    X: TableLike, sample_weight: Weights, given: Mapping[str, Any], *, diagnose: bool
) -> Result:
    """Fit each column, and raise or warn as the data call for."""
    model = make_model(given["family"], given["fixed"])
    settings = read_settings(model, given)
    sample, labels = open_sample(X, sample_weight, model.discrete, settings.runner)
    settings = start_by_column(settings, given["start"], labels)
    outcome = fit_sample(sample, settings, diagnose=diagnose)
    refuse(model, labels, outcome.survey, weighted=sample_weight is not None)
    fit = assess(sample, settings, outcome, diagnose=diagnose)
    result = Result([Part(np.arange(labels.width), fit, outcome.curves)], labels)
    report(result)
    return result
