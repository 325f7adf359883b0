"""The names of a regression's parameters."""

import pandas as pd

from skrobust._typing import Array
from skrobust.regression._storage import Fitted


def label_parameters(
    fitted: Fitted, values: Array, for_fixed: float | None
) -> pd.Series:
    """Label values of the free parameters, and add the fixed ones.

    Those get ``for_fixed``, or with None their own value.
    """
    link, labels = fitted.regression.link, fitted.labels
    model, count = link.model, 1 + labels.width
    others = {
        name: value if for_fixed is None else for_fixed
        for name, value in model.fixed.items()
    } | {model.names[j]: v for j, v in zip(link.nuisance, values[count:], strict=True)}
    names = [
        n for j, n in enumerate(model.names) if j not in (link.linked, link.trials)
    ]
    features = labels.names or [f"x{j}" for j in range(labels.width)]
    intercept, *own = (_unlike(name, features) for name in ["intercept", *names])
    index = pd.Index([intercept, *features, *own], tupleize_cols=False)
    series = pd.Series([*values[:count], *(others[name] for name in names)], index)
    return series if fitted.intercept else series.iloc[1:]


def _unlike(name: str, features: list[object]) -> str:
    """Put a parameter's name in parentheses if a feature has it."""
    return _unlike(f"({name})", features) if name in features else name
