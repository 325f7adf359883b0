"""Fit a screen: the whole table, then its groups, then the relations of its columns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from skrobust._numerics import quiet
from skrobust._typing import Arguments, Array
from skrobust._warn import held_warnings, warn
from skrobust.estimators._path import fit_columns
from skrobust.inputs._dask import in_memory, is_dask, sample_rows
from skrobust.inputs._raw import Batch, Schema, find_schema, read_batch, read_for_fit
from skrobust.inputs._tables import Table, TableLike, Weights, read_weights
from skrobust.outliers._bounds import cell_rate, fit_bounds
from skrobust.outliers._groups import (
    LEAST_VALUES,
    NO_GROUP,
    Groups,
    fit_groups,
    long_table,
    rows_by_group,
)
from skrobust.outliers._related import (
    MOST_COLUMNS,
    Relations,
    fit_relations,
    least_rows,
    rows_to_fit,
)
from skrobust.outliers._screen import ColumnFits, Screen

# Groups in Dask are fitted to a sample of so many cells, which take 64 MB.
_SAMPLED_CELLS = 2**23
# Warnings about the whole table's fit are dropped if it judges at most this share of
# the rows, since the groups' own fits judge the rest.
_FEW_UNGROUPED = 0.1
# If a group's fit flags over this share more of it than the whole table's fit does,
# those values are taken for a subgroup and not for errors.
_MOST_ERRORS = 0.1
# The level of the binomial test of that share.
_MIXED_LEVEL = 0.01
# A smaller group cannot tell its own correlations, and takes those of the whole table.
_LEAST_RELATED_ROWS = 50


@quiet
def fit_screen(
    X: TableLike, weights: Weights, given: Arguments, *, raw: bool, cniper: bool
) -> Screen:
    """Fit a table with the detector's arguments ``given``.

    A ``raw`` table may hold more than finite numbers.
    """
    schema = _read_schema(X, given, raw)
    numbers, batch = read_for_fit(schema, X)
    with held_warnings() as doubts:
        result = fit_columns(
            numbers, weights, given, diagnose=True, for_cells=True, cniper=cniper
        )
        rate = cell_rate(result, given["alpha"])
        whole = ColumnFits(result, fit_bounds(result, rate, numbers, weights, "flag"))
    screen, ungrouped = Screen(schema, rate, whole), 1.0

    if schema.keys or given["related"]:
        table, keys, counts = _training_rows(schema, X, weights, batch)
        rows = np.full(len(keys), NO_GROUP)
        if schema.keys:
            groups, rows = Groups.of(table.values, keys, counts)
            by_group = _fit_groups(table, groups, rows, counts, given, rate)
            screen = replace(screen, groups=groups, by_group=by_group)
            screen = _without_mixed_groups(screen, table.values, rows, counts)
            ungrouped = float(np.mean(groups.columns.max(axis=1)[rows] < 0))
        if given["related"]:
            ordinary = screen.band(table.values, rows).ordinary
            screen = replace(screen, relations=_fit_relations(ordinary, rows, counts))

    if ungrouped > _FEW_UNGROUPED:
        for message, category in doubts.items():
            warn(message, category)
    return screen


def _read_schema(X: TableLike, given: Arguments, raw: bool) -> Schema:
    """Check ``by`` and ``related`` against the table, before anything is fitted."""
    family, related = given["family"], given["related"]
    if not isinstance(related, bool | np.bool_):
        raise ValueError(f"related must be True or False; got {related!r}.")
    named = list(family.keys()) if isinstance(family, Mapping | pd.Series) else []
    schema = find_schema(X, given["by"], named, raw=raw)
    if related and len(schema.numbers) > MOST_COLUMNS:
        raise ValueError(
            f"related=True takes at most {MOST_COLUMNS} columns of numbers, but X has "
            f"{len(schema.numbers)}. Screen the columns that belong together, one set "
            "at a time."
        )
    return schema


def _training_rows(
    schema: Schema, X: TableLike, weights: Weights, batch: Batch | None
) -> tuple[Table, pd.DataFrame, Array | None]:
    """Return the finite numbers, the groups' labels and the weights, in memory."""
    if is_dask(X):
        most = rows_to_fit(len(schema.numbers))
        if schema.keys:
            most = _SAMPLED_CELLS // schema.labels.width
        X, weights = sample_rows(X, weights, most)
    (values, labels), keys, _ = batch or read_batch(schema, X)
    finite = np.where(np.isinf(values), np.nan, values)
    return Table(finite, labels), keys, read_weights(in_memory(weights)[0], len(values))


def _fit_groups(
    table: Table,
    groups: Groups,
    rows: Array,
    weights: Array | None,
    given: Arguments,
    rate: float,
) -> ColumnFits | None:
    if (groups.columns < 0).all():
        warn(
            f"No group has {LEAST_VALUES} values in a column, so all rows were judged "
            "by the whole table. Pass columns with fewer labels as by."
        )
        return None
    cells, weights = long_table(table, groups, rows, weights)
    result = fit_groups(cells, weights, given)
    return ColumnFits(result, fit_bounds(result, rate, cells, weights, "flag"))


def _without_mixed_groups(
    screen: Screen, x: Array, rows: Array, weights: Array | None
) -> Screen:
    """Leave a group to the whole table where its own fit flags far more of it."""
    if not (screen.groups and screen.by_group):
        return screen
    own, whole = screen.band(x, rows), screen.band(x, np.full(len(x), NO_GROUP))
    labels, fitted = screen.by_group.result.labels, own.columns >= 0

    def count(cells: Array) -> Array:
        seen = cells if weights is None else cells * weights[:, None]
        return np.bincount(own.columns[fitted], seen[fitted], labels.width)

    sizes, added = count(~np.isnan(x)), count(own.outside) - count(whole.outside)
    mixed = added > stats.binom.isf(_MIXED_LEVEL, sizes.round(), _MOST_ERRORS)
    if not mixed.any():
        return screen
    where = labels.listing(mixed, lambda j: f"{added[j] / sizes[j]:.0%}")
    warn(
        f"Many values of {where} lie apart from the rest of their group, but are usual "
        "in the table. They were taken for a subgroup, and the whole table judged "
        "these groups. If another column tells the subgroups apart, add it to by."
    )
    columns = np.where(mixed[screen.groups.columns], -1, screen.groups.columns)
    return replace(screen, groups=screen.groups._replace(columns=columns))


def _fit_relations(
    x: Array, groups: Array, weights: Array | None
) -> dict[int, Relations]:
    """Fit the whole table, and each group that is large enough."""
    weights = np.ones(len(x)) if weights is None else weights
    most = rows_to_fit(x.shape[1])
    members = rows_by_group(groups) | {NO_GROUP: np.arange(len(x))}
    fits = {
        int(group): fit_relations(x[rows[_draw(weights[rows], most)]])
        for group, rows in members.items()
        if group == NO_GROUP or weights[rows].sum() >= _LEAST_RELATED_ROWS
    }
    if not fits[NO_GROUP]:
        least = least_rows(x.shape[1])
        warn(
            "related=True had no effect, and each cell was judged by its column alone. "
            f"It needs two columns with {least} values, of which one is a quantity."
        )
    return {group: fit for group, fit in fits.items() if fit}


def _draw(weights: Array, most: int) -> Array:
    """Return each row as often as it was seen, or a stratified sample of those."""
    cumulative = weights.cumsum()
    count = min(round(cumulative[-1]), most)
    offsets = np.random.default_rng(0).random(count)
    return cumulative.searchsorted(
        (np.arange(count) + offsets) * (cumulative[-1] / count)
    )
