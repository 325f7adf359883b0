"""The intervals and the summary of a fitted estimator."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skrobust._numerics import quiet
from skrobust._typing import (
    Array,
    Eps,
)
from skrobust.estimators._arguments import check_interval_arguments
from skrobust.estimators._attributes import FittedAttributes
from skrobust.reporting._misfit_messages import warn_of_infinite, warn_of_refuted
from skrobust.reporting._summary import summarize
from skrobust.univariate import _intervals
from skrobust.univariate._answers import refuted_estimates, refuted_quantiles
from skrobust.univariate._functions import Function, check_function, function_intervals
from skrobust.univariate._result import Part, Result


class Conclusions(FittedAttributes):
    """What follows from a fit without further data."""

    eps: Eps
    _method: str

    @quiet
    def conf_int(self, level: float = 0.95, *, eps: float = 0.0) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        Parameters
        ----------
        level : float, default=0.95
            The coverage.
        eps : float, default=0.0
            The share of gross errors under which the intervals are to stay valid. The
            allowance is an approximation for small shares, up to about 0.1.

        Returns
        -------
        DataFrame
            With the columns ``estimate``, ``lower`` and ``upper``, and a row for each
            parameter, or for each column and parameter.
        """
        result = self._checked(level, eps)
        values = result.by_parameter(
            lambda part: _intervals.parameter_intervals(
                part.fit, part.curves, level, eps
            ).swapaxes(0, 1),
            3,
        )
        return result.labels.intervals(values, pd.Index(result.names, name="parameter"))

    @quiet
    def quantile(
        self, q: ArrayLike, *, level: float = 0.95, eps: float = 0.0
    ) -> pd.DataFrame:
        """Return quantiles of the fitted model, with confidence intervals.

        Parameters
        ----------
        q : float or array-like
            Probabilities between 0 and 1. The return level of ``T`` periods is the
            quantile at ``1 - 1 / T``.
        level, eps : float
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            As for :meth:`conf_int`, with a row for each ``q``.

        Warns
        -----
        RMXWarning
            If the kept values refute a quantile, even with a share ``eps`` of errors.
            The warning gives the sample's own quantile, and the interval is widened to
            hold that one's. A family that was chosen from the data has its interval
            widened on weaker evidence too, without a warning.
        """
        result, levels = self._checked(level, eps), np.atleast_1d(q)
        numeric = levels.ndim == 1 and levels.size and levels.dtype.kind == "f"
        if not (numeric and ((levels > 0) & (levels < 1)).all()):
            raise ValueError(
                f"q must hold probabilities between 0 and 1, exclusive; got {q!r}."
            )

        def intervals(part: Part) -> Array:
            each = partial(_intervals.quantile_intervals, part.fit, part.curves)
            return np.array([each(float(one), level, eps) for one in levels]).T

        values = result.gather(intervals, 3, len(levels))
        excused = self._excused(eps)

        def refuting(alpha: float | None = None) -> Array:
            own = result.gather(
                lambda part: refuted_quantiles(part, levels, level, excused, alpha),
                3,
                len(levels),
            )
            # Fractions can refute a family of counts, and still round to its answer.
            return np.where(own[:, :1] == values[:, :1], np.nan, own)

        own = refuting()
        names = [f"the {one:g} quantile" for one in levels]
        warn_of_refuted(result, names, values[:, 0], own[:, 0])
        if result.code_limits is not None:
            # The family was chosen, and is only the best of a few. Its interval gives
            # way once the values contradict it at the interval's own level.
            own = np.where(np.isnan(own), refuting(1 - level), own)
        values[:, 1] = np.fmin(values[:, 1], own[:, 1])
        values[:, 2] = np.fmax(values[:, 2], own[:, 2])
        return result.labels.intervals(values, pd.Index(levels, name="q"))

    @quiet
    def estimate(
        self, function: Function, *, level: float = 0.95, eps: float = 0.0
    ) -> pd.DataFrame:
        """Return any function of the fitted distribution, with its confidence interval.

        Parameters
        ----------
        function : callable
            From a frozen SciPy distribution to a number, or to a 1-D array of them.
        level, eps : float
            As for :meth:`conf_int`.

        Returns
        -------
        DataFrame
            As for :meth:`conf_int`, with a row for each number. It is NaN for a column
            without an ordinary fit.

        Warns
        -----
        RMXWarning
            If the kept values refute the answer, as for :meth:`quantile`, and if it is
            a moment that does not exist. That is then infinite.

        Examples
        --------
        >>> from skrobust import RMXEstimator
        >>> from skrobust.datasets import load_copper
        >>> est = RMXEstimator().fit(load_copper())
        >>> est.estimate(lambda d: d.sf(4.0)).round(2)
                  estimate  lower  upper
        quantity
        0              0.1   0.02   0.24
        """
        result = self._checked(level, eps)
        check_function(function)
        found = {
            part.columns[0]: function_intervals(
                part.fit, part.curves, function, level, eps
            )
            for part in result.parts
        }
        count = max((values.shape[-1] for values in found.values()), default=1)
        values = result.gather(
            lambda part: found[part.columns[0]].swapaxes(0, 1), 3, count
        )
        excused = self._excused(eps)
        own = result.gather(
            lambda part: refuted_estimates(
                part, function, found[part.columns[0]], excused
            ),
            count,
        )
        names = (
            [f"quantity {i}" for i in range(count)] if count > 1 else ["this quantity"]
        )
        warn_of_infinite(result, values[:, 0], own)
        own[np.isinf(values[:, 0])] = np.nan
        warn_of_refuted(result, names, values[:, 0], own)
        return result.labels.intervals(values, pd.RangeIndex(count, name="quantity"))

    @quiet
    def summary(self, level: float = 0.95, *, eps: float = 0.0) -> str:
        """Return a report, which shows as text in a terminal and as HTML in a notebook.

        ``level`` and ``eps`` are those of :meth:`conf_int`. Of a wide table, it shows
        the first few columns.
        """
        return summarize(self._checked(level, eps), self._method, level, eps)

    def _excused(self, eps: float) -> float:
        """Return the share of errors that the user vouches for, here or for the fit."""
        return max(eps, float(np.min(self.eps))) if self.efficiency is None else eps

    def _checked(self, level: float, eps: float) -> Result:
        """Check the arguments of an interval, and return the result."""
        result = self._fitted
        bounded = not any((p.curves.solution.radius == 0).any() for p in result.parts)
        check_interval_arguments(level, eps, bounded=bounded)
        return result
