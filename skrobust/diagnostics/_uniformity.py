"""The check of fit, for values, intervals and the responses of a regression.

If the model holds, the probability integral transform (PIT) ``u = F(y)`` of each
observation is uniform. An observation that stands for a range, such as a count, a
rounded value or a censored time, has a range of ``u`` and is spread evenly over it: see
Czado, Gneiting and Held (2009), Biometrics 65, 1254-1261.

Let ``G`` be their cdf. Its distance from the uniform is the largest error in the
probability of a half-line, which is Kolmogorov's ``max |G(u) - u|``, or the largest
excess of both tails together. The family does not fit if that is more than
errors and sampling can explain.
"""

import numpy as np

from skrobust._typing import Array

# The cdf of the PIT is computed at these levels.
LEVELS = np.linspace(0.0, 1.0, 401)
# Errors in this share of the observations, anywhere, are no reason to doubt the family.
TOLERATED = 0.1
# Nor is sampling error on top of them, in units of 1 / sqrt(n). This is about the
# Kolmogorov distance's upper 1% point if a location and a scale were estimated.
_NOISE = 0.95
# In a small sample, the upper 1% point for a known distribution is the larger.
_NOISE_ALONE = 1.63
# Errors are left out of the check if they stand apart, or if they lie so many times as
# far from the median as any kept value may. Nearer ones may be a second mode.
FAR = 10.0
# A point is spread over this width, which keeps its density finite.
_POINT = 1e-6


def pit_cdf(low: Array, high: Array, weights: Array) -> Array:
    """Return ``G`` at ``LEVELS``, for ranges of ``u`` and their weights ``(p, n)``."""
    low = np.clip(np.nan_to_num(low), 0.0, 1 - _POINT)
    high = np.clip(np.nan_to_num(high), low + _POINT, 1.0)
    density = weights / weights.sum(axis=1, keepdims=True) / (high - low)
    first = len(LEVELS) * np.arange(len(low))[:, None]

    def ramps(start: Array) -> Array:
        """Sum ``density * max(u - start, 0)``."""
        bins = (first + np.ceil(start * (len(LEVELS) - 1)).astype(np.intp)).ravel()
        slope, offset = (
            np.bincount(bins, terms.ravel(), len(low) * len(LEVELS))
            .reshape(len(low), -1)
            .cumsum(axis=1)
            for terms in (density, density * start)
        )
        return slope * LEVELS - offset

    return ramps(low) - ramps(high)


def pit_distance(cdf: Array) -> Array:
    """Return the distance of each ``G`` from the uniform cdf."""
    gap = cdf - LEVELS
    return np.maximum(abs(gap), gap - gap[:, ::-1] * (LEVELS < 0.5)).max(axis=1)


def allowed_distance(size: Array | float, share: Array | float = 1.0) -> Array:
    """Return the largest distance that errors and sampling can explain.

    Extra zeros and open intervals fit any family, so a misfit shrinks to the ``share``
    of the other observations.
    """
    noise = np.sqrt(share / size)
    return np.maximum(TOLERATED * share + _NOISE * noise, _NOISE_ALONE * noise)
