"""The estimator as a function of arrays."""

from math import prod
from typing import Any

import numpy as np

from skrobust._typing import Array, Eps, Fixed, StartLike
from skrobust.estimators._arguments import is_integer
from skrobust.estimators._families import is_one_family
from skrobust.estimators._path import fit_columns
from skrobust.families._registry import FamilyLike
from skrobust.inputs._dask import is_dask, sized_array
from skrobust.inputs._intervals import has_intervals, refuse_intervals
from skrobust.inputs._tables import TableLike, Weights, as_array, read_table
from skrobust.univariate._result import Result


def rmx(
    x: TableLike,
    family: FamilyLike = "normal",
    *,
    axis: int | None = 0,
    eps: Eps = (0.0, 0.5),
    efficiency: float | None = None,
    finite_sample: bool = False,
    reject: bool | float = False,
    neighborhood: str = "contamination",
    start: StartLike = "cvm",
    steps: int = 1,
    norm: str = "auto",
    fixed: Fixed = None,
    sample_weight: Weights = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Array:
    """Return the radius-minimax estimates along an axis, as a plain array.

    This is ``RMXEstimator(...).fit(x).params_`` without labels and diagnostics, for
    stacks of samples, ``groupby`` and ``scipy.stats.bootstrap``.

    Parameters
    ----------
    x : array-like
        Data with any number of dimensions. Missing values are left out.
    family : str, Family or scipy.stats distribution, default="normal"
        The ideal model.
    axis : int or None, default=0
        The axis along which each sample lies. None takes all values as one sample.
    eps, efficiency, finite_sample, reject, neighborhood, start, steps, norm, fixed
        As for :class:`RMXEstimator`.
    sample_weight : array-like of shape (x.shape[axis],), optional
        How often each value along the axis was seen.
    n_jobs, verbose
        As for :class:`RMXEstimator`.

    Returns
    -------
    ndarray
        The family's parameters, fixed ones included, on the first axis. The other axes
        are those of ``x`` without ``axis``.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import rmx
    >>> rmx([10.1, 9.9, 10.0, 10.4, 55.0]).round(2)
    array([10.09,  0.36])
    >>> stack = np.random.default_rng(0).gamma(2.0, 3.0, size=(4, 5, 100))
    >>> rmx(stack, "gamma", axis=-1).shape
    (2, 4, 5)
    """
    given = dict(locals())
    if not is_one_family(family):
        raise ValueError(
            "rmx returns bare numbers, so it takes one family. To choose among "
            "several, use RMXEstimator."
        )
    if has_intervals(x) and axis == 0:
        return _estimates(fit_columns(x, sample_weight, given, diagnose=False))
    refuse_intervals(x, "rmx takes them along axis 0 only")
    data: Any = x if is_dask(x) else as_array(x)
    ndim = data.ndim if is_dask(data) else len(data.shape)
    if ndim and axis is not None and not (is_integer(axis) and -ndim <= axis < ndim):
        raise ValueError(
            f"axis must be None or a whole number from {-ndim} to {ndim - 1}; got "
            f"{axis!r}."
        )
    others = None
    if ndim > 2 or (ndim == 2 and (axis is None or axis % 2)):
        if is_dask(data):
            data = sized_array(data)
        elif not isinstance(data, np.ndarray):
            data = read_table(data).values
        if axis is None:
            data = data.ravel()
        else:
            data = np.moveaxis(data, axis, 0)
            others = data.shape[1:]
            data = data.reshape(data.shape[0], prod(others))
    else:
        data = x  # Its labels serve the messages.
    estimates = _estimates(fit_columns(data, sample_weight, given, diagnose=False))
    return estimates if others is None else estimates.reshape(-1, *others)


def _estimates(result: Result) -> Array:
    params = result.by_parameter(lambda part: part.fit.params)
    return params[0] if result.labels.single else np.ascontiguousarray(params.T)
