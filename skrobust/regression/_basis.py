"""Coordinates in which any design is well conditioned and has full rank."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.fitting._sample import Sample
from skrobust.fitting._thinning import distributions
from skrobust.regression._rows import Block, Rows

# A direction that is shorter, relative to the longest, is a column's copy. R's lm has
# the same limit, and it lets through no rounding error of a float32.
_COLLINEAR = 1e-7
# Standardized values are held below this, so that their fourth powers are finite.
_FARTHEST = 1e50
# A column in which one value holds this share says little of what is far out.
_TIED = 0.4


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


class Kinds(NamedTuple):
    """Masks over the standardized columns."""

    graded: Array  # more than an indicator, so that a value can be far out
    continuous: Array  # and without a value that most rows share


def find_basis(
    features: Sample, rows: Rows, size: float, intercept: bool
) -> tuple[Basis, Kinds, Rows]:
    """Return the basis, the kinds of columns, and the standardized rows."""
    summaries = [
        (
            data.median[:, 0],
            data.spread[:, 0],
            (data.values[:, 1:] > data.values[:, :-1]).sum(axis=1) > 1,
            (data.share_at(data.quantile(np.arange(1, 6, 2) / 6)) < _TIED).all(axis=1),
        )
        for _, data in distributions(features)
    ]
    centre, spread, graded, untied = map(np.concatenate, zip(*summaries, strict=True))
    # Rounding noise in a constant column is no variation.
    spread = np.where(spread > 1e-14 * abs(centre), spread, abs(centre) * 1e3 + 1.0)
    if not intercept:
        centre, spread = 0 * centre, np.hypot(centre, spread * graded + ~graded)
    basis = Basis(centre, spread, np.empty(0), np.empty(0))
    rows = rows.map(partial(_standardized, basis))

    used = slice(1 - intercept, None)
    factors = np.concatenate(rows.collect(_factors), axis=1)[..., used] / np.sqrt(size)
    factors = np.linalg.qr(factors, mode="r")
    # An indicator's one row counts as much as a full column's many.
    lengths = np.linalg.norm(factors[0], axis=0)
    lengths = np.where(lengths > 1e-12, lengths, 1.0)
    _, values, vectors = np.linalg.svd(factors[0] / lengths)
    rank = np.sum(values > _COLLINEAR * values[0])
    transform = np.zeros((1 + len(centre), rank))
    transform[used] = vectors[:rank].T / values[:rank] / lengths[:, None]
    null = np.zeros((1 + len(centre), len(lengths) - rank))
    null[used] = vectors[rank:].T / lengths[:, None]
    null /= np.linalg.norm(null, axis=0)
    null[0] -= (centre / spread) @ np.where(abs(null[1:]) > 1e-6, null[1:], 0.0)
    basis = Basis(centre, spread, transform, abs(null).max(axis=1, initial=0) < 1e-6)

    _, values, vectors = np.linalg.svd(factors[1] @ transform[used])
    whitener = transform @ vectors.T / np.maximum(values, 1.0) / np.sqrt(max(rank, 1))
    # A copy of earlier columns must not count twice in a distance.
    graded &= (abs(np.diag(factors[0])) > _COLLINEAR * lengths)[int(intercept) :]
    kinds = Kinds(np.r_[False, graded], np.r_[False, graded & untied])
    return basis, kinds, rows.map(partial(_with_hat, whitener))


def squared_lengths(x: Array, matrix: Array) -> Array:
    """Return the squared length of each row of ``x @ matrix``."""
    product = x @ matrix
    return np.einsum("ij,ij->i", product, product)


def _standardized(basis: Basis, block: Block) -> Block:
    return block._replace(x=basis.standardize(block.x))


def _with_hat(whitener: Array, block: Block) -> Block:
    return block._replace(hat=squared_lengths(block.x, whitener))


def _factors(block: Block) -> Array:
    """Return triangular factors of the design, with far rows pulled in and as is."""
    x, width = block.x, block.x.shape[1]
    shrunk = block.weights / np.maximum(np.einsum("ij,ij->i", x, x) / (9 * width), 1.0)
    factors = np.zeros((2, width, width))
    for factor, weights in zip(factors, (shrunk, block.weights), strict=True):
        if len(x):
            factor[: len(x)] = np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r")
    return factors
