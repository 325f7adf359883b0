"""The one path from a user's arguments and data to a fit."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from skrobust._batches import Runner
from skrobust._numerics import quiet
from skrobust._typing import StartLike
from skrobust.families._model import Model
from skrobust.families._registry import make_model, read_params
from skrobust.fitting._fit import Fit, Settings, estimate
from skrobust.fitting._sample import ArraySample, Sample
from skrobust.fitting.starts._start import METHODS, Method, find_start
from skrobust.influence._curves import Curves
from skrobust.influence._problem import Problem, read_interval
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

ARGUMENTS = (
    "family",
    "eps",
    "neighborhood",
    "start",
    "steps",
    "norm",
    "fixed",
    "n_jobs",
    "verbose",
)
MOST_STEPS = 100
# From half on, errors cannot be told from data.
LARGEST_EPS = 0.5


def is_integer(value: object) -> TypeGuard[int]:
    """Tell whether this is an integer, and not a boolean."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Check the ``ARGUMENTS``."""
    model = make_model(given["family"], given["fixed"])
    problem = Problem.create(model, given["neighborhood"], given["norm"])
    steps, n_jobs = given["steps"], given["n_jobs"]
    if not (is_integer(steps) and 1 <= steps <= MOST_STEPS):
        raise ValueError(
            f"steps must be a whole number from 1 to {MOST_STEPS}; got {steps!r}."
        )
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(
            f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}."
        )
    if not isinstance(given["verbose"], Integral | np.bool_):
        raise ValueError(f"verbose must be True or False; got {given['verbose']!r}.")
    eps = read_interval("eps", given["eps"], LARGEST_EPS)
    runner = Runner(n_jobs, bool(given["verbose"]))
    start, names = given["start"], None
    if isinstance(start, pd.DataFrame) and not isinstance(start.index, pd.RangeIndex):
        names = start.index.tolist()
    return Settings(problem, eps, _read_start(model, start), steps, runner, names)


def _read_start(model: Model, start: StartLike) -> Method:
    if hasattr(start, "items"):
        return read_params(model, start, "start")
    if callable(start) or (isinstance(start, str) and start in METHODS):
        return start
    raise ValueError(
        f"start must be one of {list(METHODS)}, a mapping of {model.free_names} to "
        f"values, or a function from a sample to such a mapping; got {start!r}."
    )


def _start_by_column(settings: Settings, labels: Labels) -> Method:
    """Give each column its row of given values, by name where both sides have names."""
    start, names = settings.start, settings.start_names
    if not isinstance(start, np.ndarray):
        return start
    if names and labels.names and names != labels.names:
        rows = {name: row for row, name in enumerate(names)}
        if (lacking := np.array([name not in rows for name in labels.names])).any():
            raise ValueError(f"start has no row for {labels.listing(lacking)}.")
        return start[[rows[name] for name in labels.names]]
    if len(start) not in (1, labels.width):
        raise ValueError(
            f"start has values for {len(start)} columns, but X has {labels.width}."
        )
    return np.broadcast_to(start, (labels.width, start.shape[1]))


def open_sample(
    X: TableLike, sample_weight: Weights, model: Model, runner: Runner
) -> tuple[Sample, Labels]:
    """Read data in memory or in Dask."""
    if is_dask(X):
        return open_dask(X, sample_weight, model.discrete, runner)
    check_reading(X, model.discrete)
    values, labels = table = read_table(X)
    if is_dask(sample_weight):
        sample_weight = sample_weight.compute()  # No longer than the data in memory.
    weights = read_weights(sample_weight, len(values))
    if model.discrete:
        check_counts(table, weights)
    return ArraySample(values, weights, runner), labels


class Result(NamedTuple):
    """All that a fit knows."""

    fit: Fit
    curves: Curves
    labels: Labels


@quiet
def fit_columns(
    X: TableLike, sample_weight: Weights, settings: Settings, *, diagnose: bool
) -> Result:
    """Fit each column, and raise or warn as the data call for."""
    model = settings.problem.model
    sample, labels = open_sample(X, sample_weight, model, settings.runner)
    census, first = find_start(sample, model, _start_by_column(settings, labels))
    refuse(model, labels, census, first.doubts, weighted=sample_weight is not None)
    fit, curves = estimate(sample, settings, census, first, diagnose=diagnose)
    report(model, labels, fit)
    return Result(fit, curves, labels)
