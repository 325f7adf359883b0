"""Checks of the arguments that choose an influence curve."""

from numbers import Real
from typing import Any

import numpy as np

# A curve that misses an efficiency or a bound by more than this cannot reach it.
LEVEL_TOLERANCE = 1e-4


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


def read_efficiency(value: object) -> float | None:
    """Check the ``efficiency`` argument."""
    if value is None:
        return None
    if isinstance(value, bool) or not (
        isinstance(value, Real) and 0 < float(value) <= 1
    ):
        raise ValueError(
            "efficiency must be None or a number above 0 and up to 1, such as 0.95; "
            f"got {value!r}."
        )
    return float(value)


def check_efficiency(wanted: float, nearest: float, name: str) -> None:
    """Refuse an efficiency, if the nearest that a curve could reach is another."""
    if nearest > max(wanted + LEVEL_TOLERANCE, 1 - LEVEL_TOLERANCE):
        reachable = "holds only 1, since its classical curve has the least bias too"
    elif nearest > wanted + LEVEL_TOLERANCE:
        reachable = f"is from {nearest:.4g}, which the curve of least bias has, to 1"
    elif nearest < wanted - LEVEL_TOLERANCE:
        reachable = f"ends at {nearest:.4g}, but for the classical curve's 1"
    else:
        return
    raise ValueError(
        f"No optimal curve of this {name} model has efficiency={wanted:g}. The "
        f"reachable range {reachable}."
    )
