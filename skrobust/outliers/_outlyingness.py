"""Outlyingness as features."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from skrobust._typing import Array, Eps, Fixed, StartLike
from skrobust.estimators._arguments import read_tuning
from skrobust.estimators._families import FamilyArgument
from skrobust.influence._arguments import check_choice
from skrobust.influence._curves import Curves
from skrobust.inputs._tables import Table, TableLike, Weights
from skrobust.outliers._bounds import cell_logs, warn_if_blind
from skrobust.outliers._pipeline_step import Transformer
from skrobust.reporting._messages import report_estimates
from skrobust.univariate._result import Part

_OUTPUTS = ("outlyingness", "weight", "pvalue", "influence")
# Stands for infinity off a point mass, and can still be squared as a float32.
_OFF_THE_POINT = 1e15
# How each is computed, and its values inside and outside a column's range.
_MEASURES: dict[str, tuple[Callable[[Curves, Array], Array], float, float]] = {
    "outlyingness": (Curves.outlyingness, 0.0, _OFF_THE_POINT),
    "weight": (Curves.weights, 1.0, 0.0),
}


class OutlyingnessTransformer(OneToOneFeatureMixin, Transformer):
    """Replace each cell by how much of an outlier it is under its column's fit.

    Parameters
    ----------
    family : str, Family, scipy.stats distribution, list or mapping, default="normal"
        The model of each column, as for :class:`RMXEstimator`.
    output : {"outlyingness", "weight", "pvalue", "influence"}, default="outlyingness"
        "outlyingness" is the size of the unclipped influence curve over its bound:
        above 1, the fit downweights the cell. "weight" is the weight that is left, and
        "pvalue" the probability of a new value at least as extreme, by which the
        detector judges; below 1e-20 it only keeps the order. "influence" is the curve
        itself, with a column for each free parameter.
    eps, efficiency, reject, neighborhood, start, steps, norm, fixed, n_jobs, verbose
        As for :class:`RMXEstimator`.

    Attributes
    ----------
    family_ : Series
        The family of each column.
    estimator_ : RMXEstimator
        The fit of the columns.

    Examples
    --------
    >>> from skrobust import OutlyingnessTransformer
    >>> from skrobust.datasets import load_copper
    >>> X = load_copper().reshape(-1, 1)
    >>> OutlyingnessTransformer(output="weight").fit_transform(X)[-3:, 0].round(2)
    array([1.  , 0.14, 0.  ])
    """

    output: str

    def __init__(
        self,
        family: FamilyArgument = "normal",
        *,
        output: str = "outlyingness",
        eps: Eps = (0.0, 0.5),
        efficiency: float | None = None,
        reject: bool | float = False,
        neighborhood: str = "contamination",
        start: StartLike = "cvm",
        steps: int = 1,
        norm: str = "auto",
        fixed: Fixed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep(locals())

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the input's names, or for "influence" ``<column>_<parameter>``."""
        names = super().get_feature_names_out(input_features)
        if self.output != "influence":
            return names
        parameters = self._result.free_names
        return np.array([f"{a}_{b}" for a in names for b in parameters], dtype=object)

    def _check_arguments(self) -> None:
        check_choice("output", self.output, _OUTPUTS)
        classical = read_tuning(vars(self)).classical
        if self.output in ("outlyingness", "weight") and classical:
            raise ValueError(
                "With eps=0 or efficiency=1 the curve has no bound, so every "
                f"{self.output} would be the same. Use eps above 0 instead, or "
                "output='pvalue'."
            )

    def _finish(self, X: TableLike, sample_weight: Weights) -> None:
        if self.output != "pvalue":
            report_estimates(self._result)
        if self.output != "influence":
            warn_if_blind(self._result)

    def _transform(self, table: Table) -> Array:
        self._check_arguments()
        depth = len(self._result.free_names) if self.output == "influence" else 1
        if not depth:  # Codes have no parameters.
            return table.values[:, :0].astype(np.float32 if table.is_float32 else float)
        return self._map(self._cells, table, depth=depth, keep_float32=True)

    def _cells(self, columns: slice, x: Array) -> Array:
        if self.output == "pvalue":
            pvalues = np.exp(cell_logs(self._result, columns, x))
            return self._result.fill_ranged(columns, x, 1.0, 0.0, pvalues)
        names = self._result.free_names

        def influence(part: Part, x: Array) -> Array:
            values = np.zeros((*x.shape, len(names))) + 0 * x[..., None]
            own = [names.index(name) for name in part.curves.model.free_names]
            values[..., own] = np.stack(part.curves.influence(x), axis=-1)
            return values

        if self.output == "influence":
            values = np.moveaxis(
                self._result.cells(influence, columns, x, len(names)), -1, 0
            )
            return np.stack(
                [self._result.fill_ranged(columns, x, 0.0, 0.0, v) for v in values], -1
            )
        function, usual, other = _MEASURES[self.output]
        values = self._result.cells(
            lambda part, x: function(part.curves, x), columns, x
        )
        return self._result.fill_ranged(columns, x, usual, other, values)
