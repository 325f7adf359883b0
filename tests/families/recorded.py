"""Members of the wrapped families, with their laws built from SciPy's distributions."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from skrobust import Censored, Rounded, Spliced, Truncated, ZeroInflated
from tests.cases import Case
from tests.families.custom import Geometric, LogLogistic


class Law(NamedTuple):
    """Atoms, and `weight` times a SciPy density between two ends.

    `ppf` and `isf` are those of that continuous part. They only serve to place nodes.
    """

    atoms: tuple
    smooth: Any = None
    weight: float = 0.0
    low: float = -np.inf
    high: float = np.inf

    def support(self):
        ends = np.r_[self.atoms[0], [self.low, self.high] if self.weight else []]
        return ends.min(), ends.max()

    def median(self):
        return self.ppf(0.5) if self.weight else self.atoms[0][self.atoms[1].argmax()]

    def pdf(self, x):
        inside = (self.low <= x) & (x <= self.high)
        return self.weight * inside * self.smooth.pdf(x)

    def ppf(self, q):
        first, last = self.smooth.cdf([self.low, self.high])
        return self.smooth.ppf(first + np.asarray(q) * (last - first))

    def isf(self, q):
        first, last = self.smooth.sf([self.high, self.low])
        return self.smooth.isf(first + np.asarray(q) * (last - first))

    def logpdf(self, x):
        mass = (x[:, None] == self.atoms[0]) @ self.atoms[1]
        return np.log(np.where(mass > 0, mass, self.pdf(x) if self.weight else 0))

    def cdf(self, x):
        return (x[:, None] >= self.atoms[0]) @ self.atoms[1] + self._part(-np.inf, x)

    def censored(self, low, high):
        tails = self._part(-np.inf, low), self._part(high, np.inf)
        x = np.r_[np.clip(self.atoms[0], low, high), low, high]
        return self._cut(low, high)._with(x, np.r_[self.atoms[1], tails])

    def truncated(self, low, high):
        x, mass = self.atoms
        mass = mass * ((low <= x) & (x <= high))
        seen = mass.sum() + self._part(low, high)
        law = self._cut(low, high)._replace(weight=self.weight / seen)
        return law._with(x, mass / seen)

    def rounded(self, step):
        x, mass = self.atoms
        counts = np.ceil(x / step - 0.5)
        if self.weight:
            first, last = np.round(np.array([self.ppf(1e-14), self.isf(1e-14)]) / step)
            cells = np.arange(first, last + 1)
            counts = np.r_[counts, cells]
            mass = np.r_[mass, self._part((cells - 0.5) * step, (cells + 0.5) * step)]
        return Law(())._with(np.round(counts * step, 9), mass)

    def inflated(self, share):
        x, mass = self.atoms
        law = self._replace(weight=(1 - share) * self.weight)
        return law._with(np.r_[x, 0.0], np.r_[(1 - share) * mass, share])

    def _part(self, low, high):
        """Return the continuous part's probability between two values."""
        if not self.weight:
            return 0.0
        low, high = (np.clip(end, self.low, self.high) for end in (low, high))
        rise = self.smooth.cdf(high) - self.smooth.cdf(low)
        fall = self.smooth.sf(low) - self.smooth.sf(high)
        return self.weight * np.where(self.smooth.cdf(low) < 0.5, rise, fall)

    def _cut(self, low, high):
        return self._replace(low=max(low, self.low), high=min(high, self.high))

    def _with(self, x, mass):
        x, place = np.unique(x[mass > 0], return_inverse=True)
        return self._replace(atoms=(x, np.bincount(place, mass[mass > 0], len(x))))


class SplicedLaw:
    """A SciPy density up to a threshold, and SciPy's generalized Pareto above it."""

    def __init__(self, body, threshold, share, scale, xi):
        self.body, self.threshold, self.share = body, threshold, share
        self.tail = stats.genpareto(xi, threshold, scale)
        self.factor = (1 - share) / body.cdf(threshold)

    def support(self):
        return self.body.support()[0], np.inf

    def _pieces(self, x, body, tail):
        return np.where(np.asarray(x) <= self.threshold, body, tail)

    def pdf(self, x):
        body, tail = self.factor * self.body.pdf(x), self.share * self.tail.pdf(x)
        return self._pieces(x, body, tail)

    def cdf(self, x):
        body, tail = self.factor * self.body.cdf(x), self.share * self.tail.sf(x)
        return self._pieces(x, body, 1 - tail)

    def sf(self, x):
        return self._pieces(x, 1 - self.cdf(x), self.share * self.tail.sf(x))

    def ppf(self, q):
        tail = self.tail.isf((1 - q) / self.share)
        return np.where(q <= 1 - self.share, self.body.ppf(q / self.factor), tail)

    def isf(self, q):
        return np.where(q < self.share, self.tail.isf(q / self.share), self.ppf(1 - q))

    def rvs(self, size, random_state):
        return self.ppf(random_state.random(size))


_SCIPY = {
    "normal": stats.norm,
    "lognormal": lambda meanlog, sdlog: stats.lognorm(sdlog, 0, np.exp(meanlog)),
    "exponential": partial(stats.expon, 0),
    "gamma": lambda shape, scale: stats.gamma(shape, 0, scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, 0, scale),
    "gev": lambda loc, scale, xi: stats.genextreme(-xi, loc, scale),
    "poisson": stats.poisson,
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "logistic": stats.logistic,
    "LogLogistic": lambda shape, scale: stats.fisk(shape, 0, scale),
    "Geometric": lambda p: stats.geom(p, -1),
}


def _limits(family):
    low, high = family.lower, family.upper
    return -np.inf if low is None else low, np.inf if high is None else high


def _scipy(family, values):
    if isinstance(family, Spliced):
        body = _scipy(family.family, values[:-3])
        return SplicedLaw(body, family.upper, *values[-3:])
    return _SCIPY[getattr(family, "name", family)](*values)


def law_of(family, values):
    """Return the law of what is recorded, for the values of the parameters in order."""
    if isinstance(family, ZeroInflated):
        return law_of(family.family, values[:-1]).inflated(values[-1])
    if isinstance(family, Rounded):
        return law_of(family.family, values).rounded(family.step)
    if isinstance(family, Censored):
        return law_of(family.family, values).censored(*_limits(family))
    if isinstance(family, Truncated):
        return law_of(family.family, values).truncated(*_limits(family))
    frozen = _scipy(family, values)
    if hasattr(frozen, "pmf"):
        counts = np.arange(frozen.isf(1e-14) + 1)
        return Law((counts, frozen.pmf(counts)))
    return Law((np.empty(0), np.empty(0)), frozen, 1.0, *frozen.support())


def _record(family, values, size, rng):
    """Draw true values, and write them down as an instrument would."""
    if isinstance(family, ZeroInflated):
        x = _record(family.family, values[:-1], size, rng)
        return np.where(rng.random(size) < values[-1], 0.0, x)
    if isinstance(family, Rounded):
        x = _record(family.family, values, size, rng)
        return np.round(x / family.step) * family.step
    if isinstance(family, Censored):
        return np.clip(_record(family.family, values, size, rng), *_limits(family))
    if isinstance(family, Truncated):
        x = _record(family.family, values, 4 * np.prod(size), rng)
        return x[x == np.clip(x, *_limits(family))][: np.prod(size)].reshape(size)
    return _scipy(family, values).rvs(size, random_state=rng) * 1.0


class RecordedCase(Case):
    @property
    def discrete(self):
        """Whether all values are atoms."""
        return not self.truth.weight

    def draw(self, size, seed=0):
        rng = np.random.default_rng(seed)
        return _record(self.family, list(self.params.values()), size, rng)


def member(family, **params):
    return RecordedCase(family, params, law_of(family, list(params.values())))


# One ordinary member for each wrapper.
WRAPPED = [
    member(Censored("weibull", upper=3.4), shape=1.5, scale=3),
    member(Truncated("lognormal", lower=4), meanlog=2, sdlog=0.5),
    member(Rounded("normal", 1.5), loc=10, scale=2),
    member(ZeroInflated("gamma"), shape=2, scale=3, zero_share=0.4),
]
TAIL = {"upper_share": 0.2, "upper_scale": 4, "upper_xi": 0.3}
RECORDED = [
    *WRAPPED,
    member(Spliced("gamma", upper=9), shape=2, scale=3, **TAIL),
    member(Censored(Spliced("normal", upper=12), lower=8), loc=10, scale=2, **TAIL),
    member(
        ZeroInflated(Spliced("exponential", upper=5)), scale=3, **TAIL, zero_share=0.3
    ),
    member(Censored("lognormal", lower=11.3), meanlog=2, sdlog=0.5),
    member(Censored("gev", 8.5, 15), loc=10, scale=2, xi=0.2),
    member(Censored("exponential", upper=0.15), scale=3),
    member(Censored("poisson", 1, 6), mean=3.9),
    member(Censored(stats.logistic, lower=9), loc=10, scale=2),
    member(Truncated("normal", 7, 14), loc=10, scale=2),
    member(Truncated("negative_binomial", lower=1), mean=6, size=2),
    member(Truncated(LogLogistic(), upper=5), shape=3, scale=2),
    member(Rounded("exponential", 1), scale=1),
    member(Rounded("poisson", 5), mean=30),
    member(ZeroInflated("normal"), loc=1.1, scale=2, zero_share=0.2),
    member(ZeroInflated(Geometric()), p=0.2, zero_share=0.3),
    member(ZeroInflated(Rounded("gamma", 0.1)), shape=0.7, scale=3, zero_share=0.7),
    member(Censored(Truncated("weibull", lower=1), upper=5), shape=1.5, scale=3),
    member(Truncated(Rounded("normal", 0.5), lower=8), loc=10, scale=2),
    member(Censored(ZeroInflated("exponential"), upper=5), scale=3, zero_share=0.3),
]
