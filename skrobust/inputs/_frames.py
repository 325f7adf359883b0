"""Tables of any library as pandas frames, whose columns each keep their kind."""

from typing import Any

import numpy as np
import pandas as pd

from skrobust.data._labels import Labels
from skrobust.inputs._tables import TableLike, as_array, check_shape, unmasked


def as_frame(X: TableLike) -> tuple[pd.DataFrame, Labels]:
    """Return a sample or a table in memory, and its labels. It may share its memory."""
    if isinstance(X, pd.Series):
        return X.to_frame(), Labels.of(X, X.shape)
    if hasattr(X, "to_frame") and not isinstance(X, pd.Index):  # A series of polars.
        return _from_polars(X.to_frame()), Labels.of(X, [1])
    data = as_array(X)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = pd.DataFrame(data)
    check_shape(data.shape)
    labels = Labels.of(X if len(data.shape) == 1 else data, data.shape)
    if isinstance(data, pd.DataFrame):
        return data, labels
    if not isinstance(data, np.ndarray):
        return _from_polars(data), labels
    # NumPy turns the numbers in a list into text, if there is any.
    if isinstance(X, list | tuple) and data.dtype.kind == "U":
        data = np.array(X, dtype=object)
    elif data.dtype.kind == "b" or not data.dtype.isnative:
        data = data.astype(float)
    return pd.DataFrame(unmasked(data), copy=False), labels


def _from_polars(table: Any) -> pd.DataFrame:
    """Convert by column, since polars' own conversion needs PyArrow."""

    def convert(column: Any) -> pd.Series:
        if column.dtype.is_nested():
            return pd.Series([None] * len(column))
        categorical = str(column.dtype).startswith(("Categorical", "Enum"))
        return pd.Series(np.asarray(column), dtype="category" if categorical else None)

    return pd.DataFrame({name: convert(table[name]) for name in table.columns})


def holds_numbers(dtype: Any) -> bool:
    """Tell whether a dtype is one of real numbers. Booleans are not."""
    return dtype.kind in "iuf"


def holds_text(dtype: Any) -> bool:
    """Tell whether a dtype is one of text or of objects, which may be numbers."""
    declared = pd.CategoricalDtype, pd.IntervalDtype, pd.PeriodDtype
    return dtype.kind in "OU" and not isinstance(dtype, declared)
