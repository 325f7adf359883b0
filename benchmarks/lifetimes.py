"""Measure fits with an estimated shift, and with late entry, beside SciPy's likelihood.

An error is that of the 0.01, 0.5 and 0.9 quantiles, each over the median length of its
interval on clean data. It is shown as the root mean square, relative to the clean one.
With late entry it is taken in logarithms, and the clean fit has reject=True.
"""

import argparse
import warnings

import numpy as np
from _simulation import print_table
from scipy import optimize, stats

from skrobust import RMXEstimator, RMXWarning, Shifted, as_intervals

LEVELS, SHARE = [0.01, 0.5, 0.9], 0.05
SHIFTED = [
    *(("weibull", stats.weibull_min, shape) for shape in (0.8, 1.0, 1.5, 2.5, 4.0)),
    *(("gamma", stats.gamma, shape) for shape in (0.8, 3.0, 10.0)),
    *(("lognormal", stats.lognorm, shape) for shape in (0.3, 1.0)),
]
LATE = [("weibull", stats.weibull_min, 1.5), ("lognormal", stats.lognorm, 1.0)]


def quantiles(est):
    """Return the estimates and their bounds, ``(3, samples, levels)``."""
    table = est.quantile(LEVELS)[["estimate", "lower", "upper"]]
    return table.to_numpy().T.reshape(3, -1, len(LEVELS))


def coverage(found, truth):
    hits = (found[1] <= truth) & (truth <= found[2])
    return " / ".join(f"{100 * share:.0f}" for share in hits.mean(axis=0))


def relative_errors(clean, truth, *estimates):
    unit = np.median(clean[2] - clean[1], axis=0)
    errors = [
        np.sqrt(np.mean(((one - truth) / unit) ** 2)) for one in (clean[0], *estimates)
    ]
    return " / ".join(f"{error / errors[0]:.3g}" for error in errors[1:])


def shifted(name, scipy, shape, count, rejecting):
    law, size = scipy(shape, 500, 100), 200
    x, truth = law.rvs((size, count), random_state=0), law.ppf(LEVELS)
    wrong = np.arange(size)[:, None] < SHARE * size
    samples = [np.where(wrong, x * factor, x) for factor in (-1e3, 1e-3, 1e3)]

    def fit(sample, reject):
        return quantiles(RMXEstimator(Shifted(name), reject=reject).fit(sample))

    clean = fit(x, False)
    row = [f"{name} {shape:g}", np.isnan(clean).any(axis=(0, 2)).sum()]
    row.append(coverage(clean, truth))
    for reject in rejecting:
        found = [fit(sample, reject)[0] for sample in samples]
        row.append(relative_errors(clean, truth, *found))
    return row


def fit_late(name, time, event, entry, **options):
    """Return the quantiles with their bounds, and whether the fit warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        est = RMXEstimator(name, **options).fit(as_intervals(time, event), entry=entry)
    return quantiles(est)[:, 0], bool(caught)


def likelihood_quantiles(scipy, shape, time, event, entry):
    def loss(logs):
        law = np.exp(logs[0]), 0, np.exp(logs[1])
        seen = scipy.logpdf(time[event], *law).sum()
        seen += scipy.logsf(time[~event], *law).sum()
        return scipy.logsf(entry, *law).sum() - seen

    # With errors the maximum can lie at a scale of 0, so the search is bounded.
    first = np.log([shape, 100])
    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, first, bounds=np.c_[first - 20, first + 2])
    return scipy.ppf(LEVELS, np.exp(found.x[0]), 0, np.exp(found.x[1]))


def late(name, scipy, shape, follow_up, count):
    """Entries run up to the 0.7 quantile, and each unit is then watched for a while."""
    law, rng, size = scipy(shape, scale=100), np.random.default_rng(0), 500
    found, warned, censored = [], [], []
    for _ in range(count):
        entry = law.ppf(rng.uniform(0, 0.7, size))
        life = law.isf(rng.random(size) * law.sf(entry))
        end = entry + rng.uniform(0, follow_up, size)
        time, event = np.minimum(life, end), life <= end
        wrong = np.where(np.arange(size) < SHARE * size, 1e3 * time, time)
        fits, flags = zip(
            fit_late(name, time, event, entry, reject=True),
            fit_late(name, wrong, event, entry, reject=True),
            fit_late(name, wrong, event, entry),
            strict=True,
        )
        peers = [
            likelihood_quantiles(scipy, shape, t, event, entry) for t in (time, wrong)
        ]
        found.append([*fits[0], fits[1][0], fits[2][0], *peers])
        warned.append(flags)
        censored.append(1 - event.mean())
    results, truth = np.swapaxes(found, 0, 1), law.ppf(LEVELS)
    clean, logs = results[:3], np.log(np.maximum(results, 1e-300))
    return [
        f"{name}, {np.mean(censored):.0%} censored",
        coverage(clean, truth),
        relative_errors(logs[:3], np.log(truth), *logs[3:5]),
        relative_errors(logs[:3], np.log(truth), *logs[5:]),
        " / ".join(f"{share:.0%}" for share in np.mean(warned, axis=0)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["shift", "entry"])
    parser.add_argument("--samples", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", RMXWarning)
    if options.study == "shift":
        print_table(
            f"Shifted families, n = 200, {options.samples} samples",
            [
                "",
                "No fit",
                "Coverage",
                "Times -1000 / 0.001 / 1000",
                "With reject=True",
            ],
            [shifted(*case, options.samples, (False, True)) for case in SHIFTED],
        )
    else:
        print_table(
            f"Late entry, n = 500, {options.samples} samples",
            [
                "",
                "Coverage",
                "Errors: reject / default",
                "Likelihood: clean / errors",
                "Warned: clean / reject / default",
            ],
            [late(*case, span, options.samples) for case in LATE for span in (250, 45)],
        )


if __name__ == "__main__":
    main()
