"""The declaration of one parameter."""

from dataclasses import KW_ONLY, dataclass
from math import inf, isfinite
from typing import Literal

import numpy as np

from skrobust._numerics import TINIEST
from skrobust._persistence import Stored

# A shape without limits stays within this of 0, and 1 / this away from a finite end.
_DEFAULT_LIMIT = 1e12
_LARGEST = float(np.finfo(float).max)


@dataclass(frozen=True)
class Parameter(Stored):
    """One parameter of a :class:`Family`.

    Parameters
    ----------
    name : str
        The name under which results report it.
    lower, upper : float, default=-inf, inf
        The ends of the open interval in which it lies.
    role : {"shape", "location", "scale"}, default="shape"
        Declare "location" or "scale" if the parameter only shifts or stretches the
        data. Fits are then exactly equivariant, and columns share one curve. A scale
        is positive. Everything else is a "shape".
    limits : pair of float, optional
        For a shape, the closed range in which the family's formulas are accurate.
        Estimates stop there, with a warning. The default keeps 1e-12 away from a
        finite end, and within 1e12 of zero.
    known : bool or float, default=False
        True if the parameter cannot be estimated, so that ``fixed`` must give it. A
        number says the same, and is the value used when ``fixed`` does not.
    integer : bool, default=False
        Whether a known parameter must be a whole number.

    Examples
    --------
    >>> from skrobust import Parameter
    >>> Parameter("shape", lower=0, limits=(0.1, 1e4)).limits
    (0.1, 10000.0)
    >>> Parameter("scale", role="scale").lower
    0.0
    """

    name: str
    lower: float = -inf
    upper: float = inf
    _: KW_ONLY
    role: Literal["shape", "location", "scale"] = "shape"
    limits: tuple[float, float] | None = None
    known: bool | float = False
    integer: bool = False

    def __post_init__(self) -> None:
        if self.role not in ("shape", "location", "scale"):
            raise ValueError(
                f"role must be 'shape', 'location' or 'scale', got {self.role!r}."
            )
        if self.role == "scale" and not isinstance(self, LogScale):
            object.__setattr__(self, "lower", 0.0)
        low, high = allowed_range(self)
        if not self.lower < low < high < self.upper:
            raise ValueError(
                f"The parameter {self.name!r} needs lower < limits[0] < limits[1] < "
                f"upper, got {self.lower}, {(low, high)} and {self.upper}."
            )
        if self.integer and self.known is False:
            raise ValueError(
                f"The integer parameter {self.name!r} has no score. Declare it known."
            )


class LogScale(Parameter):
    """A scale that is given as its logarithm, as the lognormal's ``meanlog`` is."""


def allowed_range(parameter: Parameter) -> tuple[float, float]:
    """Return the closed range of allowed values."""
    if parameter.role != "shape":
        positive = parameter.role == "scale" and not isinstance(parameter, LogScale)
        return (TINIEST if positive else -_LARGEST), _LARGEST
    if parameter.limits is not None:
        return parameter.limits
    low, high = (
        end + side * max(1.0, abs(end)) / _DEFAULT_LIMIT
        if isfinite(end)
        else -side * _DEFAULT_LIMIT
        for end, side in ((parameter.lower, 1), (parameter.upper, -1))
    )
    return low, high


LOCATION = Parameter("loc", role="location")
SCALE = Parameter("scale", role="scale")
