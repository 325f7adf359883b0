"""Event flags and text such as "<0.5", as pandas intervals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._labels import Labels, shown
from skrobust.inputs._dask import is_dask
from skrobust.inputs._tables import (
    TableLike,
    as_array,
    check_one_per_row,
    infinity_error,
    read_table,
)

_LIMIT = re.compile(r"\s*(<=|>=|[<>≤≥])(.*)", re.DOTALL)
_PLAIN_SIGNS = {"≤": "<=", "≥": ">="}


def as_intervals(values: TableLike, observed: TableLike | None = None) -> pd.Series:
    """Turn times with event flags, or readings such as ``"<0.5"``, into intervals.

    The estimators take the result as censored data.

    Parameters
    ----------
    values : array-like of shape (n,)
        Numbers or text. Text that starts with ``<``, ``<=``, ``>`` or ``>=`` is a
        limit. Missing values and blank text stay missing.
    observed : array-like of shape (n,), optional
        True or 1 where the value was seen, as for a failure. False or 0 means "larger
        than this", as for a unit that is still running. For other codes, pass a
        comparison such as ``status == 2``.

    Returns
    -------
    Series of intervals
        In the order of ``values``, with its index and its name. Equal ends are an exact
        value, and an infinite end is censoring on that side.

    Examples
    --------
    >>> from skrobust import as_intervals
    >>> as_intervals([120, 300], observed=[True, False]).astype(str).tolist()
    ['(120.0, 120.0]', '(300.0, inf]']
    >>> as_intervals(["<0.5", "1.2", "> 40"]).astype(str).tolist()
    ['(-inf, 0.5)', '(1.2, 1.2)', '(40.0, inf)']
    """
    if is_dask(values) or is_dask(observed):
        raise ValueError("Intervals must be in memory. Compute the columns first.")
    numbers, signs = _read_values(values)
    if observed is not None:
        _check_same_order(values, observed)
        running = _read_censored(observed, np.isnan(numbers))
        if (clash := running & np.isin(signs, ["<", "<="])).any():
            raise ValueError(
                f"Row {clash.argmax()} of values is an upper limit, but a false "
                "observed means 'larger than this'. Leave observed out for such text."
            )
        signs = np.where(running & (signs == ""), ">", signs)
    index = values.index if isinstance(values, pd.Series) else None
    name = getattr(values, "name", None)
    return pd.Series(_intervals(numbers, signs), index=index, name=name)


def _read_values(values: Any) -> tuple[Array, Array]:
    """Return the numbers, and the sign before each, which is "" for an exact one."""
    # Among text in a list, NumPy would turn None and NaN into text too.
    listed = isinstance(values, list | tuple) and str in set(map(type, values))
    data = np.array(values, dtype=object) if listed else as_array(values)
    if len(data.shape) != 1:
        raise ValueError(
            f"values must be one column, but its shape is {data.shape}. For a table, "
            "use table.apply(as_intervals)."
        )
    signs = np.full(len(data), "", dtype="U2")
    if data.dtype.kind in "OUT":
        data = data.astype(object)
        for i, value in enumerate(data):
            if isinstance(value, str):
                signs[i], data[i] = _read_text(value)
    labels = Labels(1, True, ["values"])
    numbers = read_table(data, labels).values[:, 0].astype(float)
    if np.isinf(numbers).any():
        raise infinity_error(labels, np.ones(1, dtype=bool))
    return numbers, signs


def _read_text(text: str) -> tuple[str, float]:
    """Return the sign and the number of one cell."""
    if not text.strip():
        return "", np.nan
    sign, number = limit.groups() if (limit := _LIMIT.match(text)) else ("", text)
    try:
        return _PLAIN_SIGNS.get(sign, sign), float(number)
    except ValueError:
        raise ValueError(
            f"Found {shown(text)} in values, which is not a number or a limit. Write "
            "numbers without commas or units. If it means 'not detected', write the "
            "limit, as in '<0.5': leaving such rows out biases a fit. If it marks a "
            "missing value, replace it by NaN."
        ) from None


def _check_same_order(values: object, observed: object) -> None:
    if not (isinstance(values, pd.Series) and isinstance(observed, pd.Series)):
        return
    first, second = values.index, observed.index
    if (
        not first.equals(second)
        and len(first) == len(second) == first.isin(second).sum()
    ):
        raise ValueError(
            "values and observed have the same rows in different orders. Pass "
            "observed.loc[values.index], or to match by position observed.to_numpy()."
        )


def _read_censored(observed: Any, absent: Array) -> Array:
    """Tell which flags are false. Only rows whose value is ``absent`` may lack one."""
    data = as_array(observed)
    check_one_per_row("observed", data.shape, len(absent))
    flags = pd.Series(data)[~absent]
    if lacking := flags.isna().sum():
        raise ValueError(
            f"observed is missing in {lacking} rows. Drop them, or fill in False if "
            "their event has not happened."
        )
    codes = flags.drop_duplicates().tolist()
    if not all(code in (0, 1) for code in codes):
        raise ValueError(
            "observed must hold two values only, True or 1 for an event and False or 0 "
            f"for a censored row; got the codes {shown(codes[:6])}. Pass a comparison "
            "with the code of the event, such as status == 2 for R's codes 1 and 2."
        )
    censored = np.zeros(len(absent), dtype=bool)
    censored[~absent] = flags == 0
    return censored


def _intervals(numbers: Array, signs: Array) -> Any:
    """Return an IntervalArray, closed as the signs say. That matters for counts."""
    used, missing = set(signs), np.isnan(numbers)
    closed_left, closed_right = ">=" in used and ">" not in used, "<" not in used
    # All rows are closed alike, so one of another kind moves its end by one float.
    lows = np.where((signs == ">=") & (not closed_left), just_below(numbers), numbers)
    above = np.nextafter(numbers, np.inf)
    highs = np.where((signs == "<=") & (not closed_right), above, numbers)
    lows[np.isin(signs, ["<", "<="]) & ~missing] = -np.inf
    highs[np.isin(signs, [">", ">="]) & ~missing] = np.inf
    closed: Any = ("neither", "right", "left", "both")[2 * closed_left + closed_right]
    return pd.arrays.IntervalArray.from_arrays(lows, highs, closed=closed)
