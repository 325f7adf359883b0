"""Checks of the arguments that the estimator, its function and the steps share."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skrobust._batches import Runner
from skrobust._typing import Arguments, Rng, Seed, StartLike
from skrobust._warn import warn
from skrobust.data._labels import Labels
from skrobust.diagnostics._errors import USUAL_RATE
from skrobust.families._candidates import USUAL
from skrobust.families._model import Model
from skrobust.families._registry import make_model, read_params
from skrobust.influence._arguments import read_efficiency, read_interval
from skrobust.influence._problem import Problem
from skrobust.influence._tuning import Tuning
from skrobust.univariate._fit import Settings
from skrobust.univariate._intervals import check_level
from skrobust.univariate.starts._start import METHODS, Method

ARGUMENTS = (
    "family",
    "eps",
    "efficiency",
    "reject",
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


def read_runner(n_jobs: int | None, verbose: object = False) -> Runner:
    """Check ``n_jobs`` and ``verbose``."""
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
        raise ValueError(
            f"n_jobs must be None or a whole number other than 0; got {n_jobs!r}."
        )
    if not isinstance(verbose, Integral | np.bool_):
        raise ValueError(f"verbose must be True or False; got {verbose!r}.")
    return Runner(n_jobs, bool(verbose))


def read_rate(reject: object) -> float:
    """Check ``reject``, and return its rate, with 0 for none."""
    if isinstance(reject, bool | np.bool_):
        return USUAL_RATE * bool(reject)
    if not (isinstance(reject, Real) and 0 < float(reject) < 1):
        raise ValueError(
            "reject must be True, False or the chance that a clean sample loses a "
            f"value, between 0 and 1 exclusive, such as 0.01; got {reject!r}."
        )
    return float(reject)


def read_tuning(given: Arguments) -> Tuning:
    """Check ``eps``, and ``efficiency`` and ``finite_sample`` where they are taken."""
    if not isinstance(small := given.get("finite_sample", False), bool | np.bool_):
        raise ValueError(f"finite_sample must be True or False; got {small!r}.")
    return Tuning(
        read_interval("eps", given["eps"], LARGEST_EPS),
        read_efficiency(given.get("efficiency")),
        bool(small),
    )


def read_settings(model: Model, given: Arguments, *, cniper: bool = True) -> Settings:
    """Check the ``ARGUMENTS`` for one model."""
    problem = Problem.create(model, given["neighborhood"], given["norm"])
    if not (is_integer(steps := given["steps"]) and 1 <= steps <= MOST_STEPS):
        raise ValueError(
            f"steps must be a whole number from 1 to {MOST_STEPS}; got {steps!r}."
        )
    runner = read_runner(given["n_jobs"], given["verbose"])
    tuning = read_tuning(given)
    start = _read_start(model, given["start"])
    return Settings(
        problem, tuning, start, steps, runner, read_rate(given["reject"]), cniper
    )


def read_shared_settings(given: Arguments) -> Settings:
    """Check the ``ARGUMENTS`` that must suit whichever families the columns get."""
    if not isinstance(given["start"], str):
        raise ValueError(
            f"With several families, start must be one of {list(METHODS)}. To give "
            "values or a function, name one family."
        )
    return read_settings(make_model(USUAL[0]), given)


def _read_start(model: Model, start: StartLike) -> Method:
    if hasattr(start, "items"):
        table = _by_label(start)
        return read_params(model, start if table is None else table, "start")
    if callable(start) or (isinstance(start, str) and start in METHODS):
        return start
    raise ValueError(
        f"start must be one of {list(METHODS)}, a mapping of {model.free_names} to "
        f"values, or a function from a sample to such a mapping; got {start!r}."
    )


def _by_label(start: Any) -> pd.DataFrame | None:
    """Return given values as a table, if they say which column each one is for."""
    indexes = [
        values.index
        for _, values in start.items()
        if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex)
    ]
    if not indexes:
        return None
    if any(set(index) != set(indexes[0]) for index in indexes):
        raise ValueError("The Series in start must have the same labels.")
    return pd.DataFrame(
        {
            name: values.to_numpy()
            if isinstance(getattr(values, "index", 0), pd.RangeIndex)
            else values
            for name, values in start.items()
        },
        index=indexes[0],
    )


def start_by_column(settings: Settings, given: StartLike, labels: Labels) -> Settings:
    """Give each column its row of given values, by name where both sides have names."""
    if not isinstance(start := settings.start, np.ndarray):
        return settings
    table = _by_label(given)
    if table is not None and labels.names and table.index.tolist() != labels.names:
        rows = {name: row for row, name in enumerate(table.index)}
        if (lacking := np.array([name not in rows for name in labels.names])).any():
            raise ValueError(f"start has no row for {labels.listing(lacking)}.")
        start = start[[rows[name] for name in labels.names]]
    if len(start) not in (1, labels.width):
        raise ValueError(
            f"start has values for {len(start)} columns, but X has {labels.width}."
        )
    return replace(
        settings, start=np.broadcast_to(start, (labels.width, start.shape[1]))
    )


def read_generator(random_state: Seed) -> Rng:
    """Return a source of random numbers, of either of NumPy's kinds."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return check_random_state(random_state)


def check_interval_arguments(level: float, eps: float, *, bounded: bool) -> None:
    """Check the arguments of an interval, for a fit whose curve may be ``bounded``."""
    check_level(level)
    if not (isinstance(eps, Real) and 0 <= float(eps) <= LARGEST_EPS):
        raise ValueError(
            f"eps must be one number from 0 to {LARGEST_EPS}; got {eps!r}."
        )
    if eps and not bounded:
        warn(
            "This fit has eps=0 or efficiency=1, so gross errors may move it without "
            "bound and the intervals may be infinite. Fit with eps above 0 instead."
        )
