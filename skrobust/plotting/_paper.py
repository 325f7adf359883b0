"""Probability paper: the axes on which a fitted family's cdf is a straight line.

The horizontal axis is the value, or for a positive family the logarithm of its distance
from the start of the support. The vertical axis is the probability ``p``, at the height
where the horizontal axis has the fit's quantile ``Q(p)``. For the Weibull that is
``log(-log(1 - p))``, and for the normal and the lognormal the probit, up to a linear
map. All members of those families are then straight. In others, such as the gamma, that
holds for the members with the fit's shape.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.plotting import _drawing as draw
from skrobust.plotting._distribution import FittedDistribution
from skrobust.plotting._drawing import Axes, Limits

# The probabilities at which the axis and the fits are held: from 1e-12 to 1 - 1e-12.
PAPER_LEVELS = special.ndtr(np.linspace(-7.0, 7.0, 561))
_DECADES = 10.0 ** -np.arange(3, 10)
# The probabilities that get a tick if there is room, the roundest first.
_TICKS = [0.5, 0.1, 0.9, 0.01, 0.99, *_DECADES, *(1 - _DECADES)]
_TICKS += [0.2, 0.05, 0.02, 0.7, 0.3, 0.95, 0.8, 0.98, 0.005, 0.002, 0.4, 0.6]
# Ticks keep this share of the axis apart.
_TICK_SPACING = 0.065


def paper_origin(fit: FittedDistribution, log: bool) -> float:
    """Return the start of a logarithmic axis of values, or NaN for a linear one.

    A positive family has one whether or not ``log`` asks for it.
    """
    base = FittedDistribution(
        fit.model.base, fit.params[:, : len(fit.model.base.names)]
    )
    if base.model.names[-1] == "shift" and base.model.location is not None:
        return float(base.params[0, -1])
    positive = 0 <= base.model.outer_support[0] <= fit.latent.support[0] + 1e-300
    return 0.0 if log or (positive and not base.model.discrete) else np.nan


def probability_axis(ax: Axes, places: Array, limits: Limits) -> None:
    """Scale the vertical axis so that ``PAPER_LEVELS`` lie at these rising places."""
    known = np.flatnonzero(np.isfinite(places))
    # Counts share a place, which then stands for the highest of their levels.
    rising = known[np.r_[np.diff(places[known]) > 0, True]]
    levels, places = PAPER_LEVELS[rising], places[rising]
    if rising[0] > known[0] and len(rising) > 1:  # The lowest count needs room too.
        levels = np.r_[PAPER_LEVELS[0], levels]
        places = np.r_[2 * places[0] - places[1], places]
    forward: Any = partial(np.interp, xp=levels, fp=places)
    inverse: Any = partial(np.interp, xp=places, fp=levels)
    ax.set_yscale("function", functions=(forward, inverse))
    low, high = draw.padded(tuple(forward(limits)))
    if not low < high:
        low, high = forward([0.01, 0.99]) if len(levels) > 2 else places[[0, -1]]
    bottom, top = inverse([low, high])
    ticks: list[float] = []
    for level in _TICKS:
        apart = abs(forward(ticks) - forward(level)) > _TICK_SPACING * (high - low)
        if bottom <= level <= top and apart.all():
            ticks.append(level)
    ax.set_yticks(ticks, [f"{100 * level:.10g}%" for level in ticks])
    ax.set(ylim=(bottom, top), ylabel="share up to the value")
    ax.grid(which="major", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
