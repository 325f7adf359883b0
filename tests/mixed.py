"""A table whose columns call for different families."""

import numpy as np
import pandas as pd
from scipy import stats

from skrobust import ZeroInflated

FAMILIES = {
    "heat": "normal",
    "wait": "lognormal",
    "calls": "poisson",
    "rain": ZeroInflated("exponential"),
    "sex": "codes",
    "grade": "codes",
}


def ideal(truth, n):
    """Return a sample without chance in it."""
    return truth.ppf((np.arange(n) + 0.5) / n)


def mixed_table(n=300):
    columns = [
        ideal(stats.norm(2, 3), n),
        ideal(stats.lognorm(0.7), n),
        ideal(stats.poisson(6), n),
        np.r_[ideal(stats.expon(scale=4), n // 2), np.zeros(n - n // 2)],
        np.arange(n) % 2,
        np.arange(n) % 5 + 1,
    ]
    values = np.random.default_rng(0).permuted(np.column_stack(columns), axis=0)
    return pd.DataFrame(values, columns=list(FAMILIES))
