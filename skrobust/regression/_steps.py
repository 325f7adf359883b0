"""Steps along the curve, until the mean of the curve over the rows is 0."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.families._link import Link
from skrobust.regression._centering import Table, norm
from skrobust.regression._curve import assemble, invert
from skrobust.regression._rows import Block, Rows

_MAX_SUMS, _MAX_JOINT_STEPS = 200, 60
# A line search ends once the slope has fallen to this share.
_FLAT = 0.6
# In a step, the other parameters move by at most this on their unbounded axes.
_LONGEST_MOVE = 1.0


@dataclass(frozen=True)
class State:
    """An estimate, with its curve."""

    link: Link
    transform: Array
    coefficients: Array
    params: Array
    table: Table

    def predictor(self, block: Block) -> Array:
        """Return that of each row."""
        return block.x @ (self.transform @ self.coefficients) + block.offset

    def centered(self, block: Block, y: Array | None = None) -> tuple[Array, Array]:
        """Return the centered scores ``(k, n)``, and their sizes."""
        eta, y = self.predictor(block), block.y if y is None else y
        u = self.link.scores(y, eta, self.params, block.trials)
        u -= self.table.centres(block.leverage, eta, block.trials)
        return u, norm(u, block.leverage, self.table.rest)

    def total(self, block: Block, y: Array | None = None) -> Array:
        """Return the sum of the clipped scores."""
        u, size = self.centered(block, y)
        u *= block.weights / np.maximum(size, 1.0)
        return np.concatenate([u[0] @ block.x @ self.transform, u[1:].sum(axis=1)])

    def moments(self, block: Block) -> Array:
        """Return the expected slope of :meth:`total`, and its covariance."""
        z, eta = block.x @ self.transform, self.predictor(block)
        moments = self.table.moments(block.leverage, eta, block.trials)
        return np.array([assemble(z, block.weights, part) for part in moments])

    def moved(self, step: Array) -> "State":
        """Return the state after a step in the coefficients, or in all parameters."""
        rank, link = len(self.coefficients), self.link
        coefficients = self.coefficients + link.unit(self.params) * step[:rank]
        if len(step) == rank:
            return replace(self, coefficients=coefficients)
        params, table = link.move(self.params, step[rank:]), self.table
        if set(link.others) & set(link.model.shapes):
            table = Table(link, params, table.rest)
        return replace(self, coefficients=coefficients, params=params, table=table)


class Goal(NamedTuple):
    """What the steps are to reach."""

    tolerance: float  # in standard errors
    spent: float  # the share of the rows that the coefficients use up
    ridge: float  # the precision of a prior that keeps the coefficients finite


def converge(
    state: State, rows: Rows, sample: Block, goal: Goal
) -> tuple[State, int, bool]:
    """Solve for all parameters, and tell the number of sums and if they converged.

    The sample's moments set the direction of the steps. The coefficients settle first,
    with the others held. So errors cannot inflate the scale and drag the coefficients
    in one and the same move.
    """
    link, rank = state.link, len(state.coefficients)
    count, rate, last = 0, 1.0, np.zeros(len(link.others))
    table, previous = None, last
    for _ in range(_MAX_JOINT_STEPS):
        if state.table is not table or not link.alike:
            table, slope = state.table, state.moments(sample)[0]
            slope[:rank, :rank] += goal.ridge * np.eye(rank)
            inverse = invert(slope[:rank, :rank])
            # Rows that are fitted exactly tell nothing of the spread.
            middle = link.middle(state.predictor(sample), state.params, sample.trials)
            spent = (
                goal.spent * state.total(sample, middle)[rank:] if link.others else 0
            )
        state, total, inverse, sums, settled = _descend(state, rows, inverse, goal)
        count += sums
        if not link.others:
            return state, count, settled
        total[:rank], total[rank:] = 0.0, total[rank:] - spent
        step = _joint_step(state, slope, total)
        if step @ slope @ step < goal.tolerance**2:
            return state, count, settled
        # The secant tells by how much the expected slope is off.
        move = slope[rank:] @ step
        if last.any():
            shrunk = float((step[rank:] @ last) / (previous @ last))
            rate = np.clip(rate / max(1 - shrunk, 1e-9), rate / 4, min(2 * rate, 4.0))
        last, previous = move, step[rank:]
        rate = min(rate, _LONGEST_MOVE / abs(previous).max())
        state = state.moved(rate * step)
    return state, count, bool(step @ slope @ step < 0.1)


def _joint_step(state: State, slope: Array, total: Array) -> Array:
    """Return Fisher's step, without the shapes that push against a limit."""
    link, rank = state.link, len(state.coefficients)
    step, moving = invert(slope) @ total, np.ones(len(total), dtype=bool)
    for i, j in enumerate(link.others, rank):
        end = link.model.axes[j].range[int(step[i] > 0)]
        moving[i] = state.params[0, j] != end
    if not moving.all():
        step = np.zeros(len(total))
        step[moving] = invert(slope[moving][:, moving]) @ total[moving]
    return np.nan_to_num(step)


def _descend(
    state: State, rows: Rows, inverse: Array, goal: Goal
) -> tuple[State, Array, Array, int, bool]:
    """Solve for the coefficients by BFGS, whose line search needs only slopes.

    Return the sum there, the inverse slope, the number of sums, and if they settled.
    """
    rank, count = len(state.coefficients), 0

    def evaluate(at: State) -> Array:
        nonlocal count
        count += 1
        total = rows.sum(at.total)
        total[:rank] -= goal.ridge * at.coefficients
        return total

    total = evaluate(state)
    while count < _MAX_SUMS:
        direction = inverse @ total[:rank]
        if not (rise := direction @ total[:rank]) > goal.tolerance**2:
            return state, total, inverse, count, bool(np.isfinite(rise))
        low, high, length = 0.0, np.inf, 1.0
        while count < _MAX_SUMS:
            trial = state.moved(length * direction)
            new = evaluate(trial)
            left = direction @ new[:rank] / rise
            # Where the score jumps, the slope may never be flat.
            if abs(left) <= _FLAT or (high - low) ** 2 * rise < goal.tolerance**2:
                break
            low, high = (length, high) if left > 0 else (low, length)
            length = 3 * length if high == np.inf else (low + high) / 2
            if high < np.inf and not low and left < -1:
                length = high * max(1 / (1 - left), 0.1)
        step, change = length * direction, (total - new)[:rank]
        state, total = trial, new
        if (bend := step @ change) > 0:
            turn = np.eye(rank) - np.outer(step, change) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        elif length * length * rise < goal.tolerance**2:
            return state, total, inverse, count, True
    return state, total, inverse, count, False
