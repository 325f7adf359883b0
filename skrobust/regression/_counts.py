"""What a first pass over the responses learns."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._link import Link
from skrobust.regression._response import off_support


class RowCounts(NamedTuple):
    """The number of rows that have a weight, and the weight of each kind of row."""

    rows: float
    size: float
    outside: float  # off the support
    fractional: float  # for a family of counts
    starts: list[int]  # the number of such rows before each block


def count_rows(link: Link, rows: Rows) -> RowCounts:
    """Count the rows."""
    counts = np.array(rows.collect(partial(_count, link)))
    number, size, outside, fractional = counts.sum(axis=0).tolist()
    starts = (counts[:, 0].cumsum() - counts[:, 0]).astype(int).tolist()
    return RowCounts(number, size, outside, fractional, starts)


def _count(link: Link, block: Block) -> Array:
    weights, fractional = block.weights, (block.y % 1 > 0) & link.model.discrete
    outside = weights @ off_support(link, block)
    return np.array([np.sum(weights > 0), weights.sum(), outside, weights @ fractional])
