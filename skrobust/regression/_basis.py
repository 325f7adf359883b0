"""Coordinates in which any design is well conditioned and has full rank."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import SERIAL
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.data._sample import ArraySample
from skrobust.data._thinning import distributions
from skrobust.regression._counts import RowCounts
from skrobust.regression._sampling import draw_rows

# A direction that is shorter, relative to the longest, is a column's copy. R's lm has
# the same limit, and it lets through no rounding error of a float32.
_COLLINEAR = 1e-7
# Standardized values are held below this, so that their fourth powers are finite.
_FARTHEST = 1e50
# A column in which one value holds this share says little of what is far out.
_TIED = 0.4
# A spread below this share of the centre is rounding noise, and a standardized column
# that is shorter than the second number is empty.
_ROUNDING, _EMPTY = 1e-14, 1e-12
# A column takes part in a collinearity if its share of that direction is over this.
_INVOLVED = 1e-6
# A row whose standardized values have a larger root mean square is pulled in to this.
_FAR = 3.0


class Basis(NamedTuple):
    """The standardized row is ``(1, (x - centre) / spread)``."""

    centre: Array
    spread: Array
    transform: Array  # (1 + p, rank): from that row to one of about unit covariance
    identified: Array  # (1 + p,): whether the data determine each coefficient

    def standardize(self, x: Array) -> Array:
        """Return standardized rows."""
        rows = np.ones((len(x), 1 + x.shape[1]))
        np.subtract(x, self.centre, out=rows[:, 1:])
        rows[:, 1:] /= self.spread
        return np.clip(rows, -_FARTHEST, _FARTHEST, out=rows)

    @property
    def to_raw(self) -> Array:
        """The map from coordinates to the intercept and the coefficients."""
        slopes = self.transform[1:] / self.spread[:, None]
        return np.vstack([self.transform[0] - self.centre @ slopes, slopes])


class ColumnTypes(NamedTuple):
    """What is known of the standardized columns."""

    numeric: Array  # more than an indicator, so that a value can be far out
    continuous: Array  # and without a value that most rows share
    whitener: Array  # gives a row the length of its classical leverage

    def with_hat_values(self, block: Block) -> Block:
        """Return the rows with that leverage."""
        return block._replace(hat_value=squared_lengths(block.x, self.whitener))


def find_basis(
    rows: Rows, row_counts: RowCounts, width: int, intercept: bool
) -> tuple[Basis, ColumnTypes, Rows]:
    """Return the basis, the kinds of columns, and the standardized rows."""
    centre, spread, numeric, untied = _describe_columns(rows, row_counts, width)
    if not intercept:
        centre, spread = 0 * centre, np.hypot(centre, spread * numeric + ~numeric)
    rows = rows.map(
        partial(_standardized, Basis(centre, spread, np.empty(0), np.empty(0)))
    )

    used = slice(1 - intercept, None)
    factors = np.concatenate(rows.collect(_factors), axis=1)[..., used]
    pulled, plain = np.linalg.qr(factors / np.sqrt(row_counts.size), mode="r")
    # An indicator's one row counts as much as a full column's many.
    lengths = np.linalg.norm(pulled, axis=0)
    lengths = np.where(lengths > _EMPTY, lengths, 1.0)
    _, values, vectors = np.linalg.svd(pulled / lengths)
    rank = np.sum(values > _COLLINEAR * values[0])
    directions = np.zeros((1 + width, len(lengths)))
    directions[used] = vectors.T / lengths[:, None]
    transform = directions[:, :rank] / values[:rank]
    identified = _identified(directions[:, rank:], centre / spread)

    _, values, vectors = np.linalg.svd(plain @ transform[used])
    whitener = transform @ vectors.T / np.maximum(values, 1.0) / np.sqrt(max(rank, 1))
    # A copy of earlier columns must not count twice in a distance.
    numeric &= (abs(np.diag(pulled)) > _COLLINEAR * lengths)[int(intercept) :]
    return (
        Basis(centre, spread, transform, identified),
        ColumnTypes(np.r_[False, numeric], np.r_[False, numeric & untied], whitener),
        rows,
    )


def _describe_columns(
    rows: Rows, row_counts: RowCounts, width: int
) -> tuple[Array, ...]:
    """Return the centres, the spreads, and which are numeric and which untied."""
    drawn, whole = draw_rows(rows, row_counts, width)
    weights = None if (drawn.weights == drawn.weights[0]).all() else drawn.weights
    summaries = [
        (
            data.median[:, 0],
            data.spread[:, 0],
            (data.values[:, 1:] > data.values[:, :-1]).sum(axis=1) > 1,
            (data.share_at(data.quantile(np.arange(1, 6, 2) / 6)) < _TIED).all(axis=1),
        )
        for _, data in distributions(ArraySample(drawn.x, weights, SERIAL))
    ]
    centre, spread, numeric, untied = map(np.concatenate, zip(*summaries, strict=True))
    noise = _ROUNDING * abs(centre)
    if not (whole or (spread > noise).all()):  # The sample may lack a rare level.
        farthest = np.max(rows.collect(partial(_farthest, centre)), axis=0)
        spread = np.where(spread > noise, spread, farthest)
    # A constant column gets a spread beside which its rounding noise is empty.
    spread = np.where(spread > noise, spread, abs(centre) + 1.0)
    return centre, spread, numeric, untied


def _farthest(centre: Array, block: Block) -> Array:
    return abs(block.x[block.weights > 0] - centre).max(axis=0, initial=0.0)


def _identified(null: Array, origin: Array) -> Array:
    """Tell which coefficients stay as they are along the directions that data lack."""
    null = null / np.linalg.norm(null, axis=0)
    null[0] -= origin @ np.where(abs(null[1:]) > _INVOLVED, null[1:], 0.0)
    return abs(null).max(axis=1, initial=0) < _INVOLVED


def squared_lengths(x: Array, matrix: Array) -> Array:
    """Return the squared length of each row of ``x @ matrix``."""
    product = x @ matrix
    return np.einsum("ij,ij->i", product, product)


def excess_distance(x: Array) -> Array:
    """Return the square of how many times too far out each row is, or else 1."""
    return np.maximum(np.einsum("ij,ij->i", x, x) / (x.shape[1] * _FAR**2), 1.0)


def _standardized(basis: Basis, block: Block) -> Block:
    return block._replace(x=basis.standardize(block.x))


def _factors(block: Block) -> Array:
    """Return triangular factors of the design, with far rows pulled in and as is."""
    x, width = block.x, block.x.shape[1]
    shrunk = block.weights / excess_distance(x)
    factors = np.zeros((2, width, width))
    for factor, weights in zip(factors, (shrunk, block.weights), strict=True):
        if len(x):
            factor[: len(x)] = np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r")
    return factors
