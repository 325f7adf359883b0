"""The fitted attributes of the estimator.

They are labelled on access, since that costs more than a small fit.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skrobust._numerics import quiet
from skrobust._persistence import State
from skrobust._typing import Array, Frozen, PerColumn
from skrobust.estimators._base import Base
from skrobust.families._registry import FamilyLike
from skrobust.influence._influence_curve import wrap
from skrobust.univariate._intervals import covariance, standard_errors
from skrobust.univariate._result import Part, Result
from skrobust.univariate._storage import restore_result, store_result


class FittedAttributes(Base):
    """Holds a :class:`Result`, and presents it in the layout of the data."""

    influence_curve_: PerColumn

    def _keep(self, result: Result) -> None:
        self._result = result
        if result.one_family:
            self.influence_curve_ = wrap(result.parts[0].curves, result.labels.single)
        else:
            self.influence_curve_ = _each(result, lambda part: wrap(part.curves, True))

    @property
    def _fitted(self) -> Result:
        if not hasattr(self, "_result"):
            check_is_fitted(self)
        return self._result

    def _labelled(self, function: Callable[[Part], Array]) -> pd.Series | pd.DataFrame:
        result = self._fitted
        return result.labels.by_parameter(result.by_parameter(function), result.names)

    def _shaped(self, function: Callable[[Part], Array], *shape: int) -> PerColumn:
        return self._fitted.labels.shaped(self._fitted.gather(function, *shape))

    @property
    def family_(self) -> FamilyLike | pd.Series:
        """What was fitted, in a form that ``family`` takes."""
        families, labels = self._fitted.families, self._fitted.labels
        if labels.single:
            return families[0]
        return pd.Series(families, labels.columns, dtype=object, name="family")

    @property
    def params_(self) -> pd.Series | pd.DataFrame:
        """The estimates."""
        return self._labelled(lambda part: part.fit.params)

    @property
    def start_params_(self) -> pd.Series | pd.DataFrame:
        """The starting estimates."""
        return self._labelled(lambda part: part.fit.start)

    @property
    @quiet
    def standard_errors_(self) -> pd.Series | pd.DataFrame:
        """The standard errors under the fitted model, with 0 for fixed parameters."""
        return self._labelled(lambda part: standard_errors(part.fit, part.curves))

    @property
    @quiet
    def covariance_(self) -> Array:
        """The covariance of the free parameters' estimates under the fitted model."""
        names = self._fitted.free_names

        def spread(part: Part) -> Array:
            own = np.array([names.index(name) for name in part.curves.model.free_names])
            matrices = np.full((len(part.columns), len(names), len(names)), np.nan)
            matrices[:, own[:, None], own] = covariance(part.fit, part.curves)
            return matrices

        return self._shaped(spread, len(names), len(names))

    @property
    def n_rejected_(self) -> PerColumn:
        """How many values were set aside as evident errors."""
        counts = np.nan_to_num(self._fitted.gather(lambda part: part.fit.rejected))
        counts = counts.astype(np.int64) if (counts % 1 == 0).all() else counts
        return counts[0].item() if self._fitted.labels.single else counts

    @property
    @quiet
    def distribution_(self) -> Frozen:
        """The fitted model, as a frozen SciPy distribution."""
        result = self._fitted
        if not result.one_family:
            return _each(
                result, lambda part: part.curves.model.distribution(*part.fit.params[0])
            )
        _, fit, curves = result.parts[0]
        return curves.model.distribution(*map(result.labels.shaped, fit.params.T))

    @property
    def radius_(self) -> PerColumn:
        """The least favorable radius."""
        return self._shaped(lambda part: part.curves.solution.radius)

    @property
    def max_inefficiency_(self) -> PerColumn:
        """The worst MSE over the range of ``eps``, relative to the best possible."""
        return self._shaped(lambda part: part.curves.solution.inefficiency)

    @property
    @quiet
    def cniper_points_(self) -> Array:
        """The boundary of the cniper region nearest the median on each side."""
        return self._shaped(lambda part: part.curves.cniper_points, 2)

    def __getstate__(self) -> State:
        state = super().__getstate__()
        if "_result" in state:
            del state["influence_curve_"]
            state["_result"] = store_result(self._result)
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_result" in vars(self):
            self._keep(restore_result(vars(self)["_result"]))


def _each(result: Result, function: Callable[[Part], object]) -> PerColumn:
    """Return an object for each column, or None for one without a family."""
    parts = map(result.column, range(result.labels.width))
    objects = tuple(part and function(part) for part in parts)
    return objects[0] if result.labels.single else objects


def result_of(estimator: FittedAttributes) -> Result:
    """Return what the steps and the displays may know of a fitted estimator."""
    return estimator._fitted
