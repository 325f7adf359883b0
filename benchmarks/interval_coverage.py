"""Measure how often 95% intervals cover, on clean data and with 5% gross errors."""

import warnings

import numpy as np
from _simulation import MODELS, PLACES, is_quick, percent, print_table
from tqdm import tqdm

from skrobust import RMXEstimator, RMXWarning

SHARE = 0.05
LEVEL = 0.99  # of the quantile
SIZES = (500, 30)
CLEAN_REPLICATES, DIRTY_REPLICATES = 4000, 1000


def intervals(fit, eps):
    """Return the lower and upper bounds, each by quantity and then by sample."""
    frames = fit.conf_int(eps=eps), fit.quantile(LEVEL, eps=eps)
    return [
        np.vstack([f[end].to_numpy().reshape(fit.n_features_in_, -1).T for f in frames])
        for end in ("lower", "upper")
    ]


def covers(bounds, truth):
    """Return the hits. An interval that is NaN counts as a miss."""
    return (bounds[0] <= truth[:, None]) & (truth[:, None] <= bounds[1])


def study(model, n, divisor, progress):
    """Yield a row for each parameter and for the quantile."""
    truth = np.array([*model.params.values(), model.truth.ppf(LEVEL)])
    clean, _ = model.draw(n, CLEAN_REPLICATES // divisor)
    fit = RMXEstimator(model.family).fit(clean)
    plain, wide = intervals(fit, 0.0), intervals(fit, SHARE)
    widths = [np.median(upper - lower, axis=1) for lower, upper in (plain, wide)]

    places, ignoring, allowing = PLACES[model.family], [], []
    clean, wrong = model.draw(n, DIRTY_REPLICATES // divisor, SHARE)
    for place in places:
        fit = RMXEstimator(model.family).fit(np.where(wrong, place, clean))
        ignoring.append(covers(intervals(fit, 0.0), truth))
        allowing.append(covers(intervals(fit, SHARE), truth))
        progress.update()

    for j, name in enumerate([*model.params, f"{LEVEL} quantile"]):
        worst = np.argmin([hits[j].mean() for hits in allowing])
        yield [
            model.family,
            name,
            percent(covers(plain, truth)[j]),
            percent(min((hits[j] for hits in ignoring), key=np.mean)),
            percent(allowing[worst][j]),
            f"{places[worst]:g}",
            f"{widths[0][j]:.3g}, {widths[1][j]:.3g}",
        ]


def main():
    divisor = 40 if is_quick(__doc__) else 1
    # Gross errors are meant to draw warnings. reliability.py counts them.
    warnings.simplefilter("ignore", RMXWarning)
    tables = {n: [] for n in SIZES}
    with tqdm(total=len(SIZES) * sum(map(len, PLACES.values())), unit="place") as bar:
        for n, rows in tables.items():
            for family in PLACES:
                rows.extend(study(MODELS[family], n, divisor, bar))
    header = ["Family", "Quantity", "Clean, eps=0", "Worst, eps=0"]
    header += [f"Worst, eps={SHARE}", "At", "Widths"]
    for n, rows in tables.items():
        print_table(f"Coverage in percent at n = {n}", header, rows)


if __name__ == "__main__":
    main()
