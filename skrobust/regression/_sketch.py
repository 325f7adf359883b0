"""A few quantiles of the kept rows' residuals, on which prediction intervals rest.

A residual is the working response less the predictor: a difference for the normal
family, and the logarithm of a ratio for the gamma. For counts it is a normal score.
"""

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._numerics import GOLDEN
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.regression._response import normal_scores
from skrobust.regression._solver import Iterate

# A sketch has so many quantiles, evenly spaced in probits. The middle one is the
# median.
_SKETCH_SIZE = 41
# It ends where so many rows are left in a tail. The outermost alone would be too noisy.
_ROWS_BEYOND = 2
# Heavy weights are split into about so many rows, as many as a fit's sample has.
_MOST_COPIES = 2500
# A tail probability has no digits left past this probit, that of the smallest float.
DEEPEST_SCORE = 37.0


def sketch_residuals(iterate: Iterate, kept: Block) -> Array:
    """Return probits, and the quantiles of the residuals at them, ``(2, m)``."""
    link, total = iterate.link, kept.weights.sum()
    copies = np.ceil(kept.weights * min(_MOST_COPIES / total, 1)).astype(int)
    rows = np.repeat(np.arange(len(copies)), copies)
    y, multiplier = kept.y[rows], kept.multiplier[rows]
    eta, count = iterate.predictor(kept)[rows], min(len(rows), total)
    if link.pivotal:
        residuals = link.working(y, multiplier) - eta
    else:
        # Rows take turns along their jump of the cdf, and so cover it evenly.
        turns = (0.5 + GOLDEN * np.arange(len(rows))) % 1
        scores = normal_scores(link, take(kept, rows), eta, iterate.params, turns)
        residuals = np.clip(scores, -DEEPEST_SCORE, DEEPEST_SCORE)
    order = np.argsort(residuals)
    shares = (kept.weights[rows] / copies[rows])[order].cumsum() / total
    # A new response falls below the i-th of n others with the probability i / (n + 1).
    places = special.ndtri(shares * count / (count + 1))
    edge = -special.ndtri(min(_ROWS_BEYOND / (count + 1), 0.5))
    probits = np.linspace(-edge, edge, _SKETCH_SIZE)
    return np.array(
        [probits, np.interp(probits, places, np.nan_to_num(residuals[order]))]
    )
