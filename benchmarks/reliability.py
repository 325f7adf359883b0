"""Fit seeded samples of every family, and count failures and warnings.

Samples are fitted one at a time, because a table gives one warning for all columns.
The exit status is 1 if any fit fails.
"""

import sys
import warnings
from collections import Counter
from itertools import product

import numpy as np
from _simulation import MODELS, is_quick, print_table
from tqdm import tqdm

from skrobust import RMXEstimator, RMXWarning

SHARE = 0.1
SETTINGS = list(product((10, 30, 1000), ("clean", "dirty")))

# A warning has a paragraph for each kind of doubt, known here by a phrase of it.
KINDS = {
    "at a limit": "is at a limit",
    "off the support": "lie off the support",
    "long step": "too long to be reliable",
    "start unconverged": "start did not converge",
    "curve unconverged": "did not converge",
    "ties": "are tied",
    "constant": "are constant",
    "overflow": "since they overflow",
}
# Every other parameter is positive.
DOMAINS = {
    "loc": (-np.inf, np.inf),
    "meanlog": (-np.inf, np.inf),
    "xi": (-0.5, np.inf),
    "p": (0, 1),
}


def samples(model, n, replicates, dirty):
    """Return samples in rows. Dirty ones have exactly a tenth of gross errors."""
    x, _ = model.draw(n, replicates)
    if dirty:
        rng, count = np.random.default_rng(n), round(SHARE * n)
        low, median, high = model.truth.ppf([0.25, 0.5, 0.75])
        distance = (high - low) * 10 ** rng.uniform(1, 6, (count, replicates))
        tail = 10 ** -rng.uniform(3, 12, (count, replicates))
        # The first two may be off the support. The last two are deep in its tails.
        places = [median - distance, median + distance]
        places += [model.truth.ppf(tail), model.truth.isf(tail)]
        errors = np.choose(np.arange(replicates) % 4, places)
        x[:count] = errors.round() if model.discrete else errors
    return x.T


def examine(model, x):
    """Return the kinds of warning and the kinds of failure of one fit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = RMXEstimator(model.family, fixed=model.fixed).fit(x)
            params, errors = fit.params_, fit.standard_errors_
        except Exception as error:
            return set(), {f"crash: {error!r}"}
    kinds, failures = set(), set()
    for warning in caught:
        if not issubclass(warning.category, RMXWarning):
            failures.add(f"foreign warning: {warning.message}")
            continue
        for line in str(warning.message).splitlines():
            kinds.add(next((k for k, text in KINDS.items() if text in line), "other"))
    if params.isna().any() or not np.isfinite(errors).all():
        if kinds:
            kinds.add("NaN")
        else:
            failures.add("NaN without a warning")
    for name in model.params:
        low, high = DOMAINS.get(name, (0, np.inf))
        if params[name] <= low or params[name] >= high:
            failures.add(f"{name} outside the parameter space")
    return kinds, failures


def main():
    replicates = 8 if is_quick(__doc__) else 200
    warned, by_kind, failed = Counter(), Counter(), Counter()
    for family, setting in tqdm(list(product(MODELS, SETTINGS)), unit="setting"):
        model, (n, data) = MODELS[family], setting
        for x in samples(model, n, replicates, data == "dirty"):
            kinds, failures = examine(model, x)
            warned[family, setting] += bool(kinds)
            by_kind.update((kind, setting) for kind in kinds)
            failed.update((family, n, data, failure) for failure in failures)

    def rows(counts, total):
        for name in dict.fromkeys(name for name, _ in counts):
            yield [name, *(f"{100 * counts[name, s] / total:.3g}" for s in SETTINGS)]

    header = [f"{n}, {data}" for n, data in SETTINGS]
    for label, counts, total in (
        ("Family", warned, replicates),
        ("Kind", by_kind, replicates * len(MODELS)),
    ):
        title = f"Percent of samples with a warning, by {label.lower()}"
        print_table(title, [label, *header], rows(counts, total))
        errors = [100 * np.sqrt(p * (1 - p) / total) for p in (0.05, 0.5)]
        print("\nStandard error: {:.1f} points at 5%, {:.1f} at 50%.".format(*errors))
    fits = replicates * len(MODELS) * len(SETTINGS)
    print(f"\n{failed.total()} failures in {fits:,} fits.")
    if failed:
        header = ["Family", "n", "Data", "Failure", "Samples"]
        print_table("Failures", header, [[*key, n] for key, n in failed.items()])
        sys.exit(1)


if __name__ == "__main__":
    main()
