"""A fit for each group of rows in each column.

Each pair of a column and a group is one column of a long table, which takes the same
path as any other.
"""

from collections.abc import Hashable, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrobust._typing import Arguments, Array
from skrobust.data._labels import Labels, shown
from skrobust.estimators._path import fit_columns
from skrobust.inputs._groups import Grouped, number_groups
from skrobust.inputs._raw import Schema
from skrobust.inputs._tables import Table
from skrobust.univariate._result import Result

# Fewer values say too little of a group's tails, and it is judged by the whole table.
LEAST_VALUES = 20
# The group of the rows that have none, and the key of the whole table's relations.
NO_GROUP = -1


class Groups(NamedTuple):
    """The groups of the training rows, and which of them have a fit of their own."""

    keys: list[Hashable]
    # (groups + 1, p): the column of the long table, or -1. The last is for no group.
    columns: Array

    @classmethod
    def of(
        cls, values: Array, keys: pd.DataFrame, weights: Array | None
    ) -> tuple["Groups", Array]:
        """Count each group's values in each column. Also return each row's group."""
        rows, names = number_groups(keys)
        weights = np.where(rows < 0, 0.0, 1.0 if weights is None else weights)
        sizes = np.array(
            [
                np.bincount(rows.clip(0), weights * ~np.isnan(x), len(names) + 1)
                for x in values.T
            ]
        ).T
        # The longest come first, so that neighbors need little padding.
        ranks = np.argsort(np.argsort(-sizes, axis=None, kind="stable"))
        columns = np.where(sizes >= LEAST_VALUES, ranks.reshape(sizes.shape), -1)
        return cls(names.tolist(), columns), rows

    def of_rows(self, keys: pd.DataFrame, schema: Schema) -> Array:
        """Return the group of each row, or none for one that is new or missing."""
        rows, names = number_groups(keys)
        new = names.tolist()
        if new and self.keys:
            _check_kinds(self.keys[0], new[0], schema)
        known = {key: group for group, key in enumerate(self.keys)}
        return np.array([*(known.get(key, NO_GROUP) for key in new), NO_GROUP])[rows]


def rows_by_group(groups: Array) -> dict[Any, Array]:
    """Return the positions of each group's rows."""
    return dict(pd.Series(groups).groupby(groups).indices)


def _check_kinds(old: Any, new: Any, schema: Schema) -> None:
    """Refuse labels of another type, all of which would pass for new groups."""

    def kind(label: object) -> type:
        return next((t for t in (str, Number) if isinstance(label, t)), type(label))

    pairs = zip(old, new, strict=True) if len(schema.keys) > 1 else [(old, new)]
    for j, (before, now) in zip(schema.keys, pairs, strict=True):
        if kind(before) is not kind(now):
            raise ValueError(
                f"X has labels such as {shown(now)} in {schema.labels.name(j)}, where "
                f"the fit had {shown(before)}. Give it the dtype that it had then."
            )


def long_table(
    table: Table, groups: Groups, rows: Array, weights: Array | None
) -> tuple[Grouped, Array | None]:
    """Return the cells as one sample in groups, with their weights."""
    names = table.labels.names or range(table.labels.width)
    pairs = np.argwhere(groups.columns >= 0)
    pairs = pairs[np.argsort(groups.columns[groups.columns >= 0])].tolist()
    labels = Labels(len(pairs), False, [(names[j], groups.keys[g]) for g, j in pairs])
    cells = table.values.ravel()
    columns = np.where(np.isnan(cells), -1, groups.columns[rows].ravel())
    repeated = None if weights is None else weights.repeat(table.labels.width)
    return Grouped(cells, columns, labels), repeated


def fit_groups(data: Grouped, weights: Array | None, given: Arguments) -> Result:
    """Fit the long table. A family that is given for a column holds for its groups."""
    if isinstance(family := given["family"], Mapping | pd.Series):
        pairs: Any = data.labels.names
        by_pair = {pair: family[pair[0]] for pair in pairs if pair[0] in family}
        given = {**given, "family": by_pair}
    return fit_columns(
        data, weights, given, diagnose=True, for_cells=True, cniper=False
    )
