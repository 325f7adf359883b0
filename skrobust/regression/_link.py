"""How the linear predictor of a regression enters a family.

``eta`` is the predictor of each row. ``params`` is one row ``(1, K)`` of the other
parameters, which are constant. A score has the predictor's component first, in its
:meth:`Link.unit`, and then those of the others on the axes of ``Model.move``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, special, stats

from skrobust._typing import Array, Fixed
from skrobust.families._base import LARGEST_COUNT, Family
from skrobust.families._candidates import AUTO
from skrobust.families._model import Model
from skrobust.families._registry import FamilyLike, find_family, make_model, read_values
from skrobust.families._traits import FamilyTraits

# Below this predictor, a count other than 0 is as good as impossible.
_LEAST_PREDICTOR = -23.0
# A tail probability that no test of a single row would find small.
_NOT_RARE = 0.01
# Nor would it find a count rare whose squared distance from its mean is below so many
# variances.
_USUAL_SQUARE = 3.0
# The exponential of more than this overflows.
_LARGEST_EXPONENT = 700.0
# The probits over which a mean is summed. Past them, a cdf has too few digits left.
_PROBITS = np.linspace(-7.0, 7.0, 1401)
# A tail has no mean if its part of it falls with a lower power of its probability.
_LEAST_DECAY = 0.02


class Link(ABC):
    """A model in which one parameter follows a predictor."""

    # Whether the standardized response has the same law in all rows.
    pivotal = True
    takes_exposure = False
    trials: int | None = None  # the place of the parameter that each row may set

    def __init__(self, model: Model, linked: int) -> None:
        self.model, self.linked = model, linked
        self.nuisance = [j for j in model.free if j != linked]
        self.order = [model.free.index(j) for j in (linked, *self.nuisance)]

    @abstractmethod
    def working(self, y: Array, trials: Array) -> Array:
        """Return the response on the axis of the predictor."""

    @abstractmethod
    def params_at(self, eta: Array, params: Array, trials: Array) -> Array:
        """Return the parameters of each row, ``(n, K)``."""

    @abstractmethod
    def standardize(
        self, y: Array, eta: Array, params: Array, trials: Array
    ) -> tuple[Array, Array]:
        """Return ``z`` and the parameters with which the model is to evaluate it."""

    @abstractmethod
    def middle(self, eta: Array, params: Array, trials: Array) -> Array:
        """Return a response that is fitted exactly."""

    @property
    def description(self) -> str:
        """What the predictor is, for a summary."""
        return f"The linear predictor is {self._predictor()}."

    def _predictor(self) -> str:
        return self.model.names[self.linked]

    def unit(self, params: Array) -> float:
        """Return the change of the predictor that a score is measured in."""
        return 1.0

    def convert(self, scores: list[Array], params: Array) -> list[Array]:
        """Turn the model's scores into those of the regression."""
        rates = self.model.axis_units(params)
        return [scores[i] * rates[:, i, None] for i in self.order]

    def scores(self, y: Array, eta: Array, params: Array, trials: Array) -> Array:
        """Return the scores of rows, ``(k, n)``."""
        z, own = self.standardize(y, eta, params, trials)
        return np.array(
            [s.ravel() for s in self.convert(self.model.score(z, own), own)]
        )

    def tails(self, y: Array, eta: Array, params: Array, trials: Array) -> Array:
        """Return the chances of a response up to ``y`` and from it on, ``(2, n)``."""
        z, own = self.standardize(y, eta, params, trials)
        before = np.ceil(z) - 1 if self.model.discrete else z
        return np.array(
            [self.model.cdf(z, own).ravel(), self.model.sf(before, own).ravel()]
        )

    def is_central(self, y: Array, eta: Array, params: Array, trials: Array) -> Array:
        """Tell of most rows that they are not rare, at less cost than :meth:`tails`."""
        low, high = self.model.ppf(np.array([_NOT_RARE, 1 - _NOT_RARE]), params)[0]
        z = self.standardize(y, eta, params, trials)[0][0]
        return (low < z) & (z < high)

    def impossible(self, y: Array, trials: Array) -> Array:
        """Tell which responses no predictor could explain."""
        low, high = self.model.outer_support
        return (y < low) | (y > (high if self.trials is None else trials))

    def mean(self, eta: Array, params: Array, trials: Array) -> Array:
        """Return the mean response, or NaN or infinity if the family has none."""
        return self._carried(eta, params, _mean_of)

    def median(self, eta: Array, params: Array) -> Array:
        """Return the median response of a continuous family."""
        return self._carried(eta, params, _median_of)

    def _carried(
        self, eta: Array, params: Array, function: Callable[[Model, Array], float]
    ) -> Array:
        """Evaluate a location once, and carry it along the predictor's axis."""
        zero, one = np.zeros(1), np.ones(1)
        if self.unit(params) == 0 or np.isnan(params[0, self.nuisance]).any():
            return self.middle(eta, params, one)  # An exact fit has no spread.
        value = function(self.model, self.params_at(zero, params, one))
        return self.middle(eta + self.working(value + zero, one), params, one)

    def move(self, params: Array, step: Array) -> Array:
        """Move the other parameters."""
        full = np.zeros((1, len(self.order)))
        full[0, self.order[1:]] = step
        return self.model.displace(params, full * self.model.axis_units(params))


def _median_of(model: Model, params: Array) -> float:
    return float(model.restore(model.ppf(0.5, params), params)[0, 0])


def _mean_of(model: Model, params: Array) -> float:
    if type(model.family).distribution is not Family.distribution:
        return float(model.distribution(*params[0]).mean())
    # SciPy would take seconds to integrate, and find a number even where there is none.
    x = model.restore(model.probit_quantile(_PROBITS[None], params), params)[0]
    x -= (median := x[len(x) // 2])
    mean = median + integrate.trapezoid(x * stats.norm.pdf(_PROBITS), _PROBITS)
    for ends in [0, 100], [-1, -101]:  # Beyond, a tail is taken to follow a power.
        tails = special.ndtr(-abs(_PROBITS[ends]))
        decay = np.diff(np.log(abs(x[ends]) * tails))[0] / np.diff(np.log(tails))[0]
        mean += x[ends[0]] * tails[0] / decay if decay > _LEAST_DECAY else np.nan
    return float(mean)


class LocationLink(Link):
    """The predictor is the location."""

    def unit(self, params: Array) -> float:
        return float(self.model.scale_of(params)[0])

    def working(self, y: Array, trials: Array) -> Array:
        return self.model.formulas.transform(y)

    def params_at(self, eta: Array, params: Array, trials: Array) -> Array:
        rows = np.repeat(params, len(eta), axis=0)
        rows[:, self.linked] = eta
        return rows

    def standardize(
        self, y: Array, eta: Array, params: Array, trials: Array
    ) -> tuple[Array, Array]:
        line = (self.working(y, trials) - eta) / self.unit(params)
        return self.model.formulas.inverse_transform(line)[None], params

    def middle(self, eta: Array, params: Array, trials: Array) -> Array:
        return self.model.formulas.inverse_transform(eta)


class ScaleLink(Link):
    """The predictor is the logarithm of the scale, or of the mean."""

    def working(self, y: Array, trials: Array) -> Array:
        return np.log(np.maximum(y - self.model.origin, 0.0))

    def params_at(self, eta: Array, params: Array, trials: Array) -> Array:
        rows = np.repeat(params, len(eta), axis=0)
        rows[:, self.linked] = np.exp(eta) / self._mean(params)[0]
        return rows

    def standardize(
        self, y: Array, eta: Array, params: Array, trials: Array
    ) -> tuple[Array, Array]:
        eta = np.clip(eta, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        ratio = (y - self.model.origin) * np.exp(-eta)
        return ratio * self._mean(params), params

    def middle(self, eta: Array, params: Array, trials: Array) -> Array:
        return self.model.origin + np.exp(eta)

    def tails(self, y: Array, eta: Array, params: Array, trials: Array) -> Array:
        tails = super().tails(y, eta, params, trials)
        # Where the support holds its end, a value there is a small one, rounded.
        ends = (y == self.model.origin) & ~self.impossible(y, trials)
        tails[0, ends] = np.maximum(tails[0, ends], _NOT_RARE)
        return tails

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

    def _predictor(self) -> str:
        of_mean = (
            type(self.model.formulas).mean_per_scale is not FamilyTraits.mean_per_scale
        )
        return f"the logarithm of {'the mean' if of_mean else super()._predictor()}"

    def _mean(self, params: Array) -> Array:
        return np.ones((1, 1)) * self.model.formulas.mean_per_scale(*params[0])


class RateLink(Link):
    """The predictor is the logarithm of a mean count, or the logit of a chance."""

    pivotal = False

    def __init__(self, model: Model, linked: int) -> None:
        super().__init__(model, linked)
        self.axis = model.axes[linked]
        known = [j for j, p in enumerate(model.parameters) if p.known is True]
        self.trials, self.takes_exposure = known[0] if known else None, not known
        highest = float(self.axis.to_unbounded(np.array(self.axis.range[1])))
        self.range = _LEAST_PREDICTOR, highest

    def working(self, y: Array, trials: Array) -> Array:
        total = 1.0 if self.trials is None else trials + 1
        return self.axis.to_unbounded(
            np.clip((y + 0.5) / total, 1e-10, self.axis.range[1])
        )

    def params_at(self, eta: Array, params: Array, trials: Array) -> Array:
        rows = np.repeat(params, len(eta), axis=0)
        rows[:, self.linked] = self._rate(eta)
        if self.trials is not None:
            rows[:, self.trials] = trials
        return rows

    def standardize(
        self, y: Array, eta: Array, params: Array, trials: Array
    ) -> tuple[Array, Array]:
        z = np.minimum(y, LARGEST_COUNT)[:, None]
        return z, self.params_at(eta, params, trials)

    def middle(self, eta: Array, params: Array, trials: Array) -> Array:
        return self._rate(eta) * trials

    def mean(self, eta: Array, params: Array, trials: Array) -> Array:
        # Unlike `_rate`, this follows the predictor however far it goes.
        return self.axis.from_unbounded(eta) * trials

    def is_central(self, y: Array, eta: Array, params: Array, trials: Array) -> Array:
        rate = self._rate(eta)
        return (y - rate * trials) ** 2 < _USUAL_SQUARE * self.axis.unit(rate) * trials

    def deviance(
        self, y: Array, eta: Array, trials: Array, margin: float = 0.0
    ) -> tuple[Array, Array, Array]:
        """Return deviance residuals, scores and their variances, at dispersion 1.

        Counts are first moved to at least ``margin`` within the ends of the support.
        """
        rate = self._rate(eta)
        top = LARGEST_COUNT if self.trials is None else trials
        mean, y = rate * trials, np.clip(y, margin, top - margin)
        half = special.kl_div(y, mean)
        if self.trials is not None:
            half += special.kl_div(top - y, top - mean)
        return np.sqrt(2 * abs(half)), y - mean, self.axis.unit(rate) * trials

    def _predictor(self) -> str:
        axis = "logarithm" if self.trials is None else "logit"
        return f"the {axis} of {super()._predictor()}"

    def _rate(self, eta: Array) -> Array:
        return self.axis.from_unbounded(np.clip(eta, *self.range))


def make_link(family: FamilyLike, fixed: Fixed) -> Link:
    """Check the ``family`` and ``fixed`` arguments of a regression."""
    if isinstance(family, list | tuple) or (isinstance(family, str) and family == AUTO):
        raise ValueError(
            "A regression takes one family. To choose among several, use GridSearchCV "
            "with scoring=divergence_score."
        )
    found = find_family(family, {})
    given: dict[str, Any] = read_values({} if fixed is None else fixed, "fixed")
    if getattr(found, "rate", None):  # Each row has one trial, unless more are given.
        given = {p.name: 1 for p in found.parameters if p.known is True} | given
    model = make_model(family, given)
    if model.recorded:
        raise ValueError(
            "A regression cannot take censored, truncated, rounded or zero-inflated "
            f"responses yet; got family={family!r}."
        )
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
    if linked not in model.free:
        raise ValueError(
            f"{model.names[linked]!r} follows the features, so it cannot be fixed."
        )
    return kind(model, linked)
