"""What a family of this package may declare beyond the public methods."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Protocol, Self

import numpy as np

from skrobust._typing import Array, Value
from skrobust.families._base import Family


class Data(Protocol):
    """What a family may ask of samples to guess its shapes. Results are ``(p, 1)``."""

    @property
    def median(self) -> Array: ...
    @property
    def spread(self) -> Array: ...
    @property
    def total(self) -> Array: ...
    def cdf(self, x: Array) -> Array: ...
    def winsorized(self) -> Self: ...
    def mean(self, function: Callable[[Array], Array]) -> Array: ...
    def map(self, increasing: Callable[[Array], Array]) -> Self: ...


class FamilyTraits:
    """Closed forms and special traits. The defaults serve any family.

    Only a model reads them, so a wrapper around a model has none to forward.
    """

    # The smallest tail probability at which `quantile_score` is accurate.
    tail = 1e-16
    # A shape that is the reciprocal of a dispersion, as Student's `df` is. At infinity
    # the family turns into a simpler one, and the likelihood is flat.
    reciprocal_shape: str | None = None
    # A shape, and the value `c` for which its standard error grows as `shape - c`.
    error_origin: tuple[str, float] | None = None
    # A shape that only takes a power: `z**shape` has one distribution for all shapes.
    power_shape: str | None = None
    # Whether `guess_shapes` is inconsistent: it errs even on perfect data.
    rough_guess = False
    # Whether the density has a sharp peak, at which the score of the location jumps.
    cusp = False
    # What to do about an estimate at a limit.
    limit_advice = "Try another family, or fix that parameter."
    # The family to suggest for counts that are more spread out than the family allows.
    wider: str | None = None
    # The shape of a family of counts that a regression moves, on its unbounded axis.
    rate: str | None = None

    def reciprocal_offset(self, *params: Value, **_: Value) -> Array | float:
        """Return c: the standard error of ``1 / shape`` grows as ``1 / shape + c``."""
        return 0.0

    def mean_per_scale(self, *params: Value, **_: Value) -> Array | float:
        """Return the mean at scale 1, if a regression is to model the mean."""
        return 1.0

    def identity(self) -> Hashable:
        """Return what determines the family, so that its curves can be cached."""
        return type(self) if isinstance(self, Family) else None

    def transform(self, x: Array) -> Array:
        """Map data to the axis on which the location and the scale act."""
        return x

    def inverse_transform(self, x: Array) -> Array:
        return x

    def inverse_slope(self, x: Array) -> Array | float:
        """Return the derivative of :meth:`inverse_transform`, at the data ``x``."""
        return 1.0

    def quantile_score(
        self, below: Array, above: Array, *params: Value, **_: Value
    ) -> Sequence[Array | None] | None:
        """Return the score at given tail probabilities, if that keeps more digits."""
        return None

    def sf(self, x: Array, *params: Value, **_: Value) -> Array | None:
        """Return 1 - cdf on the support, if a formula keeps its digits."""
        return None

    def span(
        self, tail: float, *params: Value, **_: Value
    ) -> tuple[Array, Array] | None:
        """Return counts, each ``(p, 1)``, beyond which at most ``tail`` is left."""
        return None

    def check(self, data: Data, fixed: Mapping[str, float]) -> None:
        """Refuse data that lie on the support, but that a fit would misread."""

    def guess_shapes(
        self, data: Data, fixed: Mapping[str, float]
    ) -> Mapping[str, Array] | None:
        """Return rough but robust shapes, or None to have them searched for."""
        return None

    def point_mass(self, x: Array, fixed: Mapping[str, float]) -> Mapping[str, Array]:
        """Return shapes that put all mass on ``x``, with NaN where there are none."""
        return {}


class BuiltIn(Family, FamilyTraits):
    """A family that declares its own traits."""


class Positive(BuiltIn):
    """A family on the positive numbers."""

    def support(self, *params: Value, **_: Value) -> tuple[float, float]:
        return 0.0, np.inf
