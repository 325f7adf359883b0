"""From the start to the finished fit."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import Runner
from skrobust._numerics import EVERYTHING
from skrobust._typing import Array
from skrobust.data._counts import Counts
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._model import Model
from skrobust.influence._curves import Curves
from skrobust.influence._dispatch import Interval, optimal_curves
from skrobust.influence._problem import Problem
from skrobust.univariate._step import take_step
from skrobust.univariate.starts._start import Method, Start, point_mass

# The model's tail probabilities, in steps of half a decade.
TAIL_LEVELS = 10.0 ** -np.arange(0.5, 6.1, 0.5)
# A summary shows so many columns, and only it needs the counts beyond cniper points.
SHOWN_COLUMNS = 4
_NO_START = (
    FitFlag.TOO_FEW | FitFlag.CONSTANT | FitFlag.MOSTLY_OUTSIDE | FitFlag.NO_MAXIMUM
)
# A leap is this long on a shape's axis, and so many times its distance from the limit.
_LEAP, _LEAP_PER_ROOM = 0.3, 2.0
# The way back from a leap can be long itself, and may take so many steps. A slide
# along a ridge may take the second number.
_STEPS_BACK, _STEPS_ALONG = 2, 8


@dataclass(frozen=True)
class Settings:
    """The checked arguments of a fit."""

    problem: Problem
    eps: Interval
    start: Method
    steps: int
    runner: Runner
    rate: float  # at which evident errors are rejected, or 0
    cniper: bool = True  # whether the cniper points are wanted, which take a search


class Fit(NamedTuple):
    """The result for each column."""

    params: Array
    start: Array
    constant: Array  # the value of a constant column, else NaN
    flags: Array
    size: Array
    missing: Array
    outside: Array  # the weight of values that the fitted model rules out
    fractional: Array
    beyond: Array  # (2,): the weight of values beyond each cniper point, or NaN
    rejected: Array  # the weight that was set aside, which `size` leaves out
    # The checks fill these in.
    evident: Array  # (2,): the weight of evident errors on each side, rejected or not
    distance: Array  # from the data, where it is not plainly small, and else NaN
    tails: Array  # (2, TAIL_LEVELS): the weight beyond those, where it is notable


def atoms(fit: Fit, model: Model) -> Array:
    """Return the place of each column's point mass, or NaN if its fit is not one."""
    unfitted = np.isnan(fit.params[:, model.free]).all(axis=1)
    return np.where(unfitted, np.nan, fit.constant)


def estimate(
    sample: Sample, settings: Settings, tallies: Counts, start: Start, *, diagnose: bool
) -> tuple[Fit, Curves]:
    """Take the steps.

    With ``diagnose``, the curves are those at the estimate, and the data are counted
    against them. Without, they are those of the last step.
    """
    problem, model = settings.problem, settings.problem.model
    if isinstance(sample, IntervalSample) and not start.flags[0] & _NO_START:
        problem = replace(problem, scheme=sample.turnbull.scheme)
    solve = partial(optimal_curves, problem, runner=settings.runner)
    # Without free shapes, the curve in standard units is the same at every estimate.
    constant_curve = not (model.nonpivotal or problem.anchored)
    params, flags = _valid(model, start.params), start.flags.copy()
    cniper = diagnose and settings.cniper
    curves = solve(
        params, np.sqrt(tallies.size), settings.eps, cniper=cniper and constant_curve
    )
    chosen = curves.solution

    def moved(last: bool) -> Curves:
        if constant_curve:
            return replace(curves, params=params)
        solution = solve(params, chosen.radius, cniper=cniper and last).solution
        return Curves(
            problem, params, solution._replace(inefficiency=chosen.inefficiency)
        )

    far = np.zeros(len(params), dtype=bool)
    for number in range(1, settings.steps + 1):
        flags |= _curve_flags(curves)
        new, long = take_step(sample, curves, tallies.size, far, f"step {number}")
        if number > 1:
            # With mostly ties, more steps would only shrink the spread towards 0.
            held = (flags & FitFlag.TIED > 0) & ~far
            new[held], long[held] = params[held], False
        rows = np.flatnonzero(_left_limit(model, params, new) | _slid(curves, new))
        for more in range(1, 1 + (_STEPS_ALONG if problem.scheme else _STEPS_BACK)):
            if number < settings.steps or not len(rows):
                break
            there = solve(new[rows], chosen.radius[rows])
            again = sample.select(rows), there, tallies.size[rows], far[rows]
            new[rows], long[rows] = take_step(*again, f"step {number + more}")
            long[rows] |= _slid(there, new[rows])
            rows = rows[long[rows]]
        params, far = _valid(model, new), long
        if number < settings.steps or diagnose:
            curves = moved(last=number == settings.steps)
    flags |= _curve_flags(curves) | far * FitFlag.FAR_START
    for j in model.shapes:
        flags |= np.isin(params[:, j], model.axes[j].range) * FitFlag.AT_LIMIT
    unexplained = (flags & FitFlag.IRREGULAR == 0) & (start.flags & _NO_START == 0)
    flags |= (np.isnan(params[:, model.free[0]]) & unexplained) * FitFlag.FAILED

    outside, beyond = tallies.outside, np.full((len(params), 2), np.nan)
    if cniper:
        shown = np.arange(min(len(params), SHOWN_COLUMNS))
        points = np.nextafter(curves[0 : len(shown)].cniper_points, -EVERYTHING)
        beyond[shown] = sample.select(shown).count_beyond(points)
    if model.moving_support:
        outside = np.maximum(
            sample.count_beyond(model.support(params)).sum(axis=1), outside
        )
    flat = ~np.isnan(start.constant)
    flags |= ((outside > 0) & (flags & _NO_START == 0)) * FitFlag.OUTSIDE
    flags |= (tallies.fractional > 0) * FitFlag.FRACTIONAL
    if flat.any():
        params = params.copy()
        params[flat] = point_mass(model, start.constant[flat])
    counts = tallies.size, tallies.missing, outside, tallies.fractional, beyond
    first = params, start.params, start.constant, flags
    return Fit(*first, *counts, *unchecked(len(params))), curves


def unchecked(count: int) -> tuple[Array, Array, Array, Array]:
    """Return the last fields of a fit in which nothing was rejected or noticed."""
    tails = np.zeros((count, 2, len(TAIL_LEVELS)), dtype=np.float32)
    return np.zeros(count), np.zeros((count, 2)), np.full(count, np.nan), tails


def _left_limit(model: Model, old: Array, new: Array) -> Array:
    """Tell where a step leapt from near a limit, and needs a second one.

    A model is barely smooth at a limit other than a plateau. The curve there is steep,
    and its step overshoots.
    """
    left = np.zeros(len(old), dtype=bool)
    for j in model.shapes:
        if model.names[j] != model.traits.reciprocal_shape:
            axis = model.axes[j]
            start, ends = (
                axis.to_unbounded(old[:, j]),
                axis.to_unbounded(np.array(axis.range)),
            )
            leap = abs(axis.to_unbounded(new[:, j]) - start)
            room = np.where(new[:, j] > old[:, j], start - ends[0], ends[1] - start)
            left |= leap > np.maximum(_LEAP, _LEAP_PER_ROOM * room)
    return left


def _slid(curves: Curves, new: Array) -> Array:
    """Tell where a step on intervals was too long to be linear.

    Their start goes by the part of the range that was seen. If the family fits that
    poorly, the start can lie far along a ridge from the solution.
    """
    model, old = curves.model, curves.params
    if not curves.problem.scheme:
        return np.zeros(len(old), dtype=bool)
    units = (model.units(p) * model.axis_units(p) for p in (old, new))
    moves = abs(new - old)[:, model.free] / np.minimum(*units)
    return moves.max(axis=1) > _LEAP


def _valid(model: Model, params: Array) -> Array:
    """Blank the free parameters of columns where one has overflowed or vanished."""
    low, high = np.array([axis.range for axis in model.axes]).T[..., None]
    values = params.T.copy()  # NumPy is slow on a short last axis.
    if (valid := (low <= values) & (values <= high)).all():
        return params
    return np.where(valid.all(axis=0)[:, None], params, model.assemble({}, 1))


def _curve_flags(curves: Curves) -> Array:
    solution, asked = curves.solution, ~np.isnan(curves.params[:, curves.model.free[0]])
    irregular = asked & ~solution.regular
    unconverged = solution.regular & ~solution.converged
    return irregular * FitFlag.IRREGULAR | unconverged * FitFlag.CURVE_UNCONVERGED
