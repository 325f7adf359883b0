"""The samples of rows from which a regression takes its basis, start and curve.

How the rows are cut into blocks never changes a sample. Otherwise two fits of one table
would have other curves, and errors would bias them by other amounts.
"""

from functools import partial

import numpy as np

from skrobust._batches import concatenate, take
from skrobust._numerics import GOLDEN
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._counts import RowCounts

# So many rows are brought together in one place. Up to there, the order of the rows
# does not matter, nor whether repeats come as weights.
_MOST_ROWS = 2**15
# Of a wide table, only as many as fill 8 MB.
_MOST_CELLS = 2**20
# Of those, the start and the checks use so many, which tell a cdf to about 0.01.
_SAMPLE = 2500
# A wide table needs more: so many for each column.
_SAMPLE_PER_COLUMN = 20


def draw_rows(rows: Rows, row_counts: RowCounts, width: int) -> tuple[Block, bool]:
    """Return weighted rows that stand for all in one block, and if they are all."""
    most = max(min(_MOST_ROWS, _MOST_CELLS // width), _SAMPLE_PER_COLUMN * width)
    whole = row_counts.rows <= most
    draw = partial(_draw, np.inf if whole else most / row_counts.size)
    return concatenate(rows.collect(draw, row_counts.starts)), whole


def sample_rows(rows: Rows, row_counts: RowCounts, width: int) -> tuple[Block, bool]:
    """Thin :func:`draw_rows` to the rows of the start, and tell if they are all."""
    drawn, whole = draw_rows(rows, row_counts, width)
    distinct = _distinct(drawn)
    sample = thin(distinct, max(_SAMPLE, _SAMPLE_PER_COLUMN * width))
    return sample, whole and sample is distinct


def thin(block: Block, count: float) -> Block:
    """Take rows at even steps, with weights that make up for the others."""
    if len(block.y) <= count:
        return block
    importance = _importance(block)
    probability = importance * (np.ceil(count) / importance.sum())
    taken = np.diff(np.floor(probability.cumsum() + 0.5), prepend=0.0) > 0
    return _taken(block, taken, probability)


def _importance(block: Block) -> Array:
    """Rows of high leverage are taken more often, so that no rare level is lost."""
    return block.weights * (1 + block.hat_value) / 2


def _taken(block: Block, taken: Array, probability: Array) -> Block:
    some = take(block, taken)
    return some._replace(weights=some.weights / np.minimum(probability[taken], 1.0))


def _draw(rate: float, block: Block, start: int) -> Block:
    """Take rows by their place among all rows that have a weight."""
    present, probability = block.weights > 0, rate * _importance(block)
    uniforms = (start + present.cumsum()) * GOLDEN % 1
    return _taken(block, present & (uniforms < probability), probability)


def _distinct(block: Block) -> Block:
    """Merge repeated rows, in an order that no change of the columns' units alters."""
    mark = block.x @ np.sqrt(np.arange(2, block.x.shape[1] + 2) + 0.1)
    # As float32, values that differ by rounding errors alone are tied.
    keys = [mark, block.multiplier, block.offset, block.y, block.hat_value]
    keys[0], keys[-1] = keys[0].astype(np.float32), keys[-1].astype(np.float32)
    keys = [*block.limits.T, *block.atom.T, *keys]
    order = np.argsort(keys[-1])
    if (np.diff(keys[-1][order]) > 0).all():  # The other keys only break ties.
        return take(block, order)
    order = np.lexsort(keys)
    block = take(block, order)
    new = np.ones(len(order), dtype=bool)
    new[1:] = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    if new.all():
        return block
    new[1:] |= (block.x[1:] != block.x[:-1]).any(axis=1)
    weights = np.add.reduceat(block.weights, np.flatnonzero(new))
    return take(block, new)._replace(weights=weights)
