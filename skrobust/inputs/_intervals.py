"""Data that are censored by row: SciPy's ``CensoredData``, and pandas intervals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._labels import Labels
from skrobust.inputs._dask import is_dask
from skrobust.inputs._tables import (
    Table,
    as_array,
    check_one_per_row,
    intervals_error,
    read_table,
)

# Objects are looked at this far. An interval further on gets an error that says so.
_PROBED = 1000
# By default, pandas.cut rounds the labels of its bins to so many decimals or more.
_CUT_PRECISION = 3


class Intervals(NamedTuple):
    """A table, and the ends ``(2, n)`` of its columns that hold any intervals.

    These are open below and closed above. Equal ends are an exact value, which also
    stands in the table.
    """

    table: Table
    ends: dict[int, Array]


def has_intervals(X: Any) -> bool:
    """Tell whether data in memory hold intervals, or by their dtypes data in Dask."""
    if isinstance(X, stats.CensoredData):
        return True
    if isinstance(X, list | tuple):
        return any(isinstance(item, pd.Interval) for item in X[:_PROBED])
    if isinstance(X, np.ndarray):
        return X.dtype == object and has_intervals(list(X.flat[:_PROBED]))
    if isinstance(X, pd.DataFrame):
        others = [j for j, dtype in enumerate(X.dtypes) if dtype.kind == "O"]
        return any(has_intervals(X.iloc[:, j]) for j in others)
    if isinstance(X, pd.Series) and X.dtype == object:
        return has_intervals(X.dropna().to_numpy())
    if hasattr(X, "dtype"):
        dtypes = [X.dtype]
    else:  # Other frames hold no intervals, and a lazy one warns if it is asked.
        dtypes = getattr(X, "dtypes", []) if is_dask(X) else []
    return any(
        isinstance(
            getattr(getattr(dtype, "categories", None), "dtype", dtype),
            pd.IntervalDtype,
        )
        for dtype in dtypes
    )


def refuse_intervals(X: Any, reason: str) -> None:
    """Raise at once for intervals where only numbers can be taken."""
    if has_intervals(X):
        raise intervals_error(reason)


def read_intervals(X: Any, *, by_position: bool) -> Intervals:
    """Read such data. With ``by_position``, weights are to be matched to their rows."""
    if isinstance(X, stats.CensoredData):
        ends = {0: _censored_ends(X, by_position)}
        frame, labels = pd.DataFrame({0: ends[0][0]}), Labels(1, True)
    else:
        data = (
            X
            if isinstance(X, pd.Series | pd.DataFrame)
            else (pd.DataFrame if np.ndim(X) == 2 else pd.Series)(X)
        )
        labels = Labels.of(X if hasattr(X, "iloc") else None, data.shape)
        frame = pd.DataFrame(data).set_axis(range(labels.width), axis=1)
        ends = {j: _pandas_ends(frame[j]) for j in frame if has_intervals(frame[j])}
    frame = frame.copy(deep=False)
    for j, (low, high) in ends.items():
        frame[j] = np.where(low == high, low, np.nan)
    wide = {j: both for j, both in ends.items() if (both[0] < both[1]).any()}
    return Intervals(read_table(frame, labels), wide)


def read_entry(entry: Any, X: Any, intervals: Intervals) -> Array:
    """Read the entry of each row, and refuse values that could not have been seen."""
    (values, labels), ends = intervals
    if isinstance(X, stats.CensoredData) and np.ndim(entry):
        _censored_ends(X, by_position=True)
    data = as_array(entry.compute() if is_dask(entry) else entry)
    if data.shape:
        check_one_per_row("entry", data.shape, len(values))
    column = read_table(data.reshape(-1), Labels(1, True, ["entry"])).values[:, 0]
    column = np.broadcast_to(column.astype(float), len(values))
    for j in range(labels.width):
        lows, highs = ends.get(j, (values[:, j], values[:, j]))
        if (unknown := np.isnan(column) & ~np.isnan(lows)).any():
            raise ValueError(
                f"entry is missing in {unknown.sum()} rows. Drop them, or for a row "
                "that was observed from the beginning give 0 or -inf."
            )
        # A row that is open above was last seen at its lower end.
        last = np.where(highs < np.inf, highs, np.nextafter(lows, np.inf))
        if (early := (last < column) & (last > np.nextafter(-np.inf, 0))).any():
            i = early.argmax()
            raise ValueError(
                f"{early.sum()} values of {labels.name(j)} lie below their entry, such "
                f"as {last[i]:.12g} in row {i}, which entered at {column[i]:.12g}. "
                "Count both from the same origin: pass the age at the end, and not the "
                "time since entry, or the whole loss, and not its part above the "
                "deductible."
            )
    return column


def check_unused_y(X: Any, y: Any) -> None:
    """Warn if one column of numbers comes with what looks like flags of events."""
    if y is None or is_dask(y) or has_intervals(X):
        return
    flags = np.asarray(y)
    one_column = flags.ndim and flags.size == len(flags)
    if one_column and pd.Series(flags.ravel()).astype(str).nunique() == 2:
        warn(
            "y is ignored, but it has two values, as flags of events do. If it tells "
            "which values are censored, this fit is wrong, since it takes them all for "
            "exact. Call fit(as_intervals(X, y)) instead."
        )


def _check_bins(categories: Any, rows: int) -> None:
    """Warn of equal bins whose labels ``pandas.cut`` has rounded, if that matters."""
    if not isinstance(categories, pd.IntervalIndex) or categories.left.dtype != float:
        return
    widths = categories.length.to_numpy()[1:]  # The first bin is widened on purpose.
    if len(widths) < 2 or not np.isfinite(widths).all():
        return
    # Rounding to a digit leaves widths that differ by one unit of it.
    unit = np.ptp(widths)
    digits = -np.log10(max(unit, 1e-300))
    rounded = abs(digits - round(digits)) < 1e-3 and round(digits) >= _CUT_PRECISION
    if rounded and unit > np.median(widths) / np.sqrt(rows):
        warn(
            f"The widths of the bins differ by {unit:.1g}, as they do if pandas.cut "
            "has rounded their labels. That would shift the fit by more than its "
            "standard error. Pass precision=12 to pandas.cut, or give it the edges."
        )


def _censored_ends(data: Any, by_position: bool) -> Array:
    """Read the private members of ``CensoredData``, which has no public ones."""
    exact, left, right = data._uncensored, data._left, data._right
    kinds = [
        np.array([exact, exact]),
        np.array([np.full(len(left), -np.inf), left]),
        np.array([right, np.full(len(right), np.inf)]),
        data._interval.T,
    ]
    if by_position and sum(kind.size > 0 for kind in kinds) > 1:
        raise ValueError(
            "CensoredData sorts its rows by their kind of censoring, so entry and "
            "sample_weight cannot be matched to them. Pass as_intervals(values, "
            "observed) or pandas.arrays.IntervalArray.from_arrays(lower, upper)."
        )
    return np.hstack(kinds).astype(float)


def _pandas_ends(column: pd.Series) -> Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        _check_bins(column.cat.categories, len(column))
        ends = _pandas_ends(pd.Series(column.cat.categories))
        return np.c_[ends, [np.nan, np.nan]][:, column.cat.codes]
    if isinstance(column.dtype, pd.IntervalDtype):
        intervals: Any = column.array
        sides = pd.DataFrame({0: intervals.left, 1: intervals.right})
        closed = np.array([[intervals.closed_left], [intervals.closed_right]])
    else:  # Objects, among which plain numbers are exact values.
        rows = [
            (v.left, v.right, v.closed_left, v.closed_right)
            if isinstance(v, pd.Interval)
            else (v, v, True, True)
            for v in column
        ]
        sides = pd.DataFrame([row[:2] for row in rows])
        closed = np.array([row[2:] for row in rows]).T
    ends = read_table(
        sides, Labels(2, False, ["left end", "right end"])
    ).values.T.astype(float)
    # Which ends belong to an interval matters for counts and other atoms.
    shifted = (closed == [[True], [False]]) & np.isfinite(ends) & (ends[0] < ends[1])
    return np.where(shifted, just_below(ends), ends)
