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
        **further_objects(rng),
    }


def further_objects(rng):
    """Return the kinds of fit that version 3 added."""
    X = pd.DataFrame(rng.gamma([2, 5], [3, 2], (400, 2)), columns=["a", "b"])
    mean = np.exp(X["a"] / 20)
    heavy = X.assign(a=X["a"] * np.exp(rng.standard_t(3, 400).clip(0.5) - 0.5))
    times, groups = mean * rng.weibull(2, 400), np.arange(400) % 2
    lifetimes = skrobust.as_intervals(times.clip(upper=2), times < 2)
    claims = rng.gamma(3, mean / 3) * (rng.random(400) < 0.6)
    line = X["a"] + X["b"] * rng.normal(size=400)
    related = X.assign(b=X["a"] + rng.normal(size=400))
    spliced = skrobust.Spliced("gamma", upper=12)
    Estimator, Regressor = skrobust.RMXEstimator, skrobust.RMXRegressor
    Detector = skrobust.RMXOutlierDetector
    return {
        "spliced": Estimator(spliced, efficiency=0.9, reject=True).fit(heavy),
        "shifted": Estimator(skrobust.Shifted("gamma")).fit(X + 0.4),
        "late_entry": Estimator("weibull").fit(
            lifetimes, entry=times.clip(upper=0.1) / 2
        ),
        "groups": Estimator("gamma", eps=0.05, finite_sample=True).fit(
            X["a"], by=groups
        ),
        "own_tails": Detector("auto", reject=True).fit(heavy),
        "screen_by": Detector("auto", by="b").fit(X.assign(b=1.0 + 6 * groups)),
        "screen_related": Detector("auto", related=True).fit(related),
        "censored": Regressor("weibull").fit(X, lifetimes),
        "zeros": Regressor(skrobust.ZeroInflated("gamma"), balance=True).fit(X, claims),
        "sigma": Regressor().fit(X, line, sigma=X["b"]),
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
    if isinstance(stored, skrobust.RMXEstimator) and stored.n_features_in_ == 1:
        methods = []
    if hasattr(stored, "coef_"):
        methods = ["predict", "predict_proba"]
        results["conf_int"] = stored.conf_int(eps=0.05)
        results["influence"] = stored.influence_curve_(NEW, [0, 1, 1, 0])
    for name in methods:
        if hasattr(stored, name):
            results[name] = getattr(stored, name)(NEW)
    return {name: np.asarray(value) for name, value in results.items()}


def answers(stored):
    """Return what rests on the parts that are stored from version 3 on."""
    if isinstance(stored, skrobust.RMXEstimator):
        return {"quantile": stored.quantile([0.5, 0.99]).to_numpy()}
    if isinstance(stored, skrobust.RMXRegressor):
        return {"predict_interval": stored.predict_interval(NEW).to_numpy()}
    if isinstance(stored, skrobust.RMXOutlierDetector):
        cells = stored.find_outliers(NEW)
        return {"cells": cells[["row", "lower", "upper"]].to_numpy(float)}
    return {}


def main():
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir()  # What was stored once is never written again.
    for name, stored in objects().items():
        path = folder / name
        path.with_suffix(".pkl").write_bytes(pickle.dumps(stored, protocol=4))
        lines = [
            f'  "{key}": {json.dumps(value.tolist())}'
            for key, value in (outputs(stored) | answers(stored)).items()
        ]
        path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
