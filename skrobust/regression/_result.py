"""All that a fitted regression knows, and what follows from it for new rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skrobust._typing import Array, Frozen
from skrobust.data._rows import Block
from skrobust.regression._basis import Basis, squared_lengths
from skrobust.regression._centering import CenteringTable
from skrobust.regression._curve import Clipping
from skrobust.regression._link import Link
from skrobust.regression._rejection import OutlierTest
from skrobust.regression._solver import Iterate

# The curve that users evaluate is centered on a table so many times as fine.
_FINENESS = 12


class Estimate(NamedTuple):
    """A fit, in the coordinates of its basis and the units of its scores."""

    coefficients: Array
    params: Array
    inverse: Array  # of the mean slope: the curve is this times the clipped score
    covariance: Array
    outliers: Array  # a mask of the rows
    size: float  # the weight of the rows that were fitted
    rejected: float
    steps: int
    plane: float  # for an exact fit, the distance within which a row is on it; else NaN
    freedom: float  # the degrees of freedom of a coefficient's t statistic
    # Of the kept rows' residuals: empty if the model's are used, and None in old
    # pickles.
    sketch: Array | None
    shift: Array  # what balancing adds to the coefficients


@dataclass(frozen=True)
class Regression:
    """An estimate with its model, its basis, its curve, and what told its errors."""

    link: Link
    basis: Basis
    clipping: Clipping
    estimate: Estimate
    outlier_test: OutlierTest

    @property
    def exact(self) -> bool:
        """Whether most rows lie on one plane, so that there is no spread."""
        return not np.isnan(self.estimate.plane)

    @cached_property
    def iterate(self) -> Iterate:
        """The estimate as the steps hold it."""
        coefficients, params = self.estimate[:2]
        table = CenteringTable(self.link, params, self.clipping.rest, _FINENESS)
        return Iterate(self.link, self.basis.transform, coefficients, params, table)

    @cached_property
    def predictive(self) -> Iterate:
        """The same after any balancing: for predictions, and not for the curve."""
        coefficients = self.estimate.coefficients + self.estimate.shift
        return replace(self.iterate, coefficients=coefficients)

    @cached_property
    def to_raw(self) -> Array:
        """The map from a step to the intercept, the coefficients and the others."""
        link, params = self.link, self.estimate.params
        units = (link.model.units(params) * link.model.axis_units(params))[0]
        return linalg.block_diag(
            self.basis.to_raw * link.unit(params), np.diag(units[link.order[1:]])
        )

    @property
    def values(self) -> Array:
        """The intercept, the coefficients, and the other free parameters."""
        coefficients, params = self.predictive.coefficients, self.estimate.params
        return np.r_[self.basis.to_raw @ coefficients, params[0, self.link.nuisance]]

    @property
    def covariance(self) -> Array:
        """That of :attr:`values`, with NaN for what the data do not identify."""
        rates = self.to_raw * self.identified_or_nan[:, None]
        return rates @ self.estimate.covariance @ rates.T

    @property
    def errors(self) -> Array:
        """Their standard errors, in any unit that floats can hold."""
        sizes = np.maximum(abs(self.to_raw).max(axis=1, initial=0.0), 1e-300)
        rates = self.to_raw / sizes[:, None]
        variances = ((rates @ self.estimate.covariance) * rates).sum(axis=1)
        return sizes * np.sqrt(np.maximum(variances, 0.0)) * self.identified_or_nan

    @property
    def identified_or_nan(self) -> Array:
        """1 for each of :attr:`values` that the data identify, and else NaN."""
        identified = np.r_[self.basis.identified, [True] * len(self.link.nuisance)]
        return np.where(identified, 1.0, np.nan)

    def prepare(self, block: Block) -> Block:
        """Standardize raw rows, and measure their leverage."""
        block = self.basis.standardize(self.link, block)
        leverage = squared_lengths(block.x, self.clipping.leverage_root)
        return block._replace(leverage=leverage)

    def distribution(self, block: Block, step: Array | None = None) -> Frozen:
        """Return that of each prepared row, after one step for all or one for each."""
        link, params, rank = self.link, self.estimate.params, len(self.estimate.shift)
        eta = self.predictive.predictor(block)
        if step is not None:
            change = step[..., :rank] @ self.basis.transform.T * link.unit(params)
            eta = eta + np.einsum("...j,...j->...", block.x, change)
            params = link.move(params, step[..., rank:])
        return link.model.distribution(*link.params_at(eta, params, block.multiplier).T)

    def outlyingness(self, block: Block) -> Array:
        """Return the size of the unclipped curve over its bound, at prepared rows."""
        if not self.exact:
            return self.iterate.centered(block)[1]
        gaps = self.link.working(block.y, block.multiplier) - self.iterate.predictor(
            block
        )
        return np.where(abs(gaps) <= self.estimate.plane, 0.0, np.inf)

    def influence(self, block: Block) -> Array:
        """Return the curve at prepared rows, with a column for each of the values."""
        if self.exact:
            return np.zeros((len(block.y), len(self.to_raw)))
        u = self.iterate.clipped(block)
        clipped = np.c_[block.x @ self.basis.transform * u[0, :, None], u[1:].T]
        return clipped @ (self.to_raw @ self.estimate.inverse).T

    def largest_influence(self, block: Block) -> Array:
        """Return the bound of each component of the curve, over prepared rows."""
        if not self.clipping.radius > 0:
            return np.full(len(self.to_raw), 0.0 if self.exact else np.inf)
        rank, rest = len(self.estimate.coefficients), self.clipping.rest
        rates = self.to_raw @ self.estimate.inverse
        # In the coordinates (first component, rest @ u), the norm is a sum of squares.
        others = np.linalg.solve(rest[:, 1:].T, rates[:, rank:].T)
        first = block.x @ self.basis.transform @ rates[:, :rank].T - rest[:, 0] @ others
        sizes = np.hypot.reduce(others, axis=0, initial=0.0)
        largest = np.fmax.reduce(abs(first) / np.sqrt(block.leverage)[:, None], axis=0)
        return np.hypot(largest, sizes)
