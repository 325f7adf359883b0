"""Intervals for a user's function of the fitted distribution."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from skrobust._typing import Array, Frozen
from skrobust.families._model import Model
from skrobust.influence._curves import Curves
from skrobust.univariate._fit import Fit
from skrobust.univariate._intervals import bounds

Function = Callable[[Frozen], ArrayLike]

# The methods of a distribution that give a moment.
_MOMENTS = ("mean", "var", "std", "moment", "stats")


def check_function(function: Function) -> None:
    """Refuse what cannot be called with a distribution."""
    if not callable(function):
        raise ValueError(
            "function must take a frozen distribution, as lambda d: d.mean() "
            f"does; got {function!r}."
        )


def function_intervals(
    fit: Fit, curves: Curves, function: Function, level: float, eps: float
) -> Array:
    """Return the function's ``m`` values with their bounds, ``(3, p, m)``."""
    model, known = curves.model, curves.solution.regular
    if not known.any():
        return np.full((3, len(curves), 1), np.nan)
    curves = curves[known]
    evaluate = _evaluator(model, function, curves.params)
    values = evaluate(curves.params)
    result = np.full((3, len(known), values.shape[1]), np.nan)
    result[0, known] = values
    for i in range(values.shape[1]):
        quantity = partial(_component, evaluate, i)
        result[1:, known, i] = bounds(
            quantity, curves, fit.size[known], level, eps, may_turn=True
        )
    return np.where(np.isnan(result[0]), np.nan, result)


def _with_infinite_moments(distribution: Frozen) -> Frozen:
    """SciPy gives NaN for some moments that do not exist. Make those infinite."""

    def moment(method: Callable[..., Array], *args: int, **named: int) -> Array:
        return np.fmin(method(*args, **named), np.inf)

    distribution = copy(distribution)
    for name in _MOMENTS:
        setattr(distribution, name, partial(moment, getattr(distribution, name)))
    return distribution


def _component(evaluate: Callable[[Array], Array], i: int, params: Array) -> Array:
    return evaluate(params)[:, i]


def _evaluator(
    model: Model, function: Function, params: Array
) -> Callable[[Array], Array]:
    """Call the function on each column, or on all at once if that gives the same."""

    def call(values: Array) -> Array:
        distribution = _with_infinite_moments(model.distribution(*values))
        return np.asarray(function(distribution))

    def one_by_one(rows: Array) -> Array:
        results = [call(row) for row in rows]
        if (
            results[0].dtype.kind not in "biuf"
            or results[0].ndim > 1
            or not results[0].size
        ):
            raise ValueError(
                "function must return a number, or a 1-D array of them, such as "
                f"lambda d: d.mean() does; got {results[0]!r}."
            )
        return np.array(results, dtype=float).reshape(len(rows), -1)

    def at_once(rows: Array) -> Array:
        return call(rows.T).astype(float)[:, None]

    if len(params) > 2:
        expected = one_by_one(params[[0, -1]])
        try:
            found = at_once(params)
        except Exception:  # Any function may be written for one distribution only.
            return one_by_one
        same_shape = found.shape == (len(params), 1) and expected.shape[1] == 1
        if same_shape and np.allclose(found[[0, -1]], expected, rtol=1e-12, atol=0):
            return at_once
    return one_by_one
