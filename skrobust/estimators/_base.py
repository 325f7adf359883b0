"""What all estimator classes share: tags, checks of new data, and pickling."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skrobust._persistence import (
    State,
    Stored,
    from_plain,
    open_state,
    seal_state,
    to_plain,
)
from skrobust.data._labels import Labels
from skrobust.families._registry import restore_family, store_family
from skrobust.inputs._tables import TableLike

# The arguments that may hold pandas objects.
_NESTED = ("family", "start", "fixed")


def _header(X: TableLike, labels: Labels) -> Any:
    """Return a table with these columns that every version of scikit-learn can read."""
    if isinstance(X, pd.DataFrame):
        return X
    row = np.zeros((1, labels.width))
    return pd.DataFrame(row, columns=labels.columns) if labels.names else row


class Base(Stored, BaseEstimator):
    """An estimator of independent columns, which may have missing values."""

    n_features_in_: int
    efficiency: float | None = None  # A pickle of version 1 or 2 has none.

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> State:
        state = dict(super().__getstate__())
        state |= {name: to_plain(state[name]) for name in _NESTED if name in state}
        if "family" in state:
            state["family"] = store_family(state["family"])
        return seal_state(state)

    def __setstate__(self, state: State) -> None:
        state = open_state(state, self)
        if "family" in state:
            state["family"] = restore_family(state["family"])
        state |= {name: from_plain(state[name]) for name in _NESTED if name in state}
        super().__setstate__(state)

    def _record_columns(self, X: TableLike, labels: Labels) -> None:
        """Set ``n_features_in_`` and ``feature_names_in_``."""
        if labels.names and not labels.single:
            validate_data(self, _header(X, labels), skip_check_array=True)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.n_features_in_ = labels.width

    def _check_columns(self, X: TableLike, labels: Labels) -> None:
        """Refuse new data whose columns are not those of the fit."""
        check_is_fitted(self)
        if labels.single and self.n_features_in_ > 1:
            raise ValueError(
                f"X is 1-D, but {type(self).__name__} was fitted on "
                f"{self.n_features_in_} columns. Reshape your data with X.reshape(1, "
                "-1) if it is one row."
            )
        if not labels.single:
            validate_data(self, _header(X, labels), skip_check_array=True, reset=False)
