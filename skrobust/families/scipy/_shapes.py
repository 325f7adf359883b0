"""The domains of SciPy's shapes, and the part of them in which a fit is possible.

SciPy does not publish the domains, but its ``support`` is NaN outside them.

1. Try a few values of each shape, and keep the valid combinations.
2. From those, bisect for the ends of each shape's domain.
3. For a sole free shape, scan the domain for the part in which the Fisher information
   is finite, and make that the shape's limits.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from skrobust._numerics import last_float, quiet
from skrobust._typing import Array, ScipyDistribution
from skrobust.families._axis import Axis
from skrobust.families._base import LARGEST_COUNT, MOST_LOST_MASS, Family
from skrobust.families._parameter import Parameter
from skrobust.families.scipy._calls import silence

# Nearly every distribution of SciPy is valid at some combination of these.
_TRIAL_SHAPES = (0.2, 0.7, 2.6, 3.0, 20.0, -0.3)
# Where shapes bound each other, a domain is widened to the next of these.
_USUAL_ENDS = (-1.0, 0.0, 1.0, 2.0)

# Shapes on their unbounded axis. Further out, rounding could pass for irregularity.
_SCANNED = np.linspace(-3, 3, 60)
# The growth of the score is measured between these tail probabilities.
_TAILS = np.array([1e-8, 1e-10])
# The information is infinite once the score grows as the tail's probability to the
# power -1/2. The limit keeps as clear of that as the "gev" family's does.
_STEEPEST_SCORE = 0.45
# An irregularity that leaps from below 1 to above this is a fault of the formulas,
# which no limit would mend.
_JUMP = 1.1
# A shape that is valid at this value is taken to be unbounded.
_HUGE = 1e300


def probe_shapes(
    distribution: ScipyDistribution, fixed: Mapping[str, float]
) -> list[Parameter]:
    """Find the shapes' domains, which SciPy only reveals by answering NaN.

    Where shapes bound each other, each domain is the widest that the others allow.
    """
    names = (distribution.shapes or "").replace(",", " ").split()

    def valid(shapes: Sequence[Array | float]) -> Array:
        with silence():
            return ~np.isnan(distribution.support(*shapes)[0])

    choices = [(fixed[name],) if name in fixed else _TRIAL_SHAPES for name in names]
    trials = np.array(list(product(*choices)), dtype=float).T
    bases = trials.compress(valid(list(trials)), axis=1) if names else trials
    if not bases.shape[1]:
        raise ValueError(
            f"Found no valid shapes {names} for scipy.stats.{distribution.name} with "
            f"fixed={dict(fixed)}. Fix those that are integers or bound the support."
        )
    # A continuous distribution's special functions fail sooner than a pmf does.
    near, far = (
        (1e-9, 1e9) if isinstance(distribution, stats.rv_discrete) else (1e-3, 1e3)
    )
    parameters = []
    for j, name in enumerate(names):

        def allows(value: Array | float, j: int = j) -> Array:
            return valid(np.broadcast_arrays(*bases[:j], value, *bases[j + 1 :]))

        whole = not (allows(bases[j] + 0.01) | allows(bases[j] - 0.01)).any()
        if name in fixed or whole:
            integer = whole and bool((bases[j] % 1 == 0).all())
            parameters.append(
                Parameter(name, limits=(-_HUGE, _HUGE), known=True, integer=integer)
            )
            continue
        lower, upper = (_end(allows, bases[j], side) for side in (-1, 1))
        largest = far + max(0.0, lower - _USUAL_ENDS[-1], _USUAL_ENDS[0] - upper)
        margin = near * min(1.0, upper - lower)
        limits = max(lower + margin, -largest), min(upper - margin, largest)
        parameters.append(Parameter(name, lower, upper, limits=limits))
    return parameters


def _end(allows: Callable[[Array | float], Array], inside: Array, side: int) -> float:
    """Return one end of a shape's domain. ``inside`` has an entry for each trial."""
    if allows(side * _HUGE).any():
        return side * np.inf
    # An open end shows as the float next to it.
    ends = last_float(allows, inside, np.array(side * np.inf))
    ends = np.where(abs(ends) < 1e-300, 0.0, ends)
    if np.allclose(ends, ends[0], rtol=1e-14, atol=0):
        return float(f"{ends[0]:.14g}")
    beyond = [end for end in _USUAL_ENDS[::side] if (side * (end - ends) >= 0).all()]
    return beyond[0] if beyond else side * np.inf


@quiet
def limit_to_regular(
    family: Family, fixed: Mapping[str, float]
) -> tuple[Parameter, ...]:
    """Return the parameters, with a sole free shape limited to where curves exist.

    Estimates then stop at that limit with a warning, as those of the "gev" do.
    """
    parameters = list(family.parameters)
    free = [
        j for j, p in enumerate(parameters) if p.known is False and p.name not in fixed
    ]
    shapes = [j for j in free if parameters[j].role == "shape"]
    if len(shapes) != 1:
        return tuple(parameters)
    j, axis = shapes[0], Axis(parameters[shapes[0]])
    standard = [
        fixed.get(p.name, np.nan) if p.role == "shape" else float(p.role == "scale")
        for p in parameters
    ]

    def irregularity(unbounded: Array) -> Array:
        """Return a measure that passes 1 at the shapes for which no curve exists."""
        shape = axis.from_unbounded(unbounded)[:, None]
        params = [*standard[:j], shape, *standard[j + 1 :]]
        if family.discrete:
            lost = 1 - family.cdf(np.array(LARGEST_COUNT), *params)
            return lost[:, 0] / MOST_LOST_MASS
        z = np.hstack([family.ppf(_TAILS, *params), family.isf(_TAILS, *params)])
        scores: Any = family.score(z, *params)
        squares = sum(
            (scores[i] * (axis.unit(shape) if i == j else 1)) ** 2 for i in free
        )
        sizes = np.log1p(squares) / 2
        powers = (sizes[:, 1::2] - sizes[:, ::2]) / np.log(_TAILS[0] / _TAILS[1])
        return powers.max(axis=1) / _STEEPEST_SCORE

    measures, limits = irregularity(_SCANNED), list(axis.range)
    if len(good := np.flatnonzero(measures < 1)):
        # Past a pole the density may jump instead, which the measure does not see.
        runs = np.cumsum(measures >= 1)[good]
        good = good[runs == np.bincount(runs).argmax()]
        for side, last, beyond in ((0, good[0], -1), (1, good[-1], 1)):
            if 0 <= last + beyond < len(_SCANNED) and measures[last + beyond] >= 1:
                unbounded = np.linspace(_SCANNED[last], _SCANNED[last + beyond], 17)
                finer = irregularity(unbounded)
                if finer[first := np.argmin(finer < 1)] < _JUMP:
                    limits[side] = round(
                        float(axis.from_unbounded(unbounded[first - 1])), 3
                    )
    if axis.range[0] <= limits[0] < limits[1] <= axis.range[1]:
        parameters[j] = replace(parameters[j], limits=(limits[0], limits[1]))
    return tuple(parameters)
