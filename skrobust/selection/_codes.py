"""Limits that assume no family, for codes and for columns that no family fits.

Going outwards, the ordinary values end at the first gap that is much wider than all of
them together. A heavy tail thins out by degrees, and so stays inside.
"""

import numpy as np

from skrobust._typing import Array

# The gap, in widths of the data before it. The more values lie beyond, the likelier
# they are a second group of good ones, so it widens by the second number times their
# share.
_GAP, _GAP_PER_SHARE = 2.0, 50.0
# The largest share that may lie beyond. The rest must also outweigh it without its
# commonest value, or amounts beside many zeros would go.
MOST_ERRORS = 0.3
# So few distinct values are marks for missing ones, and may hold more.
_MARKS, _MOST_MARKED = 2, 0.45
# Beside one value that holds all but this share, the others are strays.
_STRAYS = 0.01
# More distinct values than this are amounts, however rare, and never codes or strays.
FEW_VALUES = 10


def code_limits(values: Array, weights: Array) -> Array:
    """Return the range that passes, for rising distinct values with their weights."""
    if len(values) == 1:
        return values[[0, 0]]
    total, reached = weights.sum(), weights.cumsum()
    middle = int(reached.searchsorted(total / 2))
    if (
        total - weights[middle] <= max(_STRAYS * total, 1.0)
        and len(values) <= FEW_VALUES
    ):
        # A rare 1 among zeros is an indicator.
        unit, least = float(values[middle] % 1 == 0), _STRAYS
    else:
        distances = np.delete(abs(values - values[middle]), middle)
        unit, least = _short_distance(distances, np.delete(weights, middle)), 0.0
    low = -_upper_fence(-values[::-1], weights[::-1] / total, unit, least)
    return np.array([low, _upper_fence(values, weights / total, unit, least)])


def _short_distance(distances: Array, weights: Array) -> float:
    """Return the lower quartile, by weight or by distinct value, whichever is less.

    Errors may be most of the values or most of the distinct ones, but hardly both.
    """
    order = np.argsort(distances)
    reached = weights[order].cumsum()
    place = min(reached.searchsorted(reached[-1] / 4), (len(order) - 1) // 4)
    # Codes are whole numbers. A stray 0.01 among zeros must not make the ones far.
    whole = weights @ (distances % 1 == 0) > reached[-1] / 2
    return float(max(distances[order[place]], whole))


def _upper_fence(values: Array, shares: Array, unit: float, least: float) -> float:
    reached = shares.cumsum()
    beyond = np.maximum(1 - reached, 0.0)
    widths = np.maximum(values - values[reached.searchsorted(0.25)], unit)
    wide = np.diff(values, append=np.inf) > _GAP * widths * (
        1 + _GAP_PER_SHARE * np.maximum(beyond - shares.min(), 0.0)
    )
    most = np.clip(reached - np.maximum.accumulate(shares), least, MOST_ERRORS)
    most[-_MARKS - 1 :] = _MOST_MARKED
    # Sums of shares differ in their last digits between weights and repeats.
    wide &= beyond < most + 1e-9
    last = int(wide.argmax()) if wide.any() else -1
    return float(values[last] + _GAP * widths[last])
