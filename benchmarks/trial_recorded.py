"""Regressions of real censored times and of responses with many zeros.

Each is fitted to two thirds of the rows, as they are and with 5% of y times 1,000. The
figure is the held-out mean log likelihood, less that of maximum likelihood on the
unspoiled rows, so that 0 is as good and below 0 is worse.
"""

import re
from itertools import islice

import numpy as np
import pandas as pd
from _simulation import print_table
from _trials import FEW_VALUES, is_label, read_arguments, shuffled_tables

from skrobust import RMXRegressor, ZeroInflated, as_intervals

SHARE, FACTOR = 0.05, 1000
MOST_ROWS, MOST_FEATURES = 1500, 6
SURVIVAL = ["survival", "KMsurv", "MASS", "boot", "asaur", "carData", "HSAUR"]
TIME = re.compile(r"(fu|s|surv)?[._]?time|week|days|t1", re.IGNORECASE)
EVENT = re.compile(r"status|delta|death|event|fustat|arrest|cens|d1", re.IGNORECASE)


def design(table, rng, *responses):
    """Return up to six numeric features, and the responses, of shuffled full rows."""
    others = table.drop(columns=list(responses)).select_dtypes("number")
    names = [
        name
        for name, x in others.items()
        if x.notna().mean() > 0.9 and x.nunique() > 1 and not is_label(x)
    ]
    names = [n for n in names if not (TIME.search(n) or EVENT.search(n))]
    names = list(rng.permutation(names)[:MOST_FEATURES])
    table = table[[*names, *responses]].dropna()
    table = table.iloc[rng.permutation(len(table))[:MOST_ROWS]]
    return table[names].to_numpy(float), *(table[r].to_numpy(float) for r in responses)


def lifetimes(seed):
    for name, table, rng in shuffled_tables(seed, 80, packages=SURVIVAL):
        numbers = table.select_dtypes("number")
        times = [c for c in numbers if TIME.fullmatch(c) and numbers[c].nunique() > 20]
        flags = [c for c in numbers if EVENT.fullmatch(c) and numbers[c].nunique() == 2]
        if times and flags:
            X, y, flag = design(table[table[times[0]] > 0], rng, times[0], flags[0])
            family = str(rng.choice(["weibull", "lognormal"]))
            if X.shape[1]:
                yield f"{name}: {times[0]}", family, X, y, flag == flag.max()


def many_zeros(seed):
    for name, table, rng in shuffled_tables(seed, 300):
        targets = [
            c
            for c, y in table.select_dtypes("number").items()
            if y.min() == 0
            and 0.3 < (y == 0).mean() < 0.85
            and y.nunique() > FEW_VALUES
        ]
        if targets:
            X, y = design(table, rng, target := targets[rng.integers(len(targets))])
            counts = (y % 1 == 0).all() and np.median(y[y > 0]) < 20
            if (
                not counts
                and pd.Series(y[y > 0]).value_counts(normalize=True).max() > 0.4
            ):
                continue  # A code, or a cap that most values reach.
            family = ZeroInflated("negative_binomial" if counts else "gamma")
            if X.shape[1] and len(y) >= 300:
                yield f"{name}: {target}", family, X, y, None


def held_out(family, X, y, observed, factor, **arguments):
    """Return the log likelihood of each held-out row, and the share set aside."""
    cut, model = 2 * len(y) // 3, RMXRegressor(family, **arguments)
    train = y[:cut] * np.where(np.arange(cut) < SHARE * cut, factor, 1)
    model.fit(
        X[:cut], train if observed is None else as_intervals(train, observed[:cut])
    )
    model.summary()
    try:
        law, new = model.predict_distribution(X[cut:]), y[cut:]
    except ValueError:  # The fit is exact, and has no density.
        return np.full(len(y) - cut, -np.inf), model.outliers_.mean()
    with np.errstate(all="ignore"):
        if observed is not None:
            logs = np.where(observed[cut:], law.logpdf(new), law.logsf(new))
        elif family.discrete:
            logs = law.logpmf(new)
        else:
            logs = np.where(new == 0, law.logcdf(0), law.logpdf(new))
    return logs, model.outliers_.mean()


def main():
    seed, count = read_arguments(__doc__, 30)
    problems = [*islice(lifetimes(seed), count // 2)]
    problems += islice(many_zeros(seed), count - len(problems))
    rows = []
    for name, family, *data in problems:
        (base, _), (ours, aside), (spoiled, _), (classical, _) = (
            held_out(family, *data, factor, **arguments)
            for factor, arguments in [
                (1, {"eps": 0, "reject": False}),
                (1, {}),
                (FACTOR, {}),
                (FACTOR, {"eps": 0, "reject": False}),
            ]
        )
        usable = np.isfinite(base)
        gains = [
            np.mean(logs[usable] - base[usable]) for logs in (ours, spoiled, classical)
        ]
        rows.append([name, f"`{family}`", len(data[1]), f"{aside:.1%}", *gains])
    figures = ["Default", "Default, with errors", "Maximum likelihood, with errors"]
    table = pd.DataFrame(
        rows, columns=["Table", "Family", "Rows", "Set aside", *figures]
    )
    print_table(f"Seed {seed}", list(table), table.round(3).to_numpy().tolist())
    kinds = table.groupby(table["Family"].str.contains("Zero"))[figures]
    lines = [
        [
            "many zeros" if zeros else "censored",
            len(gains),
            *(f"{g.median():.3f} / {(g < -0.1).sum()}" for _, g in gains.items()),
        ]
        for zeros, gains in kinds
    ]
    print_table("The median / tables below -0.1", ["Kind", "Tables", *figures], lines)


if __name__ == "__main__":
    main()
