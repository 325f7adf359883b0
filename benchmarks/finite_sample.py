"""Find the constant of finite_sample=True, and measure what it gains.

The correction enlarges the radius from `eps * sqrt(n)` to `eps * (sqrt(n) + c)`. This
finds the `c` that loses least against the best one for each `n` and `eps`, for normal
location and scale with the quantile start.

Each value is an error with probability `eps`. Samples in which half are errors are left
out, as no estimator has a finite risk there. The worst case is over the errors' place.
"""

import warnings

import numpy as np
from _simulation import (
    MODELS,
    PLACES,
    is_quick,
    norm_matrix,
    print_table,
    ratio_with_error,
)
from scipy import stats

from skrobust import RMXWarning, rmx

CONSTANTS = np.arange(8)
SIZES = (10, 15, 24, 50, 100, 200)
SHARES = (0.01, 0.02, 0.05, 0.1)
# With the quantile start the worst place is far out, or else about here.
NORMAL_PLACES = (3, 1e3)
# The worst n * MSE of RobLox's `roblox`, with its own correction, by n and eps.
ROBLOX = {(24, 0.05): 2.62, (24, 0.1): 4.73, (100, 0.05): 3.41}


def worst_losses(model, n, share, replicates, places, **options):
    """Return n times each sample's squared error, at the worst place of the errors."""
    clean, errors = model.draw(n, replicates, share)
    usable, form = errors.sum(axis=0) < n / 2, norm_matrix(model)
    truth, losses = np.array([*model.params.values()]), []
    for place in places:
        x = np.where(errors, place, clean)[:, usable]
        fitted = rmx(x, model.family, **options)
        # A threshold that is known comes first among the parameters.
        misses = fitted[-len(truth) :].T - truth
        losses.append(n * (misses @ form * misses).sum(axis=1))
    return max(losses, key=np.nanmean)


def search(values):
    """Print the loss of each constant against the best one for each n and eps."""
    risks = [
        [
            worst_losses(
                *(MODELS["normal"], n, eps, values // n, NORMAL_PLACES),
                eps=eps * (1 + c / np.sqrt(n)),
                start="quantile",
            ).mean()
            for c in CONSTANTS
        ]
        for n in SIZES
        for eps in SHARES
    ]
    losses = risks / np.min(risks, axis=1, keepdims=True) - 1
    rows = [
        [name, *(f"{loss:.1%}" for loss in summary(losses, axis=0))]
        for name, summary in (("Largest", np.max), ("Mean", np.mean))
    ]
    print_table("Excess of the worst MSE", ["c", *CONSTANTS], rows)


def both(model, n, eps, replicates, places, **options):
    return (
        worst_losses(
            model, n, eps, replicates, places, eps=eps, finite_sample=flag, **options
        )
        for flag in (False, True)
    )


def against_roblox(values):
    rows = []
    for (n, eps), theirs in ROBLOX.items():
        pair = both(
            MODELS["normal"], n, eps, values // n, NORMAL_PLACES, start="quantile"
        )
        ours = [f"{np.mean(losses):.2f} ± {stats.sem(losses):.2f}" for losses in pair]
        rows.append([n, eps, *ours, theirs])
    header = ["n", "eps", "Plain", "Corrected", "roblox"]
    print_table("Worst n * MSE, normal, quantile start", header, rows)


def other_families(replicates):
    rows = []
    for family, places in PLACES.items():
        rows.append([family])
        for eps in (0.05, 0.1):
            # The ends and a few places between them hold the worst case.
            some = [*places[:-1:3], places[-1]]
            plain, corrected = both(MODELS[family], 24, eps, replicates, some)
            fitted = np.isfinite(plain + corrected)
            rows[-1].append(ratio_with_error(corrected[fitted], plain[fitted]))
    header = ["Family", "eps=0.05", "eps=0.1"]
    print_table("Worst MSE, corrected over plain, n = 24, default start", header, rows)


def main():
    divisor = 20 if is_quick(__doc__) else 1
    warnings.simplefilter("ignore", RMXWarning)
    search(800_000 // divisor)
    against_roblox(8_000_000 // divisor)
    other_families(1500 // divisor)


if __name__ == "__main__":
    main()
