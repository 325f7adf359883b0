"""Dask collections as input. Dask is imported only once one has been passed."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skrobust._batches import Runner
from skrobust._typing import Array
from skrobust.data._dask import DaskSample, Strip
from skrobust.data._labels import Labels
from skrobust.inputs._partitions import (
    Delayed,
    Lazy,
    align,
    counted_partitions,
    is_frame,
    shape_of,
    whole_rows,
)
from skrobust.inputs._partitions import is_dask as is_dask
from skrobust.inputs._tables import check_counts, check_shape, read_table, read_weights


def read_labels(X: Lazy) -> Labels:
    """Check the shape, and return the labels."""
    shape = shape_of(X)
    check_shape(shape)
    return Labels.of(X, shape)


def _stand_in(X: Lazy) -> Any:
    """Return data in memory with the same columns and dtypes, and one row of zeros."""
    if not is_frame(X):
        return np.zeros((1, *X.shape[1:]), dtype=X.dtype)
    dtypes = [X.dtype] if X.ndim == 1 else list(X.dtypes)
    narrow = all(dtype == np.float32 for dtype in dtypes)
    zeros = np.zeros((1, len(dtypes)), dtype=np.float32 if narrow else float)
    return zeros[:, 0] if X.ndim == 1 else pd.DataFrame(zeros, columns=X.columns)


def open_dask(
    X: Lazy, sample_weight: Lazy, discrete: bool, runner: Runner
) -> tuple[DaskSample, Labels]:
    """Return a sample that reads each partition where it lives."""
    import dask

    labels = read_labels(X)
    widths = [labels.width] if is_frame(X) or X.ndim == 1 else X.chunks[1]
    grid, (pieces,) = align(X, {"sample_weight": sample_weight})
    strips, first = [], 0
    for width, blocks in zip(widths, zip(*grid, strict=True), strict=True):
        own = labels
        if len(widths) > 1:
            own = Labels(width, False, list(range(first, first + width)))
        read = dask.delayed(partial(_read_values, own, discrete))
        strips += [Strip(width, [read(block) for block in blocks])] if width else []
        first += width
    weights = [
        None if piece is None else dask.delayed(_read_weights)(piece)
        for piece in pieces
    ]
    return DaskSample(strips, weights, shape_of(X)[0], runner), labels


def _read_values(labels: Labels, discrete: bool, block: Any) -> Array:
    table = read_table(block, labels)
    if discrete:
        check_counts(table)
    return table.values


def _read_weights(piece: Any) -> Array | None:
    return read_weights(piece, len(piece))


def aligned_partitions(
    X: Lazy, *others: Any, names: Sequence[str] | None = None
) -> list[Delayed]:
    """Return for each partition a delayed tuple: its block, and the others' rows.

    Each of the others is None, a number, or one value for each row, in Dask or in
    memory. Their values are not converted. Messages call them by ``names``.
    """
    import dask

    names = names or [f"argument {j + 2}" for j in range(len(others))]
    grid, cuts = align(X, dict(zip(names, others, strict=True)))
    return [
        dask.delayed(tuple)([whole_rows(blocks), *pieces])
        for blocks, *pieces in zip(grid, *cuts, strict=True)
    ]


def map_blocks(function: Callable[[Any], Any], X: Lazy) -> list[Any]:
    """Return a function's result for each partition, with all its columns."""
    import dask

    blocks = map(whole_rows, align(X, {})[0])
    return list(dask.compute(*map(dask.delayed(function), blocks)))


def sized_array(X: Lazy) -> Lazy:
    """Return a Dask array that can be reshaped: its chunks are known, and not empty."""
    import dask
    import dask.array as da

    if is_frame(X):
        labels = read_labels(X)
        read = dask.delayed(partial(_read_values, labels, False))
        parts = [
            da.from_delayed(read(block), (n, labels.width), float)
            for block, n in counted_partitions(X)
            if n
        ]
        return da.concatenate(parts or [np.empty((0, labels.width))])
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    for axis, sizes in enumerate(X.chunks):
        if any(sizes) and not all(sizes):
            X = X.blocks[(slice(None),) * axis + (np.flatnonzero(sizes).tolist(),)]
    return X


def lazily(
    estimator: Any,
    method: Callable[[Any, Any], Array],
    X: Lazy,
    names: Callable[[], Sequence[Any]] | None = None,
) -> Any:
    """Apply a method to each partition, and return a collection like ``X``.

    ``names`` gives the columns of a frame, if they are not those of ``X``.
    """
    read_labels(X)
    # The result must not follow a later fit of the estimator.
    function = partial(method, copy.copy(estimator))
    # This also checks the columns now, rather than on a worker.
    example = function(_stand_in(X))
    if is_frame(X):
        columns = None if example.ndim == 1 else names() if names else X.columns
        label = partial(_labelled, function, columns, example.dtype)
        return X.map_partitions(label, meta=_meta(example, columns))
    if X.ndim == 2 and X.numblocks[1] > 1:
        X = X.rechunk({1: -1} if np.isnan(X.shape[0]) else {0: "auto", 1: -1})
    return X.map_blocks(
        function,
        chunks=(X.chunks[0], *((width,) for width in example.shape[1:])),
        drop_axis=list(range(example.ndim, X.ndim)),
        meta=example[:0],
    )


def _meta(example: Array, columns: Any) -> Any:
    """Describe the result in the form from which Dask keeps the index of ``X``."""
    if columns is None:
        return (None, example.dtype)
    return dict.fromkeys(columns, example.dtype)


def _labelled(
    function: Callable[[Any], Array], columns: Any, dtype: Any, part: Any
) -> Any:
    if columns is None:
        return pd.Series(function(part), index=part.index, dtype=dtype)
    return pd.DataFrame(function(part), index=part.index, columns=columns, dtype=dtype)
