"""The models: support, parameter domains, cdf, quantiles and score."""

from skrobust.families._base import Family
from skrobust.families._parameter import Parameter
from skrobust.families.wrappers._declarations import (
    Censored,
    Rounded,
    Truncated,
    ZeroInflated,
)
from skrobust.families.wrappers._shifted import Shifted
from skrobust.families.wrappers._spliced import Spliced

__all__ = [
    "Censored",
    "Family",
    "Parameter",
    "Rounded",
    "Shifted",
    "Spliced",
    "Truncated",
    "ZeroInflated",
]
