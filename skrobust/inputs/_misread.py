"""Notice tables that pandas read with the wrong separator, decimal mark or header.

When rows have more commas than the header, ``read_csv`` silently moves the leading
fields into the index. What is left in the column may be the digits after a decimal
comma, or the last column of a table below a title: numbers, but not the data.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skrobust._warn import warn
from skrobust.data._labels import Labels, shown
from skrobust.inputs._notation import Cells

# A title takes fewer rows than this, and so many show how a file was split.
HEAD_ROWS = 20
# Names hold spaces too, so there it takes two or more to separate columns.
_SEPARATORS = re.compile(r"[;|\t]|  ")
# An index of the digits before a comma has at least this share of repeats that differ
# in their values. That of a resampled frame has none.
_LEAST_CLASHES = 0.25
# The index of stacked frames counts upwards in more than this share of its rows.
_MOST_COUNTING = 0.5


def check_header(head: pd.DataFrame, labels: Labels, numbers: Sequence[int]) -> None:
    """Refuse a table whose first rows show that it was not split, or has a title."""
    for j, name in enumerate(labels.names or ()):
        if isinstance(name, str) and _SEPARATORS.search(name):
            _check_split(name, head.iloc[:, j], alone=labels.width == 1)
    # pandas makes up names for the columns beside a title, or an index of them.
    made_up = any(str(name).startswith("Unnamed: ") for name in labels.names or ())
    moved = not (any(head.index.names) or head.index.dtype.kind in "iuM")
    if numbers and (made_up or (moved and not labels.single and labels.width == 1)):
        _check_title(head.iloc[:, list(numbers)], labels.name(numbers[0]))


def _check_split(name: str, head: pd.Series, *, alone: bool) -> None:
    """Refuse a column whose rows hold the separator that its name holds."""
    separator = _SEPARATORS.findall(name)[0]
    # Of a lone column, the leading fields may be in the index.
    head = head.dropna()
    rows = (
        head.reset_index(name=0, allow_duplicates=True) if alone else head.to_frame()
    ).to_numpy()
    holding = sum(any(separator in str(field) for field in row) for row in rows)
    if 2 * holding > len(rows):
        column = (
            f"The only column, {shown(name)}," if alone else f"Column {shown(name)}"
        )
        raise ValueError(
            f"{column} seems to be several that were read with the wrong separator. "
            "Pass sep and decimal to pandas.read_csv, or rename the column."
        )


def _check_title(head: pd.DataFrame, name: str) -> None:
    """Refuse columns of numbers that have a row of words above their first number."""
    words, started = np.zeros((2, *head.shape), dtype=bool)
    for j in range(head.shape[1]):
        cells = Cells.of(head.iloc[:, j])
        words[:, j] = cells.by_row(cells.words(cells.readable), False)
        started[:, j] = cells.by_row(cells.readable, False).cumsum() > 0
    if len(rows := np.flatnonzero((words & ~started).all(axis=1))):
        raise ValueError(
            f"Found {shown(head.iloc[rows[-1], 0])} above the numbers in {name}, so "
            "the file seems to have a title above its header, or a row of units below "
            "it. Pass skiprows to pandas.read_csv."
        )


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
    check_header(X.iloc[:HEAD_ROWS].to_frame(), Labels.of(X, X.shape), [])
    if discrete or name is None or index.dtype.kind != "i" or values.dtype.kind != "i":
        return
    # Resampled frames repeat whole rows, and the index of stacked ones counts upwards.
    clashes = len(pd.MultiIndex.from_arrays([index, values]).unique()) - index.nunique()
    counting = np.count_nonzero(np.diff(index) == 1)
    if (
        clashes > _LEAST_CLASHES * len(X)
        and counting < _MOST_COUNTING * len(X)
        and values.min() >= 0
    ):
        warn(
            f"Column {shown(name)} may hold only the digits after a decimal comma, "
            f"such as {index[0]},{values[0]}, with the rest in the index. If so, pass "
            "sep=';' and decimal=',' to pandas.read_csv. If not, reset the index."
        )
