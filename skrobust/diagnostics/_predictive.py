"""The predictive distribution of a new value, under a family that fits.

It is the fitted distribution, stretched about its median by as much as the prediction
limits (``_prediction.py``) exceed the fitted quantiles. The stretch is computed at a
few tail probabilities and interpolated. It is measured on the axis
``log(|x - median| / |end - x|)``, so that no value is moved past an end of the support.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._numerics import OUTWARDS
from skrobust._typing import Array
from skrobust.diagnostics._prediction import prediction_limits
from skrobust.families._model import Model
from skrobust.influence._curves import Curves

# The normal scores of those probabilities: about 0.02, 0.005, 5e-4, 1e-5 and 1e-9.
_PROBITS = np.array([2.0, 2.58, 3.29, 4.25, 6.0])
# From this size on, the error of the fit changes a usual rate by under 5%.
_NEGLIGIBLE_FROM = 2000
# The axis ends here, where the exponential overflows.
_FARTHEST = 700.0


class Stretch(NamedTuple):
    """The fitted and the predictive quantiles on that axis, ``(p, 2, probits)``."""

    median: Array  # (p, 1), and NaN where there is no stretch
    fitted: Array
    predictive: Array

    @classmethod
    def none(cls, count: int) -> "Stretch":
        """Return the record of columns without a stretch."""
        return cls(np.full((count, 1), np.nan), *np.zeros((2, count, 2, len(_PROBITS))))

    @classmethod
    def of(cls, curves: Curves, size: Array) -> "Stretch":
        """Compute it for fits of so many values."""
        rows = np.flatnonzero((size < _NEGLIGIBLE_FROM) & curves.solution.regular)
        stretch = cls.none(len(curves))
        if not len(rows):
            return stretch
        model, own, params = curves.model, curves[rows], curves.params[rows]
        stretch.median[rows] = median = model.restore(model.ppf(0.5, params), params)
        knots = np.array([stretch.fitted, stretch.predictive])
        for i, probits in enumerate(_PROBITS[:, None] * OUTWARDS):
            fitted = model.restore(model.probit_quantile(probits, params), params)
            limits = prediction_limits(
                own, size[rows], np.tile(probits, (len(rows), 1))
            )
            for knot, x in zip(knots, (fitted, limits), strict=True):
                knot[rows, :, i] = _to_axis(x, median, _ends(model))
        # A quantile at the median or at an end of the support has nowhere to move.
        stuck = ~(abs(knots) < _FARTHEST).all(axis=0)
        knots[0] = np.nan_to_num(knots[0]).clip(-_FARTHEST, _FARTHEST)
        knots[1] = np.where(stuck, knots[0], knots.max(axis=0))
        # Counts can share a quantile, and the map must rise.
        knots = np.maximum.accumulate(knots, axis=-1) + 1e-9 * _PROBITS
        return cls(stretch.median, *knots)

    def to_fitted(self, model: Model, x: Array) -> Array:
        """Return the values that are as rare under the fit as a new ``x`` is."""
        x = model.record(x)
        moved = self._move(model, x, self.predictive, self.fitted)
        return np.where(np.isnan(moved), x, _on_grid(model, moved, np.rint))

    def to_predictive(self, model: Model, limits: Array) -> Array:
        """Return the widest limits ``(p, 2)`` that :meth:`to_fitted` keeps in these."""
        edges = limits + OUTWARDS * model.step * (0.5 - 1e-6)
        moved = OUTWARDS * self._move(model, edges, self.fitted, self.predictive)
        moved = OUTWARDS * _on_grid(model, moved, np.floor) + 0.0
        return np.where(np.isnan(moved), limits, moved.clip(*model.outer_support))

    def _move(self, model: Model, x: Array, source: Array, target: Array) -> Array:
        """Map values by their knots, or return NaN for those that stay."""
        moved = np.full(x.shape, np.nan)
        if np.isnan(self.median).all():
            return moved
        for side, end in enumerate(_ends(model)):
            sign, knots = OUTWARDS[side], source[:, side, :, None]
            t, shifts = _to_axis(x, self.median, end), target[:, side, :, None] - knots
            shift = shifts[:, 0] + sum(
                (shifts[:, i + 1] - shifts[:, i])
                * np.clip((t - knots[:, i]) / (knots[:, i + 1] - knots[:, i]), 0.0, 1.0)
                for i in range(len(_PROBITS) - 1)
            )
            if np.isinf(end):
                new = self.median + (x - self.median) * np.exp(shift)
            else:
                new = end + (self.median - end) * special.expit(-(t + shift))
            inside = (sign * (x - self.median) > 0) & (sign * (end - x) > 0)
            moved = np.where(inside & (shift != 0), new, moved)
        return moved


def _ends(model: Model) -> Array:
    """Return the ends of the support. On a grid, they lie just past its last values."""
    return np.array(model.outer_support) + OUTWARDS * model.step


def _to_axis(x: Array, median: Array, end: Array | float) -> Array:
    room = np.where(
        np.isinf(end), 1.0, np.maximum((end - x) * np.sign(end - median), 0.0)
    )
    return np.log(abs(x - median)) - np.log(room)


def _on_grid(model: Model, x: Array, rounding: np.ufunc) -> Array:
    return rounding(x / model.step) * model.step if model.step else x
