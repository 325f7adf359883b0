"""What a solver returns.

A solver sees whitened scores ``(p, k, m)`` and probability weights ``(p, m)`` at nodes,
and a matrix ``(p, k, k)`` that maps a whitened curve to a vector whose length is its
norm. It solves for ``c`` radii ``(p, c)`` at once, and knows nothing of families.
"""

from typing import NamedTuple, Protocol

from skrobust._typing import Array


class Multipliers(NamedTuple):
    """Curves of least worst-case MSE. Every field has the leading shape ``(p, c)``."""

    radius: Array
    coefficients: Array  # (k, k + 1): the unclipped curve is this times (score, 1)
    upper: Array  # the norm at which it is clipped
    lower: Array  # the same for negative values; differs for total variation only
    variance: Array
    sensitivity: Array  # the largest bias per unit of radius
    converged: Array

    def mse(self, radius: Array) -> Array:
        """Return the largest mean squared error at a radius."""
        return self.variance + (radius * self.sensitivity) ** 2


class Solver(Protocol):
    """A solver bound to its nodes."""

    def solve(self, radius: Array, warm: Multipliers | None) -> Multipliers:
        """Solve at positive, finite radii, starting from nearby solutions if given."""
