"""How a regression reads its rows: a block at a time, wherever those are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from skrobust._typing import Array

R = TypeVar("R")


class Block(NamedTuple):
    """Some rows. The last two fields are filled in as the fit goes on."""

    x: Array  # (n, p), and once standardized (n, 1 + p) with a first column of ones
    y: Array
    offset: Array  # the logarithm of the exposure
    multiplier: Array  # known for each row: a count's trials, a sigma, or else 1
    weights: Array
    hat_value: Array  # the classical leverage, with a mean of 1
    leverage: Array  # as the curve measures it


@dataclass(frozen=True)
class Rows:
    """Blocks in memory."""

    blocks: list[Any]

    def map(self, function: Callable[[Block], Block]) -> Self:
        """Return the rows with each block changed."""
        return type(self)([function(block) for block in self.blocks])

    def collect(self, function: Callable[..., R], *more: Sequence[Any]) -> list[R]:
        """Return a result for each block, with its own entry of any more arguments."""
        return list(map(function, self.blocks, *more))

    def sum(self, function: Callable[[Block], Array]) -> Array:
        """Add up a result over the blocks."""
        first, *rest = self.collect(function)
        return sum(rest, first)


def weighted_quantile(x: Array, weights: Array, level: float = 0.5) -> Array:
    """Return that of each row of ``x``. Between two values, it is their middle."""
    order, row = np.argsort(x, axis=1), np.arange(len(x))
    reached = weights[order].cumsum(axis=1)[:, :-1] / (level * weights.sum())
    low, high = (order[row, (reached < 1 + e).sum(axis=1)] for e in (-1e-9, 1e-9))
    return x[row, low] / 2 + x[row, high] / 2
