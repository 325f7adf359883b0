"""The range of a parameter, and the unbounded axis on which searches move it."""

from math import isfinite

import numpy as np
from scipy import special

from skrobust._typing import Array
from skrobust.families._parameter import Parameter, allowed_range


class Axis:
    """What the numerical code does with a :class:`Parameter`."""

    def __init__(self, parameter: Parameter) -> None:
        self.parameter, self.range = parameter, allowed_range(parameter)
        self.name = parameter.name
        self.lower = parameter.lower
        self.upper = parameter.upper

    def check(self, value: Array, source: str) -> None:
        """Refuse values outside the range, naming the argument that gave them."""
        low, high = self.range
        valid = (low <= value) & (value <= high)
        if self.parameter.integer:
            valid &= value == np.floor(value)
        if not valid.all():
            kind = "a whole number" if self.parameter.integer else "a number"
            wanted = {
                "location": "a whole number"
                if self.parameter.integer
                else "a finite number",
                "scale": "a positive, finite number",
                "shape": f"{kind} within the family's limits, {low:g} to {high:g}",
            }[self.parameter.role]
            got = np.extract(~valid, value)[0]
            raise ValueError(
                f"{self.name!r} in {source} must be {wanted}; got {got:g}."
            )

    def to_unbounded(self, value: Array) -> Array:
        """Map the domain onto the real line."""
        if isfinite(self.lower) and isfinite(self.upper):
            return special.logit((value - self.lower) / (self.upper - self.lower))
        if isfinite(self.lower):
            return np.log(value - self.lower)
        if isfinite(self.upper):
            return -np.log(self.upper - value)
        return np.arcsinh(value)

    def from_unbounded(self, unbounded: Array) -> Array:
        """Invert :meth:`to_unbounded`."""
        if isfinite(self.lower) and isfinite(self.upper):
            return self.lower + (self.upper - self.lower) * special.expit(unbounded)
        if isfinite(self.lower):
            return self.lower + np.exp(unbounded)
        if isfinite(self.upper):
            return self.upper - np.exp(-unbounded)
        return np.sinh(unbounded)

    def unit(self, value: Array) -> Array:
        """Return the change of the value for a unit change on the unbounded axis."""
        if isfinite(self.lower) or isfinite(self.upper):
            return 1 / (1 / (value - self.lower) + 1 / (self.upper - value))
        return np.hypot(1.0, value)
