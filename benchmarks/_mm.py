"""The MM fit of R's `lmrob`, at its defaults, as the `pylmrob` package ports it."""

import pandas as pd
from pylmrob import lmrob


def as_table(X, y):
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def mm(table):
    """Return the intercept and the coefficients."""
    return lmrob(f"y ~ {' + '.join(table.columns[:-1])}", table, seed=0).coef_
