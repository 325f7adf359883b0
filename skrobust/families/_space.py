"""The parameters of a model, and steps among them.

A step is measured in one of two ways:

- In ``units``, as scores and influence curves are. It is the change of each parameter,
  with that of the location and the scale divided by the scale.
- As a ``move``, which searches take. It is the change on unbounded axes: the location
  over the scale, the logarithm of the scale, and each shape's ``Axis``.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skrobust._numerics import EVERYTHING, OUTWARDS
from skrobust._typing import Array
from skrobust.families._axis import Axis
from skrobust.families._parameter import LogScale, Parameter
from skrobust.families._traits import FamilyTraits

# Balances the truncation and the rounding error of a forward difference.
_DIFFERENCE_STEP = 1e-7
# A move to a limit overshoots by this, so that rounding does not stop it short.
_PAST_LIMIT = 1e-12


class ParameterSpace:
    """Declared parameters, of which some are fixed. ``params`` is ``(p, K)``."""

    def __init__(
        self,
        parameters: Sequence[Parameter],
        fixed: Mapping[str, float],
        traits: FamilyTraits,
    ) -> None:
        self.fixed, self.traits = dict(fixed), traits
        self.parameters = tuple(parameters)
        self.axes = [Axis(parameter) for parameter in self.parameters]
        self.names = [parameter.name for parameter in self.parameters]
        self.free = [j for j, name in enumerate(self.names) if name not in fixed]
        self.free_names = [self.names[j] for j in self.free]
        roles = [parameter.role for parameter in self.parameters]
        self.location = roles.index("location") if "location" in roles else None
        self.scale = roles.index("scale") if "scale" in roles else None
        self.log_scale = any(isinstance(p, LogScale) for p in self.parameters)
        self.shapes = [j for j in self.free if roles[j] == "shape"]

    def assemble(self, values: Mapping[str, ArrayLike], count: int) -> Array:
        """Return ``params`` with these values and the fixed ones, and NaN elsewhere."""
        params = np.full((count, len(self.names)), np.nan)
        for name, value in {**values, **self.fixed}.items():
            params[:, self.names.index(name)] = np.ravel(value)
        return params

    def nan_params(self, count: int = 1) -> Array:
        """Return the ``params`` of columns without a fit: NaN but for fixed values."""
        return self.assemble({}, count)

    @property
    def domain(self) -> Array:
        """The open ends of the free parameters' space, ``(2, k)``."""
        free = [self.parameters[j] for j in self.free]
        return np.array([[p.lower for p in free], [p.upper for p in free]])

    @property
    def origin(self) -> float:
        """The location if it is fixed, and else 0."""
        if self.location is None:
            return 0.0
        return self.fixed.get(self.names[self.location], 0.0)

    def scale_of(self, params: Array) -> Array:
        """Return the scale, or 1 for a family without one, ``(p,)``."""
        if self.scale is None:
            return np.ones(len(params))
        return (
            np.exp(params[:, self.scale]) if self.log_scale else params[:, self.scale]
        )

    def scale_parameter(self, scale: Any) -> Any:
        """Return the value of the parameter that gives this scale."""
        return np.log(scale) if self.log_scale else scale

    def units(self, params: Array) -> Array:
        """Return the unit of each free parameter: the scale, or 1 for a shape."""
        units = np.ones((len(params), len(self.free)))
        for i, j in enumerate(self.free):
            if j not in self.shapes and not (self.log_scale and j == self.scale):
                units[:, i] = self.scale_of(params)
        return units

    def axis_units(self, params: Array) -> Array:
        """Return the change, in :meth:`units`, for a unit :meth:`move`."""
        rates = np.ones((len(params), len(self.free)))
        for j in self.shapes:
            rates[:, self.free.index(j)] = self.axes[j].unit(params[:, j])
        return rates

    def move(self, params: Array, step: Array) -> Array:
        """Move the free parameters on unit-free, unbounded axes, up to the limits."""
        moved = params.copy()
        for i, j in enumerate(self.free):
            axis, value = self.axes[j], params[:, j]
            if j == self.location:
                moved[:, j] = value + self.scale_of(params) * step[:, i]
            elif j == self.scale and self.log_scale:
                moved[:, j] = value + step[:, i]
            elif j == self.scale:
                moved[:, j] = value * np.exp(step[:, i])
            else:
                new = axis.from_unbounded(axis.to_unbounded(value) + step[:, i])
                low, high = axis.range
                new = np.minimum(np.maximum(new, low), high)
                moved[:, j] = np.where(step[:, i] == 0, value, new)
        return moved

    def displace(self, params: Array, step: Array) -> Array:
        """Take a step in :meth:`units`, on variance-stabilizing axes.

        To first order this adds the step. A parameter whose standard error grows in
        proportion to some ``g(parameter)`` moves linearly in ``log g``, which keeps it
        in its range and gives Wald intervals their skew.
        """
        moved = self.move(params, step / self.axis_units(params))
        if (name := self.traits.reciprocal_shape) in self.free_names:
            j, i = self.names.index(name), self.free_names.index(name)
            offset = self.traits.reciprocal_offset(*params.T)
            old = 1 / params[:, j] + offset
            new = old * np.exp(-step[:, i] / params[:, j] ** 2 / old) - offset
            moved[:, j] = np.clip(1 / np.maximum(new, 0.0), *self.axes[j].range)
        name, origin = self.traits.error_origin or (None, 0.0)
        if name in self.free_names:
            j, i = self.names.index(name), self.free_names.index(name)
            change = (old := params[:, j] - origin) * np.expm1(step[:, i] / old)
            moved[:, j] = np.clip(params[:, j] + change, *self.axes[j].range)
        return moved

    def moves_to_limits(self, params: Array) -> Array:
        """Return the :meth:`move` from each parameter to its limits, ``(2, p, k)``."""
        moves = EVERYTHING[:, None, None] * np.ones((len(params), len(self.free)))
        for j in self.shapes:
            unbounded, ends = self.axes[j].to_unbounded, np.array(self.axes[j].range)
            distances = (
                unbounded(ends)[:, None]
                + _PAST_LIMIT * OUTWARDS[:, None]
                - unbounded(params[:, j])
            )
            moves[:, :, self.free.index(j)] = distances
        return moves

    def shape_slope(
        self, function: Callable[[Array], Array], params: Array, j: int, value: Array
    ) -> Array:
        """Differentiate a function with this ``value`` along a shape's :meth:`move`."""
        unit, nearby = self.axes[j].unit(params[:, j]), params.copy()
        nearby[:, j] += np.maximum(
            _DIFFERENCE_STEP * unit, np.spacing(abs(params[:, j]))
        )
        return (function(nearby) - value) * (unit / (nearby[:, j] - params[:, j]))[
            :, None
        ]
