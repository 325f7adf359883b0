"""Measure fits with an estimated shift, and with late entry, beside SciPy's likelihood.

An error is that of the 0.01, 0.5 and 0.9 quantiles, each over the median length of its
interval on clean data. It is shown as the root mean square, relative to the clean one.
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
    samples = [np.where(wrong, x * factor, x) for factor in (1e-3, 1e3)]

    def fit(sample, reject):
        return quantiles(RMXEstimator(Shifted(name), reject=reject).fit(sample))

    clean = fit(x, False)
    row = [f"{name} {shape:g}", np.isnan(clean).any(axis=(0, 2)).sum()]
    row.append(coverage(clean, truth))
    for reject in rejecting:
        found = [fit(sample, reject)[0] for sample in samples]
        row.append(relative_errors(clean, truth, *found))
    return row


def likelihood_quantiles(scipy, shape, time, event, entry):
    def law(logs):
        return scipy(np.exp(logs[0]), scale=np.exp(logs[1]))

    def loss(logs):
        d = law(logs)
        return (d.logsf(entry) - np.where(event, d.logpdf(time), d.logsf(time))).sum()

    first = np.log([shape, 100])
    return law(optimize.minimize(loss, first, method="Nelder-Mead").x).ppf(LEVELS)


def late(name, scipy, shape, follow_up, count):
    """Entries run up to the 0.7 quantile, and each unit is then watched for a while."""
    law, rng, size = scipy(shape, scale=100), np.random.default_rng(0), 500
    found, censored = [], []
    for _ in range(count):
        entry = law.ppf(rng.uniform(0, 0.7, size))
        life = law.isf(rng.random(size) * law.sf(entry))
        end = entry + rng.uniform(0, follow_up, size)
        time, event = np.minimum(life, end), life <= end
        wrong = np.where(np.arange(size) < SHARE * size, 1e3 * time, time)
        fits = [
            RMXEstimator(name, reject=reject).fit(as_intervals(t, event), entry=entry)
            for t, reject in ((time, False), (wrong, False), (wrong, True))
        ]
        others = [est.distribution_.ppf(LEVELS) for est in fits[1:]]
        others += [
            likelihood_quantiles(scipy, shape, t, event, entry) for t in (time, wrong)
        ]
        found.append([*quantiles(fits[0])[:, 0], *others])
        censored.append(1 - event.mean())
    results, truth = np.swapaxes(found, 0, 1), law.ppf(LEVELS)
    clean = results[:3]
    return [
        f"{name}, {np.mean(censored):.0%} censored",
        coverage(clean, truth),
        relative_errors(clean, truth, *results[3:5]),
        relative_errors(clean, truth, *results[5:]),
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
            ["", "No fit", "Coverage", "Errors: low / high", "With reject=True"],
            [shifted(*case, options.samples, (False, True)) for case in SHIFTED],
        )
    else:
        print_table(
            f"Late entry, n = 500, {options.samples} samples",
            ["", "Coverage", "Errors: default / reject", "Likelihood: clean / errors"],
            [late(*case, span, options.samples) for case in LATE for span in (250, 45)],
        )


if __name__ == "__main__":
    main()
