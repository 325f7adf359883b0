"""The influence curve of a fitted regression."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skrobust._numerics import quiet
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.inputs._responses import Responses
from skrobust.inputs._tables import TableLike, Weights
from skrobust.regression._storage import Fitted
from skrobust.reporting._regression_labels import free_places


class RegressionCurve:
    """The influence of a row on each free parameter. It has mean 0 for every ``x``.

    Each method takes features and responses, with ``exposure``, ``trials``, ``sigma``
    and ``entry`` as for ``fit``.
    """

    def __init__(
        self,
        estimator: Any,
        read: Callable[[Any, TableLike, Responses], tuple[Fitted, Block]],
    ) -> None:
        self._estimator, self._read = estimator, read

    def __repr__(self) -> str:
        return f"<influence curve of {self._estimator!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._estimator, "influence_curve_")

    @quiet
    def __call__(
        self,
        X: TableLike,
        y: TableLike,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
        entry: Weights = None,
    ) -> Array:
        """Return the curve, with a row for each observation."""
        fitted, block = self._read(
            self._estimator, X, Responses(y, None, exposure, trials, sigma, entry)
        )
        return fitted.regression.influence(block)[:, free_places(fitted)]

    @quiet
    def outlyingness(
        self,
        X: TableLike,
        y: TableLike,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
        entry: Weights = None,
    ) -> Array:
        """Return the size of the unclipped curve over its bound."""
        fitted, block = self._read(
            self._estimator, X, Responses(y, None, exposure, trials, sigma, entry)
        )
        return fitted.regression.outlyingness(block)

    def weights(
        self,
        X: TableLike,
        y: TableLike,
        *,
        exposure: Weights = None,
        trials: Weights = None,
        sigma: Weights = None,
        entry: Weights = None,
    ) -> Array:
        """Return the factor by which clipping shrinks the curve."""
        sizes = self.outlyingness(
            X, y, exposure=exposure, trials=trials, sigma=sigma, entry=entry
        )
        return 1 / np.maximum(sizes, 1.0)
