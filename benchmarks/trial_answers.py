"""Whether a regression's prediction intervals and totals can be used, on real tables.

With --crashes, fit every family and the classifier instead, and list each exception.
"""

import re
import sys
import warnings
from collections import Counter

import numpy as np
from _simulation import print_table
from _trials import read_arguments, regressions

from skrobust import RMXClassifier, RMXRegressor

# A 95% interval fails if it covers less, and a total if it is further off.
LEAST_COVERAGE = 0.9
TOLERATED = 0.15
REAL = ("normal", "logistic", "laplace", "student_t", "gumbel", "gev")
POSITIVE = ("gamma", "lognormal", "weibull", "exponential")
COUNTS = ("poisson", "negative_binomial")


def suitable(y):
    """Return the families whose support holds the responses."""
    counts = (y >= 0).all() and (y % 1 == 0).all()
    return REAL + POSITIVE * bool((y > 0).all()) + COUNTS * bool(counts)


def fit(model, X, y):
    """Fit, and tell whether that drew a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
    return bool(caught)


@np.errstate(divide="ignore")  # The kept responses may all be 0.
def held_out(family, X, y):
    """Return three coverages, the totals' ratios to the truth, and any warning."""
    cut = 2 * len(y) // 3
    model, classical = RMXRegressor(family), RMXRegressor(family, eps=0, reject=False)
    warned = fit(model, X[:cut], y[:cut])
    fit(classical, X[:cut], y[:cut])
    new, ends = X[cut:], [[0.025], [0.975]]
    bounds = [m.predict_interval(new).to_numpy().T for m in (model, classical)]
    try:
        bounds.append(model.predict_distribution(new).ppf(ends))
    except ValueError:  # The fit is exact.
        bounds.append(bounds[0])
    covered = [np.mean((low <= y[cut:]) & (y[cut:] <= high)) for low, high in bounds]
    means, kept = model.predict(X[:cut]), ~model.outliers_
    totals = [means[rows].sum() / y[:cut][rows].sum() for rows in (kept, kept | True)]
    return *covered, *totals, classical.predict(X[:cut]).sum() / y[:cut].sum(), warned


def answers(problems, seed):
    intervals, totals = [], []
    for family in ("normal", "gamma", "negative_binomial"):
        found = [
            held_out(family, X, y) for _, X, y in problems if family in suitable(y)
        ]
        *covered, kept, everything, classical, warned = np.array(found).T
        short = [f"{np.mean(share < LEAST_COVERAGE):.0%}" for share in covered]
        intervals.append([f"`{family}`", len(found), *short])
        off = [abs(ratio - 1) > TOLERATED for ratio in (kept, everything)]
        counts = [f"{one.sum()} / {np.sum(one & (warned == 0))}" for one in off]
        counts.append(np.sum(abs(classical - 1) > TOLERATED))
        totals += [[f"`{family}`", len(found), *counts]] * (family != "normal")
    print_table(
        f"Seed {seed}: tables whose 95% interval covers under 90% of held-out rows",
        ["Family", "Tables", "`predict_interval`", "Maximum likelihood", "Plug-in"],
        intervals,
    )
    print_table(
        "Tables whose total is off by over 15% / and that drew no warning",
        ["Family", "Tables", "The kept rows", "All rows", "Maximum likelihood"],
        totals,
    )


def crashes(problems, seed):
    rng, outcomes = np.random.default_rng(seed), Counter()
    for name, X, y in problems:
        # Few rows are the likeliest to be separated, collinear or tied.
        rows = slice(int(np.exp(rng.uniform(np.log(30), np.log(500)))))
        X, y, j = X[rows], y[rows], rng.integers(X.shape[1])
        fits = [
            (RMXRegressor(str(family), balance=rng.random() < 0.3), X, y)
            for family in rng.choice(suitable(y), 4, replace=False)
        ]
        others = np.c_[np.delete(X, j, axis=1), y]
        fits.append((RMXClassifier(), others, X[:, j] > np.median(X[:, j])))
        for model, features, responses in fits:
            outcome = attempt(model, features, responses)
            outcomes[outcome] += 1
            if outcome != "fitted" and not outcome.startswith("ValueError"):
                print(name, model, outcome)
    print_table(f"Seed {seed}", ["Outcome", "Fits"], outcomes.most_common())


def attempt(model, X, y):
    """Fit and use a model, and say what came of it."""
    try:
        model.fit(X, y).summary()
        values = [model.intercept_, model.coef_]
        if isinstance(model, RMXRegressor):
            values += [model.predict(X), model.predict_interval(X).to_numpy()]
            if not np.isnan(model.radius_):  # An exact fit has no distributions.
                values.append(model.estimate(lambda d: d.median(), X[:1]).to_numpy())
    except Exception as error:
        return f"{type(error).__name__}: {re.sub('[0-9]+', 'N', str(error))[:50]}"
    return "NaN" if any(np.isnan(one).any() for one in values) else "fitted"


def main():
    if crashing := "--crashes" in sys.argv:
        sys.argv.remove("--crashes")
    seed, count = read_arguments(__doc__, 200 if crashing else 100)
    (crashes if crashing else answers)(regressions(seed, count), seed)


if __name__ == "__main__":
    main()
