"""All that a fit knows: a part for each family, and the columns' labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skrobust._batches import replaced, take
from skrobust._typing import Array, Indexer
from skrobust.data._labels import Labels
from skrobust.diagnostics._own_tails import OwnTails
from skrobust.diagnostics._predictive import Stretch
from skrobust.families._candidates import CODES
from skrobust.families._registry import FamilyLike, as_argument
from skrobust.influence._curves import Curves
from skrobust.univariate._fit import Fit
from skrobust.univariate.starts._flat import passing_range


class Part(NamedTuple):
    """The columns that share a family."""

    columns: Array  # their rising positions in the table
    fit: Fit
    curves: Curves

    def select(self, rows: Indexer) -> "Part":
        """Return the part of some of these columns."""
        return Part(self.columns[rows], take(self.fit, rows), self.curves[rows])


@dataclass(frozen=True)
class Result:
    """The fit of a table. A column of codes belongs to no part."""

    parts: list[Part]
    labels: Labels
    # For codes and for columns that no candidate fits, the range of ordinary values.
    code_limits: Array | None = None
    # If the fit judges cells: the tails of columns that contradict their family.
    tails: OwnTails | None = None
    # Where the family was picked from several. A pickle does not keep this.
    picked: Array | None = None
    # Whether p-values allow for the error of the fit. Those of older pickles do not.
    predictive: bool = True

    @property
    def chosen(self) -> Array:
        """Where the family was picked from several, for a fit in progress."""
        return np.zeros(self.labels.width, bool) if self.picked is None else self.picked

    @cached_property
    def own_tails(self) -> OwnTails:
        """The ``tails``, with NaN for the columns that have none."""
        return self.tails or OwnTails.none(self.labels.width)

    @cached_property
    def stretch(self) -> Stretch:
        """What turns each fitted distribution into the predictive one."""
        stretch = Stretch.none(self.labels.width)
        for part in self.parts if self.predictive else ():
            own = part.select(~self.own_tails.present[part.columns])
            stretch = replaced(
                stretch, own.columns, Stretch.of(own.curves, own.fit.size)
            )
        return stretch

    @property
    def one_family(self) -> bool:
        """Whether one family serves all columns."""
        return len(self.parts) == 1 and len(self.parts[0].columns) == self.labels.width

    @cached_property
    def names(self) -> list[str]:
        """The parameters of all families."""
        return list(dict.fromkeys(n for p in self.parts for n in p.curves.model.names))

    @cached_property
    def free_names(self) -> list[str]:
        """Those of them that are estimated for some column."""
        free = {n for part in self.parts for n in part.curves.model.free_names}
        return [name for name in self.names if name in free]

    @property
    def families(self) -> list[FamilyLike]:
        """The family of each column, as an argument."""
        families: list[FamilyLike] = [CODES] * self.labels.width
        for columns, _, curves in self.parts:
            family = as_argument(curves.model.family)
            for j in columns:
                families[j] = family
        return families

    @cached_property
    def ranges(self) -> Array:
        """The values that pass in a constant column or one of codes, and else NaN."""
        ranges = self.gather(
            lambda part: passing_range(part.fit.constant, part.fit.flags), 2
        )
        return (
            ranges
            if self.code_limits is None
            else np.where(np.isnan(self.code_limits), ranges, self.code_limits)
        )

    def gather(self, function: Callable[[Part], Array], *shape: int) -> Array:
        """Join the parts' results, each of this shape for a column. NaN fills gaps."""
        if self.one_family:
            return function(self.parts[0])
        values = np.full((self.labels.width, *shape), np.nan)
        for part in self.parts:
            values[part.columns] = function(part)
        return values

    def by_parameter(self, function: Callable[[Part], Array], *shape: int) -> Array:
        """Like :meth:`gather`, with a last axis that is spread over :attr:`names`."""
        if self.one_family:
            return function(self.parts[0])
        values = np.full((len(self.names), *shape[::-1], self.labels.width), np.nan)
        for part in self.parts:
            for name, own in zip(
                part.curves.model.names, function(part).T, strict=True
            ):
                values[self.names.index(name)][..., part.columns] = own
        return values.T

    def within(self, columns: slice) -> Iterator[tuple[Indexer, Part]]:
        """Yield the parts of adjacent columns, each with its places among them."""
        for part in self.parts:
            first, last = part.columns.searchsorted([columns.start, columns.stop])
            if last > first:
                whole = last - first == len(part.columns)
                own = part if whole else part.select(slice(first, last))
                yield (
                    slice(None) if self.one_family else own.columns - columns.start,
                    own,
                )

    def cells(
        self,
        function: Callable[[Part, Array], Array],
        columns: slice,
        x: Array,
        *shape: int,
    ) -> Array:
        """Apply each part to its rows of the data ``x`` of adjacent columns."""
        if self.one_family:
            return function(next(self.within(columns))[1], x)
        values = np.full((*x.shape, *shape), np.nan)
        for rows, part in self.within(columns):
            values[rows] = function(part, x[rows])
        return values

    def fill_ranged(
        self, columns: slice, x: Array, usual: float, other: Array | float, rest: Array
    ) -> Array:
        """Fill in the results of columns that have a range in place of a model."""
        low, high = self.ranges[columns].T[..., None]
        if np.isnan(low).all():
            return rest
        filled = np.where((low <= x) & (x <= high), usual, other)
        return np.where(np.isnan(low) | np.isnan(x), rest, filled)

    def column(self, j: int) -> Part | None:
        """Return the part of one column, if it has a family."""
        return next((part for _, part in self.within(slice(j, j + 1))), None)
