"""The first pass over the rows of a regression, which counts them by kind."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._link import Link, RateLink
from skrobust.regression._response import off_support


class RowCounts(NamedTuple):
    """The rows that have a weight: by that weight, and by their number."""

    size: float  # the weight of all
    outside: float  # of those off the support
    at_origin: float  # of the others whose working response is infinite, as log(0) is
    too_large: float  # of counts beyond the largest mean that the family can hold
    left: float  # of those censored on the left
    right: float
    between: float  # of those known to lie between two ends
    truncated: float
    # From here on, rows count once, whatever their weight.
    rows: int
    rows_outside: int
    fractional: int  # of those that are no whole number, for a family of counts
    fractional_weights: int  # of those whose weight is no whole number
    starts: list[int]  # the number of rows before each block

    @property
    def incomplete(self) -> list[float]:
        """The weights of the three kinds of censored rows, and of truncated ones."""
        return [self.left, self.right, self.between, self.truncated]


def count_rows(link: Link, rows: Rows) -> RowCounts:
    """Count the rows."""
    weights, numbers = zip(*rows.collect(partial(_count, link)), strict=True)
    starts = np.cumsum([0] + [block[0] for block in numbers[:-1]])
    totals = [*np.sum(weights, axis=0).tolist(), *np.sum(numbers, axis=0).tolist()]
    return RowCounts._make([*totals, starts.tolist()])


def largest_mean(link: Link) -> float:
    """Return the largest mean count that the family can hold, if it has any."""
    if isinstance(link, RateLink) and link.takes_exposure:
        return float(link.axis.range[1])
    return np.inf


def huge_means_error(link: Link) -> ValueError:
    """Return the error for counts that the family cannot hold."""
    return ValueError(
        f"The counts are too large: the {link.model.name} family holds means up to "
        f"{largest_mean(link):g}. Use a continuous family, such as 'gamma'."
    )


def _count(link: Link, block: Block) -> tuple[list[Array], list[int]]:
    y, weights, outside = block.y, block.weights, off_support(link, block)
    at_origin = ~np.isfinite(link.working(y, block.multiplier)) & ~outside
    too_large = y > largest_mean(link)
    present, fractional = weights > 0, link.model.discrete and y != np.floor(y)
    kinds = True, outside, fractional, weights != np.floor(weights)
    incomplete = np.zeros(4)
    if block.limits.size:
        right = block.limits[:, 1] == np.inf
        left = (block.limits[:, 0] == -np.inf) & ~right
        between = block.censored & ~(left | right)
        incomplete = np.array([left, right, between, block.truncated]) @ weights
    odd = (weights @ kind for kind in (outside, at_origin, too_large))
    return (
        [weights.sum(), *odd, *incomplete],
        [int(np.count_nonzero(present & kind)) for kind in kinds],
    )
