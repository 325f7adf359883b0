"""Train a model on corrupted features, with and without robust steps before it.

The target is linear in five features, plus noise of size 1, which is the least error
that a model can have. Then 3% of the cells are multiplied by 100, as by a wrong unit,
in the training and in the test rows.

Usage: python examples/corrupted_features.py [repeats]
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.metrics import root_mean_squared_error
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler, StandardScaler

from skrobust import OutlierClipper, RMXScaler

ROWS = 1000
UNITS = np.array([0.1, 1, 1, 10, 100])
STEPS = {
    "StandardScaler": lambda: [StandardScaler()],
    "RobustScaler": lambda: [RobustScaler()],
    "RMXScaler": lambda: [RMXScaler()],
    "clip, RMXScaler": lambda: [OutlierClipper(), RMXScaler()],
    "blank, RMXScaler, impute": lambda: [
        OutlierClipper(strategy="nan"),
        RMXScaler(),
        SimpleImputer(),
    ],
}
MODELS = {"ridge": Ridge, "neighbors": lambda: KNeighborsRegressor(10)}


def draw(kind, rng):
    shape = (ROWS, len(UNITS))
    # Heavy tails are real values, which the target follows.
    z = rng.standard_t(3, shape) if kind == "heavy tails" else rng.normal(size=shape)
    X, y = (5 + z) * UNITS, z.sum(axis=1) + rng.normal(size=ROWS)
    if kind == "corrupted":
        X[rng.random(shape) < 0.03] *= 100
    return X, y


def errors(seed):
    rng = np.random.default_rng(seed)
    for kind in ["corrupted", "clean", "heavy tails"]:
        train, (X, y) = draw(kind, rng), draw(kind, rng)
        for name, steps in STEPS.items():
            for model_name, model in MODELS.items():
                predicted = make_pipeline(*steps(), model()).fit(*train).predict(X)
                yield name, model_name, kind, root_mean_squared_error(y, predicted)


def main(repeats=10):
    results = pd.DataFrame(
        [row for seed in range(repeats) for row in errors(seed)],
        columns=["steps", "model", "data", "error"],
    )
    groups = results.groupby(["steps", "data", "model"], sort=False)["error"]
    table = groups.mean().unstack(["data", "model"]).loc[list(STEPS)]
    print(f"Root mean squared error on new rows, mean of {repeats} repeats:\n")
    print(table.round(2).to_string())
    print(f"\nThe largest standard error is {groups.sem().max():.2f}.")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("repeats", type=int, nargs="?", default=10)
    main(parser.parse_args().repeats)
