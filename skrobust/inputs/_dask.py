"""Dask collections as input. Dask is imported only once one has been passed."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from skrobust._batches import Runner
from skrobust._typing import Array
from skrobust.fitting._distributed import DaskSample, Strip
from skrobust.inputs._labels import Labels
from skrobust.inputs._tables import (
    check_counts,
    check_shape,
    check_weights_shape,
    read_table,
    read_weights,
)

# A Dask collection. Dask is optional, so its classes cannot be named.
Lazy: TypeAlias = Any


def is_dask(X: object) -> TypeGuard[Lazy]:
    """Tell whether this is a Dask array, Series or DataFrame."""
    return hasattr(X, "__dask_graph__") and hasattr(type(X), "ndim")


def _is_frame(X: Lazy) -> bool:
    return hasattr(X, "map_partitions")


def _shape(X: Lazy) -> tuple[Any, ...]:
    """Return the shape without computing anything, with NaN for an unknown length."""
    if not _is_frame(X):
        return tuple(X.shape)
    return (np.nan,) if X.ndim == 1 else (np.nan, len(X.columns))


def read_labels(X: Lazy) -> Labels:
    """Check the shape, and return the labels."""
    shape = _shape(X)
    check_shape(shape)
    return Labels.of(X, shape)


def _stand_in(X: Lazy) -> Any:
    """Return data in memory with the same columns and dtypes, and one row of zeros."""
    if not _is_frame(X):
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
    if _is_frame(X):
        widths, grid = [labels.width], [X.to_delayed()]
    else:
        X = X[:, None] if X.ndim == 1 else X
        widths, grid = list(X.chunks[1]), X.to_delayed().T.tolist()
    strips, first = [], 0
    for width, blocks in zip(widths, grid, strict=True):
        own = labels
        if len(widths) > 1:
            own = Labels(width, False, list(range(first, first + width)))
        read = dask.delayed(partial(_read_values, own, discrete))
        strips += [Strip(width, [read(block) for block in blocks])] if width else []
        first += width
    weights = [None] * len(grid[0])
    if sample_weight is not None:
        weights = _split_weights(sample_weight, _lengths(X))
    return DaskSample(strips, weights, _shape(X)[0], runner), labels


def _read_values(labels: Labels, discrete: bool, block: Any) -> Array:
    table = read_table(block, labels)
    if discrete:
        check_counts(table)
    return table.values


def _lengths(X: Lazy) -> tuple[int, ...]:
    """Return the number of rows in each partition, counting them if need be."""
    if _is_frame(X):
        return tuple(int(n) for n in X.map_partitions(len).compute())
    known = X.copy().compute_chunk_sizes() if np.isnan(X.shape[0]) else X
    return tuple(known.chunks[0])


def _split_weights(sample_weight: Lazy, lengths: tuple[int, ...]) -> list[Any]:
    """Cut the weights at the same rows as the data."""
    import dask
    import dask.array as da

    if not is_dask(sample_weight):
        weights = read_weights(sample_weight, sum(lengths))
        pieces: Any = np.split(np.asarray(weights), np.cumsum(lengths)[:-1])
    else:
        if _is_frame(sample_weight):
            sample_weight = sample_weight.astype(float).to_dask_array(lengths=True)
        elif np.isnan(sample_weight.shape).any():
            sample_weight = sample_weight.copy().compute_chunk_sizes()
        check_weights_shape(sample_weight.shape, sum(lengths))
        # Dask does not rechunk reliably to or from empty chunks.
        filled = da.concatenate(
            [b for b in sample_weight.blocks.ravel() if b.size] or [[]]
        )
        blocks = iter(
            filled.rechunk((tuple(n for n in lengths if n) or (0,),)).to_delayed()
        )
        pieces = [next(blocks) if n else np.empty(0) for n in lengths]
    return [
        dask.delayed(read_weights)(*pair) for pair in zip(pieces, lengths, strict=True)
    ]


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
    if _is_frame(X):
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
