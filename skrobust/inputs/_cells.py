"""Apply a fit to every cell of new data, a block at a time."""

from collections.abc import Callable

import numpy as np

from skrobust._batches import Runner, slices
from skrobust._typing import Array
from skrobust.inputs._tables import Table, infinity_error

# One thread's task: 1 MB of floats, so that its temporaries stay near the processor.
_BLOCK_CELLS = 2**17
# The results held at once before rows are reduced: 16 MB, or 16 tasks for the threads.
_BAND_CELLS = 2**21

# From the columns' positions and their data (p, n) to results (p, n) or (p, n, k).
CellFunction = Callable[[slice, Array], Array]


def map_cells(
    function: CellFunction,
    table: Table,
    n_jobs: int | None = None,
    *,
    depth: int = 1,
    keep_float32: bool = False,
) -> Array:
    """Return ``(n, p * depth)`` results, with those of a cell next to each other."""
    values, (n, p) = table.values, table.values.shape
    narrow = keep_float32 and table.is_float32
    result = np.empty((n, p, depth), dtype=np.float32 if narrow else float)
    largest = np.finfo(result.dtype).max

    def task(block: tuple[slice, slice]) -> None:
        x = np.asarray(values[block].T, dtype=float)
        if np.isinf(x).any():
            raise infinity_error(table.labels, np.isinf(values).max(axis=0))
        cells = function(block[1], x).reshape(*x.shape, depth).swapaxes(0, 1)
        if keep_float32:
            # A far outlier must not turn into infinity for the next step.
            np.clip(cells, -largest, largest, out=result[block], casting="same_kind")
        else:
            result[block] = cells

    groups = slices(p, _BLOCK_CELLS // max(n, 1))
    blocks = [(rows, columns) for columns in groups for rows in slices(n, _BLOCK_CELLS)]
    Runner(n_jobs).map(task, blocks if n else [], "cells")
    return result.reshape(n, p * depth)


def reduce_cells(
    function: CellFunction,
    reduce: Callable[[Array], Array],
    table: Table,
    n_jobs: int | None = None,
) -> Array:
    """Reduce each row of :func:`map_cells` to a number, a band at a time."""
    n, p = table.values.shape
    result = np.empty(n)
    for rows in slices(n, _BAND_CELLS // p):
        result[rows] = reduce(
            map_cells(function, table._replace(values=table.values[rows]), n_jobs)
        )
    return result
