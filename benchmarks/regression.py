"""Measure the accuracy of RMXRegressor and RMXClassifier, and try them on real tables.

An entry after ± is a Monte Carlo standard error.
"""

import argparse
import warnings
from collections import Counter
from itertools import product
from time import process_time

import numpy as np
from _real_data import tables
from _regression_families import FAR_Y, families
from _regression_peers import harder, targeted
from _simulation import mean_with_error, print_table, ratio_with_error
from sklearn.linear_model import LinearRegression
from tqdm import tqdm

from skrobust import RMXClassifier, RMXRegressor, RMXWarning

FEATURES, SHARE, SAMPLES = 5, 0.3, 16
# Where the wrong rows lie, from their clean features.
SPOTS = {
    "as they were": lambda X: X,
    "a cluster at the centre": lambda X: 0.3 * X,
    "a cluster at 1 in each feature": lambda X: 0.3 * X + 1,
    "a cluster at 3": lambda X: 0.3 * X + 3,
    "one point at 3": lambda X: 0 * X + 3,
    "a cluster at 1,000": lambda X: 0.3 * X + 1e3,
    "a cluster at 1e6": lambda X: 0.3 * X + 1e6,
    "one feature at -1e6": lambda X: X - 1e6 * np.eye(FEATURES)[0],
    "spread 1,000 times as wide": lambda X: 1e3 * X,
}

TABLES, MOST_FEATURES = 120, 5
# A response with no more values than this is a code, and says little of a family.
CODES = 10


def breakdown(divisor):
    rows, samples = [], max(SAMPLES // divisor, 2)
    for (spot, move), n in tqdm(list(product(SPOTS.items(), (50, 200))), unit="place"):
        count, found, rejected = round(SHARE * n), [], []
        for seed in range(samples):
            rng = np.random.default_rng([n, seed])
            X = rng.normal(size=(n, FEATURES))
            y = X.sum(axis=1) + rng.normal(size=n)
            X[:count], y[:count] = move(X[:count]), FAR_Y
            fits = (
                RMXRegressor().fit(X, y),
                LinearRegression().fit(X[count:], y[count:]),
            )
            found.append([f.intercept_**2 + np.sum((f.coef_ - 1) ** 2) for f in fits])
            rejected.append(fits[0].outliers_[:count].all())
        ours, ideal = n * np.transpose(found)
        cells = (
            mean_with_error(ours),
            f"{ours.max():.3g}",
            ratio_with_error(ours, ideal),
        )
        rows.append([spot, n, *cells, sum(rejected)])
    header = ["The wrong rows' features", "n", "n x MSE", "Worst sample"]
    print_table(
        f"{SHARE:.0%} of y at {FAR_Y:g}, with {FEATURES} features, {samples} samples",
        [*header, "Over least squares on the good rows", "Samples with all rejected"],
        rows,
    )


def models(y):
    """Return the estimators that a user might try on a response, by name."""
    count = y.nunique()
    if count == 2:
        return {"classifier": RMXClassifier()}
    names = ["normal"] if count > CODES else []
    if (y >= 0).all() and (y % 1 == 0).all():
        names += ["poisson", "negative_binomial"]
    elif (y > 0).all():
        names += ["gamma", "lognormal"]
    return {name: RMXRegressor(name) for name in names}


def regressions(count):
    """Yield each table's last column, and its last with two values, on its first."""
    for name, table in tables(count).items():
        table = table.dropna()
        binary = table.columns[table.nunique() == 2]
        for response in dict.fromkeys([table.columns[-1], *binary[-1:]]):
            X, y = table.drop(columns=response).iloc[:, :MOST_FEATURES], table[response]
            if len(y) > 2 * MOST_FEATURES:
                for family, model in models(y).items():
                    labels = y == y.max() if family == "classifier" else y
                    yield f"{name}: {response}", family, model, X, labels


def attempt(model, X, y):
    """Return the share of rows rejected, the time, and how each complaint begins."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = process_time()
        try:
            seconds = model.fit(X, y) and process_time() - began
            model.summary()
            if not np.isfinite(model.predict(X[~model.outliers_])).all():
                raise FloatingPointError("A prediction is not finite.")
        except Exception as error:  # One crash must not hide the others.
            return np.nan, np.nan, [f"FAILED, {error!r:.80}"]
    notes = [
        _kind(note) if issubclass(one.category, RMXWarning) else f"FOREIGN, {note:.80}"
        for one in caught
        for note in str(one.message).splitlines()
    ]
    return model.outliers_.mean(), seconds, notes


def _kind(note):
    words = [word for word in note.split()[:7] if not any(map(str.isdigit, word))]
    return " ".join(words) + " ..."


def real(divisor):
    count, results, complaints, examples = TABLES // divisor, {}, Counter(), {}
    for name, family, model, X, y in tqdm(list(regressions(count)), unit="fit"):
        share, seconds, notes = attempt(model, X, y)
        results.setdefault(family, []).append([share, seconds, bool(notes)])
        complaints.update(notes)
        examples |= dict.fromkeys(notes, f"{name}, {family}")
    rows = []
    for family, found in results.items():
        shares, seconds, warned = np.transpose(found)
        failed = np.isnan(shares)
        shares, seconds, warned = shares[~failed], seconds[~failed], warned[~failed] > 0
        rows.append(
            [
                family,
                len(failed),
                failed.sum(),
                warned.sum(),
                ", ".join(f"{s:.1%}" for s in np.quantile(shares, [0.5, 0.9, 1])),
                f"{np.sum(shares > 0.1)}, {np.sum((shares > 0.1) & ~warned)}",
                f"{np.median(seconds):.2f}, {seconds.max():.2f}",
            ]
        )
    header = ["Family", "Fits", "Failed", "Warned", "Rejected: median, 90%, most"]
    header += ["Fits that reject over 10%: all, unwarned", "Seconds: median, most"]
    print_table(f"Regressions on {count} real tables", header, rows)
    rows = [[note, times, examples[note]] for note, times in complaints.most_common()]
    print_table("Their complaints", ["Message", "Fits", "Example"], rows)


STUDIES = {f.__name__: f for f in (targeted, harder, families, breakdown, real)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=STUDIES, help="by default, all")
    parser.add_argument("--quick", action="store_true", help="use few samples")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # The peers warn too.
    for name in [arguments.study] if arguments.study else STUDIES:
        STUDIES[name](8 if arguments.quick else 1)


if __name__ == "__main__":
    main()
