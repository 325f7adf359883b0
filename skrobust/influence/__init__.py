"""Optimal influence curves: quadrature, the two solvers, the radius, cniper points."""

from skrobust.influence._influence_curve import InfluenceCurve
from skrobust.influence._optimal import optimal_influence_curve

__all__ = ["InfluenceCurve", "optimal_influence_curve"]
