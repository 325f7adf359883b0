"""Measure how often 95% intervals cover, on clean data and with 5% gross errors."""

import warnings

import numpy as np
from _simulation import MODELS, PLACES, is_quick, percent, print_table
from scipy import stats
from tqdm import tqdm

from skrobust import RMXEstimator, RMXWarning, Spliced

SHARE = 0.05
LEVEL = 0.99  # of the quantile
CLEAN_REPLICATES = {12: 2000, 35: 2000, 100: 2000, 500: 1000}
DIRTY_REPLICATES = {30: 400, 500: 400, 5000: 200}
DIRTY_FAMILIES = ("normal", "gamma", "weibull", "poisson", "gev")
SPLICED_SIZE, SPLICED_REPLICATES = 2000, 400
# The body, its threshold, and the share, scale and xi of the tail.
SPLICED = [
    ("normal", 1.3, 0.1, 0.6, 0.1),
    ("gamma", 4.0, 0.1, 1.5, 0.3),
    ("lognormal", 2.0, 0.05, 1.0, 0.7),
    ("weibull", 1.6, 0.15, 0.4, -0.1),
]


def quantities(model):
    """Return the true values by name."""
    return model.params | {f"{LEVEL} quantile": model.truth.ppf(LEVEL)}


def intervals(model, fit, eps):
    """Return the lower and upper bounds, each by quantity and then by sample."""
    table = fit.conf_int(eps=eps)
    frames = [table.xs(name, level=1) for name in model.params]
    frames.append(fit.quantile(LEVEL, eps=eps))
    return np.array([frame[["lower", "upper"]] for frame in frames]).transpose(2, 0, 1)


def covers(model, fit, eps=0.0):
    """Return the hits. An interval that is NaN counts as a miss."""
    truth = np.c_[list(quantities(model).values())]
    lower, upper = intervals(model, fit, eps)
    return (lower <= truth) & (truth <= upper)


def fitted(model, x):
    return RMXEstimator(model.family, fixed=model.fixed).fit(x)


def clean_study(model, divisor):
    """Yield a row for each parameter and for the quantile."""
    hits = [
        covers(model, fitted(model, model.draw(n, count // divisor)[0]))
        for n, count in CLEAN_REPLICATES.items()
    ]
    for j, name in enumerate(quantities(model)):
        yield [model.family, name, *(percent(own[j]) for own in hits)]


def dirty_study(model, n, divisor):
    """Yield the same rows, with the errors at their worst place for each."""
    clean, wrong = model.draw(n, DIRTY_REPLICATES[n] // divisor, SHARE)
    fit = fitted(model, clean)
    widths = [
        np.median(np.diff(intervals(model, fit, eps), axis=0)[0], axis=1)
        for eps in (0.0, SHARE)
    ]
    places, ignoring, allowing = PLACES[model.family], [], []
    for place in places:
        fit = fitted(model, np.where(wrong, place, clean))
        ignoring.append(covers(model, fit))
        allowing.append(covers(model, fit, SHARE))

    for j, name in enumerate(quantities(model)):
        worst = np.argmin([hits[j].mean() for hits in allowing])
        yield [
            model.family,
            name,
            percent(min((hits[j] for hits in ignoring), key=np.mean)),
            percent(allowing[worst][j]),
            f"{places[worst]:g}",
            f"{widths[0][j]:.3g}, {widths[1][j]:.3g}",
        ]


def spliced_study(family, threshold, share, scale, xi, divisor):
    """Yield a row for each parameter of a spliced model, and for two quantiles."""
    body, tail = MODELS[family].truth, stats.genpareto(xi, threshold, scale)

    def ppf(u):
        inner = body.ppf(u / (1 - share) * body.cdf(threshold))
        return np.where(u > 1 - share, tail.isf((1 - u) / share), inner)

    shape = SPLICED_SIZE, SPLICED_REPLICATES // divisor
    x = ppf(np.random.default_rng(0).random(shape))
    fit = RMXEstimator(Spliced(family, upper=threshold)).fit(x)
    own = {"upper_share": share, "upper_scale": scale, "upper_xi": xi}
    cases = [
        (name, truth, fit.conf_int().xs(name, level=1))
        for name, truth in (MODELS[family].params | own).items()
    ] + [(f"{q} quantile", ppf(q), fit.quantile(q)) for q in (LEVEL, 0.999)]
    for name, truth, table in cases:
        hits = (table["lower"] <= truth) & (truth <= table["upper"])
        yield [family, name, percent(hits)]


def main():
    divisor = 40 if is_quick(__doc__) else 1
    # Gross errors are meant to draw warnings. reliability.py counts them.
    warnings.simplefilter("ignore", RMXWarning)
    models = tqdm(MODELS.values(), unit="family")
    rows = [row for model in models for row in clean_study(model, divisor)]
    header = ["Family", "Quantity", *(f"n = {n}" for n in CLEAN_REPLICATES)]
    print_table("Coverage in percent on clean data", header, rows)

    rows = [row for case in SPLICED for row in spliced_study(*case, divisor)]
    title = f"Coverage in percent of spliced models, n = {SPLICED_SIZE}"
    print_table(title, ["Body", "Quantity", "Covered"], rows)

    header = [
        "Family",
        "Quantity",
        "Worst, eps=0",
        f"Worst, eps={SHARE}",
        "At",
        "Widths",
    ]
    for n in DIRTY_REPLICATES:
        models = tqdm([MODELS[family] for family in DIRTY_FAMILIES], unit="family")
        rows = [row for model in models for row in dirty_study(model, n, divisor)]
        print_table(f"Coverage in percent with errors at n = {n}", header, rows)


if __name__ == "__main__":
    main()
