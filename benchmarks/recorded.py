"""Measure fits to censored, truncated, rounded and zero-inflated samples of 500 values.

Errors are measured on the parameters' unbounded axes, and weighted by the Fisher
information of what is recorded. So n * MSE is about the number of parameters for
maximum likelihood on clean data.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _simulation import percent, print_table
from scipy import optimize, special, stats
from tqdm import tqdm

from skrobust import (
    Censored,
    RMXEstimator,
    RMXWarning,
    Rounded,
    Truncated,
    ZeroInflated,
)

SIZE, SHARE, LEVEL = 500, 0.05, 0.9
CLEAN_REPLICATES, DIRTY_REPLICATES = 1000, 60
# Where all errors of a sample are put: at these quantiles of the true values, and far.
PLACES = [1e-6, 1e-3, 0.03, 0.3, 0.9, 0.999, 1 - 1e-6]
FAR = [1e-8, 1e4]
RIDGE_SIZES, RIDGE_REPLICATES = (50, 200, 500), 500


class Truth(NamedTuple):
    """A family of SciPy's, with its shape and scale as the package names them."""

    name: str
    scipy: Any
    shape: float
    named: Callable

    @property
    def frozen(self):
        return self.scipy(self.shape)


def _by_shape(shape, scale):
    return {"shape": shape, "scale": scale}


def _by_logs(shape, scale):
    return {"meanlog": np.log(scale), "sdlog": shape}


WEIBULL = Truth("weibull", stats.weibull_min, 1.5, _by_shape)
LOGNORMAL = Truth("lognormal", stats.lognorm, 1.0, _by_logs)
GAMMA = Truth("gamma", stats.gamma, 2.0, _by_shape)


class Study(NamedTuple):
    """Lifetimes censored by row, or else values as the wrapper in `family` has them."""

    name: str
    truth: Truth
    family: Any
    censored: float = 0.0  # by row, at uniform times
    lower: float = 0.0
    upper: float = np.inf
    deductible: float = 0.0
    step: float = 0.0
    zeros: float = 0.0

    @property
    def params(self):
        zeros = {"zero_share": self.zeros} if self.zeros else {}
        return self.truth.named(self.truth.shape, 1.0) | zeros

    @property
    def quantile(self):
        return self.truth.frozen.ppf((LEVEL - self.zeros) / (1 - self.zeros))

    def draw(self, shape, place=None):
        """Return the recorded values, and which of them are censored by row."""
        rng, true = np.random.default_rng(zlib.crc32(self.name.encode())), self.truth
        x = true.frozen.isf(rng.random(shape) * true.frozen.sf(self.deductible))
        x[rng.random(shape) < self.zeros] = 0.0
        times = rng.uniform(0, self._horizon(), shape) if self.censored else np.inf
        x, running = np.minimum(x, times), x > times
        if place is not None:
            seen = ~running & (self.lower < x) & (x < self.upper)
            x[seen & (rng.random(shape) < SHARE)] = place
        if self.step:
            x = np.round(x / self.step) * self.step
        return np.clip(x, self.lower, self.upper), running

    def _horizon(self):
        """Return the end of the uniform censoring times."""
        spread = (np.arange(1000) + 0.5) / 1000
        return optimize.brentq(
            lambda end: self.truth.frozen.sf(end * spread).mean() - self.censored,
            0.01,
            100,
        )

    def fit(self, x, running, **options):
        if self.censored:
            ends = zip(x.T, np.where(running, np.inf, x).T, strict=True)
            columns = [pd.arrays.IntervalArray.from_arrays(*both) for both in ends]
            x = pd.DataFrame(dict(enumerate(columns)))
        return RMXEstimator(self.family, **options).fit(x)

    def likeliest(self, x, running):
        """Return SciPy's fit. It has none for truncation, so that is searched here."""
        scipy, zeros = self.truth.scipy, {}
        if self.deductible:
            x = x[x >= self.deductible]

            def loss(logs):
                member = np.exp(logs[0]), 0, np.exp(logs[1])
                seen = scipy.logsf(self.deductible, *member)
                return seen - scipy.logpdf(x, *member).mean()

            found = optimize.minimize(loss, [0.0, 0.0], method="Nelder-Mead")
            return self.truth.named(*np.exp(found.x))
        if self.zeros:
            zeros, x, running = {"zero_share": np.mean(x == 0)}, x[x > 0], False
        low = np.where(x <= self.lower, -np.inf, x - self.step / 2)
        high = np.where(running | (x >= self.upper), np.inf, x + self.step / 2)
        shape, _, scale = scipy.fit(
            stats.CensoredData(interval=np.c_[low, high]), floc=0
        )
        return self.truth.named(shape, scale) | zeros


def _studies():
    for true in (WEIBULL, LOGNORMAL):
        for share in (0.3, 0.8):
            yield Study(f"{true.name}, {share:.0%} by row", true, true.name, share)
    for true, side in ((WEIBULL, "upper"), (LOGNORMAL, "lower")):
        for share in (0.3, 0.8):
            invert = true.frozen.isf if side == "upper" else true.frozen.ppf
            limit = {side: invert(share)}
            name = f"`Censored` {true.name}, {share:.0%} {side}"
            yield Study(name, true, Censored(true.name, **limit), **limit)
    family = Truncated("lognormal", lower=0.6)
    yield Study("`Truncated` lognormal, 30% unseen", LOGNORMAL, family, deductible=0.6)
    yield Study("`Rounded` weibull, to 0.5", WEIBULL, Rounded("weibull", 0.5), step=0.5)
    yield Study("`ZeroInflated` gamma, 40%", GAMMA, ZeroInflated("gamma"), zeros=0.4)


def unbounded(params):
    """Return a table of parameters, a row for each sample, on their unbounded axes."""
    links = {"meanlog": np.asarray, "zero_share": special.logit}
    return np.transpose([links.get(name, np.log)(params[name]) for name in params])


def information(study):
    """Return the information of one recorded value, from a long clean sample."""
    count = 100_000
    fit = study.fit(*study.draw((count, 1)), eps=0)
    params = fit.params_.iloc[0].to_dict()
    nearby = {name: value + 1e-6 for name, value in params.items()}
    slopes = (unbounded(nearby) - unbounded(params)) / 1e-6
    return np.linalg.inv(count * fit.covariance_[0] * np.outer(slopes, slopes))


def clean_row(study, replicates):
    """Return the largest bias, and the coverage of each parameter and a quantile."""
    fit = study.fit(*study.draw((SIZE, replicates)))
    errors = unbounded(fit.params_) - unbounded(study.params)
    bias = errors.mean(axis=0) / errors.std(axis=0)
    table = fit.conf_int()
    frames = [table.xs(name, level=1) for name in study.params] + [fit.quantile(LEVEL)]
    truths = [*study.params.values(), study.quantile]
    *hits, quantile = (
        percent((frame["lower"] <= truth) & (truth <= frame["upper"]))
        for frame, truth in zip(frames, truths, strict=True)
    )
    return [study.name, f"{max(bias, key=abs):+.2f}", ", ".join(hits), quantile]


def dirty_row(study, replicates):
    """Return n * MSE on clean data, at the worst place and at each far one."""
    metric = information(study)

    def mses(place):
        x, running = study.draw((SIZE, replicates), place)
        fits = [
            study.fit(x, running, reject=reject).params_ for reject in (False, True)
        ]
        peer = pd.DataFrame(map(study.likeliest, x.T, running.T))
        errors = np.array([unbounded(fit) for fit in (peer, *fits)])
        errors -= unbounded(study.params)
        return SIZE * ((errors @ metric) * errors).sum(axis=-1).mean(axis=1)

    near = [mses(place) for place in study.truth.frozen.ppf(PLACES)]
    far = [mses(place) for place in FAR]
    columns = mses(None), np.max(near + far, axis=0), *far
    return [study.name, *(", ".join(f"{v:,.1f}" for v in three) for three in columns)]


def _ridges():
    """Yield families whose parameters the data barely tell apart, with their truth."""
    for unseen in (0.5, 0.8):
        family = Truncated("lognormal", lower=stats.lognorm(1).ppf(unseen))
        yield f"`Truncated` lognormal, {unseen:.0%} unseen", family, [0.0, 1.0]
    family = ZeroInflated("negative_binomial")
    yield "`ZeroInflated` negative binomial, mean 0.35", family, [0.35, 0.5, 0.15]


def ridge_row(name, family, truth, replicates):
    """Return the coverage of each parameter at each size."""
    rng, row = np.random.default_rng(0), [name]
    for size in RIDGE_SIZES:
        x = family.ppf(rng.random((size, replicates)), *truth)
        table, true = RMXEstimator(family).fit(x).conf_int(), np.tile(truth, replicates)
        hits = (table["lower"] <= true) & (true <= table["upper"])
        row.append(", ".join(map(percent, hits.to_numpy().reshape(replicates, -1).T)))
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use few samples")
    parser.add_argument("--only", default="", help="a part of the names to study")
    given = parser.parse_args()
    studies = [study for study in _studies() if given.only in study.name]
    progress, divisor = partial(tqdm, studies, unit="study"), 20 if given.quick else 1
    # Gross errors are meant to draw warnings, and they make SciPy overflow.
    warnings.simplefilter("ignore", RMXWarning)
    warnings.simplefilter("ignore", RuntimeWarning)
    print_table(
        "Clean data: bias in standard deviations, and coverage in percent",
        ["Data", "Largest bias", "Parameters", f"{LEVEL} quantile"],
        [clean_row(study, CLEAN_REPLICATES // divisor) for study in progress()],
    )
    print_table(
        f"n * MSE of SciPy, skrobust and `reject=True`, with {SHARE:.0%} errors",
        ["Data", "Clean", "Worst place", *(f"At {place:g}" for place in FAR)],
        [dirty_row(study, DIRTY_REPLICATES // divisor) for study in progress()],
    )
    ridges = tqdm([case for case in _ridges() if given.only in case[0]], unit="study")
    print_table(
        "Barely determined parameters: coverage in percent",
        ["Data", *(f"n = {size}" for size in RIDGE_SIZES)],
        [ridge_row(*case, RIDGE_REPLICATES // divisor) for case in ridges],
    )


if __name__ == "__main__":
    main()
