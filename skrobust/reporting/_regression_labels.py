"""The names of a regression's parameters."""

import numpy as np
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
    values, zeros = np.split(values, [count + len(link.nuisance)])
    others = {
        name: value if for_fixed is None else for_fixed
        for name, value in model.fixed.items()
    } | {model.names[j]: v for j, v in zip(link.nuisance, values[count:], strict=True)}
    names = [
        n for j, n in enumerate(model.names) if j not in (link.linked, link.trials)
    ]
    features = labels.names or [f"x{j}" for j in range(labels.width)]
    intercept, *own = (_unlike(name, features) for name in ["intercept", *names])
    first = int(not fitted.intercept)
    index = [intercept, *features][first:] + own
    if len(zeros):
        index += [
            _unlike(f"zero_{n}", features) for n in [intercept, *features][first:]
        ]
    numbers = [*values[first:count], *(others[name] for name in names), *zeros[first:]]
    return pd.Series(numbers, pd.Index(index, tupleize_cols=False))


def free_places(fitted: Fitted) -> Array:
    """Return the places of the free parameters among the values of all parts."""
    parts = fitted.regression.parts
    places = np.concatenate([np.arange(len(part.values)) for part in parts])
    return np.flatnonzero((places > 0) | fitted.intercept)


def _unlike(name: str, features: list[object]) -> str:
    """Put a parameter's name in parentheses if a feature has it."""
    return _unlike(f"({name})", features) if name in features else name
