"""The suspect cells of a raw table, in one call."""

from typing import Any

import pandas as pd

from skrobust._warn import one_warning
from skrobust.estimators._families import FamilyArgument
from skrobust.inputs._tables import TableLike
from skrobust.outliers._detector import RMXOutlierDetector
from skrobust.outliers._pipeline_step import check_alpha
from skrobust.outliers._training import fit_screen


def find_outliers(
    X: TableLike,
    *,
    family: FamilyArgument = "auto",
    alpha: float = 0.01,
    by: Any = None,
    related: bool = False,
) -> pd.DataFrame:
    """List the suspect cells of a table, the least likely first.

    Each column of numbers gets a family, fitted with its evident errors set aside.
    Text, dates, categories and booleans are passed over, as are missing values. Where
    the values contradict the family's tails, they are judged by their own. In a column
    of codes, such as ratings from 1 to 5, only values past a wide gap are suspect.
    Numbers that were read as text are judged too, and a warning names any cells among
    them that are not numbers.

    This is short for fitting ``RMXOutlierDetector(family, reject=True)`` and calling
    its ``find_outliers`` on the same table, which may here also be a single column.

    Parameters
    ----------
    X : array-like, data frame or Dask collection of shape (n,) or (n, p)
        The data.
    family : str, Family, scipy.stats distribution, list or mapping, default="auto"
        As for :class:`RMXEstimator`.
    alpha : float, default=0.01
        The probability that a clean row has a cell in the list, as for
        :class:`RMXOutlierDetector`.
    by : column name or list of them, optional
        Columns whose groups are judged apart. A small group is judged by the whole
        table.
    related : bool, default=False
        Whether each cell is also judged given the rest of its row.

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
    given = vars(
        RMXOutlierDetector(family, alpha=alpha, by=by, related=related, reject=True)
    )
    with one_warning():
        return fit_screen(X, None, given, raw=True, cniper=False).find_outliers(X)
