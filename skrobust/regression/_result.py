"""All that a fitted regression knows, and what follows from it for new rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skrobust._typing import Array, Frozen
from skrobust.data._rows import Block
from skrobust.regression._basis import Basis, squared_lengths
from skrobust.regression._centering import fineness_for
from skrobust.regression._curve import Clipping
from skrobust.regression._incomplete import ScoreTable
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
        coefficients, params = self.estimate.coefficients, self.estimate.params
        table = ScoreTable(self.link, params, self.clipping.rest, _FINENESS)
        return Iterate(self.link, self.basis.transform, coefficients, params, table)

    @property
    def coarse(self) -> Iterate:
        """The same with a centering table that is quick to fill."""
        params, rest = self.estimate.params, self.clipping.rest
        table = ScoreTable(self.link, params, rest, fineness_for(1.0))
        return replace(self.iterate, table=table)

    @property
    def parts(self) -> list["Regression"]:
        """The regressions whose values make up the fit. Extra zeros have their own."""
        return [self]

    @property
    def step_covariance(self) -> Array:
        """The covariance of all parts' estimates, in the coordinates of the steps."""
        return self.estimate.covariance

    @cached_property
    def predictive(self) -> Iterate:
        """The estimate after any balancing: for predictions, and not for the curve."""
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
        """The covariance of all parts' values, with NaN for unidentified ones."""
        known = np.concatenate([part.identified_or_nan for part in self.parts])
        rates = self._all_to_raw * known[:, None]
        return rates @ self.step_covariance @ rates.T

    @property
    def _all_to_raw(self) -> Array:
        return linalg.block_diag(*(part.to_raw for part in self.parts))

    @property
    def errors(self) -> Array:
        """The standard errors of :attr:`values`, computed without overflow."""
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

    def predictor(self, block: Block, step: Array | None = None) -> Array:
        """Return each prepared row's predictor, after a step for all or for each."""
        eta, rank = self.predictive.predictor(block), len(self.estimate.shift)
        if step is None:
            return eta
        change = step[..., :rank] @ self.basis.transform.T
        unit = self.link.unit(self.estimate.params)
        return eta + unit * np.einsum("...j,...j->...", block.x, change)

    def row_params(self, block: Block, step: Array | None = None) -> Array:
        """Return the family's parameters in each row, after any step."""
        link, params = self.link, self.estimate.params
        if step is not None:
            params = link.move(params, step[..., len(self.estimate.shift) :])
        return link.params_at(self.predictor(block, step), params, block.multiplier)

    def distribution(self, block: Block, step: Array | None = None) -> Frozen:
        """Return the distribution of each row, after any step."""
        return self.link.model.distribution(*self.row_params(block, step).T)

    def rejected(self, block: Block) -> Array:
        """Return the mask of the errors among prepared rows."""
        return self.outlier_test.rejected(block)

    def outlyingness(self, block: Block) -> Array:
        """Return the size of the unclipped curve over its bound, at prepared rows."""
        if block.limits.size:  # An interval is as far out as its nearest point.
            eta, params = self.iterate.predictor(block), self.estimate.params
            fitted = self.link.inverse(eta, params, block.multiplier)
            block = block.plain(fitted.clip(*block.limits[:, :2].T))
        if not self.exact:
            return self.iterate.centered(block)[1]
        working = self.link.working(block.y, block.multiplier)
        residuals = working - self.iterate.predictor(block)
        return np.where(abs(residuals) <= self.estimate.plane, 0.0, np.inf)

    def influence(self, block: Block) -> Array:
        """Return the curve at prepared rows, with a column for each part's values."""
        return self.pulls(block) @ self._all_to_raw.T

    def pulls(self, block: Block) -> Array:
        """Return :meth:`influence` in the coordinates of the steps."""
        if self.exact:
            return np.zeros((len(block.y), len(self.estimate.inverse)))
        u = self.iterate.clipped(block)
        clipped = np.c_[block.x @ self.basis.transform * u[0, :, None], u[1:].T]
        return clipped @ self.estimate.inverse.T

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
        # Under truncation, the curve is a difference of two bounded terms.
        return np.hypot(largest, sizes) * (1 + block.truncated.any())
