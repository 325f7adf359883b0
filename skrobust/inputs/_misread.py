"""Notice tables that pandas read with the wrong separator or decimal mark.

When rows have more commas than the header, ``read_csv`` silently moves the leading
fields into the index. What is left in the column is the digits after a decimal comma:
numbers, but not the data.
"""

from typing import Any

import numpy as np
import pandas as pd

from skrobust._warn import warn
from skrobust.data._labels import shown


def check_reading(X: Any, discrete: bool) -> None:
    """Refuse or warn about a lone column whose index holds half of each value."""
    if isinstance(X, pd.DataFrame) and X.shape[1] == 1:
        X = X.iloc[:, 0]
    if (
        not isinstance(X, pd.Series)
        or isinstance(X.index, pd.RangeIndex)
        or any(X.index.names)
    ):
        return
    name, index, values = X.name, X.index, X.to_numpy()
    if isinstance(name, str) and (";" in name or "\t" in name):
        raise ValueError(
            f"The only column, {shown(name)}, seems to be several that were read with "
            "the wrong separator. Pass sep and decimal to pandas.read_csv, or rename "
            "the column."
        )
    if discrete or name is None or index.dtype.kind != "i" or values.dtype.kind != "i":
        return
    # Resampled frames repeat whole rows, and the index of stacked ones counts upwards.
    clashes = len(pd.MultiIndex.from_arrays([index, values]).unique()) - index.nunique()
    counting = np.count_nonzero(np.diff(index) == 1)
    if clashes > len(X) / 4 and counting < len(X) / 2 and values.min() >= 0:
        warn(
            f"Column {shown(name)} may hold only the digits after a decimal comma, "
            f"such as {index[0]},{values[0]}, with the rest in the index. If so, pass "
            "sep=';' and decimal=',' to pandas.read_csv. If not, reset the index."
        )
