"""From the labels in ``by`` to groups of rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skrobust._batches import Runner
from skrobust._typing import Array
from skrobust.data._groups import GroupedSample, sort_into
from skrobust.data._intervals import IntervalSample, WithIntervals
from skrobust.data._labels import Labels
from skrobust.data._sample import Sample
from skrobust.inputs._frames import as_frame
from skrobust.inputs._intervals import Intervals
from skrobust.inputs._tables import TableLike, as_array, check_one_per_row


class Grouped(NamedTuple):
    """One sample, to be fitted as a table with a column for each group."""

    values: Any  # as the user gave them
    columns: Array  # of each value, or -1 for none
    labels: Labels

    @property
    def shape(self) -> tuple[float, int]:
        """That of the table, whose columns have no common length."""
        return np.nan, self.labels.width

    def split(
        self,
        data: Intervals,
        weights: Array | None,
        entries: Array | None,
        runner: Runner,
    ) -> Sample:
        """Return the sample of that table, from the values as they were read."""
        order, sizes = sort_into(self.columns, self.labels.width)
        starts, values = sizes.cumsum() - sizes, data.table.values[order, 0]
        sample = GroupedSample(values, _rows(weights, order), starts, sizes, runner)
        if not data.ends:
            return sample
        low, high = data.ends[0]
        intervals = {
            j: IntervalSample.of(
                low[rows], high[rows], _rows(weights, rows), _rows(entries, rows)
            )
            for j, rows in enumerate(np.split(order, starts[1:]))
        }
        return WithIntervals(sample, intervals)


def _rows(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def number_groups(keys: pd.DataFrame) -> tuple[Array, pd.Index]:
    """Return each row's group, or -1 if a label is missing, and the sorted labels."""
    columns = [column.reset_index(drop=True) for _, column in keys.items()]
    grouped = pd.Series(np.zeros(len(keys))).groupby(columns, observed=True)
    names = grouped.size().index.set_names(list(keys.columns))
    return grouped.ngroup().fillna(-1).to_numpy(np.intp), names


def read_groups(X: TableLike, by: TableLike) -> Grouped:
    """Read the labels of a sample's values, which are in memory."""
    if isinstance(X, stats.CensoredData):
        raise ValueError(
            "CensoredData sorts its rows by their kind of censoring, so by cannot be "
            "matched to them. Pass as_intervals(values, observed) instead."
        )
    if isinstance(by, str):
        raise ValueError(
            f"by takes a label for each value, such as table[{by!r}], and not a name."
        )
    if isinstance(by, list) and by and isinstance(by[0], pd.Series):
        raise ValueError(
            "To group by several columns, pass them as one table, such as "
            "by=table[['site', 'year']], and not as a list."
        )
    shape = as_array(X).shape
    if shape[1:] not in ((), (1,)):
        raise ValueError(
            f"With by, X must be one sample, but its shape is {shape}. Fit one column "
            "at a time."
        )
    by = (
        pd.Series(by)
        if isinstance(by, list | tuple | pd.Index | pd.Categorical)
        else by
    )
    keys, labels = as_frame(by)
    check_one_per_row("by", (len(keys),), shape[0])
    columns, names = number_groups(keys)
    if not len(names):
        raise ValueError("by has no label that is not missing.")
    if names.dtype == object and any(isinstance(name, str) for name in names):
        names = names.map(str)  # scikit-learn refuses names that are partly text.
    levels = labels.names or [None] * labels.width
    return Grouped(X, columns, Labels(len(names), False, names.tolist(), levels))
