"""Monitor skewed and count columns, beside IsolationForest and a 3.5-MAD rule.

Each method learns from a history in which 3% of the rows are faulty, and then sees
new rows: clean ones, and ones with each kind of fault.

Usage: python examples/monitoring.py
"""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import IsolationForest

from skrobust import RMXOutlierDetector

ROWS = 10_000
ALPHA = 0.01
COLUMNS = {
    "latency": ("lognormal", stats.lognorm(0.5, scale=80)),
    "payload": ("gamma", stats.gamma(2, scale=30)),
    "requests": ("poisson", stats.poisson(40)),
    "retries": ("poisson", stats.poisson(0.8)),
}
FAULTS = {
    "latency x 10": lambda X: X.assign(latency=X["latency"] * 10),
    "latency / 10": lambda X: X.assign(latency=X["latency"] / 10),
    "retries + 6": lambda X: X.assign(retries=X["retries"] + 6),
    # No single cell is extreme here, only their combination.
    "all at 98%": lambda X: X.assign(
        **{name: truth.ppf(0.98) for name, (_, truth) in COLUMNS.items()}
    ),
}


def draw(rows, rng):
    return pd.DataFrame(
        {
            name: truth.rvs(rows, random_state=rng)
            for name, (_, truth) in COLUMNS.items()
        }
    )


def rmx_rule(history, families):
    """Fit a detector to each column, and share the false alarms among them."""
    detectors = {
        name: RMXOutlierDetector(family, alpha=ALPHA / len(families)).fit(
            history[[name]]
        )
        for name, family in families.items()
    }
    return lambda X: np.any(
        [detector.predict(X[[name]]) == -1 for name, detector in detectors.items()],
        axis=0,
    )


def mad_rule(history):
    center = history.median()
    limit = 3.5 * stats.median_abs_deviation(history, scale="normal")
    return lambda X: ((X - center).abs() > limit).any(axis=1)


def forest_rule(history, contamination):
    forest = IsolationForest(contamination=contamination, random_state=0).fit(history)
    return lambda X: forest.predict(X) == -1


def main():
    rng = np.random.default_rng(0)
    faulty = [fault(draw(75, rng)) for fault in FAULTS.values()]
    history = pd.concat([draw(ROWS - 300, rng), *faulty], ignore_index=True)
    families = {name: family for name, (family, _) in COLUMNS.items()}
    rules = {
        "RMX, right families": rmx_rule(history, families),
        "RMX, all normal": rmx_rule(history, dict.fromkeys(COLUMNS, "normal")),
        "3.5 MAD": mad_rule(history),
        "IsolationForest, default": forest_rule(history, "auto"),
        "IsolationForest, told 3%": forest_rule(history, 0.03),
    }
    clean, before = draw(ROWS, rng), draw(ROWS // 5, rng)
    rates = {
        name: {
            "false alarms": rule(clean).mean(),
            **{kind: 1 - rule(fault(before)).mean() for kind, fault in FAULTS.items()},
        }
        for name, rule in rules.items()
    }
    table = 100 * pd.DataFrame(rates).T
    print("False alarms on clean rows, and misses of each kind of fault, in percent:\n")
    print(table.round(1).to_string())
    return table


if __name__ == "__main__":
    main()
