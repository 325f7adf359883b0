"""Plots of a fit. Drawing needs matplotlib: ``pip install "skrobust[plot]"``."""

from skrobust.plotting._cniper import CniperDisplay
from skrobust.plotting._fit import FitDisplay
from skrobust.plotting._influence_curve import InfluenceCurveDisplay
from skrobust.plotting._outlyingness import OutlyingnessDisplay
from skrobust.plotting._relative_mse import RelativeMSEDisplay

__all__ = [
    "CniperDisplay",
    "FitDisplay",
    "InfluenceCurveDisplay",
    "OutlyingnessDisplay",
    "RelativeMSEDisplay",
]
