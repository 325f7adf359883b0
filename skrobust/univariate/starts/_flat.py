"""Columns that hold one value, but for floating-point noise or a few spikes.

Such a column has no spread to estimate. Noise, as between ``0.1 + 0.2`` and ``0.3``, is
told from real digits by its spacings, which are small multiples of a power of 2.
"""

import numpy as np

from skrobust._numerics import OUTWARDS
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.diagnostics._flags import FitFlag

# Differences of numbers up to a million times as large leave this relative noise.
_NOISE = 1e-9
# Such noise takes at most so many values.
_NOISE_VALUES = 32
# Their spacings have at most so many significant bits.
_NOISE_BITS = 3
# Multiples of this are what users record, however large: whole numbers, halves.
_EXACT = 2.0**-10
# Other values up to this share may all be errors, so they tell no spread.
_SPIKES = 0.05
# From this sample size on, a single other value tells none either.
_LONE_SPIKE_FROM = 10


def flat_columns(data: Empirical) -> tuple[Array, Array]:
    """Tell which columns are flat, and which of them only up to rounding noise."""
    median, total = data.median, data.total[:, 0]
    rows = np.flatnonzero(data.tied | (data.spread <= _NOISE * abs(median))[:, 0])
    flat, noisy = np.zeros((2, len(data)), dtype=bool)
    if not len(rows):
        return flat, noisy
    x, mass = data.values[rows], data.mass[rows]
    median, total = median[rows], total[rows]
    same, near = x == median, abs(x - median) <= _NOISE * abs(median)
    for i in np.flatnonzero((near & ~same).any(axis=1)):
        if _is_noise(np.unique(x[i, near[i]])):
            same[i], noisy[rows[i]] = near[i], True
    allowed = np.maximum(_SPIKES * total, total >= _LONE_SPIKE_FROM)
    flat[rows] = (mass * ~same).sum(axis=1) <= allowed
    return flat, noisy & flat


def _is_noise(values: Array) -> bool:
    """Tell whether nearly equal values differ as floating-point errors do."""
    leading = np.frexp(np.diff(values))[0] * 2**_NOISE_BITS
    dyadic, exact = (leading % 1 == 0).all(), (values % _EXACT == 0).all()
    return bool(len(values) <= _NOISE_VALUES and dyadic and not exact)


def passing_range(constant: Array, flags: Array) -> Array:
    """Return the values that count as equal to each constant, ``(p, 2)``."""
    atol = _NOISE * abs(constant) * (flags & FitFlag.NOISY > 0)
    return constant[:, None] + atol[:, None] * OUTWARDS
