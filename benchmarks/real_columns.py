"""Fit real columns, and count the fits that are far from their data in silence.

Each column gets the families that a user might try on it. The distance is computed
here, from SciPy's cdf. The exit status is 1 if any fit crashes.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from _real_data import tables
from _simulation import is_quick, print_table
from tqdm import tqdm

from skrobust import RMXEstimator, RMXWarning

TABLES, COLUMNS_OF_EACH = 200, 3
FAR, LARGE_SIZE = 0.2, 100


def families(x):
    yield from ("normal", "student_t", "gev")
    if x.min() > 0:
        yield from ("gamma", "lognormal", "weibull")
    if x.min() >= 0 and (x == x.round()).all():
        yield from ("poisson", "negative_binomial")


def distances(x, model):
    """Return the Kolmogorov distance with ties allowed for, and without.

    With that allowance, a continuous cdf only has to pass through each jump of the
    sample's. A value that is seen once gains next to nothing from it.
    """
    values, counts = np.unique(x, return_counts=True)
    after = counts.cumsum() / len(x)
    before, at = after - counts / len(x), model.cdf(values)
    if hasattr(model, "pmf"):
        gap = max(abs(after - at).max(), abs(before - model.cdf(values - 1)).max())
        return gap, gap
    step = 1 / len(x)
    tied = np.maximum(before + step - at, at - after + step).max()
    return max(tied, 0.0), np.maximum(after - at, at - before).max()


def examine(x, family, reject):
    """Return what a fit said, and its distances from the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = RMXEstimator(family, reject=reject).fit(x)
            fit.summary()
        except Exception as error:
            return f"crash: {error!r}", np.nan, np.nan
    if foreign := [w for w in caught if not issubclass(w.category, RMXWarning)]:
        return f"crash: {foreign[0].message!r}", np.nan, np.nan
    text = " ".join(str(warning.message) for warning in caught)
    said = "misfit" if "does not fit" in text else "other" if text else "silent"
    if fit.params_.isna().any():
        return said, np.nan, np.nan
    return said, *distances(x, fit.distribution_)


def columns(count):
    rng = np.random.default_rng(0)
    for name, table in tables(count).items():
        for column in rng.choice(table.columns, COLUMNS_OF_EACH, replace=False):
            yield f"{name}: {column}", table[column].dropna().to_numpy()


def counts(fits):
    silent = fits[fits.said == "silent"]
    far = silent.distance > FAR
    said = [(fits.said == kind).sum() for kind in ("misfit", "other", "silent")]
    large = silent.n >= LARGE_SIZE
    return [len(fits), *said, far.sum(), (far & large).sum()]


def main():
    chosen = list(columns(TABLES // 20 if is_quick(__doc__) else TABLES))
    fits = pd.DataFrame(
        [
            (name, len(x), family, reject, *examine(x, family, reject))
            for name, x in tqdm(chosen, unit="column")
            for family in families(x)
            for reject in (False, True)
        ],
        columns=["column", "n", "family", "reject", "said", "distance", "plain"],
    )
    header = ["Family", "Fits", "Misfit", "Other warning", "Silent"]
    header += [f"Silent, over {FAR}", f"The same, n >= {LARGE_SIZE}"]
    for reject, own in fits.groupby("reject"):
        rows = [[name, *counts(part)] for name, part in own.groupby("family")]
        title = f"{len(chosen)} real columns, reject={reject}"
        print_table(title, header, [*rows, ["all", *counts(own)]])
    silent = fits[(fits.said == "silent") & (fits.n >= LARGE_SIZE)]
    if len(far := silent[silent.distance > FAR]):
        title = f"Silent and far, from n = {LARGE_SIZE}"
        print_table(title, list(far), far.round(2).to_numpy())
    print(
        f"\nWith no allowance for ties, {(silent.plain > FAR).sum()} of the "
        f"{len(silent)} silent fits from n = {LARGE_SIZE} are over {FAR}."
    )
    if len(crashed := fits[fits.said.str.startswith("crash")]):
        print_table("Crashes", list(crashed), crashed.to_numpy())
        sys.exit(1)


if __name__ == "__main__":
    main()
