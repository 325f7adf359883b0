"""The rule for evident errors, in a sample and in the residuals of a regression.

A value is *evident* if the fit, with allowance for its own error, makes it too rare for
a clean sample of this size. That alone does not make it an error, since real tails are
seldom the family's. So on each side:

1. The values that stand apart from the data's own tail (``_gaps.py``) are errors, if
   they are evident as a group.
2. A real tail also crowds its *shoulder*, the rare values just inside the limit. If the
   shoulder holds no more than the fit expects, the other evident values are errors too.
   If it holds more, they are the end of a real tail, and stay.

The limits move out with the sample size, so at the model the influence curve of the
estimator is unchanged.
"""

import numpy as np
from scipy import special

from skrobust._typing import Array

# The probability that a clean sample loses a value, unless the user gives another.
USUAL_RATE = 0.001
# A fit that rejects a larger share of the rows is likelier wrong than they are.
TOO_MANY_ERRORS = 0.25
# The tail probabilities at which the shoulders begin.
SHOULDERS = np.array([1e-2, 1e-3])
# The probability that a true family's shoulder is called crowded.
_LEVEL = 0.005
# In a large sample, a crowd must also exceed what errors in the bulk and the error of
# the fit can explain, which is this factor.
_CROWD_FACTOR = 1.5


def group_level(count: Array, size: Array | float, rate: float) -> Array:
    """Return the tail probability past which ``count`` values are evident as a group.

    That is the ``rate / 2`` quantile of the ``count``-th smallest of ``size`` uniform
    values. Under a heavy tail, each of the group alone may be plausible.
    """
    count = np.maximum(count, 1.0)
    return special.betaincinv(count, np.maximum(size - count + 1, 1.0), rate / 2)


def simes_level(count: Array, size: Array | float, rate: float) -> Array:
    """Return the tail probability past which each of ``count`` values is evident.

    A clean sample loses a value at the same rate as with Bonferroni's ``rate / (2 n)``,
    but a cluster hides less well: see Simes (1986), Biometrika 73, 751-754.
    """
    return np.maximum(count, 1.0) * rate / (2 * size)


def is_crowded(counts: Array, expected: Array | float) -> Array:
    """Tell where a shoulder holds more values than chance explains."""
    unlikely = special.gammainc(np.maximum(counts, 1.0), expected) < _LEVEL
    return unlikely & (counts > np.maximum(_CROWD_FACTOR * expected, 1.0))
