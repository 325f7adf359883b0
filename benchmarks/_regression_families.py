"""Each family of the regression: its intervals, and what far errors cost it."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from _simulation import mean_with_error, print_table, ratio_with_error
from scipy import special, stats
from tqdm import tqdm

from skrobust import RMXClassifier, RMXRegressor

ROWS, TRUTH = 500, np.array([1, 0.5, -0.5, 0.25])
SHARE, FAR_Y, FAR_X, TRIALS = 0.1, 1e6, 50, 50
# Samples of clean data, and of those for each kind of error.
CLEAN, SPOILED = 320, 48
LARGE = 100_000
LABEL_SHIFTS = (0, 5, 10, 15, 20, 30, 50)


class Case(NamedTuple):
    """A family. The data come from SciPy, not from the package."""

    law: Callable  # of the response, from the predictor
    others: dict[str, float]
    wrong: float = FAR_Y
    trials: int | None = None
    slowness: int = 1  # divides the number of samples


CASES = {
    "normal": Case(stats.norm, {"scale": 1}),
    "logistic": Case(stats.logistic, {"scale": 1}),
    "laplace": Case(stats.laplace, {"scale": 1}, slowness=2),
    "student_t": Case(partial(stats.t, 4), {"scale": 1, "df": 4}, slowness=2),
    "gumbel": Case(stats.gumbel_r, {"scale": 1}),
    "gev": Case(partial(stats.genextreme, -0.15), {"scale": 1, "xi": 0.15}, slowness=2),
    "poisson": Case(lambda eta: stats.poisson(np.exp(eta)), {}),
    "negative_binomial": Case(
        lambda eta: stats.nbinom(2, 2 / (2 + np.exp(eta))), {"size": 2}, slowness=2
    ),
    "gamma": Case(
        lambda eta: stats.gamma(2, 0, np.exp(eta) / 2), {"shape": 2}, slowness=2
    ),
    "exponential": Case(lambda eta: stats.expon(0, np.exp(eta)), {}),
    "weibull": Case(lambda eta: stats.weibull_min(1.5, 0, np.exp(eta)), {"shape": 1.5}),
    "lognormal": Case(lambda eta: stats.lognorm(0.5, 0, np.exp(eta)), {"sdlog": 0.5}),
    "binomial": Case(
        lambda eta: stats.binom(TRIALS, special.expit(eta)),
        {},
        0,
        trials=TRIALS,
        slowness=2,
    ),
    "classifier": Case(lambda eta: stats.bernoulli(special.expit(eta)), {}, 0),
}
# Whether y is wrong, and how far the first feature is moved.
ERRORS = {"y": (True, 0), "X": (False, FAR_X), "both": (True, FAR_X / 5)}


def fitted(name, seed, wrong_y=False, shift=0, n=ROWS):
    """Return a fit, and whether it warned. Errors replace rows of the clean sample."""
    case, rng, count = CASES[name], np.random.default_rng(seed), round(SHARE * n)
    X = rng.normal(size=(n, len(TRUTH) - 1))
    y = case.law(TRUTH[0] + X @ TRUTH[1:]).rvs(random_state=rng).astype(float)
    X[:count, 0] += shift
    if wrong_y:
        y[:count] = case.wrong
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if name == "classifier":
            return RMXClassifier().fit(X, y), bool(caught)
        return RMXRegressor(name).fit(X, y, trials=case.trials), bool(caught)


def losses(fits):
    found = np.array([fit.params_.to_numpy()[: len(TRUTH)] for fit in fits])
    return ROWS * ((found - TRUTH) ** 2).sum(axis=1)


def coverage(intervals, truth):
    """Format the share of intervals that cover. A sample's own are not independent."""
    if not truth:
        return ""
    values = list(truth.values())
    ends = (table.loc[list(truth)] for table in intervals)
    hits = [100 * np.mean((e.lower <= values) & (values <= e.upper)) for e in ends]
    return f"{np.mean(hits):.1f} ± {stats.sem(hits):.1f}"


def study(name, divisor):
    """Return a row of each table."""
    case = CASES[name]
    many, few = (
        max(count // divisor // case.slowness, 2) for count in (CLEAN, SPOILED)
    )
    fits, warned = zip(*(fitted(name, seed) for seed in range(many)), strict=True)
    intervals = [fit.conf_int() for fit in fits]
    on_clean = [
        many,
        coverage(intervals, dict(zip(intervals[0].index, TRUTH, strict=False))),
        coverage(intervals, case.others),
        sum(fit.outliers_.any() for fit in fits),
        sum(warned),
    ]
    clean = losses(fits[:few])
    on_errors = [few, mean_with_error(clean)]
    for wrong_y, shift in ERRORS.values():
        if name == "classifier" and not shift:
            on_errors.append("")  # A label cannot be far by itself.
            continue
        found = losses([fitted(name, seed, wrong_y, shift)[0] for seed in range(few)])
        on_errors.append(ratio_with_error(found, clean))
    return [name, *on_clean], [name, *on_errors]


def families(divisor):
    rows = [study(name, divisor) for name in tqdm(CASES, unit="family")]
    on_clean, on_errors = zip(*rows, strict=True)
    header = ["Family", "Samples", "Coefficients", "Other parameters"]
    print_table(
        f"Percent of 95% intervals that cover, on clean data with n = {ROWS}",
        [*header, "Samples that lose a row", "Samples that warn"],
        on_clean,
    )
    print_table(
        f"MSE of the coefficients with {SHARE:.0%} of far errors, over the clean MSE",
        ["Family", "Samples", "Clean n x MSE", *(f"Far {kind}" for kind in ERRORS)],
        on_errors,
    )


def consistency(divisor):
    n, rows = LARGE // divisor, []
    for name, case in tqdm(CASES.items(), unit="family"):
        fit, warned = fitted(name, 0, n=n)
        truth = dict(zip(fit.params_.index, TRUTH, strict=False)) | case.others
        errors = abs(fit.params_ - pd.Series(truth))
        scores = errors / fit.standard_errors_
        cells = f"{errors.max():.4f}", f"{scores.max():.1f}"
        rows.append([name, *cells, fit.outliers_.sum(), "yes" if warned else "no"])
    print_table(
        f"The greatest error of any parameter, on one clean sample with n = {n:,}",
        ["Family", "Error", "In standard errors", "Rows rejected", "Warns"],
        rows,
    )


def labels(divisor):
    """Find how far out wrong labels must lie before the classifier sees them."""
    seeds, rows = range(max(SPOILED // divisor, 2)), []
    clean = losses([fitted("classifier", seed)[0] for seed in seeds])
    for shift in tqdm(LABEL_SHIFTS, unit="place"):
        fits = [fitted("classifier", seed, True, shift)[0] for seed in seeds]
        slope = np.mean([fit.params_.iloc[1] for fit in fits])
        seen = sum(fit.outliers_.mean() > SHARE / 2 for fit in fits)
        rows.append(
            [shift, ratio_with_error(losses(fits), clean), f"{slope:.2f}", seen]
        )
    header = ["Shift of the feature", "MSE over the clean one"]
    print_table(
        f"The classifier with {SHARE:.0%} of labels set to 0, {len(seeds)} samples",
        [*header, f"Its slope, truly {TRUTH[1]}", "Samples with most of them rejected"],
        rows,
    )
