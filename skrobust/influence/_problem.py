"""What is to be solved, and the form of its solution."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.data._censoring import CensoringScheme
from skrobust.families._model import Model
from skrobust.influence._arguments import check_choice

NEIGHBORHOODS = ("contamination", "total_variation")
NORMS = ("auto", "euclidean", "information", "self")

# Below this, a curve differs from the classical one by less than rounding would add.
SMALLEST_RADIUS = 1e-6
# A curve is within 1 / radius**2 of its limit, and the rounding error of Y grows as
# radius**2. The two are equal about here.
_LARGEST_RADIUS = 1e4
# The rounding error weighs more where an atom carries it.
_LARGEST_RADIUS_WITH_ATOMS = 1e3

IRREGULAR = (
    "the model is not smooth at these parameters: its Fisher information is singular "
    "or infinite, or an end of its support moves with a parameter. Fix the "
    "parameters at fault with fixed=, or choose another family."
)
UNCONVERGED = (
    "the influence curve did not converge, so results are approximate. Try "
    "norm='information' or a smaller radius, and check that the family's density is "
    "smooth in its parameters."
)


@dataclass(frozen=True)
class Problem:
    """A model, and the way in which errors are assumed to arise and are counted."""

    model: Model
    neighborhood: str
    norm: str
    scheme: CensoringScheme | None = None

    @classmethod
    def create(cls, model: Model, neighborhood: str, norm: str) -> "Problem":
        """Check the arguments, and resolve ``norm="auto"``."""
        check_choice("neighborhood", neighborhood, NEIGHBORHOODS)
        check_choice("norm", norm, NORMS)
        if norm == "auto":
            same_unit = len(model.free) == 1 or not model.shapes
            norm = "euclidean" if same_unit else "information"
        return cls(model, neighborhood, norm)

    @property
    def anchored(self) -> bool:
        """Whether the curve is not equivariant, since limits or intervals are fixed."""
        return self.model.recorded or self.scheme is not None

    @property
    def power_shape(self) -> int | None:
        """The index of a free shape that only takes a power, if the curve ignores it.

        It does under a norm that is the same in any parameters.
        """
        name = self.model.traits.power_shape
        if (
            self.anchored
            or self.norm == "euclidean"
            or name not in self.model.free_names
        ):
            return None
        return self.model.names.index(name)

    @property
    def exact_total_variation(self) -> bool:
        """Whether the curve is clipped from above and below, and not in norm."""
        return self.neighborhood == "total_variation" and len(self.model.free) == 1

    @property
    def largest_radius(self) -> float:
        """The radius that stands for all larger ones."""
        atoms = self.model.has_atoms or self.scheme
        largest = _LARGEST_RADIUS_WITH_ATOMS if atoms else _LARGEST_RADIUS
        return largest / self.radius_factor

    @property
    def radius_factor(self) -> float:
        """The factor on the radius: 2 where contamination stands in, and else 1."""
        reduced = self.neighborhood == "total_variation" and len(self.model.free) > 1
        return 2.0 if reduced else 1.0

    def norm_unit(self, params: Array) -> Array:
        """Return the factor from a solution's norm to the norm in the data's units."""
        if self.norm != "euclidean":
            return np.ones(len(params))
        return self.model.units(params).max(axis=1)


class Solution(NamedTuple):
    """Optimal curves in standard units, a row for each.

    With ``V = coefficients @ (score, 1)``, the curve is ``basis @ V`` times the weight
    ``min(1, upper / |V|)``. The length of ``V`` is the norm of the unclipped curve.
    """

    coefficients: Array  # (k, k + 1)
    basis: Array  # (k, k)
    upper: Array  # infinite at radius 0
    lower: Array  # takes the place of `upper` for negative V under total variation
    classical: Array  # (k, k): V of the classical curve is this times the score
    covariance: Array  # (k, k)
    variance: Array  # the mean squared norm of the curve
    ideal: Array  # the classical curve's variance, which is the Cramér-Rao bound
    radius: Array
    inefficiency: Array  # the largest relative MSE on the interval of radii
    cniper: Array  # (2,), as z
    converged: Array
    regular: Array  # the scores are centered and the information is not singular

    @classmethod
    def empty(cls, k: int) -> "Solution":
        """Return a solution without rows."""
        matrix, flag = np.empty((0, k, k)), np.empty(0, dtype=bool)
        return cls._make([np.empty(0)] * len(cls._fields))._replace(
            coefficients=np.empty((0, k, k + 1)),
            basis=matrix,
            classical=matrix,
            covariance=matrix,
            cniper=np.empty((0, 2)),
            converged=flag,
            regular=flag,
        )
