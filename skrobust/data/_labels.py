"""The names of a table's columns, in results and in messages."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrobust._typing import Array

# A message names so many columns, and counts the rest.
_MOST_NAMED = 5
# Enough to tell any real name, and few enough to keep a message readable.
_MOST_CHARACTERS = 120


def shown(value: object) -> str:
    """Return the ``repr`` for a message, without the middle of a long one."""
    text, half = repr(value), _MOST_CHARACTERS // 2
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:half]}...{text[-half:]}"


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Keep indexes of strings, which take a third as long to build as a small fit."""
    return pd.Index(names)


class Labels(NamedTuple):
    """The layout of the input."""

    width: int
    single: bool  # one sample, not a table
    names: list[Hashable] | None = None
    levels: list[Hashable] | None = None  # the names of a pandas column index

    @classmethod
    def of(cls, X: Any, shape: Sequence[int]) -> "Labels":
        """Read the labels of 1-D or 2-D data."""
        if len(shape) == 1:
            name = getattr(X, "name", None) if hasattr(X, "to_frame") else None
            return cls(1, True, None if name in (None, "") else [name])
        columns = getattr(X, "columns", None)
        if isinstance(columns, pd.Index):
            return cls(shape[1], False, columns.tolist(), list(columns.names))
        return cls(shape[1], False, None if columns is None else list(columns))

    @property
    def columns(self) -> pd.Index:
        """The index of results that have a row for each column."""
        if self.names is None:
            return pd.RangeIndex(self.width)
        index = pd.Index(self.names)
        return (
            index.set_names(self.levels)
            if index.nlevels == len(self.levels or ())
            else index
        )

    def select(self, columns: Array) -> "Labels":
        """Return the labels of some columns, which keep their names in messages."""
        if len(columns) == self.width:
            return self
        names = self.names or range(self.width)
        return Labels(len(columns), False, [names[j] for j in columns], self.levels)

    def name(self, j: int) -> str:
        """Return what a message calls one column."""
        if self.names is not None:
            return f"column {shown(self.names[j])}"
        return "the sample" if self.single else f"column {j}"

    def listing(self, mask: Array, details: Callable[[int], str] | None = None) -> str:
        """Name the first few columns of a mask, each with ``details(j)`` if given."""
        columns = np.flatnonzero(mask)
        parts = [
            self.name(j) + (f" ({details(j)})" if details else "")
            for j in columns[:_MOST_NAMED]
        ]
        rest = len(columns) - _MOST_NAMED
        return ", ".join(parts) + (
            f" and {rest} more ({len(columns)} columns)" if rest > 0 else ""
        )

    def shaped(self, values: Array) -> Any:
        """Return a copy of per-column results, without that axis for one sample."""
        if self.single and values.ndim == 1:
            return float(values[0])
        return np.array(values[0] if self.single else values)

    def by_parameter(self, values: Array, names: list[str]) -> pd.Series | pd.DataFrame:
        """Label a copy of ``(p, K)`` values."""
        index = _index(tuple(names)).view()
        if self.single:
            return pd.Series(values[0], index=index, copy=True)
        return pd.DataFrame(values, index=self.columns, columns=index, copy=True)

    def intervals(self, values: Array, keys: pd.Index) -> pd.DataFrame:
        """Label estimates with their bounds, ``(p, 3, len(keys))``."""
        index = keys
        if not self.single:
            outer = self.columns.repeat(len(keys))
            levels = [outer.get_level_values(i) for i in range(outer.nlevels)]
            names = ["column"] if outer.names == [None] else outer.names
            index = pd.MultiIndex.from_arrays(
                [*levels, np.tile(keys, self.width)], names=[*names, keys.name]
            )
        return pd.DataFrame(
            values.swapaxes(1, 2).reshape(-1, 3), index, ["estimate", "lower", "upper"]
        )
