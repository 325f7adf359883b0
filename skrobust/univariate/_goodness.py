"""A test of fit by the parametric bootstrap, with evident errors set aside.

The statistic is Cramér and von Mises', ``sum (F(x_i) - F_n(x_i))^2 + 1 / (12 n)``, at
the fitted parameters and over the values that the fit keeps.

1. Draw ``B`` samples from the fitted model.
2. Fit each as the data were fitted, and compute its statistic.
3. The p-value is ``(1 + the number at least as large) / (1 + B)``.

Stute, González Manteiga and Presedo Quindimil (1993), Bootstrap based goodness-of-fit
tests. Metrika 40, 243-256.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skrobust._batches import slices
from skrobust._typing import Array, PerColumn, Rng
from skrobust.data._empirical import Empirical
from skrobust.data._sample import ArraySample, Sample
from skrobust.data._thinning import distributions
from skrobust.families._model import Model
from skrobust.univariate._fit import Settings
from skrobust.univariate._rejection import fit_sample
from skrobust.univariate.starts._start import FirstPass

# By this size the statistic's law has settled, so longer samples are simulated at it.
_LARGEST_SIMULATED_SIZE = 1000
# So many simulated values are fitted at once, which bounds the memory.
_BATCH_VALUES = 2**20


class GoodnessOfFitResult(NamedTuple):
    """The Cramér-von Mises statistic, and the probability of one as large."""

    statistic: PerColumn
    pvalue: PerColumn


def draw(model: Model, params: Array, size: int, rng: Rng) -> Array:
    """Return ``(p, size)`` values from the model."""
    levels = rng.uniform(2.0**-54, 1.0, (len(params), size))
    return model.restore(model.ppf(levels, params), params)


def bootstrap_test(
    sample: Sample, first_pass: FirstPass, settings: Settings, count: int, rng: Rng
) -> Array:
    """Return the statistic and the p-value of each column, ``(p, 2)``."""
    settings, tuning = replace(settings, cniper=False), settings.tuning
    statistics, params, sizes = _statistics(sample, settings, first_pass)
    pvalues = np.full(len(params), np.nan)
    for j in np.flatnonzero(~np.isnan(statistics)):
        size = min(round(sizes[j]), _LARGEST_SIMULATED_SIZE)
        # The radius, and so the curve, stays that of the full size.
        full, short = tuning.radius_per_share(np.array([sizes[j], size]))
        low, high = np.multiply(tuning.eps, full / short)
        own = replace(settings, tuning=tuning._replace(eps=(low, high)))
        simulated = []
        for some in slices(count, _BATCH_VALUES // size):
            rows = np.repeat(params[j : j + 1], some.stop - some.start, axis=0)
            x = draw(settings.problem.model, rows, size, rng)
            simulated.append(_statistics(ArraySample(x.T, None, own.runner), own)[0])
        null = np.concatenate(simulated)
        # Counts give ties, which rounding errors must not break.
        larger = np.sum(null >= statistics[j] * (1 - 1e-9))
        pvalues[j] = (larger + 1) / (np.sum(~np.isnan(null)) + 1)
    return np.c_[statistics, pvalues]


def _statistics(
    sample: Sample, settings: Settings, first_pass: FirstPass | None = None
) -> tuple[Array, Array, Array]:
    """Fit each column, and return its statistic, its parameters and the size kept."""
    fit, curves, _ = fit_sample(sample, settings, diagnose=False, first_pass=first_pass)
    statistics = np.full(len(curves), np.nan)
    for some, data in distributions(sample.within(fit.window)):
        if len(own := np.flatnonzero(curves.solution.regular[some])):
            params = fit.params[some][own]
            statistics[some.start + own] = _distance(curves.model, data[own], params)
    return statistics, fit.params, fit.size


def _distance(model: Model, data: Empirical, params: Array) -> Array:
    """Compare the cdfs half way up their jumps, which allows for ties and atoms."""
    gaps = (sum(model.cdf_limits(data.values, params)) - sum(data.jumps())) / 2
    return (data.mass * gaps**2).sum(axis=1) + 1 / (12 * data.total[:, 0])
