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
from skrobust.data._tasks import Delayed, compute, task
from skrobust.inputs._partitions import (
    Lazy,
    align,
    counted_partitions,
    is_frame,
    join,
    shape_of,
    whole_rows,
    without_rows,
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
    labels = read_labels(X)
    widths = [labels.width] if is_frame(X) or X.ndim == 1 else X.chunks[1]
    partitions, (pieces,) = align(X, {"sample_weight": sample_weight})
    strips, first = [], 0
    for width, blocks in zip(widths, zip(*partitions, strict=True), strict=True):
        own = labels
        if len(widths) > 1:
            own = Labels(width, False, list(range(first, first + width)))
        read = task(partial(_read_values, own, discrete))
        strips += [Strip(width, [read(block) for block in blocks])] if width else []
        first += width
    weights = [
        None if piece is None else task(_read_weights)(piece) for piece in pieces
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
    names = names or [f"argument {j + 2}" for j in range(len(others))]
    partitions, cuts = align(X, dict(zip(names, others, strict=True)))
    return [
        task(tuple)([whole_rows(blocks), *pieces])
        for blocks, *pieces in zip(partitions, *cuts, strict=True)
    ]


def map_blocks(function: Callable[[Any], Any], X: Lazy) -> list[Any]:
    """Return a function's result for each partition, with all its columns."""
    partitions, _ = align(X, {})
    return compute(map(task(function), map(whole_rows, partitions)))


def in_memory(*data: Any) -> list[Any]:
    """Compute those that are Dask collections, together, so that their rows match."""
    lazy = [one for one in data if is_dask(one)]
    computed = iter(compute(lazy) if lazy else ())
    return [next(computed) if is_dask(one) else one for one in data]


def sample_rows(X: Lazy, weights: Any, most: int) -> tuple[Any, Array | None]:
    """Return all rows in memory, or about ``most`` at random, with their weights."""
    partitions = aligned_partitions(X, weights, names=["sample_weight"])
    total = sum(compute(task(len)(partition[0]) for partition in partitions))
    draw = task(partial(_draw_rows, most / max(total, 1)))
    drawn = compute(map(draw, partitions, range(len(partitions))))
    blocks, pieces = zip(*drawn, strict=True)
    return join(blocks), None if weights is None else np.concatenate(pieces)


def _draw_rows(share: float, partition: Any, seed: int) -> tuple[Any, Array | None]:
    block, weights = partition
    kept = np.random.default_rng(seed).random(len(block)) < share
    weights = read_weights(weights, len(block))
    return block[kept], None if weights is None else weights[kept]


def sized_array(X: Lazy) -> Lazy:
    """Return a Dask array that can be reshaped: its chunks are known, and not empty."""
    import dask.array as da

    if is_frame(X):
        labels = read_labels(X)
        read = task(partial(_read_values, labels, False))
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
    method: Callable[..., Array],
    X: Lazy,
    names: Callable[[], Sequence[Any]] | None = None,
    stand_in: Callable[[Lazy], Any] = _stand_in,
    **per_row: Any,
) -> Any:
    """Apply a method to each partition, and return a collection like ``X``.

    ``names`` gives the columns of a frame, if they are not those of ``X``. The method
    gets each argument ``per_row`` that is not None, cut to the partition's rows. It is
    first tried on ``stand_in(X)``, in memory.
    """
    read_labels(X)
    # The result must not follow a later fit of the estimator.
    function = partial(method, copy.copy(estimator))
    given = {name: value for name, value in per_row.items() if value is not None}
    # This also checks the columns now, rather than on a worker.
    example = function(stand_in(X), **dict.fromkeys(given, 1))
    if is_frame(X):
        columns = None if example.ndim == 1 else names() if names else X.columns
        label = partial(_labelled, function, columns, example.dtype)
        plain = X.map_partitions(label, meta=_meta(example, columns))
        return _frame_like(plain, _with_arguments(label, X, given)) if given else plain
    if given:
        return _array_like(example, X.chunks[0], _with_arguments(function, X, given))
    if X.ndim == 2 and X.numblocks[1] > 1:
        X = X.rechunk({1: -1} if np.isnan(X.shape[0]) else {0: "auto", 1: -1})
    return X.map_blocks(
        function,
        chunks=(X.chunks[0], *((width,) for width in example.shape[1:])),
        drop_axis=list(range(example.ndim, X.ndim)),
        meta=example[:0],
    )


def _with_arguments(
    function: Callable[..., Any], X: Lazy, given: dict[str, Any]
) -> list[Delayed]:
    """Return the function's result for each partition and its rows of the arguments."""
    call = task(partial(_call, function, list(given)))
    return list(map(call, aligned_partitions(X, *given.values(), names=list(given))))


def _call(function: Callable[..., Any], names: list[str], partition: Any) -> Any:
    block, *values = partition
    return function(block, **dict(zip(names, values, strict=True)))


def _frame_like(frame: Lazy, partitions: list[Delayed]) -> Lazy:
    """Join partitions that have the columns and the index of a Dask frame."""
    import dask.dataframe as dd

    # The optimizer may have fused partitions, and their divisions with them.
    divisions = frame.divisions if frame.npartitions == len(partitions) else None
    return dd.from_delayed(
        partitions, without_rows(frame), divisions, verify_meta=False
    )


def _array_like(example: Array, lengths: Sequence[int], blocks: list[Delayed]) -> Lazy:
    """Join blocks of these lengths, whose rows are like the example's."""
    import dask.array as da

    return da.concatenate(
        [
            da.from_delayed(block, (n, *example.shape[1:]), example.dtype)
            for block, n in zip(blocks, lengths, strict=True)
        ]
    )


def _meta(example: Array, columns: Any) -> Any:
    """Describe the result in the form from which Dask keeps the index of ``X``."""
    if columns is None:
        return (None, example.dtype)
    return dict.fromkeys(columns, example.dtype)


def _labelled(
    function: Callable[..., Array], columns: Any, dtype: Any, part: Any, **given: Any
) -> Any:
    values = function(part, **given)
    if columns is None:
        return pd.Series(values, index=part.index, dtype=dtype)
    return pd.DataFrame(values, index=part.index, columns=columns, dtype=dtype)
