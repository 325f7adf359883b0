"""Coordinates in which any design is well conditioned and has full rank.

1. Standardize each column by its median and a robust spread, and put a 1 in front.
2. Take the QR factor of the design, block by block, with far rows pulled in so that
   they cannot leave the others without digits.
3. Its singular value decomposition gives the rank, the coefficients that the data
   identify, and a map to coordinates of about unit covariance.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import SERIAL
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows, weighted_quantile
from skrobust.data._sample import ArraySample
from skrobust.data._thinning import distributions
from skrobust.regression._counts import RowCounts
from skrobust.regression._link import Link
from skrobust.regression._sampling import draw_rows

# A direction that is shorter, relative to the longest, is a column's copy. R's lm has
# the same limit, and it lets through no rounding error of a float32.
_COLLINEAR = 1e-7
# Standardized values are held below this, so that their fourth powers are finite.
_FARTHEST = 1e50
# A column in which one value holds this share says little of what is far out.
_TIED = 0.4
# A spread below this share of the centre is rounding noise.
_ROUNDING = 1e-14
# A standardized column that is shorter than this holds nothing but such noise.
_EMPTY = 1e-12
# A column takes part in a collinearity if its share of that direction is over this.
_INVOLVED = 1e-6
# A new row leaves the span of the fitted ones if this share of its length lies outside.
_OUTSIDE = 1e-5
# A row whose standardized values have a larger root mean square is pulled in to this.
_FAR = 3.0


class Basis(NamedTuple):
    """The standardized row is ``(1, (x - centre) / spread)``.

    Where rows have a ``sigma``, it is multiplied by ``typical_sigma / sigma``.
    """

    centre: Array
    spread: Array
    transform: Array  # (1 + p, rank): from that row to one of about unit covariance
    identified: Array  # (1 + p,): whether the data determine each coefficient
    typical_sigma: float
    null: Array  # (1 + p, k): unit directions that collinear features leave open

    def standardize(self, link: Link, block: Block) -> Block:
        """Return standardized rows."""
        x = np.ones((len(block.x), 1 + len(self.centre)))
        np.subtract(block.x, self.centre, out=x[:, 1:])
        x[:, 1:] /= self.spread
        if link.takes_sigma and (block.multiplier != self.typical_sigma).any():
            x *= self.typical_sigma / block.multiplier[:, None]
        return block._replace(x=np.clip(x, -_FARTHEST, _FARTHEST, out=x))

    def restore(self, block: Block) -> Block:
        """Invert :meth:`standardize`."""
        x = block.x[:, 1:] / block.x[:, :1]
        return block._replace(x=self.centre + self.spread * x)

    def is_outside_span(self, block: Block) -> Array:
        """Tell for each standardized row if the fit leaves its predictor open."""
        lengths = np.einsum("ij,ij->i", block.x, block.x)
        return squared_lengths(block.x, self.null) > _OUTSIDE**2 * lengths

    @property
    def to_raw(self) -> Array:
        """The map from coordinates to the intercept and the coefficients."""
        slopes = self.transform[1:] / self.spread[:, None]
        intercept = self.transform[0] - self.centre @ slopes
        return np.vstack([intercept, slopes]) * self.typical_sigma


class ColumnTypes(NamedTuple):
    """What is known of the standardized columns."""

    numeric: Array  # more than an indicator, so that a value can be far out
    continuous: Array  # and without a value that most rows share
    whitener: Array  # gives a row the length of its classical leverage

    def with_hat_values(self, block: Block) -> Block:
        """Return the rows with that leverage."""
        return block._replace(hat_value=squared_lengths(block.x, self.whitener))


def find_basis(
    link: Link, rows: Rows, row_counts: RowCounts, width: int, intercept: bool
) -> tuple[Basis, ColumnTypes, Rows]:
    """Return the basis, the kinds of columns, and the standardized rows."""
    drawn, whole = draw_rows(rows, row_counts, width)
    centre, spread, numeric, untied = _describe_columns(drawn, None if whole else rows)
    sigma = 1.0
    if link.takes_sigma and (drawn.multiplier != 1).any():
        sigma = float(weighted_quantile(drawn.multiplier[None], drawn.weights)[0])
    del drawn
    if not intercept:
        centre, spread = 0 * centre, np.hypot(centre, spread * numeric + ~numeric)
    basis = Basis(centre, spread, np.empty(0), np.empty(0), sigma, np.empty(0))
    rows = rows.map(partial(basis.standardize, link))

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
    null = directions[:, rank:] / np.linalg.norm(directions[:, rank:], axis=0)
    identified = _identified(null, centre / spread)

    _, values, vectors = np.linalg.svd(plain @ transform[used])
    whitener = transform @ vectors.T / np.maximum(values, 1.0) / np.sqrt(max(rank, 1))
    # A copy of earlier columns must not count twice in a distance.
    numeric &= (abs(np.diag(pulled)) > _COLLINEAR * lengths)[int(intercept) :]
    return (
        basis._replace(transform=transform, identified=identified, null=null),
        ColumnTypes(np.r_[False, numeric], np.r_[False, numeric & untied], whitener),
        rows,
    )


def _describe_columns(drawn: Block, rows: Rows | None) -> tuple[Array, ...]:
    """Return the centres, the spreads, and which are numeric and which untied.

    ``rows`` are all the rows, unless all were drawn.
    """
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
    if rows and len(few := np.flatnonzero(~numeric)):
        # What looks constant may have a rare level, and an indicator a rare code.
        ends = np.array([drawn.x.min(axis=0), drawn.x.max(axis=0)])[:, few]
        found = rows.collect(partial(_unseen_values, few, ends))
        for j, seen, *unseen in zip(few, ends.T, *found, strict=True):
            values = np.unique(np.concatenate([seen, *unseen]))
            numeric[j], distances = len(values) > 2, abs(values - centre[j])
            if not spread[j] > noise[j] and (distances > noise[j]).any():
                distances = distances[distances > noise[j]]
                spread[j] = np.quantile(distances, 0.5, method="lower")
    # A constant column gets a spread beside which its rounding noise is empty.
    spread = np.where(spread > noise, spread, abs(centre) + 1.0)
    return centre, spread, numeric, untied


def _unseen_values(columns: Array, ends: Array, block: Block) -> list[Array]:
    """Return for each of some columns the values other than its two ends."""
    x = block.x[:, columns]
    unseen = (x != ends[0]) & (x != ends[1]) & (block.weights > 0)[:, None]
    return [np.unique(values[mask]) for values, mask in zip(x.T, unseen.T, strict=True)]


def _identified(null: Array, origin: Array) -> Array:
    """Tell which coefficients stay as they are along the directions that data lack."""
    null = null.copy()
    null[0] -= origin @ np.where(abs(null[1:]) > _INVOLVED, null[1:], 0.0)
    return abs(null).max(axis=1, initial=0) < _INVOLVED


def squared_lengths(x: Array, matrix: Array) -> Array:
    """Return the squared length of each row of ``x @ matrix``."""
    product = x @ matrix
    return np.einsum("ij,ij->i", product, product)


def excess_distance(x: Array) -> Array:
    """Return the square of how many times too far out each row is, or else 1."""
    return np.maximum(np.einsum("ij,ij->i", x, x) / (x.shape[1] * _FAR**2), 1.0)


def _factors(block: Block) -> Array:
    """Return triangular factors of the design, with far rows pulled in and as is."""
    x, width = block.x, block.x.shape[1]
    shrunk = block.weights / excess_distance(x)
    factors = np.zeros((2, width, width))
    for factor, weights in zip(factors, (shrunk, block.weights), strict=True):
        if len(x):
            factor[: len(x)] = np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r")
    return factors
