"""The grid to which a column's values were rounded.

A model of rounding needs a step whose multiples nearly all values are, down to its last
digit: :func:`grid_step`. A histogram must also respect a coarser grid that only most
values prefer, or one that a change of unit has moved off 0: :func:`find_grid`. Both
take rising, distinct values, and how often each was seen.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.data._empirical import quantiles_of_tally

# Rounding shows as ties: each distinct value is seen so many times on average.
_LEAST_REPEATS = 1.5
# The values are tested at these quantiles.
_LEVELS = (np.arange(63) + 0.5) / 63
# This share of them must be multiples of the step.
_LEAST_SHARE_ON_GRID = 0.9
# A value is a multiple if it is within this share of a step of one.
_NEAR = 0.02
# The relative error of a few floating-point operations.
_ROUNDING = 1e-15
# Past so many steps from 0, any float is a multiple.
_MOST_STEPS = 1e13

# Values prefer a grid if the mean cosine of their phases on it is this large. That
# allows for errors, for a finer instrument at times, and for a change of unit and back.
_LEAST_COSINE = 0.7
# By chance, n values have a mean cosine c with a probability of about exp(-n c^2), as
# in Rayleigh's test. This bound on n c^2 is a level of 0.03%.
_RAYLEIGH_CRITICAL = 8.0
# A mean cosine this near to 1 needs no test.
_EXACT_COSINE = 1 - 1e-9
# On a grid with more points than this, a histogram's uneven bins would not show.
_MOST_POINTS = 6000


def grid_step(values: Array, counts: Array) -> float:
    """Return the usual spacing of tied values if most are multiples of it, or 0."""
    if len(values) < 3 or counts.sum() < _LEAST_REPEATS * len(values):
        return 0.0
    gaps, ties = np.diff(values), np.minimum(counts[1:], counts[:-1])
    order = np.argsort(gaps)
    gap = quantiles_of_tally(gaps[order], ties[order], np.array([0.25]))[0]
    # The gap has rounding errors. Take its shortest decimals that do about as well.
    steps = np.array([float(f"{gap:.{digits}g}") for digits in range(1, 18)])
    steps = steps[abs(steps / gap - 1) < _NEAR]
    multiples = (
        quantiles_of_tally(values, counts * (values != 0), _LEVELS) / steps[:, None]
    )
    if abs(multiples).max() > _MOST_STEPS:
        return 0.0
    offsets = np.quantile(
        abs(multiples - np.round(multiples)), _LEAST_SHARE_ON_GRID, axis=1
    )
    good = offsets <= min(offsets.min() + _ROUNDING * abs(multiples).max(), _NEAR)
    return float(steps[good][0]) if good.any() else 0.0


def find_grid(values: Array, counts: Array) -> tuple[float, float]:
    """Return the coarsest step that the values prefer, or 0, and a grid point."""
    if len(values) < 3:
        return 0.0, 0.0
    origin, span = float(values[counts.argmax()]), values[-1] - values[0]
    # A value that holds most rows lies on every grid, and so must not decide.
    weights = np.minimum(counts, np.sort(counts)[-2])
    # A change of unit leaves steps such as 1.15078 mph, and offsets such as 32 degrees.
    gaps = np.quantile(np.diff(values), [0.0, 0.5], method="lower")
    round_steps = np.outer(10.0 ** (np.floor(np.log10(span)) - np.arange(4)), [1, 2, 5])
    steps = np.unique(np.r_[gaps if (counts > 1).any() else [], round_steps.ravel()])
    # On a grid much wider than the data, all of them are near one point.
    spread = np.ptp(quantiles_of_tally(values, weights, np.array([0.25, 0.75])))
    usable = (span / _MOST_POINTS < steps) & (steps <= 1.01 * max(spread, gaps[1]))
    for step in steps[usable][::-1]:
        phases = 2 * np.pi * (values - origin) / step
        cosine = np.average(np.cos(phases), weights=weights)
        significant = weights.sum() * cosine**2 > _RAYLEIGH_CRITICAL
        if cosine > _EXACT_COSINE or (cosine > _LEAST_COSINE and significant):
            return float(step), origin
    return 0.0, 0.0
