"""Rejection and estimation in turn, until the same rows are rejected twice.

1. Test each row against the current estimate, and give the evident errors no weight.
2. Solve the estimating equations on the other rows (``_solver.py``).
3. Repeat. In the second round, solve for the curve again, now at a good estimate.

A row is tested anew in each round, so one that a rough start rejects can come back.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import take
from skrobust._typing import Array
from skrobust.data._rows import Block, Rows
from skrobust.influence._tuning import Tuning
from skrobust.regression._basis import squared_lengths
from skrobust.regression._centering import make_nodes
from skrobust.regression._central import whiten
from skrobust.regression._curve import JITTER, Clipping, invert, optimal_clipping
from skrobust.regression._efficiency import radius_for_efficiency
from skrobust.regression._incomplete import ScoreTable
from skrobust.regression._link import Link
from skrobust.regression._rejection import OutlierTest, make_outlier_test
from skrobust.regression._solver import Iterate, SolverOptions, converge
from skrobust.regression._start import RegressionStart

# The risk is flat about the optimal norm, so few quadrature nodes serve to find it.
_DESIGN_NODES = 40
# For the same reason, its weights need only settle to this share.
_DESIGN_TOLERANCE = 0.01
# A start need only come within so many standard errors of its root.
_START_TOLERANCE = 0.5
# The first round also leaves out what is merely suspect. Such rows come back.
_SUSPECT_RATE = 0.05
# Rows that still change sides after so many rounds lie on the limit, and matter little.
_MAX_ROUNDS = 6
# This times sqrt(n) rows that change sides move a fit by a few hundredths of a
# standard error. They are not worth another round over all rows.
_NEGLIGIBLE = 0.01


def unclipped(width: int, k: int) -> Clipping:
    """Return the norm of the classical curve, in which nothing reaches 1."""
    return Clipping(np.zeros((width, 1)), np.zeros((k - 1, k)), 0.0)


class CurveProblem(NamedTuple):
    """The design and the tuning for which the curve is to be optimal."""

    design: Block
    columns: Array  # a mask of those that count in a row's leverage
    tuning: Tuning
    size: float  # of the data
    fineness: float  # of the centering table

    def solve(self, iterate: Iterate) -> tuple[Iterate, Clipping]:
        """Return the iterate with the curve that is optimal at its estimate."""
        link, (design, columns, tuning, size, fineness) = iterate.link, self
        clipping = unclipped(len(columns), len(link.order))
        if not tuning.classical:
            shares, x = design.weights / design.weights.sum(), design.x[:, columns]
            whitener, eta = whiten(x, shares), iterate.predictor(design)
            nodes = make_nodes(
                link, iterate.params, eta, design.multiplier, _DESIGN_NODES
            )
            x = x @ whitener
            low, high = np.multiply(tuning.eps, tuning.radius_per_share(size))
            if tuning.efficiency is not None:
                low = high = radius_for_efficiency(
                    x,
                    shares,
                    nodes,
                    _DESIGN_TOLERANCE,
                    tuning.efficiency,
                    link.model.name,
                )
            clipping = optimal_clipping(
                x, shares, nodes, (low, high), _DESIGN_TOLERANCE
            )[0]
            leverage_root = np.zeros((len(columns), whitener.shape[1]))
            leverage_root[columns] = whitener @ clipping.leverage_root
            clipping = clipping._replace(leverage_root=leverage_root)
        table = ScoreTable(link, iterate.params, clipping.rest, fineness)
        return replace(iterate, table=table), clipping


class TrimmedFit(NamedTuple):
    """A fit of the rows that are not rejected."""

    iterate: Iterate
    clipping: Clipping
    sample: Block
    outlier_test: OutlierTest
    rejected: Array  # a mask of the sample
    moments: Array  # of the other rows of the sample
    steps: int
    converged: bool
    real_tails: bool = False  # whether only rows that stand apart can be errors
    tested: bool = False  # whether testing the rows again would give the same test

    @classmethod
    def first(
        cls,
        link: Link,
        transform: Array,
        start: RegressionStart,
        problem: CurveProblem,
        sample: Block,
    ) -> "TrimmedFit":
        """Return the start as a round."""
        table = ScoreTable(link, start.params, np.empty(0), problem.fineness)
        iterate, clipping = problem.solve(
            Iterate(link, transform, start.coefficients, start.params, table)
        )
        sample, rejected = _with_leverage(clipping, sample), ~start.trusted
        moments = iterate.moments(take(sample, ~rejected))
        outlier_test = OutlierTest.lenient(link)
        return cls(iterate, clipping, sample, outlier_test, rejected, moments, 0, False)

    @property
    def kept(self) -> Block:
        """The sample without the rejected rows."""
        return take(self.sample, ~self.rejected)

    def covariance(self, ridge: float) -> Array:
        """Return the sandwich, but a huge value for what the kept rows leave open."""
        slope, spread = self.moments
        inverse = invert(slope + ridge * np.eye(len(slope)))
        return inverse @ (spread + JITTER * np.diag(np.diag(slope))) @ inverse


def within_limits(first: TrimmedFit) -> TrimmedFit:
    """Rid a start of the bias that it has from ignoring censoring and truncation.

    This is maximum likelihood on the rows that the start trusts. Under heavy censoring,
    a bounded curve would clip all failures alike, and leave the shape where it is.
    """
    start, kept = first.iterate, first.kept
    link, fineness = start.link, start.table.fineness
    plain = unclipped(kept.x.shape[1], len(link.order))
    rows = _with_leverage(plain, kept)
    iterate = replace(start, table=ScoreTable(link, start.params, plain.rest, fineness))
    options = SolverOptions(_START_TOLERANCE, 0.0, 0.0)
    iterate = converge(iterate, Rows([rows]), rows, options)[0]
    table = ScoreTable(link, iterate.params, start.table.rest, fineness)
    iterate = replace(iterate, table=table)
    return first._replace(iterate=iterate, moments=iterate.moments(kept))


def reject_and_refit(
    fit: TrimmedFit,
    problem: CurveProblem,
    rows: Rows | None,
    options: SolverOptions,
    rate: float,
    stop: Callable[[TrimmedFit], bool] | None = None,
) -> TrimmedFit:
    """Go on from a round, with all rows or else with the sample alone.

    A round for which ``stop`` holds is the last.
    """
    link = fit.iterate.link
    # With a pivotal residual and no shape, the curve is the same at every estimate.
    constant = (link.pivotal and not link.model.shapes) or not fit.clipping.radius
    for number in range(_MAX_ROUNDS):
        iterate, clipping, sample = fit.iterate, fit.clipping, fit.sample
        outlier_test, rejected = fit.outlier_test, fit.rejected & bool(rate)
        if rate and not fit.tested:
            level = rate if fit.steps else max(rate, _SUSPECT_RATE)
            outlier_test, rejected = make_outlier_test(
                iterate,
                fit.covariance(options.ridge),
                sample,
                level,
                outlier_test.high_leverage,
                fit.real_tails,
            )
        # The start may be too rough a place for the curve, so it is solved again.
        solve_again = number == 1 and not (constant or rows)
        if rows and number:
            changed = rows.sum(partial(_disagreement, fit.outlier_test, outlier_test))
            if changed <= _NEGLIGIBLE * np.sqrt(sample.weights.sum()):
                break
        elif number and not solve_again and (rejected == fit.rejected).all():
            return fit._replace(outlier_test=outlier_test, tested=True)
        if solve_again:
            iterate, clipping = problem.solve(iterate)
            sample = _with_leverage(clipping, sample)
        kept = take(sample, ~rejected)
        own = (
            rows.map(partial(_prepared, clipping, outlier_test))
            if rows
            else Rows([kept])
        )
        iterate, count, converged = converge(iterate, own, kept, options)
        del own  # Or the next round would hold two sets of weights.
        moments, count = iterate.moments(kept), fit.steps + count
        failed_twice = number and not (converged or fit.converged)
        unmoved = iterate is fit.iterate and (rejected == fit.rejected).all()
        fit = TrimmedFit(
            iterate,
            clipping,
            sample,
            outlier_test,
            rejected,
            moments,
            count,
            converged,
            fit.real_tails,
            tested=bool(unmoved and fit.steps),
        )
        if failed_twice or (stop and stop(fit)):
            break
    return fit


def _disagreement(old: OutlierTest, new: OutlierTest, block: Block) -> Array:
    return block.weights @ (old.rejected(block) != new.rejected(block))


def _without(block: Block, rejected: Array) -> Block:
    return block._replace(weights=block.weights * ~rejected)


def _with_leverage(clipping: Clipping, block: Block) -> Block:
    return block._replace(leverage=squared_lengths(block.x, clipping.leverage_root))


def _prepared(clipping: Clipping, outlier_test: OutlierTest, block: Block) -> Block:
    return _without(_with_leverage(clipping, block), outlier_test.rejected(block))
