"""The root of the estimating equations ``sum(w * psi(x, y)) = 0``.

Here ``psi`` is a row's clipped score ``D u min(1, 1 / |u|)``, where ``u`` is its
centered score and ``D`` multiplies the predictor's component by the features. Two steps
alternate:

1. Solve for the coefficients with the nuisance parameters held, by BFGS from the
   expected slope. There is no loss to minimize, so its line search goes by slopes alone
   (Nocedal and Wright, 2006, chapters 3 and 6).
2. Take one step of Fisher scoring in all parameters, whose length a secant corrects.

So errors cannot inflate the scale and drag the coefficients in one and the same move.
The nuisance equations allow for the degrees of freedom that the coefficients use, as in
Huber's Proposal 2. Under least squares that would turn ``n`` into ``n - p``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._basis import excess_distance
from skrobust.regression._centering import norm
from skrobust.regression._curve import assemble, invert
from skrobust.regression._incomplete import ScoreTable
from skrobust.regression._link import Link
from skrobust.regression._response import row_scores, tail_probabilities

# The passes over the rows in one run of step 1. A fit that converges needs far fewer.
_MAX_SUMS = 200
# The same in all runs together.
_MAX_SUMS_IN_ALL = 600
# The most times that steps 1 and 2 alternate.
_MAX_JOINT_STEPS = 60
# A search that runs out of steps has converged if no more than this was left to go, in
# standard errors.
_NEAR = 0.3
# A line search ends once the slope has fallen to this share (Wolfe's condition).
_FLAT = 0.6
# Until it has passed the root, it widens by this factor.
_WIDEN = 3.0
# Once past, it narrows to no less than this share, since the slope is far from linear.
_NARROW = 0.1
# Where the score jumps, its sum never reaches 0. Progress is checked after so many
# sums.
_PATIENCE = 30
# The search has stalled if those have moved it by less than so many tolerances.
_STALLED = 20.0
# In a step, the nuisance parameters move by at most this on their unbounded axes.
_LONGEST_MOVE = 1.0
# Their step is scaled by a factor. The secant shrinks that to no less than this share.
_SHRINK = 0.25
# It enlarges the factor by at most this at a time.
_GROW = 2.0
# The factor is at most this. The expected slope is seldom further off.
_LARGEST_FACTOR = 4.0
# A row that is fitted exactly lies on one side of a jump, by this share of a scale.
_ASIDE = 1e-6
# A row with a smaller tail probability lies well off the fit.
_OFF_FIT_TAIL = 1e-3


@dataclass(frozen=True)
class Iterate:
    """A value of the parameters, at which the equations can be evaluated."""

    link: Link
    transform: Array  # from the coefficients to those of the standardized columns
    coefficients: Array
    params: Array
    table: ScoreTable

    def predictor(self, block: Block) -> Array:
        """Return the linear predictor of each row."""
        return block.x @ (self.transform @ self.coefficients) + block.offset

    def centered(self, block: Block) -> tuple[Array, Array]:
        """Return the centered scores ``(k, n)``, and their sizes."""
        eta = self.predictor(block)
        u = row_scores(self.link, block, eta, self.params)
        u -= self.table.centres(block.leverage, eta, block.multiplier)
        return u, norm(u, block.leverage, self.table.rest)

    def clipped(self, block: Block) -> Array:
        """Return the clipped scores ``(k, n)``, without the features."""
        u, size = self.centered(block)
        u /= np.maximum(size, 1.0)
        if block.incomplete:
            return self.table.adjust(u, block, self.predictor(block), self.params)
        return u

    def clipped_around(self, block: Block, eta: Array, shift: Array) -> Iterator[Array]:
        """Yield the clipped scores at ``eta - shift``, ``eta`` and ``eta + shift``."""
        centres = None
        for place in (eta - shift, eta, eta + shift):
            if centres is None or not self.link.pivotal:
                centres = self.table.centres(block.leverage, place, block.multiplier)
            u = row_scores(self.link, block, place, self.params)
            u -= centres
            u /= np.maximum(norm(u, block.leverage, self.table.rest), 1.0)
            yield u

    def total(self, block: Block) -> Array:
        """Return the sum of the clipped scores."""
        u = self.clipped(block)
        u *= block.weights
        return np.concatenate([u[0] @ block.x @ self.transform, u[1:].sum(axis=1)])

    def moments(self, block: Block) -> Array:
        """Return the expected slope of :meth:`total`, and its covariance."""
        z, eta = block.x @ self.transform, self.predictor(block)
        if block.incomplete:
            moments = self.table.rough_moments(block, eta, self.params)
        else:
            moments = self.table.moments(block.leverage, eta, block.multiplier)
        weights = block.weights * self.discount(block, eta)
        return np.array([assemble(z, weights, part) for part in moments])

    def discount(self, block: Block, eta: Array) -> Array:
        """Return the share of the model's moments that each row really has.

        The model expects a far row to pin the fit. But one that lies well off the fit
        is clipped, and does not respond to it at all.
        """
        excess = excess_distance(block.x)
        rows = np.flatnonzero((excess > 1) & (block.leverage > 0))
        if len(rows):
            far = take(block, rows)
            tails = tail_probabilities(self.link, far, eta[rows], self.params)
            rows = rows[tails.min(axis=0) < _OFF_FIT_TAIL]
        result = np.ones(len(excess))
        result[rows] = 1 / excess[rows]
        return result

    def moved(self, step: Array) -> "Iterate":
        """Return the iterate after a step in the coefficients, or in all parameters."""
        rank, link = len(self.coefficients), self.link
        coefficients = self.coefficients + link.unit(self.params) * step[:rank]
        if len(step) == rank:
            return replace(self, coefficients=coefficients)
        params, table = link.move(self.params, step[rank:]), self.table
        if set(link.nuisance) & set(link.model.shapes):
            table = ScoreTable(link, params, table.rest, table.fineness)
        return replace(self, coefficients=coefficients, params=params, table=table)


class SolverOptions(NamedTuple):
    """The tolerance of the solver, and two corrections of the equations."""

    tolerance: float  # in standard errors
    df_share: float  # rank / n: the share of the degrees of freedom that is used up
    ridge: float  # the precision of a prior that keeps the coefficients finite
    prior_mean: Array | float = 0.0


def converge(
    iterate: Iterate, rows: Rows, sample: Block, options: SolverOptions
) -> tuple[Iterate, int, bool]:
    """Solve for all parameters, and tell the number of sums and if they converged.

    The sample's moments set the direction of the steps.
    """
    link, rank = iterate.link, len(iterate.coefficients)
    count, stretch, table = 0, 1.0, None
    last = residual = np.zeros(len(link.nuisance))
    for _ in range(_MAX_JOINT_STEPS):
        if iterate.table is not table or not link.pivotal or sample.incomplete:
            table, slope = iterate.table, iterate.moments(sample)[0]
            slope[:rank, :rank] += options.ridge * np.eye(rank)
            inverse = invert(slope[:rank, :rank])
            correction = options.df_share * _total_if_exact(iterate, sample)[rank:]
        found = _descend(iterate, rows, slope[:rank, :rank], inverse, options)
        iterate, inverse, count = found.iterate, found.inverse, count + found.sums
        if not link.nuisance:
            return iterate, count, found.converged
        total = np.r_[np.zeros(rank), found.total[rank:] - correction]
        step = _joint_step(iterate, slope, total)
        if step @ slope @ step < options.tolerance**2:
            return iterate, count, found.converged
        if count > _MAX_SUMS_IN_ALL:
            break
        if residual.any():  # The secant tells by how much the expected slope is off.
            done = 1 - float((step[rank:] @ residual) / (last @ residual))
            factor = max(1 / max(done, 1 / _GROW), _SHRINK)
            stretch = min(stretch * factor, _LARGEST_FACTOR)
        last, residual = step[rank:], slope[rank:] @ step
        stretch = min(stretch, _LONGEST_MOVE / abs(last).max())
        iterate = iterate.moved(stretch * step)
    return iterate, count, bool(step @ slope @ step < _NEAR**2)


def _total_if_exact(iterate: Iterate, sample: Block) -> Array:
    """Return the sum if all rows were fitted exactly, which tells of no spread."""
    link = iterate.link
    if not link.nuisance:
        return np.zeros(0)
    eta = iterate.predictor(sample) + _ASIDE * link.unit(iterate.params)
    exact = link.inverse(eta, iterate.params, sample.multiplier)
    # Rows that are truncated, or open on one side, may tell so little of the spread
    # that this would outweigh them.
    weights = sample.weights * (sample.bounded & ~sample.truncated)
    return iterate.total(sample.plain(exact)._replace(weights=weights))


def _joint_step(iterate: Iterate, slope: Array, total: Array) -> Array:
    """Return Fisher's step, without the shapes that push against a limit."""
    link, rank = iterate.link, len(iterate.coefficients)
    step, moving = invert(slope) @ total, np.ones(len(total), dtype=bool)
    for i, j in enumerate(link.nuisance, rank):
        end = link.model.axes[j].range[int(step[i] > 0)]
        moving[i] = iterate.params[0, j] != end
    if not moving.all():
        step = np.zeros(len(total))
        step[moving] = invert(slope[moving][:, moving]) @ total[moving]
    return np.nan_to_num(step)


class _Descent(NamedTuple):
    """Where the search for the coefficients ended."""

    iterate: Iterate
    total: Array
    inverse: Array  # of the slope, as the search has learned it
    sums: int
    converged: bool


def _descend(
    iterate: Iterate, rows: Rows, slope: Array, inverse: Array, options: SolverOptions
) -> _Descent:
    """Solve for the coefficients by BFGS, whose line search needs only slopes."""
    rank, count, least = len(iterate.coefficients), 0, options.tolerance**2

    def evaluate(at: Iterate) -> Array:
        nonlocal count
        count += 1
        total = rows.sum(at.total)
        distance = (at.coefficients - options.prior_mean) / at.link.unit(at.params)
        total[:rank] -= options.ridge * distance
        return total

    total, expected = evaluate(iterate), invert(slope)
    path = step = np.zeros(rank)
    checked, drift = 0, np.inf
    while count < _MAX_SUMS and drift > _STALLED**2 * least:
        direction = inverse @ total[:rank]
        if not (rise := direction @ total[:rank]) > least:
            return _Descent(iterate, total, inverse, count, bool(np.isfinite(rise)))
        # A bounded score is nearly flat far away too, so it would excuse a leap.
        trust = max(total[:rank] @ expected @ total[:rank], step @ slope @ step)
        length = min(1.0, _WIDEN * np.sqrt(trust / (direction @ slope @ direction)))
        low, high = 0.0, np.inf
        while True:
            trial = iterate.moved(step := length * direction)
            new = evaluate(trial)
            left = direction @ new[:rank] / rise
            # Where the score jumps, the slope may never be flat.
            narrow = (high - low) ** 2 * rise < least
            if abs(left) <= _FLAT or narrow or count >= _MAX_SUMS:
                break
            low, high = (length, high) if left > 0 else (low, length)
            length = _WIDEN * length if high == np.inf else (low + high) / 2
            if not low and left < -1:
                length = high * max(1 / (1 - left), _NARROW)
        curvature = step @ (change := (total - new)[:rank])
        iterate, total, path = trial, new, path + step
        if curvature > 0:
            turn = np.eye(rank) - np.outer(step, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        elif length * length * rise < least:
            return _Descent(iterate, total, inverse, count, True)
        if count >= checked + _PATIENCE:
            drift, path, checked = path @ slope @ path, np.zeros(rank), count
    return _Descent(iterate, total, inverse, count, bool(drift < _NEAR**2))
