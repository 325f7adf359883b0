"""What is to be solved, and the form of its solution."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from skrobust._typing import Array
from skrobust.data._censoring import CensoringScheme
from skrobust.families._model import Model

NEIGHBORHOODS = ("contamination", "total_variation")
NORMS = ("auto", "euclidean", "information")

# Below this, a curve differs from the classical one by less than rounding would add.
SMALLEST_RADIUS = 1e-6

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


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an argument that is not among its choices."""
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {list(choices)}; got {value!r}.")


def read_interval(name: str, value: Any, largest: float) -> tuple[float, float]:
    """Read a number or a pair as an interval. None as the upper end is ``largest``."""
    is_pair = isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
    if is_pair and len(value) == 2 and value[1] is None:
        value = (value[0], largest)
    ends = list(value) if is_pair else [value, value]
    if len(ends) != 2 or not all(
        isinstance(end, Real) and not isinstance(end, bool) for end in ends
    ):
        ends = [np.nan, np.nan]
    if not 0 <= ends[0] <= ends[1] <= largest:
        raise ValueError(
            f"{name} must be a number from 0 to {largest:g}, or a pair (low, high) "
            f"with 0 <= low <= high <= {largest:g}; got {value!r}."
        )
    return float(ends[0]), float(ends[1])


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
        """Whether limits or intervals tie the curve to the location and the scale."""
        return self.model.recorded or self.scheme is not None

    @property
    def exact_total_variation(self) -> bool:
        """Whether the curve is clipped from above and below, and not in norm."""
        return self.neighborhood == "total_variation" and len(self.model.free) == 1

    @property
    def largest_radius(self) -> float:
        """The radius that stands for all larger ones.

        The curve is within ``1 / radius**2`` of its limit, and the rounding error of
        ``Y`` grows as ``radius**2``. That error weighs more where an atom carries it.
        """
        return (
            1e3 if self.model.has_atoms or self.scheme else 1e4
        ) / self.radius_factor

    @property
    def radius_factor(self) -> float:
        """The factor on the radius: 2 where contamination stands in, and else 1."""
        reduced = self.neighborhood == "total_variation" and len(self.model.free) > 1
        return 2.0 if reduced else 1.0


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
    variance: Array
    ideal: Array  # the classical curve's variance
    radius: Array
    inefficiency: Array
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
