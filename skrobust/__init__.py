"""Optimally robust fits of distributions to dirty data, for scikit-learn."""

from skrobust import datasets
from skrobust.estimators._clipper import OutlierClipper
from skrobust.estimators._detector import RMXOutlierDetector
from skrobust.estimators._estimator import RMXEstimator
from skrobust.estimators._outlyingness import OutlyingnessTransformer
from skrobust.estimators._rmx import rmx
from skrobust.estimators._scaler import RMXScaler
from skrobust.exceptions import RMXConvergenceWarning, RMXWarning
from skrobust.families import Family, Parameter
from skrobust.influence import InfluenceCurve, optimal_influence_curve

__version__ = "0.1.0"

__all__ = [
    "Family",
    "InfluenceCurve",
    "OutlierClipper",
    "OutlyingnessTransformer",
    "Parameter",
    "RMXConvergenceWarning",
    "RMXEstimator",
    "RMXOutlierDetector",
    "RMXScaler",
    "RMXWarning",
    "datasets",
    "optimal_influence_curve",
    "rmx",
]
