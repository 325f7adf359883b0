"""Measure the choice of a family and the test of fit, by simulation.

The samples of one setting are the columns of one table.
"""

import warnings
from collections import Counter

import numpy as np
from _simulation import is_quick, percent, print_table
from scipy import stats

from skrobust import OutlierClipper, RMXEstimator, RMXWarning

FOUR = ["normal", "gamma", "weibull", "lognormal"]
TRUTHS = [
    ("normal", "mean 10, sd 2", stats.norm(10, 2)),
    ("normal", "mean 100, sd 10", stats.norm(100, 10)),
    ("gamma", "shape 2", stats.gamma(2, scale=3)),
    ("gamma", "shape 5", stats.gamma(5)),
    ("weibull", "shape 1.5", stats.weibull_min(1.5)),
    ("weibull", "shape 3", stats.weibull_min(3)),
    ("lognormal", "sdlog 0.25", stats.lognorm(0.25)),
    ("lognormal", "sdlog 0.9", stats.lognorm(0.9)),
]
OTHERS = [
    ("poisson", "mean 4", stats.poisson(4)),
    ("student_t", "df 4", stats.t(4)),
]
# Each takes the values that it replaces, and the truth's 0.999 quantile.
ERRORS = {
    "Clean": lambda x, top: x,
    "At 1e6": lambda x, top: 1e6,
    "At -999": lambda x, top: -999.0,
    "Times 100": lambda x, top: 100 * x,
    "Over 1,000": lambda x, top: x / 1000,
    "3 to 10 x top": lambda x, top: top * np.linspace(3, 10, len(x))[:, None],
    "Adjoining: 1 to 2 x top": lambda x, top: top * np.linspace(1, 2, len(x))[:, None],
}
SHARE, LEVEL, ALPHA = 0.1, 0.05, 0.01
# A Monte Carlo test keeps its level with so few, and only loses some power.
RESAMPLES = 19


def draw(truth, n, count, errors="Clean", seed=0):
    x = truth.rvs((n, count), random_state=np.random.default_rng(seed)).astype(float)
    bad = round(SHARE * n)
    x[:bad] = ERRORS[errors](x[:bad], truth.ppf(0.999))
    return x


def winners(count):
    rows = []
    for family, name, truth in TRUTHS:
        rows.append([f"{family}, {name}"])
        for errors in ERRORS:
            found = RMXEstimator(FOUR).fit(draw(truth, 1500, count, errors)).family_
            cell = f"{100 * np.mean(found == family):.0f}"
            if (best := Counter(found).most_common(1)[0][0]) != family:
                cell += f" ({best})"
            rows[-1].append(cell)
    title = f"Percent of {count} samples that the true family wins, n = 1,500"
    print_table(f"{title}, {SHARE:.0%} errors", ["Truth", *ERRORS], rows)


def needless_splices(count):
    rows, sizes = [], (200, 2000)
    for seed, (family, name, truth) in enumerate(TRUTHS + OTHERS):
        fits = [
            RMXEstimator("auto").fit(draw(truth, n, count, seed=seed)) for n in sizes
        ]
        shares = [percent(["Spliced" in repr(f) for f in fit.family_]) for fit in fits]
        rows.append([f"{family}, {name}", *shares])
    header = ["Truth", *(f"n = {n}" for n in sizes)]
    print_table(f'Percent of {count} samples that "auto" splices', header, rows)


def rejections(family, x):
    fit = RMXEstimator(family, reject=True).fit(x)
    test = fit.goodness_of_fit(x, n_resamples=RESAMPLES, random_state=1)
    return percent(test.pvalue <= LEVEL)


def size_and_power(count):
    cases = [(TRUTHS[0], 50), (TRUTHS[0], 500), (TRUTHS[2], 200), (OTHERS[0], 100)]
    cases = [(family, family, name, truth, n) for (family, name, truth), n in cases]
    cases.append(("gamma", *TRUTHS[-1], 500))
    rows = [
        [tested, f"{family}, {name}", n]
        + [rejections(tested, draw(truth, n, count, e)) for e in ("Clean", "At 1e6")]
        for tested, family, name, truth, n in cases
    ]
    header = ["Tested", "Truth", "n", "Clean", f"{SHARE:.0%} at 1e6"]
    print_table(f"Percent of {count} samples rejected at {LEVEL:.0%}", header, rows)


def false_alarms(count):
    rows, sizes = [], (30, 100, 1000)
    for family, name, truth in TRUTHS[::2] + TRUTHS[-1:] + OTHERS:
        rows.append([f"{family}, {name}"])
        for n in sizes:
            clipper = OutlierClipper("auto", alpha=ALPHA, reject=True)
            low, high = clipper.fit(draw(truth, n, count)).bounds_.T
            rates = truth.cdf(np.nextafter(low, -np.inf)) + truth.sf(high)
            rows[-1].append(f"{rates.mean() / ALPHA:.2f}")
    header = ["Truth", *(f"n = {n}" for n in sizes)]
    print_table(f'False alarms of "auto" over alpha = {ALPHA}', header, rows)


def main():
    divisor = 10 if is_quick(__doc__) else 1
    warnings.simplefilter("ignore", RMXWarning)
    winners(60 // divisor)
    needless_splices(200 // divisor)
    size_and_power(200 // divisor)
    false_alarms(60 // divisor)


if __name__ == "__main__":
    main()
