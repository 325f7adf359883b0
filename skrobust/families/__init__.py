"""The models: support, parameter domains, cdf, quantiles and score."""

from skrobust.families._base import Family
from skrobust.families._parameter import Parameter

__all__ = ["Family", "Parameter"]
