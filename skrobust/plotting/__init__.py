"""Plots of a fit. Drawing needs matplotlib: ``pip install "skrobust[plot]"``."""

from skrobust.plotting._cniper_display import CniperDisplay
from skrobust.plotting._curve_display import InfluenceCurveDisplay
from skrobust.plotting._fit_display import FitDisplay
from skrobust.plotting._mse_display import RelativeMSEDisplay
from skrobust.plotting._outlyingness_display import OutlyingnessDisplay
from skrobust.plotting._residual_display import ResidualDisplay

__all__ = [
    "CniperDisplay",
    "FitDisplay",
    "InfluenceCurveDisplay",
    "OutlyingnessDisplay",
    "RelativeMSEDisplay",
    "ResidualDisplay",
]
