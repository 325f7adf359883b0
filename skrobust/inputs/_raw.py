"""The numbers in a raw table, which also holds text and dates, and stray cells.

A fit finds the table's :class:`Schema`, and every later batch is read by it.
"""

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._labels import Labels, shown
from skrobust.inputs._dask import is_dask, map_blocks, read_labels
from skrobust.inputs._frames import as_frame, holds_numbers, holds_text
from skrobust.inputs._misread import HEAD_ROWS, check_header, check_reading
from skrobust.inputs._notation import Cells, Notation
from skrobust.inputs._partitions import is_frame, without_rows
from skrobust.inputs._strays import Strays, read_column, report_strays
from skrobust.inputs._tables import Table, TableLike, read_table

# So many cells, from all over a column of text, decide whether it holds numbers.
_PROBED_CELLS = 1000
# A column of text is worth a warning if a larger share of its cells are numbers.
_MANY_NUMBERS = 0.25
# Up to so many distinct ones are labels, as in "1", "2" and "3 or more".
_FEW_LABELS = 10


class Schema(NamedTuple):
    """What the columns of a raw table are for. Positions count all of them."""

    labels: Labels
    numbers: list[int]  # the columns that are judged
    # How to read each of those if it comes as text. With None, booleans count as
    # numbers too.
    notations: list[Notation | None]
    keys: list[int]  # the columns that define groups
    raw: bool = True  # or else a cell that is no finite number is refused

    @classmethod
    def of_numbers(cls, labels: Labels) -> "Schema":
        """Return the schema of a table that must hold nothing but numbers."""
        width = labels.width
        return cls(labels, list(range(width)), [None] * width, [], raw=False)

    @property
    def number_labels(self) -> Labels:
        """The labels of the columns that are judged."""
        return self.labels.select(np.array(self.numbers))


class Batch(NamedTuple):
    """Some rows of a raw table, read by a schema."""

    table: Table
    keys: pd.DataFrame  # with the index of the rows
    strays: list[Strays]  # of each column that did not come as numbers


def find_schema(
    X: TableLike, by: Any, named: Sequence[Hashable], *, raw: bool
) -> Schema:
    """Find the columns of numbers. Categories and booleans count if they are named."""
    if not raw:
        return Schema.of_numbers(table_labels(X))
    if is_dask(X):
        labels, previews = read_labels(X), _lazy_previews(X)
    else:
        check_reading(X, discrete=False)
        frame, labels = as_frame(X)
        previews = [_preview(frame)]
    head, keys = previews[0][0], _key_positions(by, labels)
    names = labels.names or range(labels.width)
    notations: dict[int, Notation | None] = {}
    for j, dtype in enumerate(head.dtypes):
        if j in keys:
            continue
        if holds_numbers(dtype):
            notations[j] = Notation()
        elif holds_text(dtype):
            probe = _probe(pd.concat([probes[j] for _, probes in previews]))
            if notation := _find_notation(Cells.of(probe), labels.name(j)):
                notations[j] = notation
        elif names[j] in named:
            notations[j] = None
    check_header(head, labels, list(notations))
    if not notations:
        raise ValueError(
            f"X has no column of numbers{' besides those in by' * bool(keys)}. If it "
            "was read from a file, look at its first rows: pandas.read_csv may need "
            "sep for the separator, skiprows for a title, or decimal, thousands or "
            "na_values."
        )
    return Schema(labels, list(notations), list(notations.values()), keys)


def table_labels(X: Any) -> Labels:
    """Return the labels of any table, without reading its cells."""
    if is_dask(X):
        return read_labels(X)
    return Labels.of(X, X.shape) if hasattr(X, "columns") else as_frame(X)[1]


def _preview(block: Any) -> tuple[pd.DataFrame, dict[int, pd.Series]]:
    """Return the first rows, and some cells of each column of text."""
    frame, _ = as_frame(block)
    text = [j for j, dtype in enumerate(frame.dtypes) if holds_text(dtype)]
    return frame.iloc[:HEAD_ROWS], {j: _probe(frame.iloc[:, j]) for j in text}


def _lazy_previews(X: Any) -> list[tuple[pd.DataFrame, dict[int, pd.Series]]]:
    """Return a preview of each partition. Without text, the dtypes tell all."""
    empty = _preview(without_rows(X))
    return map_blocks(_preview, X) if empty[1] else [empty]


def _probe(column: pd.Series) -> pd.Series:
    present = column.dropna()
    return present.iloc[:: len(present) // _PROBED_CELLS + 1].astype(object)


def _find_notation(cells: Cells, name: str) -> Notation | None:
    """Return the notation of a column of numbers, or None for one of text."""
    if cells.are_padded_codes():
        return None
    if not cells.are_mostly(cells.readable):
        _warn_of_hidden_numbers(cells, name)
        return None
    notation = cells.likeliest_notation()
    read = ~np.isnan(cells.read(notation))
    if notation.unit and np.count_nonzero(read) == 1:
        return None  # A word that goes with one number is a label, as in "2. Married".
    if not cells.are_mostly(read):
        one, other = cells.texts[read][0], cells.texts[cells.readable & ~read][0]
        warn(
            f"The numbers in {name} differ in their unit or decimal mark, as "
            f"{shown(one)} and {shown(other)} do, so it was passed over. Convert them "
            "to one unit. If they are labels, make the column categorical."
        )
        return None
    if (cell := cells.ambiguous()) is not None:
        warn(
            f"The comma of {shown(cell)} in {name} may be a decimal mark, or set off "
            "thousands. It was read as the latter. Pass decimal=',' or thousands=',' "
            "to pandas.read_csv to say which."
        )
    return notation


def _warn_of_hidden_numbers(cells: Cells, name: str) -> None:
    """Say so if a column that is taken for text has many numbers."""

    def are_many(numbers: Array) -> bool:
        by_row = cells.counts[numbers].sum() > _MANY_NUMBERS * cells.counts.sum()
        return bool(by_row and numbers.sum() > _FEW_LABELS)

    if are_many(cells.readable):
        share = cells.counts[cells.readable].sum() / cells.counts.sum()
        word = cells.texts[cells.words(cells.readable)][0]
        warn(
            f"Only {share:.0%} of the cells of {name} are numbers, beside text such as "
            f"{shown(word)}, so it was passed over. To judge them, use "
            "pandas.to_numeric(column, errors='coerce')."
        )
    elif are_many(in_text := cells.in_same_text()):
        warn(
            f"The cells of {name} hold numbers within text, such as "
            f"{shown(cells.texts[in_text][0])}, so it was passed over. To judge them, "
            "remove the text. If they are labels, make the column categorical."
        )


def _key_positions(by: Any, labels: Labels) -> list[int]:
    """Return the positions of the columns that ``by`` names."""
    names = list(labels.names or range(labels.width))
    if by is None:
        return []
    several = isinstance(by, list | pd.Index) or (
        isinstance(by, tuple) and by not in names
    )
    wanted = list(by) if several else [by]
    for name in wanted:
        if not (isinstance(name, Hashable) and names.count(name) == 1):
            hint = "" if labels.names else " Its columns have no names: give positions."
            got = shown(name) if isinstance(name, Hashable) else "the labels themselves"
            raise ValueError(
                f"by must name one column of X, or list several; got {got}.{hint}"
            )
    return [names.index(name) for name in dict.fromkeys(wanted)]


def read_batch(schema: Schema, X: TableLike) -> Batch:
    """Read rows in memory. Stray cells are NaN, and are left to be reported."""
    frame, _ = as_frame(X)
    _check_dtypes(schema, frame)
    keys, dtypes = frame.iloc[:, schema.keys], list(frame.dtypes)
    converted, strays = {}, []
    for place, j in enumerate(schema.numbers):
        notation, dtype = schema.notations[place], dtypes[j]
        if holds_text(dtype) or (notation and not holds_numbers(dtype)):
            column = frame.iloc[:, j]
            converted[place], found = read_column(column, j, notation or Notation())
            strays.append(found)
    if len(schema.numbers) < frame.shape[1]:
        frame = frame.iloc[:, schema.numbers]
    frame = frame.copy(deep=False)
    for place, values in converted.items():
        frame.isetitem(place, values)
    return Batch(read_table(frame, schema.number_labels), keys, strays)


def check_columns(schema: Schema, X: Any) -> Any:
    """Return the schema's columns, by name where both sides have names."""
    X, labels = (X, read_labels(X)) if is_dask(X) else as_frame(X)
    ours, theirs = schema.labels.names, labels.names
    # pandas numbers the columns that have no names.
    unnamed = ours == list(range(schema.labels.width)) and set(ours) != set(
        theirs or ()
    )
    if ours and theirs and ours != theirs and not unnamed:
        head = without_rows(X) if is_dask(X) else X.iloc[:HEAD_ROWS]
        head, _ = as_frame(head)
        check_header(head, labels, [])
        if (missing := ~pd.Index(ours).isin(theirs)).any():
            raise ValueError(
                f"X lacks {schema.labels.listing(missing)}, which the fit had."
            )
        numeric = np.array(list(map(holds_numbers, head.dtypes)))
        if (new := numeric & ~pd.Index(theirs).isin(ours)).any():
            warn(
                f"The fit did not have {labels.listing(new)}, whose numbers were "
                "passed over. Fit again to judge them."
            )
        X = X[ours]
        labels = Labels.of(X, (0, len(X.columns)))
    if labels.width != schema.labels.width:
        raise ValueError(
            f"X has {labels.width} columns, but the fit had {schema.labels.width}."
        )
    return X


def _check_dtypes(schema: Schema, frame: pd.DataFrame) -> None:
    """Refuse numbers in a column that the fit passed over."""
    used = {*schema.numbers, *schema.keys}
    for j, dtype in enumerate(frame.dtypes):
        if j not in used and holds_numbers(dtype) and frame.iloc[:, j].count():
            raise ValueError(
                f"X has numbers in {schema.labels.name(j)}, which had none in the fit. "
                "Give it the dtype that it had then, or fit again to judge it."
            )


def read_for_fit(schema: Schema, X: TableLike) -> tuple[Any, Batch | None]:
    """Return the columns of numbers, with NaN for strays and infinities.

    Data in memory also come back as they were read.
    """
    if not schema.raw:
        return X, None
    if not is_dask(X):
        batch = read_batch(schema, X)
        report_strays(schema.labels, batch.strays)
        return _finite(batch.table), batch
    if read_batch(schema, without_rows(X)).strays:  # Some numbers come as text.
        blocks = map_blocks(partial(_strays, schema), X)
        report_strays(schema.labels, chain.from_iterable(blocks))
    return _lazy_numbers(schema, X), None


def _strays(schema: Schema, block: Any) -> list[Strays]:
    return read_batch(schema, block).strays


def _lazy_numbers(schema: Schema, X: Any) -> Any:
    labels = schema.number_labels
    if not is_frame(X):
        X = X if labels.width == schema.labels.width else X[:, schema.numbers]
        return X.map_blocks(_blanked, meta=np.empty((0,) * X.ndim))
    # Selecting first spares Dask the reading of the other columns.
    X = X if labels.single else X.iloc[:, schema.numbers]
    own = Schema.of_numbers(labels)._replace(notations=schema.notations)
    convert = partial(_finite_block, own)
    return X.map_partitions(convert, meta=convert(without_rows(X)))


def _finite_block(schema: Schema, block: Any) -> Any:
    return _finite(read_batch(schema, block).table)


def _finite(table: Table) -> Any:
    values, labels = _blanked(table.values), table.labels
    if labels.single:
        return pd.Series(values[:, 0], name=labels.names and labels.names[0])
    if labels.names:
        return pd.DataFrame(values, columns=labels.columns, copy=False)
    return values


def _blanked(block: Any) -> Array:
    values = read_table(block).values.reshape(block.shape)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values
