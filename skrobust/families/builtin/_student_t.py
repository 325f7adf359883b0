"""Student's t with location, scale and degrees of freedom."""

import numpy as np
from scipy import special, stats

from skrobust._typing import Array, Frozen
from skrobust.families._parameter import LOCATION, SCALE, Parameter
from skrobust.families._traits import BuiltIn

# The standard error of 1 / df grows about in proportion to 1 / df plus this.
_RECIPROCAL_OFFSET = 1.6


def _log1p_square(z: Array) -> Array:
    """Return ``log(1 + z**2)`` without overflow."""
    return np.where(abs(z) < 1e100, np.log1p(z * z), 2 * np.log(abs(z)))


class StudentT(BuiltIn):
    name = "student_t"
    parameters = (LOCATION, SCALE, Parameter("df", 0, limits=(0.2, 1e3)))
    reciprocal_shape = "df"
    limit_advice = "At the upper limit the tails are not heavy: use family='normal'."

    def logpdf(self, x: Array, loc: Array, scale: Array, df: Array) -> Array:
        decay = (df + 1) / 2 * _log1p_square((x - loc) / scale / np.sqrt(df))
        return -decay - special.betaln(df / 2, 0.5) - np.log(scale) - np.log(df) / 2

    def cdf(self, x: Array, loc: Array, scale: Array, df: Array) -> Array:
        return special.stdtr(df, (x - loc) / scale)

    def sf(self, x: Array, loc: Array, scale: Array, df: Array) -> Array:
        return special.stdtr(df, (loc - x) / scale)

    def ppf(self, q: Array, loc: Array, scale: Array, df: Array) -> Array:
        # Before SciPy 1.17, stdtrit is good to about eight digits only.
        tails = 2 * np.minimum(q, 1 - q)
        odds = special.betainccinv(0.5, df / 2, tails)
        odds = odds / special.betaincinv(df / 2, 0.5, tails)
        return loc + scale * np.sign(q - 0.5) * np.sqrt(df * odds)

    def isf(self, q: Array, loc: Array, scale: Array, df: Array) -> Array:
        return -self.ppf(q, -loc, scale, df)

    def score(self, x: Array, loc: Array, scale: Array, df: Array) -> list[Array]:
        z = (x - loc) / scale
        by_location = (df + 1) / (z + df / z)
        by_scale = z * by_location - 1
        constant = special.digamma((df + 1) / 2) - special.digamma(df / 2)
        tail = constant - _log1p_square(z / np.sqrt(df)) + by_scale / df
        return [by_location / scale, by_scale / scale, tail / 2]

    def reciprocal_offset(self, *params: Array) -> float:
        return _RECIPROCAL_OFFSET

    def distribution(self, loc: Array, scale: Array, df: Array) -> Frozen:
        return stats.t(df, loc=loc, scale=scale)
