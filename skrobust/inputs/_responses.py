"""The rows of a regression: features, a response, and what goes with each row."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from skrobust._batches import slices, take
from skrobust._typing import Array
from skrobust.data._dask import DaskRows
from skrobust.data._labels import Labels
from skrobust.data._rows import Block, Rows
from skrobust.inputs._dask import aligned_partitions, in_memory, is_dask, read_labels
from skrobust.inputs._intervals import (
    Intervals,
    has_intervals,
    read_entry,
    read_intervals,
    refuse_intervals,
)
from skrobust.inputs._tables import (
    Table,
    TableLike,
    Weights,
    as_array,
    check_one_per_row,
    infinity_error,
    read_table,
    read_weights,
)
from skrobust.regression._link import MOST_TRIALS, Link
from skrobust.regression._recording import with_limits

# Turns responses into numbers.
Encoder: TypeAlias = Callable[[Any], Any]

# The cost grows with the cube of the features, and past this a fit takes minutes.
MOST_FEATURES = 500
# A sparse table is made dense, which takes twice 8 bytes for each cell.
_MOST_SPARSE_CELLS = 200_000_000
# A block has at most so many cells, so that the work on it needs little memory.
_BLOCK_CELLS = 2**20
# And at most so many rows, so that its columns stay in a processor's cache.
_BLOCK_ROWS = 2**15


class Responses(NamedTuple):
    """``y`` and what goes with it: an entry for each row, one for all, or None."""

    y: Any = None
    sample_weight: Weights = None
    exposure: Weights = None
    trials: Weights = None
    sigma: Weights = None
    entry: Weights = None

    @property
    def sizes(self) -> list[str]:
        """Which of ``exposure``, ``trials`` and ``sigma`` were given."""
        return [
            n for n in ("exposure", "trials", "sigma") if getattr(self, n) is not None
        ]

    @property
    def by_name(self) -> dict[str, Any]:
        """The values of :attr:`sizes`, as keyword arguments."""
        return {name: getattr(self, name) for name in self.sizes}


def open_rows(
    X: TableLike,
    given: Responses,
    link: Link,
    encode: Encoder,
    check: Callable[[Labels], None] = lambda labels: None,
) -> tuple[Rows, Labels]:
    """Return the rows, and the labels of the features, which ``check`` sees first."""
    if has_intervals(given.y) and (is_dask(X) or is_dask(given.y)):
        raise ValueError(
            "y holds intervals, which a regression takes in memory only. Compute X and "
            "y, or if all rows share their limits, pass numbers with family=Censored."
        )
    if is_dask(X):
        _check_shape(labels := read_labels(X))
        check(labels)
        read = partial(_read_partition, labels, link, encode)
        blocks = aligned_partitions(X, *given, names=Responses._fields)
        return DaskRows(blocks).map(read), labels
    table = read_features(X)
    check(table.labels)
    block = read_block(table, given, link, encode)
    length = min(_BLOCK_CELLS // table.labels.width, _BLOCK_ROWS)
    rows = Rows([take(block, some) for some in slices(len(block.y), length)])
    return rows, table.labels


def read_features(X: TableLike, labels: Labels | None = None) -> Table:
    """Read a table. A sparse one is what encoders give, so 0 is 0."""
    refuse_intervals(X, "features must be numbers")
    data: Any = X
    if sparse.issparse(data):
        _check_shape(Labels.of(data, data.shape))
        if data.shape[0] * data.shape[1] > _MOST_SPARSE_CELLS:
            raise ValueError(
                f"X is sparse with the shape {data.shape}, but a regression makes it "
                f"dense, and takes at most {_MOST_SPARSE_CELLS:,} cells. Merge equal "
                "rows into sample_weight, pass a dense Dask array, or predict in "
                "batches."
            )
        data = data.toarray()
    try:
        table = read_table(data, labels)
    except ValueError as error:
        if "not a number" not in str(error):
            raise
        raise ValueError(f"{error} For categories, use a OneHotEncoder.") from None
    _check_shape(table.labels)
    return table


def _refuse_nonfinite(table: Table) -> None:
    values = table.values
    if not np.isfinite(values.min(initial=0) + 0.0 * values.max(initial=0)):
        if (missing := np.isnan(values).max(axis=0)).any():
            raise ValueError(
                f"Found NaN in {table.labels.listing(missing)} of X. Drop those rows, "
                "or fill them in with an imputer."
            )
        raise infinity_error(table.labels, np.isinf(values).max(axis=0))


def read_block(table: Table, given: Responses, link: Link, encode: Encoder) -> Block:
    """Check a table's values, and what goes with its rows. An absent y is NaN."""
    _refuse_nonfinite(table)
    given = Responses(*in_memory(*given))
    count, name = len(table.values), link.model.name
    ones = np.broadcast_to(1.0, count)
    y, ends = np.broadcast_to(np.nan, count), None
    if has_intervals(given.y):
        y, ends = _read_ends(given.y, count)
    elif given.y is not None:
        y = _read_column("y", encode(given.y), count, single=False)
    offset, trials = np.broadcast_to(0.0, count), ones
    if given.exposure is not None:
        if not link.takes_exposure:
            raise ValueError(f"exposure is for counts without a limit, not for {name}.")
        exposure = _read_column("exposure", given.exposure, count)
        if (exposure <= 0).any():
            raise ValueError(
                f"exposure must be positive; got {exposure.min():g}. Drop the rows "
                "without any, and do not take its logarithm."
            )
        offset = np.log(exposure)
    if link.trials is not None:
        trials = ones * link.model.fixed[link.model.names[link.trials]]
        if given.trials is not None:
            trials = _read_column("trials", given.trials, count)
        if (bad := (trials < 1) | (trials > MOST_TRIALS) | (trials % 1 > 0)).any():
            raise ValueError(
                f"trials must be whole numbers from 1 to {MOST_TRIALS}; got "
                f"{trials[bad][0]:.15g}."
            )
    elif given.trials is not None:
        raise ValueError(f"trials is for counts of successes, not for {name}.")
    multiplier = (
        trials if given.sigma is None else _read_sigma(given.sigma, count, link)
    )
    weights = read_weights(given.sample_weight, count)
    weights = ones if weights is None else weights
    none = np.empty((count, 0))
    block = Block(
        x=table.values,
        y=y,
        offset=offset,
        multiplier=multiplier,
        weights=weights,
        hat_value=ones,
        leverage=ones,
        limits=none,
        atom=none,
    )
    if given.y is None or (ends is None and given.entry is None and not link.limited):
        return block
    entry = -np.inf if given.entry is None else _read_entry(given.entry, y, ends, link)
    return with_limits(link, block, np.array([y, y]) if ends is None else ends, entry)


def _read_ends(y: Any, count: int) -> tuple[Array, Array | None]:
    """Return the exact values, and the ends ``(2, n)`` unless all are exact."""
    check_one_per_row("y", np.shape(y), count)
    (values, _), ends_by_column = read_intervals(y, by_position=True)
    values = np.asarray(values[:, 0], dtype=float)
    low, high = ends_by_column.get(0, (values, values))
    if (unknown := np.isnan(low) | np.isnan(high) | np.isinf(values)).any():
        raise ValueError(
            f"Found NaN or infinity in y, in {unknown.sum()} rows. Drop those rows."
        )
    return values, ends_by_column.get(0)


def _read_entry(entry: Weights, y: Array, ends: Array | None, link: Link) -> Array:
    if link.inflated:
        raise ValueError(
            "With entry, zeros are never seen, so their share cannot be fitted. Fit "
            "without ZeroInflated."
        )
    table = Table(y[:, None], Labels(1, True, ["y"]))
    column = read_entry(entry, y, Intervals(table, {} if ends is None else {0: ends}))
    if (step := link.declared.step) and (equal := y == column).any():
        raise ValueError(
            f"{equal.sum()} values of y equal their entry, but a row is seen only if "
            "its value exceeds its entry. If the entry itself can be seen, pass entry "
            f"- {step:g}."
        )
    return column


def _read_sigma(values: Weights, count: int, link: Link) -> Array:
    if not link.takes_sigma:
        raise ValueError(
            "sigma is for families with a location and a scale, not for "
            f"{link.model.name}."
        )
    sigma = _read_column("sigma", values, count)
    if (sigma <= 0).any():
        raise ValueError(
            "sigma is each row's standard deviation, so it must be positive; got "
            f"{sigma.min():g}."
        )
    return sigma


def _read_partition(labels: Labels, link: Link, encode: Encoder, parts: Any) -> Block:
    x, *given = parts
    return read_block(read_features(x, labels), Responses(*given), link, encode)


def _read_column(name: str, values: Any, count: int, *, single: bool = True) -> Array:
    """Read a finite number for each row, or with ``single`` one for all."""
    data = as_array(values)
    if single and not data.shape:
        data = np.broadcast_to(data, count)
    check_one_per_row(name, data.shape, count)
    column = np.asarray(read_table(data, Labels(1, True, [name])).values[:, 0], float)
    if not np.isfinite(column).all():
        kind = "NaN" if np.isnan(column).any() else "infinity"
        raise ValueError(f"Found {kind} in {name}. Drop those rows.")
    return column


def _check_shape(labels: Labels) -> None:
    if labels.single:
        raise ValueError(
            "X must be a 2-D table, but it is 1-D. Reshape your data with "
            "X.reshape(-1, 1) or X.to_frame() if it is one feature."
        )
    if labels.width > MOST_FEATURES:
        raise ValueError(
            f"X has {labels.width} features, but a regression takes at most "
            f"{MOST_FEATURES}. Select some, or merge the rare levels of categories."
        )
