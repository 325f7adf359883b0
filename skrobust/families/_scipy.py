"""Any ``scipy.stats`` distribution as a family."""

import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from skrobust._numerics import last_float
from skrobust._typing import Array, Frozen, ScipyDistribution
from skrobust.families._parameter import Parameter
from skrobust.families._shortcuts import BuiltIn

Method = Callable[..., Array]

_FILTERS = threading.RLock()
_TRIAL_SHAPES = (0.7, 2.6, 3.0, 20.0, -0.3)
_USUAL_ENDS = (-1.0, 0.0, 1.0, 2.0)


def is_scipy_distribution(candidate: object) -> bool:
    """Tell whether this is a distribution such as ``scipy.stats.fisk``, not frozen."""
    return isinstance(candidate, ScipyDistribution)


@contextmanager
def _silence() -> Iterator[None]:
    """Hide SciPy's warnings: searches try extreme values, and check what comes back."""
    # The filters are global, so threads that overlap here would leave them changed.
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _call(method: Method, *args: Any) -> Array:
    """Call a SciPy method, with NaN for the rows at which its numerics give up."""
    try:
        with _silence():
            return method(*args)
    except (ArithmeticError, RuntimeError, ValueError):
        arrays = np.broadcast_arrays(*args)
    if arrays[0].ndim == 0 or len(arrays[0]) == 1:
        return np.full(arrays[0].shape, np.nan)
    halves = zip(*(np.array_split(array, 2) for array in arrays), strict=True)
    return np.concatenate([_call(method, *half) for half in halves])


def _probe_shapes(
    distribution: ScipyDistribution, fixed: Mapping[str, float]
) -> list[Parameter]:
    """Find the shapes' domains, which SciPy only reveals by answering NaN."""
    names = (distribution.shapes or "").replace(",", " ").split()

    def valid(shapes: tuple[float, ...]) -> Array:
        with _silence():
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
        (1e-9, 1e9) if isinstance(distribution, stats.rv_discrete) else (1e-3, 1e3)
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


class ScipyFamily(BuiltIn):
    """A SciPy distribution under SciPy's names, with numerical scores."""

    def __init__(
        self, distribution: ScipyDistribution, fixed: Mapping[str, float]
    ) -> None:
        self.scipy = distribution
        self.discrete = isinstance(distribution, stats.rv_discrete)
        # Moving an end of the support, or a lattice, is not a smooth change.
        ends = int(np.isfinite([distribution.a, distribution.b]).sum())
        loc = 0.0 if ends or self.discrete else False
        parameters = _probe_shapes(distribution, fixed)
        parameters.append(
            Parameter("loc", role="location", known=loc, integer=self.discrete)
        )
        if not self.discrete:
            scale = 1.0 if ends == 2 else False
            parameters.append(Parameter("scale", role="scale", known=scale))
        self.parameters = tuple(parameters)
        # Without the hook for quantiles, SciPy searches for them one at a time.
        cdf, ppf = (
            getattr(type(distribution), hook) is not getattr(stats.rv_continuous, hook)
            for hook in ("_cdf", "_ppf")
        )
        self._searches = cdf and not ppf and not self.discrete

    @property
    def name(self) -> str:
        return str(self.scipy.name)

    def identity(self) -> Hashable:
        return self.scipy if self.scipy is getattr(stats, self.name, None) else None

    def support(self, *params: Any, **_: Any) -> tuple[Any, Any]:
        with _silence():
            low, high = self.scipy.support(*params)
        return np.asarray(low, dtype=float), np.asarray(high, dtype=float)

    def logpdf(self, x: Array, *params: Any, **_: Any) -> Array:
        method = self.scipy.logpmf if self.discrete else self.scipy.logpdf
        logs = _call(method, x, *params)
        # Many of these are the logarithm of a density, which underflows by degrees. Its
        # last few digits give no score. They show by surviving a round trip.
        faint = (logs < -726) & (logs > -746)
        if np.any(faint):
            logs = np.where(faint & (np.log(np.exp(logs)) == logs), -np.inf, logs)
        return logs

    def cdf(self, x: Array, *params: Any, **_: Any) -> Array:
        return _call(self.scipy.cdf, x, *params)

    def ppf(self, q: Array, *params: Any, **_: Any) -> Array:
        return self._invert(self.scipy.ppf, self.scipy.cdf, 0, q, params)

    def isf(self, q: Array, *params: Any, **_: Any) -> Array:
        return self._invert(self.scipy.isf, self.scipy.sf, 1, q, params)

    def _invert(
        self,
        inverse: Method,
        tail: Method,
        side: int,
        q: Array,
        params: tuple[Any, ...],
    ) -> Array:
        """Return SciPy's quantiles, mended where they are far off, deep in a tail."""
        if self._searches:
            low, high, q, *own = np.broadcast_arrays(*self.support(*params), q, *params)
            ends = (low, high) if side else (high, low)
            return last_float(lambda v: _call(tail, v, *own) >= q, *ends)
        x = np.array(_call(inverse, q, *params))
        q, *arrays = np.broadcast_arrays(q, *params)
        wrong = np.array((q > 0) & (q < 1e-6))
        if self.discrete or not wrong.any():
            return x
        ratio = _call(tail, x[wrong], *(array[wrong] for array in arrays)) / q[wrong]
        wrong[wrong] = ~((ratio > 0.5) & (ratio < 2))
        if wrong.any():
            q, *own = (array[wrong] for array in (q, *arrays))
            median, end = _call(inverse, 0.5, *own), self.support(*own)[side]
            x[wrong] = last_float(lambda v: _call(tail, v, *own) >= q, median, end)
        return x

    def distribution(self, *params: Any, **_: Any) -> Frozen:
        names = [parameter.name for parameter in self.parameters]
        first = names.index("loc")
        keywords = dict(zip(names[first:], params[first:], strict=True))
        return self.scipy(*params[:first], **keywords)
