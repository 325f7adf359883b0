"""Limits that assume no family, for codes: a few values that are labels.

Going outwards, the ordinary values end at the first gap with

    gap > factor * width * (1 + growth * share beyond the gap),

where ``width`` runs from the opposite quartile to the value before the gap. A heavy
tail thins out by degrees, and so stays inside.
"""

import numpy as np

from skrobust._typing import Array

# A gap is at least so many times as wide as the data before it.
_GAP_FACTOR = 2.0
# The more values lie beyond it, the likelier they are a second group of good ones. So
# it must be wider by this times their share.
_GAP_GROWTH = 50.0
# The largest share that may lie beyond. The rest must also outweigh it without its
# commonest value, or amounts beside many zeros would go.
MOST_ERRORS = 0.3
# So few distinct values beyond a gap may be sentinels for missing data, as 999 is.
_MOST_SENTINELS = 2
# Sentinels may hold this larger share.
_MOST_SENTINEL_SHARE = 0.45
# Beside one value that holds all but this share, the others are strays.
_STRAY_SHARE = 0.01
# More distinct values than this are amounts, however rare, and never codes or strays.
FEW_VALUES = 10


def code_limits(values: Array, weights: Array) -> Array:
    """Return the range that passes, for rising distinct values with their weights."""
    if len(values) == 1:
        return values[[0, 0]]
    total, cumulative = weights.sum(), weights.cumsum()
    middle = int(cumulative.searchsorted(total / 2))
    if (
        total - weights[middle] <= max(_STRAY_SHARE * total, 1.0)
        and len(values) <= FEW_VALUES
    ):
        # A rare 1 among zeros is an indicator.
        unit, least = float(values[middle] % 1 == 0), _STRAY_SHARE
    else:
        distances = np.delete(abs(values - values[middle]), middle)
        unit, least = _short_distance(distances, np.delete(weights, middle)), 0.0
    low = -_upper_limit(-values[::-1], weights[::-1] / total, unit, least)
    return np.array([low, _upper_limit(values, weights / total, unit, least)])


def _short_distance(distances: Array, weights: Array) -> float:
    """Return the lower quartile, by weight or by distinct value, whichever is less.

    Errors may be most of the values or most of the distinct ones, but hardly both.
    """
    order = np.argsort(distances)
    cumulative = weights[order].cumsum()
    place = min(cumulative.searchsorted(cumulative[-1] / 4), (len(order) - 1) // 4)
    # Codes are whole numbers. A stray 0.01 among zeros must not make the ones far.
    whole = weights @ (distances % 1 == 0) > cumulative[-1] / 2
    return float(max(distances[order[place]], whole))


def _upper_limit(values: Array, shares: Array, unit: float, least: float) -> float:
    cumulative = shares.cumsum()
    beyond = np.maximum(1 - cumulative, 0.0)
    widths = np.maximum(values - values[cumulative.searchsorted(0.25)], unit)
    wide = np.diff(values, append=np.inf) > _GAP_FACTOR * widths * (
        1 + _GAP_GROWTH * np.maximum(beyond - shares.min(), 0.0)
    )
    most = np.clip(cumulative - np.maximum.accumulate(shares), least, MOST_ERRORS)
    most[-_MOST_SENTINELS - 1 :] = _MOST_SENTINEL_SHARE
    # Sums of shares differ in their last digits between weights and repeats.
    wide &= beyond < most + 1e-9
    last = int(wide.argmax()) if wide.any() else -1
    return float(values[last] + _GAP_FACTOR * widths[last])
