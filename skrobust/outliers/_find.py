"""The suspect cells of a raw table, in one call."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skrobust._numerics import quiet
from skrobust._typing import Array
from skrobust._warn import one_warning
from skrobust.estimators._estimator import RMXEstimator
from skrobust.estimators._families import FamilyArgument
from skrobust.estimators._path import fit_columns
from skrobust.inputs._dask import is_dask, map_blocks
from skrobust.inputs._raw import numeric_part, without_infinities
from skrobust.inputs._tables import TableLike, read_table
from skrobust.outliers._bounds import cell_logs, cell_rate, fit_bounds
from skrobust.outliers._pipeline_step import check_alpha
from skrobust.univariate._result import Result


@quiet
def find_outliers(
    X: TableLike, *, family: FamilyArgument = "auto", alpha: float = 0.01
) -> pd.DataFrame:
    """List the suspect cells of a table, the least likely first.

    Each column of numbers gets a family, fitted with its evident errors set aside.
    Text, dates, categories and booleans are passed over, as are missing values. Where
    the values contradict the family's tails, they are judged by their own. In a column
    of codes, only values past a wide gap are suspect.

    Parameters
    ----------
    X : array-like, data frame or Dask collection of shape (n,) or (n, p)
        The data.
    family : str, Family, scipy.stats distribution, list or mapping, default="auto"
        As for :class:`RMXEstimator`.
    alpha : float, default=0.01
        The probability that a clean row has a cell in the list, as for
        :class:`RMXOutlierDetector`.

    Returns
    -------
    DataFrame
        With a line for each cell: its ``row`` and ``column`` (labels, or positions
        where there are none), its ``value``, the ``lower`` and ``upper`` end of the
        range that passes, the ``pvalue`` and the column's ``family``. Below 1e-20, a
        p-value only keeps the order.

    Examples
    --------
    >>> import pandas as pd
    >>> from skrobust import find_outliers
    >>> from skrobust.datasets import load_copper
    >>> table = pd.DataFrame({"food": "flour", "copper": load_copper()})
    >>> find_outliers(table)[["row", "column", "value"]].head(1)
       row  column  value
    0   23  copper  28.95
    """
    check_alpha(alpha)
    numbers = numeric_part(X)
    finite = without_infinities(numbers)
    with one_warning():
        given = vars(RMXEstimator(family, reject=True))
        result = fit_columns(
            finite, None, given, diagnose=True, for_cells=True, cniper=False
        )
        rate = cell_rate(result, alpha)
        bounds = fit_bounds(result, rate, finite, None, "flag")

    search = partial(_suspects, result, bounds, rate)
    blocks = map_blocks(search, numbers) if is_dask(numbers) else [search(numbers)]
    first = 0
    for length, labelled, lines in blocks:
        if not labelled:
            lines["row"] += first
        first += length
    tables = [lines for _, _, lines in blocks if len(lines)] or [blocks[0][2]]
    lines = pd.concat(tables).sort_values("log", kind="stable", ignore_index=True)
    places = lines["column"].to_numpy()
    families = pd.Series(result.families, dtype=object)
    return lines.drop(columns="log").assign(
        column=result.labels.columns.to_flat_index()[places],
        lower=bounds[places, 0],
        upper=bounds[places, 1],
        pvalue=np.exp(lines["log"]),
        family=families.to_numpy()[places],
    )


@quiet
def _suspects(
    result: Result, bounds: Array, rate: float, block: Any
) -> tuple[int, bool, pd.DataFrame]:
    """Return a block's length, whether its rows have labels, and its suspect cells."""
    values = read_table(block).values
    outside = (values < bounds[:, 0]) | (values > bounds[:, 1]) | np.isinf(values)
    columns, rows = np.nonzero(outside.T)
    x = values[rows, columns].astype(float)
    logs = np.full(len(x), -np.inf)
    starts = columns.searchsorted(np.arange(len(bounds) + 1))
    for j in np.unique(columns):
        own = starts[j] + np.flatnonzero(np.isfinite(x[starts[j] : starts[j + 1]]))
        if len(own):
            logs[own] = cell_logs(result, slice(j, j + 1), x[None, own])
    labelled = isinstance(block, pd.DataFrame | pd.Series)
    names = block.index.to_flat_index()[rows] if labelled else rows
    lines = pd.DataFrame({"row": names, "column": columns, "value": x, "log": logs})
    # A value past a censoring limit is recorded as that limit, and may be ordinary.
    return len(values), labelled, lines[logs < np.log(rate)].copy()
