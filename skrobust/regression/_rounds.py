"""Rounds of tuning the curve, rejecting and stepping, until the errors stand still."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.regression._basis import squared_lengths
from skrobust.regression._centering import CenteringTable, make_nodes
from skrobust.regression._central import whiten
from skrobust.regression._curve import JITTER, Clipping, invert, optimal_clipping
from skrobust.regression._link import Link
from skrobust.regression._rejection import OutlierTest, make_outlier_test
from skrobust.regression._solver import Goal, State, converge
from skrobust.regression._start import RegressionStart

# The risk is flat about the optimal norm, so few nodes and digits serve to find it.
_DESIGN_NODES, _DESIGN_TOLERANCE = 40, 0.01
# The first round also leaves out what is merely suspect. Such rows come back.
_SUSPECT_RATE = 0.05
_MAX_ROUNDS = 6
# So many rows, times the root of their number, move a fit by a few hundredths of a
# standard error. They are not worth another round over all rows.
_NEGLIGIBLE = 0.01


def unclipped(width: int, k: int) -> Clipping:
    """Return the norm of the classical curve, in which nothing reaches 1."""
    return Clipping(np.zeros((width, 1)), np.zeros((k - 1, k)), 0.0)


class Tuner(NamedTuple):
    """Solves for the curve on some columns of a design."""

    design: Block
    columns: Array
    radii: Array
    fineness: float

    def tune(self, state: State) -> tuple[State, Clipping]:
        """Return the state with the curve that is optimal at its estimate."""
        link, (design, columns, (low, high), fineness) = state.link, self
        clipping = unclipped(len(columns), len(link.order))
        if high:
            shares, x = design.weights / design.weights.sum(), design.x[:, columns]
            whitener, eta = whiten(x, shares), state.predictor(design)
            nodes = make_nodes(link, state.params, eta, design.trials, _DESIGN_NODES)
            clipping = optimal_clipping(
                x @ whitener, shares, nodes, (low, high), _DESIGN_TOLERANCE
            )[0]
            reach = np.zeros((len(columns), whitener.shape[1]))
            reach[columns] = whitener @ clipping.reach
            clipping = clipping._replace(reach=reach)
        table = CenteringTable(link, state.params, clipping.rest, fineness)
        return replace(state, table=table), clipping


class Round(NamedTuple):
    """A fit, and the rows that gave it."""

    state: State
    clipping: Clipping
    sample: Block
    outlier_test: OutlierTest
    rejected: Array  # a mask of the sample
    moments: Array  # of the other rows of the sample
    steps: int
    converged: bool

    @classmethod
    def first(
        cls,
        link: Link,
        transform: Array,
        start: RegressionStart,
        tuner: Tuner,
        sample: Block,
    ) -> "Round":
        """Return the start as a round."""
        table = CenteringTable(link, start.params, np.empty(0), tuner.fineness)
        state, clipping = tuner.tune(
            State(link, transform, start.coefficients, start.params, table)
        )
        sample, rejected = _with_leverage(clipping, sample), ~start.trusted
        moments = state.moments(take(sample, ~rejected))
        outlier_test = OutlierTest.lenient(link)
        return cls(state, clipping, sample, outlier_test, rejected, moments, 0, False)

    @property
    def kept(self) -> Block:
        """The sample without the rejected rows."""
        return take(self.sample, ~self.rejected)

    def covariance(self, ridge: float) -> Array:
        """Return the sandwich, but a huge value for what the kept rows leave open."""
        slope, spread = self.moments
        inverse = invert(slope + ridge * np.eye(len(slope)))
        return inverse @ (spread + JITTER * np.diag(np.diag(slope))) @ inverse

    def conclude(self, block: Block) -> tuple[Array, float, Array]:
        """Return the moments and the weight of the kept rows, and the others' mask."""
        rejected = self.outlier_test.rejected(block)
        kept = _without(_with_leverage(self.clipping, block), rejected)
        return self.state.moments(kept), kept.weights.sum(), rejected


def settle(
    fit: Round,
    tuner: Tuner,
    rows: Rows | None,
    goal: Goal,
    rate: float,
    stop: Callable[[Round], bool] | None = None,
) -> Round:
    """Go on from a round, with all rows or else with the sample alone.

    A round for which ``stop`` holds is the last.
    """
    link = fit.state.link
    # With rows that are alike and no shape, the curve is the same at every estimate.
    constant = (link.pivotal and not link.model.shapes) or not fit.clipping.radius
    for number in range(_MAX_ROUNDS):
        state, clipping, sample, outlier_test = fit[:4]
        rejected = np.zeros(len(sample.y), dtype=bool)
        if rate:
            level = rate if fit.steps else max(rate, _SUSPECT_RATE)
            outlier_test, rejected = make_outlier_test(
                state,
                fit.covariance(goal.ridge),
                sample,
                level,
                outlier_test.high_leverage,
            )
        # The start may be too rough a place for the curve, so it is tuned once more.
        retune = number == 1 and not (constant or rows)
        if rows and number:
            changed = rows.sum(partial(_disagreement, fit.outlier_test, outlier_test))
            if changed <= _NEGLIGIBLE * np.sqrt(sample.weights.sum()):
                break
        elif number and not retune and (rejected == fit.rejected).all():
            return fit._replace(outlier_test=outlier_test)
        if retune:
            state, clipping = tuner.tune(state)
            sample = _with_leverage(clipping, sample)
        kept = take(sample, ~rejected)
        own = (
            rows.map(partial(_prepared, clipping, outlier_test))
            if rows
            else Rows([kept])
        )
        state, count, converged = converge(state, own, kept, goal)
        del own  # Or the next round would hold two sets of weights.
        moments, count = state.moments(kept), fit.steps + count
        hopeless = number and not (converged or fit.converged)
        fit = Round(
            state, clipping, sample, outlier_test, rejected, moments, count, converged
        )
        if hopeless or (stop and stop(fit)):
            break
    return fit


def _disagreement(old: OutlierTest, new: OutlierTest, block: Block) -> Array:
    return block.weights @ (old.rejected(block) != new.rejected(block))


def _without(block: Block, rejected: Array) -> Block:
    return block._replace(weights=block.weights * ~rejected)


def _with_leverage(clipping: Clipping, block: Block) -> Block:
    return block._replace(leverage=squared_lengths(block.x, clipping.reach))


def _prepared(clipping: Clipping, outlier_test: OutlierTest, block: Block) -> Block:
    return _without(_with_leverage(clipping, block), outlier_test.rejected(block))
