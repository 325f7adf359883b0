"""Measure n * MSE on clean data, and with 5% gross errors at their worst place."""

import warnings

import numpy as np
from _likelihood import FITS, check_against_scipy
from _simulation import MODELS, PLACES, is_quick, norm_matrix, print_table
from astropy.stats import biweight_location, biweight_scale
from scipy import stats
from statsmodels.robust.scale import Huber
from tqdm import tqdm

from skrobust import RMXEstimator, RMXWarning, rmx

SHARE = 0.05
# At a large n the bias dominates, so fewer samples give the same relative error.
REPLICATES = {24: 1500, 100: 1500, 1000: 300}
# Beyond this a method has broken down, and the figure only reflects the farthest place.
CEILING = 1000


def untrimmed(x):
    return np.ones(x.shape, dtype=bool)


def trimmed(x):
    """Keep all but the lowest and the highest tenth."""
    ranks, cut = x.argsort(0).argsort(0), round(0.1 * len(x))
    return (cut <= ranks) & (ranks < len(x) - cut)


def inside_fences(x):
    """Keep what a box plot does not show as outliers."""
    low, high = np.quantile(x, [0.25, 0.75], axis=0)
    return (low - 1.5 * (high - low) <= x) & (x <= high + 1.5 * (high - low))


SELECTIONS = {"ML": untrimmed, "trim, ML": trimmed, "fences, ML": inside_fences}
NORMAL_PEERS = {
    "median, MAD": lambda x: (
        np.median(x, axis=0),
        stats.median_abs_deviation(x, scale="normal"),
    ),
    # With the default of 30 iterations, one slow sample fails the whole table.
    "Huber": Huber(maxiter=5000, tol=1e-5),
    "biweight": lambda x: (biweight_location(x, axis=0), biweight_scale(x, axis=0)),
}


def estimates(family, x, skip):
    """Yield each method's name and parameters, with a column for each sample."""
    fit = RMXEstimator(family).fit(x)
    yield "rmx", fit.params_.to_numpy().T
    yield f"rmx, eps={SHARE}", rmx(x, family, eps=SHARE)
    yield "start", fit.start_params_.to_numpy().T
    for name, select in SELECTIONS.items():
        if name not in skip:
            yield name, FITS[family](x, select(x))
    if family == "normal":
        for name, peer in NORMAL_PEERS.items():
            yield name, np.array(peer(x))


def risks(model, x, skip=()):
    """Return each method's n * MSE and its standard error."""
    truth, matrix, result = list(model.params.values()), norm_matrix(model), {}
    for name, params in estimates(model.family, x, skip):
        errors = params.T - truth
        losses = len(x) * (errors @ matrix * errors).sum(axis=1)
        if not np.isfinite(losses).all():
            raise RuntimeError(f"{name} has no estimate for a {model.family} sample.")
        result[name] = losses.mean(), stats.sem(losses)
    return result


def worst_risks(model, clean, wrong, progress):
    worst = {}
    # Far places come first, which spares the slow fits of methods that break down.
    for place in reversed(PLACES[model.family]):
        broken = [name for name, (risk, _) in worst.items() if risk > CEILING]
        for name, risk in risks(model, np.where(wrong, place, clean), broken).items():
            worst[name] = max(risk, worst.get(name, risk))
        progress.update()
    return worst


def cells(results):
    """Format risks with their standard errors, and the least in bold."""
    for risk, error in results.values():
        digits = 2 if risk < 10 else 1 if risk < 100 else 0
        text = f"{risk:.{digits}f} ± {error:.{digits}f}"
        if risk > CEILING:
            text = f"> {CEILING}"
        yield f"**{text}**" if risk == min(results.values())[0] else text


def study(model, divisor, progress):
    """Return the risks of one family, by sample size and kind of data."""
    results = {}
    for n, replicates in REPLICATES.items():
        # The normal's fits are cheap, and its methods lie close together.
        replicates = replicates * (3 if model.family == "normal" else 1) // divisor
        clean, wrong = model.draw(n, replicates, SHARE)
        results[n, "clean"] = risks(model, clean)
        results[n, "worst"] = worst_risks(model, clean, wrong, progress)
        if (model.family, n) == ("normal", 100):
            first = np.arange(n)[:, None] < SHARE * n
            results[n, "worst, exactly 5"] = worst_risks(model, clean, first, progress)
    return results


def main():
    divisor = 30 if is_quick(__doc__) else 1
    # Gross errors are meant to draw warnings. reliability.py counts them.
    warnings.simplefilter("ignore", RMXWarning)
    for family in FITS:
        x, dropped = MODELS[family].draw(100, 5, share=0.1)
        check_against_scipy(family, x, ~dropped)
    places = sum(len(PLACES[family]) for family in FITS)
    total = len(REPLICATES) * places + len(PLACES["normal"])
    with tqdm(total=total, unit="place") as progress:
        studies = {name: study(MODELS[name], divisor, progress) for name in FITS}
    for family, results in studies.items():
        header = ["n", "Data", *next(iter(results.values()))]
        rows = [[*key, *cells(result)] for key, result in results.items()]
        print_table(family, header, rows)


if __name__ == "__main__":
    main()
