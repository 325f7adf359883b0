"""The covariance of the estimates, which holds under unequal spread.

It is the sandwich ``inv(A) B inv(A)``, with ``A = -sum(d psi / d theta)`` and
``B = sum(psi psi')`` (Huber, 1967). The model tells both sums, but only if its spread
is right in every row. The rows tell them too, but with much noise where a coefficient
rests on few. So each row enters with a mix of the two, by its hat value ``h``:

1. Its observed terms get the share ``(1 - h**2)**40``, and the model's get the rest.
   That is 96% in a level of 30 rows, a half in one of 8, and 0 for a row on its own.
2. Its observed ``psi psi'`` is divided by ``1 - h``, since the fit has drawn it in, as
   in the HC2 estimate of MacKinnon and White (1985).
3. Its observed slope in the predictor is a central difference, so that a score may have
   kinks and jumps. The width shrinks as ``n**(-1/3)``, and its bias under the model is
   divided out.
4. Where ``A`` is a share ``a < 1`` of the model's, the rows are widely spread, and the
   fit has settled where they happen to be dense. So ``a`` is still too high, and is
   raised to the power ``1 + 6 (1 - a)**2 sqrt(h)``, which tends to 1 as the rows grow.
5. A density with a cusp, as the Laplace has, is that dense only at the true predictor.
   So the coefficients reach their asymptotic variance slowly, as the median does,
   and it is multiplied by ``1 + 3 / sqrt(n)``.

Maximum likelihood keeps the model's covariance, as other programs report it. The
constants were set by benchmarks/regression_intervals.py.

For incomplete responses the model tells neither sum. All of ``A`` is then a central
difference, and in step 1 a complete row's ratio of ``B`` to ``A`` stands for the model.
"""

from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.regression._basis import squared_lengths
from skrobust.regression._curve import JITTER, assemble
from skrobust.regression._means import quantile_response
from skrobust.regression._response import tail_probabilities
from skrobust.regression._solver import Iterate

# The power in step 1. With less, intervals for 12 rows would be noisy and too wide.
_SHARE_POWER = 40
# The half-width in step 3 for n = 1, in standard errors of a fit to that row alone.
_BANDWIDTH = 2.5
# It is at most this, or it would blur a wide group with a narrow one.
_WIDEST = 0.6
# Over a wider range of the predictor, the link of a count would be far from linear.
_WIDEST_FOR_COUNTS = 0.3
# The ends and the middles of the intervals over which that step's bias is summed.
_PROBITS = np.linspace(-4.0, 4.0, 129)
# The factor in step 4, with which a group 2.5 times as wide as the rest is covered.
_DENSITY_BIAS = 6.0
# The factor in step 5, which matches the simulated variance from 30 rows on.
_CUSP_EXCESS = 3.0
# Where nearly all rows of a group are clipped, their slope may be 0 or less. In no
# direction is it taken to be below this share of the model's.
_LEAST_SLOPE = 0.05
# The half-width for incomplete rows, as for ``_BANDWIDTH``. Its bias is about 1% at 30
# rows, and is left in.
_INCOMPLETE_BANDWIDTH = 0.7
# The half-width in a nuisance parameter, in which no score jumps.
_NUISANCE_STEP = 0.01


class Sandwich(NamedTuple):
    """Sums the terms of the sandwich over blocks of rows."""

    iterate: Iterate
    whitener: Array  # gives a row the squared length ``h``, over its expected slope
    bandwidth: float
    bias: float  # the expected difference quotient, over the expected slope

    @classmethod
    def create(cls, iterate: Iterate, sample: Block, slope: Array) -> "Sandwich":
        """Prepare from a sample, and the model's ``A`` of all rows."""
        rank = len(iterate.coefficients)
        bandwidth = min(_BANDWIDTH / np.cbrt(sample.weights.sum()), _WIDEST)
        sandwich = cls(iterate, _inverse_root(slope[:rank, :rank]), bandwidth, 1.0)
        if not iterate.link.pivotal:
            return sandwich
        order = np.argsort(sample.leverage)
        cumulative = sample.weights[order].cumsum()
        typical = order[[cumulative.searchsorted(cumulative[-1] / 2)]]
        return sandwich._replace(bias=sandwich._bias(take(sample, typical)))

    def sums(self, block: Block) -> Array:
        """Return the model's ``A``, the mixed ``A`` and ``B``, and ``A`` by ``h``."""
        iterate = self.iterate
        z, eta = block.x @ iterate.transform, iterate.predictor(block)
        rank, discount = z.shape[1], iterate.discount(block, eta)
        slopes, squares = iterate.table.moments(block.leverage, eta, block.multiplier)
        expected, weights = slopes[:, 0, 0], block.weights * discount
        hat = np.fmin(squared_lengths(z, self.whitener) * expected * discount, 1.0)
        share = np.exp(_SHARE_POWER * np.log1p(-hat * hat))

        width = _widths(iterate, self.bandwidth, slopes, squares)
        shift = width * iterate.link.unit(iterate.params)
        before, psi, after = iterate.clipped_around(block, eta, shift)
        observed = np.nan_to_num((before[0] - after[0]) / (2 * width * self.bias))
        sums = np.zeros((4, *2 * [rank + len(psi) - 1]))
        sums[:2] = assemble(z, weights, slopes)
        sums[1, :rank, :rank] += (z.T * (weights * share * (observed - expected))) @ z
        psi *= np.sqrt(np.where(share > 0, share / (1 - hat), 0.0))
        mixed = psi[:, None] * psi + (1 - share) * squares.transpose(1, 2, 0)
        sums[2] = assemble(z, weights, mixed.transpose(2, 0, 1))
        sums[3, :rank, :rank] = (z.T * (weights * share * expected * hat)) @ z
        return sums

    def _bias(self, row: Block) -> float:
        """Return the bias of the central difference, from the law of one row."""
        iterate, link, params = self.iterate, self.iterate.link, self.iterate.params
        eta = iterate.predictor(row)
        moments = iterate.table.moments(row.leverage, eta, row.multiplier)
        width = _widths(iterate, self.bandwidth, *moments)
        y = quantile_response(link, _PROBITS[None], eta, params, row.multiplier)[0]
        nodes = take(row, np.zeros(len(y), dtype=int))._replace(y=y)
        psi = iterate.clipped(nodes)[0, 1::2]

        def quotient(step: Array) -> float:
            high, low = (
                tail_probabilities(link, nodes, eta + shift * link.unit(params), params)
                for shift in (step, -step)
            )
            return float(psi @ np.diff((high - low)[0, ::2]) / step[0])

        bias = np.divide(quotient(width), quotient(width / 100))
        return float(bias) if 0 < bias < np.inf else 1.0


def incomplete_sums(
    iterate: Iterate, rough_slope: Array, size: float, block: Block
) -> Array:
    """Return the observed ``A`` and the mixed ``B`` of incomplete rows."""
    z, eta = block.x @ iterate.transform, iterate.predictor(block)
    rank, discount = z.shape[1], iterate.discount(block, eta)
    slopes, squares = iterate.table.moments(block.leverage, eta, block.multiplier)
    width = _widths(iterate, _INCOMPLETE_BANDWIDTH / np.cbrt(size), slopes, squares)
    shift = width * iterate.link.unit(iterate.params)
    before, psi, after = (
        iterate.clipped(block._replace(offset=block.offset + sign * shift))
        for sign in (-1, 0, 1)
    )
    columns = [(before - after) / (2 * width)]
    for step in _NUISANCE_STEP * np.eye(len(rough_slope))[rank:]:
        before, after = (iterate.moved(sign * step).clipped(block) for sign in (-1, 1))
        columns.append((before - after) / (2 * _NUISANCE_STEP))
    observed, weights = np.nan_to_num(columns).T, block.weights * discount

    own = np.maximum(observed[:, 0, 0], 0.0)
    whitener = _inverse_root(rough_slope[:rank, :rank])
    hat = np.fmin(squared_lengths(z, whitener) * own * discount, 1.0)
    share = np.exp(_SHARE_POWER * np.log1p(-hat * hat))
    psi *= np.sqrt(np.where(share > 0, share / (1 - hat), 0.0))
    by_model = np.nan_to_num((1 - share) * own / slopes[:, 0, 0])
    mixed = psi.T[:, None] * psi.T[..., None] + by_model[:, None, None] * squares
    slope = assemble(z, weights, observed)
    slope[rank:, :rank] = (observed[:, 1:, 0].T * weights) @ z  # It is not symmetric.
    return np.array([slope, assemble(z, weights, mixed)])


def _widths(iterate: Iterate, bandwidth: float, slopes: Array, squares: Array) -> Array:
    """Return the half-widths of the differences in the predictor."""
    widths = bandwidth * np.sqrt(squares[:, 0, 0]) / slopes[:, 0, 0]
    widest = np.inf if iterate.link.pivotal else _WIDEST_FOR_COUNTS
    return np.nan_to_num(np.fmin(widths, widest), posinf=1.0)


def mixed_covariance(sums: Array) -> Array:
    """Return the sandwich of :meth:`Sandwich.sums`. What they leave open is huge."""
    model_slope, slope, spread, by_hat = sums
    root = _inverse_root(model_slope)
    shares, vectors = np.linalg.eigh(np.nan_to_num(root.T @ slope @ root))
    root, shares = root @ vectors, np.maximum(shares, _LEAST_SLOPE)
    hat = np.clip(np.einsum("ij,ij->j", root, by_hat @ root), 0.0, 1.0)
    shares *= shares ** (
        _DENSITY_BIAS * np.maximum(1 - shares, 0.0) ** 2 * np.sqrt(hat)
    )
    inverse = root / np.maximum(shares, _LEAST_SLOPE) @ root.T
    return inverse @ (spread + JITTER * np.diag(np.diag(model_slope))) @ inverse


def allow_for_cusp(iterate: Iterate, covariance: Array, size: float) -> Array:
    """Return the covariance after step 5."""
    rank, factors = len(iterate.coefficients), np.ones(len(covariance))
    if iterate.link.model.traits.cusp:
        factors[:rank] = np.sqrt(1 + _CUSP_EXCESS / np.sqrt(size))
    return covariance * factors * factors[:, None]


def degrees_of_freedom(iterate: Iterate, size: float, classical: bool) -> float:
    """Return the degrees of freedom of an estimate over its standard error."""
    left = max(size - len(iterate.coefficients), 1.0)
    if not iterate.link.nuisance:
        return np.inf if classical else 2 * left
    return left


def matrix_root(covariance: Array) -> Array:
    """Return ``R`` with ``R R' = covariance``, whatever the units of its entries."""
    spread, values, vectors = _decompose(covariance)
    return spread * vectors * np.sqrt(values)


def _inverse_root(slope: Array) -> Array:
    spread, values, vectors = _decompose(slope)
    return vectors / spread / np.sqrt(values + JITTER)


def _decompose(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the roots of the diagonal, and the eigensystem of the correlations."""
    spread = np.sqrt(np.fmax(np.diag(matrix), 1e-100))[:, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / spread / spread.T))
    return spread, np.maximum(values, 0.0), vectors
