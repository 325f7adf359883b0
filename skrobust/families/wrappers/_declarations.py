"""The public wrappers that say how data were recorded, and the base of all wrappers.

They check their arguments and compute nothing: each builds its observation model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from skrobust._numerics import EVERYTHING, INWARDS, quiet
from skrobust._persistence import State, Stored, open_state, seal_state
from skrobust._typing import Array, Frozen, Value
from skrobust.families._base import Family
from skrobust.families._frozen import freeze_with_zeros
from skrobust.families._model import Model
from skrobust.families._parameter import Parameter
from skrobust.families._registry import (
    FamilyLike,
    find_family,
    layers_of,
    restore_family,
    spell,
    store_family,
)
from skrobust.families.wrappers._coarsened import CensoredModel, RoundedModel
from skrobust.families.wrappers._observation import Wrapper
from skrobust.families.wrappers._truncated import TruncatedModel
from skrobust.families.wrappers._zero_inflated import ZERO_SHARE, ZeroInflatedModel

# In steps. A limit this near a multiple of the step is that multiple, but for rounding.
_GRID_SLACK = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class _Declared(Stored, Wrapper):
    """The public methods of a wrapper, all computed by its observation model."""

    family: FamilyLike
    _adjective: ClassVar[str]

    @cached_property
    def _inner(self) -> Family:
        return find_family(self.family, {})

    @cached_property
    def _model(self) -> Model:
        core, layers = layers_of(self)
        family = find_family(core, {})
        known = {p.name: np.nan for p in family.parameters if p.known is not False}
        model = Model(family, known)
        for layer in layers:
            model = layer._wrap(model, known, prune=False)
        return model

    @property
    def name(self) -> str:
        """The name in messages and summaries."""
        return f"{self._adjective} {self._inner.name}"

    @property
    def parameters(self) -> Sequence[Parameter]:  # type: ignore[override]
        """Those of the inner family."""
        return self._inner.parameters

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        """Whether the recorded values are whole numbers."""
        return self._inner.discrete

    def __repr__(self) -> str:
        given = [f"{k}={v:.12g}" for k, v in self._settings().items() if v is not None]
        return f"{type(self).__name__}({', '.join([spell(self.family), *given])})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((type(self), *self._settings().values()))

    def __getstate__(self) -> State:
        return seal_state({"inner": store_family(self.family), **self._settings()})

    def __setstate__(self, state: State) -> None:
        state = open_state(state, self)
        vars(self).update(family=restore_family(state.pop("inner")), **state)

    def logpdf(self, x: Array, *params: Value, **_: Value) -> Array:
        """Return the log density of a recorded value, or its log probability."""
        return self._apply(self._model.logpdf, x, params)

    def cdf(self, x: Array, *params: Value, **_: Value) -> Array:
        """Return the probability of a recorded value up to ``x``."""
        return self._apply(self._model.cdf, x, params)

    def ppf(self, q: Array, *params: Value, **_: Value) -> Array:
        """Return the smallest recorded value whose cdf is at least ``q``."""
        return self._apply(self._model.ppf, q, params)

    def isf(self, q: Array, *params: Value, **_: Value) -> Array:
        """Return the recorded value that is exceeded with probability ``q``."""
        return self._apply(
            lambda q, rows: self._model.quantile(1 - q, q, rows), q, params
        )

    def support(self, *params: Value, **_: Value) -> tuple[Value, Value]:
        """Return the least and the greatest recorded value."""
        ends = self._apply(
            lambda x, rows: self._model.support(rows).T[..., None], 0.0, params
        )
        return ends[0], ends[1]

    def score(self, x: Array, *params: Value, **_: Value) -> Sequence[Array | None]:
        """Return the derivative of :meth:`logpdf` in each unknown parameter."""
        model = self._model

        def in_data_units(x: Array, rows: Array) -> Array:
            return np.array(model.score_of(x, rows)) / model.units(rows).T[..., None]

        free = iter(self._apply(in_data_units, x, params))
        return [next(free) if j in model.free else None for j in range(len(params))]

    def distribution(self, *params: Value, **_: Value) -> Frozen:
        """Return the distribution of the true quantity, frozen for SciPy."""
        return self._inner.distribution(*params)

    def bind(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        """Return the model around ``inner``. Kept for programs that use release 0.2."""
        return self._wrap(inner, fixed, prune=prune)

    def _settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @quiet
    def _apply(
        self, method: Callable[[Array, Array], Array], x: Value, params: Sequence[Value]
    ) -> Array:
        x, *params = np.broadcast_arrays(np.asarray(x, dtype=float), *params)
        rows = np.stack([np.ravel(values) for values in params], axis=1).astype(float)
        values = method(x.reshape(-1, 1), rows)
        return values.reshape(values.shape[:-2] + x.shape)


@dataclass(frozen=True, repr=False, eq=False)
class _Limited(_Declared):
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        given = [end for end in (self.lower, self.upper) if end is not None]
        if not all(
            isinstance(end, Real) and end == end for end in given
        ) or not np.less(*self._limits):
            raise ValueError(
                f"The limits of {type(self).__name__} must be numbers or None, with "
                f"lower below upper; got lower={self.lower!r}, upper={self.upper!r}. "
                "For limits that differ by row, pass the data as intervals."
            )

    @property
    def _limits(self) -> Array:
        low, high = self.lower, self.upper
        return np.array(
            [-np.inf if low is None else low, np.inf if high is None else high],
            dtype=float,
        )

    @quiet
    def _effective_limits(self, inner: Model, prune: bool) -> Array:
        """Return the limits, with infinity for those that cut nothing off."""
        limits = self._limits
        snapped = inner.record(limits)
        limits = np.where(
            np.isclose(limits, snapped, rtol=1e-12, atol=0), snapped, limits
        )
        if not prune:
            return limits
        low, high = inner.outer_support
        if limits[0] >= high or limits[1] <= low:
            raise ValueError(
                f"The limits of {self!r} leave nothing of the {inner.name} family, "
                f"whose values lie from {round(low, 300):.6g} to {high:.6g}."
            )
        outside_support = [limits[0] <= low, limits[1] >= high]
        return np.where(outside_support, EVERYTHING, limits)


class Censored(_Limited):
    """A family whose values beyond a limit are recorded as that limit.

    It suits detection limits, policy limits, and tests stopped at a fixed time. The
    estimates describe the true quantity. For censoring that differs by row, keep the
    plain family, and pass the data as intervals.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The model of the true values.
    lower, upper : float, optional
        The limits. Any value at or past one means "beyond it".

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import Censored, RMXEstimator
    >>> x = np.maximum(np.random.default_rng(0).lognormal(0, 1, 1000), 0.88)
    >>> RMXEstimator(Censored("lognormal", lower=0.88)).fit(x).params_.round(1).tolist()
    [-0.1, 1.0]
    """

    _adjective = "censored"

    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        if np.isinf(limits := self._effective_limits(inner, prune)).all():
            return inner
        return CensoredModel(replace(self, family=inner.family), inner, fixed, limits)


class Truncated(_Limited):
    """A family whose values are seen only between two limits.

    It suits claims above a deductible, and with ``lower=1`` counts without zeros. The
    estimates describe the true quantity, with the part that is not seen.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The model of the true values.
    lower, upper : float, optional
        The least and the greatest value that can be seen.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import RMXEstimator, Truncated
    >>> x = np.random.default_rng(0).poisson(1.5, 2000)
    >>> est = RMXEstimator(Truncated("poisson", lower=1)).fit(x[x > 0])
    >>> est.params_.round(1).tolist()
    [1.5]
    """

    _adjective = "truncated"

    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        if np.isinf(limits := self._effective_limits(inner, prune)).all():
            return inner
        if inner.step:
            inwards = INWARDS * inner.step
            on_grid = inner.record(np.ceil(limits / inwards - _GRID_SLACK) * inwards)
            limits = np.where(np.isinf(limits), limits, on_grid)
        return TruncatedModel(replace(self, family=inner.family), inner, fixed, limits)


@dataclass(frozen=True, repr=False, eq=False)
class Rounded(_Declared):
    """A family whose values are recorded as the nearest multiple of a step.

    The estimates describe the true quantity.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The model of the true values.
    step : float
        The resolution of the instrument.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import RMXEstimator, Rounded
    >>> x = np.round(np.random.default_rng(0).exponential(1, 5000))
    >>> RMXEstimator(Rounded("exponential", 1)).fit(x).params_.round(1).tolist()
    [1.0]
    """

    step: float
    _adjective = "rounded"

    def __post_init__(self) -> None:
        if not (isinstance(self.step, Real) and 0 < float(self.step) < np.inf):
            raise ValueError(f"step must be a positive number; got {self.step!r}.")

    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        if inner.step and (inner.step / self.step) % 1 == 0:
            return inner
        if inner.discrete and self.step % 1:
            raise ValueError(
                f"Counts can only be rounded to a whole step; got {self!r}."
            )
        return RoundedModel(
            replace(self, family=inner.family), inner, fixed, float(self.step)
        )


class ZeroInflated(_Declared):
    """A family with extra zeros, such as dry days or excess zero counts.

    A value is 0 with probability ``zero_share``, the last parameter, and else a draw
    from the inner family. The fitted distribution and its quantiles include the zeros.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The model of the other values.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import RMXEstimator, ZeroInflated
    >>> rng = np.random.default_rng(0)
    >>> x = np.where(rng.random(2000) < 0.4, 0, rng.poisson(10, 2000))
    >>> RMXEstimator(ZeroInflated("poisson")).fit(x).params_.round(1).to_dict()
    {'mean': 9.9, 'zero_share': 0.4}
    """

    _adjective = "zero-inflated"

    @property
    def parameters(self) -> Sequence[Parameter]:  # type: ignore[override]
        """Those of the inner family, and ``zero_share``."""
        return (*self._inner.parameters, ZERO_SHARE)

    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        if ZERO_SHARE.name in inner.names:
            raise ValueError(f"{self!r} has two shares of zeros. Wrap the family once.")
        return ZeroInflatedModel(replace(self, family=inner.family), inner, fixed)

    def distribution(self, *params: Value, **_: Value) -> Frozen:
        """Return the distribution with its zeros, frozen for SciPy."""
        return freeze_with_zeros(self._inner, self.name)(*params)
