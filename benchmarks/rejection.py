"""Measure what reject=True costs and gains, and how often the misfit warning is wrong.

Each ratio compares the MSE of two fits to the same samples.
"""

import warnings

import numpy as np
from _simulation import MODELS, PLACES, is_quick, norm_matrix, print_table
from tqdm import tqdm

from skrobust import RMXEstimator, RMXWarning
from skrobust.diagnostics._flags import FitFlag

RATE = 0.001
FEW, MANY, MOST = 0.05, 0.2, 0.3
FAR = 1e6
# Samples on clean data, where a loss is rare, and for each place of the errors.
REPLICATES = {30: (10_000, 500), 200: (4000, 200), 2000: (2000, 50)}


def fitted(model, x, reject):
    return RMXEstimator(model.family, reject=reject and RATE).fit(x)


def risk(model, fit):
    errors = fit.params_[list(model.params)].to_numpy() - list(model.params.values())
    return (errors @ norm_matrix(model) * errors).sum(axis=1).mean()


def misfits(fit):
    """Return the share of columns called a misfit. The warning names only a few."""
    return fit._fitted.gather(lambda part: part.fit.flags & FitFlag.MISFIT > 0).mean()


def with_far_errors(x, share):
    return np.where(np.arange(len(x))[:, None] < round(share * len(x)), FAR, x)


def study(model, n, divisor):
    """Return a row of each table."""
    many, few = (max(count // divisor, 5) for count in REPLICATES[n])
    clean, _ = model.draw(n, many)
    plain, rejecting = (fitted(model, clean, reject) for reject in (False, True))
    cost = risk(model, rejecting) / risk(model, plain)
    lost = np.mean(rejecting.n_rejected_ > 0) / RATE
    on_clean = [misfits(plain), misfits(rejecting)]

    clean = clean[:, : 4 * few]
    good = risk(model, fitted(model, clean[round(MANY * n) :], False))
    far = [
        risk(model, fitted(model, with_far_errors(clean, MANY), reject)) / good
        for reject in (False, True)
    ]
    most = with_far_errors(clean, MOST)
    on_most = [misfits(fitted(model, most, reject)) for reject in (False, True)]

    clean, wrong = model.draw(n, few, FEW)
    found = []
    for place in PLACES[model.family]:
        x = np.where(wrong, place, clean)
        fits = [fitted(model, x, reject) for reject in (False, True)]
        found.append([[risk(model, fit), misfits(fit)] for fit in fits])
    risks, on_few = np.max(found, axis=0).T
    ratios = [f"{cost:.3f}", f"{lost:.1f}", f"{far[1]:.2f}", f"{far[0]:,.1f}"]
    shares = [f"{100 * a:.1f}, {100 * b:.1f}" for a, b in (on_clean, on_few, on_most)]
    return [*ratios, f"{risks[1] / risks[0]:.2f}"], shares


def main():
    divisor = 20 if is_quick(__doc__) else 1
    warnings.simplefilter("ignore", RMXWarning)
    ratios, shares = [], []
    for family, n in tqdm([(f, n) for f in PLACES for n in REPLICATES], unit="setting"):
        rows = study(MODELS[family], n, divisor)
        for table, row in zip((ratios, shares), rows, strict=True):
            table.append([family, n, *row])
    header = ["Family", "n", "Clean: MSE over plain", "Clean: losses over the rate"]
    header += [f"{MANY:.0%} far: MSE over the good values'", "The same, plain"]
    header += [f"{FEW:.0%} at the worst place: MSE over plain"]
    print_table(f"Rejection at a rate of {RATE}", header, ratios)
    header = [
        "Family",
        "n",
        "Clean",
        f"{FEW:.0%} at the worst place",
        f"{MOST:.0%} far",
    ]
    print_table("Percent of fits called a misfit: plain, rejecting", header, shares)


if __name__ == "__main__":
    main()
