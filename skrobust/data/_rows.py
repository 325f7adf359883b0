"""How a regression reads its rows: a block at a time, wherever those are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from skrobust._typing import Array

R = TypeVar("R")
# A cumulative weight this near to the level, as a share, has reached it exactly.
_ROUNDING = 1e-9


class Block(NamedTuple):
    """Some rows. The hat value and the leverage are filled in as the fit goes on."""

    x: Array  # (n, p), and once standardized (n, 1 + p) with a first column of ones
    y: Array
    offset: Array  # the logarithm of the exposure
    multiplier: Array  # known for each row: a count's trials, a sigma, or else 1
    weights: Array
    hat_value: Array  # the classical leverage, with a mean of 1
    leverage: Array  # as the curve measures it
    # (n, 4), or (n, 0) for plain responses. Columns 0 and 1 are the censoring interval
    # (low, high], with equal ends for an exact y. Columns 2 and 3 are the truncation
    # interval, in which the response could have been seen. y lies within both.
    limits: Array
    # (n, 2): a value that the response takes with a known probability, and that
    # probability. Otherwise it follows the family. Without one it is (n, 0).
    atom: Array

    @property
    def incomplete(self) -> bool:
        """Whether ``y`` may be anything but a plain draw from the family."""
        return bool(self.limits.size or self.atom.size)

    @property
    def censored(self) -> Array:
        """The mask of the responses that are only known to lie in an interval."""
        return np.asarray((self.limits[:, :1] < self.limits[:, 1:2]).any(axis=1))

    @property
    def bounded(self) -> Array:
        """The mask of the responses that are exact, or have two finite ends."""
        return np.logical_and.reduce(np.isfinite(self.limits[:, :2]), axis=1)

    @property
    def truncated(self) -> Array:
        """The mask of the rows that would not have been seen with every response."""
        return np.logical_or.reduce(np.isfinite(self.limits[:, 2:]), axis=1)

    def plain(self, y: Array | None = None) -> "Block":
        """Return the rows as complete ones, with other responses if those are given."""
        none = self.limits[:, :0]
        return self._replace(y=self.y if y is None else y, limits=none, atom=none)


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
    """Return a quantile of each row of ``x``. Between two values, take the middle."""
    order, row = np.argsort(np.ascontiguousarray(x), axis=1), np.arange(len(x))
    reached = weights.take(order).cumsum(axis=1)[:, :-1] / (level * weights.sum())
    low, high = (
        order[row, (reached < 1 + e).sum(axis=1)] for e in (-_ROUNDING, _ROUNDING)
    )
    return x[row, low] / 2 + x[row, high] / 2
