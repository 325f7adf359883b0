"""The k-step radius-minimax estimator, from its start to the finished fit.

    theta <- theta + mean(psi(x_i; theta))

1. Turn the range of the share of errors into one of radii, ``r = sqrt(n) * eps``.
2. At the start, find the radius whose optimal curve ``psi`` loses the least over that
   range. Later steps keep this radius.
3. Add the mean of ``psi`` over the data. Repeat for each step that was asked for.
4. If the last step was too long for its linear approximation, take a few more.
5. Flag what is doubtful, and count the values that the fit rules out.

For rows with late entry, ``_late_entry.py`` takes the place of steps 2 to 4. For an
estimated shift, ``_shift.py`` takes that of 3 and 4.

Kohl, Ruckdeschel and Rieder (2010), Infinitesimally robust estimation in general
smoothly parametrized models. Statistical Methods and Applications 19, 333-354.
"""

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
from skrobust.influence._problem import Problem
from skrobust.influence._tuning import Tuning
from skrobust.univariate._late_entry import solve_with_entry
from skrobust.univariate._shift import solve_with_shift
from skrobust.univariate._step import long_if_censored, overshot_from_limit, take_step
from skrobust.univariate.starts._start import Method, Start, point_mass

# A summary shows so many columns, and only it needs the counts beyond cniper points.
SHOWN_COLUMNS = 4
_NO_START = (
    FitFlag.TOO_FEW
    | FitFlag.CONSTANT
    | FitFlag.MOSTLY_OUTSIDE
    | FitFlag.NO_MAXIMUM
    | FitFlag.SHORT_TAIL
)
# After a last step that was too long to be linear, so many more may follow.
_EXTRA_STEPS = 2
# So many may for data censored by row, whose start can be far off.
_EXTRA_STEPS_IF_CENSORED = 8


@dataclass(frozen=True)
class Settings:
    """The checked arguments of a fit."""

    problem: Problem
    tuning: Tuning
    start: Method
    steps: int
    runner: Runner
    rate: float  # at which evident errors are rejected, or 0
    cniper: bool = True  # whether the cniper points are wanted, which take a search


class Fit(NamedTuple):
    """The estimates, counts and flags of some columns, with a row for each."""

    params: Array  # (K,)
    start: Array  # (K,)
    constant: Array  # the value of a constant column, else NaN
    flags: Array  # the bits of FitFlag
    size: Array  # the weight of the values that were fitted
    missing: Array
    outside: Array  # the weight of values that the fitted model rules out
    fractional: Array  # the weight of values off the model's grid
    incomplete: Array  # (4,), as in Counts, or NaN in a pickle that lacks it
    beyond: Array  # (2,): the weight of values beyond each cniper point, or NaN
    rejected: Array  # the weight that was set aside, which `size` leaves out
    # The checks fill these in.
    evident: Array  # (2,): the weight of evident errors on each side, rejected or not
    window: Array  # (2,): the range of the other values, which are the kept ones
    distance: Array  # from the data, where it is not plainly small, and else NaN
    # The kept values, as diagnostics/_quantiles.py remembers them, or NaN.
    kept_frame: Array  # (3,)
    kept_quantiles: Array


def atoms(fit: Fit, model: Model) -> Array:
    """Return the value of each column whose fit is a point mass, and else NaN."""
    unfitted = np.isnan(fit.params[:, model.free]).all(axis=1)
    return np.where(unfitted, np.nan, fit.constant)


def estimate(
    sample: Sample, settings: Settings, counts: Counts, start: Start, *, diagnose: bool
) -> tuple[Fit, Curves]:
    """Take the steps.

    With ``diagnose``, the curves are those at the estimate, and the data are counted
    against them. Without, they are those of the last step.
    """
    model, cniper = settings.problem.model, diagnose and settings.cniper
    started = ~np.isnan(start.params).any()
    if isinstance(sample, IntervalSample) and sample.entry is not None and started:
        curves, far = solve_with_entry(
            sample, settings.problem, settings.tuning, start.params, settings.steps
        )
        params, cniper = _valid(model, curves.params), False
        flags: Array = start.flags | _curve_flags(replace(curves, params=start.params))
        flags |= far * FitFlag.FAR_START
    else:
        params, curves, flags = _take_steps(
            sample, settings, counts.size, start, diagnose
        )
    for j in model.shapes:
        flags |= np.isin(params[:, j], model.axes[j].range) * FitFlag.AT_LIMIT
    unexplained = (flags & FitFlag.IRREGULAR == 0) & (start.flags & _NO_START == 0)
    flags |= (np.isnan(params[:, model.free[0]]) & unexplained) * FitFlag.FAILED

    outside, beyond = counts.outside, np.full((len(params), 2), np.nan)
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
    flags |= (counts.fractional > 0) * FitFlag.FRACTIONAL
    if flat.any():
        params = params.copy()
        params[flat] = point_mass(model, start.constant[flat])
    fit = Fit(
        params,
        start.params,
        start.constant,
        flags,
        counts.size,
        counts.missing,
        outside,
        counts.fractional,
        counts.incomplete,
        beyond,
        *unchecked(len(params)),
    )
    return fit, curves


def _take_steps(
    sample: Sample, settings: Settings, size: Array, start: Start, diagnose: bool
) -> tuple[Array, Curves, Array]:
    """Return the estimate, the curves and the flags."""
    problem, model = settings.problem, settings.problem.model
    if isinstance(sample, IntervalSample) and not start.flags[0] & _NO_START:
        problem = replace(problem, scheme=sample.turnbull.scheme)
    tuning, runner = settings.tuning, settings.runner
    solve = partial(tuning.solve_again, problem, runner=runner)
    # Without free shapes, the curve in standard units is the same at every estimate.
    constant_curve = not (model.nonpivotal or problem.anchored)
    params, flags = _valid(model, start.params), start.flags.copy()
    cniper = diagnose and settings.cniper
    curves = tuning.solve(
        problem, params, size, cniper=cniper and constant_curve, runner=runner
    )
    chosen = curves.solution

    def curves_at_estimate(last: bool) -> Curves:
        if constant_curve:
            return replace(curves, params=params)
        solution = solve(params, chosen.radius, cniper=cniper and last).solution
        return Curves(
            problem, params, solution._replace(inefficiency=chosen.inefficiency)
        )

    if model.base.free_shift:
        # These steps go on until they settle, so a rough start will do.
        flags = flags & ~FitFlag.START_UNCONVERGED | _curve_flags(curves)
        new, far = solve_with_shift(sample, curves, solve, size, settings.steps)
        params = _valid(model, new)
        curves = curves_at_estimate(last=True)
        return params, curves, flags | _curve_flags(curves) | far * FitFlag.FAR_START

    far = np.zeros(len(params), dtype=bool)
    for number in range(1, settings.steps + 1):
        flags |= _curve_flags(curves)
        new, unsettled = take_step(sample, curves, size, far, f"step {number}")
        if number > 1:
            # With mostly ties, more steps would only shrink the spread towards 0.
            held = (flags & FitFlag.TIED > 0) & ~far
            new[held], unsettled[held] = params[held], False
        rows = np.flatnonzero(
            overshot_from_limit(model, params, new) | long_if_censored(curves, new)
        )
        extra = _EXTRA_STEPS_IF_CENSORED if problem.scheme else _EXTRA_STEPS
        for more in range(1, 1 + extra):
            if number < settings.steps or not len(rows):
                break
            there = solve(new[rows], chosen.radius[rows])
            again = sample.select(rows), there, size[rows], far[rows]
            new[rows], unsettled[rows] = take_step(*again, f"step {number + more}")
            unsettled[rows] |= long_if_censored(there, new[rows])
            rows = rows[unsettled[rows]]
        params, far = _valid(model, new), unsettled
        if number < settings.steps or diagnose:
            curves = curves_at_estimate(last=number == settings.steps)
    return params, curves, flags | _curve_flags(curves) | far * FitFlag.FAR_START


def unchecked(count: int) -> tuple[Array, ...]:
    """Return the fields of ``Fit`` from ``rejected`` on, before any check has run."""
    counts = np.zeros(count), np.zeros((count, 2)), np.tile(EVERYTHING, (count, 1))
    # The room for the kept values is large, so the checks make it, after all rounds.
    return *counts, np.full(count, np.nan), *np.empty((2, count, 0))


def _valid(model: Model, params: Array) -> Array:
    """Blank the free parameters of columns where one has overflowed or vanished."""
    low, high = np.array([axis.range for axis in model.axes]).T[..., None]
    values = params.T.copy()  # NumPy is slow on a short last axis.
    if (valid := (low <= values) & (values <= high)).all():
        return params
    return np.where(valid.all(axis=0)[:, None], params, model.nan_params())


def _curve_flags(curves: Curves) -> Array:
    solution, asked = curves.solution, ~np.isnan(curves.params[:, curves.model.free[0]])
    irregular = asked & ~solution.regular
    unconverged = solution.regular & ~solution.converged
    return irregular * FitFlag.IRREGULAR | unconverged * FitFlag.CURVE_UNCONVERGED
