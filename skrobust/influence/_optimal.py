"""The optimal influence curve for a radius, an efficiency or a bound."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from skrobust._numerics import quiet
from skrobust._typing import Fixed
from skrobust.families._registry import FamilyLike, make_model, read_params
from skrobust.influence._arguments import (
    LEVEL_TOLERANCE,
    check_choice,
    check_efficiency,
    read_efficiency,
    read_interval,
)
from skrobust.influence._criteria import RISKS
from skrobust.influence._dispatch import Range, optimal_curves
from skrobust.influence._influence_curve import (
    InfluenceCurve,
    warn_if_unconverged,
    wrap,
)
from skrobust.influence._problem import IRREGULAR, Problem

Radius = float | Sequence[float | None] | None


@quiet
def optimal_influence_curve(
    family: FamilyLike,
    params: Mapping[str, float],
    radius: Radius = None,
    *,
    efficiency: float | None = None,
    bound: float | None = None,
    risk: str = "mse",
    neighborhood: str = "contamination",
    norm: str = "auto",
    fixed: Fixed = None,
) -> InfluenceCurve:
    """Solve for the influence curve with the best balance of variance and bias.

    Give one of ``radius``, ``efficiency`` and ``bound``. Whichever it is, the curve has
    the least worst-case mean squared error at some radius, which is its ``radius``.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The ideal model, as for :class:`RMXEstimator`.
    params : mapping of str to float
        The values of the free parameters. With arrays of length ``p`` as values, the
        result is the curve of a table with ``p`` columns.
    radius : float or pair of float, optional
        The size of the neighborhood, which is ``sqrt(n)`` times the share of gross
        errors. 0 gives the classical curve, and infinity that of least bias. A pair
        gives the radius-minimax curve for that interval. All columns share it.
    efficiency : float, optional
        Gives the curve of least bias with this efficiency on clean data (Anscombe).
    bound : float, optional
        Gives the curve of least variance whose ``b`` is at most this (Hampel). It is
        measured in the ``norm``. A bound so wide that it costs no efficiency, to ten
        digits, gives a smaller ``b``.
    risk : {"mse", "l1", "l4"}, default="mse"
        What is least at a single ``radius``: the mean second, first or fourth absolute
        power of a normal variable with the curve's largest bias and total variance.
    neighborhood : {"contamination", "total_variation"}, default="contamination"
        Total variation is exact for one free parameter, and else reduced to
        contamination at twice the radius.
    norm : {"auto", "euclidean", "information", "self"}, default="auto"
        How the errors in several parameters add up, as for :class:`RMXEstimator`.
    fixed : mapping of str to float, optional
        Known parameters.

    Returns
    -------
    InfluenceCurve

    Raises
    ------
    ValueError
        If no curve reaches the efficiency or the bound. It states the range that can
        be reached.

    Examples
    --------
    >>> from skrobust import optimal_influence_curve
    >>> curve = optimal_influence_curve("normal", {"loc": 3.2, "scale": 0.7}, 0.49)
    >>> curve.cniper_points.round(2)
    array([1.87, 4.53])

    For the normal location, an efficiency of 95% gives Huber's constant:

    >>> huber = optimal_influence_curve(
    ...     "normal", {"loc": 0}, efficiency=0.95, fixed={"scale": 1}
    ... )
    >>> round(huber.b / float(huber.A[0, 0]), 3)
    1.345
    """
    problem = Problem.create(make_model(family, fixed), neighborhood, norm)
    criterion, level, interval = _read_criterion(radius, efficiency, bound, risk)
    values, name = read_params(problem.model, params, "params"), problem.model.name
    levels = np.full(len(values), level)
    if criterion == "bound":
        levels /= problem.norm_unit(values)
    curves = optimal_curves(
        problem, values, levels, interval, criterion=criterion, cniper=True
    )
    if not curves.solution.regular.all():
        raise ValueError(f"For the {name} family, {IRREGULAR}")
    curve = wrap(curves, all(np.ndim(value) == 0 for _, value in params.items()))
    warn_if_unconverged(curves)
    if criterion == "efficiency":
        reached = np.ravel(curve.efficiency)
        check_efficiency(level, reached[abs(reached - level).argmax()], name)
    elif criterion == "bound":
        _check_bound(level, np.max(curve.b), name)
    return curve


def _read_criterion(
    radius: Radius, efficiency: float | None, bound: float | None, risk: str
) -> tuple[str, float, Range]:
    """Return the criterion, its level, and the interval that multiplies the level."""
    check_choice("risk", risk, RISKS)
    options = {"radius": radius, "efficiency": efficiency, "bound": bound}
    given = [name for name, value in options.items() if value is not None]
    if not given:
        raise ValueError(
            "radius must be a number or a pair, unless efficiency or bound is given."
        )
    if len(given) > 1:
        raise ValueError(
            f"Give only one of radius, efficiency and bound; got {' and '.join(given)}."
        )
    if radius is not None:
        low, high = read_interval("radius", radius, np.inf)
        # All risks agree on the classical curve, and on that of least bias.
        if risk == "mse" or high == 0 or low == np.inf:
            return "mse", 1.0, (low, high)
        if low == high:
            return risk, low, (1.0, 1.0)
    if risk != "mse":
        raise ValueError(
            f"risk={risk!r} needs radius to be one number; got "
            f"{given[0]}={options[given[0]]!r}."
        )
    if (level := read_efficiency(efficiency)) is not None:
        return "efficiency", level, (1.0, 1.0)
    if isinstance(bound, bool) or not (isinstance(bound, Real) and bound > 0):
        raise ValueError(f"bound must be a positive number; got {bound!r}.")
    if bound == np.inf:
        return "mse", 0.0, (1.0, 1.0)
    return "bound", float(bound), (1.0, 1.0)


def _check_bound(wanted: float, reached: float, name: str) -> None:
    if reached > wanted * (1 + LEVEL_TOLERANCE):
        raise ValueError(
            f"No influence curve of this {name} model stays within bound={wanted:g}. "
            f"The reachable range is from {reached:.5g}, which the curve of least bias "
            "has, to infinity."
        )
