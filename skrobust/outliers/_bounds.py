"""The limits of cells, for the steps that flag or clip them."""

import numpy as np

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.estimators._path import Result
from skrobust.influence._ranking import blind_curves, limits


def fit_bounds(result: Result, rate: float) -> Array:
    """Return the range of values that pass at a rate for each cell, ``(p, 2)``.

    A constant column passes its own value only, and one without a fit passes all.
    """
    bounds, holes = limits(result.curves, rate)
    warn_if_blind(result)
    if holes.any():
        warn(
            f"At this alpha, some central values of {result.labels.listing(holes)} "
            "are as outlying as those beyond bounds_. The detector flags them, and the "
            "clipper keeps them. Lower alpha to single out the tails alone."
        )
    constant = result.fit.constant[:, None]
    bounds = np.where(np.isnan(constant), bounds, constant)
    return np.where(np.isnan(bounds), [-np.inf, np.inf], bounds)


def warn_if_blind(result: Result) -> None:
    """Say so where outlyingness does not single out far values."""
    if (blind := blind_curves(result.curves)).any():
        warn(
            f"The influence curve of the {result.curves.model.name} family "
            f"cannot rank the values of {result.labels.listing(blind)}: far ones "
            "are hardly more outlying than others. P-values and limits use the model's "
            "two-sided tail probability instead. To rank by the curve, try another "
            "family, or fix fewer parameters."
        )
