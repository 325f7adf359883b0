"""The scores of a detector that was pickled by release 0.2, which keeps its numbers.

Its p-values allow for the error of the fit only at its own ``alpha``.
"""

import numpy as np

from skrobust._numerics import OUTWARDS
from skrobust._typing import Array
from skrobust.univariate._result import Part


def to_fitted(bounds: Array, fitted: Array, part: Part, x: Array) -> Array:
    """Map data piecewise linearly, so that ``bounds`` fall on the ``fitted`` ones."""
    model, params = part.curves.model, part.curves.params
    x, median = model.record(x), model.restore(model.ppf(0.5, params), params)
    for side, end in enumerate(model.outer_support):
        old, new = bounds[part.columns, side, None], fitted[part.columns, side, None]
        sign = OUTWARDS[side]
        pivot = median if np.isinf(end) else np.where(sign * (x - old) > 0, end, median)
        slope = np.nan_to_num((new - pivot) / (old - pivot), nan=1, posinf=1, neginf=1)
        mapped = new + (x - old) * slope
        if model.step:
            mapped = sign * model.step * np.ceil(sign * mapped / model.step - 1e-9)
        inside = (sign * (x - median) > 0) & (sign * (end - x) >= 0)
        x = np.where((abs(old - new) > 0) & inside, mapped, x)
    return x
