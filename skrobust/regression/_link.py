"""The link: how the linear predictor ``eta = x'b + offset`` enters a family.

- A family with a location has ``loc = eta``. If a row has a ``sigma``, its features and
  its working response are divided by that, as in weighted least squares.
- A positive family has ``log(mean) = eta``, or ``log(scale)`` if no mean is known.
- A family of counts has ``log(mean) = eta``, or ``logit(p) = eta``.

The other free parameters are the same in all rows, and are called nuisance parameters.
``params`` holds them as one row ``(1, K)``. A score has the predictor's component
first, in its :meth:`Link.unit`, and then theirs on the unbounded axes of
``Model.move``.
"""

from abc import ABC, abstractmethod
from typing import Any, cast

import numpy as np

from skrobust._typing import Array, Fixed
from skrobust.families._base import LARGEST_COUNT
from skrobust.families._candidates import AUTO
from skrobust.families._model import Model
from skrobust.families._registry import (
    FamilyLike,
    find_family,
    layers_of,
    make_model,
    read_values,
)
from skrobust.families.wrappers._declarations import (
    Censored,
    Rounded,
    Truncated,
    ZeroInflated,
)
from skrobust.families.wrappers._observation import ObservationModel
from skrobust.families.wrappers._zero_inflated import ZeroInflatedModel

# Below this predictor, a count other than 0 is as good as impossible.
_LEAST_PREDICTOR = -23.0
# The exponential of more than this overflows.
_LARGEST_EXPONENT = 700.0
# So many trials fit into a key of the table of centres (``_centering.py``).
MOST_TRIALS = 2**21 - 1
# Added to a count, this keeps the working response of 0 finite.
_CONTINUITY = 0.5


class Link(ABC):
    """A model in which one parameter follows a predictor."""

    # Whether the standardized response has the same law in all rows.
    pivotal = True
    takes_exposure = False
    takes_sigma = False
    trials: int | None = None  # the place of the parameter that each row may set

    def __init__(self, model: Model, linked: int) -> None:
        self.model, self.linked = model, linked
        self.declared = model  # with the wrappers that tell how y was recorded
        self.nuisance = [j for j in model.free if j != linked]
        self.order = [model.free.index(j) for j in (linked, *self.nuisance)]

    @abstractmethod
    def working(self, y: Array, multiplier: Array) -> Array:
        """Return the working response: ``y`` on the scale of the predictor."""

    @abstractmethod
    def params_at(self, eta: Array, params: Array, multiplier: Array) -> Array:
        """Return the parameters of each row, ``(n, K)``."""

    @abstractmethod
    def standardize(
        self, y: Array, eta: Array, params: Array, multiplier: Array
    ) -> tuple[Array, Array]:
        """Return ``z`` and the parameters with which the model is to evaluate it."""

    @abstractmethod
    def inverse(self, eta: Array, params: Array, multiplier: Array) -> Array:
        """Return the response that is fitted exactly by the predictor."""

    @property
    def inflated(self) -> bool:
        """Whether there are extra zeros, whose share has a regression of its own."""
        return self.declared.inflated

    @property
    def limited(self) -> bool:
        """Whether the family is declared as censored, truncated or rounded."""
        return len(layers_of(self.declared.family)[1]) > self.inflated

    def unit(self, params: Array) -> float:
        """Return the change of the predictor that a score is measured in."""
        return 1.0

    def convert(self, scores: list[Array], params: Array) -> list[Array]:
        """Turn the model's scores into those of the regression."""
        rates = self.model.axis_units(params)
        return [scores[i] * rates[:, i, None] for i in self.order]

    def move(self, params: Array, step: Array) -> Array:
        """Move the nuisance parameters. Several steps give a row for each."""
        step = np.atleast_2d(step)
        params, full = _rows(params, len(step)), np.zeros((len(step), len(self.order)))
        full[:, self.order[1:]] = step
        return self.model.displace(params, full * self.model.axis_units(params))


def _rows(params: Array, count: int) -> Array:
    return np.broadcast_to(params, (count, params.shape[1])).copy()


class LocationLink(Link):
    """The predictor is the location, over the row's ``sigma``."""

    def __init__(self, model: Model, linked: int) -> None:
        super().__init__(model, linked)
        self.takes_sigma = model.scale is not None

    def unit(self, params: Array) -> float:
        return float(self.model.scale_of(params)[0])

    def working(self, y: Array, multiplier: Array) -> Array:
        return self.model.formulas.transform(y) / multiplier

    def params_at(self, eta: Array, params: Array, multiplier: Array) -> Array:
        rows = _rows(params, len(eta))
        rows[:, self.linked] = eta * multiplier
        if self.takes_sigma:
            rows[:, self.model.scale] *= multiplier
        return rows

    def standardize(
        self, y: Array, eta: Array, params: Array, multiplier: Array
    ) -> tuple[Array, Array]:
        residuals = (self.working(y, multiplier) - eta) / self.unit(params)
        return self.model.formulas.inverse_transform(residuals)[None], params

    def inverse(self, eta: Array, params: Array, multiplier: Array) -> Array:
        return self.model.formulas.inverse_transform(eta * multiplier)


class ScaleLink(Link):
    """The predictor is the logarithm of the scale, or of the mean."""

    def working(self, y: Array, multiplier: Array) -> Array:
        return np.log(np.maximum(y - self.model.origin, 0.0))

    def params_at(self, eta: Array, params: Array, multiplier: Array) -> Array:
        rows = _rows(params, len(eta))
        rows[:, self.linked] = np.exp(eta) / self._mean(params)[:, 0]
        return rows

    def standardize(
        self, y: Array, eta: Array, params: Array, multiplier: Array
    ) -> tuple[Array, Array]:
        eta = np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        ratio = (y - self.model.origin) * np.exp(-eta)
        return ratio * self._mean(params), params

    def inverse(self, eta: Array, params: Array, multiplier: Array) -> Array:
        return self.model.origin + np.exp(eta)

    def convert(self, scores: list[Array], params: Array) -> list[Array]:
        first, *rest = super().convert(scores, params)
        # With the mean held, a shape takes the scale along.
        mean = self._mean(params)
        slopes = (
            self.model.shape_slope(self._mean, params, j, mean) for j in self.nuisance
        )
        return [
            first,
            *(s - first * d / mean for s, d in zip(rest, slopes, strict=True)),
        ]

    def _mean(self, params: Array) -> Array:
        """Return the mean over the scale, or 1 if the family does not tell it."""
        ratio = self.model.formulas.mean_per_scale(*params.T[..., None])
        return np.ones((len(params), 1)) * ratio


class RateLink(Link):
    """The predictor is the logarithm of a mean count, or the logit of a probability."""

    pivotal = False

    def __init__(self, model: Model, linked: int) -> None:
        super().__init__(model, linked)
        self.axis = model.axes[linked]
        known = [j for j, p in enumerate(model.parameters) if p.known is True]
        self.trials, self.takes_exposure = known[0] if known else None, not known
        highest = float(self.axis.to_unbounded(np.array(self.axis.range[1])))
        self.range = _LEAST_PREDICTOR, highest

    def working(self, y: Array, multiplier: Array) -> Array:
        total = 1.0 if self.trials is None else multiplier + 1
        return self.axis.to_unbounded(
            np.clip((y + _CONTINUITY) / total, 1e-10, self.axis.range[1])
        )

    def params_at(self, eta: Array, params: Array, multiplier: Array) -> Array:
        rows = _rows(params, len(eta))
        rows[:, self.linked] = self.rate(eta)
        if self.trials is not None:
            rows[:, self.trials] = multiplier
        return rows

    def standardize(
        self, y: Array, eta: Array, params: Array, multiplier: Array
    ) -> tuple[Array, Array]:
        z = np.minimum(y, LARGEST_COUNT)[:, None]
        return z, self.params_at(eta, params, multiplier)

    def inverse(self, eta: Array, params: Array, multiplier: Array) -> Array:
        return self.rate(eta) * multiplier

    def rate(self, eta: Array) -> Array:
        """Return the mean count of one trial."""
        return self.axis.from_unbounded(np.clip(eta, *self.range))


def make_link(family: FamilyLike, fixed: Fixed) -> Link:
    """Check the ``family`` and ``fixed`` arguments of a regression."""
    if isinstance(family, list | tuple) or (isinstance(family, str) and family == AUTO):
        raise ValueError(
            "A regression takes one family. To choose among several, use GridSearchCV "
            "with scoring=divergence_score."
        )
    core, layers = layers_of(family)
    found = find_family(core, {})
    given: dict[str, Any] = read_values({} if fixed is None else fixed, "fixed")
    _check_wrappers(family, [type(layer) for layer in layers], given)
    # Each row has one trial, unless more are given. Limits must allow for any number.
    trials = [p.name for p in found.parameters if p.known is True]
    trials *= bool(getattr(found, "rate", None))
    model = declared = make_model(core, dict.fromkeys(trials, 1) | given)
    if layers:
        declared = make_model(family, given | dict.fromkeys(trials, MOST_TRIALS))
        _check_own_zeros(family, declared, model)
    kind: type[Link] = ScaleLink
    linked = model.scale
    if model.traits.rate:
        kind, linked = RateLink, model.names.index(model.traits.rate)
    elif model.location is not None and model.parameters[model.location].known is False:
        kind, linked = LocationLink, model.location
    if linked is None or model.parameters[linked].known is not False:
        remedy = "Choose another family, or transform y."
        if model.discrete:
            remedy = 'For counts, use "poisson", "negative_binomial" or "binomial".'
        raise ValueError(
            f"The {model.name} family has no location or scale that the features could "
            f"move. {remedy}"
        )
    if kind is ScaleLink and model.outer_support[1] <= model.origin:
        raise ValueError(
            f"The {model.name} family lies below {model.origin:g}, so there is no "
            "logarithm for the features to move. Fit -y with a positive family."
        )
    if linked not in model.free:
        raise ValueError(
            f"{model.names[linked]!r} follows the features, so it cannot be fixed."
        )
    link = kind(model, linked)
    link.declared = declared
    return link


def _check_wrappers(family: FamilyLike, kinds: list[type], fixed: Any) -> None:
    if not set(kinds) <= {Censored, Rounded, Truncated, ZeroInflated}:
        raise ValueError(
            "Of the wrappers, a regression takes Censored, Truncated, Rounded and "
            f"ZeroInflated; got family={family!r}."
        )
    if ZeroInflated in kinds and Truncated in kinds:
        raise ValueError(
            "A regression cannot tell the share of zeros among rows that were never "
            f"seen; got family={family!r}. For a hurdle model, fit RMXClassifier to "
            "y > 0, and the truncated family to the positive rows."
        )
    if ZeroInflated in kinds and "zero_share" in fixed:
        raise ValueError("'zero_share' follows the features, so it cannot be fixed.")


def _check_own_zeros(family: FamilyLike, declared: Model, core: Model) -> None:
    """Refuse a wrapper within ``ZeroInflated`` that merges 0 with other values.

    The fit in two parts needs to know which rows the inner family has made 0.
    """
    if not declared.inflated:
        return
    while not isinstance(declared, ZeroInflatedModel):
        declared = cast(ObservationModel, declared).inner
    recorded = declared.inner.record(np.zeros(1))
    low, high = np.clip(declared.inner.stands_for(recorded), *core.outer_support)
    merged = high >= 1 if core.discrete else (recorded == 0) & (low < high)
    if merged.any():
        raise ValueError(
            f"In family={family!r}, the inner wrapper records 0 and other small values "
            "alike, so a regression cannot tell the extra zeros from them. Leave out "
            "that wrapper, or ZeroInflated if the wrapper explains all the zeros."
        )
