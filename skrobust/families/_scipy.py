"""Any ``scipy.stats`` distribution as a family."""

import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from skrobust._typing import Array
from skrobust.families._base import Family
from skrobust.families._parameter import Parameter

_TRIAL_SHAPES = (0.7, 2.6, 3.0, 20.0, -0.3)
_USUAL_ENDS = (-1.0, 0.0, 1.0, 2.0)


def is_scipy_distribution(candidate: object) -> bool:
    """Tell whether this is a distribution such as ``scipy.stats.fisk``, not frozen."""
    return isinstance(candidate, stats.rv_continuous | stats.rv_discrete)


def _probe_shapes(distribution: Any, fixed: Mapping[str, float]) -> list[Parameter]:
    """Find the shapes' domains, which SciPy only reveals by answering NaN."""
    names = (distribution.shapes or "").replace(",", " ").split()

    def valid(shapes: Any) -> Array:
        return ~np.isnan(distribution.support(*shapes)[0])

    choices = [(fixed[name],) if name in fixed else _TRIAL_SHAPES for name in names]
    base = next((shapes for shapes in product(*choices) if valid(shapes)), None)
    if base is None:
        raise ValueError(
            f"Found no valid shapes {names} for scipy.stats.{distribution.name} with "
            f"fixed={dict(fixed)}. Fix those that are integers or bound the support."
        )
    # A continuous distribution's special functions fail sooner than a pmf does.
    near, far = (
        (1e-9, 1e9) if isinstance(distribution, stats.rv_discrete) else (1e-2, 1e4)
    )
    parameters = []
    for j, name in enumerate(names):

        def allows(value: float, j: int = j) -> bool:
            return bool(valid((*base[:j], value, *base[j + 1 :])))

        if name in fixed or not (allows(base[j] + 0.01) or allows(base[j] - 0.01)):
            parameters.append(Parameter(name, limits=(-1e300, 1e300), known=True))
            continue
        lower = max(
            (end for end in _USUAL_ENDS if end < base[j] and not allows(end - 1e-6)),
            default=-np.inf,
        )
        upper = min(
            (end for end in _USUAL_ENDS if end > base[j] and not allows(end + 1e-6)),
            default=np.inf,
        )
        limits = max(lower + near, -far), min(upper - near, far)
        parameters.append(Parameter(name, lower, upper, limits=limits))
    return parameters


class ScipyFamily(Family):
    """A SciPy distribution under SciPy's names, with numerical scores."""

    def __init__(self, distribution: Any, fixed: Mapping[str, float]) -> None:
        self.scipy = distribution
        self.discrete = isinstance(distribution, stats.rv_discrete)
        # Moving an end of the support, or a lattice, is not a smooth change.
        ends = int(np.isfinite([distribution.a, distribution.b]).sum())
        loc = 0.0 if ends or self.discrete else False
        parameters = _probe_shapes(distribution, fixed)
        parameters.append(Parameter("loc", role="location", known=loc))
        if not self.discrete:
            scale = 1.0 if ends == 2 else False
            parameters.append(Parameter("scale", role="scale", known=scale))
        self.parameters = tuple(parameters)

    @property
    def name(self) -> str:
        return str(self.scipy.name)

    def _call(self, method: str, *args: Any) -> Any:
        # Searches try extreme values on purpose, and check what comes back.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return getattr(self.scipy, method)(*args)
            except (ArithmeticError, RuntimeError, ValueError) as error:
                raise ValueError(
                    f"scipy.stats.{self.name}.{method} failed ({error}). Give starting "
                    "values with start=, or write the model as a Family."
                ) from error

    def support(self, *params: Any, **_: Any) -> tuple[Any, Any]:
        low, high = self.scipy.support(*params)
        return np.asarray(low, dtype=float), np.asarray(high, dtype=float)

    def logpdf(self, x: Array, *params: Any, **_: Any) -> Array:
        return self._call("logpmf" if self.discrete else "logpdf", x, *params)

    def cdf(self, x: Array, *params: Any, **_: Any) -> Array:
        return self._call("cdf", x, *params)

    def ppf(self, q: Array, *params: Any, **_: Any) -> Array:
        return self._call("ppf", q, *params)

    def isf(self, q: Array, *params: Any, **_: Any) -> Array:
        return self._call("isf", q, *params)

    def distribution(self, *params: Any, **_: Any) -> Any:
        names = [parameter.name for parameter in self.parameters]
        first = names.index("loc")
        keywords = dict(zip(names[first:], params[first:], strict=True))
        return self.scipy(*params[:first], **keywords)
