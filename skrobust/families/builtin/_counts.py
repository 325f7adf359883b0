"""The Poisson, binomial and negative binomial families."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from skrobust._typing import Array, Frozen
from skrobust.families._base import LARGEST_COUNT
from skrobust.families._parameter import Parameter
from skrobust.families._traits import BuiltIn, Data

# A sum whose terms are up to this many times as large as itself keeps 12 digits.
_MOST_CANCELLED = 1e4
# A smaller probability is about to lose its digits.
_UNDERFLOW = 1e-300
# For more counts than this, a table of log factorials pays.
_LONG_ARRAY = 1000
# Above this mean, the terms of Poisson's log probability cancel to too few digits.
_LARGE_MEAN = 1e4
# From this count on, Stirling's series with the term 1 / (12 x) is exact enough.
_STIRLING_FROM = 1e3
# Above this size, the score in it is taken from the digamma's asymptotic series.
_LARGE_SIZE = 100
# Below this, four terms of the series of log(1 + u) - u beat the formula.
_SERIES_BELOW = 1e-3


def _log1p_minus(u: Array) -> Array:
    """Return ``log(1 + u) - u`` without cancellation."""
    series = u * u * (-1 / 2 + u * (1 / 3 + u * (-1 / 4 + u / 5)))
    return np.where(abs(u) < _SERIES_BELOW, series, np.log1p(u) - u)


def _log_factorial(x: Array) -> Array:
    """Return ``log(x!)``, from a table where the same few counts recur."""
    if np.size(x) > _LONG_ARRAY and 0 <= x.min() <= x.max() < x.size / 4:
        index = x.astype(np.intp)
        if (index == x).all():
            return special.gammaln(np.arange(index.max() + 1) + 1.0)[index]
    return special.gammaln(x + 1)


def _log_pmf(distribution: stats.rv_discrete, x: Array, *args: Array) -> Array:
    """SciPy's pmf keeps its digits at large counts, and its logpmf in the far tails."""
    mass = distribution.pmf(np.minimum(x, LARGEST_COUNT), *args)
    if (mass > _UNDERFLOW).all():
        return np.log(mass)
    return np.where(mass > _UNDERFLOW, np.log(mass), distribution.logpmf(x, *args))


def _central_cut(data: Data) -> tuple[Array, Array]:
    """Return the count that splits a sample most evenly, and the share up to it."""
    count = np.floor(data.median)
    upper, lower = data.cdf(count), data.cdf(count - 1)
    down = (abs(lower - 0.5) < abs(upper - 0.5) - 1e-9) & (count > 0)
    return count - down, np.clip(np.where(down, lower, upper), 1e-12, 1 - 1e-12)


def _normal_count(q: Array, mean: Array, variance: Array) -> Array:
    """Return a count's quantile by the normal approximation."""
    return np.round(
        mean + special.ndtri(np.clip(q, 1e-300, 1 - 1e-16)) * np.sqrt(variance)
    )


def _at_zero(x: Array) -> Array:
    return np.where(x == 0, 0.0, np.nan)


class Poisson(BuiltIn):
    name = "poisson"
    parameters = (Parameter("mean", 0, limits=(1e-10, 1e15)),)
    discrete = True
    rate = "mean"
    wider = "negative_binomial"

    def logpdf(self, x: Array, mean: Array) -> Array:
        direct = x * np.log(mean) - mean - _log_factorial(x)
        if not np.any(mean > _LARGE_MEAN):
            return direct
        # Stirling's form, since the terms above are huge and nearly cancel.
        saddle = x * _log1p_minus((mean - x) / x) - np.log(2 * np.pi * x) / 2
        return np.where(
            (x > _STIRLING_FROM) & (x < 2 * mean), saddle - 1 / (12 * x), direct
        )

    def cdf(self, x: Array, mean: Array) -> Array:
        return special.gammaincc(x + 1, mean)

    def sf(self, x: Array, mean: Array) -> Array:
        return special.gammainc(x + 1, mean)

    def score(self, x: Array, mean: Array) -> tuple[Array]:
        return ((x - mean) / mean,)

    def distribution(self, mean: Array) -> Frozen:
        return stats.poisson(mean)

    def _rough_ppf(self, q: Array, mean: Array) -> Array:
        return _normal_count(q, mean, mean)

    def span(self, tail: float, mean: Array) -> tuple[Array, Array]:
        # Bernstein's inequalities.
        exponent = -np.log(tail)
        deviation = np.sqrt(2 * exponent * mean)
        low = np.maximum(np.floor(mean - deviation), 0.0)
        return low, np.ceil(mean + np.hypot(deviation, exponent / 3) + exponent / 3)

    def guess_shapes(self, data: Data, fixed: Mapping[str, float]) -> dict[str, Array]:
        count, share = _central_cut(data)
        return {"mean": special.gammainccinv(count + 1, share)}

    def point_mass(self, x: Array, fixed: Mapping[str, float]) -> dict[str, Array]:
        return {"mean": _at_zero(x)}


class Binomial(BuiltIn):
    name = "binomial"
    parameters = (
        Parameter("p", 0, 1, limits=(1e-10, 1 - 1e-10)),
        Parameter("trials", 0, limits=(1, 1e12), known=True, integer=True),
    )
    discrete = True
    rate = "p"
    wider = "negative_binomial"

    def support(self, p: Array, trials: Array) -> tuple[float, Array]:
        return 0.0, trials

    def logpdf(self, x: Array, p: Array, trials: Array) -> Array:
        return _log_pmf(stats.binom, x, trials, p)

    def cdf(self, x: Array, p: Array, trials: Array) -> Array:
        return np.where(x >= trials, 1.0, special.betaincc(x + 1, trials - x, p))

    def sf(self, x: Array, p: Array, trials: Array) -> Array:
        return special.betainc(x + 1, trials - x, p)

    def score(self, x: Array, p: Array, trials: Array) -> tuple[Array, None]:
        return x / p - (trials - x) / (1 - p), None

    def distribution(self, p: Array, trials: Array) -> Frozen:
        return stats.binom(np.asarray(trials).astype(np.int64)[()], p)

    def _rough_ppf(self, q: Array, p: Array, trials: Array) -> Array:
        return _normal_count(q, trials * p, trials * p * (1 - p))

    def guess_shapes(self, data: Data, fixed: Mapping[str, float]) -> dict[str, Array]:
        trials = fixed["trials"]
        count, share = _central_cut(data.map(lambda x: np.clip(x, 0, trials)))
        count = np.minimum(count, trials - 1)
        return {"p": special.betainccinv(count + 1, trials - count, share)}

    def point_mass(self, x: Array, fixed: Mapping[str, float]) -> dict[str, Array]:
        return {"p": np.where(x == fixed["trials"], 1.0, _at_zero(x))}


class NegativeBinomial(BuiltIn):
    """Counts with variance ``mean + mean**2 / size``."""

    name = "negative_binomial"
    parameters = (
        Parameter("mean", 0, limits=(1e-4, 1e11)),
        Parameter("size", 0, limits=(0.01, 1e6)),
    )
    discrete = True
    rate = "mean"
    reciprocal_shape = "size"
    rough_guess = True
    limit_advice = (
        "At the upper limit of size the counts are not overdispersed: "
        "use family='poisson'."
    )

    def logpdf(self, x: Array, mean: Array, size: Array) -> Array:
        largest = special.gammaln(x + size)
        logs = np.asarray(
            (largest - special.gammaln(size) - _log_factorial(x))
            - (size * np.log1p(mean / size) + x * np.log1p(size / mean))
        )
        # That is several times as fast as SciPy, but huge terms nearly cancel.
        if (lost := ~(largest < _MOST_CANCELLED * (1 - logs))).any():
            x, mean, size = (a[lost] for a in np.broadcast_arrays(x, mean, size))
            logs[lost] = _log_pmf(stats.nbinom, x, size, size / (size + mean))
        return logs

    def cdf(self, x: Array, mean: Array, size: Array) -> Array:
        return special.betainc(size, x + 1, size / (size + mean))

    def sf(self, x: Array, mean: Array, size: Array) -> Array:
        return special.betainc(x + 1, size, mean / (size + mean))

    def score(self, x: Array, mean: Array, size: Array) -> tuple[Array, Array]:
        total = x + size
        u = (x - mean) / (size + mean)
        offset = special.digamma(size) + np.log1p(mean / size)
        by_size = special.digamma(total) - offset - u
        if np.any(large := size > _LARGE_SIZE):
            # The score in the size is of order 1 / size**2, and its usual form is a sum
            # of terms of order 1 / size. Here those have been cancelled by hand.
            far = np.log(total / (size + mean)) - u
            log_term = np.where(u < -0.5, far, _log1p_minus(u))
            a, b = 1 / size, 1 / total
            series = x * a * b * (1 / 2 + (a + b) * (1 / 12 - (a * a + b * b) / 120))
            by_size = np.where(large, series + log_term, by_size)
        return u * size / mean, by_size

    def distribution(self, mean: Array, size: Array) -> Frozen:
        size = np.where(mean == 0, 1.0, size)[()]  # Any size gives the point mass.
        return stats.nbinom(size, size / (size + mean))

    def reciprocal_offset(self, mean: Array, *others: Array) -> Array:
        return 1 / mean

    def _rough_ppf(self, q: Array, mean: Array, size: Array) -> Array:
        return _normal_count(q, mean, mean + mean**2 / size)

    def guess_shapes(self, data: Data, fixed: Mapping[str, float]) -> dict[str, Array]:
        winsorized = data.map(lambda x: np.maximum(x, 0.0)).winsorized()
        mean = winsorized.mean(np.positive)
        variance = winsorized.mean(lambda x: (x - mean) ** 2)
        excess = np.maximum(variance - mean, mean / 10)
        return {"mean": mean, "size": mean**2 / excess}

    def point_mass(self, x: Array, fixed: Mapping[str, float]) -> dict[str, Array]:
        return {"mean": _at_zero(x)}
