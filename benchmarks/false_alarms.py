"""Measure the chance that a new clean value falls outside the clipper's bounds.

The chance is exact for each sample, from SciPy's cdf, and is averaged over samples.
A detector with one column has the same bounds.
"""

import warnings

from _simulation import MODELS, is_quick, print_table
from tqdm import tqdm

from skrobust import OutlierClipper, RMXWarning

ALPHAS = (0.01, 0.001)
# A few samples bring most of the alarms at a small n, so that needs more of them.
REPLICATES = {10: 2000, 20: 1000, 30: 1000, 100: 300, 1000: 50}


def alarms(model, x, alpha):
    clipper = OutlierClipper(model.family, alpha=alpha, fixed=model.fixed).fit(x)
    low, high = clipper.bounds_.T
    return model.truth.cdf(low - model.discrete) + model.truth.sf(high)


def main():
    divisor = 20 if is_quick(__doc__) else 1
    warnings.simplefilter("ignore", RMXWarning)
    tables = {alpha: [] for alpha in ALPHAS}
    for family, model in tqdm(MODELS.items(), unit="family"):
        samples = [
            model.draw(n, count // divisor)[0] for n, count in REPLICATES.items()
        ]
        for alpha, rows in tables.items():
            ratios = [alarms(model, x, alpha) / alpha for x in samples]
            cells = [f"{r.mean():.2f} ± {r.std() / len(r) ** 0.5:.2f}" for r in ratios]
            rows.append([family, *cells])
    header = ["Family", *(f"n = {n}" for n in REPLICATES)]
    for alpha, rows in tables.items():
        print_table(f"False alarms over alpha, at alpha = {alpha}", header, rows)


if __name__ == "__main__":
    main()
