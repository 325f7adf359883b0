"""Optimally robust fits of distributions to dirty data, for scikit-learn."""

from skrobust import datasets
from skrobust._persistence import _restore as _restore
from skrobust.estimators._compare import compare_families
from skrobust.estimators._estimator import RMXEstimator
from skrobust.estimators._rmx import rmx
from skrobust.estimators.regression._classifier import RMXClassifier
from skrobust.estimators.regression._regressor import RMXRegressor
from skrobust.estimators.regression._scorer import divergence_score
from skrobust.exceptions import RMXConvergenceWarning, RMXWarning
from skrobust.families import (
    Censored,
    Family,
    Parameter,
    Rounded,
    Shifted,
    Spliced,
    Truncated,
    ZeroInflated,
)
from skrobust.influence import InfluenceCurve, optimal_influence_curve
from skrobust.inputs._as_intervals import as_intervals
from skrobust.outliers._clipper import OutlierClipper
from skrobust.outliers._detector import RMXOutlierDetector
from skrobust.outliers._find import find_outliers
from skrobust.outliers._outlyingness import OutlyingnessTransformer
from skrobust.outliers._scaler import RMXScaler

__version__ = "0.3.0"

__all__ = [
    "Censored",
    "Family",
    "InfluenceCurve",
    "OutlierClipper",
    "OutlyingnessTransformer",
    "Parameter",
    "RMXClassifier",
    "RMXConvergenceWarning",
    "RMXEstimator",
    "RMXOutlierDetector",
    "RMXRegressor",
    "RMXScaler",
    "RMXWarning",
    "Rounded",
    "Shifted",
    "Spliced",
    "Truncated",
    "ZeroInflated",
    "as_intervals",
    "compare_families",
    "datasets",
    "divergence_score",
    "find_outliers",
    "optimal_influence_curve",
    "rmx",
]
