"""From data as users hold it to an array of numbers, with NaN for missing ones."""

import datetime
import re
from collections.abc import Sequence
from inspect import getattr_static
from itertools import chain
from numbers import Number
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skrobust._typing import Array
from skrobust.data._labels import Labels, shown
from skrobust.families._base import LARGEST_COUNT


class Collection(Protocol):
    """A data frame, a series or a lazy array, as of pandas, polars or Dask."""

    @property
    def shape(self) -> tuple[object, ...]: ...


TableLike: TypeAlias = ArrayLike | pd.DataFrame | pd.Series | Collection
Weights: TypeAlias = TableLike | None

_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)

# A message quotes so much of a cell, which is enough to search for it.
_QUOTED_CHARACTERS = 60

WEIGHTS_ARE_COUNTS = (
    "Weights count how often each row was seen: they must not all be zero, nor be "
    "normalized to sum to 1."
)


class Table(NamedTuple):
    """Numbers ``(n, p)`` of any real dtype. They may be the caller's own memory."""

    values: Array
    labels: Labels

    @property
    def is_float32(self) -> bool:
        """Whether the values are float32, in either byte order."""
        return self.values.dtype.kind == "f" and self.values.dtype.itemsize == 4


def as_array(X: Any) -> Any:
    """Return a data frame as it is, and anything else as a plain or masked array."""
    if sparse.issparse(X):
        raise TypeError(
            "Sparse input is not supported, since its zeros may or may not be data. "
            "Pass X.toarray(), or the distinct values with sample_weight."
        )
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):
        return X.to_pandas()  # An Arrow table, whose `columns` are not names.
    if np.ma.isMaskedArray(X):
        return X
    # Statically, since xarray also answers to the name of a dimension.
    if hasattr(X, "shape") and getattr_static(X, "columns", None) is not None:
        return X
    if hasattr(X, "to_frame") and getattr(getattr(X, "dtype", None), "fields", None):
        raise _nested_error(Labels.of(X, X.shape).name(0))
    try:
        array = _with_masks(X)
    except ValueError as error:
        raise ValueError(
            f"X must be a sample or a table with rows of one length ({error}). Fill "
            "short columns with NaN."
        ) from error
    if array.ndim == 0 and not _is_real(array.dtype):
        raise ValueError(
            "Expected a list, an array or a data frame of numbers, but got a "
            f"{type(X).__name__}. Convert it, or collect it if it is lazy."
        )
    return array


def _with_masks(X: Any) -> Array:
    """Convert to an array and keep any mask, which NumPy drops unless it is its own."""
    if isinstance(X, list | tuple) and _holds_masks(X):
        return np.ma.stack([_with_masks(item) for item in X])
    array = np.asarray(X)
    if _has_mask(X):
        return np.ma.array(array, mask=np.broadcast_to(X.mask, array.shape))
    return array


def _has_mask(X: Any) -> bool:
    mask = getattr(X, "mask", None)
    return isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool


def _holds_masks(items: Sequence[Any]) -> bool:
    """Tell whether nested lists hold anything with a mask."""
    # Going by the types first keeps long lists of numbers fast.
    kinds = {kind for kind in set(map(type, items)) if not issubclass(kind, Number)}
    if kinds - {list, tuple} and any(map(_has_mask, items)):
        return True
    inner = [item for item in items if isinstance(item, list | tuple)] if kinds else []
    return bool(inner) and _holds_masks(list(chain.from_iterable(inner)))


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse data that are neither a sample nor a table."""
    if len(shape) not in (1, 2):
        hint = " For stacks of samples use rmx(x, axis=...)." if shape else ""
        raise ValueError(
            f"X must be 1-D (a sample) or 2-D (a table), but it is {len(shape)}-D with "
            f"shape {shape}.{hint}"
        )
    if len(shape) == 2 and shape[1] == 0:
        raise ValueError(
            f"Found array with 0 feature(s) (shape={shape}) while a minimum of 1 is "
            "required."
        )


def read_table(X: TableLike, labels: Labels | None = None) -> Table:
    """Read a sample or a table. Messages use ``labels`` in place of its own."""
    data = as_array(X)
    check_shape(data.shape)
    labels = labels or Labels.of(X if len(data.shape) == 1 else data, data.shape)
    if isinstance(data, np.ndarray):
        table = unmasked(data[:, None] if data.ndim == 1 else data)
        if _is_real(table.dtype):
            return Table(table, labels)
        columns = list(table.T)
    elif isinstance(data, pd.DataFrame):
        if all(map(_is_real, dtypes := set(data.dtypes))):
            return Table(data.to_numpy(np.result_type(*dtypes)), labels)
        columns = [column for _, column in data.items()]
    else:
        columns = [data[name] for name in data.columns]
    parts = [
        _numbers(np.asarray(column), labels.name(j)) for j, column in enumerate(columns)
    ]
    return Table(np.stack(parts).T, labels)


def read_weights(sample_weight: Weights, rows: int) -> Array | None:
    """Read frequency weights, one for each row."""
    if sample_weight is None:
        return None
    weights = as_array(sample_weight)
    if weights.shape:
        check_one_per_row("sample_weight", weights.shape, rows)
    weights = _numbers(unmasked(weights).ravel(), "sample_weight")
    weights = np.broadcast_to(weights.astype(float, copy=False), rows)
    if not (valid := (weights >= 0) & (weights < np.inf)).all():
        raise ValueError(
            "sample_weight counts how often each row was seen, so it must be finite "
            f"and not negative; got {weights[~valid][0]:g}."
        )
    return weights


def check_one_per_row(name: str, shape: tuple[int, ...], rows: int) -> None:
    """Refuse an argument that has not one value for each row."""
    if shape != (rows,):
        raise ValueError(
            f"{name} must have one entry for each of the {rows} rows, but its shape is "
            f"{shape}."
        )


def check_counts(table: Table, weights: Array | None = None) -> None:
    """Refuse integers whose digits would be lost. As floats they are gross errors."""
    if table.values.dtype.kind in "iu":
        seen = True if weights is None else weights[:, None] > 0
        largest = table.values.max(axis=0, initial=0, where=seen).astype(np.uint64)
        if (huge := largest > np.uint64(LARGEST_COUNT)).any():
            raise huge_counts_error(table.labels, huge)


def huge_counts_error(labels: Labels, mask: Array) -> ValueError:
    """Return the error for counts that floats cannot tell apart."""
    return ValueError(
        f"Found counts beyond 2**53 in {labels.listing(mask)}, where floats are no "
        "longer whole numbers apart. Use a continuous family, such as 'normal' or "
        "'gamma'. If only a few are that large, pass the data as floats."
    )


def infinity_error(labels: Labels, mask: Array) -> ValueError:
    """Return the error for columns that hold an infinity."""
    return ValueError(
        f"Found infinity in {labels.listing(mask)}. Replace it by NaN to leave it out, "
        "or by a large finite value to have it treated as a gross error."
    )


def intervals_error(reason: str) -> ValueError:
    """Return the error for intervals where only numbers can be taken."""
    return ValueError(
        f"Found intervals, or data that are censored by row, but {reason}. Pass them "
        "to RMXEstimator in memory, as a pandas IntervalArray or CensoredData. If the "
        "limits are the same for all rows, pass numbers and use Censored(...)."
    )


def _nested_error(name: str) -> ValueError:
    return ValueError(
        f"Found several values to a row in {name}. Give each its own column, or leave "
        "that column out."
    )


def _is_real(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def unmasked(array: Array) -> Array:
    """Return a plain array, with NaN for masked entries."""
    if np.ma.isMaskedArray(array):
        wider = float if _is_real(array.dtype) else object
        filled = np.array(array, dtype=None if array.dtype.kind == "f" else wider)
        filled[np.ma.getmaskarray(array)] = np.nan
        return filled
    return np.asarray(array)


def _numbers(column: Array, name: str) -> Array:
    """Convert text and objects. Nothing is guessed: a value is a number or an error."""
    if column.ndim > 1:
        raise _nested_error(name)
    if _is_real(column.dtype):
        return column
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, as in {name}.")
    present, numbers = ~pd.isna(column), np.full(len(column), np.nan)
    numbers[present] = [_number(value, name) for value in column[present]]
    return numbers


def _number(value: Any, name: str) -> float:
    if isinstance(value, _TIMES):
        raise ValueError(
            f"Found a date or a duration, {str(value)!r}, in {name}. Leave that column "
            "out, or convert it to a number of some unit."
        )
    if isinstance(value, pd.Interval):
        raise intervals_error(f"{name} must hold numbers here")
    try:
        return float(value)
    except TypeError as error:
        raise TypeError(f"Found {shown(value)} in {name}: {error}") from error
    except (ValueError, OverflowError):
        text = str(value)[:_QUOTED_CHARACTERS]
        raise ValueError(
            f"Found {text!r} in {name}, which is not a number. {_advice(text)}"
        ) from None


def _advice(text: str) -> str:
    """Return the likeliest remedy for a cell that is not a number."""
    if re.search(r"[;|\t]|\d +-?\d+(\.\d*)?( |$)", text):
        return "If that separates columns, pass it to pandas.read_csv as sep."
    if text.lstrip().startswith(("<", ">", "≤", "≥")):
        return (
            "Leaving out censored values biases a fit. Pass the column through "
            "as_intervals, or replace them by their limit and use Censored(...)."
        )
    if "," in text and any(character.isdigit() for character in text):
        return "For such numbers, pass decimal=',' or thousands=',' to pandas.read_csv."
    return (
        "If it marks a missing value, replace it by NaN (na_values in "
        "pandas.read_csv). If it is a heading, skip the rows above it (skiprows). "
        "Leave out columns of text and dates."
    )
