"""The start: coefficients that up to half of the rows cannot carry away.

On the predictor's scale, every continuous family is a linear model with identically
distributed errors. Its S-estimate has the least scale ``s`` that solves
``mean(rho(r / s)) = 1 / 2``, where ``rho`` is Tukey's biweight loss. For counts,
deviance residuals are the ``r``. The search is that of Salibián-Barrera and Yohai
(2006):

1. Fit candidates to the rows that are likeliest to be good, and to random subsets.
2. Improve each by two steps of reweighted least squares, on a thinned sample.
3. Iterate the best three on all rows, and keep the one with the least scale.
4. Hold that scale, and iterate with a wider biweight: the MM step of Yohai (1987).
5. Take the nuisance parameters from the residuals.

Of censored responses, it sees those that have two finite ends, if there are enough. It
is then biased, but still tells the far errors from the other rows.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._numerics import finite, solve_each
from skrobust._typing import Array, Rng
from skrobust.data._empirical import Empirical
from skrobust.data._rows import Block, weighted_quantile
from skrobust.regression._link import Link, LocationLink, RateLink
from skrobust.regression._response import (
    deviance_residuals,
    log_likelihoods,
    tail_probabilities,
)
from skrobust.regression._sampling import thin
from skrobust.univariate.starts._initial import initial_values

# The cutoff of Tukey's biweight, in scales, for a breakdown point of one half.
_S_CUTOFF = 1.548
# That of the MM step, for an efficiency of 85%.
_MM_CUTOFF = 3.44
# For counts, the scale is at least that of the family: a deviance residual counts up to
# this size. Otherwise the rarer of two labels would be taken for errors.
_LEAST_COUNT_CUTOFF = 3.0
# A rare outcome is past that cutoff, and the S-estimate would gain by giving it no
# probability at all. So it sees counts this far within their ends, until the MM step.
_MARGIN = 0.02
# Residuals within this share of y's spread count as 0.
_EXACT = 1e-10
# So do those within this share of y's size, which are rounding errors.
_ROUNDING = 1e-14
# The number of random subsets is set for this share of good rows.
_CLEAN_SHARE = 0.75
# So many of them are then expected to be clean, and none is in under 1% of cases.
_CLEAN_SUBSETS = 5.0
# At least so many are drawn, which costs little.
_FEWEST_SUBSETS = 20
# At most so many are, which bounds the cost.
_MOST_SUBSETS = 150
# Past this many columns, hardly any subset is clean.
_MOST_COLUMNS_FOR_SUBSETS = 30
# So many rows serve to rank the candidates in step 2.
_DRAFT_ROWS = 300
# A wide design needs more: so many for each column.
_DRAFT_ROWS_PER_COLUMN = 6
# The reweighting steps there, which are enough to tell the good candidates.
_DRAFT_STEPS = 2
# The candidates that go on to step 3, in case the draft ranks a worse one first.
_FINALISTS = 3
# The most reweighting steps in steps 3 and 4. A start need not be exact.
_MAX_STEPS = 30
# They end sooner, once a step is below this share of the scale.
_TOLERANCE = 0.01
# The fixed-point iterations of the scale that ranks candidates, for about two digits.
_SCALE_ROUNDS = 4
# A count's predictor moves by at most this in a step, a factor of 20.
_LONGEST_STEP = 3.0
# The nuisance parameters come from the residuals within so many scales, which leaves
# room for a heavy tail.
_RESIDUAL_RANGE = 25.0
# The median size of a standard normal value.
_NORMAL_MAD = 0.6745
# However few degrees of freedom the coefficients leave, this share counts as left.
_LEAST_SPARE = 0.02
# Ordinary responses lie within so many spreads of their median.
_ORDINARY = 3.0
# Least absolute deviations take so many reweighting steps, since a rough fit will do.
_DEVIATION_STEPS = 6
# They treat alike the residuals below this share of the median one, lest 1 / |r| blow
# up.
_SMALL_RESIDUAL = 0.1
# They give far rows this weight, which settles only what no other row tells.
_FAR_ROW_WEIGHT = 1e-3
# A row with a larger squared length would leave the others no digits.
_LONGEST_ROW = 1e8
# Beside the weights, this holds in place what they leave open.
_RIDGE = 1e-10
# The working response is held below this, so that its square is finite.
_LARGEST = 1e150
# This keeps a divisor from being 0.
_TINY = 1e-300
# A fit draws the rows towards itself. Residuals are taken to shrink with this power of
# the share that the coefficients leave. For least squares it would be one half.
_SHRINKAGE = 0.75
# The dispersions of counts that are tried, on their unbounded axis.
_DISPERSIONS = np.arange(-3, 6, 0.5)
# Rows with two finite ends suffice for a start if there are so many for each column.
_BOUNDED_ROWS_PER_COLUMN = 3
# Values at these shares of its width stand in for an interval, and cannot all be tied.
_STAND_INS = np.array([1, 3, 5]) / 6
# Such a start trusts the rows that have a larger tail probability under it.
_TRUSTED_TAIL = 1e-4
# In least absolute deviations, a residual counts as at least this share of y's spread.
_LEAST_RESIDUAL = 1e-3


class RegressionStart(NamedTuple):
    """A first estimate."""

    coefficients: Array
    params: Array
    trusted: Array  # the rows that gave it
    # If most rows lie on one plane, the distance within which they do.
    plane: float = np.nan


class _Search:
    """Reweighted least squares, for many candidates ``(m, rank)`` at once."""

    def __init__(self, link: Link, block: Block, transform: Array) -> None:
        self.link, self.block = link, block
        self.z = np.asfortranarray(block.x @ transform)  # Sums run along the rows.
        working = link.working(block.y, block.multiplier) - block.offset
        self.target = np.clip(working, -_LARGEST, _LARGEST)
        self.shares = block.weights / block.weights.sum()
        self.median = weighted_quantile(self.target[None], self.shares)[0]
        self.distances = abs(self.target - self.median)
        self.spread = weighted_quantile(self.distances[None], self.shares)[0]
        # Where most responses are tied, the others tell the size of a rounding error.
        size, others = self.spread, self.shares * (self.distances > 0)
        others *= self.distances < _LARGEST / 2  # Those off the support tell nothing.
        if not size and others.any():
            size = weighted_quantile(self.distances[None], others)[0]
        self.floor = _EXACT * size + _ROUNDING * abs(self.median) + _TINY
        if isinstance(link, RateLink):
            self.floor = _LEAST_COUNT_CUTOFF / _S_CUTOFF
        # As many rows as there are coefficients can be fitted exactly by any model.
        df_share = transform.shape[1] / np.count_nonzero(block.weights)
        self.spare = max(1 - df_share, _LEAST_SPARE)
        self.level = self.spare / 2
        self.lengths = np.einsum("ij,ij->i", self.z, self.z)
        self.damped_shares = self.shares / np.maximum(self.lengths / _LONGEST_ROW, 1.0)

    @cached_property
    def products(self) -> Array:
        """The outer product of each row with itself, flattened."""
        count, rank = self.z.shape
        return (self.z.T[:, None] * self.z.T).reshape(rank * rank, count).T

    def solve(self, weights: Array, scores: Array) -> Array:
        """Return least squares steps. What the weights leave open stays as it is."""
        weights, scores = weights * self.damped_shares, scores * self.damped_shares
        rank = self.z.shape[1]
        if len(weights) > rank:  # One large product is faster than many small ones.
            gram = (weights @ self.products).reshape(len(weights), rank, rank)
        else:
            gram = (weights[:, None] * self.z.T) @ self.z
        ridge = _RIDGE * weights.sum(axis=1) + _TINY
        gram += ridge[:, None, None] * np.eye(rank)
        return finite(solve_each(gram, scores @ self.z))

    def fit_linear(self, coefficients: Array, weights: Array) -> Array:
        """Fit the working response."""
        residuals = self.target - coefficients @ self.z.T
        return coefficients + self.solve(weights, weights * residuals)

    def residuals(
        self, coefficients: Array, margin: float = 0.0
    ) -> tuple[Array, Array, Array | float]:
        """Return the absolute residuals, the scores, and the scores' slopes."""
        eta, block = coefficients @ self.z.T, self.block
        if isinstance(self.link, RateLink):
            return deviance_residuals(self.link, block, eta + block.offset, margin)
        return abs(residuals := self.target - eta), residuals, 1.0

    def scale(self, sizes: Array, scale: Array | None, rounds: int) -> Array:
        """Approach the M-estimate of scale, ``(m, 1)``."""
        if scale is None:
            typical = weighted_quantile(sizes, self.shares, 1 - self.level)
            scale = typical[:, None] / _NORMAL_MAD
        for _ in range(rounds):
            scale = scale * np.sqrt(self.loss(sizes, scale))
        return np.maximum(scale, self.floor)

    def loss(self, sizes: Array, scale: Array) -> Array:
        """Return the mean loss over its level, which is 1 at the scale's estimate."""
        left = _biweight_base(sizes, _S_CUTOFF * np.maximum(scale, self.floor))
        return ((1 - left * left * left) @ self.shares)[:, None] / self.level

    def descend(
        self, coefficients: Array, steps: int, held: Array | None = None
    ) -> tuple[Array, Array]:
        """Return better candidates and their scales, the best first."""
        scale = held
        cutoff, margin = (_S_CUTOFF, _MARGIN) if held is None else (_MM_CUTOFF, 0.0)
        for _ in range(steps):
            sizes, scores, slopes = self.residuals(coefficients, margin)
            scale = self.scale(sizes, scale, 1) if held is None else held
            weights = _biweight_base(sizes, cutoff * scale) ** 2
            step = self.solve(weights * slopes, weights * scores)
            if not self.link.pivotal:
                change = (abs(step @ self.z.T) * weights).max(axis=1, keepdims=True)
                step /= np.maximum(change / _LONGEST_STEP, 1.0)
            coefficients = coefficients + step
            if (abs(step) <= _TOLERANCE * (scale if self.link.pivotal else 1.0)).all():
                break
        if held is not None:
            return coefficients, held
        sizes = self.residuals(coefficients, margin)[0]
        scale = self.scale(sizes, None, _SCALE_ROUNDS)
        # Among scales at the floor, the loss decides.
        merit = scale * np.sqrt(self.loss(sizes, scale))
        order = np.argsort(merit[:, 0], kind="stable")
        return coefficients[order], scale[order]

    def candidates(self, central: Array, rng: Rng) -> Array:
        """Return fits to the rows that are likeliest to be good, and to random ones."""
        count, rank = self.z.shape
        ordinary = self.distances <= _ORDINARY * self.spread
        masks = np.array([central & ordinary, central, ordinary, central | True])
        nearly = masks[:1] + 10 * _RIDGE
        level = self.solve(nearly, nearly * self.median)
        fits = self.fit_linear(level, masks * 1.0)
        # Least absolute deviations reach the levels that the first mask left out.
        base = fits[:1]
        prior = np.where(central, 1.0, _FAR_ROW_WEIGHT / (1 + self.lengths))
        for _ in range(_DEVIATION_STEPS):
            sizes = abs(self.target - base @ self.z.T)
            least = (
                _SMALL_RESIDUAL * np.median(sizes)
                + _LEAST_RESIDUAL * self.spread
                + _TINY
            )
            base = self.fit_linear(base, prior * least / np.maximum(sizes, least))
        if rank > _MOST_COLUMNS_FOR_SUBSETS:
            return np.vstack([base, fits])
        wanted = _CLEAN_SUBSETS / _CLEAN_SHARE**rank
        number = int(np.clip(wanted, _FEWEST_SUBSETS, _MOST_SUBSETS))
        drawn = self.shares.cumsum()[:-1].searchsorted(rng.uniform(size=(number, rank)))
        subsets = np.zeros((number, count))
        subsets[np.arange(number)[:, None], drawn] = 1.0
        return np.vstack([base, fits, self.fit_linear(base, subsets)])


def find_start(
    link: Link, block: Block, transform: Array, central: Array, rng: Rng
) -> RegressionStart:
    """Return the robust start."""
    if block.limits.size:
        return _start_within_limits(link, block, transform, central, rng)
    rows = max(_DRAFT_ROWS, _DRAFT_ROWS_PER_COLUMN * transform.shape[1])
    # The thinned rows carry the mask along, in a field that is not yet in use.
    some = thin(block._replace(leverage=central), rows)
    search = draft = _Search(link, some, transform)
    if len(some.y) < len(block.y):
        search = _Search(link, block, transform)
    ranked = draft.descend(draft.candidates(some.leverage, rng), _DRAFT_STEPS)[0]
    coefficients, scale = search.descend(ranked[:_FINALISTS], _MAX_STEPS)
    coefficients, scale = search.descend(coefficients[:1], _MAX_STEPS, scale[:1])
    return _complete(search, coefficients, float(scale[0, 0]), _RESIDUAL_RANGE)


def classical_start(link: Link, block: Block, transform: Array) -> RegressionStart:
    """Return least squares on the working response."""
    if block.limits.size:
        start = classical_start(link, _stand_ins(link, block), transform)
        if not np.isnan(start.plane):
            raise ValueError(
                "The values and the limits of y all lie on one plane, so they tell "
                "nothing of its spread. If all rows have the same limit, fit "
                "RMXClassifier to the side on which each lies."
            )
        return start._replace(trusted=block.weights > 0)
    search = _Search(link, block, transform)
    coefficients = np.zeros((1, transform.shape[1]))
    finite = abs(search.target) < _LARGEST  # A zero has no logarithm.
    for _ in range(2):  # The second round removes the trace of the ridge.
        coefficients = search.fit_linear(coefficients, finite[None] * 1.0)
    scale = max(search.residuals(coefficients)[0].max(), search.floor)
    return _complete(search, coefficients, float(scale), np.inf)


def _start_within_limits(
    link: Link, block: Block, transform: Array, central: Array, rng: Rng
) -> RegressionStart:
    """Start from the bounded responses, or failing that from the limits too."""
    bounded = block.bounded & (block.weights > 0)
    needed = _BOUNDED_ROWS_PER_COLUMN * transform.shape[1]
    for rows in (bounded, block.weights > 0):
        some = _stand_ins(link, take(block._replace(leverage=central), rows))
        if min(some.weights.sum(), len(some.y)) < needed or not some.leverage.any():
            continue
        start = find_start(link, some, transform, some.leverage, rng)
        if np.isnan(start.plane):
            eta = block.x @ (transform @ start.coefficients) + block.offset
            if not link.pivotal:  # Counts that were cut off seem to vary too little.
                start = start._replace(
                    params=_likeliest(link, block, eta, _TRUSTED_TAIL)
                )
            tails = tail_probabilities(link, block, eta, start.params).min(axis=0)
            trusted = (tails > _TRUSTED_TAIL) & (block.weights > 0)
            if link.pivotal and rows is bounded:
                # Errors among few failures widen the family's tail, but not the scale.
                exact = ~block.censored & bounded
                copies = _copies(link, take(block, rows))
                trusted[exact] &= start.trusted[copies.cumsum() - 1][exact[rows]]
            if 2 * (block.weights @ trusted) > block.weights.sum():
                return start._replace(trusted=trusted)
    return classical_start(link, block, transform)


def _copies(link: Link, block: Block) -> Array:
    """Return the number of values that stand in for each row."""
    widths = np.diff(block.limits[:, :2])[:, 0]
    return np.where((widths > 0) & (widths < np.inf) & link.pivotal, len(_STAND_INS), 1)


def _stand_ins(link: Link, block: Block) -> Block:
    """Return plain rows, with each finite interval spread over a few values."""
    widths, copies = np.diff(block.limits[:, :2])[:, 0], _copies(link, block)
    wide = copies > 1
    rows = np.repeat(np.arange(len(copies)), copies)
    some = take(block._replace(weights=block.weights / copies).plain(), rows)
    spread = block.limits[wide, :1] + widths[wide, None] * _STAND_INS
    some.y[wide[rows]] = spread.ravel()
    return some


def _biweight_base(sizes: Array, cutoff: Array) -> Array:
    """Return ``1 - (r / c)**2``: the weight is its square, and ``1 - rho`` its cube."""
    ratio = np.minimum(sizes / cutoff, 1.0)
    return 1 - ratio * ratio


def _complete(
    search: _Search, found: Array, scale: float, within: float
) -> RegressionStart:
    """Add the nuisance parameters, from the residuals."""
    link, model, block = search.link, search.link.model, search.block
    sizes, coefficients = search.residuals(found)[0][0], found[0]
    trusted = (sizes <= _MM_CUTOFF * scale) & (block.weights > 0)
    params = model.nan_params()
    if link.pivotal and scale <= search.floor and link.nuisance:
        if model.scale in link.nuisance:
            params[:, model.scale] = 0.0
        return RegressionStart(coefficients, params, trusted, _MM_CUTOFF * search.floor)
    eta = search.z @ coefficients + block.offset
    if not link.pivotal:
        kept = sizes <= 2 * _MM_CUTOFF * scale
        params = _likeliest(link, take(block, kept), eta[kept], 0.0)
        return RegressionStart(coefficients, params, trusted)

    residuals = (search.target - eta) / search.spare**_SHRINKAGE
    one, weights = np.ones(1), block.weights * (sizes <= within * scale)
    data = Empirical.of(link.inverse(residuals, params, one)[None], weights)
    params = initial_values(model, data)[0]
    # The S-estimate runs through the densest values, and the predictor need not.
    centre = model.restore(model.ppf(0.5, params), params)[0]
    params[0, link.linked] = 0.0 if isinstance(link, LocationLink) else 1.0
    at_zero = link.params_at(np.zeros(1), params, one)
    own = model.restore(model.ppf(0.5, at_zero), at_zero)[0]
    shift = link.working(centre, one) - link.working(own, one)
    step = search.solve(trusted[None] * 1.0, trusted[None] * np.nan_to_num(shift))[0]
    return RegressionStart(coefficients + step, params, trusted)


def _likeliest(link: Link, block: Block, eta: Array, least: float) -> Array:
    """Return the likeliest dispersion of counts on a grid, as parameters.

    No row's likelihood counts as less than ``least``.
    """
    block = block._replace(y=np.round(np.maximum(block.y, 0)))
    model = link.model
    params = model.assemble({model.names[link.linked]: 0.5}, 1)
    for j in link.nuisance:
        grid = np.clip(model.axes[j].from_unbounded(_DISPERSIONS), *model.axes[j].range)
        totals = []
        for params[:, j] in grid:
            logs = np.maximum(log_likelihoods(link, block, eta, params), np.log(least))
            totals.append(block.weights @ logs)
        params[:, j] = grid[np.argmax(np.nan_to_num(totals, nan=-np.inf))]
    return params
