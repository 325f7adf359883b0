"""Records of arrays with columns on the leading axis, and work on blocks of them."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import joblib
import numpy as np

from skrobust._numerics import quiet
from skrobust._typing import Array, Indexer

Record = TypeVar("Record", bound=tuple[Any, ...])
R = TypeVar("R")


def apply(function: Callable[..., Array], *records: Record) -> Record:
    """Apply a function to each field of named tuples of one type."""
    return type(records[0])(*map(function, *records))


def take(record: Record, rows: Indexer) -> Record:
    """Select rows of every field."""
    if not isinstance(rows, np.ndarray):
        return apply(lambda field: field[rows], record)
    places = np.flatnonzero(rows) if rows.dtype == bool else rows

    def select(field: Array) -> Array:
        # The method is several times faster, but would copy a strided field first.
        return field.take(places, axis=0) if field.flags.c_contiguous else field[places]

    return apply(select, record)


def concatenate(records: Sequence[Record]) -> Record:
    """Join records along the leading axis."""
    if len(records) == 1:
        return records[0]
    return apply(lambda *fields: np.concatenate(fields), *records)


def gather(records: Sequence[Record], rows: Sequence[Array]) -> Record:
    """Join records that hold the given rows, in the order of the rows."""
    if len(records) == 1 and len(rows[0]) == 1:
        return records[0]
    return take(concatenate(records), np.argsort(np.concatenate(rows)))


def scatter(record: Record, present: Array) -> Record:
    """Spread a record over the true places of a mask, with NaN or False between."""

    def spread(field: Array) -> Array:
        blank = False if field.dtype == bool else np.nan
        full = np.full((len(present), *field.shape[1:]), blank)
        full[present] = field
        return full

    return apply(spread, record)


def replaced(record: Record, rows: Array, new: Record) -> Record:
    """Return a copy of a record, with new values in some rows."""

    def merge(old: Array, values: Array) -> Array:
        merged = np.array(old)
        merged[rows] = values
        return merged

    return apply(merge, record, new)


def slices(length: int, size: int) -> list[slice]:
    """Cut a range into pieces of at most ``size``. An empty range is one piece."""
    size = max(size, 1)
    return [slice(i, min(i + size, length)) for i in range(0, max(length, 1), size)]


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Return one index for each distinct row, and for each row its place among them."""
    if len(table) == 1:
        return np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp)
    varying = [column for column in table.T if (column != column[:1]).any()]
    if not varying:
        return np.arange(min(len(table), 1)), np.zeros(len(table), dtype=np.intp)
    # Much faster than np.unique along an axis.
    order = np.lexsort(varying)
    changes = np.any(
        [column[order][1:] != column[order][:-1] for column in varying], axis=0
    )
    inverse = np.empty(len(table), dtype=np.intp)
    inverse[order] = np.concatenate([[0], np.cumsum(changes)])
    return order[np.concatenate([[True], changes])], inverse


def similar_rows(widths: Array, entries: int) -> list[Array]:
    """Group rows of like width, so that a padded group has about so many entries."""
    order = np.argsort(-widths, kind="stable")
    groups = []
    while len(order):
        count = max(int(entries // widths[order[0]]), 1)
        groups.append(order[:count])
        order = order[count:]
    return groups


@quiet
def _quietly(task: Callable[[Any], R], item: Any) -> R:
    return task(item)


@dataclass(frozen=True)
class Runner:
    """Runs independent tasks. The tasks never depend on ``n_jobs``, nor do results."""

    n_jobs: int | None = None
    verbose: bool = False

    def map(self, task: Callable[[Any], R], items: Sequence[Any], name: str) -> list[R]:
        """Return ``task(item)`` for each item, and show progress under ``name``."""
        task = partial(_quietly, task)
        if len(items) > 1 and joblib.effective_n_jobs(self.n_jobs) > 1:
            # NumPy releases the GIL, and threads share the data and the results.
            pool = joblib.Parallel(
                self.n_jobs,
                prefer="threads",
                require="sharedmem",
                return_as="generator",
            )
            pending = pool(joblib.delayed(task)(item) for item in items)
        else:
            pending = map(task, items)
        results = []
        for result in pending:
            results.append(result)
            if self.verbose:
                end = "\n" if len(results) == len(items) else ""
                line = f"\r[skrobust] {name}: {len(results)}/{len(items)} blocks"
                print(line, end=end, file=sys.stderr, flush=True)
        return results


SERIAL = Runner()
