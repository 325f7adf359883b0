"""How a regression reads its rows: a block at a time, wherever those are kept."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from skrobust._batches import concatenate, take
from skrobust._typing import Array

R = TypeVar("R")


class Block(NamedTuple):
    """Some rows. The last two fields are filled in as the fit goes on."""

    x: Array  # (n, p), and once standardized (n, 1 + p) with a first column of ones
    y: Array
    offset: Array  # the logarithm of the exposure
    trials: Array
    weights: Array
    hat: Array  # the classical leverage, with a mean of 1
    leverage: Array  # as the curve measures it


@dataclass(frozen=True)
class Rows:
    """Blocks in memory."""

    blocks: list[Any]

    def map(self, function: Callable[[Block], Block]) -> Self:
        """Return the rows with each block changed."""
        return type(self)([function(block) for block in self.blocks])

    def collect(self, function: Callable[[Block], R]) -> list[R]:
        """Return a result for each block."""
        return [function(block) for block in self.blocks]

    def sum(self, function: Callable[[Block], Array]) -> Array:
        """Add up a result over the blocks."""
        first, *rest = self.collect(function)
        return sum(rest, first)


def sample_rows(rows: Rows, size: float, count: int) -> tuple[Block, bool]:
    """Return about ``count`` weighted rows that stand for all, and if they are all.

    Neither the order of a block's rows matters, nor whether repeats come as weights.
    """
    parts = rows.collect(partial(_sample_block, size / count))
    blocks, whole = zip(*parts, strict=True)
    return blocks[0] if len(blocks) == 1 else _distinct(concatenate(blocks)), all(whole)


def thin(block: Block, count: float) -> Block:
    """Take rows at even steps, with weights that make up for the others.

    Rows of high leverage are taken more often, so that no rare level is lost.
    """
    if len(block.y) <= count:
        return block
    importance = block.weights * (1 + block.hat)
    share = importance * (np.ceil(count) / importance.sum())
    taken = np.diff(np.floor(share.cumsum() + 0.5), prepend=0.0) > 0
    some = take(block, taken)
    return some._replace(weights=some.weights / np.minimum(share[taken], 1.0))


def _sample_block(spacing: float, block: Block) -> tuple[Block, bool]:
    distinct = _distinct(block)
    count = round(block.weights @ (1 + block.hat) / 2 / spacing, 6)
    return (some := thin(distinct, count)), some is distinct


def _distinct(block: Block) -> Block:
    """Merge repeated rows, in an order that no change of the columns' units alters."""
    mark = block.x @ np.sqrt(np.arange(2, block.x.shape[1] + 2) + 0.1)
    # As float32, values that differ by rounding errors alone are tied.
    keys = [mark, block.trials, block.offset, block.y, block.hat]
    keys[0], keys[-1] = keys[0].astype(np.float32), keys[-1].astype(np.float32)
    order = np.lexsort(keys)
    order = order[block.weights[order] > 0]
    block = take(block, order)
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    if new.all():
        return block
    new[1:] |= (block.x[1:] != block.x[:-1]).any(axis=1)
    weights = np.add.reduceat(block.weights, np.flatnonzero(new))
    return take(block, new)._replace(weights=weights)


def weighted_quantile(x: Array, weights: Array, level: float = 0.5) -> Array:
    """Return that of each row of ``x``. Between two values, it is their middle."""
    order, row = np.argsort(x, axis=1), np.arange(len(x))
    reached = weights[order].cumsum(axis=1)[:, :-1] / (level * weights.sum())
    low, high = (order[row, (reached < 1 + e).sum(axis=1)] for e in (-1e-9, 1e-9))
    return x[row, low] / 2 + x[row, high] / 2
