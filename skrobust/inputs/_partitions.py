"""Dask collections as delayed blocks, with the rows of several kept together."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from skrobust._warn import warn
from skrobust.data._tasks import Delayed, compute, constant, task
from skrobust.inputs._tables import as_array, check_one_per_row

# Dask is optional, so its classes cannot be named.
Lazy: TypeAlias = Any

# Dask's names for the tasks that put rows in the order in which they arrive.
_UNORDERED = re.compile("diskshuffle|p2pshuffle|hashjoinp2p")


def is_dask(X: object) -> TypeGuard[Lazy]:
    """Tell whether this is a Dask array, Series or DataFrame."""
    # Containers that may wrap one, as xarray's do, have a graph but no partitions.
    needed = "__dask_graph__", "to_delayed", "ndim"
    return all(hasattr(type(X), name) for name in needed)


def is_frame(X: Lazy) -> bool:
    """Tell a Dask Series or DataFrame from a Dask array."""
    return hasattr(X, "map_partitions")


def shape_of(X: Lazy) -> tuple[Any, ...]:
    """Return the shape without computing anything, with NaN for an unknown length."""
    if not is_frame(X):
        return tuple(X.shape)
    return (np.nan,) if X.ndim == 1 else (np.nan, len(X.columns))


def without_rows(X: Lazy) -> Any:
    """Return data in memory with the same columns and dtypes, and no rows."""
    if not is_frame(X):
        return np.zeros((0, *X.shape[1:]), X.dtype)
    import dask.dataframe as dd

    return dd.utils.make_meta(X)


def align(
    X: Lazy, others: Mapping[str, Any]
) -> tuple[list[list[Delayed]], list[list[Delayed | None]]]:
    """Return the blocks of each partition of ``X``, and each other's rows cut alike.

    Rows are matched by position. The keys of ``others`` name them in messages.
    """
    given = {
        name: other if is_dask(other) else as_array(other)
        for name, other in others.items()
        if other is not None
    }
    if not given:
        partitions = _blocks(X, optimize=True)
        return partitions, [[None] * len(partitions) for _ in others]
    lazy = {"X": X} | {name: other for name, other in given.items() if is_dask(other)}
    graphs = {name: dict(one.__dask_graph__()) for name, one in lazy.items()}
    _check_order(graphs, [n for n in given if n in lazy or given[n].shape])
    optimize = not _share_work(list(graphs.values()))
    blocks_of = {name: _blocks(one, optimize) for name, one in lazy.items()}
    lengths = _count_rows(lazy, blocks_of)
    cuts = {}
    for name, other in given.items():
        if name in lazy:
            shape = sum(lengths[name]), *shape_of(other)[1:]
            check_one_per_row(name, shape, sum(lengths["X"]))
            blocks = [whole_rows(row) for row in blocks_of[name]]
            cuts[name] = _recut(blocks, lengths[name], lengths["X"])
        else:
            cuts[name] = _split(name, other, lengths["X"])
    absent = [None] * len(blocks_of["X"])
    return blocks_of["X"], [cuts.get(name, absent) for name in others]


def whole_rows(blocks: Sequence[Delayed]) -> Delayed:
    """Join the blocks of one partition."""
    return blocks[0] if len(blocks) == 1 else task(join)(blocks, 1)


def counted_partitions(X: Lazy) -> list[tuple[Delayed, int]]:
    """Return each partition with all its columns, and its number of rows."""
    partitions = _blocks(X, optimize=True)
    lengths = _count_rows({"X": X}, {"X": partitions})["X"]
    return list(zip(map(whole_rows, partitions), lengths, strict=True))


def _count_rows(
    lazy: Mapping[str, Lazy], blocks_of: Mapping[str, list[list[Delayed]]]
) -> dict[str, list[int]]:
    """Return the rows in each partition, counted in the very blocks that are read."""
    known, unknown = {}, {}
    for name, X in lazy.items():
        if is_frame(X) or np.isnan(X.shape[0]):
            unknown[name] = [task(len)(row[0]) for row in blocks_of[name]]
        else:
            known[name] = list(X.chunks[0])
    return known | (compute([unknown])[0] if unknown else {})


def _blocks(X: Lazy, optimize: bool) -> list[list[Delayed]]:
    """Return for each partition of rows its blocks, from left to right."""
    # The optimizer may fuse partitions, so there can be fewer than `npartitions`.
    blocks = X.to_delayed(optimize_graph=optimize)
    if is_frame(X):
        return [[block] for block in blocks]
    return blocks.reshape(len(blocks), -1).tolist()


def _share_work(graphs: Sequence[Mapping[Any, Any]]) -> bool:
    """Tell whether collections have more in common than their source.

    Optimized apart, each would get its own copy of that work, and two copies of a
    shuffle or of a random sample need not give the same rows.
    """
    from dask.core import get_dependencies

    uses = Counter(key for graph in graphs for key in graph)
    return any(
        uses[key] > 1 and get_dependencies(graph, key)
        for graph in graphs
        for key in graph
    )


def _check_order(graphs: Mapping[str, Mapping[Any, Any]], names: list[str]) -> None:
    """Warn where a shuffle on one side only leaves no order to match rows by."""
    shuffles = {
        name: {key for key in graph if _UNORDERED.search(str(key))}
        for name, graph in graphs.items()
    }
    for name in names:
        ours, theirs = shuffles["X"], shuffles.get(name, set())
        if (ours or theirs) and ours.isdisjoint(theirs):
            warn(
                f"The rows of X and {name} are matched by position, but they do not "
                "come from the same Dask shuffle, whose order may change each time it "
                "runs. Pass both as columns of one Dask frame, or persist that frame "
                "before you convert them."
            )


def _split(name: str, values: Any, lengths: list[int]) -> list[Delayed]:
    """Cut values in memory into pieces of these lengths."""
    ends = np.cumsum(lengths)
    if not values.shape:
        values = np.broadcast_to(values, ends[-1], subok=True)
    check_one_per_row(name, values.shape, ends[-1])
    return [
        constant(values[end - n : end]) for n, end in zip(lengths, ends, strict=True)
    ]


def _recut(blocks: list[Delayed], old: list[int], new: list[int]) -> list[Delayed]:
    """Cut blocks of the ``old`` lengths into those of the ``new``."""
    ends, pieces = np.cumsum(old), []
    for n, end in zip(new, np.cumsum(new), strict=True):
        first = min(int(ends.searchsorted(end - n, side="right")), len(old) - 1)
        some = slice(first, max(int(ends.searchsorted(end)), first) + 1)
        skipped = int(end - n - (ends[first] - old[first]))
        pieces.append(task(_cut)(blocks[some], old[some], skipped, n))
    return pieces


def _cut(blocks: list[Any], lengths: list[int], skipped: int, rows: int) -> Any:
    if [len(block) for block in blocks] != lengths:
        raise ValueError(
            "The partitions of a Dask collection changed their lengths between two "
            "passes, so its rows cannot be matched. Persist it first."
        )
    joined = blocks[0] if len(blocks) == 1 else join(blocks)
    return getattr(joined, "iloc", joined)[skipped : skipped + rows]


def join(blocks: Sequence[Any], axis: int = 0) -> Any:
    """Join computed blocks, with their labels or masks."""
    if isinstance(blocks[0], pd.Series | pd.DataFrame):
        return pd.concat([block for block in blocks if len(block)] or blocks)
    arrays = [as_array(block) for block in blocks]
    masked = any(map(np.ma.isMaskedArray, arrays))
    return (np.ma.concatenate if masked else np.concatenate)(arrays, axis)
