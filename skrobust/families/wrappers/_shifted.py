"""A positive family that starts at an estimated shift."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from skrobust._numerics import TINIEST
from skrobust._typing import Array, Frozen, Value
from skrobust.families._model import Model
from skrobust.families._parameter import LogScale, Parameter, allowed_range
from skrobust.families._traits import FamilyTraits
from skrobust.families.wrappers._declarations import _Declared
from skrobust.families.wrappers._shifted_model import ShiftedModel

SHIFT = Parameter("shift", role="location")
# Beyond these, a positive shape leaves the family so near to its limit, such as the
# normal, that the shift can no longer be told from the other parameters.
_SHAPE_LIMITS = (0.05, 100.0)


class Shifted(_Declared):
    """A positive family that starts at an estimated ``shift``, its last parameter.

    It gives the three-parameter Weibull, gamma and lognormal, as for a life that is
    free of failures up to some age. Their likelihood can grow without bound as the
    shift nears the smallest value, so the fit counts the lowest 2% of the distribution
    only as "this low". An error far below the other values does not pin the shift.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The model of the values less the shift. It must be continuous, start at 0, and
        have a scale. Other wrappers go around ``Shifted``.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import RMXEstimator, Shifted
    >>> x = 500 + 100 * np.random.default_rng(0).weibull(1.5, 2000)
    >>> params = RMXEstimator(Shifted("weibull")).fit(x).params_
    >>> params[["scale", "shift"]].round(-1).tolist()
    [100.0, 500.0]
    """

    _adjective = "shifted"

    @cached_property
    def parameters(self) -> Sequence[Parameter]:  # type: ignore[override]
        """Those of the inner family, and ``shift``."""
        inner = self._inner
        in_logs = (
            isinstance(inner, FamilyTraits) and inner.transform(np.ones(1))[0] == 0
        )
        return (*(_beside_shift(p, in_logs) for p in inner.parameters), SHIFT)

    def logpdf(self, x: Array, *params: Value, **_: Value) -> Array:
        """Return the log density at values above the shift."""
        return self._inner.logpdf(x - params[-1], *params[:-1])

    def cdf(self, x: Array, *params: Value, **_: Value) -> Array:
        """Return the cdf at values above the shift."""
        return self._inner.cdf(x - params[-1], *params[:-1])

    def ppf(self, q: Array, *params: Value, **_: Value) -> Array:
        """Return the quantiles."""
        return self._inner.ppf(q, *params[:-1]) + params[-1]

    def isf(self, q: Array, *params: Value, **_: Value) -> Array:
        """Return the value that is exceeded with probability ``q``."""
        return self._inner.isf(q, *params[:-1]) + params[-1]

    def support(self, *params: Value, **_: Value) -> tuple[Value, Value]:
        """Return the shift, and the greatest value."""
        low, high = self._inner.support(*params[:-1])
        return low + params[-1], high + params[-1]

    def score(self, x: Array, *params: Value, **_: Value) -> Sequence[Array | None]:
        """Return the derivative of :meth:`logpdf` in each unknown parameter."""
        y = x - params[-1]
        scores = self._inner.score(y, *params[:-1])
        j = [p.role for p in self.parameters].index("scale")
        # In a scale family, the score of the log scale is -1 - y (log f)'(y).
        unit = 1.0 if isinstance(self.parameters[j], LogScale) else params[j]
        return [*scores, (1 + np.asarray(scores[j]) * unit) / y]

    def distribution(self, *params: Value, **_: Value) -> Frozen:
        """Return the distribution with its shift, frozen for SciPy."""
        inner = self._inner.distribution(*params[:-1])
        shapes = inner.args[: inner.dist.numargs]
        given = dict(zip(("loc", "scale"), inner.args[len(shapes) :], strict=False))
        given |= inner.kwds
        return inner.dist(*shapes, **given | {"loc": given.get("loc", 0) + params[-1]})

    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        if inner.recorded or SHIFT.name in inner.names:
            raise ValueError(
                f"Shifted takes a plain family; got {self!r}. Put the other wrappers "
                "around it, as in Censored(Shifted('weibull'), upper=1000)."
            )
        own = replace(self, family=inner.family)
        scaled = any(p.role == "scale" and p.known is False for p in own.parameters)
        if inner.discrete or not scaled or (prune and not _starts_at_zero(inner)):
            raise ValueError(
                "Shifted needs a continuous family that starts at 0 and has a scale, "
                f"such as 'weibull', 'gamma' or 'lognormal'; got {inner.name}."
            )
        return ShiftedModel(own, inner, fixed)


def _starts_at_zero(model: Model) -> bool:
    return 0 <= model.outer_support[0] <= TINIEST


def _beside_shift(parameter: Parameter, in_logs: bool) -> Parameter:
    """Return a parameter with the role that it has once the shift is the location."""
    name, role, known = parameter.name, parameter.role, parameter.known
    if role == "location":
        if in_logs:
            return LogScale(name, role="scale", known=known)
        return Parameter(name, known=known)
    if role == "scale" and not in_logs:
        return parameter
    if (parameter.lower, parameter.upper) != (0, np.inf) or known is not False:
        return parameter
    low, high = np.clip(allowed_range(parameter), *_SHAPE_LIMITS).tolist()
    return Parameter(name, 0, limits=(low, high))
