"""What can still be said when all values are censored on one side.

The likelihood then has no maximum. But with one free parameter, the values that make
the data less likely than ``1 - level`` can be ruled out, which gives an exact one-sided
bound. For a Weibull of known shape ``b`` and units that are all still running at
``t_i``, it is ``scale >= (sum t_i^b / -log(1 - level))^(1 / b)``, known as Weibayes.
"""

import numpy as np
from scipy import optimize

from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.families._model import Model
from skrobust.univariate.starts._initial import initial_values

# The search looks so far along the parameter's unbounded axis, to either side.
_FARTHEST_MOVE = 50.0


def one_sided_bound(
    model: Model, sample: IntervalSample, level: float
) -> tuple[float, bool] | None:
    """Return a bound for the only free parameter, and whether it is a lower one."""
    ends = np.where(sample.highs < np.inf, sample.highs, sample.lows)
    origin = initial_values(model, Empirical.of(ends[None], sample.weights))[0]

    def params_at(move: float) -> Array:
        return model.move(origin, np.array([[move]]))

    def excess(move: float) -> float:
        def log_mass(lows: Array, highs: Array) -> Array:
            mass = model.interval(
                lows[None], highs[None], params_at(move), scores=False
            )
            return np.log(mass.probability[0])

        logs = log_mass(sample.lows, sample.highs)
        logs -= log_mass(sample.entries, np.array([np.inf]))
        return float(np.nan_to_num(np.exp(logs @ sample.weights))) - (1 - level)

    down, up = excess(-_FARTHEST_MOVE), excess(_FARTHEST_MOVE)
    if not down * up < 0:
        return None
    move = optimize.brentq(excess, -_FARTHEST_MOVE, _FARTHEST_MOVE)
    return float(params_at(move)[0, model.free[0]]), up > 0
