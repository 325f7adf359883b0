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
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.gamma([2, 5], [3, 2], (200, 2)), columns=["a", "b"])
    X.iloc[:5] = 500.0
    return [
        skrobust.RMXEstimator("gamma", eps=(0.01, 0.1)).fit(X),
        skrobust.OutlyingnessTransformer(stats.fisk, output="weight").fit(X),
        skrobust.RMXOutlierDetector("negative_binomial").fit(X.round()),
        skrobust.OutlierClipper("weibull", alpha=0.05).fit(X),
        skrobust.RMXScaler(fixed={"loc": 6}).set_output(transform="pandas").fit(X),
        skrobust.optimal_influence_curve(
            "poisson", {"mean": 3.9}, 0.5, neighborhood="total_variation"
        ),
    ]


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
    ]:
        if hasattr(stored, name):
            results[name] = getattr(stored, name)
    for name in ["transform", "predict", "score_samples", "score", "__call__"]:
        if hasattr(stored, name):
            results[name] = getattr(stored, name)(NEW)
    return {name: np.asarray(value) for name, value in results.items()}


def main():
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for stored in objects():
        path = folder / type(stored).__name__
        path.with_suffix(".pkl").write_bytes(pickle.dumps(stored, protocol=4))
        lines = [
            f'  "{name}": {json.dumps(value.tolist())}'
            for name, value in outputs(stored).items()
        ]
        path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
