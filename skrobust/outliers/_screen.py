"""A fitted screen for raw tables, behind both the detector and ``find_outliers``.

A cell is judged by the fit of its column, in its group if that has one, and perhaps by
the rest of its row. Its p-value is the smaller of the two, and the range that passes
is where both exceed the rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skrobust._batches import slices
from skrobust._numerics import quiet
from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._groups import padded_blocks, padded_places, sort_into
from skrobust.inputs._cells import reduce_cells
from skrobust.inputs._dask import is_dask, map_blocks
from skrobust.inputs._partitions import is_frame
from skrobust.inputs._raw import Schema, check_columns, read_batch
from skrobust.inputs._strays import Strays, report_strays
from skrobust.inputs._tables import Table, TableLike, infinity_error
from skrobust.outliers._bounds import ToFitted, cell_logs
from skrobust.outliers._groups import NO_GROUP, Groups, rows_by_group
from skrobust.outliers._related import CellLaws, Relations
from skrobust.univariate._result import Result

# Rows are judged in bands of 8 MB, of which a dozen copies are alive at once.
_BAND_CELLS = 2**20
# P-values are computed in blocks that stay near the processor.
_BLOCK_CELLS = 2**16

# The columns that define groups. A table of nothing but numbers has none.
Keys: TypeAlias = pd.DataFrame | None


class ColumnFits(NamedTuple):
    """The fit of some columns, and the range that passes in each."""

    result: Result
    bounds: Array
    to_fitted: ToFitted | None = None  # only for a pickle of version 2

    @property
    def judges(self) -> Array:
        """Which columns have a fit."""
        return np.isfinite(self.bounds).max(axis=1)

    def log_pvalues(self, columns: Array, x: Array) -> Array:
        """Return the log p-values of cells, each under the fit of its own column."""
        order, sizes = sort_into(columns, len(self.bounds))
        logs, starts = np.empty(len(x)), sizes.cumsum() - sizes
        finite = np.where(np.isinf(x), np.nan, x)
        for block in padded_blocks(sizes, _BLOCK_CELLS):
            places, present = padded_places(starts[block], sizes[block])
            if present.any():
                cells = np.where(present, finite[order[places]], np.nan)
                found = cell_logs(self.result, block, cells, self.to_fitted)
                logs[order[places[present]]] = found[present]
        return np.where(np.isinf(x), -np.inf, logs)


class Band(NamedTuple):
    """Some rows ``(n, p)``, with what each cell is held against."""

    x: Array
    columns: Array  # of the groups' fit, or -1 for the whole table's
    lower: Array  # of the range that its column allows
    upper: Array

    @property
    def outside(self) -> Array:
        """Which cells their own column flags."""
        return (self.x < self.lower) | (self.x > self.upper) | np.isinf(self.x)

    @property
    def ordinary(self) -> Array:
        """The cells, with NaN for those that their own column flags."""
        return np.where(self.outside, np.nan, self.x)


class _Findings(NamedTuple):
    """The suspect cells in one block of rows."""

    lines: pd.DataFrame  # with log p-values
    length: int
    strays: list[Strays]
    unjudged: Array  # which columns have numbers, and no fit to hold them against


@dataclass(frozen=True)
class Screen:
    """All that is needed to judge new rows."""

    schema: Schema
    rate: float  # for one cell
    whole: ColumnFits
    groups: Groups | None = None
    by_group: ColumnFits | None = None
    relations: dict[int, Relations] = field(default_factory=dict)  # by group

    def band(self, values: Array, groups: Array) -> Band:
        """Look up the bounds of rows that belong to these groups."""
        x = np.asarray(values, dtype=float)
        columns = np.broadcast_to(-1, x.shape)
        lower, upper = (np.broadcast_to(end, x.shape) for end in self.whole.bounds.T)
        if self.groups and self.by_group:
            columns, own = self.groups.columns[groups], self.by_group.bounds
            lower = np.where(columns < 0, lower, own[columns, 0])
            upper = np.where(columns < 0, upper, own[columns, 1])
        return Band(x, columns, lower, upper)

    @quiet
    def scores(self, table: Table, keys: Keys, n_jobs: int | None) -> Array:
        """Return the smallest log p-value in each row."""
        smallest = partial(np.fmin.reduce, axis=1, initial=0.0)
        infinite = np.isinf(table.values).max(axis=0, initial=False)
        if infinite.any() and not self.schema.raw:
            raise infinity_error(table.labels, infinite)
        if not (self.groups or self.relations or infinite.any()):
            logs = partial(cell_logs, self.whole.result, to_fitted=self.whole.to_fitted)
            return reduce_cells(logs, smallest, table, n_jobs)
        scores = np.empty(len(table.values))
        for rows, band, laws in self._bands(table, keys):
            cells = np.full(band.x.shape, np.nan)
            present = np.nonzero(~np.isnan(band.x))
            cells[present] = self._log_pvalues(band, laws, *present)
            scores[rows] = smallest(cells)
        return scores

    def find_outliers(self, X: TableLike) -> pd.DataFrame:
        """List the suspect cells of a table in memory or in Dask."""
        X = check_columns(self.schema, X)
        blocks = map_blocks(self._search, X) if is_dask(X) else [self._search(X)]
        report_strays(self.schema.labels, (s for one in blocks for s in one.strays))
        if (unjudged := np.any([one.unjudged for one in blocks], axis=0)).any():
            warn(
                f"The numbers in {self.schema.number_labels.listing(unjudged)} were "
                "passed over, since there is no fit to hold them against. Fit again, "
                "with more values there or with another family."
            )
        if is_dask(X) and not is_frame(X):  # Each block has counted its rows from 0.
            first = 0
            for block in blocks:
                block.lines["row"] += first
                first += block.length
        tables = [one.lines for one in blocks if len(one.lines)] or [blocks[0].lines]
        lines = pd.concat(tables).sort_values(["pvalue", "column"], ignore_index=True)
        names = self.schema.number_labels.columns.to_flat_index()
        return lines.assign(
            column=names[lines["column"]], pvalue=np.exp(lines["pvalue"])
        )

    @quiet
    def _search(self, block: Any) -> _Findings:
        batch = read_batch(self.schema, block)
        bands = self._bands(batch.table, batch.keys)
        found = [self._suspects(band, laws, rows.start) for rows, band, laws in bands]
        lines = {
            name: np.concatenate([one[name] for one in found]) for name in found[0]
        }
        labels = batch.keys.index[lines["row"]].to_flat_index()
        unjudged = ~self.whole.judges
        unjudged[unjudged] = np.isfinite(batch.table.values[:, unjudged]).any(axis=0)
        table = pd.DataFrame(lines | {"row": labels})
        return _Findings(table, len(batch.keys), batch.strays, unjudged)

    def _suspects(
        self, band: Band, laws: CellLaws | None, first: int
    ) -> dict[str, Array]:
        outside, lower, upper = band.outside, band.lower, band.upper
        if laws is not None:
            low, high = laws.bounds(self.rate)
            # Where no value passes both, show the range of a test that the cell fails.
            apart = (low > upper) | (high < lower)
            both = np.fmax(lower, low), np.fmin(upper, high)
            lower = np.where(apart, np.where(outside, lower, low), both[0])
            upper = np.where(apart, np.where(outside, upper, high), both[1])
            outside = outside | (band.x < low) | (band.x > high)
        rows, columns = np.nonzero(outside)
        logs = self._log_pvalues(band, laws, rows, columns)
        # A value past a censoring limit is recorded as that limit, and may be ordinary.
        listed = logs < np.log(self.rate)
        cells = rows[listed], columns[listed]
        families = _objects(self.whole.result.families)[cells[1]]
        if self.by_group:
            own = band.columns[cells]
            families[own >= 0] = _objects(self.by_group.result.families)[own[own >= 0]]
        return {
            "row": first + cells[0],
            "column": cells[1],
            "value": band.x[cells],
            "lower": lower[cells],
            "upper": upper[cells],
            "pvalue": logs[listed],
            "family": families,
        }

    def _bands(
        self, table: Table, keys: Keys
    ) -> Iterator[tuple[slice, Band, CellLaws | None]]:
        n, p = table.values.shape
        groups = (
            self.groups.of_rows(keys, self.schema)
            if self.groups and keys is not None
            else np.full(n, NO_GROUP)
        )
        for rows in slices(n, _BAND_CELLS // p):
            band = self.band(table.values[rows], groups[rows])
            yield rows, band, self._laws(band, groups[rows]) if self.relations else None

    def _laws(self, band: Band, groups: Array) -> CellLaws:
        """Return each cell's law given its row, by its group's relations if any."""
        x, laws = band.ordinary, np.full((len(CellLaws._fields), *band.x.shape), np.nan)
        groups = np.where(np.isin(groups, list(self.relations)), groups, NO_GROUP)
        for group, rows in rows_by_group(groups).items():
            if group in self.relations:
                laws[:, rows] = self.relations[group].laws(x[rows])
        return CellLaws(*laws)

    def _log_pvalues(
        self, band: Band, laws: CellLaws | None, rows: Array, columns: Array
    ) -> Array:
        x, own = band.x[rows, columns], band.columns[rows, columns]
        logs = np.empty(len(x))
        logs[own < 0] = self.whole.log_pvalues(columns[own < 0], x[own < 0])
        if self.by_group:
            logs[own >= 0] = self.by_group.log_pvalues(own[own >= 0], x[own >= 0])
        if laws is None:
            return logs
        related = CellLaws(*(field[rows, columns] for field in laws))
        return np.fmin(logs, related.log_pvalues(x))


def _objects(items: list[Any]) -> Array:
    return np.fromiter(items, dtype=object, count=len(items))
