"""What a first pass over the responses learns."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.families._link import Link
from skrobust.regression._rows import Block, Rows


class Census(NamedTuple):
    """The number of rows that have a weight, and the weight of each kind of row."""

    rows: float
    size: float
    outside: float  # off the support
    fractional: float  # for a family of counts


def take_census(link: Link, rows: Rows) -> Census:
    """Count the rows."""
    return Census(*rows.sum(partial(_count, link)).tolist())


def _count(link: Link, block: Block) -> Array:
    weights, fractional = block.weights, (block.y % 1 > 0) & link.model.discrete
    outside = weights @ link.impossible(block.y, block.trials)
    return np.array([np.sum(weights > 0), weights.sum(), outside, weights @ fractional])
