"""Tail probabilities from a column's own tails, for values that contradict a family.

1. Leave out the values that stand apart.
2. Beyond a threshold on each side, take the excess to be generalized Pareto. Its
   quantiles at 1/2 and 7/8 have the ratio ``1 + 2^xi + 4^xi``, which gives ``xi``, and
   then the scale. A few errors that adjoin the tail do not move them.
3. Allow for the error of that fit by raising ``xi``, with the median excess held.

Positive values have a third tail, the lower one of their logarithms. It tells a value
that is too small by a factor.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.diagnostics._gaps import gap_limits

# A fitted tail, here or spliced to a family, holds this share of the values. The tenth
# is the rule of DuMouchel (1983), Annals of Statistics 11, 1019-1031.
TAIL_SHARE = 0.1
# It holds at least so many, which tell xi to about 0.3, or else all on its side of the
# median.
FEWEST_TAIL_VALUES = 20
# Xi is raised by this over the root of their number, which is about a standard error.
_XI_ERROR = 1.5
# The least xi, on the axes -x, x and -log(x). A lighter tail would
# flag the records that real data keep setting. Logarithms allow for most of that.
_LEAST_XI = (0.2, 0.2, 0.05)
# A heavier tail than this would let absurd values pass.
_MOST_XI = 0.6
# The median excess is at least this share of the threshold's distance from the median.
# A normal tail has 0.28. Ties just past the threshold would leave a tail no width.
_LEAST_EXCESS = 0.25
# So few distinct negative values among positive ones mark missing data, as -999 does.
_MOST_CODES = 3


class OwnTails(NamedTuple):
    """The three tails of each column, on the axes ``-x``, ``x`` and ``-log(x)``.

    All but ``least`` are ``(p, 3)``. A tail that a column lacks is NaN.
    """

    median: Array
    threshold: Array
    share: Array  # of the values beyond the threshold
    scale: Array
    xi: Array
    least: Array  # (p,): 0 if negative values are impossible, and else -inf

    @classmethod
    def none(cls, count: int) -> "OwnTails":
        """Return the record of columns without such tails."""
        return cls._make([*np.full((5, count, 3), np.nan), np.full(count, np.nan)])

    @classmethod
    def of(cls, data: Empirical) -> "OwnTails":
        """Fit the tails of one column."""
        positive = not has_negatives(data)
        window = gap_limits(data)
        window[:, 0] = np.maximum(window[:, 0], 0.0 if positive else -np.inf)
        if positive and not data.share_at(np.zeros((1, 1))).any():
            window[:, 0] = gap_limits(data.within(window), True)[:, 0].clip(0.0)
        data = data.within(window)
        tails = [
            _fit_tail(Empirical.of(y, data.mass), least)
            for y, least in zip(_axes(data.values), _LEAST_XI, strict=True)
        ]
        if not data.quantile(np.zeros(1)) > 0:
            tails[-1] = (np.nan,) * 5
        least = np.array([0.0 if positive else -np.inf])
        return cls._make([*np.array(tails).T[:, None], least])

    @property
    def present(self) -> Array:
        """Which columns have their own tails."""
        return ~np.isnan(self.least)

    def log_pvalues(self, x: Array) -> Array:
        """Return the logarithm of twice the smallest tail probability of each value."""
        fields = self.median, self.threshold, self.share, self.scale, self.xi
        median, threshold, share, scale, xi = (v.T[..., None] for v in fields)
        y = np.array(_axes(x))
        excess = np.maximum(y - threshold, 0.0)
        beyond = (
            np.log(2 * share)
            - np.logaddexp(0.0, np.log(excess) + np.log(xi / scale)) / xi
        )
        # From the median to a threshold, the probability falls evenly.
        within = np.log1p(
            (2 * share - 1) * np.clip((y - median) / (threshold - median), 0, 1)
        )
        logs = np.fmin.reduce(
            np.where(y > threshold, beyond, within), axis=0, initial=0.0
        )
        logs = np.where(x < self.least[:, None], -np.inf, logs)
        return np.where(np.isnan(x), np.nan, logs)

    def limits(self, rate: float) -> Array:
        """Return the range of the values whose p-value is ``rate`` or more."""
        median, threshold, share, scale, xi, least = self
        rate *= 1 + 1e-9  # The limits themselves pass.
        beyond = threshold + scale * special.boxcox(2 * share / rate, xi)
        within = median + (threshold - median) * (1 - rate) / (1 - 2 * share)
        low, high, log = np.where(rate < 2 * share, beyond, within).T
        return np.c_[np.fmax.reduce([-low, np.exp(-log), least]), high]


def has_negatives(data: Empirical) -> bool:
    """Tell whether one column has negative values that are not codes."""
    x = data.values[data.mass > 0]
    return len(np.unique(x[x < 0])) > _MOST_CODES or data.median[0, 0] < 0


def _axes(x: Array) -> list[Array]:
    return [-x, x, -np.log(np.maximum(x, 0.0))]


def _fit_tail(data: Empirical, least_xi: float) -> tuple[float, ...]:
    """Return the median, and the threshold, share, scale and xi of the upper tail."""
    x, total, median = data.values, data.total[0, 0], data.median[0, 0]
    first = data.at_rank(
        np.array([[total - max(TAIL_SHARE * total, FEWEST_TAIL_VALUES)]])
    )
    threshold = x.max(where=(x < first) & (data.mass > 0), initial=median)
    excess = Empirical.of(x - threshold, data.mass * (x > threshold))
    if not (count := excess.total[0, 0]):  # Most values equal the largest.
        return median, median, 1 / total, data.spread[0, 0], least_xi
    middle, far = excess.quantile(np.array([1 / 2, 7 / 8]))[0]
    middle = max(middle, _LEAST_EXCESS * (threshold - median))
    xi = np.log2(max((np.sqrt(4 * max(far / middle, 1.0) - 3) - 1) / 2, 1e-3))
    xi = np.clip(xi + _XI_ERROR / np.sqrt(count), least_xi, _MOST_XI)
    # Beside many zeros, being other than zero is not yet a reason for suspicion.
    share = max(count / total, TAIL_SHARE)
    return median, threshold, share, middle / special.boxcox(2.0, xi), xi
