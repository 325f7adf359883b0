"""The numbers in a table that also holds text and dates."""

from typing import Any

import numpy as np
import pandas as pd

from skrobust.inputs._partitions import is_dask, is_frame
from skrobust.inputs._tables import TableLike, as_array, read_table

# What pandas calls a column of objects that are all numbers.
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def numeric_part(X: TableLike) -> Any:
    """Return the columns of numbers, with their labels or positions."""
    if is_dask(X):
        if not is_frame(X) or X.ndim == 1:
            return X
        data, kept = X, [_is_numeric(dtype) for dtype in X.dtypes]
    else:
        data = X if isinstance(X, pd.Series) else as_array(X)
        if isinstance(data, np.ndarray):
            # NumPy turns the numbers in a list into text, if there is any.
            if isinstance(X, list | tuple) and data.dtype.kind == "U":
                data = np.array(X, dtype=object)
            if data.dtype.names or (data.dtype == object and data.ndim == 2):
                data = pd.DataFrame(data)
        if len(data.shape) != 2 or isinstance(data, np.ndarray):
            return data if len(data.shape) == 2 else X
        if isinstance(data, pd.DataFrame):
            kept = [_holds_numbers(column) for _, column in data.items()]
        else:
            kept = [dtype.is_numeric() for dtype in data.dtypes]
    if not any(kept):
        raise ValueError(
            "X has no column of numbers. If numbers were read as text, convert them, "
            "or pass na_values, decimal or thousands to pandas.read_csv."
        )
    if all(kept):
        return data
    columns = np.flatnonzero(kept).tolist()
    return data.iloc[:, columns] if hasattr(data, "iloc") else data[:, columns]


def without_infinities(X: Any) -> Any:
    """Return the table with NaN in their place. It is copied only if it has any."""
    if is_dask(X):
        infinities = [-np.inf, np.inf]
        return X.replace(infinities, np.nan) if is_frame(X) else X.map_blocks(_blanked)
    values, labels = read_table(X)
    if not np.isinf(values).any():
        return X
    if labels.single:
        return pd.Series(_blanked(values[:, 0]), name=labels.names and labels.names[0])
    return pd.DataFrame(_blanked(values), columns=labels.columns)


def _blanked(values: Any) -> Any:
    return np.where(np.isinf(values), np.nan, values)


def _is_numeric(dtype: Any) -> bool:
    return getattr(dtype, "kind", "O") in "iuf"


def _holds_numbers(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return _is_numeric(column.dtype) or pd.api.types.infer_dtype(column) in _NUMBERS
