"""Store a pickle of each public class, and what it computes, in the current format.

Run this once for each new format version, and keep the files of earlier ones. Use the
oldest supported dependencies, since NumPy 1 cannot read the arrays of NumPy 2:

    .venv/oldest/bin/python tests/data/pickles/generate.py
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import skrobust
from skrobust._persistence import FORMAT_VERSION

NEW = pd.DataFrame({"a": [0.5, 4.0, 9.0, 300.0], "b": [7.0, 1.0, 40.0, 12.0]})


def objects():
    """Return one of each class, and of each other kind of fit, by file name."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.gamma([2, 5], [3, 2], (200, 2)), columns=["a", "b"])
    X.iloc[:5] = 500.0
    dry = X * (np.arange(200) % 3 > 0)[:, None]
    recorded = skrobust.ZeroInflated(skrobust.Rounded("gamma", step=0.5))
    limited = skrobust.Censored(skrobust.Truncated("gamma", lower=0.1), upper=15)
    visits = X[5:].apply(lambda x: pd.cut(x, [0, 2, 4, 6, 9, 13, 20, np.inf]))
    counts = rng.poisson(np.exp(np.minimum(X["a"], 20) / 10))
    each_class = [
        skrobust.RMXEstimator("gamma", eps=(0.01, 0.1), reject=True).fit(X),
        skrobust.OutlyingnessTransformer(stats.fisk, output="weight").fit(X),
        skrobust.RMXOutlierDetector("negative_binomial").fit(X.round()),
        skrobust.OutlierClipper("weibull", alpha=0.05).fit(X),
        skrobust.RMXScaler(fixed={"loc": 6}).set_output(transform="pandas").fit(X),
        skrobust.optimal_influence_curve(
            "poisson", {"mean": 3.9}, 0.5, neighborhood="total_variation"
        ),
        skrobust.RMXRegressor("poisson").fit(X, counts),
        skrobust.RMXClassifier().fit(X[5:], counts[5:] > 1),
    ]
    return {type(stored).__name__: stored for stored in each_class} | {
        "recorded": skrobust.RMXEstimator({"a": recorded, "b": limited}).fit(
            (2 * dry.assign(b=X["b"])).round() / 2
        ),
        "intervals": skrobust.RMXEstimator("gamma").fit(visits),
        "chosen": skrobust.RMXOutlierDetector("auto", reject=True).fit(
            dry.assign(b=np.arange(200) % 2)
        ),
        "linear": skrobust.RMXRegressor().fit(X, X["a"] % 100 + rng.normal(size=200)),
    }


def outputs(stored):
    """Return what an object holds and computes, as arrays by name."""
    results = {}
    for name in [
        "params_",
        "covariance_",
        "cniper_points_",
        "bounds_",
        "scale_",
        "A",
        "b",
        "n_rejected_",
        "outliers_",
    ]:
        if hasattr(stored, name):
            results[name] = getattr(stored, name)
    methods = ["transform", "predict", "score_samples", "score", "__call__"]
    if hasattr(stored, "coef_"):
        methods = ["predict", "predict_proba"]
        results["conf_int"] = stored.conf_int(eps=0.05)
        results["influence"] = stored.influence_curve_(NEW, [0, 1, 1, 0])
    for name in methods:
        if hasattr(stored, name):
            results[name] = getattr(stored, name)(NEW)
    return {name: np.asarray(value) for name, value in results.items()}


def main():
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir()  # What was stored once is never written again.
    for name, stored in objects().items():
        path = folder / name
        path.with_suffix(".pkl").write_bytes(pickle.dumps(stored, protocol=4))
        lines = [
            f'  "{key}": {json.dumps(value.tolist())}'
            for key, value in outputs(stored).items()
        ]
        path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
